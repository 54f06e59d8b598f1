"""`read_samples`: any table of samples as a Dataset of points."""

import os
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._api.grid import DEGREES
from xcokrige._errors import CokrigeError, check_choice, warn
from xcokrige._inputs.coords.axes import geographic_axis, is_horizontal, spelled
from xcokrige._inputs.coords.crs import GRID_MAPPING, WGS84, Crs, parse_crs
from xcokrige._inputs.coords.places import read_places
from xcokrige._inputs.coords.plausibility import check_degrees
from xcokrige._readers.columns import read_columns
from xcokrige._readers.files import check_no_sheet, read_file
from xcokrige._readers.frames import free_name, from_dataset, from_frame, widen_axes
from xcokrige._readers.series import by_time, read_times, warn_of_series
from xcokrige._readers.table import Request, Table, clean_name

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")
_HOLE = re.compile(r"(?i)((bore|drill)?[ _]?hole|[bd]h)[ _]?(id|no|number|name)?$")


def read_samples(
    source: str | os.PathLike[str] | pd.DataFrame | xr.Dataset,
    *,
    x: Hashable | None = None,
    y: Hashable | None = None,
    z: Hashable | None = None,
    time: Hashable | None = None,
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
    x, y : str, optional
        The coordinate columns, if they have none of the usual names (x, easting, lon, ...).
    z : str, optional
        The column of the vertical axis. Without it the samples are 2-D.
    time : str, optional
        The column of dates in a table with a row for each place and date. The variables then lie
        along ``time`` and ``sample``, with NaN where there is no row.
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
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    request = Request(x, y, z, _markers(missing), decimal, sheet)
    stated = None if crs is None else parse_crs(crs)
    table, rest = _open(source, request)
    axes = _axes(table, request)
    table = widen_axes(table, list(axes.values()))
    if table.frame.empty:
        raise CokrigeError(f"There are no samples in {table.label}.")
    clock = None if time is None else _column("time", time, table)
    if clock in axes.values():
        raise CokrigeError(f"time={time!r} is a coordinate of the places; name a column of dates.")
    if clock is not None:
        times = read_times(_labels(table, clock), table)
        table = replace(table, frame=table.frame.drop(columns=clock))
    numbers = read_columns(table, request, axes.values())
    _check_placed(table, numbers, axes)
    dataset = _dataset(table, numbers, axes, rest)
    if clock is None:
        warn_of_series(dataset, list(axes), table.label)
    else:
        dataset = by_time(dataset, times, list(axes))
    return _with_crs(dataset, table, axes, stated)


def _markers(missing: Any) -> tuple[str | float, ...] | None:
    if missing is None:
        return None
    several = isinstance(missing, Iterable) and not isinstance(missing, str | bytes | Mapping)
    markers = list(missing) if several else [missing]
    if not all(isinstance(m, str | Real) and not isinstance(m, bool) for m in markers):
        raise CokrigeError(
            f'missing={missing!r} must be a number, a text or a list of them, as in [-999, "n.d."].'
        )
    return tuple(marker if isinstance(marker, str) else float(marker) for marker in markers)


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


def _axes(table: Table, request: Request) -> dict[str, str]:
    """Map x, y and perhaps z to their columns."""
    names = list(table.frame)
    pair = request.horizontal({name: table.attrs.get(name, {}) for name in names}, table.label)
    if pair is None:
        raise request.no_axes(table.label, names)
    axes = dict(zip("xy", pair, strict=True))
    if request.z is not None:
        axes["z"] = _column("z", request.z, table)
    if len(set(axes.values())) < len(axes):
        raise CokrigeError(f"x, y and z must be different columns, not {axes}.")
    return axes


def _column(argument: str, given: Hashable, table: Table) -> str:
    names = list(table.frame)
    if (name := spelled(clean_name(given), names)) is None:
        raise CokrigeError(f"{argument}={given!r} is no column of {table.label}; it has {names}.")
    return str(name)


def _check_placed(table: Table, numbers: dict[str, np.ndarray], axes: dict[str, str]) -> None:
    lost = np.any([np.isnan(numbers[name]) for name in axes.values()], axis=0)
    if lost.all():
        raise CokrigeError(
            f"No sample in {table.label} has a number in each of {list(axes.values())}; name the "
            "coordinate columns with x= and y=."
        )
    if lost.any():
        warn(
            f"{lost.sum()} sample(s) lack a coordinate, the first in {table.at(lost.argmax())}. "
            "They can't be used: fill them in, or drop them with "
            f'.dropna("sample", subset={list(axes)}).'
        )


def _dataset(
    table: Table, numbers: dict[str, np.ndarray], axes: dict[str, str], rest: xr.Dataset
) -> xr.Dataset:
    """Sort the columns into data and coordinates."""

    def variable(name: str) -> xr.Variable:
        values = numbers[name] if name in numbers else _labels(table, name)
        return xr.Variable("sample", values, dict(table.attrs.get(name, {})))

    coords = {letter: variable(name) for letter, name in axes.items()}
    data: dict[str, xr.Variable] = {}
    for name in (name for name in table.frame if name not in axes.values()):
        column = variable(name)
        is_data = name in numbers and not is_horizontal(name)
        # A coordinate of such a name makes a job 3-D, which only a Dataset's own may.
        vertical = name.lower() in ("z", "depth") and not is_data
        vertical &= not (name in table.labels and table.row == "sample")
        clash = vertical or name in (*axes, GRID_MAPPING)
        (data if is_data else coords)[free_name(name, table.frame) if clash else name] = column
    upright = ["z", axes["x"].lower().replace("x", "z")]  # Zlocation beside Xlocation.
    if any(_HOLE.match(name) and table.frame[name].duplicated().any() for name in table.frame):
        upright += ["elevation", "elev", "rl", "depth"]  # Elsewhere, these are covariates.
    heights = [name for name in data if name.lower() in upright]
    if heights and len(data) > 1 and "z" not in axes:
        warn(
            f"The column {heights[0]!r} of {table.label} is read as data, and the samples as 2-D. "
            f"If it is the vertical axis, pass z={heights[0]!r}."
        )
    rest = rest.drop_vars([name for name in axes if name in rest.coords and not rest[name].ndim])
    rest = rest.rename({n: free_name(n, rest.variables) for n in axes if n in rest.variables})
    return xr.Dataset(data, coords).assign_coords(rest.coords).assign(rest.data_vars)


def _labels(table: Table, name: str) -> np.ndarray:
    """Give a column that is no data in a type that can be saved."""
    column = table.frame[name]
    if table.row == "line" and column.dtype.kind in "fO":
        # An empty row or a row of units, since dropped, has kept pandas from seeing integers.
        digits = column.astype(str).str.removesuffix(".0" * (column.dtype.kind == "f"))
        if all(_WHOLE.fullmatch(str(text)) for text in digits):
            return digits.to_numpy().astype(np.int64)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    column = column.infer_objects()
    if column.dtype.kind in "mM" or (column.dtype.kind in "biuf" and column.dtype != "category"):
        return np.array(column.to_numpy())
    texts = column.astype(object).where(column.notna(), "").tolist()
    return np.array([str(text).strip() for text in texts], dtype=object)


def _with_crs(
    dataset: xr.Dataset, table: Table, axes: dict[str, str], stated: Crs | None
) -> xr.Dataset:
    bare = xr.Dataset(coords={letter: ("sample", dataset[letter].values) for letter in "xy"})
    places = read_places(bare, table.label, ("x", "y"), 2)
    if stated and table.crs and not stated.same(table.crs, places.probes()):
        raise CokrigeError(
            f"crs= says {stated}, but {table.label} is in {table.crs}. Leave it out: points are "
            "transformed to the target's CRS when they are used."
        )
    crs = stated or table.crs
    roles = [geographic_axis(axes[k], table.attrs.get(axes[k], {})) for k in "xy"]
    if roles == [1, 0]:
        raise CokrigeError(f"x is the longitude: pass x={axes['y']!r} and y={axes['x']!r}.")
    if roles == [0, 1] and not (crs and (crs.geographic or abs(dataset["y"]).max() > 90)):
        if stated:
            raise CokrigeError(
                f"crs= says {stated}, but {axes['x']!r} and {axes['y']!r} in {table.label} are "
                "degrees. Leave it out: points are transformed to the target's CRS when they are "
                "used."
            )
        crs = WGS84
    if crs is None:
        return dataset
    if crs.geographic:
        check_degrees(places)
        for letter, attrs in zip("xy", DEGREES, strict=True):
            dataset[letter].attrs.update(attrs)
    return dataset.assign_coords(crs.coordinate())
