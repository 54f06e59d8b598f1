"""Tables in Excel workbooks."""

import warnings
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from xcokrige._errors import CokrigeError, require
from xcokrige._inputs.coords.axes import spelled
from xcokrige._readers.layout import HEAD, build_table, find_header, likely_header
from xcokrige._readers.table import Request, Table


def read_workbook(path: Path, request: Request, label: str) -> Table:
    """Read the sheet that was asked for, or else the only one with coordinates."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # On styles that it doesn't know.
        heads = _sheets(path, None, HEAD)
        if request.sheet is not None:
            name = pick_sheet(request.sheet, list(heads), label)
            heads = {name: heads[name]}
        starts = {name: find_header(rows, request, label) for name, rows in heads.items()}
        found = {name: start for name, start in starts.items() if start is not None}
        if not found:
            guesses = map(likely_header, heads.values())
            raise request.no_axes(label, max(guesses, key=len, default=[]))
        name = pick_sheet(None, list(found), label)
        rows = _sheets(path, name, None)[name]
        label, start = f"the sheet {name!r} of {label}", found[name]
        if any(None in row for row in rows[start:]):
            _check_formulas(rows, _sheets(path, name, None, formulas=True)[name], start, label)
    width = max(map(len, rows))
    rows = [row + (None,) * (width - len(row)) for row in rows]
    body = pd.DataFrame(rows[start + 1 :], range(start + 2, len(rows) + 1), dtype=object)
    return build_table(rows[start], body, request, label, "row")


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
    path: Path, only: str | None, limit: int | None, formulas: bool = False
) -> dict[str, list[tuple[Any, ...]]]:
    # Not through pandas, which turns #DIV/0! into NaN without a word.
    openpyxl = require("openpyxl", "excel", "Reading Excel files")
    sheets = {}
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
        for sheet in book.worksheets:
            if only in (None, sheet.title):
                sheet.reset_dimensions()  # Some programs state a wrong size.
                rows = sheet.iter_rows(values_only=True) if formulas else map(_values, sheet.rows)
                sheets[sheet.title] = [tuple(row) for row in islice(rows, limit)]
        book.close()
    return sheets


def _values(row: Sequence[Any]) -> list[Any]:
    """Give a row's values, telling a formula that gave empty text from one that gave nothing."""
    values = ("" if cell.value is None and cell.data_type == "str" else cell.value for cell in row)
    return [str(value) if isinstance(value, bool) else value for value in values]


def _check_formulas(
    values: list[tuple[Any, ...]], formulas: list[tuple[Any, ...]], start: int, label: str
) -> None:
    for number in range(start, len(values)):
        for value, formula in zip(values[number], formulas[number], strict=True):
            if value is None and formula is not None:
                raise CokrigeError(
                    f"A formula in row {number + 1} of {label} was never calculated; open the "
                    "file in a spreadsheet program and save it again."
                )
