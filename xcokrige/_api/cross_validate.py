"""Estimate each sample from the others."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from xcokrige._api.fitting.fit import fit
from xcokrige._core.solver.driver import Arrays
from xcokrige._folds import Blocks
from xcokrige._inputs.classes import holds_classes, read_classes
from xcokrige._inputs.coords.axes import Labeled
from xcokrige._inputs.variables import Drifts, Variables
from xcokrige._models import Model
from xcokrige._planning.classes import each_class, for_indicators, said_once
from xcokrige._planning.options.options import read_call
from xcokrige._planning.plan import Plan, make_plan
from xcokrige._planning.stages import Prepared
from xcokrige._planning.validation.domains import at_all_samples, in_domains
from xcokrige._planning.validation.held_out import validate, warn_if_unused, with_folds
from xcokrige._results.classes import to_class_scores
from xcokrige._results.scores import to_scores
from xcokrige._search import Searches
from xcokrige._transforms import TransformArgument


def _validated(merged: Prepared) -> tuple[Plan, Arrays]:
    plan = make_plan(merged)
    warn_if_unused(plan)
    return plan, validate(merged, plan)


def cross_validate(
    primary: Labeled,
    secondary: Variables = None,
    folds: int | Blocks | ArrayLike | None = None,
    keep_secondary: bool = False,
    *,
    model: Model | Mapping[Any, Model] | None = None,
    method: str = "ordinary",
    search: Searches | Mapping[Any, Searches] = "auto",
    groups: Any = None,
    domains: Any = None,
    decluster: Any = None,
    means: float | Sequence[float] | Mapping[Any, Any] | None = None,
    drift: Drifts = None,
    covariates: Variables = None,
    categorical: str | Sequence[str] | None = None,
    trend: Any = None,
    transform: TransformArgument = None,
    error_variance: Any = None,
    quantiles: float | Sequence[float] | None = None,
    thresholds: float | Sequence[float] | None = None,
    refit: bool = False,
    duplicates: str = "mean",
    coords: Sequence[Hashable] | None = None,
    target: Labeled | None = None,
) -> xr.Dataset:
    """Estimate each sample without itself, as `cokrige` would, to see how good a map will be.

    Also available as ``primary.cokrige.cross_validate(...)``. Unless `refit` is set, the model,
    the transform, default means and the meaning of ``search="auto"`` come from all the samples.
    Under a model that follows the slices, no sample has a part in its own slice's factors.

    Parameters
    ----------
    primary, secondary
        As for `cokrige`. Of a Dataset, every variable is scored. The primary holds classes if it
        is text or a categorical, or if `categorical` names it.
    folds : int, Blocks or array_like, optional
        By default one place is left out at a time. A number deals the places into that many
        folds, always in the same way. Or give spatial `Blocks`, or a label for each sample, such
        as its drill hole.
    keep_secondary : bool
        Keep the point secondaries at a held-out place. That is right only if they are known
        wherever you will estimate. Rasters always stay. Of a Dataset, the other variables stay.
    refit : bool
        Do all that learns from the values again in each fold, without that fold.
    covariates, categorical, trend
        As for `cokrige`. Each fold then learns the trend again, and any model that isn't given.
        There are 10 folds by default.
    model, method, search, groups, means, drift, transform, error_variance, duplicates, coords
        As for `cokrige`.
    domains, decluster
        As for `cokrige`: a sample is estimated from the others of its domain.
    quantiles, thresholds
        Add ``quantiles`` and ``exceedance``, as for `cokrige`.
    target : optional
        Only its CRS counts: ranges are in its units.

    Returns
    -------
    Dataset
        Shaped like the samples: ``observed``, ``estimate`` and ``variance`` in the data's units,
        ``status``, ``crps`` and ``zscore``. That is (observed − estimate) / √(variance +
        error_variance), taken before any transform is undone. A number of folds, or `Blocks`,
        adds each sample's ``fold``. For classes: what `probabilities` gives, with ``observed``
        and the Brier score, ``brier``. A stack also gets each slice's ``slice_rmse``,
        ``slice_bias``, ``slice_crps`` and ``slice_coverage90``.

    Examples
    --------
    >>> import xarray as xr, xcokrige as xck
    >>> places = {"x": ("sample", [0.0, 10.0, 20.0]), "y": ("sample", [0.0, 0.0, 0.0])}
    >>> zinc = xr.DataArray([100.0, 220.0, 400.0], dims="sample", coords=places, name="zinc")
    >>> model = xck.Model([(xck.Exponential(60), 30_000.0)])
    >>> zinc.cokrige.cross_validate(model=model).estimate.values.round()
    array([255., 250., 196.])
    """
    if holds_classes(primary, categorical):
        arguments, classes = for_indicators(locals()), read_classes(primary)
        with said_once():
            return to_class_scores(classes, *each_class(cross_validate, fit, classes, arguments))
    inputs, options = read_call(locals())
    if options.domains is None:
        return to_scores(*_validated(with_folds(inputs, options)))
    plan, parts = in_domains(inputs, options, _validated)
    return to_scores(plan, at_all_samples(plan, parts))
