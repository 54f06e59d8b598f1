"""Whether a store holds the same job."""
