"""A graph's outputs, as labelled maps."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._graph.build import Tiles
from xcokrige._inputs.inputs import Inputs
from xcokrige._planning.plan import Plan
from xcokrige._results.attributes import chosen, describe
from xcokrige._results.slices import slice_factors


def label(
    inputs: Inputs, array: Any, leading: Mapping[Hashable, Sequence[Any]], attrs: Mapping[str, Any]
) -> xr.DataArray:
    """Label an array (*leading, *slices, *target)."""
    for dim in leading:
        if dim in (*inputs.slices.dims, *inputs.target.dims):
            raise CokrigeError(f"The result needs the dimension {dim!r} for itself; rename yours.")
    labelled = inputs.target.label(
        array, (*leading, *inputs.slices.dims), inputs.slices.coords, attrs
    )
    # Text as objects: Zarr format 3 has no specification for NumPy's fixed-width strings.
    kinds = {dim: object if isinstance(labels[0], str) else None for dim, labels in leading.items()}
    return labelled.assign_coords({dim: np.array(leading[dim], kinds[dim]) for dim in leading})


def to_dataset(plan: Plan, tiles: Tiles) -> xr.Dataset:
    """Label a graph's outputs. Where `variable` is what is estimated, `source` is from what."""
    inputs, outputs, several = plan.inputs, plan.job.outputs, plan.inputs.multivariate
    estimated = [*inputs.data.names[: inputs.data.primaries], *(plan.options.combinations or ())]
    sources = {"source" if several else "variable": inputs.data.names}
    own: dict[str, dict[Any, Any]] = {
        "quantiles": {"quantile": outputs.quantiles},
        "exceedance": {"threshold": outputs.thresholds},
        "weight_sum": sources,
        "n_neighbors": sources,
    }
    attrs, maps = describe(inputs), {}
    for name in tiles.layout:
        per_estimate = name not in ("n_neighbors", "nearest_distance", "n_groups", "search_pass")
        leading = {"variable": estimated} if per_estimate and several else {}
        array = tiles.array(name, (0,) if per_estimate and not several else ())
        maps[name] = label(inputs, array, leading | own.get(name, {}), attrs[name])
    maps |= slice_factors(plan)
    # A target's coordinate may well be called "slope".
    maps = {name: array.drop_vars(list(maps), errors="ignore") for name, array in maps.items()}
    return xr.Dataset(maps, attrs=chosen(plan))
