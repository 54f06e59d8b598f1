"""Tell where a drift or a secondary at the target is far beyond what its neighbours saw."""

import math

from xcokrige._kernels.arguments import CHOSEN, ROUNDING, PackedTile
from xcokrige._kernels.simd.jit import inline, on_demand, step
from xcokrige._kernels.simd.lanes import (
    LANES,
    first_lane,
    load,
    maximum,
    minimum,
    splat,
    where,
)

INFLATION = 5.0
"""A drift may multiply the error variance by this, or raise it to this many sills."""

DEVIATIONS = 5.0
"""A secondary may lie this many of the model's standard deviations beyond what was seen."""

_FEW = 32.0  # A drift may lie 1 + _FEW / n ranges beyond the range that n neighbours span.
_HERE, _SEEN = range(2)


@on_demand
def beyond_drifts(tile: PackedTile) -> int:
    """The lanes in which some external drift is far outside its range at the primary data."""
    data, choice, system = tile.data, tile.choice, tile.system
    leeway = 1.0 + _FEW / load(system.counts, len(system.counts) - 1)
    beyond = 0
    for feature in range(3, data.features.shape[1]):
        low, high = splat(math.inf), splat(-math.inf)
        for i in range(choice.counters[CHOSEN]):
            entry = choice.chosen[i]
            if tile.rules.primary[data.variable[entry]]:
                value, users = data.features[entry, feature], choice.mask[entry]
                low = where(users, minimum(low, value), low)
                high = where(users, maximum(high, value), high)
        for lane in range(LANES):
            system.buffer[0, lane] = tile.targets.features[choice.target[lane], feature]
        here = load(system.buffer, 0)
        allowed = leeway * (high - low) + ROUNDING * maximum(high, 0.0 - low)
        beyond |= maximum(here - high, low - here) > allowed
    return beyond


@step
def _lanes_that_saw(tile: PackedTile, entry: int) -> int:
    """The lanes that use a secondary datum, if it stands on a primary sample that they may know."""
    data, held = tile.data, tile.targets.held
    site, lanes = data.site[entry], 0
    if entry >= data.stored or site < 0:
        return 0
    for variable in range(len(tile.rules.primary)):
        if tile.rules.primary[variable] and tile.sites.entry[site, variable] >= 0:
            lanes = tile.choice.mask[entry]
    for lane in range(LANES if len(held) and data.next_site[entry] < 0 else 0):
        lanes &= ~((held[tile.choice.target[lane]] == site) << lane)
    return lanes


@inline
def _note(tile: PackedTile, row: int, entry: int, lanes: int) -> None:
    while lanes:
        lane = first_lane(lanes)
        lanes ^= 1 << lane
        tile.system.witness[row, lane] = entry


@step
def _find_witnesses(tile: PackedTile, variable: int, lanes: int, has_mean: bool) -> tuple[int, int]:
    """Note a datum that was seen, and the one at the target.

    Returns the lanes that have both to compare, and those for which nothing was seen.
    """
    data, choice, compared, found = tile.data, tile.choice, lanes if has_mean else 0, 0
    for i in range(0 if has_mean else choice.counters[CHOSEN]):
        entry = choice.chosen[i]
        if entry < data.stored and data.variable[entry] == variable and lanes & ~compared:
            new = _lanes_that_saw(tile, entry) & lanes & ~compared
            _note(tile, _SEEN, entry, new)
            compared |= new
    for i in range(choice.counters[CHOSEN] if compared else 0):
        entry = choice.chosen[i]
        users = choice.mask[entry] & compared if data.variable[entry] == variable else 0
        if users and entry < data.stored:
            users &= ~_lanes_that_saw(tile, entry)
        while users:
            lane, gap = first_lane(users), 0.0
            users ^= 1 << lane
            for axis in range(3):
                gap += (data.place[entry, 3 + axis] - choice.anchor[axis, lane]) ** 2
            if gap <= tile.model.tolerance**2:
                tile.system.witness[_HERE, lane] = entry
                found |= 1 << lane
    return found, lanes & ~compared


@on_demand
def _is_beyond(tile: PackedTile, here: int, lane: int, s: int, has_mean: bool) -> bool:
    data, choice = tile.data, tile.choice
    low, high = (0.0, 0.0) if has_mean else (math.inf, -math.inf)
    for i in range(choice.counters[CHOSEN]):
        entry = choice.chosen[i]
        if data.variable[entry] == data.variable[here] and _lanes_that_saw(tile, entry) >> lane & 1:
            low, high = min(low, data.values[entry, s]), max(high, data.values[entry, s])
    value = data.values[here, s]
    return max(value - high, low - value) > max(DEVIATIONS, high - low)


@on_demand
def _is_rugged(tile: PackedTile, variable: int, lanes: int, s: int) -> bool:
    """Whether the data of a variable in some lanes differ by more than its sill allows."""
    data, choice, low, high = tile.data, tile.choice, math.inf, -math.inf
    for i in range(choice.counters[CHOSEN]):
        entry = choice.chosen[i]
        if data.variable[entry] == variable and choice.mask[entry] & lanes:
            low, high = min(low, data.values[entry, s]), max(high, data.values[entry, s])
    return high - low > 2 * DEVIATIONS


@on_demand
def mark_secondaries(tile: PackedTile, lanes: int) -> None:
    """Write in which slices a secondary at the target is far outside what was seen of it.

    That is its range at the primary samples in the system, and its mean if the method has one.
    With neither, only the differences among its data around the target count.
    """
    values, witness, beyond = tile.data.values, tile.system.witness, tile.results.beyond
    for variable in range(len(tile.rules.primary)):
        has_mean = True
        for term in range(len(tile.drift.variable)):
            has_mean &= tile.drift.variable[term] != variable
        if tile.rules.primary[variable]:
            continue
        left, blind = _find_witnesses(tile, variable, lanes, has_mean)
        blind &= tile.choice.found[variable]
        for s in range(values.shape[1] if blind else 0):
            for lane in range(LANES if _is_rugged(tile, variable, blind, s) else 0):
                if blind >> lane & 1 and _is_rugged(tile, variable, 1 << lane, s):
                    beyond[s, tile.choice.target[lane]] = True
        while left:
            lane = first_lane(left)
            left ^= 1 << lane
            here, seen = witness[_HERE, lane], witness[_SEEN, lane]
            for s in range(values.shape[1]):
                # To be that far from all that was seen, it must be that far from any one.
                gap = abs(values[here, s] - (0.0 if has_mean else values[seen, s]))
                if gap > DEVIATIONS and _is_beyond(tile, here, lane, s, has_mean):
                    beyond[s, tile.choice.target[lane]] = True
