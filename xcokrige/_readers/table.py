"""A table as its source gave it, and what the caller said about it."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.axes import horizontal_names, role, spelled
from xcokrige._inputs.coords.crs import Crs
from xcokrige._readers.cells.angles import is_coordinate
from xcokrige._readers.cells.dates import looks_like_date
from xcokrige._readers.cells.numbers import is_number

MOST_EMPTY = 10_000_000
"""A table that is mostly empty may span this many cells."""

_NAME = "name the columns with x= and y="


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of numbers, text or both.

    The index of `frame` numbers the rows as the user sees them, and `row` is the word for one.
    `decimal` is the mark that the layout shows, and `point_is_decimal` says that 1.234 is no
    thousand unless the table's other numbers show otherwise. `labels` are columns that are
    known not to be data. `header` names all the source's columns, for those that are given by
    position, and `repeated` maps the new name of a second column of one name to that name.
    """

    label: str
    frame: pd.DataFrame
    row: str = "row"
    decimal: str | None = None
    point_is_decimal: bool = True
    crs: Crs | None = None
    attrs: Mapping[str, Mapping[Any, Any]] = field(default_factory=dict)
    labels: frozenset[str] = frozenset()
    header: tuple[str, ...] = ()
    repeated: Mapping[str, str] = field(default_factory=dict)

    def at(self, position: Any) -> str:
        """Say where a row is, for a message."""
        return f"{self.row} {self.frame.index[int(position)]} of {self.label}"


@dataclass(frozen=True)
class Request:
    """The arguments of `read_samples`, checked. `missing` is None if it was not given.

    `clock` is the column of dates in a table that has no coordinates, but stations.
    """

    x: Hashable | None = None
    y: Hashable | None = None
    z: Hashable | None = None
    missing: tuple[str | float, ...] | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    clock: Hashable | None = None

    def positions(self) -> list[int]:
        """Give the numbers of the columns that every row fills, if all are given by number."""
        given = [self.x, self.y] if self.clock is None else [self.clock]
        numbers = [_position(name) for name in given]
        return [] if None in numbers else [number or 0 for number in numbers]

    def by_name(self, names: Sequence[str]) -> "Request":
        """Replace the numbers of columns by their names."""
        keys = ("x", "y", "z", "clock")
        named: dict[str, Any] = {key: column_at(getattr(self, key), names) for key in keys}
        return replace(self, **named)

    def keys(self, names: Sequence[str], label: str) -> tuple[Any, ...] | None:
        """Pick the columns that every row fills: x and y, or else the `clock`."""
        request = self.by_name(names)
        if request.clock is None:
            return request.horizontal({name: {} for name in names}, label)
        name = spelled(clean_name(request.clock), names)
        return None if name is None else (name,)

    def locates(self, cell: Any) -> bool:
        """Tell whether a cell may be a row's coordinate, or else its date."""
        if self.clock is None:
            return is_coordinate(cell)
        return is_number(cell) or looks_like_date(clean_name(cell))

    def horizontal(
        self, columns: Mapping[Any, Mapping[Any, Any]], label: str
    ) -> tuple[Any, Any] | None:
        """Pick the x and y among columns with their attributes, if both are there."""
        given = {
            letter: spelled(clean_name(name), list(columns))
            for letter, name in (("x", self.x), ("y", self.y))
            if name is not None
        }
        if None in given.values():
            return None
        free = {name: attrs for name, attrs in columns.items() if name not in given.values()}
        if len(given) == 2:
            return given["x"], given["y"]
        for letter in given:  # Any usual name will do for the other axis.
            own = "xy".index(letter)
            free = {n: a for n, a in free.items() if (r := role(n, a)) and r.axis != own}
            best = min(free, key=lambda n: (role(n, free[n]) or (0, 0))[1], default=None)
            partner = horizontal_names(
                {given[letter]: columns[given[letter]], **free}, label, _NAME
            )
            pair = [best, best] if not partner else list(partner)
            pair[own] = given[letter]
            return None if best is None else (pair[0], pair[1])
        return horizontal_names(free, label, _NAME)

    def no_axes(self, label: str, columns: Sequence[Hashable]) -> CokrigeError:
        """Make the refusal for a table whose coordinates can't be found."""
        wanted = [f"{k}={v!r}" for k, v in (("x", self.x), ("y", self.y)) if v is not None]
        shown = [str(name)[:40] for name in columns[:30]]
        if self.clock is not None:
            return CokrigeError(f"time={self.clock!r} is no column of {label}; it has {shown}.")
        if sum(map(is_number, shown)) > 1 and not any(map(looks_like_date, shown)):
            return CokrigeError(
                f"There seems to be no header row in {label}, which has rows such as {shown}. Give "
                "the coordinate columns by position, from 0, as in x=0, y=1."
            )
        return CokrigeError(
            f"Found no coordinate columns{' for ' if wanted else ''}{' and '.join(wanted)} in "
            f"{label}, whose columns seem to be {shown}. Name them with x= and y=; a file needs a "
            "header row, with the samples below it. For a column per station, pass time= and "
            "stations=."
        )


def clean_name(cell: Any) -> str:
    """Give a header cell as a name, on one line and without padding."""
    return "" if cell is None else " ".join(str(cell).replace("\u200b", "").split())


def _position(given: Hashable | None) -> int | None:
    if isinstance(given, str) and (match := re.fullmatch(r"column_([1-9][0-9]{0,5})", given)):
        return int(match[1]) - 1
    return given if type(given) is int and given >= 0 else None


def column_at(given: Hashable | None, names: Sequence[str]) -> Hashable | None:
    """Give the name of a column that is given by its position, unless one is called so."""
    number = _position(given)
    return given if number is None or number >= len(names) or str(given) in names else names[number]


def distinct_names(names: Sequence[str]) -> list[str]:
    """Name the columns that have no name, and number those whose name is taken.

    >>> distinct_names(["", "Cu", "Cu"])
    ['column_1', 'Cu', 'Cu_2']
    """
    taken, result, counts = set(names), [], dict.fromkeys(names, 0)
    for i, given in enumerate(names):
        counts[given] += 1
        name = given or f"column_{i + 1}"
        if given and counts[given] > 1:
            name = f"{given}_{counts[given]}"
        while name != given and name in taken:
            name += "_"
        taken.add(name)
        result.append(name)
    return result


def repeats(given: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Map the names that `distinct_names` has numbered to the ones that were given."""
    return {new: old for old, new in zip(given, names, strict=True) if old and old != new}
