import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import xcokrige as xck
from tests.polygons.shapes import FIELDS, SHAPES, fill, samples
from xcokrige._core.polygons import errors

MODEL = xck.Model([(xck.Nugget(), 0.1), (xck.Spherical(400), 1.0)])
X0, Y0, CRS = 500_000, 5_700_000, "EPSG:32632"
PLACED = FIELDS.set_geometry(FIELDS.translate(X0, Y0), crs=CRS)
GRID = xck.grid((X0, Y0, X0 + 1000, Y0 + 1000), 50, CRS)
SLOPE = (np.sin(GRID.x / 90) + GRID.y % 300 / 200).assign_coords(GRID.coords).rename("slope")


def placed():
    data = samples(20)
    return data.assign_coords(x=data.x + X0, y=data.y + Y0, spatial_ref=GRID.spatial_ref)


def means(target, **options):
    return placed().cokrige(target=target, **{"model": MODEL} | options).compute()


@pytest.fixture(scope="module")
def plain():
    return means(PLACED)


@pytest.mark.parametrize("crs", [4326, 3857])
def test_the_polygons_crs_changes_nothing(plain, crs):
    found = means(PLACED.to_crs(crs).reverse())
    xr.testing.assert_allclose(found.reset_coords(drop=True), plain.reset_coords(drop=True), 1e-3)


def test_a_polygon_on_the_sphere_may_cross_the_antimeridian():
    data, model = samples(20), xck.Model([(xck.Spherical(500), 1.0)])
    box, found = gpd.GeoSeries([shapely.box(-3, 51, 2, 58)], crs=4326).segmentize(0.1), []
    for turn, crs in (0, 4326), (180, 3832):
        own = data.assign_coords(lon=data.x / 100 - 5 + turn, lat=data.y / 100 + 50)
        own, target = own.drop_vars(["x", "y"]), box.translate(turn).to_crs(crs)
        found.append(own.cokrige(target=target, model=model).compute())
    np.testing.assert_allclose(found[1].variance, found[0].variance, rtol=0.01)
    lon, lat = fill(box[0], 2000).T
    points = xr.Dataset(coords={"lon": ("p", lon + 180), "lat": ("p", lat)})
    cells = own.cokrige(target=points, model=model).estimate
    expected = np.average(cells, weights=np.cos(np.radians(lat)))
    np.testing.assert_allclose([each.estimate[0] for each in found], expected, atol=0.003)


def test_points_are_points():
    points = PLACED.representative_point()
    listed = xr.Dataset(coords={"x": ("p", points.x), "y": ("p", points.y)})
    found = means(points.to_crs(4326).to_frame())
    np.testing.assert_allclose(found.variance, means(listed).variance, rtol=1e-6)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7, 3, 9, 4], name="parcel"),
        pd.Index(list("dcba"), name="status"),
        pd.MultiIndex.from_product([[2, 1], ["a", "b"]], names=["farm", "part"]),
    ],
)
def test_a_result_joins_back_with_its_empty_rows(plain, index):
    shapes = [None, PLACED.geometry["frame"], shapely.Polygon(), PLACED.geometry["thin"]]
    fields = gpd.GeoDataFrame({"crop": list("wxyz")}, index, geometry=shapes, crs=CRS)
    joined = fields.join(means(fields, chunks=1)[["estimate"]].to_dataframe()["estimate"])
    expected = [np.nan, plain.estimate[3], np.nan, plain.estimate[1]]
    np.testing.assert_allclose(joined["estimate"], expected)


def test_a_gap_is_flagged_and_a_large_one_leaves_no_mean():
    drift = SLOPE.where((GRID.x < X0 + 950) | (GRID.y < Y0 + 950))
    boxes = [shapely.box(X0 + low, Y0 + low, X0 + 1000, Y0 + 1000) for low in (800, 900)]
    found = means([*boxes, boxes[0] - shapely.box(X0 + 950, Y0 + 950, 1e7, 1e7)], drift=drift)
    assert found.status.values.tolist() == [3, 1, 0]
    np.testing.assert_allclose(found.estimate[0], found.estimate[2], atol=0.002)
    np.testing.assert_allclose(found.variance[0], found.variance[2], rtol=0.01)


