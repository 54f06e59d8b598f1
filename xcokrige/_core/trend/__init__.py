"""The trend in covariates: learning it from samples, and evaluating it at cells."""
