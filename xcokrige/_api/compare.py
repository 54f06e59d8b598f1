"""Cross-validation scores of every method and search, beside those of simpler ways."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtri

from xcokrige._api.probabilities import compare_classes
from xcokrige._core.solver.driver import Arrays
from xcokrige._errors import CokrigeError, CokrigeWarning, check_choice, warn
from xcokrige._folds import Blocks
from xcokrige._inputs.classes import holds_classes
from xcokrige._inputs.coords.axes import Labeled
from xcokrige._inputs.variables import Drifts, Variables
from xcokrige._models import Model
from xcokrige._planning.domains import each
from xcokrige._planning.options.means import read_means
from xcokrige._planning.options.options import METHODS, check_method, read_call
from xcokrige._planning.plan import Plan, make_plan
from xcokrige._planning.stages import Prepared
from xcokrige._planning.trend import describe_recipe, recipe_of
from xcokrige._planning.validation import baselines
from xcokrige._planning.validation.domains import at_all_samples, in_domains
from xcokrige._planning.validation.held_out import validate, warn_if_unused, with_folds
from xcokrige._results.attributes import chosen
from xcokrige._search import STRATEGIES, Passes, Search, Searches, as_searches
from xcokrige._transforms import TransformArgument

_Row = tuple[str, str]
_Runs = dict[_Row, Callable[[], Arrays]]
_SEARCHES = [name for name in STRATEGIES if name != "paired"]  # `auto` is its better form.
_QUICK_UNIQUE = 4_000  # Unasked, the unique search is tried on no more data than this.
_ENOUGH = 0.95  # Unasked, a row must estimate this share of the samples that the first one does.


def _listed(name: str, given: Any, default: Sequence[Any]) -> list[Any]:
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items:
        raise CokrigeError(f"{name} is empty; give at least one, or None for all.")
    return list(default) if given is None else items


def _cokriging(
    merged: Prepared,
    model: Model,
    fitted: dict[tuple, Model],
    means: Any,
    most: float,
    method: str,
    search: Search | Passes,
) -> Arrays:
    """Cross-validate one method and search, or say why they don't apply."""
    merged = merged.choosing(
        method=method, search=search, means=None if method == "ordinary" else means
    )
    check_method(merged.inputs, merged.options)
    plan = make_plan(merged.choosing(model=model))
    if plan.job.neighborhood.all_nodes and plan.job.neighborhood.most > most:
        raise CokrigeError(f"With over {most:,} data it is slow; ask for it with searches=.")
    with warnings.catch_warnings():
        warnings.simplefilter("error", CokrigeWarning)
        warn_if_unused(plan)
    return validate(merged, plan, fitted)


def _baselines(merged: Prepared, plan: Plan) -> Iterator[tuple[_Row, Callable[[], Arrays]]]:
    kriging = partial(baselines.kriging, merged, plan)
    if plan.job.variables > 1 or plan.data.covariates:
        yield ("kriging alone", "auto"), partial(kriging, external=False)
    if plan.job.rasters:
        yield ("external drift", "auto"), partial(kriging, external=True)
    if plan.data.covariates:
        if describe_recipe(recipe_of(plan.options.trend)) != "linear":
            yield ("linear trend", "auto"), partial(baselines.linear_trend, merged)
        plan = baselines.with_trend_left_in(merged, plan)
    yield ("regression", ""), partial(baselines.regression, plan)
    yield ("mean", ""), partial(baselines.mean, plan)


def _runs(
    ways: Mapping[_Row, Search | Passes], means: Any, most: float, merged: Prepared
) -> tuple[Plan, _Runs]:
    """Fit the one model, and give what makes each row."""
    plan = make_plan(merged)
    if not merged.options.refit:  # All rows then predict the same transformed values.
        merged = merged.choosing(transform=plan.options.transform)
    cokriging: Callable[..., Arrays] = partial(_cokriging, merged, plan.model, {}, means, most)
    runs: _Runs = {row: partial(cokriging, row[0], search) for row, search in ways.items()}
    return plan, runs | dict(_baselines(merged, plan))


def _in_all(plan: Plan, parts: Mapping[int, _Runs], row: _Row) -> Arrays:
    """Make a row in every domain."""
    assert plan.options.domains is not None
    return at_all_samples(plan, each(plan.options.domains, lambda own: parts[own][row](), parts))


def _score(rows: Mapping[_Row, tuple[np.ndarray, np.ndarray]], samples: int) -> pd.DataFrame:
    """Score each row's errors and z-scores, on the samples that all of them estimate."""
    shared = np.all([~np.isnan(error) for error, _ in rows.values()], axis=0)
    if shared.sum() < samples:
        worst = max(rows, key=lambda row: np.isnan(rows[row][0]).sum())
        found = f"Only {shared.sum()} of {samples} samples have an estimate in every row"
        remedy = f"{worst} has the fewest; widen that search, or leave it out."
        if not shared.any():
            raise CokrigeError(f"{found}. {remedy}")
        warn(f"{found}, so all rows are scored on those. {remedy}")
    scores = {}
    for row, (errors, zscores) in rows.items():
        error, z = errors[shared], zscores[shared]
        z = z[~np.isnan(z)] if not np.isnan(z).all() else z  # A constant slice gives 0 / 0.
        scores[row] = {
            "rmse": np.sqrt(np.mean(error**2)),
            "mae": np.mean(np.abs(error)),
            "bias": np.mean(error),
            "mean_z2": np.mean(z**2),
            "coverage90": np.mean(np.heaviside(ndtri(0.95) - np.abs(z), 1.0)),
            "samples": len(error),
        }
    index = pd.MultiIndex.from_tuples(list(scores), names=("method", "search"))
    return pd.DataFrame(list(scores.values()), index)


