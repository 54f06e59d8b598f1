"""What a job does in each slice: its factors under a model that follows, and what it leaves out."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from xcokrige._core.data.variables import Raster
from xcokrige._core.fitting.table import SiteTable
from xcokrige._core.job.neighborhood import Neighborhood
from xcokrige._core.job.piles import Piled
from xcokrige._core.slices.censoring import Censored
from xcokrige._core.slices.contrasts import Contrasts
from xcokrige._core.slices.factors import SliceFactors, Stack, unusable_drift
from xcokrige._core.slices.slicing import Scaled, Slicing
from xcokrige._core.solver.observations import missing_drift
from xcokrige._errors import warn
from xcokrige._graph.reading import read_cells
from xcokrige._models import Model
from xcokrige._models.following import Following
from xcokrige._models.model import following_of
from xcokrige._planning.stages import Prepared


def spare_drifts(prepared: Prepared) -> list[bool]:
    """Tell which external drifts change by slice, so that a slice may do without them."""
    model, data = prepared.options.model, prepared.data
    following = following_of(model) if isinstance(model, Model) else None
    noted = following.changing if following else ()
    return [len(drift.values) > 1 or drift.name in noted for drift in data.drift]


def _table(prepared: Prepared, wanted: list[bool]) -> SiteTable:
    """Tabulate all sites and slices, with those rasters that are `wanted`."""
    data, sites = prepared.data, prepared.sites
    sampled = sites.measured(range(data.primaries))
    coords, columns = [], []
    for source, read in zip((*data.variables, *data.drift), wanted, strict=True):
        places, values = sites.coords, source.values if read else np.zeros((1, len(sites)))
        if isinstance(source, Raster) and read:
            cells = np.where(sampled.any(axis=0), source.lattice.locate(sites.coords), -1)
            places = np.where(cells[:, None] < 0, places, source.lattice.nodes(cells.clip(0)))
            values = np.where(sampled, read_cells(source, cells), np.nan)
        coords.append(places)
        columns.append(values)
    count, degree = len(data.variables), prepared.options.degree
    variables = tuple(coords[:count]), tuple(columns[:count])
    external = tuple(columns[count:])
    return SiteTable(
        data.space, data.names, *variables, data.primaries, degree, external, sites.noise
    )


def _unusable(prepared: Prepared, table: SiteTable, spare: list[bool], strict: bool) -> np.ndarray:
    """Tell (slices, drifts) where a drift can't be used, and object where it lacks samples."""
    data, sampled = prepared.data, prepared.sites.measured(range(prepared.data.primaries))
    found = np.zeros((data.slices, len(spare)), dtype=bool)
    for column, (drift, values) in enumerate(zip(data.drift, table.external, strict=True)):
        lacking = np.isnan(values) & sampled
        short, some = lacking.any(axis=1), (sampled & ~lacking).any(axis=1)
        never = not strict and len(short) > 1 and (short == sampled.any(axis=1)).all()
        if short.any() and (never or not spare[column]):
            raise missing_drift(drift.name, prepared.sites.coords[lacking.any(axis=0)])
        if partly := int((short & some).sum()):
            warn(
                f"The drift {drift.name!r} has no value at some samples in {partly} slice(s), "
                "which do without it, with status 3; fill the raster there to use it."
            )
        found[:, column] = spare[column] and unusable_drift(values, sampled, strict)
    return found


def _piled(prepared: Prepared) -> dict[int, Piled]:
    """Find the primaries that have values on a pile."""
    steps = enumerate(prepared.steps[: prepared.data.primaries])
    return {v: step for v, own in steps for step in own if isinstance(step, Piled)}


