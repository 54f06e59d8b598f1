"""Which data enter a target's system."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from xcokrige._errors import CokrigeError, check_choice

STRATEGIES = (
    *("auto", "single", "multiple", "isotopic"),
    *("collocated", "multicollocated", "combined", "unique"),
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


def _neighbors(value: Any) -> Any:
    def one(k: Any) -> int | None:
        return None if k is None else _count("neighbors", k, 1)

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
    if not real or len(items) not in lengths or (name == "radius" and min(items) <= 0):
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
        ``"unique"``: everything. ``"auto"``: rasters as in ``"multicollocated"`` and point
        variables as in ``"multiple"``; with no other argument and at most 1,000 data, k is all.
    neighbors : int, None, or one of those per variable
        k, with None for all. Several go in the variables' order, or in a mapping by name. A
        strategy with one k uses the primary's.
    radius : float or tuple of float, optional
        The farthest that a neighbour may be, or the semi-axes (major, minor[, vertical]) of an
        ellipse, which then also ranks the neighbours. Kilometres, for longitude and latitude.
    angles : float or tuple of float
        Of the ellipse and the sectors, as for `Spherical`.
    min_neighbors : int
        Targets with fewer primary data get no estimate. Left out, simple cokriging needs none.
    sectors : {1, 4, 8}
        Take at most ⌈k / sectors⌉ data from each sector; 8 means octants in 3-D. Needs a `radius`.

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
    min_neighbors: int
    sectors: int
    _given: tuple[str, ...]

    def __init__(
        self,
        strategy: str = "auto",
        neighbors: int | Sequence[int | None] | Mapping[str, int | None] | None = _NEIGHBORS,
        *,
        radius: float | Sequence[float] | None = None,
        angles: float | Sequence[float] = 0.0,
        min_neighbors: int = _MIN_NEIGHBORS,
        sectors: int = 1,
    ) -> None:
        axes: tuple[float, ...] = ()
        if radius is not None:
            form = "a positive distance, or (major, minor) or (major, minor, vertical)"
            axes = _numbers("radius", radius, (1, 2, 3), form)
        turns = _numbers("angles", angles, (1, 3), "an azimuth, or (azimuth, dip, rake)")
        if _count("sectors", sectors, 1) not in (1, 4, 8):
            raise CokrigeError(f"sectors must be 1, 4 or 8, not {sectors!r}.")
        if sectors > 1 and not axes:
            raise CokrigeError(
                f"sectors={sectors} needs a radius, or an empty sector would be searched without "
                "end; give radius=."
            )
        if any(turns) and len(axes) < 2 and sectors == 1:
            raise CokrigeError(
                f"angles={angles!r} has no ellipse to turn; give radius=(major, minor), or leave "
                "the angles out."
            )
        if strategy == "unique" and axes:
            raise CokrigeError(
                "The unique search takes all data, wherever they are; for all within a radius, "
                "use Search('multiple', None, radius=...)."
            )
        given = {
            "neighbors": neighbors is not _NEIGHBORS,
            "radius": bool(axes),
            "angles": any(turns),
            "min_neighbors": min_neighbors is not _MIN_NEIGHBORS,
            "sectors": sectors > 1,
        }
        self.__dict__.update(
            strategy=check_choice("search", strategy, STRATEGIES),
            neighbors=_neighbors(neighbors),
            radius=axes if len(axes) > 1 else next(iter(axes), None),
            angles=turns if len(turns) > 1 else turns[0],
            min_neighbors=_count("min_neighbors", min_neighbors, 0),
            sectors=int(sectors),
            _given=tuple(name for name, was in given.items() if was),
        )

    def __repr__(self) -> str:
        rest = "".join(f", {name}={getattr(self, name)!r}" for name in self._given)
        return f"Search({self.strategy!r}{rest})"


def as_search(search: object) -> Search:
    """Accept a `Search`, or the name of its strategy."""
    return (
        search if isinstance(search, Search) else Search(check_choice("search", search, STRATEGIES))
    )


def given_arguments(search: Search) -> tuple[str, ...]:
    """Name the arguments, beside the strategy, that weren't left at their defaults."""
    return search._given


def search_arguments(search: Search) -> dict[str, Any]:
    """Give the arguments that make this search again. Any beyond the first six only if given."""
    names = ("strategy", "neighbors", "radius", "angles", "sectors", "min_neighbors")
    return {name: getattr(search, name) for name in (*names, *search._given)}
