"""From a tile's data to its outputs."""
