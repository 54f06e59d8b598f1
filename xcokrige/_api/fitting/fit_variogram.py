"""Fitting a model to an experimental variogram."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from xcokrige._core.data.space import Space
from xcokrige._core.fitting.curves import Curves, fit_curves
from xcokrige._core.fitting.steering import StructureRequest
from xcokrige._errors import CokrigeError
from xcokrige._models import Model
from xcokrige._models.model import noting_transform
from xcokrige._planning.options.steering import read_steering
from xcokrige._progress import counting

_COLUMNS = ("gamma", "pairs", "distance")
_FEWEST_LAGS = 3


def fit_variogram(
    variogram: xr.Dataset,
    kind: str = "lmc",
    structures: Sequence[StructureRequest] | None = None,
    *,
    angles: float | Sequence[float] | None = None,
    nugget: float | Mapping[str, float] | None = None,
) -> Model:
    """Fit a valid model to experimental variograms, by weighted least squares.

    Each lag weighs as its pairs over its squared distance. The model is anisotropic as far as the
    variogram's directions show it. `fit`, which sees the samples, usually gives the better map.

    Parameters
    ----------
    variogram : xarray.Dataset
        What `variogram` gave, or a selection of its lags, directions and variables.
    kind, structures, angles, nugget
        As for `fit`. By default there is a nugget and one or two more structures.

    Returns
    -------
    Model
        With the variables' names.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcokrige as xck
    >>> x, y, noise = np.random.default_rng(0).random((3, 200))
    >>> place = {"x": ("sample", x), "y": ("sample", y)}
    >>> zinc = xr.DataArray(np.sin(15 * x) * np.cos(14 * y) + noise, place, "sample", name="zinc")
    >>> model = xck.fit_variogram(zinc.cokrige.variogram(), structures=[xck.Nugget, xck.Spherical])
    >>> round(model.structures[1][0].range, 1)
    0.2
    """
    curves = _read_curves(variogram)
    steering = read_steering(curves.names, curves.space, kind, structures, angles, nugget)
    with counting("Fitting a model"):
        model = fit_curves(curves, steering)
    noted = json.loads(variogram.attrs.get("transform", "{}"))
    return noting_transform(model, {name: noted[name] for name in curves.names if name in noted})


def _read_curves(variogram: xr.Dataset) -> Curves:
    if not isinstance(variogram, xr.Dataset) or not {*_COLUMNS, "lag", "first", "second"} <= set(
        variogram.variables
    ):
        raise CokrigeError(
            "fit_variogram takes the Dataset that variogram() gives, with gamma, pairs and "
            "distance along lag, first and second; to fit a model to samples, use fit()."
        )
    dims = ("lag", "direction", "first", "second")
    table = variogram[list(_COLUMNS)].expand_dims([d for d in dims if d not in variogram.dims])
    names = tuple(map(str, table["first"].values))
    if set(table.dims) != set(dims) or sorted(names) != sorted(table["second"].values):
        raise CokrigeError(
            f"The variogram must lie along {dims} alone, with the same variables along first and "
            "second; select them alike, as in .sel(first=names, second=names)."
        )
    table = table.sel(second=list(names)).transpose(*dims)
    gamma, pairs, distance = (table[c].values.reshape(-1, len(names), len(names)) for c in _COLUMNS)
    pairs = np.where(np.isfinite(gamma) & (pairs > 0) & (distance > 0), pairs, 0)
    _check_lags(names, gamma, pairs)
    directions = np.zeros((table.sizes["lag"], table.sizes["direction"], 2))
    for index, angle in enumerate(("azimuth", "dip")):
        directions[..., index] = table.coords.get(angle, 0.0)
    ndim = int(variogram.attrs.get("ndim", 3 if directions[..., 1].any() else 2))
    space = Space(ndim, variogram["distance"].attrs.get("units") == "km")
    used = pairs.any(axis=(1, 2))
    columns = (column[used] for column in (gamma, pairs, distance, directions.reshape(-1, 2)))
    return Curves(space, names, *columns)


def _check_lags(names: tuple[str, ...], gamma: np.ndarray, pairs: np.ndarray) -> None:
    counts = np.count_nonzero(pairs, axis=0)
    for i, name in enumerate(names):
        if counts[i, i] < _FEWEST_LAGS:
            raise CokrigeError(
                f"The variogram of {name!r} has {counts[i, i]} lag(s) with pairs, and a fit needs "
                f"{_FEWEST_LAGS}; compute it with other lags."
            )
        if not np.nansum(gamma[:, i, i] * pairs[:, i, i]) > 0:
            raise CokrigeError(
                f"The variogram of {name!r} is not above 0, so it has no sill to fit; leave it "
                "out, or check its error_variance."
            )
    for i, j in np.argwhere(counts < _FEWEST_LAGS):
        raise CokrigeError(
            f"The cross variogram of {names[i]!r} and {names[j]!r} has {counts[i, j]} lag(s) with "
            "pairs, since they share too few sites; use fit(), which also learns from nearby ones."
        )
