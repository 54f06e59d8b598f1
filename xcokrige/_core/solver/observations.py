"""The kernel's table of data, for slices of a tile that lack the same data."""

from dataclasses import dataclass

import numpy as np

from xcokrige._core.data.space import wrap_longitude
from xcokrige._core.job.job import Job
from xcokrige._core.solver.tile import Nodes, Tile
from xcokrige._errors import CokrigeError
from xcokrige._kernels.arguments import NO_ENTRY
from xcokrige._models import REGULARIZATION


@dataclass(frozen=True, eq=False)
class Observations:
    """One row per datum: every sample, and every node that a site selects.

    `place` (n, 6) is a datum's position, then where it stands for the nugget. `values` is
    (n, slices), in the data's units. `at_site` (sites, variables) and `at_node` (by variable)
    give rows, or `NO_ENTRY`. `site` and `next_site` are as in the kernel's `Data`.
    """

    coords: np.ndarray
    place: np.ndarray
    variable: np.ndarray
    noise: np.ndarray
    site: np.ndarray
    next_site: np.ndarray
    drift: np.ndarray
    values: np.ndarray
    at_site: np.ndarray
    at_node: dict[int, np.ndarray]


def rows_of(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Pick slices of an array that may have one row for all of them."""
    return array if len(array) in (1, len(rows)) else array[rows]


def features_of(job: Job, coords: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """Stack what drift terms are made of: three coordinates, then the external drifts."""
    features = np.zeros((len(coords), 3 + drift.shape[1]))
    features[:, : coords.shape[1]], features[:, 3:] = coords, drift
    if job.space.spherical:
        features[:, 0] = wrap_longitude(coords[:, 0], job.west)
    return features


def _nearest_sites(
    job: Job, tile: Tile, nodes: Nodes, offsets: np.ndarray, among: np.ndarray
) -> np.ndarray:
    """For each node, the site `among` those in its cell that is nearest; -1 if there is none."""
    least = np.full(len(nodes.cells), np.inf)
    np.minimum.at(least, nodes.of_site[among], offsets[among])
    tied = among[offsets[among] <= least[nodes.of_site[among]] + job.distance_tolerance]
    tied = tied[np.argsort(tile.sites.rank[tied])]
    node, first = np.unique(nodes.of_site[tied], return_index=True)
    nearest = np.full(len(nodes.cells), -1)
    nearest[node] = tied[first]
    return nearest


def _drift_at_sites(job: Job, tile: Tile, row: int, primary: np.ndarray) -> np.ndarray:
    drift = np.zeros((len(tile.sites), len(job.drifts)))
    for column, source in enumerate(job.drifts):
        nodes = tile.nodes[source]
        values = np.append(nodes.values[min(row, len(nodes.values) - 1)], np.nan)[nodes.of_site]
        lacking = primary & np.isnan(values) & np.append(nodes.read, True)[nodes.of_site]
        if lacking.any():
            raise missing_drift(job.names[source], tile.sites.coords[lacking])
        drift[:, column] = np.nan_to_num(values)
    return drift


def missing_drift(name: str, coords: np.ndarray) -> CokrigeError:
    """The refusal of samples at which an external drift is unknown."""
    return CokrigeError(
        f"The drift {name!r} has no value at {len(coords)} primary sample(s), such as "
        f"{tuple(coords[0].tolist())}; fill the raster there, or drop those samples."
    )


def list_observations(job: Job, tile: Tile, rows: np.ndarray) -> Observations:
    """List the data of some slices of a tile, which all lack the same ones."""
    sites = tile.sites.in_slices(rows)
    positions = job.space.embed(sites.coords)
    primary = sites.measured(job.primaries)[0]
    anything = sites.measured(range(job.variables))[0]
    site_drift = _drift_at_sites(job, tile, rows[0], primary)
    at_site = np.full((len(sites), job.variables), NO_ENTRY, dtype=np.int32)
    at_node, columns, start = {}, [], 0
    for variable, values in enumerate(sites.values):
        if values is not None:
            kept = site = np.flatnonzero(~np.isnan(values[0]))
            at_site[kept, variable] = np.arange(start, start + len(kept))
            coords, next_site, drift = sites.coords[kept], np.full(len(kept), -1), site_drift[kept]
            position = anchor = positions[kept]
        else:
            nodes = tile.nodes[variable]
            values, inside = rows_of(nodes.values, rows), nodes.of_site >= 0
            selected = np.full(len(nodes.cells), job.neighborhood.all_nodes)
            selected[nodes.of_site[inside & anything]] = True
            kept = np.flatnonzero(selected & ~np.isnan(values[0]))
            at_node[variable] = np.full(len(nodes.cells), NO_ENTRY, dtype=np.int32)
            at_node[variable][kept] = np.arange(start, start + len(kept))
            at_site[inside, variable] = at_node[variable][nodes.of_site[inside]]

            coords = job.lattices[variable].nodes(nodes.cells)
            centres, offsets = job.space.embed(coords), np.zeros(len(sites))
            among = np.flatnonzero(inside & primary)
            offsets[among] = np.linalg.norm(
                positions[among] - centres[nodes.of_site[among]], axis=1
            )
            site = _nearest_sites(job, tile, nodes, offsets, among)
            others = among[site[nodes.of_site[among]] != among]
            site, next_site = site[kept], _nearest_sites(job, tile, nodes, offsets, others)[kept]
            coords, position, anchor = coords[kept], centres[kept], centres[kept]
            anchor[site >= 0] = positions[site[site >= 0]]
            drift = np.zeros((len(kept), len(job.drifts)))
        noise = np.full(len(kept), REGULARIZATION * job.regularized)
        if variable == 0 and sites.noise is not None:
            noise += sites.noise[0, kept] / job.model.sill[0, 0]
        values = np.broadcast_to(values[:, kept].T, (len(kept), len(rows)))
        place, kind = np.hstack([position, anchor]), np.full(len(kept), variable)
        columns.append((coords, place, kind, noise, site, next_site, drift, values))
        start += len(kept)
    joined = [np.concatenate(column) for column in zip(*columns, strict=True)]
    return Observations(*joined, at_site, at_node)  # type: ignore[call-arg, arg-type]
