"""What decides a cell's value, and which data a tile needs for it."""
