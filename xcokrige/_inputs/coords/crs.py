"""Coordinate reference systems: reading them, comparing them by meaning, moving between them.

pyproj is imported only where the text of a CRS doesn't settle the question.
"""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._errors import CokrigeError, require
from xcokrige._inputs.coords.axes import Labeled

GRID_MAPPING = "spatial_ref"
"""The name of the coordinate that holds a result's CRS."""

_WKT_KEYS = ("spatial_ref", "crs_wkt")
_WKT = re.compile(r'\s*([A-Z_]+)\s*\[\s*"([^"]*)"')
_EPSG = re.compile(r'(?:AUTHORITY|ID)\["EPSG",\s*"?(\d+)"?\]\]\s*$')


@dataclass(frozen=True)
class Crs:
    """A CRS as well-known text, with any CF attributes that describe it."""

    wkt: str
    described: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def __str__(self) -> str:
        if code := _EPSG.search(self.wkt):
            return f"EPSG:{code[1]}"
        name = _WKT.match(self.wkt)
        return f"the CRS {name[2] if name else self.wkt!r}"

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes of a grid mapping, as rioxarray and GDAL read them."""
        return {**self.described, **dict.fromkeys(_WKT_KEYS, self.wkt)}

    def coordinate(self) -> dict[Hashable, xr.Variable]:
        """Make the scalar coordinate that carries this CRS."""
        return {GRID_MAPPING: xr.Variable((), 0, self.attrs)}

    @cached_property
    def geographic(self) -> bool:
        """Whether coordinates are longitude and latitude."""
        if self.wkt.startswith(("PROJCS", "PROJCRS", "LOCAL_CS", "ENGCRS")):
            return False
        if self.wkt.startswith(("GEOGCS", "GEOGCRS")) and not re.search("(?i)g?rad", self.wkt):
            return True
        if not self._parsed.is_geographic:
            return False
        unit = self._parsed.axis_info[0]
        if not np.isclose(unit.unit_conversion_factor, np.pi / 180):
            raise CokrigeError(f"{self} counts in {unit.unit_name}; reproject to degrees.")
        return True

    @cached_property
    def _parsed(self) -> Any:
        return _from_user_input(self.wkt).to_2d()

    def transform(self, coords: np.ndarray, to: "Crs") -> np.ndarray:
        """Move locations (n, ndim) to another CRS; z stays. Those without an image become inf."""
        return _transformed(coords, self._parsed, to._parsed)

    def same(self, other: "Crs", coords: np.ndarray) -> bool:
        """Tell whether two CRSs give the same numbers, to a millimetre, at locations (n, 2)."""
        if self == other:
            return True
        # A hint on how to reach WGS 84 is a matter of spelling too.
        ours, theirs = (c.source_crs if c.is_bound else c for c in (self._parsed, other._parsed))
        if ours.equals(theirs, ignore_axis_order=True):
            return True
        if self.geographic != other.geographic:
            return False
        shift = np.abs(_transformed(coords, ours, theirs) - coords)
        if self.geographic:
            shift = np.minimum(shift, np.abs(shift - 360.0)) * 111e3
        return bool(len(coords) and np.all(shift <= 1e-3))


WGS84 = Crs(
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563,'
    'AUTHORITY["EPSG","7030"]],AUTHORITY["EPSG","6326"]],PRIMEM["Greenwich",0,'
    'AUTHORITY["EPSG","8901"]],UNIT["degree",0.0174532925199433,AUTHORITY["EPSG","9122"]],'
    'AXIS["Latitude",NORTH],AXIS["Longitude",EAST],AUTHORITY["EPSG","4326"]]',
    {"grid_mapping_name": "latitude_longitude"},
)


def parse_crs(value: Any) -> Crs:
    """Read anything that pyproj takes for a CRS: a code, PROJ text, WKT or an object."""
    if isinstance(value, str | int) and str(value).upper() in ("4326", "EPSG:4326"):
        return WGS84
    parsed = _from_user_input(value)
    return Crs(parsed.to_wkt(), parsed.to_cf())


def mapping_name(obj: Labeled) -> str | None:
    """Give the name of the grid mapping that an object, or one of its variables, refers to."""
    for part in (obj, *(obj.data_vars.values() if isinstance(obj, xr.Dataset) else ())):
        if name := part.encoding.get("grid_mapping", part.attrs.get("grid_mapping")):
            return str(name).partition(":")[0].strip()
    return None


def is_grid_mapping(name: Hashable, variable: xr.Variable) -> bool:
    """Tell a variable that holds a CRS from one that holds data."""
    described = any(key in variable.attrs for key in (*_WKT_KEYS, "grid_mapping_name"))
    return variable.size == 1 and (described or name in (GRID_MAPPING, "crs"))


def read_crs(obj: Labeled) -> Crs | None:
    """Find the CRS that an object states, in a grid mapping or in its attribute `crs`."""
    variables = obj.variables if isinstance(obj, xr.Dataset) else obj.coords.variables
    names = [name for name, variable in variables.items() if is_grid_mapping(name, variable)]
    for name in sorted(names, key=lambda n: (n != mapping_name(obj), n != GRID_MAPPING)):
        # A GeoTransform goes stale with the first slice; the coordinates say the same.
        attrs = {str(k): v for k, v in variables[name].attrs.items() if k != "GeoTransform"}
        for key in _WKT_KEYS:
            if text := str(attrs.get(key, "")).strip():
                return Crs(text, attrs) if _WKT.match(text) else parse_crs(text)
        if "grid_mapping_name" in attrs:
            return _from_cf(attrs)
        for key in ("epsg_code", "epsg", "proj4", "proj4text"):
            if key in attrs:
                return parse_crs(attrs[key])
    for part in (obj, *(obj.data_vars.values() if isinstance(obj, xr.Dataset) else ())):
        if part.attrs.get("crs"):
            return parse_crs(part.attrs["crs"])
    return None


def _pyproj() -> Any:
    return require("pyproj", "crs", "Reading or comparing coordinate reference systems")


def _from_user_input(value: Any) -> Any:
    pyproj = _pyproj()
    if isinstance(value, str):
        value = re.sub(r"^\+init=(epsg:\d+)$", r"\1", value.strip(), flags=re.IGNORECASE)
    try:
        return pyproj.CRS.from_user_input(value)
    except pyproj.exceptions.CRSError as error:
        raise CokrigeError(
            f'{value!r} is not a known CRS; give a code such as "EPSG:28992", or WKT.'
        ) from error


def _from_cf(attrs: dict[str, Any]) -> Crs:
    if attrs["grid_mapping_name"] == "latitude_longitude" and len(attrs) == 1:
        return WGS84
    pyproj = _pyproj()
    try:
        return Crs(pyproj.CRS.from_cf(attrs).to_wkt(), attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise CokrigeError(
            f"The grid mapping {attrs['grid_mapping_name']!r} can't be read ({error}); "
            "state the CRS with .rio.write_crs(...)."
        ) from error


def _transformed(coords: np.ndarray, source: Any, goal: Any) -> np.ndarray:
    pyproj = _pyproj()
    moved = coords.copy()
    try:
        transformer = pyproj.Transformer.from_crs(source, goal, always_xy=True)
        moved[:, 0], moved[:, 1] = transformer.transform(coords[:, 0], coords[:, 1])
    except pyproj.exceptions.ProjError:
        moved[:, :2] = np.inf
    return moved
