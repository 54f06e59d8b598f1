"""Estimate each sample from the others."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xcokrige._inputs.coords.axes import Labeled
from xcokrige._inputs.variables import Drifts, Variables
from xcokrige._models import Model
from xcokrige._planning.options.options import read_call
from xcokrige._planning.plan import make_plan
from xcokrige._planning.validation.held_out import validate, warn_if_unused, with_folds
from xcokrige._results.attributes import chosen, describe
from xcokrige._search import Searches


def cross_validate(
    primary: xr.DataArray,
    secondary: Variables = None,
    folds: int | ArrayLike | None = None,
    keep_secondary: bool = False,
    *,
    model: Model | None = None,
    method: str = "ordinary",
    search: Searches = "auto",
    groups: Any = None,
    means: float | Sequence[float] | Mapping[str, float] | None = None,
    drift: Drifts = None,
    transform: str | Mapping[str, str] | None = None,
    error_variance: Any = None,
    duplicates: str = "mean",
    coords: Sequence[Hashable] | None = None,
    target: Labeled | None = None,
) -> xr.Dataset:
    """Estimate each sample without itself, as `cokrige` would, to see how good a map will be.

    Also available as ``primary.cokrige.cross_validate(...)``. The model, default means, normal
    scores and the meaning of ``search="auto"`` come from all the samples, once.

    Parameters
    ----------
    primary, secondary
        As for `cokrige`. The primary is one variable; its other dimensions are slices.
    folds : int or array_like, optional
        By default one place is left out at a time. A number deals the places into that many
        folds, always in the same way. Or give a label for each sample, such as its drill hole.
    keep_secondary : bool
        Keep the point secondaries at a held-out place. That is right only if they are known
        wherever you will estimate. Rasters always stay.
    model, method, search, groups, means, drift, transform, error_variance, duplicates, coords
        As for `cokrige`.
    target : optional
        Only its CRS counts: ranges are in its units.

    Returns
    -------
    Dataset
        Shaped like the samples: ``observed``, ``estimate`` and ``variance`` in the data's units,
        ``status``, and ``zscore``. That is (observed − estimate) / √(variance + error_variance),
        taken before any transform is undone. A number of folds adds each sample's ``fold``.

    Examples
    --------
    >>> import xarray as xr, xcokrige as xck
    >>> places = {"x": ("sample", [0.0, 10.0, 20.0]), "y": ("sample", [0.0, 0.0, 0.0])}
    >>> zinc = xr.DataArray([100.0, 220.0, 400.0], dims="sample", coords=places, name="zinc")
    >>> model = xck.Model([(xck.Exponential(60), 30_000.0)])
    >>> zinc.cokrige.cross_validate(model=model).estimate.values.round()
    array([255., 250., 196.])
    """
    inputs, options = read_call(locals())
    plan = make_plan(with_folds(inputs, options))
    warn_if_unused(plan)
    found, attrs = validate(plan), describe(inputs)
    attrs["observed"] = attrs["estimate"] | {"long_name": inputs.data.names[0]}
    attrs["zscore"] = {"long_name": "standardized error"}
    names = ("observed", "estimate", "variance", "zscore", "status")
    arrays = {name: inputs.samples.label(found[name], attrs[name]) for name in names}
    result = xr.Dataset(arrays, attrs=chosen(plan) | {"keep_secondary": int(keep_secondary)})
    if isinstance(options.folds, int):
        fold = plan.sites.labels["fold"]
        result = result.drop_vars("fold", errors="ignore")
        result["fold"] = inputs.samples.dim, np.append(fold, -1)[plan.site_of_sample]
    return result
