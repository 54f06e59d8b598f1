"""Draw the plane waves whose sum has a model's covariance.

Each structure gets waves of its own. Its radial spectrum is cut into one stratum per wave, and a
wave carries exactly its stratum's variance. Strata of equal variance would leave the finest detail
of a rough field to a handful of waves, which show as bands; so the strata shrink along the tail.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xcokrige._models import Model, Nugget, metric
from xcokrige._models.base import Ranged
from xcokrige._models.validity import families_of, is_indefinite

_LOG_RADII = np.linspace(math.log(1e-5), math.log(1e6), 25_001)  # In radians per range.
_TAIL_POWER = 1 / 3
_SPHERE_AREAS = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}
_GOLDEN, _PLASTIC = (1 + math.sqrt(5)) / 2, 1.324717957244746


class PlaneWaves(NamedTuple):
    """Variable v is Σ amplitude[v] cos(2π (frequency · x + phase[v])). Waves are the last axis."""

    frequency: np.ndarray
    phase: np.ndarray
    amplitude: np.ndarray


def root(matrices: np.ndarray) -> np.ndarray:
    """The symmetric square root, which unlike eigenvectors is the same on every machine."""
    values, vectors = np.linalg.eigh(matrices)
    # The root of a rounding error would part variables that the model makes equal.
    values = np.where(values > 1e-13 * values[..., -1:], values, 0.0)
    return (vectors * np.sqrt(values)[..., None, :]) @ np.swapaxes(vectors, -1, -2)


@lru_cache(maxsize=64)
def _strata(shape: Ranged, ndim: int, modes: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the share of the variance below each of `_LOG_RADII`, and below each stratum."""
    middle, step = (_LOG_RADII[1:] + _LOG_RADII[:-1]) / 2, _LOG_RADII[1] - _LOG_RADII[0]
    mass = np.exp(shape.log_density(np.exp(middle), ndim) + ndim * middle)
    mass *= step * _SPHERE_AREAS[ndim] / (2 * math.pi) ** ndim
    if (beyond := 1 - mass.sum()) > 1e-4:  # A very rough Matérn: its last two decades take that.
        mass[-4600:] += beyond / 4600
    peak = int(mass.argmax())
    effort = mass / mass[peak]
    effort[peak:] **= _TAIL_POWER
    below, spent = (np.append(0.0, np.cumsum(a)) / a.sum() for a in (mass, effort))
    return below, np.interp(np.linspace(0, 1, modes + 1), spent, below)


def _directions(ndim: int, count: int, random: np.random.Generator) -> np.ndarray:
    """Unit vectors, each uniform on a half sphere, of which any run covers it evenly."""
    index, shift = np.arange(count), random.random(2)
    if ndim == 1:
        return np.ones((count, 1))
    if ndim == 2:
        turn = np.pi * ((index / _GOLDEN + shift[0]) % 1)
        return np.column_stack([np.cos(turn), np.sin(turn)])
    turn, height = 2 * np.pi * (index / _PLASTIC + shift[0]), (index / _PLASTIC**2 + shift[1]) % 1
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])


class _Component(NamedTuple):
    """A structure: its form at range 1, the rows of its metric that vary, and its scaled sills."""

    shape: Ranged
    rows: np.ndarray
    sill: np.ndarray


def _shared_sills(family: list[_Component], frequency: np.ndarray) -> np.ndarray:
    """Give Σ Bₛ fₛ / Σ fₛ at each frequency.

    Where a sill matrix is indefinite, only this mixture has a root. If every structure's waves
    carry it, their densities still add up to the model's Σ Bₛ fₛ.
    """
    logs = []
    for shape, rows, _ in family:
        radius = np.linalg.norm(frequency @ np.linalg.pinv(rows), axis=1)
        volume = -np.linalg.slogdet(rows @ rows.T)[1] / 2
        logs.append(shape.log_density(radius, len(rows)) + volume)
    shares = np.exp(logs - np.max(logs, axis=0))
    return np.einsum("sw,sij->wij", shares / shares.sum(axis=0), [part.sill for part in family])


class Spectrum:
    """A model, ready for drawing. `nugget` is the root of its nugget's sills, or None."""

    def __init__(self, model: Model, ndim: int, modes: int) -> None:
        self.modes, self.deviations = modes, np.sqrt(np.diag(model.sill))
        units = np.outer(self.deviations, self.deviations)
        scaled = tuple((structure, sill / units) for structure, sill in model.structures)
        nuggets = [b for s, b in scaled if isinstance(s, Nugget) and b.any()]
        self.nugget = self.deviations[:, None] * root(nuggets[0]) if nuggets else None
        self.parts: list[tuple[_Component, np.ndarray | list[_Component]]] = []
        for members in families_of(scaled, ndim):
            family = []
            for structure, sill, _ in members:
                rows = metric(structure, ndim)
                family.append(_Component(structure.reshaped(1.0), rows[rows.any(axis=1)], sill))
            mixed = any(is_indefinite(part.sill) for part in family)
            self.parts += [(part, family if mixed else root(part.sill)) for part in family]

    def draw(self, random: np.random.Generator) -> PlaneWaves:
        """Draw one realisation's waves."""
        count = len(self.deviations)
        frequencies, amplitudes = [np.empty((0, 3))], [np.empty((count, 0), dtype=complex)]
        for (shape, rows, _), mixing in self.parts:
            below, edges = _strata(shape, len(rows), self.modes)
            shares = np.diff(edges)
            within = edges[:-1] + shares * random.random(self.modes)
            radii = np.exp(np.interp(within, below, _LOG_RADII))
            frequency = (radii[:, None] * _directions(len(rows), self.modes, random)) @ rows
            factors = np.sqrt(2 * shares) * np.exp(2j * np.pi * random.random((count, self.modes)))
            if isinstance(mixing, list):
                roots = root(_shared_sills(mixing, frequency))
                amplitudes.append(np.einsum("wij,jw->iw", roots, factors))
            else:
                amplitudes.append(mixing @ factors)
            frequencies.append(frequency)
        amplitude = self.deviations[:, None] * np.hstack(amplitudes)
        turns = np.ascontiguousarray(np.vstack(frequencies).T) / (2 * np.pi)
        return PlaneWaves(turns, np.angle(amplitude) / (2 * np.pi), np.abs(amplitude))
