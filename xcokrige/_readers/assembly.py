"""A table's columns as a Dataset of points: its axes, variables, labels and CRS."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._api.grid import DEGREES
from xcokrige._core.data.markers import check_places
from xcokrige._errors import CokrigeError, warn
from xcokrige._inputs.coords.axes import geographic_axis, place_names, spelled
from xcokrige._inputs.coords.crs import GRID_MAPPING, WGS84, Crs
from xcokrige._inputs.coords.names import counts_backwards, plain_words
from xcokrige._inputs.coords.places import read_places
from xcokrige._inputs.coords.plausibility import check_degrees
from xcokrige._inputs.coords.units import metres_in
from xcokrige._readers.cells.columns import read_columns
from xcokrige._readers.frames import free_name
from xcokrige._readers.table import Request, Table, clean_name, column_at

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")
_HOLE = re.compile(r"(?i)((bore|drill)?[ _]?hole|[bd]h)[ _]?(id|no|number|name)?$")
_PARTS = (("min", "minute", "minutes", "m"), ("sec", "second", "seconds", "s"))
_HEMISPHERE = ("hem", "hemi", "hemisphere", "dir", "direction", "ref", "ns", "ew")


def read_rows(
    table: Table, request: Request, axes: dict[str, str], rest: xr.Dataset, stated: Crs | None
) -> xr.Dataset:
    """Make a sample of each row. `rest` is what else its source holds."""
    numbers, angular = read_columns(table, request, list(axes.values()))
    attrs = dict(table.attrs)
    for i, name in enumerate((axes["x"], axes["y"])):
        if angular and geographic_axis(name, attrs.get(name, {})) is None:
            attrs[name] = DEGREES[i]
        if geographic_axis(name, attrs.get(name, {})) == i:
            _complete_degrees(table, numbers, name, i)
    table = replace(table, attrs=attrs)
    for name, given in table.repeated.items():
        if name in numbers and given in numbers and given not in axes.values():
            warn(f"Two columns of {table.label} are called {given!r}; the later one is {name!r}.")
    _check_placed(table, numbers, axes, request)
    return _with_crs(_dataset(table, numbers, axes, rest), table, axes, stated)


def _complete_degrees(table: Table, numbers: dict[str, np.ndarray], name: str, axis: int) -> None:
    """Add the minutes, seconds and hemisphere that other columns, or the header, may hold."""
    values = numbers[name]
    stem = [word for word in plain_words(name) if word not in ("deg", "degree", "degrees", "d")]
    beside = {
        words[-1]: other
        for other in table.frame
        if other != name and (words := plain_words(other)) and words[:-1] == stem
    }
    parts = [next((beside[w] for w in ws if beside.get(w) in numbers), None) for ws in _PARTS]
    if parts[0] and not (values % 1 > 0).any():
        size = np.abs(values) + numbers[parts[0]] / 60 + numbers.get(parts[1] or "", 0) / 3600
        values[:] = np.copysign(size, values)
        for part in filter(None, parts):
            del numbers[part]
    letters = [beside[word] for word in _HEMISPHERE if word in beside]
    letters += [
        n for n in table.frame if re.fullmatch(r"ns|ew|hemisphere", "".join(plain_words(n)))
    ]
    marks = (pd.Series(labels(table, n)).astype(str).str[:1].str.upper() for n in letters)
    own = next((m for m in marks if m.isin(["", *("EW", "NS")[axis]]).all()), None)
    if own is not None:
        backwards = (own == "WS"[axis]).to_numpy()
        values[backwards] = -np.abs(values[backwards])
    elif counts_backwards(name, axis) and not (values < 0).any():
        way = ("west", "south")[axis]
        warn(f"The column {name!r} of {table.label} counts degrees {way}, so it is negated.")
        values *= -1


def find_columns(table: Table, request: Request) -> dict[str, str]:
    """Map x, y and perhaps z to their columns."""
    names, request = list(table.frame), request.by_name(table.header)
    pair = request.horizontal({name: table.attrs.get(name, {}) for name in names}, table.label)
    if pair is None:
        raise request.no_axes(table.label, names)
    if (request.x, request.y) == (None, None) and pair == _lone_letters(names):
        others = {n: table.attrs.get(n, {}) for n in names if n not in pair}
        if other := request.horizontal(others, table.label):
            warn(
                f"The coordinates of {table.label} are taken to be {other}, and X and Y, which "
                "stand apart, to be data. To be sure, name them with x= and y=."
            )
            pair = other
    axes = dict(zip("xy", pair, strict=True))
    if request.z is not None:
        axes["z"] = column_named("z", request.z, table)
    for later, name in table.repeated.items():
        chosen = name in axes.values() and later in names and name not in (request.x, request.y)
        if chosen and not table.frame[name].equals(table.frame[later]):
            raise CokrigeError(
                f"Two columns of {table.label} are called {name!r}. Say which is the coordinate: "
                f"with x= and y=, the first is {name!r} and the later one {later!r}."
            )
    if len(set(axes.values())) < len(axes):
        raise CokrigeError(f"x, y and z must be different columns, not {axes}.")
    return axes


def _lone_letters(names: list[str]) -> tuple[str, ...]:
    """Give X and Y if they aren't neighbours, as R's row numbers and yttrium wouldn't be."""
    apart = {"X", "Y"} <= set(names) and abs(names.index("X") - names.index("Y")) > 1
    return ("X", "Y") if apart else ()


def column_named(argument: str, given: Hashable, table: Table) -> str:
    """Find the column that an argument gives by name or by position."""
    names = list(table.frame)
    if (name := spelled(clean_name(column_at(given, table.header)), names)) is None:
        raise CokrigeError(
            f"{argument}={given!r} is no column of {table.label}; it has {names[:30]}."
        )
    return str(name)


def _check_placed(
    table: Table, numbers: dict[str, np.ndarray], axes: dict[str, str], request: Request
) -> None:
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
    if request.missing != () and len(lost) >= 8:  # Fewer show too little of the survey.
        check_places(np.column_stack([numbers[name] for name in axes.values()]), ~lost, table.label)


def _dataset(
    table: Table, numbers: dict[str, np.ndarray], axes: dict[str, str], rest: xr.Dataset
) -> xr.Dataset:
    """Sort the columns into data and coordinates."""

    def variable(name: str) -> xr.Variable:
        values = numbers[name] if name in numbers else labels(table, name)
        return xr.Variable("sample", values, dict(table.attrs.get(name, {})))

    coords = {letter: variable(name) for letter, name in axes.items()}
    data: dict[str, xr.Variable] = {}
    places = place_names({name: table.attrs.get(name, {}) for name in table.frame})
    places -= set(_lone_letters(list(table.frame)))
    for name in (name for name in table.frame if name not in axes.values()):
        column = variable(name)
        is_data = name in numbers and name not in places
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


def labels(table: Table, name: str) -> np.ndarray:
    """Give a column that is no data in a type that can be saved."""
    column = table.frame[name]
    if table.row == "line" and column.dtype.kind in "fO":
        # An empty row or a row of units, since dropped, has kept pandas from seeing integers.
        digits = column.astype(str).str.removesuffix(".0" * (column.dtype.kind == "f"))
        if all(_WHOLE.fullmatch(str(text)) for text in digits):
            return digits.to_numpy().astype(np.int64)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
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
    if stated and (unit := metres_in(dataset["x"].attrs)):
        stated = stated.counting_in(unit)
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
