"""Why much of a map may be empty, extrapolated or stepped, and what to do about it."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.data.variables import GridTarget, Raster, Target
from xcokrige._core.job.job import Job
from xcokrige._core.solver.observations import features_of
from xcokrige._errors import warn
from xcokrige._graph.reading import read_cells
from xcokrige._graph.tally import Cause, Concerns
from xcokrige._kernels.arguments import EXTRAPOLATED, SINGULAR, TOO_FEW_NEIGHBORS
from xcokrige._planning.plan import Plan

_MUCH, _MUCH_BY_DESIGN = 0.02, 0.25  # A radius is often meant to leave the outskirts empty.
_WILD = 1.0  # Ranges of the data, beyond them.
_COARSE = 3.5  # Target cells per raster cell.
_PROBES, _MOST_SITES = 4096, 1 << 20


def _named(kind: str, names: Sequence[str]) -> list[str]:
    if len(names) > 4:
        return [f"one of the {len(names)} {kind} rasters ({names[0]!r}, {names[1]!r}, ...)"]
    return [f"the {kind} {' or '.join(map(repr, names))}"] * bool(names)


def _causes(plan: Plan) -> dict[int, Cause]:
    job, search = plan.job, plan.job.neighborhood
    drifts = [f"the {plan.options.drift} drift"] * bool(job.trend)
    drifts += _named("drift", [job.names[source] for source in job.drifts])
    others = [name for v, name in enumerate(job.names[: job.variables]) if v not in job.primaries]
    simpler = "use fewer drift terms" if search.common else "give more neighbors or fewer terms"

    where = " within the search's radius" * (search.radius < math.inf)
    few = f"they have fewer than min_neighbors={search.min_each or search.min_neighbors} samples"
    few += f", or fewer than min_groups={search.min_groups} groups," * bool(search.min_groups)
    few += where + " in the last pass" * bool(search.passes)
    few += ", or lie in slices without samples" * (plan.data.slices > 1)
    remedy = "Widen the search, or mask" if where else "Lower min_neighbors, or leave out"
    causes = {
        TOO_FEW_NEIGHBORS: Cause(
            _MUCH_BY_DESIGN,
            f"are empty, with status 2 ('too_few_neighbors'): {few}. {remedy} what has no data.",
        )
    }
    singular = (
        "the model can't tell some of their data apart. Give it a nugget, or merge samples that "
        "nearly coincide."
    )
    if drifts:
        singular = (
            f"their neighbours don't determine {' or '.join(drifts)}, as when they lie on a line, "
            "or a raster is the same at all of them and differs at the cell. To fill them, "
            f"{simpler}, merge rare classes, or give a raster as a secondary."
        )
    if job.means is None or not np.isnan(job.means).any():  # The call has warned of unknown means.
        causes[SINGULAR] = Cause(_MUCH, f"are empty, with status 5 ('singular'): {singular}")
    layers = _named("covariate", [covariate.name for covariate in plan.data.covariates])
    if suspects := drifts + _named("secondary", others) + layers:
        remedies = "".join([f"{simpler}, " * bool(drifts), "clip or transform the rasters, "])
        causes[EXTRAPOLATED] = Cause(
            _MUCH,
            f"have status 6 ('extrapolated'), and can't be trusted: {' or '.join(suspects)} is far "
            f"beyond what the samples around them saw. Look for undeclared nodata, {remedies}or "
            "hide them with result.where(result.status != 6).",
        )
    return causes


def _probes(plan: Plan, target: Target) -> np.ndarray:
    """Spread places (n, ndim) over the cells to be solved; none, if telling those takes reading."""
    mask, needed = plan.options.mask, [plan.rasters[source] for source in plan.job.required]
    arrays = [raster.values for raster in needed] + [mask] * (mask is not None)
    if not all(isinstance(array, np.ndarray) for array in arrays) or len(plan.sites) > _MOST_SITES:
        return np.empty((0, plan.job.space.ndim))
    cells = math.prod(target.shape)
    chosen = np.random.default_rng(0).choice(cells, min(cells, _PROBES), replace=False)
    index = np.unravel_index(chosen, target.shape)
    if isinstance(target, GridTarget):
        coords = np.column_stack([a[i] for a, i in zip(target.axes, index[::-1], strict=True)])
    else:
        coords = target.coords()[index[0]]
    kept = np.ones(len(coords), dtype=bool) if mask is None else mask[index]
    for raster in needed:
        kept &= ~np.isnan(read_cells(raster, raster.lattice.locate(coords))).all(axis=0)
    return coords[kept] if kept.sum() >= min(len(kept), 100) else coords[:0]


def _out_of_reach(job: Job, samples: np.ndarray, probes: np.ndarray) -> np.ndarray:
    search = job.neighborhood
    samples, probes = (job.space.embed(places) @ search.metric.T for places in (samples, probes))
    tree = KDTree(samples, balanced_tree=False)
    reach = search.radius + job.distance_tolerance * search.stretch
    return np.isinf(tree.query(probes, [search.min_neighbors], distance_upper_bound=reach)[0])


def _off_the_samples(job: Job, samples: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """Tell where a polynomial needs a term that not even all the samples determine."""
    places = np.vstack([samples, probes])
    places = features_of(job, places, np.empty((len(places), 0)))[:, : job.space.ndim]
    places = (places - places[0]) / max(np.ptp(places[: len(samples)], axis=0).max(), 1e-300)
    factors = combinations_with_replacement([np.ones(len(places)), *places.T], job.trend)
    terms = np.column_stack([np.prod(pair, axis=0) for pair in factors])
    _, sizes, directions = np.linalg.svd(np.linalg.qr(terms[: len(samples)], mode="r"))
    unknown = directions[np.count_nonzero(sizes > 1e-11 * sizes[0]) :]
    return np.linalg.norm(terms[len(samples) :] @ unknown.T, axis=1) > 1e-6


def _warn_of_steps(job: Job, source: int, raster: Raster, target: GridTarget) -> None:
    drift, pairs = source in job.drifts, zip(raster.lattice.axes, target.axes, strict=True)
    ratios = {
        name: np.median(np.diff(own)) / np.median(np.abs(np.diff(cells)))
        for name, (own, cells) in zip("xyz", pairs, strict=False)
        if len(own) > 1 and len(cells) > 3 and np.ptp(cells) > 0
    }
    coarse = [name for name, ratio in ratios.items() if _COARSE < ratio < np.inf]
    if coarse and drift and isinstance(raster.values, np.ndarray):
        probe = raster.values.flat[:: raster.values.size // _PROBES + 1]
        coarse *= len(np.unique(probe[~np.isnan(probe)])) > 2  # The edges of classes are meant.
    if coarse:
        warn(
            f"The cells of {raster.name!r} are {max(ratios.values()):.3g} times as long as the "
            f"target's along {' and '.join(coarse)}, so their edges will show as steps in the map. "
            "Unless it holds classes, interpolate it first, with xcokrige.refine(raster, target), "
            "or refine = true in a job file."
        )


def _warn_if_uncovered(plan: Plan, target: Target) -> None:
    lookups = dict.fromkeys(covariate.lookup for covariate in plan.data.covariates)
    probes = _probes(plan, target)
    outside = np.all([lookup.locate(probes) < 0 for lookup in lookups], axis=0)
    if len(probes) and outside.mean() >= _MUCH_BY_DESIGN:
        warn(
            f"In this map, about {outside.mean():.0%} of the cells lie outside all covariates, and "
            "are empty, with status 1 ('masked'). Check the target's extent and CRS, or give "
            "covariates that cover it."
        )


def raise_doubts(plan: Plan, target: Target) -> Concerns:
    """Warn of what shows without reading a chunk, and give what is left to watch for."""
    job, search, causes = plan.job, plan.job.neighborhood, _causes(plan)
    for source in (*search.node_at_target, *job.drifts) if isinstance(target, GridTarget) else ():
        _warn_of_steps(job, source, plan.rasters[source], target)  # type: ignore[arg-type]
    if plan.data.covariates:
        _warn_if_uncovered(plan, target)
    if (search.passes or [search])[-1].queries[0].k < job.terms(0):  # Planning has said so.
        del causes[SINGULAR]
    tests = {SINGULAR: _off_the_samples} if job.trend and SINGULAR in causes else {}
    limited = (
        search.radius < math.inf or plan.sites.used(job.primaries).sum() < search.min_neighbors
    )
    if search.min_neighbors and limited and not search.passes:
        tests = {TOO_FEW_NEIGHBORS: _out_of_reach} | tests
    probes = _probes(plan, target) if tests else np.empty(0)
    for code, test in tests.items() if len(probes) else ():
        share = test(job, plan.sites.coords[plan.sites.used(job.primaries)], probes).mean()
        if share >= causes[code].share:
            warn(f"In this map, about {share:.0%} of the cells {causes.pop(code).text}")

    plausible = []
    for variable in plan.inputs.data.variables[: plan.data.primaries]:
        # A domain may have no value of one variable.
        low, high = (float(end.reduce(variable.values, None)) for end in (np.fmin, np.fmax))
        plausible.append((low - _WILD * (high - low), high + _WILD * (high - low)))
    return Concerns(causes, tuple(plausible))
