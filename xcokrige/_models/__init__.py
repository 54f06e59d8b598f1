"""Covariance models: immutable values, and the functions through which the solver reads them."""

from xcokrige._models.anisotropy import rotation
from xcokrige._models.model import Model
from xcokrige._models.structures import (
    Cubic,
    Exponential,
    Gaussian,
    Matern,
    Nugget,
    Spherical,
    Structure,
    correlation,
    is_isotropic,
    matern_scale,
    metric,
)
from xcokrige._models.usage import REGULARIZATION, needs_regularization, prepare, submodel

__all__ = [
    "REGULARIZATION",
    "Cubic",
    "Exponential",
    "Gaussian",
    "Matern",
    "Model",
    "Nugget",
    "Spherical",
    "Structure",
    "correlation",
    "is_isotropic",
    "matern_scale",
    "metric",
    "needs_regularization",
    "prepare",
    "rotation",
    "submodel",
]
