"""A trend that has been learned: what it gives at cells, at samples, and over sets of cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from xcokrige._core.data.space import Space
from xcokrige._core.trend.encoding import Encoding, from_lanes
from xcokrige._core.trend.learners import Blend, Cancelling, Regressor
from xcokrige._core.trend.novelty import Novelty
from xcokrige._core.trend.rows import Rows

_RUN, _REGRESSOR_RUN = 2048, 1 << 15  # Cells that stay in the cache, or that are worth a call.


class Evaluation(NamedTuple):
    """A trend at cells, or over sets of them.

    `variance` is that of its error, and `lost` what missing or extreme covariates add. `known` is
    the share of the covariates that a cell has, and `within` the trend's variance in a set.
    """

    mean: np.ndarray
    variance: np.ndarray
    lost: np.ndarray
    known: np.ndarray
    novel: np.ndarray
    within: np.ndarray


def _directions(loadings: np.ndarray) -> np.ndarray:
    """Scale rows to length 1. A row of zeros has no direction, and takes the first."""
    lengths = np.linalg.norm(loadings, axis=1)
    found = loadings / np.where(lengths > 0, lengths, 1.0)[:, None]
    found[lengths == 0, 0] = 1.0
    return found


@dataclass(frozen=True, eq=False)
class Learned:
    """The trend is about 0 on average; `level` is the samples' mean, and `spread` its variance.

    Without a `learner` it is 0 throughout. `effects` has the deviation of each covariate's
    effect. A sample that it has seen has a key among `keys`, and there it is moved by `offsets`
    before the residual is taken. `reference` holds some of those samples. If it was learned from
    slices, it is `stacked`, and each slice takes its own multiple of it.
    """

    space: Space
    encoding: Encoding
    learner: Blend | Regressor | None
    cancelling: Cancelling
    novelty: Novelty | None
    level: float
    spread: float
    effects: np.ndarray
    keys: np.ndarray
    offsets: np.ndarray
    reference: Rows
    stacked: bool
    samples: int

    @property
    def _terms(self) -> int:
        return len(self.learner.surface.spread) if isinstance(self.learner, Blend) else 1

    def _runs(
        self, values: np.ndarray, coords: np.ndarray, loaded: bool
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield runs of cells with their evaluation and, if `loaded`, loadings of length 1."""
        step = _REGRESSOR_RUN if isinstance(self.learner, Regressor) else _RUN
        known = 1 - self.encoding.lacking(values).sum(axis=0, dtype=np.int32) / len(values)
        positions = self.space.embed(coords)
        for start in range(0, len(coords), step):
            run = slice(start, start + step)
            out = np.zeros((len(Evaluation._fields), len(known[run])))
            out[3], loadings = known[run], np.ones((len(known[run]), 1))
            if self.learner:
                columns, lost = self.encoding.columns(values[:, run], positions[run], self.effects)
                found = self.learner.predict(self.encoding, columns)
                out[0], out[1], out[2] = found.mean, found.variance, lost.clip(max=self.spread)
                if self.novelty:
                    out[4] = self.novelty.of(columns, found.features, known[run] == 1)
                if loaded and found.loadings is not None:
                    loadings = _directions(from_lanes(found.loadings, len(lost)))
            yield run, out, loadings

    def at(self, values: np.ndarray, coords: np.ndarray) -> Evaluation:
        """Evaluate it at cells, given their covariates (covariates, cells) and coordinates."""
        return self.draw(values, coords, None, [])[0]

    def directions(self, values: np.ndarray, coords: np.ndarray) -> tuple[Evaluation, np.ndarray]:
        """Evaluate it at cells, with rows (cells, terms) whose products correlate its errors."""
        out = np.empty((len(Evaluation._fields), len(coords)))
        rows = np.empty((len(coords), self._terms), np.float32)
        for run, cells, loadings in self._runs(values, coords, loaded=True):
            out[:, run], rows[run] = cells, loadings
        return Evaluation(*out), rows

    def over(
        self, values: np.ndarray, coords: np.ndarray, sets: np.ndarray
    ) -> tuple[Evaluation, np.ndarray]:
        """Evaluate its mean over sets of cells, which `sets` numbers from 0 without a gap.

        Errors cancel within a set as far as their loadings do; those of the means come second.
        Cells without any covariate count as the mean of the others.
        """
        cells = np.empty((len(Evaluation._fields), len(sets)))
        sums = np.zeros((int(sets.max()) + 1, self._terms))
        for run, found, loadings in self._runs(values, coords, loaded=True):
            cells[:, run] = found
            own, members = np.unique(sets[run], return_inverse=True)
            deviation = np.sqrt(found[1]) * (found[3] > 0)
            sums[own] += csr_array((deviation, (members, np.arange(len(members))))) @ loadings
        each = Evaluation(*cells)
        sizes = np.bincount(sets, each.known > 0).clip(min=1)

        def average(of: np.ndarray) -> np.ndarray:
            return np.bincount(sets, of * (each.known > 0)) / sizes

        mean = average(each.mean)
        means = Evaluation(
            mean=mean,
            variance=(sums**2).sum(axis=1) / sizes**2,
            lost=average(np.sqrt(each.lost)) ** 2,
            known=np.bincount(sets, each.known) / np.bincount(sets),
            novel=average(each.novel) >= 0.5,
            within=average((each.mean - mean[sets]) ** 2),
        )
        return means, _directions(sums)

    def draw(
        self,
        values: np.ndarray,
        coords: np.ndarray,
        sets: np.ndarray | None,
        seeds: list[np.random.SeedSequence],
    ) -> tuple[Evaluation, np.ndarray]:
        """Evaluate it at cells or over sets, and draw standard normal errors (seeds, those).

        Cells with like covariates get like errors.
        """
        draws = [np.random.default_rng(seed).standard_normal(self._terms) for seed in seeds]
        normals = np.reshape(draws, (len(seeds), self._terms))
        if sets is not None:
            found, loadings = self.over(values, coords, sets)
            return found, np.einsum("st,ct->sc", normals, loadings)
        out = np.empty((len(Evaluation._fields), len(coords)))
        errors = np.empty((len(seeds), len(coords)))
        for run, cells, loadings in self._runs(values, coords, loaded=bool(seeds)):
            out[:, run] = cells
            if seeds:
                errors[:, run] = np.einsum("st,ct->sc", normals, loadings)
        return Evaluation(*out), errors

    def offsets_of(self, samples: Rows) -> np.ndarray:
        """What to add to the trend at samples before taking residuals: 0 at those it never saw."""
        if not len(self.keys):
            return np.zeros(len(samples))
        keys = samples.keys()
        place = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[place] == keys, self.offsets[place], 0.0)
