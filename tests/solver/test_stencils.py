"""Targets on the nodes of an even grid take their nearest nodes by a stencil, without a search."""

import numpy as np
import pytest

import xcokrige as xck
from tests import cases
from tests.dense import Dense, assert_matches

SHAPES = {
    2: [{}, {"radius": 5}, {"radius": (9, 3), "angles": 45}, {"radius": (60, 1.5), "angles": 90}],
    3: [{}, {"radius": 3}, {"radius": (8, 4, 2), "angles": (45, 0, 0)}],
}


@pytest.mark.parametrize(("unit", "origin"), [(1, (0, 0, 0)), (0.1, (612_345.7, 5_812_345.3, -90))])
@pytest.mark.parametrize(("ndim", "shape"), [(n, shape) for n in SHAPES for shape in SHAPES[n]])
def test_nodata_borders_and_ties(ndim, shape, unit, origin):
    rng = np.random.default_rng([ndim, SHAPES[ndim].index(shape)])
    steps, sizes = rng.choice([1, 1, 2], ndim), {2: (75, 9), 3: (8, 7, 5)}[ndim]
    origin = np.array(origin[:ndim])
    axes = [o + unit * s * np.arange(n) for o, s, n in zip(origin, steps, sizes, strict=True)]
    raster = cases.raster(rng, axes, "b", holes=rng.choice([0.1, 0.5]))
    raster[..., 5:50] = np.nan
    primary = cases.scattered(rng, 20, "a", unit * steps * sizes, origin)
    ends = {
        d: [0, n - 1, *rng.permutation(n - 2)[: 8 - 2 * ndim] + 1] for d, n in raster.sizes.items()
    }
    target = raster.isel(ends).isel(z=slice(3), missing_dims="ignore")
    if shape:
        shape = shape | {"radius": (unit * np.array(shape["radius"])).tolist()}
    search = xck.Search(
        rng.choice(["multiple", "combined"]).item(),
        (4, rng.choice([2, 7, 14, 40])),
        min_neighbors=0,
        **shape,
    )
    options = {"model": cases.lmc(2, ndim, unit / 4), "method": "simple", "means": [5, -2]}
    result = primary.cokrige(raster.chunk(7), target=target, search=search, chunks=3, **options)
    assert_matches(result.compute(), Dense([primary, raster], search=search, **options), None, 1e-7)


@pytest.mark.parametrize(("ndim", "neighbors"), [(2, (6, 13)), (2, (None, 9)), (3, (5, 19))])
def test_the_cells_of_a_block_share_their_nodes(ndim, neighbors):
    """A whole block, with samples in its cells, a gap in one raster, and the other's border."""
    rng = np.random.default_rng(ndim)
    sizes = {2: (16, 14), 3: (8, 8, 7)}[ndim]
    whole, holed = (cases.raster(rng, list(map(np.arange, sizes)), name) for name in "bc")
    holed[..., 4, 5] = np.nan
    variables = [cases.scattered(rng, 12, "a", np.subtract(sizes, 1)), whole, holed]
    side = {2: 8, 3: 4}[ndim]
    target = whole.isel({dim: slice(1, 1 + side) for dim in whole.dims})
    search = xck.Search("multiple", (*neighbors, neighbors[1]))
    options = {"model": cases.lmc(3, ndim, 0.3), "search": search, "drift": "linear"}
    result = variables[0].cokrige(variables[1:], target=target, diagnostics=True, **options)
    result = result.compute()
    assert_matches(result.isel(x=slice(1, None, 2)), Dense(variables, **options))
    apart = variables[0].cokrige(variables[1:], target=target, chunks=3, **options)
    cases.assert_same(result, apart.compute())
