"""Matplotlib figures of variograms, maps and their checks. They need the ``plot`` extra.

Each function draws into a new figure, or into ``ax=`` or an empty ``fig=``, and returns the figure.
"""

from xcokrige.plot._analysis import (
    coregionalization,
    correlation_circles,
    factors,
    realizations,
    sampling_study,
)
from xcokrige.plot._classes import probabilities
from xcokrige.plot._estimate import estimate
from xcokrige.plot._swath import swath
from xcokrige.plot._trend import trend
from xcokrige.plot._validation import cross_validation, slice_scores
from xcokrige.plot._variogram import variogram
from xcokrige.plot._weights import weights

__all__ = [
    "coregionalization",
    "correlation_circles",
    "cross_validation",
    "estimate",
    "factors",
    "probabilities",
    "realizations",
    "sampling_study",
    "slice_scores",
    "swath",
    "trend",
    "variogram",
    "weights",
]
