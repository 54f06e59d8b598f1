"""The stage that takes the trend in the covariates from each primary. It comes last."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from xcokrige._core.data.covariates import Covariate
from xcokrige._core.data.sites import coordinate_tolerance
from xcokrige._core.data.variables import Raster
from xcokrige._core.trend.learned import Learned
from xcokrige._core.trend.learning import learn_trend
from xcokrige._core.trend.rows import Rows
from xcokrige._core.trend.step import Detrended
from xcokrige._errors import CokrigeError, TooFewError
from xcokrige._graph.reading import read_cells
from xcokrige._inputs.decoding import warn_of_marker
from xcokrige._inputs.inputs import Inputs
from xcokrige._planning.stages.prepared import Prepared
from xcokrige._planning.trend import Trend, describe_recipe, recipe_of


@dataclass
class _Memory:
    """What one call has read and learned. Validation plans it many times, on all data first."""

    read: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    learned: dict[tuple[str, bytes], Learned] = field(default_factory=dict)


_memories: WeakKeyDictionary[Inputs, _Memory] = WeakKeyDictionary()


def as_raster(covariate: Covariate) -> Raster:
    """A covariate as the graph reads it: in chunks of cells, wherever those may lie."""
    return Raster(covariate.name, covariate.lookup.lattice, covariate.values)


def _check_covered(covariate: Covariate, values: np.ndarray, variable: str) -> None:
    if np.isnan(values).all():
        remedy = "check its extent, its nodata and both CRSs"
        if covariate.lookup.places is not None:
            remedy = "points must lie at the very places of samples and targets, or give a raster"
        raise TooFewError(
            f"The covariate {covariate.name!r} has no value at any sample of {variable!r}, so "
            f"nothing can be learned of it; {remedy}."
        )
    if not (covariate.categorical or isinstance(covariate.values, np.ndarray)):
        warn_of_marker(values, repr(covariate.name))


def covariates_at_sites(prepared: Prepared) -> list[np.ndarray]:
    """Give each covariate's values (slices or 1, sites) where a primary is measured."""
    data, sites = prepared.data, prepared.sites
    read, sampled = (
        _memories.setdefault(prepared.inputs, _Memory()).read,
        sites.used(range(data.primaries)),
    )
    located = {c.lookup: np.empty(0) for c in data.covariates}
    located = {own: np.where(sampled, own.locate(sites.coords), -1) for own in located}
    found = []
    for covariate in data.covariates:
        cells = located[covariate.lookup]
        if covariate.name not in read or not np.isin(cells, read[covariate.name][0]).all():
            wanted = np.union1d(cells, -1)
            read[covariate.name] = wanted, read_cells(as_raster(covariate), wanted)
            if not isinstance(prepared.options.trend, Trend):
                _check_covered(covariate, read[covariate.name][1], data.names[0])
        known, values = read[covariate.name]
        found.append(values[:, np.searchsorted(known, cells)])
    return found


def _rows(
    prepared: Prepared, variable: int, covariates: list[np.ndarray]
) -> tuple[Rows, np.ndarray, np.ndarray]:
    """List a variable's data by slice; also give their sites, and its values (slices, sites)."""
    sites, values = prepared.sites, prepared.data.variables[variable].values
    shape = (max(map(len, (values, *covariates))), len(sites))
    index = slices, site = np.nonzero(~np.isnan(values := np.broadcast_to(values, shape)))
    noise = 0.0 if sites.noise is None or variable else sites.noise
    table = np.column_stack([np.broadcast_to(own, shape)[index] for own in covariates])
    rows = Rows(
        sites.coords[site], table, values[index], np.broadcast_to(noise, shape)[index], slices
    )
    return rows, site, values.copy()


def _trend_of(prepared: Prepared, variable: int, rows: Rows, stacked: bool) -> Trend:
    """Take the fitted trend that was given, or learn one. Each fold of a validation learns."""
    data, options, given = prepared.data, prepared.options, prepared.options.trend
    name, covariates = data.names[variable], data.covariates
    transform = (options.transform or {}).get(name)
    if isinstance(given, Trend) and not options.refit:
        if json.dumps(given._transform) != json.dumps(transform):
            raise CokrigeError(
                f"The trend was fitted with transform={given._transform!r}, but is used with "
                f"{transform!r}; give fit_trend and this call the same transform."
            )
        return given
    classes = [covariate.categorical for covariate in covariates]
    content = b"".join(array.tobytes() for array in vars(rows).values())
    key = describe_recipe(recipe_of(given)), hashlib.sha256(content).digest()
    if key not in (learned := _memories[prepared.inputs].learned):
        learned[key] = learn_trend(rows, classes, data.space, recipe_of(given), stacked)
    seen = zip(covariates, learned[key].encoding.classes, strict=True)
    return Trend(
        name,
        tuple(covariate.name for covariate in covariates),
        tuple(covariate.name for covariate in covariates if covariate.categorical),
        tuple({k: c.labels[k] for k in codes.tolist() if k in c.labels} for c, codes in seen),
        recipe_of(given),
        transform,
        prepared.inputs.crs.wkt if prepared.inputs.crs else None,
        learned[key],
    )


def detrend(prepared: Prepared) -> Prepared:
    """Replace each primary by its residuals. The one trend of a lone primary becomes the option."""
    data, sites = prepared.data, prepared.sites
    covariates = covariates_at_sites(prepared) if data.covariates else []
    tolerance = data.space.as_distance(coordinate_tolerance(data)) if covariates else 0.0
    for variable in range(data.primaries if covariates else 0):
        rows, site, values = _rows(prepared, variable, covariates)
        trend = _trend_of(prepared, variable, rows, len(values) > 1)
        step, mean = Detrended.of(trend._learned, rows, site, sites.coords, len(values), tolerance)
        values[rows.slice, site] -= mean
        prepared = prepared.after(step, variable, values)
        if data.primaries > 1:
            continue
        prepared = prepared.choosing(trend=trend)
        # A sample without covariates keeps its trend, which is an error of its residual.
        if (bare := np.isnan(rows.covariates).all(axis=1)).any() and trend._learned.spread:
            noise = np.zeros(values.shape) + (0.0 if sites.noise is None else sites.noise)
            noise[rows.slice, site] += (
                bare * trend._learned.spread * step.multiples[rows.slice] ** 2
            )
            prepared = replace(prepared, sites=replace(prepared.sites, noise=noise))
    return prepared
