"""From the estimates of log-ratios to those of parts that sum to a total."""
