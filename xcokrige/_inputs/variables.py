"""The variables in an argument such as `secondary`, each with its name."""

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.axes import Labeled, find_axes
from xcokrige._inputs.coords.places import Places, check_labeled, read_places

Variables = Labeled | Sequence[Labeled] | Mapping[str, xr.DataArray] | None
"""What `secondary` and the like may be."""

Drifts = str | Variables | Sequence[str | Labeled | Mapping[str, xr.DataArray]]
"""What `drift` may be: the name of a polynomial, rasters, or a list of both."""

NamedObject = tuple[str | None, Labeled]
"""An object, and the name that a mapping gave it."""


def named_objects(argument: Any, role: str, key: str | None = None) -> Iterator[NamedObject]:
    """List the objects in None, an object, a list, or a mapping from names to objects."""
    if isinstance(argument, list | tuple) and key is None:
        for item in argument:
            if item is None:
                check_labeled(item, role)
            yield from named_objects(item, role)
    elif isinstance(argument, Mapping) and not isinstance(argument, xr.Dataset) and key is None:
        for name, item in argument.items():
            yield from named_objects(item, role, str(name))
    elif isinstance(argument, str | os.PathLike) and role == "covariates":
        raise CokrigeError(
            "covariates takes rasters, and not their paths or names; open a folder, a pattern or "
            "a list of files with xcokrige.read_rasters."
        )
    elif argument is not None or key is not None:
        check_labeled(argument, role if key is None else f"{role} {key!r}")
        yield key, argument


def read_variables(
    objects: list[NamedObject], role: str, coords: tuple[Hashable, ...] | None, ndim: int
) -> list[tuple[str, Places]]:
    """Split objects into named DataArrays with their places. Unnamed ones are named by `role`.

    In a 3-D job, a raster that is no primary may lack z.
    """
    flat = ndim == 3 and role != "primary"
    variables: list[tuple[str, Places]] = []
    for key, obj in objects:
        if isinstance(obj, xr.Dataset):
            variables += split(_places(obj, f"the {role} Dataset", coords, ndim, flat), key)
            continue
        default = f"{role}_{len(variables) + 1}" if variables else role
        name = key if key is not None else default if _unnamed(obj) else str(obj.name)
        variables.append((name, _places(obj, repr(name), coords, ndim, flat)))
    return variables


def _places(
    obj: Labeled, label: str, coords: tuple[Hashable, ...] | None, ndim: int, flat: bool
) -> Places:
    try:
        find_axes(obj, label, coords, ndim)
    except CokrigeError:
        if flat and (places := read_places(obj, label, coords, 2)).gridded:
            return places
    return read_places(obj, label, coords, ndim)


def _unnamed(array: xr.DataArray) -> bool:
    # A DataArray that is made from a Dask array takes over its key, which means nothing.
    return array.name is None or (array.chunks is not None and array.name == array.data.name)


def split(places: Places, key: str | None = None) -> list[tuple[str, Places]]:
    """List the data variables of a Dataset. `key` renames a lone one, and prefixes several."""
    dataset = places.obj
    bounds = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in dataset.variables.values()}
    arrays = {name: array for name, array in dataset.data_vars.items() if name not in bounds}
    if not arrays:
        raise CokrigeError(
            f"There is no data variable in {places.label}. A bare grid belongs in target=."
        )
    variables = []
    for own, array in arrays.items():
        if not set(places.dims) <= set(array.dims):
            raise CokrigeError(
                f"In {places.label}, {own!r} has the dimensions {array.dims} and so doesn't lie "
                f"along {places.dims}; leave it out with .drop_vars({own!r})."
            )
        name = str(own) if key is None else key if len(arrays) == 1 else f"{key}_{own}"
        variables.append((name, replace(places, label=repr(name), obj=array)))
    return variables


def check_unique(names: list[str], role: str) -> None:
    """Refuse two variables of one name."""
    for name in names:
        if names.count(name) > 1:
            raise CokrigeError(
                f"Two variables are called {name!r}. Name them with a mapping, as in "
                f'{role}={{"{name}_2": ...}}, or with .rename; and leave the primary out of a '
                "Dataset of secondaries."
            )
