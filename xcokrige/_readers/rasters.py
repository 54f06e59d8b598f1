"""Opening raster files, lazily."""

import os
import warnings
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

import xarray as xr

from xcokrige._errors import CokrigeError, require
from xcokrige._inputs.coords.axes import find_horizontal
from xcokrige._store.failures import may_pass, redact
from xcokrige._store.storage.location import Location
from xcokrige._store.zarr.reading import open_result
from xcokrige._store.zarr.record import read_record

_GDAL = {".tif", ".tiff", ".vrt", ".asc", ".img"}
_NETCDF = {".nc", ".nc4", ".cdf", ".netcdf"}
_SIDE = 1024


def raster_format(path: str) -> str | None:
    """Tell a raster's format from its name; None if it names no raster."""
    suffix = PurePosixPath(path.partition("?")[0] if "://" in path else path).suffix.lower()
    if suffix in _GDAL | _NETCDF:
        return "GeoTIFF" if suffix in _GDAL else "NetCDF"
    remote_folder = "://" in path and not suffix
    return "Zarr" if suffix == ".zarr" or remote_folder or os.path.isdir(path) else None


def open_maps(
    name: str, path: str, storage_options: Mapping[str, Any] | None = None
) -> dict[str, xr.DataArray]:
    """Open every map in a file: a GeoTIFF's bands, or the variables of a Zarr or NetCDF."""
    kind = _known_format(name, path)
    try:
        if kind == "GeoTIFF":
            return _bands(path)
        dataset = _zarr(path, storage_options) if kind == "Zarr" else _netcdf(path)
        return {str(key): array for key, array in dataset.items() if array.ndim >= 2}
    except CokrigeError:
        raise
    except (OSError, KeyError, ValueError) as error:
        if "://" in path and may_pass(error):
            raise
        raise CokrigeError(f"{redact(path)} cannot be read as {kind}: {error}") from None


def _known_format(name: str, path: str) -> str:
    if "://" not in path and not os.path.exists(path):
        raise CokrigeError(
            f"The raster {name!r} is not at {path}; check the path. In a job file, paths start at "
            "the job file."
        )
    kind = raster_format(path)
    if kind is None:
        raise CokrigeError(
            f"The raster {name!r} at {redact(path)} is of no known kind; give a .zarr, .tif or .nc."
        )
    return kind


def open_raster(name: str, table: Mapping[str, Any], *, any_variable: bool = False) -> xr.DataArray:
    """Open the map that `table` names with its path, and perhaps its variable or band.

    With `any_variable`, only its grid matters.
    """
    path, shown = table["path"], redact(table["path"])
    kind = _known_format(name, path)
    keys = {"Zarr": {"variable", "storage_options"}, "NetCDF": {"variable"}, "GeoTIFF": {"band"}}
    if unused := sorted(set(table) - keys[kind] - {"path"}):
        raise CokrigeError(f"{unused[0]} has no meaning for the {kind} raster {name!r}; remove it.")
    choices = open_maps(name, path, table.get("storage_options"))
    key = "band" if kind == "GeoTIFF" else "variable"
    wanted = table.get(key)
    if wanted is None and (len(choices) == 1 or any_variable or name in choices):
        wanted = name if name in choices else 1
    if isinstance(wanted, int) and 1 <= wanted <= len(choices):
        wanted = list(choices)[wanted - 1]
    if wanted not in choices:
        found = f"no {key} {table[key]!r}" if key in table else f"{len(choices)} maps"
        raise CokrigeError(
            f"{shown} has {found}; choose among {', '.join(choices) or 'none'} with {key} = ... "
            f"for the raster {name!r}."
        )
    return chunked(choices[wanted]).rename(name)


def _bands(path: str) -> dict[str, xr.DataArray]:
    rioxarray = require("rioxarray", "geotiff", "Reading a GeoTIFF")
    rasterio = require("rasterio", "geotiff", "Reading a GeoTIFF")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rioxarray gives the same ones next.
        with rasterio.open(path) as file:
            flags = {flag.name for band in file.mask_flag_enums for flag in band}
            nodata = file.nodata
    # GDAL calls it per_dataset whether a mask band, a .msk file or an alpha band holds the mask.
    masked = "per_dataset" in flags or not flags
    bands = rioxarray.open_rasterio(path, lock=False, cache=False, masked=masked)
    if masked and nodata is not None:  # A mask band takes the place of nodata in GDAL.
        bands.attrs["nodata"] = nodata
    names = bands.attrs.pop("long_name", ())
    names = [names] if isinstance(names, str) else list(names)
    if len(set(names) - {None}) != len(bands):
        names = [str(number + 1) for number in range(len(bands))]
    choices = {name: bands.isel(band=n, drop=True).copy(False) for n, name in enumerate(names)}
    for number, band in enumerate(choices.values()):  # Where bands differ, there is one for each.
        for plural, singular in ("scales", "scale_factor"), ("offsets", "add_offset"):
            if plural in band.attrs:
                band.attrs[singular] = band.attrs.pop(plural)[number]
    if "alpha" in flags:
        choices.popitem()
    return choices


def _netcdf(path: str) -> xr.Dataset:
    require("netCDF4", "netcdf", "Reading NetCDF")
    return xr.open_dataset(path, engine="netcdf4", decode_coords="all", cache=False)


def _zarr(path: str, storage_options: Mapping[str, Any] | None) -> xr.Dataset:
    options = None if storage_options is None else dict(storage_options)
    location = Location.of(path, options, read_only=True)
    if read_record(location) is not None:  # No half or damaged map may pass for a covariate.
        return open_result(location.store)
    if not location.names() & {"zarr.json", ".zgroup"}:
        raise CokrigeError(f"{location.name} cannot be read as Zarr: it holds no Zarr group.")
    return location.retry(
        lambda: xr.open_zarr(location.store, chunks=None, consolidated=False, decode_coords="all")
    )


def chunked(array: xr.DataArray) -> xr.DataArray:
    """Cut into squares of about a million cells that cover whole chunks of the file."""
    stored = array.encoding.get("preferred_chunks", {})
    chunks = {dim: stored.get(dim, 1) for dim in array.dims}
    pair = find_horizontal(array, f"the raster {array.name!r}")
    flat = list(pair if pair and set(pair) <= set(array.dims) else array.dims[-2:])
    room = _SIDE**2
    for dim in flat:
        step = chunks[dim]
        chunks[dim] = _SIDE if step > 4 * _SIDE else step * max(1, round(_SIDE / step))
        room //= max(1, min(chunks[dim], array.sizes[dim]))
    for dim in (dim for dim in array.dims if dim not in flat):  # Many small maps share a chunk.
        chunks[dim] *= max(1, room // chunks[dim])
        room //= max(1, min(chunks[dim], array.sizes[dim]))
    return array.chunk(chunks)
