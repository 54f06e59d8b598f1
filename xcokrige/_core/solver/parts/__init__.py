"""From estimates to shares that sum to a total: the parts of a whole, and classes."""
