"""The covariances among any places, without a system around them."""

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.simd.jit import bare_entry
from xcokrige._kernels.simd.reference import by_reference
from xcokrige._kernels.solve.pool import fill_pool


@bare_entry
def fill_triangle(arguments: PackedTile) -> None:
    """Write the upper triangle of the covariance matrix of all the entries in the pool."""
    tile: PackedTile = by_reference(arguments)
    fill_pool(tile, len(tile.system.pool), False)
