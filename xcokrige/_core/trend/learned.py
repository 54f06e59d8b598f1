"""A trend that has been learned: what it gives at cells, at samples, and over sets of cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcokrige._core.data.space import Space
from xcokrige._core.trend.encoding import Encoding, from_lanes
from xcokrige._core.trend.learners import Blend, Overlap, Regressor
from xcokrige._core.trend.novelty import Novelty
from xcokrige._core.trend.rows import Rows

_RUN, _REGRESSOR_RUN = 2048, 1 << 15  # Cells that stay in the cache, or that are worth a call.


class Evaluation(NamedTuple):
    """A trend at cells, or over sets of them.

    `variance` is that of its error, and `lost` what missing covariates add. `known` is the share
    of the covariates that a cell has. `within` is the variance of the trend within a set.
    """

    mean: np.ndarray
    variance: np.ndarray
    lost: np.ndarray
    known: np.ndarray
    novel: np.ndarray
    within: np.ndarray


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
    overlap: Overlap
    novelty: Novelty | None
    level: float
    spread: float
    effects: np.ndarray
    keys: np.ndarray
    offsets: np.ndarray
    reference: Rows
    stacked: bool
    samples: int

    def _runs(
        self, values: np.ndarray, coords: np.ndarray, loaded: bool
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray | None]]:
        """Yield runs of cells with their evaluation and, if `loaded`, loadings of length 1."""
        step = _REGRESSOR_RUN if isinstance(self.learner, Regressor) else _RUN
        known = 1 - self.encoding.lacking(values).mean(axis=0)
        positions = self.space.embed(coords)
        for start in range(0, len(coords), step):
            run = slice(start, start + step)
            out, loadings = np.zeros((len(Evaluation._fields), len(known[run]))), None
            out[3] = known[run]
            if self.learner:
                columns, lost = self.encoding.columns(values[:, run], positions[run], self.effects)
                found = self.learner.predict(self.encoding, columns)
                out[0], out[1], out[2] = found.mean, found.variance, lost.clip(max=self.spread)
                out[4] = self.novelty.of(columns, found.features) if self.novelty else 0.0
                if loaded and found.loadings is not None:
                    loadings = from_lanes(found.loadings, len(lost))
                    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True).clip(min=1e-300)
            yield run, out, loadings

    def at(self, values: np.ndarray, coords: np.ndarray) -> Evaluation:
        """Evaluate it at cells, given their covariates (covariates, cells) and coordinates."""
        out = np.empty((len(Evaluation._fields), len(coords)))
        for run, found, _ in self._runs(values, coords, loaded=False):
            out[:, run] = found
        return Evaluation(*out)

    def over(self, values: np.ndarray, coords: np.ndarray, sets: np.ndarray) -> Evaluation:
        """Evaluate its mean over sets of cells, which `sets` numbers from 0 without a gap.

        Errors cancel within a set as far as their loadings do. Cells without any covariate count
        as the mean of the others.
        """
        count = int(sets.max()) + 1
        cells, sums = np.empty((len(Evaluation._fields), len(sets))), None
        for run, found, loadings in self._runs(values, coords, loaded=True):
            cells[:, run] = found
            if loadings is not None:
                sums = np.zeros((count, loadings.shape[1])) if sums is None else sums
                np.add.at(sums, sets[run], loadings * (np.sqrt(found[1]) * (found[3] > 0))[:, None])
        each = Evaluation(*cells)
        sizes = np.bincount(sets, each.known > 0, count).clip(min=1)

        def average(of: np.ndarray) -> np.ndarray:
            return np.bincount(sets, of * (each.known > 0), count) / sizes

        mean = average(each.mean)
        return Evaluation(
            mean=mean,
            variance=np.zeros(count) if sums is None else (sums**2).sum(axis=1) / sizes**2,
            lost=average(np.sqrt(each.lost)) ** 2,
            known=np.bincount(sets, each.known) / np.bincount(sets),
            novel=average(each.novel) >= 0.5,
            within=average((each.mean - mean[sets]) ** 2),
        )

    def draw(
        self, values: np.ndarray, coords: np.ndarray, seeds: list[np.random.SeedSequence]
    ) -> tuple[Evaluation, np.ndarray]:
        """Evaluate it, and draw standardised errors (seeds, cells), alike for cells that are."""
        terms = len(self.learner.surface.spread) if isinstance(self.learner, Blend) else 1
        normals = np.array([np.random.default_rng(seed).standard_normal(terms) for seed in seeds])
        out, errors = (
            np.empty((len(Evaluation._fields), len(coords))),
            np.empty((len(seeds), len(coords))),
        )
        for run, found, loadings in self._runs(values, coords, loaded=True):
            out[:, run] = found
            errors[:, run] = (
                normals if loadings is None else np.einsum("st,ct->sc", normals, loadings)
            )
        return Evaluation(*out), errors

    def offsets_of(self, samples: Rows) -> np.ndarray:
        """What to add to the trend at samples before taking residuals: 0 at those it never saw."""
        if not len(self.keys):
            return np.zeros(len(samples))
        keys = samples.keys()
        place = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[place] == keys, self.offsets[place], 0.0)
