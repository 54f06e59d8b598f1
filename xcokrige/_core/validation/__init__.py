"""Cross-validation: estimates of samples that were left out, and the baselines to beat."""
