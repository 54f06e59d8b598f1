"""Many raster files at once, as covariates come."""

import glob
import os
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import fsspec
import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._inputs.decoding import STORAGE_KEYS, Decoder, read_decoder
from xcokrige._readers.rasters import chunked, open_maps, raster_format
from xcokrige._store.failures import redact

RasterPath = str | os.PathLike[str]
_ZARR_MARKS = {"zarr.json", ".zgroup"}


def _name_of(path: str) -> PurePosixPath:
    return PurePosixPath(path.partition("?")[0] if "://" in path else Path(path).as_posix())


def _is_raster(path: str) -> bool:
    """Among a folder's files: not a sidecar, a hidden file, or another folder."""
    name = _name_of(path)
    named = name.suffix.lower() == ".zarr" or raster_format(path) not in (None, "Zarr")
    return named and not name.name.startswith(".")


def paths_in(source: str, storage_options: Mapping[str, Any] | None) -> list[str]:
    """List the raster files that a path, a folder or a pattern stands for."""
    remote = "://" in source
    if not remote:
        source = os.path.expanduser(source)
    pattern = glob.has_magic(str(_name_of(source))) and (remote or not os.path.exists(source))
    if not pattern and (_is_raster(source) or not (remote or os.path.isdir(source))):
        return [source]
    if remote:
        files, inner = fsspec.url_to_fs(source, **(storage_options or {}))
        listed = files.glob(inner if pattern else f"{inner.rstrip('/')}/*")
        found = [files.unstrip_protocol(path) for path in listed]
    else:
        found = (
            glob.glob(source, recursive=True)
            if pattern
            else [str(p) for p in Path(source).iterdir()]
        )
    if not pattern and _ZARR_MARKS & {_name_of(path).name for path in found}:
        return [source]
    if not (rasters := sorted(filter(_is_raster, found))):
        raise CokrigeError(
            f"There is no raster at {redact(source)}; give a folder, a pattern such as "
            "'covariates/*.tif', or a list of .tif, .nc or .zarr files."
        )
    return rasters


def read_rasters(
    source: RasterPath | Iterable[RasterPath] | Mapping[str, RasterPath],
    *,
    storage_options: Mapping[str, Any] | None = None,
) -> dict[str, xr.DataArray]:
    """Open raster files lazily, each on its own grid and in its own CRS, to pass as covariates.

    Parameters
    ----------
    source : path, or a list or mapping of them
        Each is a file, a folder, a pattern such as ``"covariates/*.tif"``, or a URL of one of
        those. GeoTIFF, VRT, ASCII grid, Imagine, NetCDF and Zarr are read. A mapping gives names.
    storage_options : mapping, optional
        For fsspec, which lists remote folders and reads remote Zarr. GDAL, which reads the other
        formats, takes its credentials from the environment.

    Returns
    -------
    dict of DataArray
        A file with one map is named after the file. The bands or variables of any other are
        ``file_band``, with the band's description or number. Nodata is NaN.

    Examples
    --------
    >>> import tempfile, xcokrige as xck
    >>> folder, cells = tempfile.mkdtemp(), xck.grid((0, 0, 40, 20), 10)
    >>> dem = (cells.x + cells.y).to_dataset(name="z")
    >>> _ = dem.to_zarr(f"{folder}/dem.zarr", consolidated=False)
    >>> {name: raster.size for name, raster in xck.read_rasters(folder).items()}
    {'dem': 8}
    """
    if isinstance(source, Mapping):
        given = [(str(name), path) for name, path in source.items()]
    else:
        several = isinstance(source, Iterable) and not isinstance(
            source, str | bytes | xr.DataArray
        )
        given = [("", path) for path in (source if several else [source])]  # type: ignore[union-attr,misc]
    if not given or not all(isinstance(path, str | os.PathLike) for _, path in given):
        raise CokrigeError(
            "read_rasters takes a folder, a pattern, or a list or mapping of paths, but got "
            f"{type(given[-1][1]).__name__ if given else 'none'}; check how they were listed."
        )
    rasters: dict[str, xr.DataArray] = {}
    origins: dict[str, str] = {}
    for key, item in given:
        paths = paths_in(os.fspath(item).removeprefix("file://"), storage_options)
        for path in paths:
            stem = key if key and len(paths) == 1 else f"{key}_" * bool(key) + _name_of(path).stem
            maps = open_maps(stem, path, storage_options)
            if not maps:
                raise CokrigeError(f"{redact(path)} holds no map; leave it out.")
            for own, array in maps.items():
                name = stem if len(maps) == 1 else f"{stem}_{own}"
                if name in rasters:
                    raise CokrigeError(
                        f"{redact(origins[name])} and {redact(path)} would both be called "
                        f"{name!r}; name them with a mapping, as in read_rasters({{name: path}})."
                    )
                rasters[name], origins[name] = _decoded(chunked(array)).rename(name), path
    return rasters


def _decoded(raster: xr.DataArray) -> xr.DataArray:
    """Turn nodata into NaN and apply any scale, so that arithmetic on the raster is safe."""
    if raster.dtype.kind not in "iuf":
        return raster
    decoder = read_decoder(raster, repr(raster.name))
    if decoder == Decoder(decoder.dtype):
        return raster
    decoded = raster.copy(deep=False, data=raster.data.map_blocks(decoder, dtype=decoder.dtype))
    decoded.attrs = {key: value for key, value in raster.attrs.items() if key not in STORAGE_KEYS}
    decoded.encoding = {k: v for k, v in raster.encoding.items() if k == "grid_mapping"}
    return decoded
