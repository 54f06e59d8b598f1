"""Samples of classes in, a lazy map of their probabilities out."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._api.cokrige import cokrige
from xcokrige._api.cross_validate import cross_validate
from xcokrige._api.fitting.fit import fit
from xcokrige._errors import CokrigeError
from xcokrige._inputs.classes import read_classes
from xcokrige._inputs.coords.axes import Labeled
from xcokrige._inputs.variables import Drifts, Variables
from xcokrige._models import Model
from xcokrige._planning.classes import (
    HELPING,
    default_chunks,
    each_class,
    for_indicators,
    inputs_of,
    said_once,
)
from xcokrige._planning.validation.classes import baselines, score_classes
from xcokrige._planning.validation.held_out import with_folds
from xcokrige._results.classes import to_class_scores, to_probabilities
from xcokrige._search import Searches


def probabilities(
    primary: xr.DataArray,
    secondary: Variables = None,
    *,
    target: Labeled | None = None,
    model: Model | Mapping[Any, Model] | None = None,
    method: str = "ordinary",
    search: Searches | Mapping[Any, Searches] = "auto",
    groups: Any = None,
    domains: Any = None,
    drift: Drifts = None,
    covariates: Variables = None,
    categorical: str | Sequence[str] | None = None,
    trend: Any = None,
    block: bool | float | Sequence[float] | None = None,
    discretization: int | Sequence[int] | None = None,
    mask: Any = None,
    duplicates: str = "mean",
    coords: Sequence[Hashable] | None = None,
    chunks: Any = None,
    dtype: Any = "float64",
) -> xr.Dataset:
    """Estimate the probability of each class, such as a soil group or a rock type.

    Also available as ``primary.cokrige.probabilities(...)``. Each class's indicator is cokriged
    with a model and a trend of its own. The estimates are then cut to between 0 and 1, and scaled
    to sum to 1. A class with under 5 samples is kriged alone, with another's variogram.

    Parameters
    ----------
    primary : DataArray
        The samples' classes: text, a categorical, booleans or numbers. NaN, None and blank text
        mean not observed.
    model : Model, or a mapping from classes to models, optional
        Of the indicators and any secondaries. By default, those that `fit` gives.
    method : {"ordinary", "standardized"}
        As for `cokrige`.
    block, discretization : optional
        As for `cokrige`. In a block or a polygon, a probability is the class's expected share.
    secondary, target, search, groups, domains, drift, covariates, categorical, trend
        As for `cokrige`.
    mask, duplicates, coords, chunks, dtype
        As for `cokrige`.

    Returns
    -------
    Dataset
        Lazy ``probability`` along ``category``, ``most_likely`` and ``status``. ``most_likely``
        is the class itself if that is a number, and else its position along ``category``; its
        ``flag_meanings`` name them. It is NaN where there is no estimate.

    Examples
    --------
    >>> import xarray as xr, xcokrige as xck
    >>> places = {"x": ("sample", [5.0, 35.0]), "y": ("sample", [5.0, 5.0])}
    >>> soil = xr.DataArray(["loam", "peat"], dims="sample", coords=places, name="soil")
    >>> model = xck.Model([(xck.Exponential(60), 0.25)])
    >>> result = soil.cokrige.probabilities(target=xck.grid((0, 0, 40, 10), 10), model=model)
    >>> result.probability.sel(category="peat").values.round(2)
    array([[0.  , 0.35, 0.65, 1.  ]])
    >>> result.most_likely.values
    array([[0., 0., 1., 1.]])
    """
    arguments = dict(locals())
    with said_once():
        classes, given = read_classes(primary), for_indicators(arguments)
        given["chunks"] = default_chunks(classes, given)
        results, models = each_class(cokrige, fit, classes, given)
    return to_probabilities(classes, results, models)


def compare_classes(arguments: Mapping[str, Any]) -> pd.DataFrame:
    """Do what `compare` does, for a primary that holds classes."""
    classes, given = read_classes(arguments["primary"]), for_indicators(arguments)
    tried = []
    for name, usual in ("methods", "ordinary"), ("searches", "auto"):
        own = usual if (own := given.pop(name)) is None else own
        tried.append(own if isinstance(own, list | tuple) else [own])
    if not all(tried):
        raise CokrigeError("methods or searches is empty; give at least one, or None.")
    calls = {
        (method, search if isinstance(search, str) else repr(search)): for_indicators(
            given | {"primary": classes.numbers, "method": method, "search": search}
        )
        for method in tried[0]
        for search in tried[1]
    }
    with said_once():
        inputs, options = inputs_of(classes, given)
        merged = with_folds(inputs, options)
        if len(inputs.data.variables) > 1 or inputs.data.covariates or given["drift"] is not None:
            same = {"folds": merged.options.folds if given["folds"] is None else given["folds"]}
            same |= {"model": None, "target": inputs.frame and inputs.frame.places.obj}
            calls["kriging alone", "auto"] = (
                given | dict.fromkeys(HELPING) | same | {"search": "auto"}
            )
        found: dict[tuple[str, str], xr.Dataset] = {}
        for row, own in calls.items():
            results, models = each_class(cross_validate, fit, classes, own)
            found[row] = to_class_scores(classes, results, models)
            if not merged.options.refit and len(found) == 1:  # All cokriging rows share the models.
                for later in (later for key, later in calls.items() if key[0] != "kriging alone"):
                    later["model"] = models

    def spread(array: xr.DataArray) -> np.ndarray:
        return inputs.samples.spread(array.drop_vars("category", errors="ignore"), classes.name)

    rows = {row: np.array([spread(own) for own in cv["probability"]]) for row, cv in found.items()}
    observed = spread(classes.numbers)
    simple = baselines(merged, observed, len(classes.labels))
    table = score_classes(rows | {(name, ""): own for name, own in simple.items()}, observed)
    table.attrs = {"model": next(iter(found.values())).attrs["model"], "left_out": {}}
    return table
