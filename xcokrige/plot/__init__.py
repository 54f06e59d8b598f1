"""Matplotlib figures of variograms, maps and their checks. They need the ``plot`` extra.

Each function draws into ``ax=`` if it has one panel, or ``fig=`` if it has several, and returns
the figure.
"""

from xcokrige.plot._estimate import estimate
from xcokrige.plot._validation import cross_validation
from xcokrige.plot._variogram import variogram
from xcokrige.plot._weights import weights

__all__ = ["cross_validation", "estimate", "variogram", "weights"]
