"""Wide tables, with a column for each date or for each station, as time series at places."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._readers.cells.columns import read_block
from xcokrige._readers.cells.dates import looks_like_date, month_number, read_times
from xcokrige._readers.frames import free_name
from xcokrige._readers.table import Request, Table

_YEAR = re.compile(r"(1[89]|2[01])\d\d")
_DAY_NUMBER = re.compile(r"[1-6]\d{4}(\.\d+)?")


def by_date(table: Table, request: Request, axes: Iterable[str]) -> tuple[Table, xr.Dataset]:
    """Take the columns that are headed by dates out of a table of places."""
    headed = {name: _dated(name) for name in table.frame if name not in axes}
    dated = {name: parts for name, parts in headed.items() if parts}
    if not dated:
        months = {name: month_number(name) for name in headed}
        dated = {name: ("", str(month)) for name, month in months.items() if month}
    if len(dated) < 2 and not any(looks_like_date(text) for _, text in dated.values()):
        raise CokrigeError(
            f"wide=True needs a column for each date, but those of {table.label} are "
            f"{list(table.frame)[:12]}. Head them with dates such as 2024-06-30. For a column per "
            "station, pass time= and stations= instead."
        )
    if any(looks_like_date(text) for _, text in dated.values()):  # Then "since 1990" is no slice.
        dated = {n: p for n, p in dated.items() if looks_like_date(p[1]) or not p[0]}
    if twice := [name for name in table.repeated.values() if name in dated]:
        raise CokrigeError(f"Two columns of {table.label} are headed {twice[0]!r}; remove one.")
    if odd := [n for n in headed if n not in dated and re.match(r"(\d\D{0,2}){5}", n)]:
        raise CokrigeError(f"The heading {odd[0]!r} in {table.label} is no date; correct it.")
    names = list(dated)
    texts = np.array([text for _, text in dated.values()], dtype=object)
    times = read_times(texts, "date", lambda _: f"the header of {table.label}")
    arrays = {}
    for prefix in dict.fromkeys(prefix for prefix, _ in dated.values()):
        own = [i for i, name in enumerate(names) if dated[name][0] == prefix]
        values = read_block(table, [names[i] for i in own], request).T
        arrays[prefix] = _series(values, times[own], table.label)
    aligned = xr.align(*arrays.values(), join="outer")
    series = xr.Dataset({key or "value": a for key, a in zip(arrays, aligned, strict=True)})
    return replace(table, frame=table.frame.drop(columns=names)), series


def _dated(name: str) -> tuple[str, str] | None:
    """Part a column's name into a variable's name, which may be empty, and a date or a year."""
    if looks_like_date(name) or _YEAR.fullmatch(name) or _DAY_NUMBER.fullmatch(name):
        return "", name
    for digits in re.finditer(r"(?<=\D)\d", name[:60]):
        prefix, text = name[: digits.start()].rstrip(" _.:-"), name[digits.start() :]
        if prefix[:1].isalpha() and (looks_like_date(text) or _YEAR.fullmatch(text)):
            return "" if prefix == "X" else prefix, text  # R puts an X before a digit.
    return None


def _series(values: np.ndarray, times: np.ndarray, label: str) -> xr.DataArray:
    """Label values (times, samples), in the order of time."""
    if (twice := pd.Index(times).duplicated()).any():
        raise CokrigeError(
            f"The time {pd.Index(times)[twice.argmax()]} occurs more than once in {label}; remove "
            "the repeats, or give them a time of day."
        )
    order = np.argsort(times, kind="stable")
    return xr.DataArray(values[order], {"time": times[order]}, ("time", "sample"))


def by_station(table: Table, times: np.ndarray, places: xr.Dataset, request: Request) -> xr.Dataset:
    """Give each column of a table the place of the station that heads it."""
    names = list(table.frame)
    rows = station_rows(names, places)
    if twice := [name for name in table.repeated.values() if name in names]:
        raise CokrigeError(f"Two columns of {table.label} are headed {twice[0]!r}; remove one.")
    lost = [n for n, row in zip(names, rows, strict=True) if row < 0 and _has_numbers(table, n)]
    check_known(lost, table.label)
    names = [name for name, row in zip(names, rows, strict=True) if row >= 0]
    series = _series(read_block(table, names, request), times, table.label)
    return with_series(places.isel(sample=rows[rows >= 0]), xr.Dataset({"value": series}))


def _has_numbers(table: Table, name: str) -> bool:
    if name in table.labels:  # Such as row numbers, without a header.
        return False
    return bool(table.frame[name].dropna().astype(str).str.match(r"\s*[-+.,]?\d").any())


def check_known(lost: Sequence[Any], label: str) -> None:
    """Refuse stations that have values but no place."""
    if len(lost):
        raise CokrigeError(
            f"{len(lost)} station(s) of {label} are not in stations=, such as "
            f"{[str(name)[:40] for name in lost[:5]]}. Add their places, or remove their values."
        )


def with_series(places: xr.Dataset, series: xr.Dataset) -> xr.Dataset:
    """Put time series before what else is known of their places."""
    taken = {*series.variables} & {*places.variables, *places.dims}
    places = places.rename({name: free_name(str(name), places.variables) for name in taken})
    return series.assign_coords(places.coords).assign(places.data_vars)


def station_rows(
    codes: Sequence[Any], places: xr.Dataset, among_labels: bool = False
) -> np.ndarray:
    """Find each code in that column of `places` which holds most of them; -1 if it is not there."""
    wanted = [_code(code) for code in codes]
    best, twice = np.full(len(wanted), -1), None
    for name, variable in (places.coords if among_labels else places).variables.items():
        if variable.dims != ("sample",) or name in ("x", "y", "z"):
            continue
        own = [_code(code) for code in variable.values.tolist()]
        row, count = {code: i for i, code in enumerate(own) if code}, Counter(own)
        # R puts an X before a name that begins with a digit.
        found = np.array(
            [row.get(c, row.get(_code(re.sub(r"^x(?=\d)", "", c)), -1)) for c in wanted]
        )
        if np.count_nonzero(found >= 0) > np.count_nonzero(best >= 0):
            best, twice = found, next((own[i] for i in found if i >= 0 and count[own[i]] > 1), None)
    if twice:
        raise CokrigeError(f"The station {twice!r} is in stations= more than once; keep one row.")
    return best


def _code(value: Any) -> str:
    """Spell a station's code without what spreadsheets change: case, padding, leading zeros."""
    text = " ".join(str(value).split()).casefold()
    return number[1] if (number := re.fullmatch(r"0*(\d+?)(\.0)?", text)) else text
