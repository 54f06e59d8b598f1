"""One call of the kernel: the slices of a scene that share their systems."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core import scratch
from xcokrige._core.entries import Entries, features_of, list_entries, rows_of
from xcokrige._core.job import Job
from xcokrige._core.pack_rasters import pack_rasters
from xcokrige._core.pack_targets import in_metric, pack_targets
from xcokrige._core.packing import pack_drift, pack_model
from xcokrige._core.scene import Scene
from xcokrige._core.space import EARTH_RADIUS, ROUNDING
from xcokrige._kernels import arguments as kernel
from xcokrige._kernels.lanes import LANES


@dataclass(frozen=True, eq=False)
class Problem:
    """The data of one call, in their own units, before they are packed.

    `windows` holds each raster's values (slices or 1, cells). `centres` (slices, variables) is
    subtracted from the data: the means, or else any value near them. Each target does without
    the `held_variables` at the site that `targets.held` names. The variables in `unknown` have no
    mean to be standardized by in these slices, so they are neither used nor estimated.
    """

    job: Job
    scene: Scene
    entries: Entries
    windows: list[np.ndarray]
    centres: np.ndarray
    targets: kernel.Targets
    held_variables: tuple[int, ...] = ()
    unknown: tuple[int, ...] = ()


def pose(job: Job, scene: Scene, rows: np.ndarray) -> Problem:
    """Collect the problem of some slices of a scene, which all lack the same data."""
    targets = pack_targets(job, scene, rows[0])
    unknown: tuple[int, ...] = ()
    if job.means is not None:
        unknown = tuple(np.flatnonzero(np.isnan(job.means[scene.slices[rows[0]]])).tolist())
        scene = scene.without([variable for variable in unknown if variable in job.lattices])
    entries = list_entries(job, scene, rows)
    windows = [rows_of(scene.windows[variable].values, rows) for variable in job.rasters]
    if job.means is not None:
        centres = np.nan_to_num(job.means[scene.slices[rows]])
    else:
        centres = np.zeros((len(rows), job.variables))
        for variable, values in zip(job.rasters, windows, strict=True):
            if values.size:
                centres[:, variable] = np.nan_to_num(values[:, np.argmin(np.isnan(values[0]))])
        firsts = np.searchsorted(entries.variable, np.arange(job.variables + 1))
        present = np.flatnonzero(np.diff(firsts))
        centres[:, present] = entries.values[firsts[present]].T
    return Problem(job, scene, entries, windows, centres, targets, unknown=unknown)


def _eligible(problem: Problem, carried: np.ndarray) -> np.ndarray:
    """Tell (queries, sites) which sites each query may choose, given what they carry."""
    queries = problem.job.neighborhood.queries
    return np.array([(np.all if q.every else np.any)(carried[:, q.needs], axis=1) for q in queries])


def _pack_sites(problem: Problem, keys: np.ndarray) -> kernel.Sites:
    job, entries, queries = problem.job, problem.entries, problem.job.neighborhood.queries
    positions, entry = job.space.embed(problem.scene.sites.coords), entries.at_site
    eligible = _eligible(problem, entry >= 0)
    held = np.isin(np.arange(job.variables), problem.held_variables)
    vanishes = ~_eligible(problem, (entry >= 0) & ~held) if held.any() else eligible[:, :0]
    if job.neighborhood.all_nodes:
        # Each node is offered to the search as a site of its own.
        nodes = np.flatnonzero(np.isin(entries.variable, job.rasters))
        own = np.full((len(nodes), job.variables), kernel.NO_ENTRY, dtype=np.int32)
        own[np.arange(len(nodes)), entries.variable[nodes]] = nodes
        positions, entry = np.vstack([positions, entries.place[nodes, :3]]), np.vstack([entry, own])
        keys = np.pad(keys, (0, len(nodes)))
        eligible = np.pad(eligible, [(0, 0), (0, len(nodes))], constant_values=True)
        vanishes = np.pad(vanishes, [(0, 0), (0, len(nodes))])
    candidates = np.empty(eligible.shape, dtype=np.int32)
    for row, chosen in zip(candidates, eligible, strict=True):
        row[: chosen.sum()] = np.flatnonzero(chosen)
    return kernel.Sites(
        position=positions,
        searched=in_metric(positions, job.neighborhood.metric),
        key=np.require(keys, np.int64, ["C", "W"]),
        entry=entry,
        candidates=candidates,
        eligible=eligible.sum(axis=1, dtype=np.int32),
        k=np.array([query.k for query in queries], dtype=np.int32),
        at_target=np.array([query.at_target for query in queries]),
        takes=np.array([np.isin(np.arange(job.variables), query.takes) for query in queries]),
        vanishes=np.ascontiguousarray(vanishes),
        held_variables=held,
    )


def _pack_rules(job: Job) -> kernel.Rules:
    search = job.neighborhood
    return kernel.Rules(
        metric=np.require(search.metric, float, ["C", "W"]),
        shrink=1 / np.linalg.norm(np.linalg.inv(search.metric), axis=1),
        radius=search.radius,
        tolerance=float(job.distance_tolerance * search.stretch),
        rounding=ROUNDING * search.stretch,
        sectors=search.sectors,
        merged=search.merged,
        by_cell=bool(search.nearest_nodes) or search.sectors > 1,
        min_neighbors=search.min_neighbors,
        primary=np.isin(np.arange(job.variables), job.primaries),
        ndim=job.space.ndim,
        sphere=EARTH_RADIUS if job.space.spherical else 0.0,
    )


def _can_share_nodes(problem: Problem) -> bool:
    """Whether the nugget rule leaves a unique system the same for all of the tile's targets.

    A node that moves onto its target changes only the right-hand side if it can't part from,
    or meet, another secondary. The target may then as well move onto the node.
    """
    job, targets, entries = problem.job, problem.targets, problem.entries
    coords = problem.scene.target.coords()[targets.wanted]
    positions, moving = targets.position[targets.wanted], []
    for variable in job.rasters:
        cells = job.lattices[variable].locate(coords)
        nodes = job.space.embed(job.lattices[variable].nodes(cells[cells >= 0]))
        off = np.abs(nodes - positions[cells >= 0]).sum(axis=1) > job.distance_tolerance
        moving += [nodes[off], positions[cells >= 0][off]]
    if not sum(map(len, moving)):
        return True
    grids = {b"|".join(a.tobytes() for a in job.lattices[v].axes) for v in job.rasters}
    others = ~np.isin(entries.variable, [*job.primaries, *job.rasters])
    nearest = KDTree(entries.place[others, :3]).query(np.concatenate(moving))[0].min()
    return len(grids) == 1 and nearest > job.distance_tolerance and not len(targets.shift)


def _common_first(problem: Problem, has_nugget: bool) -> tuple[Problem, int]:
    """Move the entries that every target uses to the front, and count them."""
    job, entries, search = problem.job, problem.entries, problem.job.neighborhood
    own_rows = sum(search.nearest_nodes.values()) + job.variables
    if not search.common or problem.held_variables or own_rows > scratch.OWN_ROWS:
        return problem, 0
    if search.all_nodes:
        shared = not (has_nugget and job.rasters) or _can_share_nodes(problem)
        return problem, len(entries.variable) * shared
    used = np.zeros(len(entries.variable) + 1, dtype=bool)
    for query, chosen in zip(search.queries, _eligible(problem, entries.at_site >= 0), strict=True):
        used[entries.at_site[chosen & (not query.at_target)][:, query.takes]] = True
    order = np.argsort(~used[:-1], kind="stable")
    moved = np.append(np.argsort(order), kernel.NO_ENTRY).astype(np.int32)
    columns = ("coords", "place", "variable", "noise", "site", "next_site", "drift", "values")
    entries = replace(
        entries,
        **{name: getattr(entries, name)[order] for name in columns},
        at_site=moved[entries.at_site],
        at_node={variable: moved[rows] for variable, rows in entries.at_node.items()},
    )
    return replace(problem, entries=entries), int(used[:-1].sum())


def _pack_data(problem: Problem, common: int) -> kernel.Data:
    job, entries, search = problem.job, problem.entries, problem.job.neighborhood
    per_lane = min(sum(search.nearest_nodes.values()), search.most)
    room = LANES * (per_lane + 2 * len(job.rasters))

    def padded(array: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        whole: np.ndarray = np.zeros((len(array) + room, *array.shape[1:]), dtype=dtype)
        whole[: len(array)] = array
        return whole

    features = entries.drift
    if job.trend or job.drifts:
        features = features_of(job, entries.coords, entries.drift)
    centred = entries.values - problem.centres.T[entries.variable]
    return kernel.Data(
        place=padded(entries.place),
        variable=padded(entries.variable, np.int32),
        noise=padded(entries.noise),
        site=padded(entries.site, np.int32),
        next_site=padded(entries.next_site, np.int32),
        features=padded(features),
        values=padded(centred / job.deviations[entries.variable, None]),
        stored=len(entries.variable),
        common=common,
    )


def _allocate_results(job: Job, slices: int, targets: int) -> kernel.Results:
    quantities, detailed = len(job.quantities), job.outputs.diagnostics
    sums = (quantities * detailed, job.variables, targets)
    return kernel.Results(
        estimate=np.full((quantities, slices, targets), np.nan),
        variance=np.full((quantities, targets), np.nan),
        status=np.full((quantities, targets), kernel.MASKED, dtype=np.uint8),
        explained=np.full((quantities * any(job.outputs.transforms), targets), np.nan),
        weight_sum=np.full(sums, np.nan),
        negative_weight=np.full(sums, np.nan),
        neighbors=np.zeros((job.variables * detailed, targets), dtype=np.int32),
    )


def pack(problem: Problem, factor: np.ndarray | None = None) -> kernel.Tile:
    """Build the kernel's arguments. `factor` is that of the common entries, if it is known."""
    job, targets, search = problem.job, problem.targets, problem.job.neighborhood
    model, drift = pack_model(job), pack_drift(job)
    problem, common = _common_first(problem, model.has_nugget)
    rasters, keys = pack_rasters(
        job, problem.scene, problem.entries, problem.windows, problem.centres
    )
    sites, data = _pack_sites(problem, keys), _pack_data(problem, common)
    slices, most = len(problem.centres), search.most + job.variables
    if factor is not None:
        factor = np.require(factor, requirements=["C", "W"]) if common else None
    return kernel.Tile(
        model=model,
        data=data,
        sites=sites,
        rasters=rasters._replace(lend_place=search.all_nodes and common > 0),
        rules=_pack_rules(job),
        drift=drift,
        targets=targets,
        results=_allocate_results(job, slices, len(targets.wanted)),
        tree=scratch.tree(len(targets.groups), len(sites.k), len(sites.key)),
        choice=scratch.choice(most, len(data.variable), job.variables, len(sites.key)),
        system=scratch.system(
            most,
            common,
            model,
            job.variables,
            len(drift.variable),
            slices,
            len(targets.points),
            factor,
        ),
    )
