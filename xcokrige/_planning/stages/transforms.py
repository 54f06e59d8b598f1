"""The stage that transforms variables."""

import math
from typing import Any

import numpy as np

from xcokrige._core.data.sites import Sites
from xcokrige._core.data.variables import Points, Raster
from xcokrige._core.job.piles import with_piles
from xcokrige._core.job.powers import BoxCox, LogOdds
from xcokrige._core.job.transforms import Log, NormalScore, Transform
from xcokrige._errors import CokrigeError
from xcokrige._graph.reading import read_cells
from xcokrige._planning.stages.declustering import weights_of
from xcokrige._planning.stages.prepared import Prepared
from xcokrige._transforms import total_of

_RANKED_WHOLE = 1 << 22  # A larger raster is ranked by its values at the primary samples.


def at_samples(variable: Points | Raster, sites: Sites) -> np.ndarray:
    """Give a variable's values (slices or 1, sites); a raster's only at the primary's sites."""
    if isinstance(variable, Points):
        return variable.values
    return read_cells(
        variable, np.where(sites.used((0,)), variable.lattice.locate(sites.coords), -1)
    )


def _ranked(variable: Points | Raster, sites: Sites) -> np.ndarray:
    """The values (slices, n) whose ranks give a variable's normal scores."""
    values = variable.values
    if isinstance(variable, Raster) and (
        math.prod(variable.lattice.shape) <= _RANKED_WHOLE >= values.size / 16
    ):
        return np.asarray(values, dtype=np.float64).reshape(values.shape[0], -1)
    return at_samples(variable, sites)


def _check(values: np.ndarray, step: Transform, name: str, mirrored: bool = False) -> None:
    """Refuse values that a transform doesn't take."""
    if isinstance(step, Log) and (wrong := values <= 0).any():
        need, remedy = "transform='log' needs positive values", "'normal-score', which takes any"
        remedy += ", or 'sqrt', which takes zeros" * bool(np.nanmin(values) == 0)
    elif isinstance(step, BoxCox) and not mirrored and (wrong := values < 0).any():
        need, remedy = "A power needs values of 0 or more", "'normal-score', which takes any"
    elif isinstance(step, LogOdds) and (wrong := (values < step.low) | (values > step.high)).any():
        need, remedy = f"The logit needs values from {step.low:g} to {step.high:g}", "wider bounds"
    else:
        return
    worst = values[wrong]
    extreme = f"up to {worst.max():g}" if worst.min() > step.bounds(0)[1].value else None
    raise CokrigeError(
        f"{need}, but {name!r} has {wrong.sum()} that are not, "
        f"{extreme or f'down to {worst.min():g}'}; use {remedy}."
    )


def _forward(values: np.ndarray, step: Transform, name: str, block_info: Any = None) -> np.ndarray:
    """Transform values (slices, ...), or one of their Dask chunks."""
    first = block_info[0]["array-location"][0][0] if block_info else 0
    _check(values, step, name, mirrored=True)
    rows = np.asarray(values, dtype=np.float64)
    return np.array([step.forward(row, first + i) for i, row in enumerate(rows)])


def build(kind: Any, prepared: Prepared, number: int) -> Transform:
    """Make the transform of one variable from its recorded spelling."""
    variable = prepared.data.variables[number]
    step: Transform
    weights = None
    if kind == "normal-score":
        weights = weights_of(prepared, number) if isinstance(variable, Points) else None
        step = NormalScore.of(_ranked(variable, prepared.sites), weights)
    elif "logit" in kind:
        step = LogOdds(*kind["logit"])
    else:
        step = Log() if kind == "log" else BoxCox(0.5 if kind == "sqrt" else kind["power"])
    if isinstance(variable, Raster):
        return step
    _check(variable.values, step, variable.name)
    # A secondary is never transformed back, so only a bound with no score needs care.
    if number < prepared.data.primaries or isinstance(step, LogOdds):
        return with_piles(step, variable.values, weights)
    return step


def transform(prepared: Prepared) -> Prepared:
    """Transform the variables, lazy rasters lazily."""
    for number, variable in enumerate(prepared.data.variables):
        kind = (prepared.options.transform or {}).get(variable.name)
        if kind and not total_of(kind):
            step = build(kind, prepared, number)
            if isinstance(values := variable.values, np.ndarray):
                values = _forward(values, step, variable.name)
            else:
                meta = np.empty((0,) * values.ndim)
                values = values.map_blocks(_forward, step, variable.name, meta=meta, dtype=float)
            prepared = prepared.after(step, number, values)
    return prepared
