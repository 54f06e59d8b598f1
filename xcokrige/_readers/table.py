"""A table as its source gave it, and what the caller said about it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.axes import horizontal_names, spelled
from xcokrige._inputs.coords.crs import Crs


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of numbers, text or both.

    The index of `frame` numbers the rows as the user sees them, and `row` is the word for one.
    `decimal` is the mark that the layout shows, and `point_is_decimal` says that 1.234 is no
    thousand unless the table's other numbers show otherwise. `labels` are columns that are
    known not to be data.
    """

    label: str
    frame: pd.DataFrame
    row: str = "row"
    decimal: str | None = None
    point_is_decimal: bool = True
    crs: Crs | None = None
    attrs: Mapping[str, Mapping[Any, Any]] = field(default_factory=dict)
    labels: frozenset[str] = frozenset()

    def at(self, position: Any) -> str:
        """Say where a row is, for a message."""
        return f"{self.row} {self.frame.index[int(position)]} of {self.label}"


@dataclass(frozen=True)
class Request:
    """The arguments of `read_samples`, checked. `missing` is None if it was not given."""

    x: Hashable | None = None
    y: Hashable | None = None
    z: Hashable | None = None
    missing: tuple[str | float, ...] | None = None
    decimal: str | None = None
    sheet: str | int | None = None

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
        free |= {letter: {} for letter in given}
        pair = horizontal_names(free, label, "name the columns with x= and y=")
        return pair and (given.get("x", pair[0]), given.get("y", pair[1]))

    def no_axes(self, label: str, columns: Sequence[Hashable]) -> CokrigeError:
        """Make the refusal for a table whose coordinates can't be found."""
        wanted = [f"{k}={v!r}" for k, v in (("x", self.x), ("y", self.y)) if v is not None]
        shown = [str(name)[:40] for name in columns[:30]]
        return CokrigeError(
            f"Found no coordinate columns{' for ' if wanted else ''}{' and '.join(wanted)} in "
            f"{label}, whose columns seem to be {shown}. Name them with x= and y=; a file needs a "
            "header row, with the samples below it."
        )


def clean_name(cell: Any) -> str:
    """Give a header cell as a name, on one line and without padding."""
    return "" if cell is None else " ".join(str(cell).replace("\u200b", "").split())


def check_distinct(names: Sequence[str], label: str) -> None:
    """Refuse two columns of one name."""
    for name in names:
        if names.count(name) > 1:
            raise CokrigeError(f"Two columns of {label} are called {name!r}; rename one.")
