"""Validation under a model that follows each slice, whose factors must not see a held-out sample.

Each slice is planned once for each group of sites, without that group. The copies lack the same
data when they are solved, so they share their systems.
"""

from dataclasses import replace

import numpy as np

from xcokrige._core.data.variables import Points, Raster
from xcokrige._core.job.transforms import Transform
from xcokrige._graph.reading import as_lazy
from xcokrige._planning.following import with_guests
from xcokrige._planning.plan import Plan, make_plan
from xcokrige._planning.stages import Prepared


def _repeated(values: np.ndarray, copies: int) -> np.ndarray:
    return values[np.arange(len(values)).repeat(copies)] if len(values) > 1 else values


def _raster(raster: Raster, copies: int) -> Raster:
    if len(raster.values) == 1:
        return raster
    return replace(raster, values=_repeated(as_lazy(raster).values, copies))


def plan_copies(merged: Prepared, group: np.ndarray, leaving: tuple[int, ...]) -> Plan:
    """Plan copy k of each slice without the sites of group k, and then give all sites back."""
    data, sites, copies = merged.data, merged.sites, int(group.max()) + 1
    total = data.slices * copies
    out = np.tile(group == np.arange(copies)[:, None], (data.slices, 1))
    whole = [v if v is None else _repeated(v, copies) for v in sites.values]
    values = [
        v if v is None or n not in leaving else np.where(out, np.nan, v)
        for n, v in enumerate(whole)
    ]
    data = replace(
        data,
        slices=total,
        variables=tuple(v if isinstance(v, Points) else _raster(v, copies) for v in data.variables),
        drift=tuple(_raster(drift, copies) for drift in data.drift),
    )
    noise = sites.noise if sites.noise is None else _repeated(sites.noise, copies)
    if isinstance(weights := merged.options.decluster, np.ndarray):
        merged = merged.choosing(decluster=_repeated(weights, copies))
    plan = make_plan(merged.on(replace(sites, values=tuple(values), noise=noise), data))
    given = list(plan.sites.values)
    for variable in leaving:
        rows = raw = np.broadcast_to(np.asarray(whole[variable]), out.shape)
        for step in (step for step in plan.steps[variable] if isinstance(step, Transform)):
            rows = np.array([step.forward(row, index) for index, row in enumerate(rows)])
        given[variable] = with_guests(plan, plan.job.model, variable, raw, rows)
    return replace(plan, sites=replace(plan.sites, values=tuple(given)))
