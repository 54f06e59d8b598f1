"""Covariances between data and the 64 places of a lane column."""

import math

import numpy as np

from xcokrige._kernels.arguments import (
    CUBIC,
    EXPONENTIAL,
    GAUSSIAN,
    SPHERICAL,
    TABULATED,
    PackedTile,
)
from xcokrige._kernels.simd.jit import inline, on_demand, step
from xcokrige._kernels.simd.lanes import (
    LANES,
    STRIP,
    Lanes,
    bits_of,
    load_strip,
    low_bits_as_exponent,
    minimum,
    splat_strip,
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
_TAYLOR = np.array([1 / math.factorial(n) for n in range(13)])

_DISTANCE = 3  # The row of `lags` after x, y and z.


@inline
def decay(x: Lanes) -> Lanes:
    """exp(-x) = 2ⁿ exp(r), with |r| ≤ ln(2) / 2 and exp(r) by its series, for x ≥ 0."""
    x = minimum(x, _NEGLIGIBLE)
    rounded = _ROUNDER - x * _LOG2_E
    power = where(x < _NEGLIGIBLE, low_bits_as_exponent(rounded), 0.0)
    n = rounded - _ROUNDER
    r = n * -_LN2_HIGH - x - n * _LN2_LOW
    series = ((r * _TAYLOR[12] + _TAYLOR[11]) * r + _TAYLOR[10]) * r + _TAYLOR[9]
    series = ((series * r + _TAYLOR[8]) * r + _TAYLOR[7]) * r + _TAYLOR[6]
    series = ((series * r + _TAYLOR[5]) * r + _TAYLOR[4]) * r + _TAYLOR[3]
    series = ((series * r + _TAYLOR[2]) * r + 1.0) * r + 1.0
    return series * power


@on_demand
def _look_up(tile: PackedTile, s: int, low: int, high: int) -> None:
    """Replace a structure's reduced distances by their tabulated correlations."""
    table, values = tile.model.table, tile.system.correlations
    for lane in range(low, high):
        bits = bits_of(values[s, lane])
        piece = (bits >> 49) - (1023 + FIRST_OCTAVE) * PIECES_PER_OCTAVE
        correlation = 1.0 if piece < 0 else 0.0
        if 0 <= piece < table.shape[1]:
            t = (bits & ((1 << 49) - 1)) * 2.0**-48 - 1.0
            for power in range(table.shape[2]):
                correlation = correlation * t + table[s, piece, power]
        values[s, lane] = correlation


@on_demand
def _apply_smooth_shape(tile: PackedTile, s: int, low: int, high: int) -> None:
    """The same for the shapes with a formula that `_apply_shape` leaves."""
    shape, terms, values = tile.model.shape[s], tile.model.terms, tile.system.correlations
    for at in range(low, high, STRIP):
        r = load_strip(values, s, at)
        if shape == CUBIC:
            r = minimum(r, 1.0)
            r2 = r * r
            store(1.0 + r2 * (r * (8.75 + r2 * (0.75 * r2 - 3.5)) - 7.0), values, s, at)
        else:
            r = (r * r if shape == GAUSSIAN else r) * terms[s, 0]
            store(decay(r) * (1.0 + r * (terms[s, 1] + r * terms[s, 2])), values, s, at)


@on_demand
def _reduce_distances(tile: PackedTile, s: int, low: int, high: int) -> None:
    """|Mₛ h| for an anisotropic structure."""
    metric, lags = tile.model.metric, tile.system.lags
    for at in range(low, high, STRIP):
        squared = splat_strip(0.0)
        for axis in range(3):
            along = load_strip(lags, 0, at) * metric[s, axis, 0]
            along += load_strip(lags, 1, at) * metric[s, axis, 1]
            along += load_strip(lags, 2, at) * metric[s, axis, 2]
            squared += along * along
        apart = load_strip(lags, _DISTANCE, at) > 0.0
        store(where(apart, sqrt(squared), 0.0), tile.system.correlations, s, at)


@inline
def _apply_shape(tile: PackedTile, s: int, low: int, high: int) -> None:
    model, out = tile.model, tile.system.correlations
    shape, scale = model.shape[s], model.scale[s]
    distances, row = tile.system.lags, _DISTANCE
    if scale == 0:
        _reduce_distances(tile, s, low, high)
        distances, row, scale = out, s, 1.0
    if shape == SPHERICAL:
        for at in range(low, high, STRIP):
            r = minimum(load_strip(distances, row, at) * scale, 1.0)
            store(1.0 + r * (0.5 * (r * r) - 1.5), out, s, at)
    elif shape == EXPONENTIAL and model.terms[s, 1] == 0:
        rate = scale * model.terms[s, 0]
        for at in range(low, high, STRIP):
            store(decay(load_strip(distances, row, at) * rate), out, s, at)
    else:
        for at in range(low, high, STRIP):
            store(load_strip(distances, row, at) * scale, out, s, at)
        if shape == TABULATED:
            _look_up(tile, s, low, high)
        else:
            _apply_smooth_shape(tile, s, low, high)


@inline
def _lag(tile: PackedTile, slot: int, entry: int, other: int, axis: int, at: int) -> Lanes:
    """From `geometry[slot]` to an entry or, if that is -1, to `geometry[other]`."""
    geometry = tile.system.geometry
    if entry >= 0:
        return tile.data.place[np.uint64(entry), axis] - load_strip(geometry, slot, axis, at)
    return load_strip(geometry, other, axis, at) - load_strip(geometry, slot, axis, at)


@step
def correlate(tile: PackedTile, slot: int, entry: int, other: int, low: int, high: int) -> None:
    """Leave each ρₛ(|Mₛ h|) in `correlations`, for the strips from lane `low` to `high`.

    h goes from `geometry[slot]` to an entry or, if that is -1, to `geometry[other]`. Several short
    loops let the processor work on several strips at once, which one long loop wouldn't.
    """
    model, lags, coincident = tile.model, tile.system.lags, tile.model.tolerance**2
    for at in range(low, high, STRIP):
        x = _lag(tile, slot, entry, other, 0, at)
        y = _lag(tile, slot, entry, other, 1, at)
        z = _lag(tile, slot, entry, other, 2, at)
        if model.anisotropic:
            store(x, lags, 0, at)
            store(y, lags, 1, at)
            store(z, lags, 2, at)
        squared = x * x + y * y + z * z
        distance = where(squared > coincident, squared, 0.0)
        store(sqrt(distance) if model.isotropic else distance, lags, _DISTANCE, at)
    for s in range(len(model.shape)):
        _apply_shape(tile, s, low, high)


@inline
def _same_place(tile: PackedTile, one: int, other: int) -> bool:
    place = tile.data.place
    return bool(
        place[one, 0] == place[other, 0]
        and place[one, 1] == place[other, 1]
        and place[one, 2] == place[other, 2]
    )


@step
def covariance_row(
    tile: PackedTile,
    slot: int,
    sills: np.ndarray,
    variable: int,
    row: int,
    other: int,
    low: int,
    high: int,
    out: np.ndarray,
    line: int,
    offset: int,
) -> None:
    """Compute C(h) = Σₛ Bₛ ρₛ(|Mₛ h|) + B₀ [same anchor], for the strips from `low` to `high`.

    h goes from `geometry[slot]` to a row of the pool or, if that is -1, to `geometry[other]`.
    `sills[variable]` holds the sills between each variable and the slot's lanes. The result goes to
    `out[line, offset:]`. The pool's rows must come in turn, since one at the same place as the one
    before takes over its correlations.
    """
    model, system = tile.model, tile.system
    entry = system.pool[row] if row >= 0 else -1
    kind = tile.data.variable[entry] if row >= 0 else system.variable[other]
    if row < 1 or not _same_place(tile, entry, system.pool[row - 1]):
        correlate(tile, slot, entry, other, low, high)
    structures, coincident = len(model.shape), model.tolerance**2
    for at in range(low, high, STRIP):
        total = splat_strip(0.0)
        for s in range(structures):
            total += load_strip(system.correlations, s, at) * load_strip(
                sills, variable, kind, s, at
            )
        if model.has_nugget:
            x, y = _lag(tile, slot, entry, other, 3, at), _lag(tile, slot, entry, other, 4, at)
            if x * x + y * y <= coincident:
                z = _lag(tile, slot, entry, other, 5, at)
                nugget = load_strip(sills, variable, kind, structures, at)
                total += where(x * x + y * y + z * z <= coincident, nugget, 0.0)
        store(total, out, line, offset + at)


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
    """Compute the covariances of the places in `geometry[slot]`, which have `sills[variable]`.

    Those with the first `pooled` entries of the pool go to `out[:, offset:]`. Those with the
    places in `geometry[first:end]`, lane by lane, go to `own[own_offset:]`.
    """
    for i in range(pooled + end - first):
        row, other = i if i < pooled else -1, first + i - pooled
        to, line, start = (out, i, offset) if i < pooled else (own, own_offset + i - pooled, 0)
        covariance_row(tile, slot, sills, variable, row, other, 0, LANES, to, line, start)
