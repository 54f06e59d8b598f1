"""Factorial cokriging: maps of the independent factors behind a set of variables."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.analysis.factors import FactorEstimation, Factors
from xcokrige._inputs.coords.axes import Labeled
from xcokrige._inputs.variables import Drifts, Variables
from xcokrige._models import Model
from xcokrige._planning.maps import build_tiles
from xcokrige._planning.options.options import read_call
from xcokrige._planning.plan import make_plan
from xcokrige._planning.stages import merge
from xcokrige._results.attributes import chosen, describe
from xcokrige._results.datasets import label
from xcokrige._search import Searches
from xcokrige._transforms import TransformArgument


def structure_names(model: Model) -> tuple[str, np.ndarray]:
    """A coordinate along `structure` that names each one briefly, as in "Spherical 900 × 400"."""
    names = []
    for structure, _ in model.structures:
        ranges = " × ".join(f"{float(f'{r:.3g}'):g}" for r in np.ravel(structure.range) if r)
        names.append(f"{type(structure).__name__} {ranges}".strip())
    return "structure", np.array(names, dtype=object)


def factors(
    primary: Labeled,
    secondary: Variables = None,
    *,
    target: Labeled | None = None,
    model: Model | None = None,
    method: str = "ordinary",
    search: Searches = "auto",
    groups: Any = None,
    means: float | Sequence[float] | Mapping[str, float] | None = None,
    drift: Drifts = None,
    transform: TransformArgument = None,
    error_variance: Any = None,
    mask: Any = None,
    duplicates: str = "mean",
    coords: Sequence[Hashable] | None = None,
    chunks: Any = None,
    dtype: Any = "float64",
) -> xr.Dataset:
    """Map the factors of each structure of a linear model of coregionalization.

    The factors are independent and have unit variance. They come from the eigenvectors of each
    structure's sills, with the variables standardised, and are ordered by falling eigenvalue.

    Parameters
    ----------
    primary : Dataset or DataArray
        The samples.
    secondary : optional
        Points or rasters, as for `cokrige`.
    model : Model, optional
        Every sill matrix must be positive semi-definite. By default, the one that `fit` gives.
    target, method, search, groups, means, drift, transform, error_variance, mask, duplicates
        As for `cokrige`. Under a `transform`, all results describe the transformed variables.
    coords, chunks, dtype
        As for `cokrige`.

    Returns
    -------
    Dataset
        Lazy ``estimate`` and ``variance`` along ``structure`` and ``factor``, ``local_mean``
        along ``variable``, and ``status``. With the ``loadings``, they add up to `cokrige`'s map:
        ``(loadings * estimate).sum(["structure", "factor"]) + local_mean``.

    Examples
    --------
    >>> import xarray as xr, xcokrige as xck
    >>> places = {"x": ("sample", [5.0, 35.0]), "y": ("sample", [5.0, 5.0])}
    >>> soil = xr.Dataset({"zinc": ("sample", [1.0, 4.0]), "lead": ("sample", [2.0, 3.0])}, places)
    >>> model = xck.Model([(xck.Exponential(60), [[1, 0.5], [0.5, 1]])])
    >>> found = soil.cokrige.factors(target=xck.grid((0, 0, 40, 10), 10), model=model)
    >>> total = (found.loadings * found.estimate).sum(["structure", "factor"]) + found.local_mean
    >>> total.sel(variable="zinc").values.round(2)
    array([[1.  , 2.04, 2.96, 4.  ]])
    """
    inputs, options = read_call(locals())
    analyse = partial(Factors.of, purpose="factorial cokriging")
    plan = make_plan(
        merge(inputs, options), inputs.target.target, lambda m: analyse(m).quantities()
    )
    found, tiles = analyse(plan.job.model), build_tiles(plan, FactorEstimation())

    structures, count = found.eigenvalues.shape
    each: dict[Hashable, Sequence[Any]] = {"structure": range(structures), "factor": range(count)}
    outputs: dict[str, tuple[Mapping[Hashable, Sequence[Any]], str]] = {
        "estimate": (each, "estimate of the factor"),
        "variance": (each, "error variance of the factor"),
        "local_mean": ({"variable": inputs.data.names}, "estimate of the mean"),
    }
    maps: dict[str, Any] = {
        name: label(inputs, tiles.array(name), leading, {"long_name": text})
        for name, (leading, text) in outputs.items()
    }
    # The first variable's mean can be estimated just where that variable can.
    status = tiles.array("status", (structures * count,))
    maps["status"] = label(inputs, status, {}, describe(inputs)["status"])
    maps["loadings"] = (("structure", "factor", "variable"), found.loadings)
    return xr.Dataset(maps, {"structure_name": structure_names(plan.job.model)}, chosen(plan))