def compare(
    primary: xr.DataArray,
    secondary: Variables = None,
    *,
    methods: str | Sequence[str] | None = None,
    searches: Search | str | Sequence[Searches] | None = None,
    groups: Any = None,
    domains: Any = None,
    decluster: Any = None,
    folds: int | Blocks | ArrayLike | None = None,
    keep_secondary: bool = False,
    refit: bool = False,
    model: Model | Mapping[Any, Model] | None = None,
    means: float | Sequence[float] | Mapping[str, float] | None = None,
    drift: Drifts = None,
    covariates: Variables = None,
    categorical: str | Sequence[str] | None = None,
    trend: Any = None,
    transform: TransformArgument = None,
    error_variance: Any = None,
    duplicates: str = "mean",
    coords: Sequence[Hashable] | None = None,
    target: Labeled | None = None,
) -> pd.DataFrame:
    """Cross-validate every method and search, and simpler ways, to see whether cokriging pays.

    Also available as ``primary.cokrige.compare(...)``. All cokriging rows share one model. The
    baselines are ``kriging alone`` and, with the rasters, ``external drift``, each with a model
    fitted for it; ``regression`` on the secondaries known at a held-out sample; and the ``mean``.

    Parameters
    ----------
    methods, searches : list, optional
        Those to try. By default all, but ``unique`` only for up to 4,000 data. A list among the
        searches gives passes.
    means : sequence or mapping of float, optional
        For ``simple`` and ``standardized``. By default, the means at the samples.
    covariates, categorical, trend
        As for `cross_validate`. The baselines do without them, but for ``linear trend`` and
        ``regression``.
    domains, decluster
        As for `cross_validate`. The baselines keep to the domains too.
    primary, secondary, groups, folds, keep_secondary, refit, model, drift, transform, \
error_variance, duplicates, coords, target
        As for `cross_validate`.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``method`` and ``search``, and all scored on the same ``samples``: ``rmse``,
        ``mae``, ``bias`` (estimate − observed), ``mean_z2`` (best near 1) and ``coverage90`` (best
        near 0.9). ``attrs["left_out"]`` says why a row doesn't apply, and ``attrs["model"]``
        holds the model as JSON. For classes the scores are ``brier`` and ``accuracy``, only the
        default method and search are tried unasked, and the baselines are ``kriging alone``, the
        ``nearest sample`` and the classes' ``shares``.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcokrige as xck
    >>> x, y = np.random.default_rng(0).random((2, 40))
    >>> place = {"x": ("sample", x), "y": ("sample", y)}
    >>> zinc = xr.DataArray(np.sin(5 * x) + np.cos(4 * y), place, "sample", name="zinc")
    >>> model = xck.Model([(xck.Spherical(0.8), 1.0)])
    >>> zinc.cokrige.compare(model=model, methods="ordinary", searches="auto").rmse.idxmin()
    ('ordinary', 'auto')
    """
    if holds_classes(primary, categorical):
        return compare_classes(locals())
    inputs, options = read_call(locals(), own=("methods", "searches", "means"))
    if inputs.multivariate:
        one, *others = inputs.data.names[: inputs.data.primaries]
        raise CokrigeError(
            "compare scores one variable, but this is a Dataset; call it on "
            f"ds[{one!r}]{f', with ds[{others}] as the secondary' if others else ''}."
        )
    given = None if means is None else read_means(means, inputs)
    # With one variable, the other methods and searches only repeat these.
    alone = len(inputs.data.variables) == 1
    kinds = _listed("methods", methods, ("ordinary", "standardized", "simple")[:: 1 + alone])
    kinds = [check_choice("method", kind, METHODS) for kind in kinds]
    tried = _listed("searches", searches, ("auto", "multiple", "unique") if alone else _SEARCHES)
    named = {s if isinstance(s, str) else repr(s): as_searches(s) for s in tried}

    ways = {(kind, name): search for kind in kinds for name, search in named.items()}
    prepare = partial(_runs, ways, given, _QUICK_UNIQUE if searches is None else np.inf)
    if options.domains is None:
        plan, runs = prepare(with_folds(inputs, options))
    else:
        plan, parts = in_domains(inputs, options, prepare)
        runs = {row: partial(_in_all, plan, parts, row) for row in next(iter(parts.values()))}
    wanted = list(ways)

    rows, left_out, first, samples = {}, {}, 0, int((~np.isnan(inputs.observed)).sum())
    for row, run in runs.items():
        try:
            with warnings.catch_warnings():  # The first plan has said what there is to say.
                warnings.simplefilter("ignore", CokrigeWarning)
                found = run()
            count = int((~np.isnan(found["estimate"])).sum())
            # A row that nobody asked for must not shrink the samples that the others are scored on.
            asked = searches is not None and row in wanted
            if not count or (count < _ENOUGH * first and not asked):
                raise CokrigeError(f"It estimates only {count} of {samples} samples.")
            first = first or count
            rows[row] = found["estimate"] - found["observed"], found["zscore"]
        except (CokrigeError, CokrigeWarning) as reason:
            left_out[row] = str(reason)
    if not any(row in rows for row in wanted):
        raise CokrigeError(f"No method and search applies. {wanted[0]}: {left_out[wanted[0]]}")
    table = _score(rows, samples)
    reasons = {", ".join(filter(None, row)): reason for row, reason in left_out.items()}
    table.attrs = {"model": chosen(plan)["model"], "left_out": reasons}
    return table
