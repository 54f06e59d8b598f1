"""The short cut for grids whose cells all take the same data. docs/internals.md has the method."""
