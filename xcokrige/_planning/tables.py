"""What `variogram` and `fit` look at: the samples, and the rasters' values at them."""

from dataclasses import replace

import numpy as np

from xcokrige._core.data.extent import bulk
from xcokrige._core.data.groups import GROUPS, number_groups
from xcokrige._core.data.sites import Sites
from xcokrige._core.data.variables import Data, Raster
from xcokrige._core.fitting import selection
from xcokrige._core.fitting.table import SiteTable
from xcokrige._core.slices.factors import unusable_drift
from xcokrige._core.solver.observations import missing_drift
from xcokrige._graph.reading import read_cells
from xcokrige._planning.stages import Prepared


def tabulate(prepared: Prepared, *, for_fit: bool) -> tuple[SiteTable, bool]:
    """Tabulate all variables by site, and tell whether sites or slices were left out.

    A fit takes a bounded part of everything, and each raster node once. A variogram takes all,
    unless that would mean reading a huge raster all over. Neither takes a site that lies
    absurdly far from the rest, of which the user was warned.
    """
    data, sites = prepared.data, prepared.sites
    if not (inside := bulk(sites.coords)).all():
        sites = sites.take(np.flatnonzero(inside))
    rasters = [v for v in (*data.variables, *data.drift) if isinstance(v, Raster)]
    small = all(raster.values.size <= selection.SMALL_RASTER for raster in rasters)
    slices, whole = np.arange(data.slices), len(sites) * data.slices
    if for_fit or not small:
        slices = _choose_slices(data, sites, rasters)
        sites = _choose_sites(data, sites.in_slices(slices), rasters, len(slices), small)
    sampled = sites.measured(range(data.primaries))

    def read(raster: Raster) -> tuple[np.ndarray, np.ndarray]:
        cells = np.where(sampled.any(axis=0), raster.lattice.locate(sites.coords), -1)
        if len(raster.values) > 1:
            ascending = np.sort(slices)
            part = read_cells(replace(raster, values=raster.values[ascending]), cells)
            return cells, part[np.searchsorted(ascending, slices)]
        return cells, read_cells(raster, cells)

    coords, columns, external = [], [], []
    for variable, values in zip(data.variables, sites.values, strict=True):
        places = sites.coords
        if isinstance(variable, Raster):
            cells, values = read(variable)
            places = np.where(cells[:, None] < 0, places, variable.lattice.nodes(cells.clip(0)))
            if for_fit:
                offsets = data.space.embed(places) - data.space.embed(sites.coords)
                values = np.where(_anchors(cells, offsets, sampled), values, np.nan)
        assert values is not None
        coords.append(places)
        columns.append(values)
    for raster in data.drift:
        values = read(raster)[1]
        if len(raster.values) > 1 and not (np.isnan(values) & sampled).any(axis=1).all():
            values = np.where(unusable_drift(values, sampled)[:, None], 0.0, values)
        if (lacking := (np.isnan(values) & sampled).any(axis=0)).any():
            raise missing_drift(raster.name, sites.coords[lacking])
        external.append(values)
    table = SiteTable(
        data.space,
        data.names,
        tuple(coords),
        tuple(columns),
        data.primaries,
        prepared.options.degree,
        tuple(external),
        sites.noise,
    )
    return table, len(sites) * len(slices) < whole


def _choose_slices(data: Data, sites: Sites, rasters: list[Raster]) -> np.ndarray:
    most = selection.MOST_SLICES
    for raster in rasters:
        if len(raster.values) > 1:
            most = min(most, max(4, selection.SMALL_RASTER // raster.values[0].size))
    primaries = [values for values in sites.values[: data.primaries] if values is not None]
    chosen = selection.choose_slices(primaries, most)
    return chosen if len(chosen) else selection.evenly(data.slices, most)


def _choose_sites(
    data: Data, sites: Sites, rasters: list[Raster], slices: int, scatter: bool
) -> Sites:
    points = [i for i, values in enumerate(sites.values) if values is not None]
    measured = [sites.used([i]) for i in points]
    limit = selection.site_limit(len(data.variables), slices)
    # A raster may cover only a corner of the survey, which must then be well represented.
    covered = [measured[0] & (raster.lattice.locate(sites.coords) >= 0) for raster in rasters]
    leading = measured[: data.primaries] + covered
    groups = number_groups(sites) if GROUPS in sites.labels else None
    chosen = selection.choose_sites(
        data.space.embed(sites.coords), leading, measured[data.primaries :], limit, scatter, groups
    )
    return sites.take(chosen)


def _anchors(cells: np.ndarray, offsets: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """Tell (slices or 1, sites) the sample that each node stands on: the nearest in its cell."""
    distance = np.linalg.norm(offsets, axis=1)
    order = np.argsort(np.round(distance / (distance.max() or 1.0), 6), kind="stable")
    anchors = np.zeros(sampled.shape, dtype=bool)
    for row, present in zip(anchors, sampled, strict=True):
        candidates = order[present[order]]
        row[candidates[np.unique(cells[candidates], return_index=True)[1]]] = True
    return anchors[:1] if (anchors == anchors[0]).all() else anchors
