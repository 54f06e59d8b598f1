"""The data that are in the system of every target of a tile, and so are factorised once."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.solver.packing import scratch
from xcokrige._core.solver.system import System, eligible_sites
from xcokrige._kernels import arguments as kernel


def _can_share_nodes(system: System) -> bool:
    """Whether the nugget rule leaves a unique system the same for all of the tile's targets.

    A node that moves onto its target changes only the right-hand side if it can't part from,
    or meet, another secondary. The target may then as well move onto the node.
    """
    job, targets, observations = system.job, system.targets, system.observations
    coords = system.tile.target.coords()[targets.wanted]
    positions, moving = targets.position[targets.wanted], []
    for variable in job.rasters:
        cells = job.lattices[variable].locate(coords)
        nodes = job.space.embed(job.lattices[variable].nodes(cells[cells >= 0]))
        off = np.abs(nodes - positions[cells >= 0]).sum(axis=1) > job.distance_tolerance
        moving += [nodes[off], positions[cells >= 0][off]]
    if not sum(map(len, moving)):
        return True
    grids = {b"|".join(a.tobytes() for a in job.lattices[v].axes) for v in job.rasters}
    others = ~np.isin(observations.variable, [*job.primaries, *job.rasters])
    nearest = KDTree(observations.place[others, :3]).query(np.concatenate(moving))[0].min()
    return len(grids) == 1 and nearest > job.distance_tolerance and not len(targets.shift)


def common_first(system: System, has_nugget: bool) -> tuple[System, int]:
    """Move the entries that every target uses to the front, and count them."""
    job, observations, search = system.job, system.observations, system.job.neighborhood
    own_rows = sum(search.nearest_nodes.values()) + job.variables
    if not search.common or system.held_variables or own_rows > scratch.OWN_ROWS:
        return system, 0
    if search.all_nodes:
        shared = not (has_nugget and job.rasters) or _can_share_nodes(system)
        return system, len(observations.variable) * shared
    used = np.zeros(len(observations.variable) + 1, dtype=bool)
    for query, chosen in zip(
        search.queries, eligible_sites(system, observations.at_site >= 0), strict=True
    ):
        used[observations.at_site[chosen & (not query.at_target)][:, query.takes]] = True
    order = np.argsort(~used[:-1], kind="stable")
    moved = np.append(np.argsort(order), kernel.NO_ENTRY).astype(np.int32)
    columns = ("coords", "place", "variable", "noise", "site", "next_site", "drift", "values")
    observations = replace(
        observations,
        **{name: getattr(observations, name)[order] for name in columns},
        at_site=moved[observations.at_site],
        at_node={variable: moved[rows] for variable, rows in observations.at_node.items()},
    )
    return replace(system, observations=observations), int(used[:-1].sum())
