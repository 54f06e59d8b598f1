"""What the cells of a table hold: numbers, angles and dates."""
