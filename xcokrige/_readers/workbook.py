"""Tables in Excel workbooks."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from xcokrige._errors import CokrigeError, require
from xcokrige._inputs.coords.axes import spelled
from xcokrige._readers.headers import HEAD, Header, find_header, header_by_position, likely_header
from xcokrige._readers.layout import build_table
from xcokrige._readers.table import MOST_EMPTY, Request, Table

_LAST_ROW = 1 << 20
_RECALCULATE = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")

SheetRows = dict[int, tuple[Any, ...]]
"""The rows of a sheet that aren't empty, by their numbers."""


def read_workbook(path: Path, request: Request, label: str) -> Table:
    """Read the sheet that was asked for, or else the only one with coordinates."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # On styles that it doesn't know.
        heads = {n: list(rows.values()) for n, rows in _sheets(path, label, None, HEAD).items()}
        if request.sheet is not None:
            name = pick_sheet(request.sheet, list(heads), label)
            heads = {name: heads[name]}
        found = {n: h for n, rows in heads.items() if (h := _header(rows, request, label))}
        if not found:
            guesses = map(likely_header, heads.values())
            raise request.no_axes(label, max(guesses, key=len, default=[]))
        name = pick_sheet(None, list(found), label)
        rows = dict(list(_sheets(path, label, name, None)[name].items())[found[name].end :])
        first = min(rows, default=_LAST_ROW)
        formulas = (
            _sheets(path, label, name, None, formulas=True)[name] if _has_formulas(path) else {}
        )
        label = f"the sheet {name!r} of {label}"
        _check_formulas(rows, {n: row for n, row in formulas.items() if n >= first}, path, label)
    width = max(map(len, rows.values()), default=0)
    padded = [row + (None,) * (width - len(row)) for row in rows.values()]
    return build_table(
        found[name], pd.DataFrame(padded, list(rows), dtype=object), request, label, "row"
    )


def _header(rows: list[tuple[Any, ...]], request: Request, label: str) -> Header | None:
    if request.positions():
        width = max(map(len, rows), default=0)
        return header_by_position([row + (None,) * (width - len(row)) for row in rows], request)
    found = find_header(rows, request, label)
    return Header(rows[found[0]], found[0] + 1) if found else None


def pick_sheet(sheet: str | int | None, names: Sequence[str], label: str) -> str:
    """Find a sheet or layer by its name or its position; with None, the only one."""
    if sheet is None and len(names) == 1:
        return names[0]
    if sheet is None:
        raise CokrigeError(f"There are several tables in {label}: {names}. Pick one with sheet=.")
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    if (name := spelled(sheet, names)) is None:
        raise CokrigeError(f"sheet={sheet!r} is not in {label}; use one of {names}.")
    return str(name)


def _sheets(
    path: Path, label: str, only: str | None, limit: int | None, formulas: bool = False
) -> dict[str, SheetRows]:
    # Not through pandas, which turns #DIV/0! into NaN without a word.
    openpyxl = require("openpyxl", "excel", "Reading Excel files")
    sheets = {}
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
        for sheet in book.worksheets:
            if only in (None, sheet.title):
                sheet.reset_dimensions()  # Some programs state a wrong size.
                rows = sheet.iter_rows(values_only=True) if formulas else map(_values, sheet.rows)
                where = f"the sheet {sheet.title!r} of {label}"
                sheets[sheet.title] = _filled(islice(rows, limit or _LAST_ROW), where)
        book.close()
    return sheets


def _filled(rows: Iterable[Sequence[Any]], label: str) -> SheetRows:
    """Keep the rows that hold anything, and refuse a sheet that stray cells have made huge."""
    kept: SheetRows = {}
    width = filled = spanned = 0
    for number, row in enumerate(rows, 1):
        spanned += len(row)
        if count := len(row) - row.count(None):
            end = next(i for i in range(len(row), 0, -1) if row[i - 1] is not None)
            kept[number], width, filled = tuple(row[:end]), max(width, end), filled + count
        if max(number * width * bool(count), spanned) > max(MOST_EMPTY, 10 * filled):
            raise CokrigeError(
                f"The cells of {label} reach to row {number:,} and column "
                f"{max(width, len(row)):,}, but only {filled:,} are filled. Delete the stray "
                "cells and formats far from the table, or save the table as CSV."
            )
    return kept


def _values(row: Sequence[Any]) -> list[Any]:
    """Give a row's values, telling a formula that gave empty text from one that gave nothing."""
    values = ("" if cell.value is None and cell.data_type == "str" else cell.value for cell in row)
    return [str(value) if isinstance(value, bool) else value for value in values]


def _has_formulas(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.endswith(".xml") and "sheet" in name.lower():
                with archive.open(name) as file:
                    tail = b""
                    while block := file.read(1 << 20):
                        if re.search(rb"[<:]f[ >/]", tail + block):
                            return True
                        tail = block[-2:]
    return False


def _check_formulas(values: SheetRows, formulas: SheetRows, path: Path, label: str) -> None:
    """Refuse formulas without a result, or with the 0 that XlsxWriter puts in place of one."""
    results: dict[int, dict[int, Any]] = {}
    for number, row in formulas.items():
        stored = values.get(number, ())
        for column, cell in enumerate(row):
            value = stored[column] if column < len(stored) else None
            is_formula = cell.startswith("=") if isinstance(cell, str) else hasattr(cell, "ref")
            if is_formula and cell != value:
                results.setdefault(column, {})[number] = value
    with zipfile.ZipFile(path) as archive:
        books = [name for name in archive.namelist() if name.endswith("/workbook.xml")]
        stale = any(_RECALCULATE.search(archive.read(name)) for name in books)
    for own in results.values():
        zeros = stale and all(value == 0 for value in own.values())
        if lacking := [number for number, value in own.items() if value is None or zeros]:
            raise CokrigeError(
                f"A formula in row {lacking[0]} of {label} was never calculated; open the file in "
                "a spreadsheet program, recalculate it, and save it again."
            )
