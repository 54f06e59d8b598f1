"""The work on polygons: make the map at their points, and take its means."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xcokrige._core.data.variables import PointTarget
from xcokrige._core.job.job import Job, Outputs
from xcokrige._core.job.steps import Normal
from xcokrige._core.job.transforms import Transform
from xcokrige._core.polygons.cutting import PolygonTarget
from xcokrige._core.polygons.distribution import SHARES, AreaMean, coefficients
from xcokrige._core.polygons.errors import Weighed
from xcokrige._core.polygons.variances import Spread, confidence_of, spread_of, variances_of
from xcokrige._core.solver.blas import one_thread
from xcokrige._core.solver.driver import Arrays, Layout, Work
from xcokrige._core.solver.estimate import Estimation
from xcokrige._core.solver.solving import factorise, weight_units
from xcokrige._core.solver.status import flag
from xcokrige._core.solver.system import System, set_up
from xcokrige._core.solver.tile import Tile
from xcokrige._kernels import arguments as kernel

LACKING = 0.1
"""The share of a polygon that may have no estimate; and that gives it its status."""

_SLIVER = 1e-4
_VALUES = 1 << 22  # In the largest array for a batch of polygons, unless one alone has more.


def area_shares(polygons: PolygonTarget, values: np.ndarray) -> np.ndarray:
    """Share each polygon among its points with `values` (..., points), or among none if too few."""
    shares = polygons.shares * ~np.isnan(values)
    covered = polygons.sum(shares)
    return shares / polygons.spread(np.where(covered >= 1 - LACKING - 1e-9, covered, np.inf))


def mean_of(polygons: PolygonTarget, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Average values (..., points) by their shares; NaN where a polygon has none."""
    found = polygons.sum(np.where(shares > 0, values, 0.0) * shares)
    return np.where(polygons.sum(shares) > 0, found, np.nan)


