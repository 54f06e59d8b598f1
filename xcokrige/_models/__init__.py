"""Covariance models: immutable values, and the functions through which the solver reads them."""

from xcokrige._models.anisotropy import rotation
from xcokrige._models.base import Structure, is_isotropic, metric
from xcokrige._models.model import Model
from xcokrige._models.structures import Cubic, Exponential, Gaussian, Matern, Nugget, Spherical
from xcokrige._models.usage import REGULARIZATION, needs_regularization, prepare
