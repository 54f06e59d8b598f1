"""Read a scene at once, for the functions that return numbers rather than a lazy map."""

import uuid
from collections.abc import Mapping

import numpy as np

from xcokrige._core.data import PointTarget, Raster
from xcokrige._core.halos import boxes_of, halos
from xcokrige._core.job import Job
from xcokrige._core.scene import Scene
from xcokrige._core.sites import Sites
from xcokrige._graph.reading import compute
from xcokrige._graph.supplies import Supplies
from xcokrige._graph.tasks import assemble, layered


def read_scene(
    job: Job, sites: Sites, rasters: Mapping[int, Raster], target: PointTarget, slices: np.ndarray
) -> Scene:
    """Read what a tile with these few targets would be given."""
    supplies = Supplies(job, sites, rasters, uuid.uuid4().hex)
    ((_, found),) = halos(job, supplies.sites.in_slices(slices), [boxes_of(target, job.space)])
    inputs = supplies.inputs((), target, slices, found)
    arrays = [source.chunked.array for source in supplies.sources.values()]
    values = compute(inputs, supplies.tasks, arrays)
    return assemble(job, layered(rasters), target, slices, [sites.take(np.empty(0, int)), *values])
