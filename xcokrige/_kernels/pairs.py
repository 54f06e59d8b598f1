"""Sums over pairs of sites, by lag and direction, from which variograms follow."""

import math

import numpy as np

from xcokrige._kernels.simd.jit import bare_entry, inline

COUNT, DISTANCE, INCREMENT, NOISE = range(4)
"""The last axis of the sums."""


@inline
def _east_north(positions: np.ndarray, i: int, j: int) -> tuple[float, float]:
    """Give a chord's components on the sphere's tangent plane midway between its ends."""
    a, b = positions[i], positions[j]
    x, y, z = a[0] + b[0], a[1] + b[1], a[2] + b[2]
    ring = math.hypot(x, y)
    if ring <= 1e-12 * abs(z):  # Over a pole, every way is north or south.
        return 0.0, 1.0
    east = (x * (b[1] - a[1]) - y * (b[0] - a[0])) / ring
    return east, (b[2] - a[2]) * math.hypot(ring, z) / ring


@bare_entry
def sum_pairs(
    pairs: np.ndarray,
    positions: np.ndarray,
    values: np.ndarray,
    noise: np.ndarray,
    couples: np.ndarray,
    edges: np.ndarray,
    axes: np.ndarray,
    least_cosine: float,
    spherical: bool,
    robust: bool,
    sums: np.ndarray,
) -> None:
    """Add each pair of sites to `sums` (lags, couples, directions, 4).

    A pair is in the lag with edges[lag] < distance ≤ edges[lag + 1], and in every direction whose
    unit vector in `axes` is within the angle of `least_cosine`. `values` is (sites, slices,
    columns). For a couple of columns with increments a and b the term is a·b, or √|a| if `robust`.
    """
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        dx = positions[j, 0] - positions[i, 0]
        dy = positions[j, 1] - positions[i, 1]
        dz = positions[j, 2] - positions[i, 2]
        distance = math.sqrt(dx * dx + dy * dy + dz * dz)
        if not edges[0] < distance <= edges[-1]:
            continue
        lag, above = 0, len(edges) - 1
        while above - lag > 1:
            middle = (lag + above) // 2
            lag, above = (middle, above) if edges[middle] < distance else (lag, middle)
        if spherical:
            (dx, dy), dz = _east_north(positions, i, j), 0.0
        least = least_cosine * math.sqrt(dx * dx + dy * dy + dz * dz)
        for way in range(len(axes)):
            if abs(dx * axes[way, 0] + dy * axes[way, 1] + dz * axes[way, 2]) < least:
                continue
            for couple in range(len(couples)):
                first, second = couples[couple, 0], couples[couple, 1]
                count, total, error = 0.0, 0.0, 0.0
                for k in range(values.shape[1]):
                    a = values[j, k, first] - values[i, k, first]
                    b = values[j, k, second] - values[i, k, second]
                    if not math.isnan(a * b):
                        count += 1.0
                        total += math.sqrt(abs(a)) if robust else a * b
                        error += noise[i, k] + noise[j, k]
                sums[lag, couple, way, COUNT] += count
                sums[lag, couple, way, DISTANCE] += count * distance
                sums[lag, couple, way, INCREMENT] += total
                sums[lag, couple, way, NOISE] += error
