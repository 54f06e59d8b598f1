"""Where the table is in a sheet or text file: the rows and columns that are no samples."""

import re
from typing import Any

import numpy as np
import pandas as pd

from xcokrige._errors import CokrigeError, warn
from xcokrige._readers.cells.numbers import BLANKS, is_number
from xcokrige._readers.headers import Header, header_names
from xcokrige._readers.table import Request, Table, clean_name, distinct_names, repeats

_SUMMARY = re.compile(
    r"(?i)(grand )?(totals?|totaal|totale|sum|summe|somme|gesamt|mean|average|avg|mittelwert|"
    r"moyenne|median|min(imum)?|max(imum)?|count|sd|st\.? ?dev|std|variance)[.:]?"
)


def build_table(
    header: Header, body: pd.DataFrame, request: Request, label: str, row: str, **more: Any
) -> Table:
    """Name the columns below a header, and take out empty rows, units and notes."""
    given = header_names(header.cells)
    body = body.reindex(columns=range(max(len(given), body.shape[1])))
    given += [""] * (body.shape[1] - len(given))
    names = distinct_names(given)
    keys = request.keys(names, label)
    if keys is None:
        raise request.no_axes(label, [name for name in given if name])
    axes = [names.index(name) for name in keys]
    body, units = _samples_only(body, given, axes, request, label, row)
    body = _without_summary(_without_disabled(body, label, row), label, row)
    last = max((i for i, name in enumerate(given) if name), default=len(header.cells) - 1)
    columns, unnamed = {}, set()
    for i, used in enumerate(body.notna().to_numpy().any(axis=0)):
        if not given[i] and i not in axes:
            if not used or (cells := body[i][body[i].map(_filled).astype(bool)]).empty:
                continue
            _check_named(cells, i > last, row, label)
            unnamed.update([names[i]] if any(given) else [])
        columns[i] = names[i]
    frame = body[list(columns)].set_axis(list(columns.values()), axis=1)
    attrs = {names[i]: {"units": unit} for i, unit in {**header.units, **units}.items()}
    more |= {"header": tuple(names), "repeated": repeats(given, names)}
    return Table(label, frame, row, attrs=attrs, labels=frozenset(unnamed), **more)


def _check_named(cells: pd.Series, beyond: bool, row: str, label: str) -> None:
    if beyond and (numeric := cells.map(is_number).astype(bool)).any():
        raise CokrigeError(
            f"There are more cells in {row} {numeric.idxmax()} of {label} than the header "
            "has names. Name the column; or, if a comma in a number or text has split a "
            "cell, put that cell in quotes or save the file with semicolons."
        )


def _filled(cell: Any) -> bool:
    return not pd.isna(cell) and bool(clean_name(cell))


def _samples_only(
    body: pd.DataFrame, names: list[str], axes: list[int], request: Request, label: str, row: str
) -> tuple[pd.DataFrame, dict[int, str]]:
    """Drop the rows that hold no sample. Only those without both coordinates can be such."""
    placed = np.all([_located(body[i], request) for i in axes], axis=0)
    empty = ~placed & body.isna().to_numpy().all(axis=1)
    dropped, notes = list(body.index[empty]), []
    units: dict[int, str] = {}
    first = body.index[placed.argmax()] if placed.any() else 0
    for number, *row_cells in body[~placed & ~empty].itertuples(name=None):
        cells = {i: clean_name(cell) for i, cell in enumerate(row_cells) if _filled(cell)}
        texts = list(cells.values())
        comment = bool(texts) and texts[0].startswith("#") and 0 in cells
        comment = comment and texts[0].lower() not in BLANKS and not texts[0][1:2].isalnum()
        if any(map(is_number, texts)) and not comment:
            continue
        repeated = header_names(texts) == [name for name in names if name]
        idle = all(text.lower() in BLANKS or not text.strip("-=_:| ") for text in texts)
        if comment or repeated or idle:
            pass
        elif number < first and len(cells) > 1 and not units and not _has_digits(cells, axes):
            units = {i: text.strip("()[]") for i, text in cells.items() if text != "-"}
        elif len(cells) == 1 or not _has_digits(cells, axes):
            notes.append((number, texts[0][:40]))
        else:
            continue
        dropped.append(number)
    if notes and placed.any():
        warn(
            f"Skipped {len(notes)} {row}(s) of {label} with words but no numbers, the first "
            f"{notes[0][1]!r} in {row} {notes[0][0]}."
        )
    return body.drop(index=dropped) if dropped else body, units


def _without_disabled(body: pd.DataFrame, label: str, row: str) -> pd.DataFrame:
    """Drop samples that were commented out, unless every identifier begins like a comment."""
    if body[0].dtype.kind != "O":
        return body
    marked = body[0].astype(str).str.startswith("# ", na=False)
    if marked.all() or not marked.any():
        return body
    warn(f"Skipped {marked.sum()} sample(s) of {label} behind a #, from {row} {marked.idxmax()}.")
    return body[~marked]


def _without_summary(body: pd.DataFrame, label: str, row: str) -> pd.DataFrame:
    """Drop closing rows of totals or means, whose coordinates may look like any others."""
    words: list[str] = []
    for cells in body.iloc[:-20:-1].itertuples(index=False, name=None):
        column, word = next(((i, c) for i, c in enumerate(cells) if _filled(c)), (0, ""))
        if not _SUMMARY.fullmatch(clean_name(word)) or (body[column] == word).sum() > 1:
            break
        words.insert(0, clean_name(word))
    if not words:
        return body
    warn(f"Skipped the summary {words} from {row} {body.index[-len(words)]} of {label}.")
    return body.iloc[: -len(words)]


def _has_digits(cells: dict[int, str], axes: list[int]) -> bool:
    """Tell coordinates in a spelling that isn't understood from words in their place."""
    return all(any(c.isdigit() for c in cells.get(i, "")) for i in axes)


def _located(column: pd.Series, request: Request) -> np.ndarray:
    if column.dtype.kind in "iuf":
        return column.notna().to_numpy()
    return np.array([request.locates(cell) for cell in column.tolist()], dtype=bool)