def status_of(polygons: PolygonTarget, status: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A polygon without a mean has the commonest reason among its points."""

    def share(code: int) -> np.ndarray:
        return polygons.sum(polygons.shares * (status == code))

    reasons = np.array([kernel.MASKED, kernel.TOO_FEW_NEIGHBORS, kernel.SINGULAR], np.uint8)
    lacking = np.array([share(code) for code in reasons])
    found = np.where(polygons.sum(shares) > 0, np.uint8(kernel.OK), reasons[lacking.argmax(axis=0)])
    flag(found, lacking.sum(axis=0) > _SLIVER, kernel.NO_SECONDARY)
    for code in (kernel.REGULARIZED, kernel.NO_SECONDARY, kernel.EXTRAPOLATED):
        flag(found, share(code) > LACKING, code)
    return found


def at_points(tile: Tile, polygons: PolygonTarget, wanted: np.ndarray) -> Tile:
    """The same tile, for the points of some of its polygons."""
    points, wanted = PointTarget(polygons.points), polygons.spread(wanted) & (polygons.shares > 0)
    return replace(
        tile, target=points, wanted=wanted & tile.layers.cover(points) if tile.layers else wanted
    )


def weights_over(job: Job, tile: Tile) -> tuple[System, kernel.PackedData, np.ndarray]:
    """List the data of a tile's one polygon, in its one slice, and their weights in its mean."""
    polygon = tile.target
    assert isinstance(polygon, PolygonTarget)
    system = set_up(job, at_points(tile, polygon, tile.wanted), np.zeros(1, dtype=int))
    weighed = Weighed.of(system, factorise(system))
    errors, count = weighed.errors(0, slice(None)), len(polygon.points)
    shares = area_shares(polygon, weighed.packed.results.variance[0])
    place, variable, _ = weighed.describe(errors.data)
    values = np.concatenate([system.observations.values[:, 0], *(w[0] for w in system.windows)])
    scaled = (values[errors.data] - system.centres[0, variable]) / job.deviations[variable]
    data = weighed.packed.data._replace(place=place, variable=variable, values=scaled[:, None])
    return system, data, -(errors.matrix.T @ shares)[count:] * weight_units(system)[0, variable]


def _is_curved(job: Job) -> bool:
    return any(isinstance(step, Transform) for steps in job.steps for step in steps)


@dataclass(frozen=True, eq=False)
class Averaged(Work):
    """The means over polygons of all that a work makes at `points`."""

    points: Work

    def layout(self, job: Job) -> Layout:
        return self.points.layout(job)

    def _depth(self, job: Job) -> tuple[int, int]:
        """Count the values that a point has in each slice, and those for all slices."""
        return sum(int(np.prod(lead)) for lead, _, _ in self.layout(job).values()), 0

    def _batches(self, job: Job, tile: Tile, rows: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Cut the slices and the wanted polygons into batches that fit in memory."""
        assert isinstance(tile.target, PolygonTarget)
        wanted, (each, common) = np.flatnonzero(tile.wanted), self._depth(job)
        counts = tile.target.counts[wanted]
        step = min(rows, max(4 * _VALUES // (each * counts.max(initial=1)), 1))
        batch = counts.cumsum() * max(each * step, common, 128) // _VALUES
        for start in range(0, rows if len(wanted) else 0, step):
            for members in np.split(wanted, np.flatnonzero(np.diff(batch)) + 1):
                yield slice(start, start + step), members

    def of(
        self,
        job: Job,
        tile: Tile,
        rows: np.ndarray,
        factor: np.ndarray | None,
        polygons: PolygonTarget,
    ) -> Arrays:
        """Give the outputs for some polygons, from a tile of their points."""
        exact = replace(job, outputs=replace(job.outputs, dtype="float64"))
        found = self.points.solve(exact, tile, rows, factor).items()
        return {name: mean_of(polygons, own, area_shares(polygons, own)) for name, own in found}

    @one_thread()
    def solve(self, job: Job, tile: Tile, rows: np.ndarray, factor: np.ndarray | None) -> Arrays:
        assert isinstance(tile.target, PolygonTarget)
        out = self.blank(job, len(rows), len(tile.wanted))
        for some, members in self._batches(job, tile, len(rows)):
            polygons = tile.target.part((members,))
            points = at_points(tile, polygons, tile.wanted[members])
            for name, found in self.of(job, points, rows[some], factor, polygons).items():
                out[name][..., some, members] = found
        return out


class PolygonMeans(Averaged):
    """The means of a map, with the distributions of their own errors."""

    def _depth(self, job: Job) -> tuple[int, int]:
        count = len(job.quantities)
        return count * (len(SHARES) if _is_curved(job) else 8), count * job.neighborhood.most

    def of(
        self,
        job: Job,
        tile: Tile,
        rows: np.ndarray,
        factor: np.ndarray | None,
        polygons: PolygonTarget,
    ) -> Arrays:
        asked, curved = job.outputs, _is_curved(job)
        outputs = Outputs(quantiles=SHARES * curved, diagnostics=asked.diagnostics)
        system = set_up(replace(job, outputs=outputs), tile, rows)
        factor = factorise(system) if factor is None else factor
        weighed = Weighed.of(system, factor)
        at = Estimation().outputs(system, weighed.packed.results, factor)
        shares = area_shares(polygons, at["estimate"])
        out = self.blank(job, len(rows), polygons.shape[0])
        out["estimate"] = mean_of(polygons, at["estimate"], shares)
        out["status"] = status_of(polygons, at["status"], shares)

        for q, own in enumerate(shares):
            spreads: list[Spread] = []
            for i, share in enumerate(own):
                if curved:
                    terms = coefficients(np.where(share > 0, at["quantiles"][q, :, i], 0.0))
                else:
                    terms = np.sqrt(at["variance"][q, None, min(i, at["variance"].shape[1] - 1)])
                spreads.append(spread_of(weighed, q, i, share, terms))
            variances = variances_of(weighed, q, polygons, spreads)
            out["variance"][q] = variances
            for i, variance in enumerate(variances):
                tables = mean_of(polygons, at["quantiles"][q, :, i], own[i]) if curved else None
                sill = float(np.diag(job.model.sill) @ job.quantities.means[q] ** 2)
                normal = Normal(out["estimate"][q, i], variance, np.empty(0), sill)
                law = normal if tables is None else AreaMean(tables, variance)
                for k, level in enumerate(asked.quantiles):
                    out["quantiles"][q, k, i] = law.quantile(level)
                for k, threshold in enumerate(asked.thresholds):
                    chance = law.exceedance(threshold)
                    out["exceedance"][q, k, i] = np.where(np.isnan(variance), np.nan, chance)
        if asked.diagnostics:
            out |= confidence_of(weighed, polygons, shares[:, 0])
            for name in ("weight_sum", "negative_weight", "nearest_distance"):
                out[name] = mean_of(polygons, at[name], area_shares(polygons, at[name]))
        for name in {"n_neighbors", "n_groups", "search_pass"} & set(out):
            out[name] = np.maximum.reduceat(at[name], polygons.starts[:-1], axis=-1)
        return out
