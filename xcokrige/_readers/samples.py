"""`read_samples`: any table of samples as a Dataset of points."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._errors import CokrigeError, check_choice
from xcokrige._inputs.coords.crs import Crs, parse_crs
from xcokrige._readers import wide as layouts
from xcokrige._readers.assembly import column_named, find_columns, labels, read_rows
from xcokrige._readers.cells.columns import read_columns
from xcokrige._readers.cells.dates import read_times
from xcokrige._readers.files import check_no_sheet, read_file
from xcokrige._readers.frames import free_name, from_dataset, from_frame, widen_axes
from xcokrige._readers.series import by_time, warn_of_series
from xcokrige._readers.table import Request, Table

Tabular: TypeAlias = str | os.PathLike[str] | pd.DataFrame | xr.Dataset


def read_samples(
    source: Tabular,
    *,
    x: Hashable | None = None,
    y: Hashable | None = None,
    z: Hashable | None = None,
    time: Hashable | None = None,
    wide: bool = False,
    stations: Tabular | None = None,
    name: str | None = None,
    crs: Any = None,
    missing: float | str | Iterable[float | str] | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> xr.Dataset:
    """Read a table of samples.

    Parameters
    ----------
    source : path, URL, DataFrame, GeoDataFrame or Dataset
        Files may be CSV or other delimited text, GSLIB, Excel, Parquet, NetCDF or GeoPackage.
        The format, encoding, separator and header row are found from the content.
    x, y : str or int, optional
        The coordinate columns, if they have none of the usual names (x, easting, lon, ...). A
        number is a position from 0, which a file without a header needs.
    z : str or int, optional
        The column of the vertical axis. Without it the samples are 2-D.
    time : str or int, optional
        The column of dates in a table with a row for each place and date. The variables then lie
        along ``time`` and ``sample``, with NaN where there is no row.
    wide : bool
        The table has a row for each place, and a column for each date.
    stations : path, URL, DataFrame, GeoDataFrame or Dataset, optional
        The places, for a table with the column `time` and a column for each station, or a column
        of station codes. `x`, `y`, `z` and `crs` then describe this table of places.
    name : str, optional
        What to call the values of a wide table, instead of ``"value"``.
    crs : optional
        The CRS that the coordinates are in, such as ``"EPSG:28992"``. By default the source's
        own, or EPSG:4326 for longitude and latitude.
    missing : number, str or list, optional
        What stands for "not measured", besides empty cells and NA. A word or a likely marker
        such as -999 among numbers is refused unless it is named here; ``missing=[]`` says that
        all the numbers are real.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers themselves don't show it.
    sheet : str or int, optional
        The sheet of a workbook or layer of a GeoPackage, by name or by position from 0.

    Returns
    -------
    xarray.Dataset
        Along ``sample``, with the coordinates `x`, `y` and perhaps `z`. Columns of numbers are
        float64 variables; text, dates and identifiers are further coordinates.

    Examples
    --------
    >>> import pandas as pd
    >>> import xcokrige as xck
    >>> table = pd.DataFrame({"Easting": [0, 40], "Northing": [10, 5], "zinc": [312, -999]})
    >>> xck.read_samples(table, missing=-999)["zinc"].values
    array([312.,  nan])

    >>> daily = pd.DataFrame({"date": ["2024-06-01", "2024-06-02"], "A": [0, 4], "B": [1, 9]})
    >>> places = pd.DataFrame({"code": ["B", "A"], "x": [0, 40], "y": [10, 5]})
    >>> xck.read_samples(daily, time="date", stations=places, name="rain")["rain"].sizes
    Frozen({'time': 2, 'sample': 2})
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    _check_layout(time, wide, stations, name)
    x, y, z, time = map(_column_key, ["x", "y", "z", "time"], (x, y, z, time))
    request = Request(x, y, z, _markers(missing), decimal, sheet)
    stated = None if crs is None else parse_crs(crs)
    if stations is not None:
        places = _read(stations, replace(request, sheet=None), stated, None, False)
        dataset = _at_stations(
            source, Request(None, None, None, request.missing, decimal, sheet, time), places
        )
    else:
        dataset = _read(source, request, stated, time, wide)
    return dataset if name is None else _renamed(dataset, name)


def _check_layout(time: Any, wide: Any, stations: Any, name: Any) -> None:
    if not isinstance(wide, bool | np.bool_):
        raise CokrigeError(f"wide={wide!r} must be True or False; name= names the values.")
    if stations is not None and time is None:
        raise CokrigeError("stations= needs time=, which names the table's column of dates.")
    if wide and time is not None and stations is None:
        raise CokrigeError(
            "With wide=True the dates head the columns, so leave out time=. For a column per "
            "station, pass time= and stations=."
        )
    if name is not None and not (isinstance(name, str) and (wide or stations is not None)):
        raise CokrigeError("name= is the text that names the values of a wide table; leave it out.")


