"""The arguments of a call, parsed once."""
