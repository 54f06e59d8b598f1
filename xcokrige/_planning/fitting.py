"""The model of prepared data: fitting one, and doubting one that is given."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from xcokrige._core.analysis.declustered import sill_factors
from xcokrige._core.data.groups import label_sites
from xcokrige._core.data.variables import Points, Raster, is_indicator
from xcokrige._core.fitting.balances import fit_parts
from xcokrige._core.fitting.fit import fit_table
from xcokrige._core.fitting.steering import Steering
from xcokrige._core.fitting.table import SiteTable
from xcokrige._core.job.limits import check_variables
from xcokrige._core.job.parts import parts_of
from xcokrige._core.slices.pooling import aligned, telling
from xcokrige._core.slices.priors import learn_priors
from xcokrige._errors import warn
from xcokrige._models import Model
from xcokrige._models.model import noted_transform, noting_transform, with_following
from xcokrige._planning.stages import Prepared
from xcokrige._planning.stages.declustering import averaging
from xcokrige._planning.tables import tabulate
from xcokrige._progress import counting

_SKEWED = 2.0


def fit_model(prepared: Prepared, steering: Steering | None = None) -> Model:
    """Fit a model, which notes each variable's transform."""
    check_variables(len(prepared.data.variables))
    note = transform_note(prepared)
    with counting("Fitting a model"):
        table, _ = tabulate(prepared, for_fit=True)
        table = replace(table, scores="normal-score" in note.values())
        if ranks := [part.rank for part in parts_of(prepared.steps)]:
            model = fit_parts(table, steering or Steering(), ranks)
        else:
            model = fit_table(pooled := telling(table), steering or Steering())
            if turned := aligned(pooled, model):
                model = fit_table(turned, steering or Steering())
        if prepared.options.decluster is not False:
            model = _declustered(model, prepared, bool(steering and steering.nuggets is not None))
        if prepared.data.slices > 1 and not ranks:
            sources = (*prepared.data.variables, *prepared.data.drift)
            changing = [s.name for s in sources if isinstance(s, Raster) and len(s.values) > 1]
            model = with_following(model, learn_priors(table, model, frozenset(changing)))
    # An indicator stays one when duplicates are averaged or a trend is taken from it.
    indicators = [own.name for own in prepared.inputs.data.variables if is_indicator(own)]
    _warn_of_skew(table, [*(prepared.options.transform or {}), *indicators])
    return noting_transform(model, note)


def _declustered(model: Model, prepared: Prepared, fixed_nugget: bool) -> Model:
    """Scale each variable's sills by what its weights show of the whole area."""
    sites, (table, _) = prepared.sites, tabulate(prepared, for_fit=False)
    kept = label_sites(table.coords[0], sites.coords, np.arange(len(sites)), 0.0)
    weights = [own if own is None else own.mean(axis=0)[kept] for own in averaging(prepared)]
    factors = sill_factors(model, table, weights)
    if parts := len(parts_of(prepared.steps)):  # Their log-ratios must still sum to 0.
        factors[:parts] = factors[:parts].mean()
    scale = np.sqrt(np.outer(factors, factors))
    terms = [(s, b if fixed_nugget and not s.range else b * scale) for s, b in model.structures]
    return Model(terms, model.variables)


def transform_note(prepared: Prepared) -> dict[str, Any]:
    """Name each variable's transform, or None, as a model notes it."""
    return {name: (prepared.options.transform or {}).get(name) for name in prepared.data.names}


def model_of(prepared: Prepared) -> Model:
    """Fit a model, or take the one given, and warn if that seems to describe other values.

    A fit notes its transforms. Any other model shows only by a sill that no scores could have.
    """
    if (model := prepared.options.model) is None:
        return fit_model(prepared)
    given, fitted = prepared.options.transform or {}, noted_transform(model)
    for variable in prepared.data.variables:
        name = variable.name
        sill = model.sill.diagonal()[(model.variables or prepared.data.names).index(name)]
        doubted = name in given and not fitted.get(name) and isinstance(variable, Points)
        if doubted and sill > 100 * max(np.nanvar(variable.values), 1.0):
            warn(
                f"The model gives {name!r} a sill of {sill:.3g}, far above the variance of its "
                "transformed values, which it must describe; fit it with the same transform."
            )
        elif fitted and fitted.get(name) != given.get(name):
            warn(
                f"The model was fitted with transform={fitted.get(name)!r} for {name!r}, but is "
                f"used with {given.get(name)!r}; give fit and this call the same transform."
            )
    return model


def _skewness(values: np.ndarray) -> float:
    rows = [row[~np.isnan(row)] for row in values]
    # An indicator has no better form, and slices may differ in their mean and spread.
    scores = [(row - row.mean()) / row.std() for row in rows if len(np.unique(row)) > 2]
    return float(np.mean(np.concatenate(scores) ** 3)) if scores else 0.0


def _warn_of_skew(table: SiteTable, transformed: Collection[str]) -> None:
    """Warn of each skewed primary, and of the skewed secondaries together."""
    secondaries = {}
    for index, (name, values) in enumerate(zip(table.names, table.values, strict=True)):
        if name in transformed or abs(skewness := _skewness(values)) <= _SKEWED:
            continue
        if index >= table.primaries:
            secondaries[name] = f"{name!r} (skewness {skewness:.1f})"
            continue
        log = ' or transform="log"' if skewness > 0 and np.nanmin(values) > 0 else ""
        warn(
            f"{name!r} is strongly skewed (skewness {skewness:.1f}), so a few extreme values "
            f'govern the map and its error bars; consider transform="auto", which '
            f'chooses for you, or transform="normal-score"{log}.'
        )
    if secondaries:
        warn(
            f"{', '.join(secondaries.values())} {'is' if len(secondaries) == 1 else 'are'} "
            "strongly skewed at the samples, so a few extreme values of a secondary can throw the "
            f"map far off; consider adding {dict.fromkeys(secondaries, 'normal-score')} to "
            "transform, given as a mapping from names."
        )
