"""Tables in text: CSV with any separator, columns set off by spaces, and GSLIB."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from xcokrige._errors import CokrigeError, warn
from xcokrige._readers.cells.numbers import marks_shown, tidy
from xcokrige._readers.gslib import gslib_header
from xcokrige._readers.headers import (
    COMMENT,
    HEAD,
    Header,
    find_header,
    header_by_position,
    likely_header,
)
from xcokrige._readers.layout import build_table
from xcokrige._readers.table import MOST_EMPTY, Request, Table

_SEPARATORS = ",;\t| "  # A space stands for any run of blanks.
# Before 3.1, pandas rounds the last digit of a number correctly only if it is asked to.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def read_text(text: str, request: Request, label: str) -> Table:
    """Find the separator and the header, and read the rows below it."""
    lines = text.split("\n")
    try:
        header = gslib_header(lines, request, label) or _header(lines[:HEAD], request, label)
        start, separator = header.end, header.separator
        body, decimal = _body(lines[start:], start + 1, separator, request, label)
    except (csv.Error, pd.errors.ParserError) as error:
        raise CokrigeError(
            f"Can't split {label} into cells ({str(error).strip()}); look for a quotation mark "
            "that is never closed."
        ) from error
    body, widths = body.drop(columns="width"), body["width"]
    filled = widths[widths > 1]
    if (
        separator != ","
        and set(filled.unique()) == {len(header.cells) + 1}
        and lines[filled.index[0] - 1].startswith('"')
        and body[len(header.cells)].notna().any()
    ):
        # R writes row names without a header cell.
        header = replace(header, cells=["", *header.cells])
    table = build_table(
        header, body, request, label, "line", decimal=decimal, point_is_decimal=separator != ";"
    )
    _check_widths(widths[table.frame.index], header.cells, separator, label)
    return table


def _rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _header(lines: list[str], request: Request, label: str) -> Header:
    """Find the header, and the separator of the rows below it."""
    if not any(line.strip() for line in lines):
        raise CokrigeError(f"There is nothing in {label}; check that it was saved.")
    guesses, doubtful = [], []
    for separator in ";\t|, " if request.positions() else _SEPARATORS:
        # A line at a time first, so that a stray quotation mark in a title swallows nothing.
        bare = [_uncommented(line, separator) for line in lines]
        rows = [next(_rows([line], separator), []) for line in bare]
        guesses.append((separator, likely_header(rows)))
        if request.positions():
            # In "1,5 2,5", what lies between the commas could pass for thousands.
            spaced = separator == "," and any(re.search(r",\d+ +-?\d", line) for line in lines)
            rows = [next(_rows([line], separator), []) for line in lines]
            if not spaced and (header := header_by_position(rows, request)):
                return replace(header, separator=separator)
            continue
        ends = list(range(1, len(rows) + 1))
        found = find_header(rows, request, label)
        if not found or lines[found[0]].count('"') % 2 or (found[0] and '"' in rows[found[0]][0]):
            joined = list(_numbered(lines, separator))
            if again := find_header([row for _, row in joined], request, label):
                found, ends, rows = again, [end for end, _ in joined], [row for _, row in joined]
        if found:
            cells = _with_units(rows[found[0]]) if separator == " " else rows[found[0]]
            header = Header(cells, ends[found[0]], separator)
            if found[1]:
                return header
            doubtful.append(header)
    for header in doubtful:  # numpy.savetxt writes a header as it was given, over any rows.
        for separator in _SEPARATORS:
            below = [next(_rows([line], separator), []) for line in lines[header.end :][:20]]
            fitting = [row for row in below if len(row) == len(header.cells)]
            if (find_header([header.cells, *fitting], request, label) or (0, False))[1]:
                return replace(header, separator=separator)
    if doubtful:
        return doubtful[0]
    likeliest = max((names for separator, names in guesses if separator != " "), key=len)
    raise request.no_axes(label, likeliest if len(likeliest) > 1 else guesses[-1][1])


def _with_units(cells: list[str]) -> list[str]:
    """Join a unit in brackets to the name before it, from which a space has parted it."""
    names: list[str] = []
    for cell in cells:
        if names and re.fullmatch(r"\(.*\)|\[.*\]", cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def _uncommented(line: str, separator: str) -> str:
    """Remove the mark of a comment, unless it heads a column of its own, as # may."""
    mark = COMMENT.match(line)
    if not mark or (separator != " " and separator in line[: mark.end() + 1]):
        return line
    rest = line[mark.end() :]
    return line if rest[:1].isdigit() else rest


