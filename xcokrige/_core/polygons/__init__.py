"""Means over polygons: the points that stand for each, and the error of their mean."""
