"""Simulated surveys with a known model, on which the automatic fit is scored."""

from dataclasses import dataclass

import numpy as np

import xcokrige as xck

SIZES = (25, 50, 100, 200, 500)
CORRELATIONS = (0.0, 0.3, 0.6, 0.8, 0.95)
SIDE = 200
HELD_OUT = 400


@dataclass(frozen=True)
class Case:
    """Two variables at cell centres `places`. The first `size` are the primary's samples."""

    size: int
    correlation: float
    anisotropic: bool
    model: xck.Model
    places: np.ndarray
    values: np.ndarray


def make_case(number: int) -> Case:
    """Draw a model, and a field from it. Every 25 numbers cover each size with each correlation."""
    random = np.random.default_rng(number)
    size, correlation = SIZES[number % 5], CORRELATIONS[number // 5 % 5]
    ratio = random.uniform(2, 4) if random.random() < 1 / 3 else 1.0
    azimuth = random.uniform(0, 180)
    structures = [xck.Nugget()]
    for low, high in [[(0.15, 0.7)], [(0.05, 0.25), (0.35, 1.0)]][random.integers(2)]:
        kind = [xck.Spherical, xck.Exponential, xck.Gaussian][random.choice(3, p=[0.4, 0.4, 0.2])]
        reach = SIDE * random.uniform(low, high)
        ranges = reach * np.array([ratio**0.5, ratio**-0.5])
        structures.append(kind(ranges, angles=azimuth) if ratio > 1 else kind(reach))
    # Each variable shares its sill out in its own way, and the correlation changes with scale.
    nugget = random.uniform(0.01, 0.3, (1, 2))
    rest = random.dirichlet([3.0] * (len(structures) - 1), 2).T
    shares = np.vstack([nugget, (1 - nugget) * rest])
    by_scale = np.tanh(np.arctanh(correlation) * random.uniform(0.6, 1.4, len(structures)))
    model = xck.Model(
        [
            (structure, np.sqrt(np.outer(share, share)) * [[1, r], [r, 1]])
            for structure, share, r in zip(structures, shares, by_scale, strict=True)
        ]
    )
    cells = random.choice(SIDE * SIDE, size + HELD_OUT, replace=False)
    places = np.column_stack([cells % SIDE, cells // SIDE]) + 0.5
    blocks = model.covariance(places[:, None] - places, vectors=True).transpose(2, 0, 3, 1)
    root = np.linalg.cholesky(blocks.reshape(2 * len(places), -1))
    values = (root @ random.standard_normal(len(root))).reshape(2, -1) + np.array([[10.0], [-3.0]])
    return Case(size, correlation, ratio > 1, model, places, values)
