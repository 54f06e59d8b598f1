"""What the `auto` search chooses, and how it measures its choices."""
