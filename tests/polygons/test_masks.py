import dask.array as da
import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr

import xcokrige as xck
from xcokrige._core.data.variables import GridTarget
from xcokrige._inputs.coords.crs import WGS84
from xcokrige._inputs.polygons import read_outlines

X0, Y0, CRS = 500_000, 5_700_000, "EPSG:32632"
MODEL = xck.Model([(xck.Nugget(), 0.1), (xck.Spherical(400), 1.0)])
GRID = xck.grid((X0, Y0, X0 + 1000, Y0 + 1000), 25, CRS)


def box(west, south, east, north):
    return shapely.box(X0 + west, Y0 + south, X0 + east, Y0 + north)


def samples():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 30))
    return xr.DataArray(rng.normal(size=30), {"x": ("s", X0 + x), "y": ("s", Y0 + y)}, "s")


def within(west, south, east, north):
    x, y = GRID.x - X0, GRID.y - Y0
    return (y > south) & (y < north) & (x > west) & (x < east)


FRAME = box(100, 100, 600, 700) - box(200, 300, 400, 500)
AREA = gpd.GeoSeries([FRAME | box(800, 0, 900, 200), None, box(500, 600, 950, 900)], crs=CRS)
INSIDE = within(100, 100, 600, 700) & ~within(200, 300, 400, 500)
INSIDE = INSIDE | within(800, 0, 900, 200) | within(500, 600, 950, 900)


@pytest.mark.parametrize(
    "mask",
    [AREA, AREA.to_frame(), AREA.to_crs(4326), AREA.to_crs(3035), AREA.union_all(), list(AREA)],
    ids=["series", "frame", "degrees", "projected", "shapely", "list"],
)
def test_a_mask_keeps_the_cells_whose_centres_it_holds(mask):
    found = samples().cokrige(target=GRID, model=MODEL, mask=mask, chunks=17).compute()
    xr.testing.assert_allclose(found, samples().cokrige(target=GRID, model=MODEL, mask=INSIDE))


def test_it_masks_points_too():
    points = GRID.stack(point=["y", "x"])
    found = samples().cokrige(target=points, model=MODEL, mask=AREA.to_crs(4326))
    np.testing.assert_array_equal(found.estimate.notnull(), INSIDE.values.ravel())


def test_labels_are_lazy_and_cross_the_antimeridian():
    shapes = [shapely.box(170, 0, 190, 10), shapely.box(-175, -10, -160, 5)]
    axes = np.arange(0.5, 360), np.arange(-19.5, 20), np.arange(3.0)
    outlines = read_outlines(shapes, "domains", WGS84, np.array([[0, -20], [360, 20]]))
    burnt = outlines.burn(GridTarget(axes))
    expected = np.full((3, 40, 360), -1)
    expected[:, 10:25, 185:200] = 1
    expected[:, 20:30, 170:190] = 0
    assert isinstance(burnt, da.Array)
    np.testing.assert_array_equal(burnt, expected)
    places = np.array([[-170, 10], [np.nan, 3], [200, -10], [0, 0]])
    assert outlines.locate(places).tolist() == [0, -1, 1, -1]


def test_a_store_knows_its_polygons(tmp_path):
    def write(mask):
        result = samples().cokrige(target=GRID, model=MODEL, mask=mask)
        xck.write(result, tmp_path / "map.zarr", resume=True)

    write(AREA)
    write(AREA.copy())
    with pytest.raises(xck.CokrigeError, match="mask"):
        write(AREA[:1])


BOWTIE = shapely.Polygon([(X0, Y0), (X0 + 90, Y0 + 90), (X0 + 90, Y0), (X0, Y0 + 90)])


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (AREA.boundary, "Row 0 of mask has a MultiLineString"),
        ([FRAME, FRAME.centroid], "Row 1 of mask has a Point"),
        (gpd.GeoSeries([FRAME, BOWTIE], ["a", "b"], CRS), "row b: Self-intersection.*make_valid"),
        (AREA[:0], "no geometry"),
        (AREA[1:2], "no geometry"),
        ([FRAME, 3], "among other things"),
        (gpd.GeoSeries(list(AREA.to_crs(4326))), "miss the places.*set_crs"),
    ],
)
def test_refusals(mask, message):
    with pytest.raises(xck.CokrigeError, match=message):
        samples().cokrige(target=GRID, model=MODEL, mask=mask)


@pytest.mark.parametrize(
    ("mask", "message"),
    [(gpd.GeoSeries(list(AREA)), "has no CRS"), (AREA.translate(5000), "miss the places")],
)
def test_warnings(mask, message):
    with pytest.warns(xck.CokrigeWarning, match=message):
        samples().cokrige(target=GRID, model=MODEL, mask=mask)