def _column_key(argument: str, given: Any) -> Hashable | None:
    if isinstance(given, bool) or not isinstance(given, Hashable):
        raise CokrigeError(f"{argument}= must be a column's name, or its position from 0.")
    return int(given) if isinstance(given, Integral) else given


def _read(
    source: Any, request: Request, crs: Crs | None, time: Hashable | None, wide: bool
) -> xr.Dataset:
    """Read a table that has its own coordinates."""
    table, rest = _open(source, request)
    axes = find_columns(table, request)
    table = widen_axes(table, list(axes.values()))
    if table.frame.empty:
        raise CokrigeError(f"There are no samples in {table.label}.")
    if wide:
        table, series = layouts.by_date(table, request, axes.values())
        return layouts.with_series(read_rows(table, request, axes, rest, crs), series)
    if time is None:
        dataset = read_rows(table, request, axes, rest, crs)
        warn_of_series(dataset, list(axes), table.label)
        return dataset
    if column_named("time", time, table) in axes.values():
        raise CokrigeError(f"time={time!r} is a coordinate of the places; name a column of dates.")
    table, times = _without_times(table, time)
    return by_time(read_rows(table, request, axes, rest, crs), times, list(axes))


def _without_times(table: Table, time: Hashable) -> tuple[Table, np.ndarray]:
    clock = column_named("time", time, table)
    times = read_times(labels(table, clock), clock, table.at)
    return replace(table, frame=table.frame.drop(columns=clock)), times


def _at_stations(source: Any, request: Request, places: xr.Dataset) -> xr.Dataset:
    """Read a table whose stations head its columns, or else fill one of them."""
    if isinstance(source, xr.Dataset | xr.DataArray):
        raise CokrigeError("With stations=, give the values as a file or a DataFrame.")
    table, _ = _open(source, request)
    if table.frame.empty:
        raise CokrigeError(f"There are no rows in {table.label}.")
    table, times = _without_times(table, request.clock)
    names = list(table.frame)
    if names and (layouts.station_rows(names, places) >= 0).any():
        return layouts.by_station(table, times, places, request)
    for key in names:
        index, codes = pd.factorize(labels(table, key))
        rows = layouts.station_rows(list(codes), places, among_labels=True)
        if (index >= 0).all() and (rows >= 0).mean() > 0.5:
            layouts.check_known(codes[rows < 0], table.label)
            table = replace(table, frame=table.frame.drop(columns=key))
            numbers, _ = read_columns(table, request, [])
            values = xr.Dataset({n: ("sample", v) for n, v in numbers.items()})
            values.coords.update(
                {n: ("sample", labels(table, n)) for n in table.frame if n not in numbers}
            )
            joined = layouts.with_series(places.isel(sample=rows[index]), values)
            return by_time(joined, times, [axis for axis in "xyz" if axis in places.coords])
    raise CokrigeError(
        f"No station of stations= heads a column of {table.label}, which has {names[:8]}, or fills "
        "one. The table of stations needs a column with the same codes."
    )


def _renamed(dataset: xr.Dataset, name: str) -> xr.Dataset:
    stacks = [key for key, array in dataset.items() if "time" in array.dims]
    if len(stacks) != 1 or name in ("x", "y", "z", "time", "sample"):
        raise CokrigeError(f"name={name!r} can't name the variable(s) {stacks}; leave it out.")
    if name != stacks[0] and name in dataset.variables:
        dataset = dataset.rename({name: free_name(name, dataset.variables)})
    return dataset.rename({stacks[0]: name})


def _markers(missing: Any) -> tuple[str | float, ...] | None:
    if missing is None:
        return None
    several = isinstance(missing, Iterable) and not isinstance(missing, str | bytes | Mapping)
    markers = list(missing) if several else [missing]
    if not all(isinstance(m, str | Real) and not isinstance(m, bool) for m in markers):
        raise CokrigeError(
            f'missing={missing!r} must be a number, a text or a list of them, as in [-999, "n.d."].'
        )
    return tuple(
        m if isinstance(m, str) else float(min(max(m, -1e308), 1e308) if isinstance(m, int) else m)
        for m in markers
    )


def _open(source: Any, request: Request) -> tuple[Table, xr.Dataset]:
    """Give a source's table, and whatever else belongs in the result."""
    if isinstance(source, str | os.PathLike):
        source, label = read_file(os.fsdecode(source), request)
    else:
        label = f"the {type(source).__name__}"
        check_no_sheet(request, label)
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name="value" if source.name is None else source.name)
    if isinstance(source, xr.Dataset):
        return from_dataset(source, request, label)
    if isinstance(source, pd.DataFrame):
        source = from_frame(source, request, label)
    if not isinstance(source, Table):
        raise CokrigeError(
            "read_samples takes a path, a DataFrame, a GeoDataFrame or a Dataset, not "
            f"{type(source).__name__}; pandas.DataFrame(...) makes a table of most things."
        )
    return source, xr.Dataset()
