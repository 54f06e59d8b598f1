"""The numerical work, on plain arrays: no labels and no scheduling."""
