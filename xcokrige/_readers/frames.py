"""Tables that are objects already: DataFrames, GeoDataFrames and Datasets."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._errors import CokrigeError, warn
from xcokrige._inputs.coords.axes import find_horizontal
from xcokrige._inputs.coords.cells import centred, check_not_rotated
from xcokrige._inputs.coords.crs import is_grid_mapping, parse_crs, read_crs
from xcokrige._inputs.coords.float32 import widen
from xcokrige._inputs.decoding import STORAGE_KEYS, read_decoder
from xcokrige._readers.cells.columns import mask_missing
from xcokrige._readers.table import Request, Table, clean_name, distinct_names, repeats


def from_frame(frame: pd.DataFrame, request: Request, label: str) -> Table:
    """Take the columns of a DataFrame, its named index, and any point geometry."""
    geometry = frame.geometry if getattr(frame, "active_geometry_name", None) else None
    kept = [i for i, dtype in enumerate(frame.dtypes) if dtype.name != "geometry"]
    plain = pd.DataFrame(frame).iloc[:, kept]
    dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None
    if dated and request.clock is not None and request.clock not in frame.columns:
        frame, plain = (part.rename_axis(request.clock) for part in (frame, plain))
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    plain = plain.reset_index(levels, allow_duplicates=True) if levels else plain
    given = [
        "_".join(filter(None, map(clean_name, name if isinstance(name, tuple) else [name])))
        for name in plain.columns
    ]
    names = distinct_names(given)
    plain = plain.set_axis(names, axis=1).set_axis(frame.index.to_flat_index())
    labels = frozenset(map(clean_name, levels))
    header = tuple(names[len(levels) :])
    table = Table(label, plain, labels=labels, header=header, repeated=repeats(given, names))
    if (
        geometry is None
        or request.clock is not None
        or (request.x is not None and request.y is not None)
    ):
        return table
    return _with_geometry(table, geometry, request)


def _with_geometry(table: Table, geometry: Any, request: Request) -> Table:
    present = ~(geometry.isna() | geometry.is_empty).to_numpy()
    single = geometry.geom_type.isin(["Point", "MultiPoint"]) & (geometry.count_geometries() == 1)
    if (other := present & ~single.to_numpy()).any():
        raise CokrigeError(
            f"The geometry in {table.at(other.argmax())} is a "
            f"{geometry.geom_type.iloc[other.argmax()]}, but a sample is one point. Use "
            ".explode() or .centroid, or name coordinate columns with x= and y=."
        )
    xyz = np.full((len(geometry), 3), np.nan)
    xyz[present] = geometry[present].get_coordinates(include_z=True).to_numpy()
    axes = {"x": xyz[:, 0], "y": xyz[:, 1]}
    has_column = any(name.lower() == "z" for name in table.frame)
    if str(request.z).lower() == "z" and not has_column and not np.isnan(xyz[:, 2]).all():
        axes["z"] = xyz[:, 2]
    elif request.z is None and len(np.unique(xyz[~np.isnan(xyz[:, 2]), 2])) > 1 and not has_column:
        warn(f'The points of {table.label} have heights, which are left out; z="z" reads them.')
    # Columns of these names often date from before the geometry was reprojected.
    stale = {name: free_name(name, table.frame) for name in axes if name in table.frame}
    crs = None if geometry.crs is None else parse_crs(geometry.crs)
    return replace(
        table,
        frame=table.frame.rename(columns=stale).assign(**axes),
        crs=None if crs is None or crs.undefined else crs,
        labels=table.labels | frozenset(stale.values()),
    )


def free_name(name: str, taken: Any) -> str:
    """Rename a column that is in the way of an axis."""
    name += "_column"
    while name in taken:
        name += "_"
    return name


def from_dataset(dataset: xr.Dataset, request: Request, label: str) -> tuple[Table, xr.Dataset]:
    """Split a Dataset into its table of samples, and what else it has, such as time series."""
    named = [name for name in (request.x, request.y) if name in dataset.variables]
    crs = read_crs(dataset, named if len(named) == 2 else ())
    check_not_rotated(dataset, label)
    if not named and (own := find_horizontal(dataset, label)) and set(own) <= set(dataset.dims):
        dataset = centred(dataset, own, label)
    dataset = dataset.drop_vars([n for n, v in dataset.variables.items() if is_grid_mapping(n, v)])
    dataset = dataset.reset_index([d for d in dataset.dims if _is_stacked(dataset, d)])
    dataset = dataset.rename({n: str(n) for n in dataset.variables if not isinstance(n, str)})
    variables = {name: _decoded(v, f"{name!r} in {label}") for name, v in dataset.variables.items()}
    dataset = xr.Dataset(variables).set_coords(list(dataset.coords))
    pair = request.horizontal({n: v.attrs for n, v in variables.items() if v.ndim}, label)
    if pair is None:
        raise request.no_axes(label, list(variables))
    dims = list(dict.fromkeys(dim for name in pair[::-1] for dim in dataset[name].dims))
    if len(dims) > 1:
        dataset = _occupied_cells(dataset, dims)
    elif dims != ["sample"]:
        if "sample" in dataset.variables or "sample" in dataset.dims:
            dataset = dataset.rename(sample=free_name("sample", dataset.variables))
        dataset = dataset.drop_indexes(dims, errors="ignore").rename_dims({dims[0]: "sample"})
    columns = {str(n): v for n, v in dataset.variables.items() if v.dims == ("sample",)}
    rest = dataset.drop_vars(columns)
    for name, array in rest.data_vars.items():
        if "sample" in array.dims and array.dtype.kind == "f":
            mask_missing(array.values, f"{name!r} in {label}", request)
    table = Table(
        label,
        pd.DataFrame({name: variable.values for name, variable in columns.items()}),
        "sample",
        crs=crs,
        attrs={name: variable.attrs for name, variable in columns.items()},
        labels=frozenset(name for name in columns if name in dataset.coords),
    )
    return table, rest


def _is_stacked(dataset: xr.Dataset, dim: Any) -> bool:
    return isinstance(dataset.indexes.get(dim), pd.MultiIndex)


def _decoded(variable: xr.Variable, label: str) -> xr.Variable:
    variable = variable.compute()
    values = np.array(variable.values)
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "replace").astype(object)
    elif values.dtype.kind == "f" or (
        values.dtype.kind in "iu" and (variable.ndim > 1 or set(STORAGE_KEYS) & set(variable.attrs))
    ):
        values = read_decoder(variable, label)(values)
    dropped = (*STORAGE_KEYS, "grid_mapping", "coordinates")
    attrs = {key: value for key, value in variable.attrs.items() if key not in dropped}
    return xr.Variable(variable.dims, values, attrs)


def _occupied_cells(dataset: xr.Dataset, dims: list[Any]) -> xr.Dataset:
    """List the cells of a grid at which anything was measured."""
    occupied = xr.Variable(dims, np.zeros([dataset.sizes[dim] for dim in dims], dtype=bool))
    for array in dataset.data_vars.values():
        if set(dims) <= set(array.dims):
            others = [dim for dim in array.dims if dim not in dims]
            occupied = occupied | array.notnull().any(others).variable
    cells = zip(dims, np.nonzero(occupied.values), strict=True)
    return dataset.isel({dim: xr.Variable("sample", index) for dim, index in cells})


def widen_axes(table: Table, axes: list[str]) -> Table:
    """Read float32 coordinates as the decimals that they stood for."""
    narrow = [name for name in axes if table.frame[name].dtype == np.float32]
    widened = {name: widen(table.frame[name].to_numpy()) for name in narrow}
    return replace(table, frame=table.frame.assign(**widened))
