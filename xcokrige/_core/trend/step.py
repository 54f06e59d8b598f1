"""The step that takes a trend from the samples, and gives it back at a tile's targets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.data.variables import GridTarget, Target
from xcokrige._core.job.steps import Cells, Normal
from xcokrige._core.trend.learned import Evaluation, Learned
from xcokrige._core.trend.rows import Rows
from xcokrige._kernels.arguments import EXTRAPOLATED, MASKED, NO_SECONDARY, OK

_RUN = 1 << 15  # Places whose covariates are looked up at once.
_NEIGHBORS = 4
_EXACT = 1e-7  # A kriging variance under this share of the sill may be that of a sample's place.


def multiple_of(positions: np.ndarray, values: np.ndarray, trend: np.ndarray) -> float:
    """Find how strongly one slice follows a trend: about 1, and 0 if it is constant.

    Each sample is compared with its neighbours, as kriging will do. The slope of those contrasts
    has a normal prior of mean 1 and variance 1.
    """
    if len(values) < 3:
        return 1.0
    if not np.ptp(values):
        return 0.0
    near = KDTree(positions).query(positions, min(_NEIGHBORS + 1, len(values)))[1]
    y, f = (own - own[near].mean(axis=1) for own in (values, trend))
    noise = max(y @ y - (f @ y) ** 2 / (f @ f + 1e-300), 1e-12 * y @ y) / (len(y) - 2)
    return float((f @ y + noise) / (f @ f + noise + 1e-300))


def _runs(target: Target, size: int) -> Iterator[tuple[slice, Target]]:
    """Cut a target into runs of whole rows, of about some number of targets."""
    if not isinstance(target, GridTarget):
        for start in range(0, target.shape[0], size):
            yield slice(start, start + size), target.part((slice(start, start + size),))
        return
    *layers, rows, width = target.shape
    step, done = max(size // width, 1), 0
    for layer in np.ndindex(*layers):
        for row in range(0, rows, step):
            window = (*(slice(i, i + 1) for i in layer), slice(row, row + step), slice(None))
            count = min(step, rows - row) * width
            yield slice(done, done + count), target.part(window)
            done += count


@dataclass(frozen=True, eq=False)
class Detrended:
    """Each slice lost its own multiple of a trend, which is moved by `offsets` at the sites.

    `offsets` is (slices, sites), or has no sites if they would all be 0. Sites within `tolerance`
    of a target are at its place. A slice is `blind` if none of its samples has any covariate, and
    then does without the trend.
    """

    learned: Learned
    multiples: np.ndarray
    sites: np.ndarray
    offsets: np.ndarray
    tolerance: float
    blind: np.ndarray

    @classmethod
    def of(
        cls,
        learned: Learned,
        rows: Rows,
        site: np.ndarray,
        coords: np.ndarray,
        slices: int,
        tolerance: float,
    ) -> tuple["Detrended", np.ndarray]:
        """Describe the step for rows, by slice, at some of the `coords`; also give their trend."""
        found, offsets = learned.at(rows.covariates.T, rows.coords), learned.offsets_of(rows)
        trend = np.where(found.known > 0, found.mean + offsets, 0.0)
        multiples, blind = np.ones(slices), np.zeros(slices, dtype=bool)
        if learned.stacked:
            ends = np.searchsorted(rows.slice, np.arange(len(multiples) + 1))
            for index in range(len(multiples)):
                own = ends[index] + np.flatnonzero(found.known[ends[index] : ends[index + 1]])
                positions = learned.space.embed(rows.coords[own])
                multiples[index] = multiple_of(positions, rows.values[own], trend[own])
                blind[index] = ends[index] < ends[index + 1] and not len(own)
            multiples[blind] = 0.0
        sites = coords[: len(coords) * offsets.any()]
        table = np.zeros((len(multiples), len(sites)))
        if len(sites):
            table[rows.slice, site] = offsets
        step = cls(learned, multiples, learned.space.embed(sites), table, tolerance, blind)
        return step, trend * multiples[rows.slice]

    def times(self, factor: float) -> "Detrended":
        """The step of a multiple of the variable."""
        return self if factor == 1 else replace(self, multiples=self.multiples * factor)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites)

    def _evaluate(
        self, cells: Cells, wanted: np.ndarray, seeds: list[np.random.SeedSequence]
    ) -> tuple[Evaluation, np.ndarray]:
        """Evaluate the trend at the wanted targets, with a standardised error for each seed."""
        assert cells.layers is not None
        layers, footprint, learned = cells.layers, cells.layers.covariates.footprint, self.learned
        out, errors = (
            np.zeros((len(Evaluation._fields), len(wanted))),
            np.zeros((len(seeds), len(wanted))),
        )
        for run, part in _runs(cells.target, max(_RUN // footprint.points, 1)):
            if not (own := wanted[run]).any():
                continue
            places, sets = footprint.places(part), footprint.owners(part)
            values, coords = layers.at(places, cells.row), places.coords()
            where: slice | np.ndarray = run
            if not own.all():
                kept, where = own if sets is None else own[sets], run.start + np.flatnonzero(own)
                values, coords = values[:, kept], coords[kept]
                sets = None if sets is None else (np.cumsum(own) - 1)[sets[kept]]
            out[:, where], errors[:, where] = learned.draw(values, coords, sets, seeds)
        return Evaluation(*out), errors

    def _at(
        self, normal: Normal, cells: Cells, seeds: list[np.random.SeedSequence]
    ) -> tuple[Evaluation, np.ndarray]:
        """Evaluate this slice's trend, with the variance that kriging leaves of its error."""
        found, errors = self._evaluate(cells, ~np.isnan(normal.variance), seeds)
        return self._left(found, normal, cells), errors

    def _left(self, found: Evaluation, normal: Normal, cells: Cells) -> Evaluation:
        typical, cancelled, usual = self.learned.cancelling
        explained = ((1 - normal.variance / normal.sill) / usual).clip(0.0, 1.0)
        variance = found.variance - np.minimum(found.variance, typical) * cancelled * explained
        variance += found.lost
        assert cells.layers is not None
        on_sample = np.flatnonzero(normal.variance <= _EXACT * normal.sill)
        if len(on_sample) and not cells.layers.covariates.footprint.block:
            # There, kriging gives back the very residual, and with it all of the trend's error.
            variance[on_sample] *= normal.variance[on_sample] / (_EXACT * normal.sill)
            if len(self.sites):
                positions = self.learned.space.embed(cells.target.coords()[on_sample])
                site = self._tree.query(positions, distance_upper_bound=self.tolerance)[1]
                offsets = self.offsets[min(cells.slice, len(self.offsets) - 1)]
                found.mean[on_sample] += np.append(offsets, 0.0)[site]
        multiple = self._multiple(cells)
        mean = np.where(found.known > 0, found.mean * multiple, np.nan)
        variance = np.where(found.known > 0, variance * multiple**2, np.nan)
        return found._replace(mean=mean, variance=variance, within=found.within * multiple**2)

    def loadings(self, normal: Normal, cells: Cells) -> np.ndarray:
        """Give rows (points, terms) whose products are the covariances that `undo` adds."""
        assert cells.layers is not None
        values = cells.layers.at(cells.target, cells.row)
        found, rows = self.learned.directions(values, cells.target.coords())
        rows *= np.sqrt(self._left(found, normal, cells).variance)[:, None]
        return rows

    def _is_blind(self, cells: Cells) -> bool:
        return bool(self.blind[min(cells.slice, len(self.blind) - 1)])

    def _multiple(self, cells: Cells) -> float:
        return float(self.multiples[min(cells.slice, len(self.multiples) - 1)])

    def undo(self, normal: Normal, cells: Cells) -> Normal:
        """Add the trend, and the variance of its error."""
        if self._is_blind(cells):
            status = np.where(np.isnan(normal.variance), OK, NO_SECONDARY).astype(np.uint8)
            return replace(normal, status=status)
        found, _ = self._at(normal, cells, [])
        spread = self.learned.spread * self._multiple(cells) ** 2
        causes = [found.known == 0, found.novel > 0, found.known < 1]
        status = np.select(causes, np.array([MASKED, EXTRAPOLATED, NO_SECONDARY], np.uint8), OK)
        status[np.isnan(normal.variance)] = OK
        return Normal(
            mean=normal.mean + found.mean,
            variance=normal.variance + found.variance,
            explained=normal.explained + spread - found.variance,
            sill=normal.sill + spread,
            spread=normal.spread + spread,
            status=status if normal.status is None else np.maximum(status, normal.status),
            within=found.within,
            doubt=normal.doubt,
        )

    def draw(
        self, normal: Normal, cells: Cells, seeds: list[np.random.SeedSequence]
    ) -> list["Drawn"]:
        """Draw what the trend may be, once for each seed, given how well the residual is known."""
        if self._is_blind(cells):
            return [Drawn(*np.zeros((3, 1)))] * len(seeds)
        found, errors = self._at(normal, cells, seeds)
        return [
            Drawn(found.mean + own * np.sqrt(found.variance), found.variance, found.within)
            for own in errors
        ]


@dataclass(frozen=True, eq=False)
class Drawn:
    """A trend at a tile's targets, drawn with some `variance`. In a block it varies by `within`."""

    values: np.ndarray
    variance: np.ndarray
    within: np.ndarray

    def undo(self, normal: Normal, cells: Cells) -> Normal:
        """Add it to a simulated residual."""
        return replace(
            normal,
            mean=normal.mean + self.values,
            variance=normal.variance + self.within,
            drawn=normal.drawn + self.variance,
        )