def test_a_column_names_domains():
    data = placed().assign_coords(side=placed().x > X0 + 500)
    fields = PLACED.assign(side=[False, False, True, False, True, True])
    found = data.cokrige(target=fields, model=MODEL, domains="side").compute()
    alone = data[data.side].cokrige(target=fields[fields.side], model=MODEL)
    np.testing.assert_allclose(found.variance[fields.side.values], alone.variance)


def test_weights_make_the_mean():
    both = xck.Model([(xck.Spherical(400), [[1.0, 0.6], [0.6, 2.0]])])
    options = {"model": both, "search": xck.Search(neighbors=5)}
    found = placed().cokrige.weights(SLOPE, at=PLACED.iloc[[1]], **options)
    expected = means(PLACED.iloc[[1]], secondary=SLOPE, **options)
    np.testing.assert_allclose([found.weight @ found.value, found.estimate], expected.estimate[0])
    np.testing.assert_allclose(found.weight.groupby("variable").sum(), [0, 1], atol=1e-9)


def test_many_places_are_summed_in_parts(plain, monkeypatch):
    monkeypatch.setattr(errors, "_SIDE", 70)
    np.testing.assert_allclose(means(PLACED[:2]).variance, plain.variance[:2])


def test_a_store_knows_its_polygons(plain, tmp_path):
    path = tmp_path / "means.zarr"
    xck.write(placed().cokrige(target=PLACED, model=MODEL, chunks=4), path)
    np.testing.assert_allclose(xck.open_result(path).variance, plain.variance)
    wider = PLACED.set_geometry([PLACED.geometry.iloc[0].buffer(8, 1), *PLACED.geometry[1:]])
    with pytest.raises(xck.CokrigeError, match="polygons"):
        xck.write(placed().cokrige(target=wider, model=MODEL, chunks=4), path, resume=True)


def test_a_job_file_takes_polygons_as_target_and_mask(plain, tmp_path):
    from xcokrige._cli import main

    placed().reset_coords()[["x", "y", "z"]].to_dataframe().rename(columns={"z": "v"}).to_csv(
        tmp_path / "samples.csv", index=False
    )
    PLACED.rename_axis("name").to_crs(4326).to_file(tmp_path / "fields.gpkg")
    PLACED[:2].to_file(tmp_path / "area.shp")
    (tmp_path / "model.json").write_text(MODEL.to_json())
    (tmp_path / "job.toml").write_text(
        'model = "model.json"\nmask = "area.shp"\noutput = "out.zarr"\n'
        f'[samples]\npath = "samples.csv"\ncrs = "{CRS}"\n'
        '[target]\npath = "fields.gpkg"\ncolumn = "name"\n'
    )
    assert not main(["run", str(tmp_path / "job.toml")])
    found = xck.open_result(tmp_path / "out.zarr").estimate
    assert found["name"].values.tolist() == list(SHAPES)
    np.testing.assert_allclose(found, plain.estimate.where(np.arange(6) < 2), atol=0.002)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (PLACED.boundary, {}, "Row square of the target has a LineString"),
        ([*PLACED.geometry[:1], *PLACED.centroid], {}, "Row 1 .* a Point, but row 0 is a Polygon"),
        (PLACED[:0], {}, "no geometry"),
        (PLACED.set_crs(4326, allow_override=True), {}, "Row square .* has no place"),
        (PLACED, {"block": 50}, "means over polygons already"),
    ],
)
def test_refusals(target, options, message):
    with pytest.raises(xck.CokrigeError, match=message):
        means(target, **options)


def test_too_few_points_bring_a_warning():
    with pytest.warns(xck.CokrigeWarning, match="don't do them justice"):
        placed().cokrige(target=PLACED[:1], model=xck.Model([(xck.Spherical(1), 1.0)]))
