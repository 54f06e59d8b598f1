"""Condition fields on data by cokriging: Z = U + (data − U)*, for an unconditional field U.

The error U − U* is then distributed as the map's own, if U is sampled just as the data are: with
their measurement errors, and with each raster node's nugget taken where that node stands.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.data.variables import GridTarget, PointTarget, Target
from xcokrige._core.job.halos import boxes_of, halos
from xcokrige._core.job.job import Job
from xcokrige._core.job.steps import Normal, Step
from xcokrige._core.job.transforms import Transform
from xcokrige._core.simulation.blocks import all_values_of, lacking_at_points, places_of
from xcokrige._core.simulation.field import Field, keys_of, spectrum_of
from xcokrige._core.slices.slicing import Scaled
from xcokrige._core.solver.blas import one_thread
from xcokrige._core.solver.block_means import each_point, nugget_of
from xcokrige._core.solver.driver import Arrays, Layout, Work
from xcokrige._core.solver.packing.targets import positions_of
from xcokrige._core.solver.solving import factorise, solve
from xcokrige._core.solver.system import System, set_up
from xcokrige._core.solver.tile import Tile
from xcokrige._core.trend.step import Detrended
from xcokrige._models import REGULARIZATION

_VALUES = 1 << 23  # Columns times data in one call of the solver.


@dataclass(frozen=True, eq=False)
class _SimulatedNodes:
    """The `cells` of a raster's window that a search can take, as `places` with their `keys`.

    `home` finds each target's own node among them.
    """

    variable: int
    cells: slice | np.ndarray
    places: Target
    keys: np.ndarray
    home: np.ndarray


def _within_reach(system: System) -> np.ndarray:
    """Tell the entries that a target could use. A task gets whole buckets of sites, and so more."""
    job, tile, observations = system.job, system.tile, system.observations
    near = np.full(len(observations.variable) + 1, job.neighborhood.common)  # The last is NO_ENTRY.
    if not job.neighborhood.common:
        ((_, found),) = halos(job, tile.sites, [boxes_of(tile.target, job.space)])
        near[observations.at_site[np.concatenate(found)]] = True
        for variable in job.rasters:
            near[observations.at_node[variable][tile.nodes[variable].in_window >= 0]] = True
    return near[:-1]


class _Sampler:
    """Reads unconditional fields wherever a system has data or targets."""

    def __init__(self, system: System, nugget: np.ndarray | None, smooth: bool) -> None:
        self.system, job, observations = system, system.job, system.observations
        self.noisy = nugget is not None or job.regularized
        self.moves = nugget is not None and bool(nugget[job.rasters].any()) and not smooth
        self.smooth = smooth or job.block is not None
        near = _within_reach(system)
        self.members = [
            np.flatnonzero(near & (observations.variable == v)) for v in range(job.variables)
        ]
        self.own_keys, self.anchor_keys = map(keys_of, np.hsplit(observations.place, 2))
        self.anchors = KDTree(observations.place[:, 3:])
        self.target_keys = self._keys(system.tile.target)
        self.nodes = [self._nodes(variable) for variable in job.rasters]

    def _keys(self, places: Target) -> np.ndarray:
        """Key places. One that the solver takes for a datum's gets that datum's key."""
        if not self.noisy:
            return np.zeros(np.prod(places.shape), dtype=np.uint64)
        job = self.system.job
        positions = positions_of(places, job.space)
        keys = keys_of(positions)
        nearest = self.anchors.query(positions, distance_upper_bound=job.distance_tolerance)[1]
        same = nearest < len(self.anchor_keys)
        keys[same] = self.anchor_keys[nearest[same]]
        return keys

    def _nodes(self, variable: int) -> _SimulatedNodes:
        job, tile = self.system.job, self.system.tile
        window, target = tile.windows[variable], tile.target
        grid = GridTarget(
            tuple(a[i] for a, i in zip(window.lattice.axes, window.indices, strict=True))
        )
        home = np.zeros(0, dtype=int)
        sparse = isinstance(target, PointTarget) and not job.reach(variable)
        if self.moves or sparse:
            home = window.find(window.lattice.locate(target.coords()))
        if not sparse:
            return _SimulatedNodes(variable, slice(None), grid, self._keys(grid), home)
        # Scattered targets use a tiny part of the rows and columns that they lie in.
        cells = np.unique(home[home >= 0])
        index = (
            np.unravel_index(cells, grid.shape)[::-1] if len(cells) else [cells] * len(grid.axes)
        )
        places = PointTarget(np.column_stack([a[i] for a, i in zip(grid.axes, index, strict=True)]))
        home = np.where(home < 0, -1, np.searchsorted(cells, home))
        return _SimulatedNodes(variable, cells, places, self._keys(places), home)

    def at_entries(self, field: Field) -> np.ndarray:
        """What the entries within reach would hold if the field were the truth."""
        job, observations = self.system.job, self.system.observations
        values = field.nugget(self.anchor_keys)[
            observations.variable, np.arange(len(observations.variable))
        ]
        for variable, rows in enumerate(self.members):
            values[rows] += field.at(observations.place[rows, :3], variable)
            if observations.noise[rows].any():
                deviation = np.sqrt(observations.noise[rows]) * job.deviations[variable]
                values[rows] += deviation * field.error(self.own_keys[rows], variable)
        return values

    def realize(
        self, columns: list[tuple[int, Field]], factor: np.ndarray | None, by_point: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Condition fields, each on one of the system's slices: (quantities, fields, targets).

        Blocks give their means, or `by_point` the values at each of their points, without nugget.
        The variance (quantities, targets) of their errors comes with them.
        """
        system, job = self.system, self.system.job
        rows, targets = np.array([row for row, _ in columns]), len(self.target_keys)
        values = system.observations.values[:, rows]
        windows = [window[rows % len(window)] for window in system.windows]
        shift = np.zeros((len(windows) * self.moves, len(rows), targets))
        nuggets = np.zeros((len(job.quantities), len(rows), targets))
        for column, (_, field) in enumerate(columns):
            values[:, column] -= self.at_entries(field)
            at_targets = field.nugget(self.target_keys)
            nuggets[:, column] = 0.0 if self.smooth else at_targets[: len(nuggets)]
            for raster, nodes in enumerate(self.nodes):
                variable = nodes.variable
                if not len(nodes.keys):
                    continue
                same = np.array_equal(nodes.keys, self.target_keys)
                noise = (at_targets if same else field.nugget(nodes.keys))[variable]
                own = field.on(nodes.places, variable) + noise
                if job.regularized:
                    deviation = REGULARIZATION**0.5 * job.deviations[variable]
                    own += deviation * field.error(nodes.keys, variable)
                windows[raster][column, nodes.cells] -= own
                if self.moves:
                    shift[raster, column] = noise[nodes.home] - at_targets[variable]
        residual = replace(
            system,
            observations=replace(system.observations, values=np.ascontiguousarray(values)),
            windows=windows,
            centres=system.centres[rows],
            targets=system.targets._replace(shift=np.ascontiguousarray(shift.transpose(0, 2, 1))),
        )
        for part in each_point(residual) if by_point else [residual]:
            results = solve(part, factor)
            found = results.estimate + nuggets
            for places in places_of(part):
                for variable, column in np.ndindex(found.shape[:2]):
                    own = columns[column][1].on(places, variable)
                    found[variable, column] += own / len(part.targets.points)
            yield found, results.variance


