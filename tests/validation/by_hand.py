"""Cross-validation the slow way: remove samples from the inputs, and make a map at their places."""

import json

import numpy as np
import xarray as xr

import xcokrige as xck
from tests.cases import coords_of


def _without(array, places):
    if "sample" not in array.dims:
        return array
    gone = (coords_of(array)[:, None] == places).all(axis=2).any(axis=1)
    return array.isel(sample=~gone)


def search_of(cv):
    """The search that a result resolved to, which no longer depends on the number of data."""
    found = json.loads(cv.attrs["search"])
    return [xck.Search(**own) for own in found] if isinstance(found, list) else xck.Search(**found)


def remove_and_map(primary, secondaries, labels, keep_secondary=False, **options):
    parts, order = [], []
    for label in np.unique(labels):
        target = primary.isel(sample=labels == label)
        places = coords_of(target)
        others = [s if keep_secondary else _without(s, places) for s in secondaries]
        own = dict(options)
        if np.ndim(own.get("error_variance")):
            own["error_variance"] = _without(own["error_variance"], places)
        result = _without(primary, places).cokrige(others or None, target=target, **own)
        parts.append(result.compute(scheduler="synchronous"))
        order.append(np.flatnonzero(labels == label))
    return xr.concat(parts, "sample").isel(sample=np.argsort(np.concatenate(order)))


def assert_agrees(cv, expected, tolerance=1e-9):
    expected = expected.transpose(*cv.estimate.dims)
    measured = cv.observed.notnull().values
    assert np.isfinite(expected.estimate.values[measured]).any()
    np.testing.assert_array_equal(cv.status.values[measured], expected.status.values[measured])
    for name in ("estimate", "variance"):
        np.testing.assert_allclose(
            cv[name].values[measured], expected[name].values[measured], rtol=0, atol=tolerance
        )
        assert np.isnan(cv[name].values[~measured]).all()


def check(primary, secondaries, search="auto", keep_secondary=False, labels=None, **options):
    """Compare leave-one-out, or folds with these labels, with the slow way."""
    cv = primary.cokrige.cross_validate(
        secondaries or None, search=search, keep_secondary=keep_secondary, folds=labels, **options
    )
    if options.get("method") == "standardized":
        options["means"] = cv.attrs["means"]
    labels = np.arange(primary.sizes["sample"]) if labels is None else labels
    options["search"] = search_of(cv)
    assert_agrees(cv, remove_and_map(primary, secondaries, labels, keep_secondary, **options))
    return cv
