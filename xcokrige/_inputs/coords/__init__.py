"""Where values stand: axes, coordinate systems, and whether they are plausible."""
