"""Covariances between data and the 64 places of a lane column."""

import math

import numpy as np

from xcokrige._kernels.arguments import (
    CUBIC,
    GAUSSIAN,
    SPHERICAL,
    TABULATED,
    Covariance,
    PackedTile,
)
from xcokrige._kernels.simd.jit import inline, on_demand, step
from xcokrige._kernels.simd.lanes import (
    LANES,
    Lanes,
    bits_of,
    load,
    low_bits_as_exponent,
    minimum,
    splat,
    sqrt,
    store,
    where,
)

# A tabulated shape has one polynomial for each eighth of each octave of reduced distance.
FIRST_OCTAVE, OCTAVES, PIECES_PER_OCTAVE = -64, 71, 8

_LOG2_E = 1 / math.log(2)
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52 + 1023  # Adding it leaves an integer, plus the bias, in the low bits.
_NEGLIGIBLE = 46.0  # exp(-46) is 1e-20; smaller numbers would only breed slow subnormals.
_TAYLOR = np.array([1 / math.factorial(n) for n in range(12, -1, -1)])


@inline
def decay(x: Lanes) -> Lanes:
    """exp(-x) = 2ⁿ exp(r), with |r| ≤ ln(2) / 2 and exp(r) by its series, for x ≥ 0."""
    rounded = _ROUNDER - x * _LOG2_E
    n = rounded - _ROUNDER
    r = n * -_LN2_HIGH - x - n * _LN2_LOW
    series = splat(_TAYLOR[0])
    for power in range(1, 13):
        series = series * r + _TAYLOR[power]
    return where(x < _NEGLIGIBLE, series * low_bits_as_exponent(rounded), 0.0)


@on_demand
def _look_up(model: Covariance, structure: int, values: np.ndarray) -> None:
    """Replace the reduced distances in `values[0]` by their tabulated correlations."""
    table = model.table
    for lane in range(LANES):
        bits = bits_of(values[0, lane])
        piece = (bits >> 49) - (1023 + FIRST_OCTAVE) * PIECES_PER_OCTAVE
        correlation = 1.0 if piece < 0 else 0.0
        if 0 <= piece < table.shape[1]:
            t = (bits & ((1 << 49) - 1)) * 2.0**-48 - 1.0
            for power in range(table.shape[2]):
                correlation = correlation * t + table[structure, piece, power]
        values[0, lane] = correlation


@inline
def correlation_of(
    tile: PackedTile, s: int, x: Lanes, y: Lanes, z: Lanes, distance: Lanes, apart: int
) -> Lanes:
    """ρₛ(|Mₛ h|) for the lags h = (x, y, z), which count as 0 in the lanes that aren't `apart`."""
    model, buffer = tile.model, tile.system.buffer
    shape, metric, terms = model.shape[s], model.metric, model.terms
    if model.scale[s] > 0:
        r = distance * model.scale[s]
    else:
        r = splat(0.0)
        for axis in range(3):
            along = x * metric[s, axis, 0] + y * metric[s, axis, 1] + z * metric[s, axis, 2]
            r += along * along
        r = where(apart, sqrt(r), 0.0)
    if shape == SPHERICAL:
        r = minimum(r, 1.0)
        correlation = 1.0 + r * (0.5 * (r * r) - 1.5)
    elif shape == CUBIC:
        r = minimum(r, 1.0)
        r2 = r * r
        correlation = 1.0 + r2 * (r * (8.75 + r2 * (0.75 * r2 - 3.5)) - 7.0)
    elif shape == TABULATED:
        store(r, buffer, 0)
        _look_up(model, s, buffer)
        correlation = load(buffer, 0)
    else:
        r = (r * r if shape == GAUSSIAN else r) * terms[s, 0]
        correlation = decay(r)
        if terms[s, 1] != 0:
            correlation *= 1.0 + r * (terms[s, 1] + r * terms[s, 2])
    return correlation


@step
def covariances(
    tile: PackedTile,
    slot: int,
    sills: np.ndarray,
    variable: int,
    pooled: int,
    out: np.ndarray,
    offset: int,
    first: int,
    end: int,
    own: np.ndarray,
    own_offset: int,
) -> None:
    """Compute C(h) = Σₛ Bₛ ρₛ(|Mₛ h|) + B₀ [same anchor] from the places in `geometry[slot]`.

    Those with the first `pooled` entries of the pool go to `out[:, offset:]`. Those with the
    places in `geometry[first:end]`, lane by lane, go to `own[own_offset:]`. `sills[variable]`
    holds the sills between each variable and the slot's lanes.
    """
    model, system = tile.model, tile.system
    place, variables, pool = tile.data.place, tile.data.variable, system.pool
    geometry, structures, coincident = system.geometry, len(model.shape), model.tolerance**2
    for row in range(pooled + end - first):
        other = first + row - pooled
        if row < pooled:
            entry = pool[row]
            kind = variables[entry]
            x, y, z = splat(place[entry, 0]), splat(place[entry, 1]), splat(place[entry, 2])
        else:
            entry, kind = 0, system.variable[other]
            x, y, z = load(geometry, other, 0), load(geometry, other, 1), load(geometry, other, 2)
        x, y, z = (
            x - load(geometry, slot, 0),
            y - load(geometry, slot, 1),
            z - load(geometry, slot, 2),
        )
        squared = x * x + y * y + z * z
        apart = squared > coincident
        distance = where(apart, sqrt(squared), 0.0)

        total = splat(0.0)
        for s in range(structures):
            correlation = correlation_of(tile, s, x, y, z, distance, apart)
            total += correlation * load(sills, variable, kind, s)

        if model.has_nugget:
            squared = splat(0.0)
            for axis in range(3, 6):
                anchor = splat(place[entry, axis]) if row < pooled else load(geometry, other, axis)
                anchor -= load(geometry, slot, axis)
                squared += anchor * anchor
            together = squared <= coincident
            if together:
                total += where(together, load(sills, variable, kind, structures), 0.0)

        if row < pooled:
            store(total, out, row, offset)
        else:
            store(total, own, own_offset + row - pooled)
