"""The means to compile, and to work on 64 cells at once."""
