"""Which row of a sheet or text file is the header, if any is."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from xcokrige._readers.cells.numbers import is_number
from xcokrige._readers.table import Request, clean_name, distinct_names

HEAD = 300
"""The header is looked for in this many rows."""

COMMENT = re.compile(r"(?i)\s*(?:#+|%+(?=\s)|//+|!+|;+(?=\s))\s*(?:(?:columns?|fields?)\s*:\s*)?")
"""What NumPy, MATLAB and others put in front of a header."""


@dataclass(frozen=True)
class Header:
    """A header's cells, the number of rows up to its end, and the separator of those below."""

    cells: Sequence[Any]
    end: int
    separator: str = ""
    units: Mapping[int, str] = field(default_factory=dict)


def header_names(row: Sequence[Any]) -> list[str]:
    """Read a row as names, without the mark of a comment."""
    names = [clean_name(cell) for cell in row]
    if names and (mark := COMMENT.match(names[0])) and mark.end() < len(names[0]):
        names[0] = names[0][mark.end() :]
    return names


def find_header(
    rows: Sequence[Sequence[Any]], request: Request, label: str
) -> tuple[int, bool] | None:
    """Find the row that names x and y, and tell whether their numbers follow.

    A title may name them too, so a row above numbers is preferred.
    """
    found = []
    for i, row in enumerate(rows):
        words = sum(isinstance(cell, str) and not is_number(cell) for cell in row)
        if len(row) < 2 or words < (1 if request.clock is not None else 2):
            continue
        names = distinct_names(header_names(row))
        if keys := request.keys(names, label):
            places = [names.index(name) for name in keys]
            found.append((not any(_fills(r, places, request) for r in rows[i + 1 : i + 20]), i))
            if not found[-1][0]:
                break
    return (min(found)[1], not min(found)[0]) if found else None


def header_by_position(rows: Sequence[Sequence[Any]], request: Request) -> Header | None:
    """Find the first sample where its columns are given by number, and any header above it."""
    places = request.positions()
    first = next((i for i, row in enumerate(rows) if _fills(row, places, request)), None)
    if first is None:
        return None
    header, width = Header([""] * len(rows[first]), first), _width(rows[first])
    for i in range(first - 1, -1, -1):  # The header may have a row of units below it.
        row = rows[i][1:] if list(rows[i][:1]) == ["#"] else rows[i]
        if not _width(row):
            continue
        if not width <= _width(row) <= max(len(rows[first]), width):
            break
        if any(request.locates(row[k]) or is_number(row[k]) for k in places):
            break
        named = request.clock is not None or all(clean_name(row[k]) for k in places)
        # Otherwise it is a sample without coordinates.
        header = Header(row, i + 1) if named else Header(header.cells, i)
    return header


def _width(row: Sequence[Any]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if clean_name(cell)), default=0)


def _fills(row: Sequence[Any], places: Sequence[int], request: Request) -> bool:
    return len(row) > max(1, *places) and all(request.locates(row[k]) for k in places)


def likely_header(rows: Sequence[Sequence[Any]]) -> list[str]:
    """Guess at the header, for a message: the first of the fullest rows."""
    filled = [[name for name in header_names(row) if name] for row in rows]
    return max(filled, key=len, default=[])
