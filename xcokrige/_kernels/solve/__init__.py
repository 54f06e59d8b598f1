"""From the chosen data to estimates and variances."""
