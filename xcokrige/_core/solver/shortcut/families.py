"""Find the patterns of a tile that are one system less a few data, as gauges with gaps are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xcokrige._core.job.job import Job
from xcokrige._core.job.limits import MAX_COMMON
from xcokrige._core.solver.observations import rows_of
from xcokrige._core.solver.system import System, eligible_sites
from xcokrige._core.solver.tile import Tile
from xcokrige._kernels.arguments import PackedTile

_MOST_GAPS = 160  # Each cell pays their square; with more, a system of its own is cheaper.


def _kind(job: Job, tile: Tile, row: int, crowded: np.ndarray) -> bytes:
    """What the patterns of a family must agree in: the drifts, and where the nodes stand."""
    drifts = (part[source].values for source in job.drifts for part in (tile.windows, tile.nodes))
    own = [values[row].tobytes() for values in drifts if len(values) > 1]
    primary = tile.sites.in_slices(np.array([row])).measured(job.primaries)[0]
    return b"".join([*own, primary[crowded].tobytes()])


def find_families(job: Job, tile: Tile, patterns: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
    """Group the patterns that differ only in a few samples or nodes. Some belong to no group."""
    crowded = np.zeros(len(tile.sites), dtype=bool)
    for variable in job.rasters:
        node = tile.nodes[variable].of_site
        crowded |= (node >= 0) & (np.bincount(node + 1)[node + 1] > 1)
    kinds: dict[bytes, list[np.ndarray]] = {}
    for rows in patterns:
        if tile.means is None or not np.isnan(tile.means[rows[0]]).any():
            kinds.setdefault(_kind(job, tile, rows[0], crowded), []).append(rows)

    families = []
    for kind in kinds.values():
        sites = tile.sites.in_slices(np.array([rows[0] for rows in kind]))
        each = [sites.measured((v,)) for v in range(job.variables) if v not in job.rasters]
        each += [sites.measured(job.primaries)] * len(job.rasters)
        has = np.hstack([np.broadcast_to(own, (len(kind), len(sites))) for own in each])
        fits = has.any(axis=0).sum() - has.sum(axis=1) <= _MOST_GAPS
        if sites.noise is not None:
            same = (sites.noise == sites.noise.max(axis=0)) | ~sites.measured((0,))
            fits &= same.all(axis=1)
        if fits.sum() > 1 and has.any(axis=0).sum() <= MAX_COMMON:
            families.append([rows for rows, fit in zip(kind, fits, strict=True) if fit])
    return families


def _filled(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Give the slice's mean to each datum that some other of these rows has."""
    own = rows_of(values, rows)
    known = ~np.isnan(own)
    means = own.sum(axis=1, where=known) / np.maximum(known.sum(axis=1), 1)
    whole = values.copy()
    whole[rows if len(values) > 1 else 0] = np.where(
        ~known & known.any(axis=0), means[:, None], own
    )
    return whole


def without_gaps(job: Job, tile: Tile, rows: np.ndarray) -> Tile:
    """The same tile, in which each of some ascending rows has all the data that any of them has."""
    sites, noise = tile.sites, tile.sites.noise
    values = tuple(own if own is None else _filled(own, rows) for own in sites.values)
    noise = noise if noise is None else rows_of(noise, rows).max(axis=0, keepdims=True)
    nodes = {
        v: replace(tile.nodes[v], values=_filled(tile.nodes[v].values, rows)) for v in job.rasters
    }
    return replace(
        tile, sites=replace(sites, values=values, noise=noise), nodes={**tile.nodes, **nodes}
    )


def entries_of(whole: System, packed: PackedTile, tile: Tile, row: int) -> np.ndarray:
    """Tell which common entries of the system without gaps one row of the real tile uses."""
    entry = packed.sites.entry
    carried = entry >= 0
    for variable, values in enumerate(tile.sites.values):
        nodes = tile.nodes[variable] if values is None else None
        values = tile.nodes[variable].values if values is None else values
        known = ~np.isnan(values[min(row, len(values) - 1)])
        carried[:, variable] &= known if nodes is None else np.append(known, False)[nodes.of_site]
    used = np.zeros(packed.data.stored + 1, dtype=bool)
    queries = whole.job.neighborhood.queries
    for query, chosen in zip(queries, eligible_sites(whole, carried), strict=True):
        used[np.where(carried, entry, -1)[chosen][:, query.takes]] = True
    return used[: packed.data.common]
