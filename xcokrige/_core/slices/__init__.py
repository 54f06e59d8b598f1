"""Models that follow each slice of a stack."""
