"""Exact, fast cokriging on xarray and Dask.

Importing it adds ``.cokrige`` to every DataArray and Dataset. The names below, and those of
``xcokrige.plot``, are the whole public interface.
"""

from xcokrige import _accessor, plot  # noqa: F401 (importing the accessor registers it)
from xcokrige._api.cokrige import cokrige
from xcokrige._api.compare import compare
from xcokrige._api.coregionalization import coregionalization
from xcokrige._api.cross_validate import cross_validate
from xcokrige._api.factors import factors
from xcokrige._api.fitting.fit import fit
from xcokrige._api.fitting.fit_trend import fit_trend
from xcokrige._api.fitting.fit_variogram import fit_variogram
from xcokrige._api.fitting.variogram import variogram
from xcokrige._api.grid import grid
from xcokrige._api.probabilities import probabilities
from xcokrige._api.random_field import random_field
from xcokrige._api.refine import refine
from xcokrige._api.sampling_study import sampling_study
from xcokrige._api.simulate import simulate
from xcokrige._api.weights import weights
from xcokrige._errors import CokrigeError, CokrigeWarning
from xcokrige._folds import Blocks
from xcokrige._models import Cubic, Exponential, Gaussian, Matern, Model, Nugget, Spherical
from xcokrige._models.by_domain import Models
from xcokrige._planning.trend import Trend
from xcokrige._readers import read_rasters, read_samples
from xcokrige._search import Search
from xcokrige._store import open_result, write, write_geotiff
from xcokrige._transforms import Composition, Logit, Power
from xcokrige._version import __version__

__all__ = [
    "Blocks",
    "CokrigeError",
    "CokrigeWarning",
    "Composition",
    "Cubic",
    "Exponential",
    "Gaussian",
    "Logit",
    "Matern",
    "Model",
    "Models",
    "Nugget",
    "Power",
    "Search",
    "Spherical",
    "Trend",
    "__version__",
    "cokrige",
    "compare",
    "coregionalization",
    "cross_validate",
    "factors",
    "fit",
    "fit_trend",
    "fit_variogram",
    "grid",
    "open_result",
    "plot",
    "probabilities",
    "random_field",
    "read_rasters",
    "read_samples",
    "refine",
    "sampling_study",
    "simulate",
    "variogram",
    "weights",
    "write",
    "write_geotiff",
]
