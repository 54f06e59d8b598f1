"""The option `groups`: which drill hole, transect or track each sample belongs to."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._core.data.variables import Points
from xcokrige._errors import CokrigeError
from xcokrige._inputs.inputs import Inputs
from xcokrige._inputs.samples import Samples


@dataclass(frozen=True, eq=False)
class Groups:
    """Places (n, ndim) with a label, and its number among the labels in their sorted order."""

    coords: np.ndarray
    numbers: np.ndarray


def _one_per_sample(samples: Samples, given: Any) -> np.ndarray:
    labels = samples.spread(given, "groups").astype(object)
    codes, distinct = pd.factorize(labels.ravel())
    codes = np.where(np.append(distinct == "", True)[codes], -1, codes).reshape(labels.shape)
    if ((codes >= 0) & (codes != codes.max(axis=0))).any():
        raise CokrigeError("groups changes from slice to slice; give each sample one label.")
    return np.asarray(np.append(distinct, np.array([None]))[codes.max(axis=0)])


def _name_of(given: Any, primary: xr.DataArray | xr.Dataset) -> Hashable | None:
    """Tell which coordinate of the primary is meant, if any."""
    if isinstance(given, xr.DataArray):
        own = primary.coords.get(given.name)
        return given.name if own is not None and own.variable.equals(given.variable) else None
    if np.ndim(given) > 0 if isinstance(given, np.ndarray) else pd.api.types.is_list_like(given):
        return None
    if not isinstance(given, Hashable) or given not in primary.coords:
        raise CokrigeError(
            f"groups={given!r} names no coordinate of the primary, which has "
            f"{list(primary.coords)}; use .assign_coords or .set_coords, or give a label for each "
            "sample."
        )
    return given


def read_groups(given: Any, inputs: Inputs) -> Groups:
    """Label the primary's samples, and those of each secondary that has the same coordinate."""
    variables, primary = inputs.data.variables, inputs.samples.places.obj
    name = _name_of(given, primary)
    tables = [
        (variables[0], _one_per_sample(inputs.samples, given if name is None else primary[name]))
    ]
    measured = np.any([~np.isnan(v.values).all(0) for v in variables[: inputs.data.primaries]], 0)
    if lacking := int((pd.isna(tables[0][1]) & measured).sum()):
        raise CokrigeError(
            f"groups has no label for {lacking} measured sample(s); give each one, if need be a "
            "label of its own."
        )
    for number, samples in inputs.secondary_samples.items():
        if name is not None and name in samples.places.obj.coords:
            tables.append((variables[number], _one_per_sample(samples, samples.places.obj[name])))
    coords = np.concatenate([points.coords for points, _ in tables if isinstance(points, Points)])
    codes, distinct = pd.factorize(np.concatenate([labels for _, labels in tables]))
    kept = (codes >= 0) & np.isfinite(coords).all(axis=1)
    order = np.argsort(np.argsort([str(label) for label in distinct], kind="stable"))
    return Groups(coords[kept], order[codes[kept]])
