"""Which coordinates of an xarray object are x, y and z."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.names import (
    DOUBTFUL,
    GEOGRAPHIC,
    OTHER_GEOGRAPHIC,
    OTHER_PROJECTED,
    PLAIN,
    PROJECTED,
    Role,
    named_role,
)

Labeled = xr.DataArray | xr.Dataset
Candidates = Mapping[Any, Mapping[Any, Any]]
"""Names of columns or coordinates, each with its attributes."""

_STANDARD_NAMES = {
    "projection_x_coordinate": Role(0, PROJECTED),
    "projection_y_coordinate": Role(1, PROJECTED),
    "grid_longitude": Role(0, PROJECTED),
    "grid_latitude": Role(1, PROJECTED),
    "longitude": Role(0, GEOGRAPHIC),
    "latitude": Role(1, GEOGRAPHIC),
}
_DEGREES = re.compile(r"degrees?_?(?:(e|east)|n|north)")
# The ranks that an x and a y may have together, from the best pair to the worst.
_PAIRS = (
    (PLAIN,),
    (PROJECTED,),
    (GEOGRAPHIC,),
    (OTHER_PROJECTED,),
    (OTHER_GEOGRAPHIC,),
    (PLAIN, PROJECTED),
    (GEOGRAPHIC, OTHER_GEOGRAPHIC),
    (PLAIN, PROJECTED, GEOGRAPHIC),
    (PROJECTED, OTHER_PROJECTED),
    (DOUBTFUL,),
)


def role(name: Hashable, attrs: Mapping[Any, Any]) -> Role | None:
    """Give the horizontal axis that a coordinate may stand for."""
    named, units = named_role(str(name)), str(attrs.get("units")).lower()
    if degrees := _DEGREES.fullmatch(units):
        return Role(0 if degrees[1] else 1, GEOGRAPHIC)
    stated = _STANDARD_NAMES.get(str(attrs.get("standard_name")).lower())
    if stated is None and (letter := str(attrs.get("axis")).upper()) in ("X", "Y"):
        axis = "XY".index(letter)
        usual = named and named.axis == axis and named.rank <= GEOGRAPHIC
        return named if usual else Role(axis, PROJECTED)
    if named and named.rank == PLAIN and "units" in attrs:
        named = named_role(f"{name} ({units})")  # Y in ppm is yttrium.
    return stated or named


def geographic_axis(name: Hashable, attrs: Mapping[Any, Any]) -> int | None:
    """Give 0 for a longitude, 1 for a latitude, and None for anything else."""
    found = role(name, attrs)
    return found.axis if found and found.geographic else None


def _pairs(candidates: Candidates) -> Iterator[list[dict[Hashable, Role]]]:
    """List the names that can be x and those that can be y, for each kind of pair in turn."""
    roles = {name: r for name, attrs in candidates.items() if (r := role(name, attrs))}
    for ranks in _PAIRS:
        sides = [
            {n: r for n, r in roles.items() if r.axis == i and r.rank in ranks} for i in (0, 1)
        ]
        stems = set.intersection(*({r.stem for r in side.values()} for side in sides))
        if stems:
            yield [{n: r for n, r in side.items() if r.stem in stems} for side in sides]


def horizontal_names(
    candidates: Candidates, label: str, remedy: str
) -> tuple[Hashable, Hashable] | None:
    """Pick x and y as a pair, so that a lone Y beside Easting and Northing is left alone."""
    plain = [role(n, candidates[n]) if n in candidates else None for n in "xy"]
    if [r and r.axis for r in plain] == [0, 1]:
        return "x", "y"
    for sides in _pairs(candidates):
        pair: list[Hashable] = []
        for side, letter in zip(sides, "xy", strict=True):
            found = {
                name: (
                    str(name).lower() != letter,
                    bool(pair) and str(name).isupper() != str(pair[0]).isupper() and not r.rank,
                    name != letter,
                    r.rank,
                    bool(r.stem),
                )
                for name, r in side.items()
                if not pair or r.stem == sides[0][pair[0]].stem
            }
            least = min(found.values())
            if len(best := [name for name in found if found[name] == least]) > 1:
                raise CokrigeError(f"In {label}, any of {best[:8]} could be {letter}; {remedy}.")
            pair += best
        return pair[0], pair[1]
    return None


def place_names(candidates: Candidates) -> set[Hashable]:
    """Collect the names that spell a place, and so are no measurements."""
    lone = (PROJECTED, GEOGRAPHIC)
    names = {name for name in candidates if (r := named_role(str(name))) and r.rank in lone}
    for sides in _pairs(candidates):
        ranks = {r.rank for side in sides for r in side.values()}
        if ranks == {PLAIN}:  # In x, y and Y, the last has no partner.
            both = ((x, y) for x in sides[0] for y in sides[1])
            names.update(*(p for p in both if str(p[0]).isupper() == str(p[1]).isupper()))
        elif len(ranks) == 1 and DOUBTFUL not in ranks:
            names.update(*sides)
    return names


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
