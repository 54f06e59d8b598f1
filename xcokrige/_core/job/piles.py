"""Values piled on a bound, such as the zeros of rain, as a censored Gaussian variable.

Behind a pile lie all the scores beyond a threshold. Each of its samples is given their mean, so
the scores that are cokriged vary less than those behind them. That is made up away from the data,
and not at all at a sample, which the map must honour.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from xcokrige._core.job.powers import LogOdds
from xcokrige._core.job.steps import Cells, Normal
from xcokrige._core.job.transforms import Bound, NormalScore, Transform, Transformed, density

_FEWEST, _LEAST_SHARE, _CONTRAST = 4, 0.02, 3  # Of ties at an extreme, to be more than rounding.


class Piles(NamedTuple):
    """One slice's bounds, and the `scores` of the samples on each (NaN without any).

    Its scores have the mean `centre`, and the share `kept` of the `variance` behind them. If all
    are on one bound, those behind lie `beyond` it by so many standard errors.
    """

    low: Bound
    high: Bound
    scores: tuple[float, float] = (np.nan, np.nan)
    centre: float = 0.0
    variance: float = 1.0
    kept: float = 1.0
    beyond: float = 0.0


@dataclass(frozen=True, eq=False)
class Piled(Transform):
    """Another transform, with the piles of each slice or of all."""

    inner: Transform
    piles: tuple[Piles, ...]

    def of(self, index: int) -> Piles:
        """Give one slice's piles."""
        return self.piles[min(index, len(self.piles) - 1)]

    def bounds(self, index: int) -> tuple[Bound, Bound]:
        return self.of(index)[:2]

    def forward(self, values: np.ndarray, index: int) -> np.ndarray:
        low, high, (under, over), *_ = self.of(index)
        scores = self.inner.forward(values, index)
        scores = scores if np.isnan(under) else np.where(values <= low.value, under, scores)
        return scores if np.isnan(over) else np.where(values >= high.value, over, scores)

    def backward(self, scores: np.ndarray, index: int) -> np.ndarray:
        (low, high), inside = self.bounds(index), self.inner.backward(scores, index)
        return np.select(
            [scores <= low.score, scores >= high.score], [low.value, high.value], inside
        )

    def threshold(self, value: float, index: int) -> float:
        low, high = self.bounds(index)
        if not low.value <= value < high.value:
            return -np.inf if value < low.value else np.inf
        return float(np.clip(self.inner.threshold(value, index), low.score, high.score))

    def interior(
        self, centre: np.ndarray, deviation: np.ndarray, low: float, high: float, index: int
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.inner.interior(centre, deviation, low, high, index)

    def moments(self, normal: Normal, index: int) -> tuple[np.ndarray, np.ndarray]:
        if np.isnan(self.of(index).scores).all():
            return self.inner.moments(normal, index)
        return self.spread(normal.mean, normal.variance, index)

    def undo(self, normal: Normal, cells: Cells) -> Transformed:
        return Transformed(self.behind(normal, cells.slice), self, cells.slice)

    def imputed(self) -> "Piled":
        """The same transform, where piled samples are cokriged with scores of their own."""
        return replace(self, piles=tuple(own._replace(kept=1.0) for own in self.piles))

    def behind(self, normal: Normal, index: int) -> Normal:
        """Turn what is known of a cokriged score into what is known of the score behind it."""
        piles, deviation = self.of(index), np.sqrt(normal.variance + normal.drawn)
        if piles.beyond:
            seen = np.sqrt(np.maximum(normal.variance + normal.drawn - normal.doubt, 0.0))
            return replace(normal, mean=normal.mean + piles.beyond * seen)
        if piles.kept == 1:
            return normal
        unknown = np.minimum(deviation / np.sqrt(piles.kept * piles.variance), 1.0)
        with np.errstate(divide="ignore"):  # A model may have the sill of the scores behind.
            room = np.maximum(np.sqrt(piles.variance) / deviation, 1.0)
        scale = np.minimum(1 / (1 - unknown * (1 - np.sqrt(piles.kept))), room)
        mean = piles.centre + scale * (normal.mean - piles.centre)
        return replace(normal, mean=mean, variance=scale**2 * normal.variance)


def _is_pile(counts: np.ndarray) -> bool:
    """Tell whether the first of some levels has far more ties than those next to it."""
    enough = counts[0] >= max(_FEWEST, _LEAST_SHARE * counts.sum())
    return len(counts) > 1 and bool(enough and counts[0] > _CONTRAST * counts[1:4].mean())


def _thresholds(
    inner: Transform, values: np.ndarray, weights: Any, index: int
) -> tuple[Bound, Bound]:
    """Find the bounds of one slice. Where nothing is piled they are the transform's own."""
    levels, counts = np.unique(values, return_counts=True)
    low, high = inner.bounds(index)
    if isinstance(inner, NormalScore):
        if len(levels) < 2:
            return low, high
        zeros = levels[0] == 0 and counts[0] > max(1, min(counts[1], len(values) / 10))
        least, most = (np.average(values == level, weights=weights) for level in levels[[0, -1]])
        if zeros or _is_pile(counts):
            low = Bound(float(ndtri(least)), low.value)
        if _is_pile(counts[::-1]) or (len(levels) == 2 and low.score > -np.inf):
            high = Bound(float(ndtri(1 - most)), high.value)
        return low, high
    if _is_pile(counts) and levels[0] > low.value:
        low = Bound(float(inner.forward(levels[0], index)), float(levels[0]))
    if isinstance(inner, LogOdds):  # A value on a bound is nearer to it than to any other.
        inside = levels[(levels > inner.low) & (levels < inner.high)]
        ends = inside[[0, -1]] if len(inside) else np.array([inner.high, inner.low])
        halves = inner.forward((ends + np.array([inner.low, inner.high])) / 2, index).tolist()
        low = Bound(halves[0], inner.low) if levels[0] == inner.low else low
        high = Bound(halves[1], inner.high) if levels[-1] == inner.high else high
    return low, high


def _piles(inner: Transform, values: np.ndarray, weights: Any, index: int) -> Piles:
    """Give piled samples the mean score beyond their threshold, under a normal law of them all."""
    if not len(values):
        return Piles(*inner.bounds(index))
    low, high = _thresholds(inner, values, weights, index)
    on = [(values == bound.value) & np.isfinite(bound.score) for bound in (low, high)]
    scores = np.select(on, [low.score, high.score], inner.forward(values, index))
    offsets, kept, certain = np.zeros(len(values)), 1.0, float(ndtri(1 - 0.5 / (len(values) + 1)))
    for piled, sign in zip(on, (-1, 1), strict=True):
        if piled.all():
            own = (scores[0], np.nan) if sign < 0 else (np.nan, scores[0])
            return Piles(low, high, own, beyond=sign * certain)
        if share := np.average(piled, weights=weights):
            edge = ndtri(share)
            offsets[piled] = sign * (density(edge) / share + edge)
            kept -= share - edge * density(edge) - density(edge) ** 2 / share
    # The deviation σ solves Var(scores + σ offsets) = kept σ².
    (plain, cross), (_, added) = np.cov(scores, offsets, bias=True, aweights=weights)
    deviation, room = 1.0, kept - added
    if room > 1e-9 and plain > 0 and not isinstance(inner, NormalScore):
        deviation = (cross + np.sqrt(cross**2 + room * plain)) / room
    scores += deviation * offsets
    under, over = (float(scores[piled][0]) if piled.any() else np.nan for piled in on)
    centre = float(np.average(scores, weights=weights))
    return Piles(low, high, (under, over), centre, deviation**2, float(kept))


def with_piles(inner: Transform, values: np.ndarray, weights: Any = None) -> Transform:
    """Make a mass of any values (slices, n) that are piled on a bound; else give `inner`."""
    piles = tuple(
        _piles(
            inner, values[index, known], None if weights is None else weights[index, known], index
        )
        for index, known in enumerate(~np.isnan(values))
    )
    if np.isnan([own.scores for own in piles]).all():
        return inner
    if isinstance(inner, NormalScore):  # The line from a pile to the next value starts at its edge.
        tables = []
        for (levels, scores), own in zip(inner.tables, piles, strict=True):
            tables.append((levels, np.clip(scores, own.low.score, own.high.score)))
        inner = NormalScore(tuple(tables))
    return Piled(inner, piles)
