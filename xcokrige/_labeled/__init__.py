"""The public functions: labelled inputs to plain arrays, and results to Datasets."""
