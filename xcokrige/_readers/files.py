"""Opening a file: its format is told from its first bytes, since names often mislead."""

import gzip
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import fsspec
import pandas as pd
import xarray as xr

from xcokrige._errors import CokrigeError, require
from xcokrige._readers.delimited import read_text
from xcokrige._readers.table import Request, Table
from xcokrige._readers.text import decode_text
from xcokrige._readers.workbook import pick_sheet, read_workbook

_SIGNATURES = {
    b"PK\x03\x04": "zip",
    b"PAR1": "Parquet",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
    b"CDF\x05": "NetCDF",
    b"\x89HDF": "NetCDF",
    b"SQLite format 3": "GeoPackage",
    b"\x00\x00\x27\x0a": "Shapefile",
    b"\x1f\x8b": "gzip",
}
_ELSEWHERE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as .xlsx or CSV",
    b"II*\x00": "a TIFF raster; open it with rioxarray.open_rasterio",
    b"MM\x00*": "a TIFF raster; open it with rioxarray.open_rasterio",
}
_XYZ = {"column_1": "x", "column_2": "y"}


class FetchError(CokrigeError):
    """A URL could not be read. Its cause says whether another try may succeed."""


def read_file(source: str, request: Request) -> tuple[Table | pd.DataFrame | xr.Dataset, str]:
    """Read a path or URL; give also the name by which messages call it."""
    # Only the last part is shown, since a URL may hold a password or a signature.
    label = repr(re.split(r"[/\\@]", source.partition("?")[0].rstrip("/"))[-1])
    with _local(source, label) as path:
        kind = "a file"
        try:
            kind = _kind(path, label)
            return _read(path, kind, request, label), label
        except CokrigeError:
            raise
        except Exception as error:  # Each library has errors of its own for a damaged file.
            raise CokrigeError(
                f"Can't read {label} as {kind} ({type(error).__name__}: {error}). Check that it is "
                "whole and readable, or save it again."
            ) from error


@contextmanager
def _local(source: str, label: str) -> Iterator[Path]:
    if "://" not in source:
        path = Path(os.path.expanduser(source))
        if not os.path.exists(path) or path.is_dir():
            raise CokrigeError(
                f"There is no file {source!r:.300}"
                + (", which is a folder" if os.path.isdir(path) else "")
                + f"; check the path. A relative one starts at {Path.cwd()}."
            )
        yield path
        return
    if source.startswith("s3://"):
        require("s3fs", "s3", "Reading from S3")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples" + "".join(re.findall(r"\.\w+(?='$)", label)))
        try:
            _fetch(source, path)
            if path.suffix.lower() == ".shp":
                _fetch_companions(source, path)
        except Exception as error:
            raise FetchError(
                f"Can't fetch {label} ({type(error).__name__}); check the URL, your access to it, "
                "and that fsspec has the package for its protocol."
            ) from error
        yield path


def _fetch(url: str, path: Path) -> None:
    with fsspec.open(url, "rb") as remote, path.open("wb") as copy:
        shutil.copyfileobj(remote, copy)


def _fetch_companions(url: str, path: Path) -> None:
    """Fetch the files that hold a Shapefile's index, columns, CRS and encoding."""
    for suffix in (".shx", ".dbf", ".prj", ".cpg"):
        suffix = suffix.upper() if path.suffix.isupper() else suffix
        try:
            _fetch(re.sub(r"(?i)\.shp(?=$|\?|::)", suffix, url, count=1), path.with_suffix(suffix))
        except FileNotFoundError:
            if suffix.lower() in (".shx", ".dbf"):
                raise


def _kind(path: Path, label: str) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
    for signature, advice in _ELSEWHERE.items():
        if start.startswith(signature):
            raise CokrigeError(f"{label} is {advice}.")
    kind = next((kind for sign, kind in _SIGNATURES.items() if start.startswith(sign)), "text")
    if kind == "zip":
        with zipfile.ZipFile(path) as archive:
            if not any(name.startswith("xl/") for name in archive.namelist()):
                raise CokrigeError(
                    f"{label} is an archive or an OpenDocument file; unpack it, or save it as "
                    ".xlsx or CSV."
                )
        return "Excel"
    if kind == "text" and re.match(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', start):
        if not re.search(rb'"(FeatureCollection|Feature|features)"', start):
            raise CokrigeError(
                f"{label} is JSON, but no GeoJSON; read it with pandas.read_json, and pass that."
            )
        return "GeoJSON"
    return "GeoJSON" if path.suffix.lower() == ".geojson" else kind


def _read(path: Path, kind: str, request: Request, label: str) -> Table | pd.DataFrame | xr.Dataset:
    if kind == "Excel":
        return read_workbook(path, request, label)
    if kind in ("GeoPackage", "Shapefile", "GeoJSON"):
        geopandas = require("geopandas", "geo", f"Reading {kind} files")
        layers = geopandas.list_layers(path)
        spatial = layers[layers["geometry_type"].notna()] if request.sheet is None else layers
        names = list((spatial if len(spatial) else layers)["name"])
        return geopandas.read_file(path, layer=pick_sheet(request.sheet, names, label))
    check_no_sheet(request, label)
    if kind == "NetCDF":
        require("netCDF4", "netcdf", "Reading NetCDF files")
        return xr.load_dataset(path, engine="netcdf4", mask_and_scale=False)
    if kind == "Parquet":
        parquet = require("pyarrow.parquet", "parquet", "Reading Parquet files")
        if b"geo" in (parquet.read_schema(path).metadata or {}):
            return require("geopandas", "geo", "Reading GeoParquet files").read_parquet(path)
        return pd.read_parquet(path)
    data = path.read_bytes()
    text = decode_text(gzip.decompress(data) if kind == "gzip" else data)
    is_xyz = ".xyz" in map(str.lower, path.suffixes) and not re.search(r"[^\W\deE]", text[:4096])
    if is_xyz and request.x is request.y is request.clock is None:  # Its name gives the order.
        table = read_text(text, replace(request, x=0, y=1), label)
        return replace(table, frame=table.frame.rename(columns=_XYZ))
    return read_text(text, request, label)


def check_no_sheet(request: Request, label: str) -> None:
    """Refuse `sheet` for a source that has none."""
    if request.sheet is not None:
        raise CokrigeError(f"There are no sheets or layers in {label}; leave out sheet=.")
