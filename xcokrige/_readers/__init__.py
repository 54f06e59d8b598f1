"""Sample tables from files."""
