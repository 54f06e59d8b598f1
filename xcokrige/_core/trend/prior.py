"""The covariance of a variable in space and in its covariates, before the data are seen.

    value = linear + curves + bumps + residual

The first three are the trend. *Linear* has a random slope for each feature. *Curves* is a random
walk along each numeric feature. *Bumps* has a Matérn 3/2 covariance in the distance between all
features, coordinates included, and so holds interactions. One weight for each covariate scales
its part in all three. The *residual* is a nugget and an exponential structure in space.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from xcokrige._core.trend.encoding import Encoding, from_lanes
from xcokrige._core.trend.rows import Rows
from xcokrige._kernels.trend.smooth import POWER


@dataclass(frozen=True, eq=False)
class Encoded:
    """The rows in the learner's terms: values of variance 1, about the mean of their slice.

    `scale` is the deviation of a row's slice, and `gaps` the share of its covariates that are
    missing. `columns` and `features` are (rows, columns).
    """

    values: np.ndarray
    noise: np.ndarray
    gaps: np.ndarray
    slice: np.ndarray
    scale: np.ndarray
    places: np.ndarray
    columns: np.ndarray
    features: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: np.ndarray) -> "Encoded":
        """Keep some rows."""
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})


def design_of(samples: Rows, positions: np.ndarray, encoding: Encoding) -> tuple[Encoded, float]:
    """Standardise samples that vary in every slice; also give the unit of their values."""
    count = samples.covariates.shape[1]
    columns, gaps = encoding.columns(samples.covariates.T, positions, np.full(count, count**-0.5))
    sizes = np.bincount(samples.slice)
    values = samples.values - (np.bincount(samples.slice, samples.values) / sizes)[samples.slice]
    unit = float(values.std())
    scales = np.sqrt(np.bincount(samples.slice, (values / unit) ** 2) / sizes)
    design = Encoded(
        values=values / unit,
        noise=samples.noise / unit**2,
        gaps=gaps.clip(max=1.0),
        slice=samples.slice,
        scale=scales.clip(min=0.3)[samples.slice],
        places=encoding.places(positions),
        columns=columns.T,
        features=from_lanes(encoding.features(columns)[0], len(values)),
    )
    return design, unit


class Steps(NamedTuple):
    """The steps of the curves: each rises by a random amount over one piece of a feature."""

    piece: np.ndarray
    column: np.ndarray
    slope: np.ndarray

    @classmethod
    def of(cls, encoding: Encoding) -> "Steps":
        """A step's variance is the length of its piece, as in Brownian motion."""
        column = np.repeat(np.arange(len(encoding.owner)), np.diff(encoding.first))
        piece = np.flatnonzero(np.diff(encoding.first)[column] > 1)
        slope, width = encoding.pieces[piece, 3:].T
        return cls(piece, column[piece], np.sqrt(slope / width))

    def at(self, encoding: Encoding, columns: np.ndarray) -> np.ndarray:
        """Evaluate the steps for columns (rows, columns)."""
        low, high = encoding.pieces[self.piece, :2].T
        return (columns[:, self.column].clip(low, high) - low) * self.slope


@dataclass(frozen=True, eq=False)
class Prior:
    """`linear` and `curves` are deviations for each column, and `weights` its inverse range.

    `metric` turns places into units of the residual's range. `lasting` is the share of the
    residual that all slices have in common; `gap` is the variance of a row without covariates.
    """

    linear: np.ndarray
    curves: np.ndarray
    bumps: float
    weights: np.ndarray
    nugget: float
    sill: float
    metric: np.ndarray
    lasting: float
    gap: float

    def residual(self, rows: Encoded) -> np.ndarray:
        """The covariance of all that is not the trend, with an unknown mean for each slice."""
        places = rows.places @ self.metric
        distance = cdist(places, places)
        matrix = self.sill * np.exp(-distance) + self.nugget * (distance == 0)
        if rows.slice.any():
            same = rows.slice[:, None] == rows.slice
            matrix *= np.where(same, 1.0, self.lasting) * np.outer(rows.scale, rows.scale)
            matrix += same
        matrix.flat[:: len(rows) + 1] += rows.noise + self.gap * rows.gaps
        return matrix


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Euclidean distances by one matrix product, which is exact enough for a smooth covariance."""
    squares = (-2 * first) @ second.T
    squares += (first**2).sum(axis=1)[:, None]
    squares += (second**2).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0.0, out=squares), out=squares)


def bump(distance: np.ndarray) -> np.ndarray:
    """The correlation of the bumps: the Matérn 3/2, in the form that the kernel evaluates."""
    decay = np.maximum(1 - distance / POWER, 0.5)
    for _ in range(POWER.bit_length() - 1):
        decay *= decay
    return decay * (1 + distance)
