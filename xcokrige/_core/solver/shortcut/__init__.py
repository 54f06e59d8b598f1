"""Set up and run the short cut for grids whose cells all take the same data."""
