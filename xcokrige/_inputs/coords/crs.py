"""Coordinate reference systems: reading them, comparing them by meaning, moving between them.

pyproj is imported only where the text of a CRS doesn't settle the question.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._errors import CokrigeError, require, warn
from xcokrige._inputs.coords.axes import Labeled, find_horizontal
from xcokrige._inputs.coords.units import metres_in, same_length

GRID_MAPPING = "spatial_ref"
"""The name of the coordinate that holds a result's CRS."""

_WKT_KEYS = ("spatial_ref", "crs_wkt")
_WKT = re.compile(r'\s*([A-Z_]+)\s*\[\s*"([^"]*)"')
_EPSG = re.compile(r'(?:AUTHORITY|ID)\["EPSG",\s*"?(\d+)"?\]\]\s*$')
_UNDEFINED = re.compile(r"(?i)(GCS_)?undefined[ _](geographic[ _]|cartesian[ _])?SRS")
_LAST_UNIT = re.compile(r'.*UNIT\["[^"]*",\s*(\d[\d.]*)\s*[,\]]', re.DOTALL)
_FARTHEST = 7e7  # Metres. Some projections put their zone's number in front of the easting.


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

    @property
    def undefined(self) -> bool:
        """Whether this is what GDAL makes of a file that says it has no CRS."""
        name = _WKT.match(self.wkt)
        local = self.wkt.startswith(("LOCAL_CS", "ENGCRS"))
        nameless = local and name is not None and name[2].lower() in ("", "unknown", "unnamed")
        return nameless or bool(name and _UNDEFINED.match(name[2]))

    def counting_in(self, metres: float) -> "Crs":
        """Give the same projection with another unit of length."""
        last = _LAST_UNIT.match(self.wkt)
        if (last and last[1] == "1" and metres == 1) or self.geographic:
            return self
        if same_length(self._parsed.axis_info[0].unit_conversion_factor, metres):
            return self
        document = self._parsed.to_json_dict()
        inner = document.get("source_crs", document)
        name = {1.0: "metre", 1000.0: "kilometre", 0.3048: "foot"}.get(metres, f"{metres:g} m")
        for axis in inner["coordinate_system"]["axis"]:
            axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
        inner["name"] = f"{inner.get('name')}, in units of {name}"
        for key in ("id", "ids"):
            inner.pop(key, None)
        return Crs(_pyproj().CRS.from_json_dict(document).to_wkt())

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


def mapping_name(obj: Labeled, axes: Sequence[Hashable] = ()) -> str | None:
    """Give the name of the grid mapping that an object, or one of its variables, refers to.

    CF's extended form, "wgs: lat lon osgb: x y", has one for each pair of `axes`.
    """
    for part in (obj, *(obj.data_vars.values() if isinstance(obj, xr.Dataset) else ())):
        if text := str(part.encoding.get("grid_mapping", part.attrs.get("grid_mapping")) or ""):
            listed = _listed(text)
            wanted = {str(name) for name in axes or _axes(obj)} if listed else set()
            own = (name for name, coords in listed.items() if wanted & set(coords) or not coords)
            return next(own, None) if listed else text.strip()
    return None


def _listed(text: str) -> dict[str, list[str]]:
    _, *parts = re.split(r"([^\s:]+)\s*:", text)
    return {name: coords.split() for name, coords in zip(parts[::2], parts[1::2], strict=True)}


def _axes(obj: Labeled) -> Sequence[Hashable]:
    try:
        return find_horizontal(obj, "") or ()
    except CokrigeError:  # Whoever needs the axes refuses this, with the object's name.
        return ()


def is_grid_mapping(name: Hashable, variable: xr.Variable) -> bool:
    """Tell a variable that holds a CRS from one that holds data."""
    described = any(key in variable.attrs for key in (*_WKT_KEYS, "grid_mapping_name"))
    return variable.size == 1 and (described or name in (GRID_MAPPING, "crs"))


