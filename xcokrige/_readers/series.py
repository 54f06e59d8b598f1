"""Long tables, with a row for each place and time, as time series at places."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._errors import CokrigeError, warn
from xcokrige._readers.cells.dates import looks_like_date
from xcokrige._readers.frames import free_name

_TIME_NAME = re.compile(
    r"(?i)(.*[\W_])?(date|datum|fecha|(date)?time(stamp)?|day|month|year|yyyymmdd)"
)
_MOST_VALUES = 1 << 28
_MOST_SPARSE = 20_000_000  # Values, where fewer than one in _SPARSE has a row.
_SPARSE = 100


def by_time(rows: xr.Dataset, times: np.ndarray, axes: Sequence[str]) -> xr.Dataset:
    """Spread rows over (time, sample). A second row of one place and time is a second sample."""
    if "time" in rows.variables or "time" in rows.dims:
        rows = rows.rename(time=free_name("time", rows.variables))
    labels, when = np.unique(times, return_inverse=True)
    keys = pd.DataFrame({axis: rows[axis].values for axis in axes})
    keys["repeat"] = keys.assign(when=when).groupby([*axes, "when"], dropna=False).cumcount()
    where = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    _, first = np.unique(where, return_index=True)
    cells = len(labels) * len(first)
    sparse = cells > _SPARSE * len(where) and cells * len(rows.variables) > _MOST_SPARSE
    if sparse or cells > _MOST_VALUES:
        raise CokrigeError(
            f"{len(labels):,} times at {len(first):,} places are too many for one array, which "
            f"{len(where):,} rows would fill. Round the times "
            "to those that should each have a map, or leave out time=."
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
        dated = array.dtype.kind in "MO" and looks_like_date(first)
        if not (dated or _TIME_NAME.fullmatch(str(name))):
            continue
        keys = pd.DataFrame({key: rows[key].values for key in (*axes, name)})
        places = len(keys.drop_duplicates(list(axes)))
        if len(keys.drop_duplicates()) >= 1.5 * places:
            warn(
                f"The {len(keys):,} rows of {label} are at only {places:,} place(s), and differ in "
                f"{name!r}. A map would average over that; for one map each, pass time={name!r}."
            )
            return
