"""Which data each cell uses."""