def _numbered(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Give each row with the number of the line on which it ends."""
    reader = _rows(lines, separator)
    return ((reader.line_num, row) for row in reader)  # type: ignore[attr-defined]


def _body(
    lines: list[str], first: int, separator: str, request: Request, label: str
) -> tuple[pd.DataFrame, str | None]:
    """Read rows, indexed by line, with each one's `width`; give also their decimal mark."""
    while lines and not lines[-1].strip():
        lines.pop()
    if not lines:
        raise CokrigeError(f"There are no samples below the header of {label}.")
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    text = "\n".join(lines) + "\n"
    quoted = '"' in text
    starts = np.arange(len(lines))
    if quoted:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        widths = np.fromiter(map(len, rows), int)
    else:
        widths = np.array([line.count(separator) for line in lines]) + 1
    if len(widths) < len(lines):  # Some cells span lines.
        ends = np.array([end for end, _ in _numbered(lines, separator)])
        starts, width = np.append(0, ends[:-1]), int(np.median(widths))
        for start, end in np.column_stack([starts, ends])[ends - starts > 1]:
            _check_quotes(lines[start:end], start + first, separator, width, label)
    if len(widths) * int(widths.max()) > max(MOST_EMPTY, 10 * len(text)):
        raise CokrigeError(
            f"Line {starts[widths.argmax()] + first} of {label} has {widths.max():,} cells, far "
            "more than the others; correct or remove it."
        )
    shown = marks_shown(tidy(cell) for row in _rows(lines[:HEAD], separator) for cell in row)
    if not shown and (separator == "," and not quoted):
        shown = {"."}
    decimal = request.decimal or (min(shown) if len(shown) == 1 else None)
    # pandas reads the numbers wherever their decimal mark is certain. It leaves as text each
    # column with anything else in it, and those are read cell by cell later.
    certain = decimal is not None or ("," not in text and "." not in text)
    body = pd.read_csv(
        io.BytesIO(text.encode()),
        sep=separator,
        header=None,
        names=range(max(widths.max(), 1)),
        index_col=False,
        dtype=None if certain and decimal != separator else object,
        decimal=decimal if decimal and decimal != separator else ".",
        keep_default_na=False,
        na_values=["", "NA", "NaN", "nan"],
        skip_blank_lines=False,
        skipinitialspace=separator != " ",
        low_memory=False,
        **_EXACT,
    )
    if len(body) != len(starts):
        raise csv.Error("its rows can be counted in two ways")
    body = pd.concat([body, pd.Series(widths, body.index, name="width")], axis=1)
    return body.set_axis(starts + first), decimal


def _check_quotes(cell: list[str], line: int, separator: str, width: int, label: str) -> None:
    """Refuse a quoted cell whose lines look like whole rows."""
    if sum(part.count(separator) >= max(width - 1, 2) for part in cell) > 1:
        raise CokrigeError(
            f"A quotation mark in line {line} of {label} opens a cell that swallows the rows "
            "after it; close it or remove it."
        )


def _check_widths(widths: pd.Series, header: Sequence[str], separator: str, label: str) -> None:
    """Object to short rows, in which any cell may be the one that is lacking."""
    expected = max((i + 1 for i, name in enumerate(header) if name.strip()), default=len(header))
    short = widths[widths < expected]
    if short.empty:
        return
    found = (
        f"{len(short)} line(s) of {label} have fewer cells than the header's {expected}: line "
        f"{short.index[0]} has {short.iloc[0]}."
    )
    if separator == " ":
        raise CokrigeError(
            f"{found} Where spaces set off the columns, write NA in every empty cell, and put "
            "names with spaces in quotes."
        )
    warn(f"{found} The last columns are taken to be the empty ones; check that they are.")
