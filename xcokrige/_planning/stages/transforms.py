"""The `transform` option: which variables get which, and the data after it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from xcokrige._core.data.variables import Data, Points, Raster
from xcokrige._core.job.transforms import Log, NormalScore, Transform
from xcokrige._errors import CokrigeError, check_choice, warn
from xcokrige._graph.reading import read_cells
from xcokrige._models.model import Model, noted_transform

_RANKED_WHOLE = 1 << 22  # A larger raster is ranked by its values at the primary samples.


def named_transforms(data: Data, transform: Any) -> dict[str, str]:
    """Spell the option as a mapping, of only the variables that are transformed."""
    pairs = zip(data.names, _kinds(data, transform), strict=True)
    return {name: kind for name, kind in pairs if kind}


def warn_of_other_transform(model: Model, data: Data, transform: Any) -> None:
    """Warn where a model seems to describe other values than the transformed `data`.

    A fit notes its transforms. Any other model shows only by a sill that no scores could have.
    """
    given, fitted = named_transforms(data, transform), noted_transform(model)
    names = model.variables or data.names
    for variable in data.variables:
        name = variable.name
        if fitted and fitted.get(name) != given.get(name):
            warn(
                f"The model was fitted with transform={fitted.get(name)!r} for {name!r}, but is "
                f"used with {given.get(name)!r}; give fit and this call the same transform."
            )
        elif name in given and not fitted and isinstance(variable, Points):
            sill = model.sill.diagonal()[names.index(name)]
            if sill > 100 * max(np.nanvar(variable.values), 1.0):
                warn(
                    f"The model gives {name!r} a sill of {sill:.3g}, far above the variance of its "
                    "transformed values, which it must describe; fit it with the same transform."
                )


def _kinds(data: Data, transform: Any) -> list[str | None]:
    if transform is None or isinstance(transform, str):
        transform = dict.fromkeys(data.names[: data.primaries], transform)
    if not isinstance(transform, Mapping):
        raise CokrigeError(
            f"transform={transform!r} must be 'log', 'normal-score', or a mapping from variable "
            "names to those."
        )
    kinds: dict[str, str | None] = dict.fromkeys(data.names)
    for name, kind in transform.items():
        check_choice("transform's variable", str(name), data.names)
        if kind is not None:
            kinds[str(name)] = check_choice("transform", kind, ("log", "normal-score"))
    return list(kinds.values())


def _forward(
    values: np.ndarray, transform: Transform, name: str, block_info: Any = None
) -> np.ndarray:
    """Transform values (slices, ...), or one of their Dask chunks."""
    first = block_info[0]["array-location"][0][0] if block_info else 0
    if isinstance(transform, Log) and (values <= 0).any():
        raise CokrigeError(
            f"transform='log' needs positive values, but {name!r} has {(values <= 0).sum()} that "
            f"are not, down to {np.nanmin(values):g}; use 'normal-score', which takes any."
        )
    rows = np.asarray(values, dtype=np.float64)
    return np.array([transform.forward(row, first + i) for i, row in enumerate(rows)])


def _sample_of(variable: Points | Raster, primary: Points) -> np.ndarray:
    """The values (slices, n) whose ranks give a variable's normal scores."""
    if isinstance(variable, Points):
        return variable.values
    if math.prod(variable.lattice.shape) <= _RANKED_WHOLE >= variable.values.size / 16:
        return np.asarray(variable.values, dtype=np.float64).reshape(variable.values.shape[0], -1)
    coords = primary.coords[~np.isnan(primary.values).all(axis=0)]
    return read_cells(variable, variable.lattice.locate(coords))


def transformed(data: Data, transform: Any) -> tuple[Data, tuple[Transform | None, ...]]:
    """Transform the variables, lazy rasters lazily; also give each variable's transform."""
    variables, transforms = [], []
    for variable, kind in zip(data.variables, _kinds(data, transform), strict=True):
        chosen: Transform | None = None
        if kind is not None:
            primary = data.variables[0]
            assert isinstance(primary, Points)
            chosen = Log() if kind == "log" else NormalScore.of(_sample_of(variable, primary))
            values = variable.values
            if isinstance(values, np.ndarray):
                values = _forward(values, chosen, variable.name)
            else:
                meta = np.empty((0,) * values.ndim)
                values = values.map_blocks(_forward, chosen, variable.name, meta=meta, dtype=float)
            variable = replace(variable, values=values)
        variables.append(variable)
        transforms.append(chosen)
    return replace(data, variables=tuple(variables)), tuple(transforms)