@dataclass(frozen=True)
class Conditioning(Work):
    """Conditional simulation. A slice's random numbers go by its `stream`, or else its number.

    If it is `smooth`, the nugget is averaged out at each point, as it is in a block.
    """

    realizations: int
    seed: int
    modes: int
    streams: tuple[int, ...]
    smooth: bool = False

    def layout(self, job: Job) -> Layout:
        shape = (self.realizations, len(job.quantities))
        return {"simulation": (shape, np.dtype(job.outputs.dtype), np.nan)}

    def _steps(
        self,
        system: System,
        variance: np.ndarray | None,
        variable: int,
        draws: list[tuple[int, tuple[int, int]]],
    ) -> list[tuple[Step, ...]]:
        """Give each draw, a row and a number, a variable's steps with errors of its own."""
        job, steps = system.job, [system.job.steps[variable]] * len(draws)
        if steps[0] and isinstance(last := steps[0][-1], Scaled) and last.unseen:
            seeds = [
                np.random.SeedSequence(self.seed, spawn_key=(*n, variable, 1)) for _, n in draws
            ]
            steps = [(*steps[0][:-1], last.draw(seed)) for seed in seeds]
        trend = next((step for step in steps[0] if isinstance(step, Detrended)), None)
        if trend is None or variance is None:
            return steps
        weights = job.quantities.means[variable]
        known = Normal(
            np.zeros(1), variance[variable], np.zeros(1), weights @ job.model.sill @ weights
        )
        drawn: list[Step] = []
        for row, own in groupby(draws, key=lambda draw: draw[0]):
            seeds = [np.random.SeedSequence(self.seed, spawn_key=(*n, variable)) for _, n in own]
            drawn += trend.draw(known, system.tile.cells(system.rows[row]), seeds)
        pairs = zip(drawn, steps, strict=True)
        return [tuple(own if step is trend else step for step in each) for own, each in pairs]

    @one_thread()
    def solve(self, job: Job, tile: Tile, rows: np.ndarray, factor: np.ndarray | None) -> Arrays:
        system, out = set_up(job, tile, rows), self.blank(job, len(rows), len(tile.wanted))
        factor = factorise(system) if factor is None else factor
        nugget = spectrum_of(job.model, job.space.model_ndim, self.modes).nugget
        sampler = _Sampler(system, nugget, self.smooth)
        streams = [self.streams[i] if self.streams else i for i in tile.slices[rows].tolist()]
        wanted = [(row, number) for row in range(len(rows)) for number in range(self.realizations)]
        size = len(system.observations.variable) + sum(window.shape[1] for window in system.windows)
        size += len(tile.wanted) + self.modes * len(job.model.structures) * job.variables
        step = max(_VALUES // size, 1)
        curved = any(isinstance(done, Transform) for steps in job.steps for done in steps)
        by_point = curved and job.block is not None
        parts = len(system.targets.points) if by_point else 1
        lacking = nugget_of(job)[:, None] if by_point else None
        lacking = lacking_at_points(system, factor) if curved and self.smooth else lacking
        variance = solve(system, factor).variance if job.covariates else None
        for start in range(0, len(wanted), step):
            batch = wanted[start : start + step]
            columns = [
                (row, Field.draw(job.model, job.space, self.modes, self.seed, streams[row], number))
                for row, number in batch
            ]
            means = np.zeros((len(job.quantities), len(batch), len(tile.wanted)))
            draws = [(row, (streams[row], number)) for row, number in batch]
            steps = [self._steps(system, variance, v, draws) for v in range(len(means))]
            for scores, error in sampler.realize(columns, factor, by_point):
                drawn = error if by_point or lacking is None else (error - lacking).clip(min=0.0)
                for column, (row, _) in enumerate(batch):
                    own, cells = [each[column] for each in steps], tile.cells(rows[row])
                    means[:, column] += all_values_of(
                        job, scores[:, column], drawn, lacking, own, cells
                    )
            for column, (row, number) in enumerate(batch):
                out["simulation"][number, :, row] = means[:, column] / parts
        return out
