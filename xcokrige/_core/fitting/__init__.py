"""Fitting a model to data by penalised restricted likelihood. docs/fitting.md has the method."""
