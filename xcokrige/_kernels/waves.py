"""Plane waves and white noise, from which random fields are made.

Frequencies and phases are in turns. Each axis's share of a phase is reduced on its own, so that a
grid and a list of the same points get the same phases, however large their coordinates.
"""

import math

import numpy as np

from xcokrige._kernels.simd.jit import bare_entry, inline

_SINE = tuple((-1) ** n * math.tau ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(10))
_RUN = 512  # Points that stay in the cache while all waves pass over them.


@inline
def _fraction(turns: float) -> float:
    return turns - np.rint(turns)


@inline
def _cosine(turns: float) -> float:
    """cos(2π t) = sin(2π (¼ − |t|)), by a series that the compiler can vectorise."""
    t = 0.25 - abs(_fraction(turns))
    s = t * t
    s2 = s * s
    s4 = s2 * s2
    low = (_SINE[0] + s * _SINE[1]) + s2 * (_SINE[2] + s * _SINE[3])
    high = (_SINE[4] + s * _SINE[5]) + s2 * (_SINE[6] + s * _SINE[7])
    return t * (low + s4 * (high + s4 * (_SINE[8] + s * _SINE[9])))


@bare_entry
def tabulate_waves(
    first: np.ndarray,
    second: np.ndarray,
    frequency: np.ndarray,
    phase: np.ndarray,
    amplitude: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill out (places, 2, waves) with a cos θ and a sin θ, where θ = f₀ first + f₁ second + φ."""
    along_first, along_second = frequency[0], frequency[1]
    for place in range(len(first)):
        u, v = first[place], second[place]
        cosine, sine = out[place, 0], out[place, 1]
        for w in range(len(phase)):
            sine[w] = _fraction(along_first[w] * u) + _fraction(along_second[w] * v) + phase[w]
        # With one output each, these loops are vectorised.
        for w in range(len(phase)):
            cosine[w] = amplitude[w] * _cosine(sine[w])
        for w in range(len(phase)):
            sine[w] = amplitude[w] * _cosine(sine[w] - 0.25)


@bare_entry
def add_waves(
    positions: np.ndarray,
    frequency: np.ndarray,
    phase: np.ndarray,
    amplitude: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add Σ a cos(f·x + φ) to out (points,). `positions` and `frequency` have a row per axis."""
    for start in range(0, len(out), _RUN):
        run = slice(start, start + _RUN)
        x, y, z, total = positions[0, run], positions[1, run], positions[2, run], out[run]
        for w in range(len(phase)):
            fx, fy, fz = frequency[0, w], frequency[1, w], frequency[2, w]
            shift, size = phase[w], amplitude[w]
            for i in range(len(total)):
                turns = _fraction(fx * x[i]) + _fraction(fy * y[i]) + _fraction(fz * z[i])
                total[i] += size * _cosine(turns + shift)


@inline
def _mixed(given: np.uint64) -> np.uint64:
    """The output function of the SplitMix64 generator."""
    bits = np.uint64(given)  # Integer arguments arrive signed.
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@bare_entry
def hash_rows(rows: np.ndarray, out: np.ndarray) -> None:
    """Give each row of uint64 one key."""
    for i in range(len(out)):
        key = np.uint64(0)
        for bits in rows[i]:
            key = _mixed((key ^ bits) + np.uint64(0x9E3779B97F4A7C15))
        out[i] = key


@bare_entry
def white_noise(keys: np.ndarray, streams: np.ndarray, out: np.ndarray) -> None:
    """Fill out (streams, keys) with standard normal values that depend on those two alone."""
    for s in range(len(streams)):
        row, stream = out[s], streams[s]
        for i in range(len(keys)):
            row[i] = math.log(
                (np.int64(_mixed(keys[i] ^ stream) >> np.uint64(32)) + 0.5) * 2.0**-32
            )
        for i in range(len(keys)):
            turns = np.int64(_mixed(keys[i] ^ stream) & np.uint64(0xFFFFFFFF)) * 2.0**-32
            row[i] = math.sqrt(-2.0 * row[i]) * _cosine(turns)  # Box and Muller.