def _factors(
    merged: Prepared,
    prepared: Prepared,
    table: SiteTable,
    model: Model,
    following: Following | None,
    levelled: bool,
) -> SliceFactors:
    spare, shape = spare_drifts(prepared), (prepared.data.slices, len(table.names))
    unusable = _unusable(prepared, table, spare, strict=following is not None)
    if following is None:
        idle = np.hstack([np.zeros(shape, dtype=bool), unusable])
        return SliceFactors(np.ones(shape), idle, np.zeros(shape), {})
    tied = [np.flatnonzero(own) for own in (prepared.options.combinations or {}).values()]
    censored = {
        v: Censored.of(step, merged.data.variables[v].values, table.values[v])
        for v, step in _piled(prepared).items()
        if len(table.values[v]) == prepared.data.slices
    }
    rest = np.array(spare, dtype=bool), [members for members in tied if len(members)], levelled
    found = Stack(table, model, following, censored, unusable, *rest).factors()
    return found._replace(values={v: found.values[v] for v in censored})


def _imputed(prepared: Prepared, scores: Mapping[int, np.ndarray]) -> Prepared:
    """Give piled samples scores of their own."""
    steps, values = list(prepared.steps), list(prepared.sites.values)
    for variable, own in scores.items():
        steps[variable] = tuple(s.imputed() if isinstance(s, Piled) else s for s in steps[variable])
        values[variable] = own
    return replace(prepared, steps=tuple(steps)).on(replace(prepared.sites, values=tuple(values)))


def with_guests(
    prepared: Prepared, model: Model, variable: int, values: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """Add to a variable's scores those of `values` that the slices were followed without."""
    own = prepared.data.variables[variable].values
    scores = np.where(np.isnan(own), scores, own)
    if (piled := _piled(prepared).get(variable)) is None:
        return scores
    guests = Censored.of(piled, np.where(np.isnan(own), values, np.nan), scores)
    table = _table(
        prepared, [n == variable for n in range(len(prepared.steps) + len(prepared.data.drift))]
    )
    step = next(step for step in prepared.steps[variable] if isinstance(step, Scaled))
    found = Contrasts(table, model, [variable]).beside(guests, step.deviations)
    return np.where(np.isnan(found), scores, found)


def follow(
    merged: Prepared,
    prepared: Prepared,
    usable: Model,
    search: Neighborhood,
    masking: tuple[int, ...],
) -> tuple[Prepared, Slicing | None]:
    """Settle each slice under the options' model, which is `usable` in the data's order.

    `prepared` is `merged` after the stages. The rasters in `masking` are the target. Each variable
    gets the step that scales it back.
    """
    assert prepared.options.model is not None
    data, following = prepared.data, following_of(prepared.options.model)
    spare, count = spare_drifts(prepared), len(data.variables)
    if following is None and not any(spare):
        return prepared, None
    table = _table(
        prepared, [following is not None] * count + [bool(following) or s for s in spare]
    )
    secondaries = set(range(data.primaries, count))
    levelled = any(len(own.needs) > 1 and secondaries & set(own.needs) for own in search.queries)
    gains, idle, doubts, scores = _factors(merged, prepared, table, usable, following, levelled)

    absent, unseen = np.zeros_like(idle), {}
    sources = zip((*data.variables, *data.drift), (*table.values, *table.external), strict=True)
    for number, (source, values) in enumerate(sources):
        if not isinstance(source, Raster):
            continue
        absent[:, number] = idle[:, number] & np.isnan(values).all(axis=1)
        if number < count and doubts[:, number].any():
            ends = (f.reduce(values, axis=1) for f in (np.fmin, np.fmax))
            doubt = doubts[:, number] * ~absent[:, number]
            unseen[number] = np.column_stack(np.broadcast_arrays(*ends, doubt))
    # A slice without samples has no estimate, and keeps the statuses that say why.
    absent &= np.any(prepared.sites.measured(range(data.primaries)), axis=1, keepdims=True)
    drifts = tuple(count + number for number in np.flatnonzero(spare).tolist())
    masking = masking if following else (*masking, *drifts)
    slicing = Slicing(gains, idle, absent, drifts, masking, levelled)
    if following is None and not idle.any():
        return prepared, slicing
    with np.errstate(divide="ignore"):
        deviations = 1 / gains
    steps = tuple(
        (*own, Scaled(deviations[:, v], np.asarray(idle.any(axis=1)), {} if v else unseen))
        for v, own in enumerate(prepared.steps)
    )
    return _imputed(replace(prepared, steps=steps), scores), slicing
