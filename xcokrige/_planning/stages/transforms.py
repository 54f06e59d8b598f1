"""The stage that transforms variables."""

import math
from typing import Any

import numpy as np

from xcokrige._core.data.sites import Sites
from xcokrige._core.data.variables import Points, Raster
from xcokrige._core.job.transforms import Log, NormalScore, Transform
from xcokrige._errors import CokrigeError
from xcokrige._graph.reading import read_cells
from xcokrige._planning.stages.prepared import Prepared

_RANKED_WHOLE = 1 << 22  # A larger raster is ranked by its values at the primary samples.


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


def _sample_of(variable: Points | Raster, sites: Sites) -> np.ndarray:
    """The values (slices, n) whose ranks give a variable's normal scores."""
    if isinstance(variable, Points):
        return variable.values
    if math.prod(variable.lattice.shape) <= _RANKED_WHOLE >= variable.values.size / 16:
        return np.asarray(variable.values, dtype=np.float64).reshape(variable.values.shape[0], -1)
    coords = sites.coords[sites.used((0,))]
    return read_cells(variable, variable.lattice.locate(coords))


def transform(prepared: Prepared) -> Prepared:
    """Transform the variables, lazy rasters lazily."""
    data, kinds = prepared.data, prepared.options.transform or {}
    for number, variable in enumerate(data.variables):
        if kind := kinds.get(variable.name):
            step = Log() if kind == "log" else NormalScore.of(_sample_of(variable, prepared.sites))
            if isinstance(values := variable.values, np.ndarray):
                values = _forward(values, step, variable.name)
            else:
                meta = np.empty((0,) * values.ndim)
                values = values.map_blocks(_forward, step, variable.name, meta=meta, dtype=float)
            prepared = prepared.after(step, number, values)
    return prepared
