"""From covariates as they come, with gaps and classes, to features of one scale.

A *column* is a numeric covariate, one class of a categorical one (0 or 1), or a coordinate.
Its *feature* is a piecewise linear function of it, with mean 0 at the samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcokrige._kernels.simd.lanes import LANES
from xcokrige._kernels.trend.smooth import trace_curves

_PIECES, _ALL_PIECES = 12, 600  # Of one numeric covariate, and of all together.
_CLASSES = 64  # Of one covariate that get a column; rarer ones count as its average class.
_CLASS_SCALE = 1.4  # Two classes then differ as two typical values of a standardised number do.
_RIDGE = 0.02


def to_lanes(columns: np.ndarray) -> np.ndarray:
    """Pad (columns, cells) to whole blocks of cells."""
    missing = -columns.shape[1] % LANES
    return np.pad(columns, ((0, 0), (0, missing))) if missing else np.ascontiguousarray(columns)


def from_lanes(features: np.ndarray, count: int) -> np.ndarray:
    """Lay out (blocks, columns, 64) as (cells, columns)."""
    return features.transpose(0, 2, 1).reshape(len(features) * LANES, -1)[:count]


@dataclass(frozen=True, eq=False)
class Encoding:
    """`owner` numbers each column's covariate; those of the coordinates come after them all.

    `classes` lists the classes that the samples have, for each covariate; none for a number.
    `level` is a column's class or NaN, and `average` the value at which its feature is 0.
    `first`, `pieces` and `base` are as `trace_curves` takes them. `precision` is the inverse of
    the covariance of the numeric covariates' features. Places are less `origin`, over `unit`.
    """

    classes: tuple[np.ndarray, ...]
    owner: np.ndarray
    level: np.ndarray
    average: np.ndarray
    first: np.ndarray
    pieces: np.ndarray
    base: np.ndarray
    precision: np.ndarray
    origin: np.ndarray
    unit: np.ndarray

    @property
    def numeric(self) -> np.ndarray:
        """The columns of the numeric covariates."""
        return np.flatnonzero(np.isnan(self.level) & (self.owner < len(self.classes)))

    @cached_property
    def _ranges(self) -> np.ndarray:
        """The limits of each numeric covariate, and its feature's mean slope between them."""
        ranges = np.full((3, len(self.owner)), [[-np.inf], [np.inf], [0.0]])
        for j in self.numeric:
            knots, heights = self.curve(j)
            ranges[:2, j] = self.pieces[self.first[j], 0], self.pieces[self.first[j + 1] - 1, 1]
            ranges[2, j] = np.ptp(heights) / (np.ptp(knots) or 1.0)
        return ranges

    def places(self, positions: np.ndarray) -> np.ndarray:
        """Standardise Cartesian positions (cells, 3), and drop the axes that aren't used."""
        return (positions[:, : len(self.origin)] - self.origin) / self.unit

    def lacking(self, values: np.ndarray) -> np.ndarray:
        """Tell the values (covariates, cells) that are missing, or classes that no sample has."""
        lacking = np.isnan(values)
        for i, classes in enumerate(self.classes):
            if len(classes):
                lacking[i] = ~np.isin(values[i], classes)
        return lacking

    def columns(
        self, values: np.ndarray, positions: np.ndarray, effects: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the columns (columns, cells), with gaps filled, and what the trend can't know.

        That is a variance, for which `effects` has the deviation of each covariate's effect. A
        missing number is regressed on the cell's others, and adds little if they say much of it.
        """
        columns, count = np.empty((len(self.owner), len(positions))), len(self.classes)
        lost, places = np.zeros(len(positions)), self.places(positions)
        for j, (i, level) in enumerate(zip(self.owner, self.level, strict=True)):
            if i >= count:
                columns[j] = places[:, j - len(self.owner)]
            else:
                columns[j] = values[i] if np.isnan(level) else values[i] == level
        for i in np.flatnonzero([len(classes) for classes in self.classes]):
            own = np.flatnonzero(self.owner == i)
            if len(cells := np.flatnonzero(~columns[own].any(axis=0))):
                columns[np.ix_(own, cells)] = self.average[own, None]
                lost[cells] += effects[i] ** 2
        if len(cells := np.flatnonzero(np.isnan(columns.sum(axis=0)))):
            columns[:, cells], more = self._fill(columns[:, cells], effects)
            lost[cells] += more
        # Beyond the samples a feature stays level, though the effect may well go on as before.
        low, high, slope = self._ranges
        for j in np.flatnonzero(
            (columns.min(axis=1) < low) | (columns.max(axis=1) > high)
        ).tolist():
            excess = columns[j] - columns[j].clip(low[j], high[j])
            lost += (excess * slope[j] * effects[self.owner[j]]) ** 2
        return columns, lost

    def _fill(self, columns: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        numeric, lost = self.numeric, np.empty(columns.shape[1])
        gaps = np.isnan(columns[numeric]).T
        columns = np.where(np.isnan(columns), self.average[:, None], columns)
        features = from_lanes(self.features(columns)[0], len(lost))[:, numeric]
        packed = np.ascontiguousarray(np.packbits(gaps, axis=1))
        _, pattern = np.unique(packed.view(f"S{packed.shape[1]}")[:, 0], return_inverse=True)
        order = np.argsort(pattern, kind="stable")
        for cells in np.split(order, np.flatnonzero(np.diff(pattern[order])) + 1):
            gap = np.flatnonzero(gaps[cells[0]])
            spread = np.linalg.inv(self.precision[gap[:, None], gap])
            slopes = -spread @ self.precision[gap] * ~gaps[cells[0]]
            features[cells[:, None], gap] = np.einsum("cj,gj->cg", features[cells], slopes)
            sizes = effects[self.owner[numeric[gap]]]
            lost[cells] = sizes @ np.abs(spread) @ sizes
        for k in np.flatnonzero(gaps.any(axis=0)):
            knots, heights = self.curve(numeric[k])
            columns[numeric[k], gaps[:, k]] = np.interp(features[gaps[:, k], k], heights, knots)
        return columns, lost

    def curve(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """A column's knots, from the least to the greatest sampled value, and its feature there."""
        _, _, start, slope, width = self.pieces[self.first[column] : self.first[column + 1]].T
        heights = self.base[column] + np.r_[0.0, np.cumsum(slope * width)]
        return np.r_[start, start[-1] + width[-1]], heights

    def features(
        self, columns: np.ndarray, effects: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the features (blocks, columns, 64), and the sum of curves with these slopes."""
        padded = to_lanes(columns)
        features = np.empty((padded.shape[1] // LANES, len(columns), LANES))
        total = np.empty(padded.shape[1])
        effects = np.zeros(len(self.pieces)) if effects is None else effects
        trace_curves(padded, self.first, self.pieces, self.base, effects, features, total)
        return features, total


def _warp(values: np.ndarray, pieces: int) -> tuple[np.ndarray, np.ndarray]:
    """Knots of the z-score plus the standardised rank, which tames tails and keeps distances."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 2:
        return np.repeat(levels if len(levels) else 0.0, 2), np.zeros(2)
    ranks = np.cumsum(counts) - counts / 2
    heights = (levels - levels[0]) / values.std() + ranks / np.repeat(ranks, counts).std()
    even = np.linspace(heights[0], heights[-1], pieces + 1)
    kept = np.unique(np.searchsorted(heights, even).clip(max=len(levels) - 1))
    knots, heights = levels[kept], heights[kept]
    warped = np.interp(values, knots, heights)
    return knots, (heights - warped.mean()) / warped.std()


def encode(
    values: np.ndarray,
    categorical: Sequence[bool],
    positions: np.ndarray,
    axes: Sequence[int],
    straight: bool,
) -> Encoding:
    """Choose the encoding of the samples' covariates (covariates, samples).

    `axes` gives each axis in use a group, within which they share a scale. With `straight`,
    features are linear and have no limits.
    """
    count = 1 if straight else int(np.clip(_ALL_PIECES // len(values), 2, _PIECES))
    classes, curves, owner, level = [], [], [], []
    for i, (row, is_class) in enumerate(zip(values, categorical, strict=True)):
        row = row[~np.isnan(row)]
        levels, counts = np.unique(row, return_counts=True)
        classes.append(levels if is_class else np.empty(0))
        if not len(classes[-1]):
            curves.append(_warp(row, count))
            owner.append(i)
            level.append(np.nan)
            continue
        for k in np.sort(np.argsort(-counts, kind="stable")[:_CLASSES]):
            curves.append((np.arange(2.0), (np.arange(2) - counts[k] / len(row)) * _CLASS_SCALE))
            owner.append(i)
            level.append(levels[k])

    groups, used = np.array(axes), positions[:, : len(axes)]
    bulk = used.clip(*np.quantile(used, [0.01, 0.99], axis=0))
    origin, spread = bulk.mean(axis=0), bulk.var(axis=0)
    unit = np.sqrt([spread[groups == group].mean() or 1.0 for group in groups])
    for group, place in zip(groups, ((used - origin) / unit).T, strict=True):
        ends = np.array([place.min(), place.max()])
        curves.append(_warp(place, count) if group else (ends, ends))  # Depth acts as a covariate.
        owner.append(len(values) + group)
        level.append(np.nan)

    pieces = []
    for knots, heights in curves:
        width = np.diff(knots)
        limits = ([-np.inf], [np.inf]) if straight else (knots[:-1], knots[1:])
        slope = np.diff(heights) / np.where(width > 0, width, 1.0)
        pieces.append(np.column_stack([*limits, knots[:-1], slope, width]))
    numeric = [j for j, i in enumerate(owner) if i < len(values) and not len(classes[i])]
    warped = np.array([np.interp(values[owner[j]], *curves[j]) for j in numeric])
    warped = np.nan_to_num(warped).reshape(len(numeric), len(used))
    lengths = np.sqrt((warped**2).sum(axis=1)).clip(min=1e-12)
    correlation = warped @ warped.T / np.outer(lengths, lengths) * (1 - _RIDGE)
    np.fill_diagonal(correlation, 1.0)
    return Encoding(
        classes=tuple(classes),
        owner=np.array(owner),
        level=np.array(level),
        average=np.array([np.interp(0.0, heights, knots) for knots, heights in curves]),
        first=np.cumsum([0, *map(len, pieces)]),
        pieces=np.concatenate(pieces),
        base=np.array([heights[0] for _, heights in curves]),
        precision=np.linalg.inv(correlation),
        origin=origin,
        unit=unit,
    )
