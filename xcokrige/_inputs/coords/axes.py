"""Which coordinates of an xarray object are x, y and z."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from xcokrige._errors import CokrigeError

Labeled = xr.DataArray | xr.Dataset

# Where an object has several spellings of its place, the lowest rank is taken.
_PLAIN, _PROJECTED, _GEOGRAPHIC = range(3)
_NAMES = {
    name: (axis, rank)
    for axis, rank, names in (
        (0, _PLAIN, "x"),
        (1, _PLAIN, "y"),
        (0, _PROJECTED, "easting eastings east xcoord xcoordinate coordx xloc xutm utmx utme"),
        (1, _PROJECTED, "northing northings north ycoord ycoordinate coordy yloc yutm utmy utmn"),
        (0, _PROJECTED, "pointx xlocation"),
        (1, _PROJECTED, "pointy ylocation"),
        (0, _GEOGRAPHIC, "lon long lng longitude decimallongitude"),
        (1, _GEOGRAPHIC, "lat latitude decimallatitude"),
    )
    for name in names.split()
}
_STANDARD_NAMES = {
    "projection_x_coordinate": (0, _PROJECTED),
    "projection_y_coordinate": (1, _PROJECTED),
    "grid_longitude": (0, _PROJECTED),
    "grid_latitude": (1, _PROJECTED),
    "longitude": (0, _GEOGRAPHIC),
    "latitude": (1, _GEOGRAPHIC),
}
_DEGREES = re.compile(r"degrees?_?(?:(e|east)|n|north)")
_UNIT_SUFFIX = re.compile(r"\s*[(\[].*[)\]]\s*$|[_ ](m|km|ft|deg|dd)$")


def _role(name: Hashable, attrs: Mapping[Any, Any]) -> tuple[int, int] | None:
    """Give the horizontal axis that a coordinate stands for, and its rank."""
    bare = _UNIT_SUFFIX.sub("", str(name).strip().lower())
    named = _NAMES.get(re.sub(r"[\W_]", "", bare))
    if degrees := _DEGREES.fullmatch(str(attrs.get("units")).lower()):
        return (0 if degrees[1] else 1), _GEOGRAPHIC
    stated = _STANDARD_NAMES.get(str(attrs.get("standard_name")).lower())
    if stated is None and (letter := str(attrs.get("axis")).upper()) in ("X", "Y"):
        axis = "XY".index(letter)
        return named if named and named[0] == axis else (axis, _PROJECTED)
    return stated or named


def is_horizontal(name: Hashable) -> bool:
    """Tell whether a name is one of the usual ones for x or y."""
    return _role(name, {}) is not None


def geographic_axis(name: Hashable, attrs: Mapping[Any, Any]) -> int | None:
    """Give 0 for a longitude, 1 for a latitude, and None for anything else."""
    role = _role(name, attrs)
    return role[0] if role and role[1] == _GEOGRAPHIC else None


def horizontal_names(
    candidates: Mapping[Hashable, Mapping[Any, Any]], label: str, remedy: str
) -> tuple[Hashable, Hashable] | None:
    """Pick x and y among names with their attributes, if both are there."""
    roles = {name: role for name, attrs in candidates.items() if (role := _role(name, attrs))}
    if [roles.get(letter, (None,))[0] for letter in "xy"] == [0, 1]:
        return "x", "y"
    for ranks in ((_PLAIN, _PROJECTED), (_GEOGRAPHIC,), (_PLAIN, _PROJECTED, _GEOGRAPHIC)):
        pair = []
        for axis, letter in enumerate("xy"):
            found = {
                name: (str(name).lower() != letter, name != letter, rank)
                for name, (its_axis, rank) in roles.items()
                if its_axis == axis and rank in ranks
            }
            pair.append([name for name in found if found[name] == min(found.values())])
        if all(pair):
            for best, letter in zip(pair, "xy", strict=True):
                if len(best) > 1:
                    raise CokrigeError(f"In {label}, any of {best} could be {letter}; {remedy}.")
            return pair[0][0], pair[1][0]
    return None


def spelled(name: Hashable, among: Sequence[Hashable]) -> Hashable | None:
    """Find a name, in another letter case if need be."""
    if name in among:
        return name
    matches = [other for other in among if str(other).lower() == str(name).lower()]
    return matches[0] if len(matches) == 1 else None


def vertical_name(obj: Labeled) -> Hashable | None:
    """Find the coordinate that makes a job three-dimensional."""
    return spelled("z", list(obj.coords)) or spelled("depth", list(obj.coords))


def check_coords(coords: Any, objects: Sequence[Labeled]) -> tuple[Hashable, ...] | None:
    """Check the `coords` argument: each of its names must mean something in some input."""
    if coords is None:
        return None
    if (
        not isinstance(coords, tuple | list)
        or not all(isinstance(name, Hashable) for name in coords)
        or len(coords) not in (2, 3)
        or len(set(coords)) < len(coords)
    ):
        raise CokrigeError(
            f'coords={coords!r} must be two or three different names, such as coords=("E", "N").'
        )
    known = list(dict.fromkeys(name for obj in objects for name in _variables(obj)))
    for name, letter in zip(coords, "xyz", strict=False):
        if name != letter and all(spelled(name, _variables(obj)) is None for obj in objects):
            raise CokrigeError(f"coords names {name!r}, which no input has; they have {known}.")
    return tuple(coords)


def find_axes(
    obj: Labeled, label: str, coords: tuple[Hashable, ...] | None, ndim: int
) -> tuple[Hashable, ...]:
    """Name the x, y and perhaps z of an object.

    `coords` holds for the inputs that have those names, since a table and a raster seldom
    spell their axes alike.
    """
    names = _variables(obj)
    pair: tuple[Hashable, ...] | None = tuple(spelled(name, names) for name in (coords or ())[:2])
    if not pair or None in pair:
        pair = find_horizontal(obj, label)
    if pair is None:
        raise CokrigeError(
            f"Found no x and y coordinates in {label}, which has the dimensions "
            f"{list(obj.dims)} and the coordinates {list(obj.coords)}. Name them with "
            'coords=("E", "N"), attach them with assign_coords or set_coords, or read the '
            "table with xcokrige.read_samples."
        )
    if ndim == 2:
        return pair
    options = [spelled(name, names) for name in (coords or ())[2:]] + [vertical_name(obj)]
    options += [n for n, c in obj.coords.items() if str(c.attrs.get("axis")).upper() == "Z"]
    for name in options:
        if name is not None and name not in pair:
            return (*pair, name)
    raise CokrigeError(
        f"The job is 3-D, because the primary has a vertical coordinate or coords names one, but "
        f'{label} has none. Give it one, or pass coords=("x", "y") to work in 2-D.'
    )


def find_horizontal(obj: Labeled, label: str) -> tuple[Hashable, Hashable] | None:
    """Look for x and y among the dimensions, then the coordinates, then a Dataset's variables."""
    groups: tuple[list[Hashable], ...] = (
        [name for name in obj.coords if name in obj.dims],
        [name for name, coord in obj.coords.items() if coord.ndim == 1],
        list(obj.coords),
        _variables(obj),
    )
    for names in groups:
        candidates = {name: obj[name].attrs for name in names}
        if pair := horizontal_names(candidates, label, "name the axes with coords="):
            return pair
    return None


def _variables(obj: Labeled) -> list[Hashable]:
    return list(obj.variables if isinstance(obj, xr.Dataset) else obj.coords)
