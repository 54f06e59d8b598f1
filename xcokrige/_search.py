"""Which data enter a target's system."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from xcokrige._errors import CokrigeError, check_choice

STRATEGIES = (
    *("auto", "single", "multiple", "isotopic"),
    *("collocated", "multicollocated", "combined", "paired", "unique"),
)


class _Default(int):
    """A number that the caller didn't give: `auto` and `simple` treat those differently."""


_NEIGHBORS, _MIN_NEIGHBORS = _Default(16), _Default(1)


def _count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise CokrigeError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _per_variable(value: Any, one: Callable[[Any], Any]) -> Any:
    value = _plain(value)
    if isinstance(value, Mapping):
        return {str(name): one(k) for name, k in value.items()}
    if isinstance(value, list | tuple):
        return tuple(one(k) for k in value)
    return one(value)


def _numbers(name: str, value: Any, lengths: tuple[int, ...], form: str) -> tuple[float, ...]:
    value = _plain(value)
    items = tuple(value) if isinstance(value, list | tuple) else (value,)
    real = all(isinstance(i, Real) and not isinstance(i, bool) and math.isfinite(i) for i in items)
    if not real or len(items) not in lengths or (name != "angles" and min(items) <= 0):
        raise CokrigeError(f"{name} must be {form}, not {value!r}.")
    return tuple(float(item) for item in items)


@dataclass(frozen=True, init=False, repr=False)
class Search:
    """The rule that chooses the data for each target.

    Parameters
    ----------
    strategy : str
        ``"single"``: all data at the k nearest locations. ``"multiple"``: the k nearest data of
        each variable. ``"isotopic"``: all data at the k nearest locations that carry every
        variable. ``"collocated"``: the k nearest primary data, and each secondary at the target.
        ``"multicollocated"``: the same, and each secondary at those primary data. ``"combined"``:
        the same, and each secondary's own nearest data (9, unless given per variable).
        ``"paired"``: the k nearest data of each point variable, each secondary at the primary's,
        and rasters at the target. ``"unique"``: everything. ``"auto"``: all data if there are at
        most 1,000; or else ``"paired"``, with `neighbors`, `anisotropy` and `separation` or
        `max_per_group` chosen from the model and the samples' places. Given `neighbors` it chooses
        nothing, and takes rasters as in ``"multicollocated"`` and points as in ``"multiple"``.
    neighbors : int, None, or one of those per variable
        k, with None for all. Several go in the variables' order, or in a mapping by name. A
        strategy with one k uses the primary's.
    radius : float or tuple of float, optional
        The farthest that a neighbour may be, or the semi-axes (major, minor[, vertical]) of an
        ellipse, which then also ranks the neighbours. Kilometres, for longitude and latitude.
    anisotropy : tuple of float, optional
        The ratio (major, minor[, vertical]) of an ellipse that ranks the neighbours but doesn't
        limit them. It takes the place of `radius`.
    angles : float or tuple of float
        Of the ellipse and the sectors, as for `Spherical`.
    min_neighbors : int, or one per variable
        Targets with fewer primary data, or fewer of any variable, get no estimate. Left out,
        simple cokriging needs none.
    sectors : {1, 4, 8}
        Take at most ⌈k / sectors⌉ data from each sector; 8 means octants in 3-D. Needs a `radius`.
    separation : float, optional
        After the nearest half of k, skip data that are nearer than this to one already taken. In
        an ellipse, this is the distance along the major axis.
    max_per_group : int, optional
        Take at most this many of the k from each of the call's `groups`, such as drill holes.
    min_groups : int, optional
        Targets whose primary data come from fewer groups get no estimate.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Search("multiple", (16, 8), radius=(600, 300), angles=45)
    Search('multiple', neighbors=(16, 8), radius=(600.0, 300.0), angles=45.0)
    """

    __module__ = "xcokrige"

    strategy: str
    neighbors: int | tuple[int | None, ...] | Mapping[str, int | None] | None = field(hash=False)
    radius: float | tuple[float, ...] | None
    angles: float | tuple[float, ...]
    min_neighbors: int | tuple[int, ...] | Mapping[str, int] = field(hash=False)
    sectors: int
    _given: tuple[str, ...]
    anisotropy: tuple[float, ...] | None = None
    separation: float | None = None
    max_per_group: int | None = None
    min_groups: int | None = None

    def __init__(
        self,
        strategy: str = "auto",
        neighbors: int | Sequence[int | None] | Mapping[str, int | None] | None = _NEIGHBORS,
        *,
        radius: float | Sequence[float] | None = None,
        anisotropy: Sequence[float] | None = None,
        angles: float | Sequence[float] = 0.0,
        min_neighbors: int | Sequence[int] | Mapping[str, int] = _MIN_NEIGHBORS,
        sectors: int = 1,
        separation: float | None = None,
        max_per_group: int | None = None,
        min_groups: int | None = None,
    ) -> None:
        axes: tuple[float, ...] = ()
        if radius is not None:
            form = "a positive distance, or (major, minor) or (major, minor, vertical)"
            axes = _numbers("radius", radius, (1, 2, 3), form)
        if anisotropy is not None:
            form = "positive numbers, (major, minor) or (major, minor, vertical)"
            anisotropy = _numbers("anisotropy", anisotropy, (2, 3), form)
        if separation is not None:
            (separation,) = _numbers("separation", separation, (1,), "a positive distance")
        turns = _numbers("angles", angles, (1, 3), "an azimuth, or (azimuth, dip, rake)")
        if _count("sectors", sectors, 1) not in (1, 4, 8):
            raise CokrigeError(f"sectors must be 1, 4 or 8, not {sectors!r}.")
        if sectors > 1 and not axes:
            raise CokrigeError(
                f"sectors={sectors} needs a radius, or an empty sector would be searched without "
                "end; give radius=."
            )
        if any(turns) and len(axes) < 2 and sectors == 1 and not anisotropy:
            raise CokrigeError(
                f"angles={angles!r} has no ellipse to turn; give radius=(major, minor), or leave "
                "the angles out."
            )
        if anisotropy and axes:
            raise CokrigeError(
                "anisotropy and radius both shape the search; give radius=(major, minor) for an "
                "ellipse that also limits it."
            )
        if strategy == "unique" and (axes or max_per_group):
            raise CokrigeError(
                "The unique search takes all data, wherever they are; for all within a radius or "
                "a limit, use Search('multiple', None, ...)."
            )
        if separation and (neighbors is None or strategy == "unique"):
            raise CokrigeError(
                "separation applies after the nearest half of the neighbors, and this search "
                "takes all; give a number of neighbors."
            )
        limits = {"max_per_group": max_per_group, "min_groups": min_groups}
        given = {
            "neighbors": neighbors is not _NEIGHBORS,
            "radius": bool(axes),
            "anisotropy": bool(anisotropy),
            "angles": any(turns),
            "min_neighbors": min_neighbors is not _MIN_NEIGHBORS,
            "sectors": sectors > 1,
            "separation": bool(separation),
            **{name: n is not None for name, n in limits.items()},
        }
        self.__dict__.update(
            strategy=check_choice("search", strategy, STRATEGIES),
            neighbors=_per_variable(
                neighbors, lambda k: None if k is None else _count("neighbors", k, 1)
            ),
            radius=axes if len(axes) > 1 else next(iter(axes), None),
            anisotropy=anisotropy,
            angles=turns if len(turns) > 1 else turns[0],
            min_neighbors=_per_variable(min_neighbors, lambda n: _count("min_neighbors", n, 0)),
            sectors=int(sectors),
            separation=separation,
            **{name: None if n is None else _count(name, n, 1) for name, n in limits.items()},
            _given=tuple(name for name, was in given.items() if was),
        )

    def __repr__(self) -> str:
        rest = "".join(f", {name}={getattr(self, name)!r}" for name in self._given)
        return f"Search({self.strategy!r}{rest})"


