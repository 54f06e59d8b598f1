"""What each strategy asks of the sites."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcokrige._core.data.variables import Data, Raster
from xcokrige._errors import CokrigeError
from xcokrige._search import Search, given_arguments

ALL = 1 << 28
_AUTO_K, _COMBINED_K = 16, 9


@dataclass(frozen=True)
class Query:
    """Take the variables `takes` from the k nearest sites that have any (or `every`) of `needs`."""

    needs: tuple[int, ...]
    takes: tuple[int, ...]
    k: int
    every: bool = False
    at_target: bool = False


def primaries_of(data: Data) -> tuple[int, ...]:
    """What a search takes as primary: when several are estimated, every point variable."""
    points = tuple(
        v for v, variable in enumerate(data.variables) if not isinstance(variable, Raster)
    )
    return points if data.primaries > 1 else (0,)


def per_variable(
    name: str, given: Mapping[str, Any] | tuple[Any, ...], names: tuple[str, ...]
) -> tuple[Any, ...]:
    """Put an argument that has a value for each variable in their order."""
    if isinstance(given, Mapping):
        if set(given) != set(names):
            raise CokrigeError(
                f"{name} names {sorted(given)}, but the variables are {list(names)}; give one "
                f"{'k' if name == 'neighbors' else 'number'} for each."
            )
        given = tuple(given[key] for key in names)
    if len(given) != len(names):
        raise CokrigeError(
            f"{name} has {len(given)} values, but there are {len(names)} variables, "
            f"{list(names)}; give one number, or one for each."
        )
    return given


def fewest_neighbors(search: Search) -> int:
    """The least k for `auto`: the default, or else enough to meet the search's own limits."""
    least = search.min_neighbors
    each = least.values() if isinstance(least, Mapping) else np.ravel(least).tolist()
    return max(_AUTO_K, *each, (search.min_groups or 0) * (search.max_per_group or 1))


def k_per_variable(search: Search, data: Data) -> list[int]:
    """Give each variable's number of neighbours."""
    given = search.neighbors
    if search.strategy == "auto" and "neighbors" not in given_arguments(search):
        given = fewest_neighbors(search)
    if not isinstance(given, Mapping | tuple):
        rest, primaries = (
            _COMBINED_K if search.strategy == "combined" else given,
            primaries_of(data),
        )
        given = tuple(given if v in primaries else rest for v in range(len(data.names)))
    return [ALL if k is None else min(k, ALL) for k in per_variable("neighbors", given, data.names)]


def queries_of(strategy: str, k: list[int], data: Data) -> list[Query]:
    """List a strategy's queries. The first is the first primary's."""
    everything = tuple(range(len(k)))
    rasters = tuple(v for v in everything if isinstance(data.variables[v], Raster))
    points = tuple(v for v in everything if v not in rasters)
    primaries = primaries_of(data)
    secondaries = [v for v in points if v not in primaries]
    each = [Query((v,), (v,), k[v]) for v in points]
    at_target = [Query((v,), (v,), 1, at_target=True) for v in secondaries]
    if strategy in ("single", "unique"):
        return [Query(points, everything, k[0])]
    if strategy == "isotopic":
        return [Query(everything, everything, k[0], every=True)]
    if strategy == "collocated":
        return [Query(primaries, primaries, k[0]), *at_target]
    if strategy == "multicollocated":
        return [Query(primaries, everything, k[0]), *at_target]
    if strategy in ("combined", "paired"):
        leading = [Query((v,), everything, k[v]) for v in primaries]
        own = [query for query in each if query.needs[0] in secondaries]
        return leading + at_target * (strategy == "combined") + own
    if strategy == "auto" and rasters and len(primaries) == 1:
        return [Query(primaries, primaries + rasters, k[0]), *each[1:]]
    return each + [Query(primaries, rasters, k[0])] * (strategy == "auto" and bool(rasters))
