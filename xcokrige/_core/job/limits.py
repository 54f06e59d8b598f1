"""The sizes beyond which a job is refused at the call, rather than run out of memory."""

from xcokrige._errors import CokrigeError

MAX_VARIABLES = 32

MAX_NEIGHBORS = 4_000
"""Data in the system of one target, where that changes from target to target."""

MAX_COMMON = 20_000
"""Data in a system that all targets share."""

AUTO_ALL = 1_000
"""Up to this many data, the `auto` search takes them all."""

AUTO_ALL_FLAT = 2_000
"""The same for one slice of points in 2-D, where the short cut makes all data cheapest."""

AUTO_MOST = 3_000
"""Up to this many it may take them all, where a moving search would lose too much."""

MAX_TILES = 500_000

MAX_TILE_VALUES = 1 << 26
"""Estimates in one tile, or values in its window of a raster."""


def check_variables(count: int) -> None:
    """Refuse more variables than can be fitted or cokriged."""
    if count > MAX_VARIABLES:
        raise CokrigeError(
            f"The job has {count} variables, and the limit is {MAX_VARIABLES}; keep the "
            "secondaries that matter, or give the others as covariates=."
        )