Searches = Search | str | Sequence[Search | str]
"""What `search=` takes: a search, the name of its strategy, or a list of passes."""

Passes = tuple[Search, ...]
"""Searches of which a target takes the first that finds enough data."""


def as_search(search: object) -> Search:
    """Accept a `Search`, or the name of its strategy."""
    return (
        search if isinstance(search, Search) else Search(check_choice("search", search, STRATEGIES))
    )


def as_searches(search: object) -> Search | Passes:
    """Accept what `as_search` does, or a list of such passes."""
    if not isinstance(search, list | tuple):
        return as_search(search)
    if not 0 < len(search) < 256:
        raise CokrigeError(f"search lists {len(search)} passes; give from 1 to 255.")
    return tuple(map(as_search, search))


def passes_of(search: Search | Passes) -> Passes:
    """Give a lone search as one pass."""
    return (search,) if isinstance(search, Search) else search


def changed(search: Search, **arguments: Any) -> Search:
    """The same search with some other arguments."""
    given = {name: getattr(search, name) for name in ("strategy", *search._given)}
    return Search(**given | arguments)


def given_arguments(search: Search) -> tuple[str, ...]:
    """Name the arguments, beside the strategy, that weren't left at their defaults."""
    return search._given


def search_arguments(search: Search | Passes) -> Any:
    """Give the arguments that make a search, or each pass, again. Beyond six, only those given."""
    if not isinstance(search, Search):
        return [search_arguments(own) for own in search]
    names = ("strategy", "neighbors", "radius", "angles", "sectors", "min_neighbors")
    return {name: getattr(search, name) for name in (*names, *search._given)}
