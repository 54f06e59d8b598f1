"""The smooth part of a trend once the samples are known: its mean and its error at any cell."""

from dataclasses import dataclass

import numpy as np

from xcokrige._kernels.simd.lanes import LANES, STRIP
from xcokrige._kernels.trend.smooth import add_bumps, multiply_lower


def pack_centres(centres: np.ndarray) -> np.ndarray:
    """Lay out centres (centres, columns) for the kernels, the last twice if their number is odd."""
    even = np.concatenate([centres, centres[len(centres) - len(centres) % 2 :]])
    return np.column_stack([-2 * even, (even**2).sum(axis=1)])


@dataclass(frozen=True, eq=False)
class Surface:
    """The mean is `level`, curves with the slopes `effects`, and bumps with these `heights`.

    The error is described on fewer terms: the features, and the first bumps, which `whitening`
    makes independent. `spread` turns those terms, less their `middle`, into loadings on
    independent errors. Of the bumps' variance `sill`, the part that the first ones miss counts
    fully where they miss all of it, and by the share `missed` where they miss little, since
    the other bumps know the rest. `floor` is the variance that is left at every cell.
    """

    level: float
    effects: np.ndarray
    weights: np.ndarray
    centres: np.ndarray
    heights: np.ndarray
    whitening: np.ndarray
    middle: np.ndarray
    spread: np.ndarray
    sill: float
    missed: float
    floor: float

    def terms(self, features: np.ndarray, total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add the level and the bumps to the curves' total.

        Give the error's terms (blocks, terms, 64), and the share of the bumps that they miss.
        """
        terms = np.empty((len(features), len(self.spread), LANES))
        scratch = np.empty((len(self.weights), STRIP))
        add_bumps(features, self.weights, self.centres, self.heights, scratch, terms, total)
        total += self.level
        caught = np.empty(len(total))
        multiply_lower(self.whitening, np.empty(0), terms, caught)
        return terms, (1 - caught).clip(min=0.0)

    def error(self, terms: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """Turn the terms into loadings, in place, and give the error's variance."""
        variance = np.empty(len(rest))
        multiply_lower(self.spread, self.middle, terms, variance)
        share = self.missed + (1 - self.missed) * np.square(rest * rest)
        return variance + self.sill * rest * share + self.floor
