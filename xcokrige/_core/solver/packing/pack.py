"""A system, as the arguments of one call of the kernel."""

import numpy as np

from xcokrige._core.data.groups import number_groups
from xcokrige._core.data.space import EARTH_RADIUS, ROUNDING
from xcokrige._core.job.job import Job
from xcokrige._core.solver import buffers
from xcokrige._core.solver.observations import features_of
from xcokrige._core.solver.packing import scratch
from xcokrige._core.solver.packing.common import common_first
from xcokrige._core.solver.packing.model import pack_drift, pack_model
from xcokrige._core.solver.packing.rasters import pack_rasters
from xcokrige._core.solver.packing.targets import in_metric
from xcokrige._core.solver.system import System, eligible_sites
from xcokrige._kernels import arguments as kernel
from xcokrige._kernels.simd.lanes import LANES


def _counts_groups(job: Job) -> bool:
    search = job.neighborhood
    return bool(
        search.per_group or search.min_groups or (search.grouped and job.outputs.diagnostics)
    )


def _pack_sites(system: System, keys: np.ndarray) -> kernel.PackedSites:
    job, observations, queries = system.job, system.observations, system.job.neighborhood.queries
    positions, entry = job.space.embed(system.tile.sites.coords), observations.at_site
    eligible = eligible_sites(system, entry >= 0)
    held = np.isin(np.arange(job.variables), system.held_variables)
    vanishes = ~eligible_sites(system, (entry >= 0) & ~held) if held.any() else eligible[:, :0]
    if job.neighborhood.all_nodes:
        # Each node is offered to the search as a site of its own.
        nodes = np.flatnonzero(np.isin(observations.variable, job.rasters))
        own = np.full((len(nodes), job.variables), kernel.NO_ENTRY, dtype=np.int32)
        own[np.arange(len(nodes)), observations.variable[nodes]] = nodes
        positions, entry = (
            np.vstack([positions, observations.place[nodes, :3]]),
            np.vstack([entry, own]),
        )
        keys = np.pad(keys, (0, len(nodes)))
        eligible = np.pad(eligible, [(0, 0), (0, len(nodes))], constant_values=True)
        vanishes = np.pad(vanishes, [(0, 0), (0, len(nodes))])
    candidates = np.empty(eligible.shape, dtype=np.int32)
    for row, chosen in zip(candidates, eligible, strict=True):
        row[: chosen.sum()] = np.flatnonzero(chosen)
    return kernel.PackedSites(
        position=positions,
        searched=in_metric(positions, job.neighborhood.metric),
        key=np.require(keys, np.int64, ["C", "W"]),
        group=number_groups(system.tile.sites, _counts_groups(job)),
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
        per_group=search.per_group,
        separation=search.separation,
        merged=search.merged,
        by_cell=bool(search.nearest_nodes) or search.sectors > 1,
        min_neighbors=search.min_neighbors,
        min_each=np.array(search.min_each, dtype=float),
        min_groups=search.min_groups,
        primary=np.isin(np.arange(job.variables), job.primaries),
        ndim=job.space.ndim,
        sphere=EARTH_RADIUS if job.space.spherical else 0.0,
    )


def _pack_data(system: System, common: int) -> kernel.PackedData:
    job, observations, search = system.job, system.observations, system.job.neighborhood
    per_lane = min(sum(search.nearest_nodes.values()), search.most)
    room = LANES * (per_lane + 2 * len(job.rasters))

    def padded(array: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        whole: np.ndarray = np.zeros((len(array) + room, *array.shape[1:]), dtype=dtype)
        whole[: len(array)] = array
        return whole

    features = observations.drift
    if job.trend or job.drifts:
        features = features_of(job, observations.coords, observations.drift)
    centred = observations.values - system.centres.T[observations.variable]
    return kernel.PackedData(
        place=padded(observations.place),
        variable=padded(observations.variable, np.int32),
        noise=padded(observations.noise),
        site=padded(observations.site, np.int32),
        next_site=padded(observations.next_site, np.int32),
        features=padded(features),
        values=padded(centred / job.deviations[observations.variable, None]),
        stored=len(observations.variable),
        common=common,
    )


def _allocate_results(job: Job, slices: int, targets: int) -> kernel.Results:
    quantities, detailed = len(job.quantities), job.outputs.diagnostics
    moments = (quantities * (detailed or any(job.steps)), targets)
    sums = (quantities * detailed, job.variables, targets)
    return kernel.Results(
        estimate=buffers.full((quantities, slices, targets), np.nan),
        variance=buffers.full((quantities, targets), np.nan),
        status=np.full((quantities, targets), kernel.MASKED, dtype=np.uint8),
        explained=np.full(moments, np.nan),
        prior=np.full(moments, np.nan),
        beyond=np.zeros((slices * (job.variables > len(job.primaries)), targets), dtype=bool),
        weight_sum=np.full(sums, np.nan),
        negative_weight=np.full(sums, np.nan),
        neighbors=np.zeros((job.variables * detailed, targets), dtype=np.int32),
        groups=np.zeros(targets * (detailed and job.neighborhood.grouped), dtype=np.int32),
        search_pass=np.zeros(0, dtype=np.uint8),
        weights=np.zeros((0, 0, targets)),
        used=np.zeros((0, 0, targets), dtype=np.int32),
    )


def pack(system: System, factor: np.ndarray | None = None) -> kernel.PackedTile:
    """Build the kernel's arguments. `factor` is that of the common entries, if it is known."""
    job, targets, search = system.job, system.targets, system.job.neighborhood
    model, drift = pack_model(job), pack_drift(job)
    system, common = common_first(system, model.has_nugget)
    rasters, keys = pack_rasters(
        job, system.tile, system.observations, system.windows, system.centres
    )
    sites, data = _pack_sites(system, keys), _pack_data(system, common)
    slices, most = len(system.centres), search.most + job.variables
    if factor is not None:
        factor = np.require(factor, requirements=["C", "W"]) if common else None
    return kernel.PackedTile(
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
        turns=scratch.turns(most * search.skips, len(sites.key) * search.skips, len(sites.group)),
        system=scratch.system(
            most,
            common,
            model,
            job.variables,
            len(drift.variable),
            slices,
            len(targets.points),
            len(targets.block) > 0,
            factor,
        ),
    )