def read_crs(obj: Labeled, axes: Sequence[Hashable] = ()) -> Crs | None:
    """Find the CRS that an object states, in a grid mapping or in its attribute `crs`.

    It is that of `axes`, by default the object's x and y, and it counts in their units.
    """
    variables = obj.variables if isinstance(obj, xr.Dataset) else obj.coords.variables
    names = [name for name, variable in variables.items() if is_grid_mapping(name, variable)]
    parts = (obj, *(obj.data_vars.values() if isinstance(obj, xr.Dataset) else ()))
    if not names and not any("crs" in part.attrs for part in parts):
        return None
    axes = (axes or _axes(obj))[:2]
    own = mapping_name(obj, axes)
    texts = (p.encoding.get("grid_mapping", p.attrs.get("grid_mapping", "")) for p in parts)
    others = {name for text in texts for name in _listed(str(text))} - {own}
    names = sorted(set(names) - others, key=lambda n: (n != own, n != GRID_MAPPING, names.index(n)))
    unit = _unit([variables[name] for name in axes])
    stated = (_from_mapping(variables[name].attrs, unit) for name in names)
    written = (parse_crs(part.attrs["crs"]) for part in parts if part.attrs.get("crs"))
    crs = next((crs for crs in chain(stated, written) if crs and not crs.undefined), None)
    if crs and axes and _in_radians(variables[axes[0]].attrs):
        if not (height := crs.described.get("perspective_point_height")):
            raise CokrigeError(f"The axis {axes[0]!r} is in radians; convert it to degrees.")
        unit = float(np.ravel(height)[0])  # A geostationary satellite's scanning angles.
    return crs.counting_in(unit) if crs and unit else crs


def _in_radians(attrs: Mapping[Any, Any]) -> bool:
    return str(attrs.get("units")).lower() in ("rad", "radian", "radians")


def _unit(axes: list[xr.Variable]) -> float | None:
    """Give the metres in the unit of x and y, unless their size shows the attribute to be stale."""
    units = {metres_in(axis.attrs) for axis in axes} - {None}
    if len(units) > 1:
        raise CokrigeError(
            f"x is in {axes[0].attrs['units']} but y is in {axes[1].attrs['units']}; convert one "
            "of them, and its attribute 'units'."
        )
    unit = units.pop() if units else None
    if unit and unit > 1 and all(axis.dtype.kind in "iuf" for axis in axes):
        reach = max(np.fmax.reduce(np.abs(axis.values), None, initial=0) for axis in axes)
        if float(reach) * unit > _FARTHEST:
            warn(
                f"Coordinates up to {reach:.7g} can't be in {axes[0].attrs.get('units')}, as "
                "their attribute 'units' says; they are taken to be in the units of their CRS."
            )
            return None
    return unit


def _from_mapping(given: Mapping[Any, Any], unit: float | None) -> Crs | None:
    # A GeoTransform goes stale with the first slice; the coordinates say the same.
    attrs = {str(key): value for key, value in given.items() if key != "GeoTransform"}
    for key in _WKT_KEYS:
        if text := str(attrs.get(key, "")).strip():
            return Crs(text, attrs) if _WKT.match(text) else parse_crs(text)
    if "grid_mapping_name" in attrs:
        return _from_cf(attrs, unit or 1.0)
    keys = ("epsg_code", "epsg", "proj4", "proj4text")
    return next((parse_crs(attrs[key]) for key in keys if key in attrs), None)


def _pyproj() -> Any:
    return require("pyproj", "crs", "Reading or comparing coordinate reference systems")


def _from_user_input(value: Any) -> Any:
    pyproj = _pyproj()
    if isinstance(value, str):
        value = re.sub(r"^\+init=(epsg:\d+)$", r"\1", value.strip(), flags=re.IGNORECASE)
    try:
        return pyproj.CRS.from_user_input(value)
    except (pyproj.exceptions.CRSError, ValueError, TypeError, RecursionError) as error:
        raise CokrigeError(
            f'{value!r:.200} is not a known CRS; give a code such as "EPSG:28992", or WKT.'
        ) from error


def _from_cf(attrs: dict[str, Any], unit: float) -> Crs:
    if attrs["grid_mapping_name"] == "latitude_longitude" and len(attrs) == 1:
        return WGS84
    pyproj = _pyproj()
    try:
        # CF gives these in the units of the axes, and pyproj takes them for metres.
        false = {k: attrs[k] * unit for k in ("false_easting", "false_northing") if k in attrs}
        return Crs(pyproj.CRS.from_cf(attrs | false).to_wkt(), attrs)
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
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
