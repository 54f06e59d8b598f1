"""One realisation of a model: a function of position alone, so that tiles agree."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xcokrige._core.data.space import Space
from xcokrige._core.data.variables import GridTarget, Target
from xcokrige._core.simulation.spectrum import PlaneWaves, Spectrum
from xcokrige._core.solver.blas import one_thread
from xcokrige._core.solver.packing.targets import positions_of
from xcokrige._kernels.waves import add_waves, hash_rows, tabulate_waves, white_noise
from xcokrige._models import Model

_TABLE = 1 << 21  # Places times waves in one factor of a matrix product.
_FLOOR = np.float64(0.5**0.5)
_DROPPED_BITS = 16

spectrum_of = lru_cache(maxsize=8)(Spectrum)


def keys_of(positions: np.ndarray) -> np.ndarray:
    """Hash positions (n, 3), rounded to 11 digits so that their last bits don't matter.

    The floor makes the rounding absolute near zero, and keeps its steps off round numbers.
    """
    steps = (np.abs(positions) + _FLOOR).view(np.int64) - _FLOOR.view(np.int64)
    steps = (steps + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS
    rows = np.ascontiguousarray(np.where(positions < 0, -steps, steps)).view(np.uint64)
    keys = np.empty(len(rows), dtype=np.uint64)
    hash_rows(rows, keys)
    return keys


def _normals(keys: np.ndarray, streams: np.ndarray) -> np.ndarray:
    values = np.empty((len(streams), len(keys)))
    white_noise(keys, streams, values)
    return values


def _table(
    places: np.ndarray, frequency: np.ndarray, phase: np.ndarray, amplitude: np.ndarray
) -> np.ndarray:
    table = np.empty((places.shape[1], 2, frequency.shape[1]))
    tabulate_waves(places[0], places[1], frequency, phase, amplitude, table)
    return table.reshape(len(table), -1)


@dataclass(frozen=True, eq=False)
class Field:
    """A sum of waves, plus noise for the nugget. `streams` (2, variables) seed the noises."""

    space: Space
    waves: PlaneWaves
    nugget_root: np.ndarray | None
    streams: np.ndarray

    @classmethod
    def draw(cls, model: Model, space: Space, modes: int, seed: int, *number: int) -> "Field":
        """Draw the field that a seed and a `number`, such as (slice, realisation), stand for."""
        spectrum = spectrum_of(model, space.model_ndim, modes)
        random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=number))
        streams = random.bit_generator.random_raw((2, len(model.sill)))
        return cls(space, spectrum.draw(random), spectrum.nugget, streams)

    def at(self, positions: np.ndarray, variable: int) -> np.ndarray:
        """Sum one variable's waves at positions (n, 3)."""
        frequency, phase, amplitude = self.waves
        values = np.zeros(len(positions))
        columns = np.array(positions.T, order="C")
        add_waves(columns, frequency, phase[variable], amplitude[variable], values)
        return values

    def on(self, target: Target, variable: int) -> np.ndarray:
        """Sum one variable's waves on a target, as a flat array.

        On a grid, cos(θₓ + θ) = cos(−θₓ) cos θ + sin(−θₓ) sin θ makes that a matrix product.
        """
        frequency, phase, amplitude = self.waves
        count = frequency.shape[1]
        if not isinstance(target, GridTarget) or self.space.spherical or not count:
            return self.at(positions_of(target, self.space), variable)
        x, y, z = (*target.axes, np.zeros(1))[:3]
        columns = np.array([-x, np.zeros(len(x))])
        rows = np.array([np.tile(y, len(z)), np.repeat(z, len(y))])
        values, step = np.empty((rows.shape[1], len(x))), max(_TABLE // count, 1)
        for i in range(0, len(x), step):
            across = _table(columns[:, i : i + step], frequency, np.zeros(count), np.ones(count))
            for j in range(0, len(values), step):
                waves = frequency[1:], phase[variable], amplitude[variable]
                values[j : j + step, i : i + step] = (
                    _table(rows[:, j : j + step], *waves) @ across.T
                )
        return values.ravel()

    def nugget(self, keys: np.ndarray) -> np.ndarray:
        """The nugget's part (variables, n) at the places that have these keys."""
        if self.nugget_root is None:
            return np.broadcast_to(0.0, (self.streams.shape[1], len(keys)))
        return self.nugget_root @ _normals(keys, self.streams[0])

    def error(self, keys: np.ndarray, variable: int) -> np.ndarray:
        """Standard normal errors of one variable's data, independent of all the rest."""
        return _normals(keys, self.streams[1, variable : variable + 1])[0]


def spectral_field(
    model: Model, space: Space, modes: int, seed: int, dtype: str, target: Target
) -> np.ndarray:
    """Evaluate all variables of an unconditional field on a target: (variables, *shape)."""
    with one_thread():
        # Its number has one part, and those in conditioning two: a seed that made a test's truth
        # must not also make the errors that are simulated around it.
        field = Field.draw(model, space, modes, seed, 0)
        values = np.array([field.on(target, variable) for variable in range(len(model.sill))])
        if field.nugget_root is not None:
            values += field.nugget(keys_of(positions_of(target, space)))
    return values.reshape(-1, *target.shape).astype(dtype, copy=False)
