"""Arrays to labelled Datasets, and their attributes."""
