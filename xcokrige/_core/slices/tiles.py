"""A tile's data, on the scale of the pooled model and without what each slice leaves out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from xcokrige._core.job.job import Job
from xcokrige._core.solver.tile import Tile


def _each(tile: Tile, change: Callable[[int, np.ndarray], np.ndarray]) -> Tile:
    """Change the values of every raster, and keep them as they were given."""

    def changed(parts: Mapping[int, Any]) -> dict[int, Any]:
        return {s: replace(part, values=change(s, part.values)) for s, part in parts.items()}

    given = tile.given or tile.windows
    return replace(tile, windows=changed(tile.windows), nodes=changed(tile.nodes), given=given)


def on_pooled_scale(job: Job, tile: Tile) -> Tile:
    """Apply a job's slicing."""
    if job.slicing is None:
        return tile
    gains, idle = job.slicing.gains[tile.slices], job.slicing.idle[tile.slices]
    blank = 0.0 if job.slicing.levelled else np.nan

    def scaled(source: int, values: np.ndarray) -> np.ndarray:
        own = idle[:, source, None]
        if source in job.drifts:
            return np.where(own, 0.0, values) if own.any() else values
        factors = np.where(own, blank, gains[:, source, None])
        return values if (factors == 1).all() else values * factors

    sites, tile = tile.sites, _each(tile, scaled)
    values = tuple(v if v is None else scaled(source, v) for source, v in enumerate(sites.values))
    noise = sites.noise
    if noise is not None and (gains[:, 0] != 1).any():
        noise = noise * gains[:, :1] ** 2
    given = dict(tile.given or {})
    for source in job.required:
        if (absent := job.slicing.absent[tile.slices, source, None]).any():
            given[source] = replace(given[source], values=np.where(absent, 0, given[source].values))
    return replace(tile, sites=replace(sites, values=values, noise=noise), given=given)


def without_spare_drifts(job: Job, tile: Tile) -> tuple[Job, Tile]:
    """Level the drifts that a cell may do without."""
    assert job.slicing is not None
    spare, masking = job.slicing.spare, job.slicing.masking
    required = tuple(s for s in job.required if s not in spare or s in masking)
    level = _each(tile, lambda s, values: np.zeros_like(values[:1]) if s in spare else values)
    return replace(job, required=required), level
