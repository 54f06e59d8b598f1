"""The support of the estimates."""

from dataclasses import replace

import numpy as np

from xcokrige._core.data.lattice import Lattice
from xcokrige._core.data.space import Space, wrap_longitude
from xcokrige._core.data.variables import Data, GridTarget, Target
from xcokrige._core.job.support import MAX_POINTS, TOLERANCE, Block, discretize
from xcokrige._errors import CokrigeError, warn
from xcokrige._models import Model


def _cell_widths(axis: np.ndarray, longitudes: bool) -> tuple[np.ndarray, np.ndarray]:
    """An axis's ascending coordinates, and the widths of their cells, also across the seam."""
    centres = unbroken = np.unique(axis)
    if longitudes:
        ring = np.sort(wrap_longitude(centres))
        gaps = np.diff(ring, append=ring[0] + 360.0)
        unbroken = wrap_longitude(centres, ring[gaps.argmax()] + gaps.max() / 2)
    lattice = Lattice((np.unique(unbroken.round(10) if longitudes else unbroken),))
    return centres, np.diff(lattice.edges[0])[lattice.index(0, unbroken)]


def block_of(block: bool | tuple[float, ...], target: Target | None, space: Space) -> Block | None:
    """Describe blocks of a size, or the cells of a target."""
    if block is not True:
        return Block(block) if block else None
    if not isinstance(target, GridTarget) or min(target.shape) < 2:
        raise CokrigeError(
            "block=True takes the size of the target's cells, which needs a grid of at least two "
            "along each axis; give the size, as block=(width, height)."
        )
    axes = enumerate(target.axes)
    return Block(cells=tuple(_cell_widths(axis, space.spherical and i == 0) for i, axis in axes))


def with_points(block: Block, given: tuple[int, ...], model: Model, data: Data) -> Block:
    """Give a block the discretization that was asked for, or else one that suits the model."""
    if not given:
        given, missed = discretize(model, data.space, block.largest(data.space), data.primaries)
        if missed > TOLERANCE:
            warn(
                f"The blocks are so large beside the model's ranges that {MAX_POINTS:,} points "
                f"miss their variance by {missed:.0%}. Use smaller blocks, count the shortest "
                "structure as nugget, or give discretization to accept that."
            )
    return replace(block, discretization=given)
