"""Long tables, with a row for each place and time, as time series at places."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._errors import CokrigeError, warn
from xcokrige._readers.frames import free_name
from xcokrige._readers.table import Table

_TIME_NAME = re.compile(r"(?i)(.*[\W_])?(date|datum|(date)?time(stamp)?|day|month|year|yyyymmdd)")
_YEAR_FIRST = re.compile(r"\d{4}[-/]\d\d?[-/]\d")
_YEAR_LAST = re.compile(r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_MOST_VALUES = 1 << 28


def read_times(values: np.ndarray, table: Table) -> np.ndarray:
    """Read dates as dates. Other numbers, such as years, and plain words stay labels."""
    column = pd.Series(values)
    if (lacking := column.isna() | (column == "")).any():
        raise CokrigeError(f"There is no time in {table.at(lacking.argmax())}; fill it in.")
    if values.dtype.kind in "mM":
        return values
    codes, distinct = pd.factorize(column)
    texts = pd.Series(distinct.astype(str))
    if not texts.str.fullmatch(r"(1[89]|20)\d\d[01]\d[0-3]\d").all():
        if (numbers := pd.to_numeric(texts, errors="coerce")).notna().all():
            return numbers.to_numpy()[codes]
        if not texts.str.match(r"\d").any():
            return values
    # Nobody writes the month first with points.
    orders = [r"\3-\2-\1"] + [r"\3-\1-\2"] * (not texts.str.match(r"\d+\.").any())
    readings = [_iso(texts.str.replace(_YEAR_LAST, order, regex=True)) for order in orders]
    best = min(readings, key=lambda dates: np.isnat(dates).sum())
    doubtful, problem = np.isnat(best), "is no date"
    if not any(np.isnat(dates).any() for dates in readings):
        doubtful, problem = readings[0] != readings[-1], "may have the day or the month first"
    if doubtful.any():
        row = doubtful[codes].argmax()
        raise CokrigeError(
            f"{texts[codes[row]]!r} in {table.at(row)} {problem}. Write dates as 2024-06-30 or "
            "2024-06-30 14:00, or convert the column with pandas.to_datetime(..., format=...)."
        )
    return best[codes]


def _iso(texts: pd.Series) -> np.ndarray:
    dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    return dates.dt.tz_convert(None).to_numpy()


def by_time(rows: xr.Dataset, times: np.ndarray, axes: Sequence[str]) -> xr.Dataset:
    """Spread rows over (time, sample). A second row of one place and time is a second sample."""
    if "time" in rows.variables or "time" in rows.dims:
        rows = rows.rename(time=free_name("time", rows.variables))
    labels, when = np.unique(times, return_inverse=True)
    keys = pd.DataFrame({axis: rows[axis].values for axis in axes})
    keys["repeat"] = keys.assign(when=when).groupby([*axes, "when"], dropna=False).cumcount()
    where = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    _, first = np.unique(where, return_index=True)
    if len(labels) * len(first) > _MOST_VALUES:
        raise CokrigeError(
            f"{len(labels):,} times at {len(first):,} places are too many for one array. Round "
            "the times to those that should each have a map, or leave out time=."
        )
    row = xr.DataArray(np.full((len(labels), len(first)), -1), dims=("time", "sample"))
    row.values[when, where] = np.arange(len(where))

    def spread(variable: xr.Variable, may_be_fixed: bool) -> xr.Variable:
        if "sample" not in variable.dims:
            return variable
        if may_be_fixed and variable.isel(sample=first[where]).equals(variable):
            return variable.isel(sample=first)
        values = variable.isel(sample=row.variable)
        gap = [""] if variable.dtype.kind == "O" else []
        return values.where(row.variable >= 0, *gap)

    data = {name: spread(array.variable, False) for name, array in rows.items()}
    coords = {name: spread(array.variable, True) for name, array in rows.coords.items()}
    return xr.Dataset(data, {**coords, "time": labels})


def warn_of_series(rows: xr.Dataset, axes: Sequence[str], label: str) -> None:
    """Warn of a table that lists the same places on date after date."""
    for name, array in rows.variables.items():
        if array.dims != ("sample",):
            continue
        first = str(array.values[0])
        if not (
            _TIME_NAME.fullmatch(str(name)) or _YEAR_FIRST.match(first) or _YEAR_LAST.match(first)
        ):
            continue
        keys = pd.DataFrame({key: rows[key].values for key in (*axes, name)})
        places = len(keys.drop_duplicates(list(axes)))
        if len(keys.drop_duplicates()) >= 1.5 * places:
            warn(
                f"The {len(keys):,} rows of {label} are at only {places:,} place(s), and differ in "
                f"{name!r}. A map would average over that; for one map each, pass time={name!r}."
            )
            return
