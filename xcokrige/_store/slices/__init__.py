"""Adding slices to a store, and replacing them."""
