"""Read a tile at once, for the functions that return numbers rather than a lazy map."""

import uuid
from collections.abc import Mapping

import numpy as np

from xcokrige._core.data.sites import Sites
from xcokrige._core.data.variables import PointTarget, Raster
from xcokrige._core.job.halos import boxes_of, halos
from xcokrige._core.job.job import Job
from xcokrige._core.solver.tile import Tile
from xcokrige._graph.inputs import TileInputs
from xcokrige._graph.reading import compute
from xcokrige._graph.tasks import assemble, layered


def read_tile(
    job: Job, sites: Sites, rasters: Mapping[int, Raster], target: PointTarget, slices: np.ndarray
) -> Tile:
    """Read what a tile with these few targets would be given."""
    needs = TileInputs(job, sites, rasters, uuid.uuid4().hex)
    ((_, found),) = halos(job, needs.sites.in_slices(slices), [boxes_of(target, job.space)])
    inputs = needs.of((), target, slices, found)
    arrays = [source.chunked.array for source in needs.sources.values()]
    values = compute(inputs, needs.tasks, arrays)
    return assemble(job, layered(rasters), target, slices, [sites.take(np.empty(0, int)), *values])
