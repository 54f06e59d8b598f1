"""Which columns are numbers and which are text, and the numbers in the former."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

from xcokrige._core.data.markers import is_usual_marker, likely_marker, possible_marker
from xcokrige._errors import CokrigeError, warn
from xcokrige._inputs.coords.axes import geographic_axis, role
from xcokrige._readers.cells import angles, numbers
from xcokrige._readers.table import Request, Table

_IDENTIFIER = re.compile(
    r"(?i:(object|f|sample|site|station|hole|well|point|plot|[bd]h|borehole|drillhole)?id|.*[\W_]id|id[\W_].*|"
    r"(sample|site|station|(bore|drill)?hole|well|plot)([\W_]?(no|nr|number|name|code)\.?)?|"
    r"index|name|code|comments?|notes?|remarks?|unnamed: \d+)"
)
_NUMERIC_START = re.compile(r"\s*[\W\d]")


@dataclass(frozen=True, eq=False)
class _Distinct:
    """The distinct cells of a column: `codes` finds each row's, with -1 for an empty one.

    `values` holds those that were stored as numbers, and `texts` the others that aren't blank.
    """

    codes: np.ndarray
    values: np.ndarray
    texts: dict[int, str]

    def rows(self, among: Collection[int]) -> np.ndarray:
        return np.flatnonzero(np.isin(self.codes, list(among)))


def read_columns(
    table: Table, request: Request, axes: Sequence[str]
) -> tuple[dict[str, np.ndarray], bool]:
    """Give the columns that hold numbers as float64, with NaN where nothing was measured.

    Also tells whether x and y, the first two of `axes`, are written as angles.
    """
    names = [
        name
        for name, column in table.frame.items()
        if name in axes or not (name in table.labels or _is_identifier(name, column))
    ]
    found, angular = _numbers(table, names, request, axes, axes[:2])
    for name, values in found.items():
        mask_missing(values, f"the column {name!r} of {table.label}", request, name in axes)
    return found, angular


def read_block(table: Table, names: Sequence[str], request: Request) -> np.ndarray:
    """Read columns that all hold one variable, as (rows, columns)."""
    found, _ = _numbers(table, names, request, set(names), ())
    values = np.column_stack([found[name] for name in names])
    mask_missing(values, f"the values of {table.label}", request)
    return values


def _numbers(
    table: Table, names: Sequence[str], request: Request, sure: Collection[str], pair: Sequence[str]
) -> tuple[dict[str, np.ndarray], bool]:
    """Read those of `names` that hold numbers, as the `sure` ones must; `pair` may hold angles."""
    found: dict[str, np.ndarray] = {}
    written: dict[str, _Distinct] = {}
    angular = False
    for name in names:
        column = table.frame[name]
        if column.dtype.kind in "biuf":
            found[name] = column.to_numpy(np.float64, na_value=np.nan, copy=True)
        elif name in sure or not _is_label(column):
            cells = _cells(column, request)
            if name in pair:
                angular |= _read_angles(cells, pair.index(name), name, table)
            elif role(name, {}) and any(map(angles.is_angle, cells.texts.values())):
                continue  # A second spelling of the place.
            if name in sure or _holds_numbers(cells, name, table):
                written[name] = cells
    shown = {name: numbers.marks_shown(cells.texts.values()) for name, cells in written.items()}
    everywhere = set().union(*shown.values(), table.decimal or "")
    for name, cells in written.items():
        marks = set(request.decimal or "") or shown[name] or everywhere
        found[name] = _parse(cells, marks or set("." * table.point_is_decimal), name, table, marks)
    return found, angular


def _read_angles(cells: _Distinct, axis: int, name: str, table: Table) -> bool:
    """Move the cells that spell angles from the texts to the values; tell whether any did."""
    spelled = {i: text for i, text in cells.texts.items() if angles.is_angle(text)}
    # 12-5 or 120 E may be anything, unless the column's name says that it holds degrees.
    marked = any(re.search("[°º˚]", text) for text in spelled.values())
    lettered = all(re.search(r"[.,: ]\d", t) and re.search("[NSEW]", t) for t in spelled.values())
    named = geographic_axis(name, table.attrs.get(name, {})) is not None
    if not spelled or not (marked or lettered or named):
        return False
    for i, text in spelled.items():
        try:
            cells.values[i] = angles.parse(text, axis, name)
        except CokrigeError as error:
            where = table.at(cells.rows([i])[0])
            raise CokrigeError(f"{text!r} in the column {name!r}, {where}, {error}.") from None
        del cells.texts[i]
    return True


def _is_identifier(name: str, column: pd.Series) -> bool:
    fractional = column.dtype.kind == "f" and (column.dropna() % 1 != 0).any()
    return bool(_IDENTIFIER.fullmatch(name)) and not fractional


def _is_label(column: pd.Series) -> bool:
    """Tell dates, categories and plain words, without the cost of reading each cell."""
    if column.dtype.kind in "mM" or column.dtype == "category":
        return True
    cells = column.dropna()
    if pd.api.types.infer_dtype(cells) != "string" or cells.nunique() < 100:
        return False
    return not any(map(_NUMERIC_START.match, cells.tolist()))


def _cells(column: pd.Series, request: Request) -> _Distinct:
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # Lists and the like can't be hashed.
        codes, distinct = pd.factorize(column.map(str, na_action="ignore"))
    declared = {numbers.tidy(m).lower() for m in request.missing or () if isinstance(m, str)}
    blanks = numbers.BLANKS | declared
    values, texts = np.full(len(distinct), np.nan), {}
    for i, cell in enumerate(distinct.tolist()):
        if isinstance(cell, int):  # By way of Decimal, one that is too large becomes infinite.
            values[i] = float(Decimal(cell))
        elif isinstance(cell, float | Decimal | np.integer | np.floating | np.bool_):
            values[i] = float(cell)
        elif (text := numbers.tidy(str(cell))).lower() not in blanks:
            texts[i] = text
    if np.isnan(values).all() and all(text.lower() in ("true", "false") for text in texts.values()):
        values[list(texts)] = [text.lower() == "true" for text in texts.values()]
        texts = {}
    return _Distinct(codes, values, texts)


def _holds_numbers(cells: _Distinct, name: str, table: Table) -> bool:
    """Tell measurements, perhaps with stray words among them, from text."""
    likely = {i: text for i, text in cells.texts.items() if _NUMERIC_START.match(text)}
    plain = {i for i, text in likely.items() if numbers.is_number(text)}
    words = cells.texts.keys() - plain
    plain.update(np.flatnonzero(~np.isnan(cells.values)).tolist())
    limits = [i for i in likely if i in words and numbers.is_censored(likely[i])]
    if len(plain) + len(limits) >= len(words) - len(limits):
        return True
    quantities = [i for i in likely if i in words and numbers.is_quantity(likely[i])]
    if plain or len(quantities) > len(words) / 2:
        example = cells.texts[min(words)]
        warn(
            f"The column {name!r} of {table.label} is read as text, because of cells such as "
            f"{example!r} in {table.row} {table.frame.index[cells.rows(words)[0]]}. If it holds "
            "measurements, write them as bare numbers, and name the words for none with missing=."
        )
    return False


def _parse(
    cells: _Distinct, marks: set[str], name: str, table: Table, proven: set[str]
) -> np.ndarray:
    values, strays = cells.values.copy(), {}
    for i, text in cells.texts.items():
        # With no proof either way, 1.234 may pass as a decimal, but 1,234 is never a guess.
        tried = marks if proven or (marks and "," not in text) else ".,"
        readings = {numbers.parse(text, mark) for mark in tried} - {None}
        if len(readings) == 1:
            values[i] = readings.pop()
        elif not readings:
            strays[i] = text
        else:
            raise CokrigeError(
                f"{text!r} in the column {name!r}, {table.at(cells.rows([i])[0])}, may be "
                f"{numbers.parse(text, '.'):.12g} or {numbers.parse(text, ','):.12g}. Name the "
                'decimal mark, with decimal="." or decimal=",".'
            )
    if strays:
        raise _stray_cells(cells, strays, name, table)
    return np.append(values, np.nan)[cells.codes]


def _stray_cells(cells: _Distinct, strays: dict[int, str], name: str, table: Table) -> CokrigeError:
    rows, words = cells.rows(strays), list(dict.fromkeys(text[:40] for text in strays.values()))
    listed = f"missing={words[:8]}" + (f" and {len(words) - 8} more" if len(words) > 8 else "")
    if any(map(numbers.is_censored, words)):
        remedy = (
            "A detection limit is neither a value nor missing. Replace it by a number of your "
            f"choice, such as half the limit, or leave those samples out with {listed}."
        )
    elif role(name, {}) and any(re.search(r"\d.*[°'NSEW]|[NSEW].*\d", word) for word in words):
        remedy = "Write a bare number, or degrees as in 7°15'36\"W, 7 15.6 W or 7.26W."
    elif any(map(numbers.is_number, words)):
        remedy = "It doesn't fit the decimal mark; correct the cell, or the argument decimal=."
    else:
        remedy = f"Write a bare number, or, if it means not measured, pass {listed}."
    return CokrigeError(
        f"The column {name!r} has {len(rows)} cell(s) that are no number, the first {words[0]!r} "
        f"in {table.at(rows[0])}. {remedy}"
    )


def mask_missing(values: np.ndarray, label: str, request: Request, is_axis: bool = False) -> None:
    """Set the declared markers to NaN, in place, and object to a likely one that remains."""
    for marker in request.missing or ():
        if isinstance(marker, str):
            text = numbers.tidy(marker)
            readings = (numbers.parse(text, mark) for mark in request.decimal or ".,")
            marker = next((number for number in readings if number is not None), np.nan)
        # A coordinate may well be 0 or -99 where a measurement can't.
        if not is_axis or marker in (likely_marker(values), *_stray(values, marker)):
            narrow = float(np.float32(np.clip(marker, -3e38, 3e38)))
            rtol = 1e-5 if abs(marker) > 1e19 else 0
            values[np.isclose(values, marker, rtol=rtol, atol=0) | (values == narrow)] = np.nan
    if np.isinf(values).any():
        raise CokrigeError(
            f"Found {np.isinf(values).sum()} infinite value(s) in {label}; correct them, or, if "
            'they mean not measured, pass missing=[float("inf"), float("-inf")].'
        )
    if request.missing == () or np.isnan(values).all():
        return
    found = likely_marker(values) if is_axis else possible_marker(values)
    if found is None or (is_axis and not is_usual_marker(np.array(found))):
        return
    shown = int(found) if found.is_integer() and abs(found) < 1e15 else found
    count = np.count_nonzero(
        (values == found) | (values == np.float32(np.clip(found, -3e38, 3e38)))
    )
    message = (
        f"Found {shown} in {label}, {count} time(s), and it looks like a marker for "
        f'"not measured". If it is, pass missing={shown} (or a list of several); if all the '
        "numbers are real, pass missing=[]."
    )
    if request.missing is None and is_usual_marker(np.array(found)) and likely_marker(values):
        raise CokrigeError(message)
    warn(message)


def _stray(coordinates: np.ndarray, marker: float) -> list[float]:
    """Give a declared marker back if it lies well outside the other coordinates."""
    rest = coordinates[np.isfinite(coordinates) & (coordinates != marker)]
    apart = len(rest) > 3 and np.abs(rest - marker).min() / 3 > np.ptp(rest)
    return [marker] if apart else []
