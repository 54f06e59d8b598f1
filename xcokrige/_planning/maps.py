"""What every lazy map shares: its target, its mask, and its graph."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.solver.estimate import Layout
from xcokrige._errors import CokrigeError
from xcokrige._graph.build import GraphSpec, Tiles
from xcokrige._graph.tasks import Work
from xcokrige._inputs.frame import Frame
from xcokrige._inputs.inputs import Inputs
from xcokrige._planning.plan import Plan
from xcokrige._planning.tiling import tiling
from xcokrige._planning.unused import warn_of_unused


def frame_of(inputs: Inputs) -> Frame:
    """The target of a job that must have one."""
    if inputs.frame is None:
        raise CokrigeError(
            "There is no raster whose cells could be the target; give target=, such as "
            "xcokrige.grid(samples, resolution)."
        )
    return inputs.frame


def build_tiles(
    inputs: Inputs, plan: Plan, mask: Any, chunks: Any, work: Work, layout: Layout, **identity: Any
) -> Tiles:
    """Build the graph in which `work` makes the outputs of `layout` on the inputs' target.

    `mask` has been through `Frame.mask`. `identity` adds what sets this work apart.
    """
    frame = frame_of(inputs)
    if inputs.default_target:
        plan = plan.changed(required=tuple(sorted({min(plan.rasters), *plan.job.required})))
    warn_of_unused(plan, frame.target)
    depth = next(iter(layout.values()))[0][0]
    tiles = tiling(plan.job, frame, inputs.slices, plan.rasters, chunks, depth)
    job, described = plan.job, plan.identity(**identity)
    return Tiles(
        GraphSpec(job, plan.sites, plan.rasters, frame.target, mask, tiles, work, layout, described)
    )


def label(
    inputs: Inputs, array: Any, leading: Mapping[Hashable, Sequence[Any]], attrs: Mapping[str, Any]
) -> xr.DataArray:
    """Label an array (*leading, *slices, *target)."""
    for dim in leading:
        if dim in (*inputs.slices.dims, *frame_of(inputs).dims):
            raise CokrigeError(f"The result needs the dimension {dim!r} for itself; rename yours.")
    labelled = frame_of(inputs).label(
        array, (*leading, *inputs.slices.dims), inputs.slices.coords, attrs
    )
    # Text as objects: Zarr format 3 has no specification for NumPy's fixed-width strings.
    kinds = {dim: object if isinstance(labels[0], str) else None for dim, labels in leading.items()}
    return labelled.assign_coords({dim: np.array(leading[dim], kinds[dim]) for dim in leading})
