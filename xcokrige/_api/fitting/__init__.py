"""Calls that give a model, a trend or the variograms to judge them by."""
