"""The Dataset that comes back."""

import json

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases


def test_it_has_the_layout_of_the_target(samples, raster, model):
    raster = raster.transpose("x", "y").rename(x="Easting", y="Northing")
    result = samples.assign_attrs(units="ppm").cokrige(raster, model=model)
    assert list(result) == ["estimate", "variance", "status"]
    assert all(array.dims == raster.dims for array in result.values())
    xr.testing.assert_equal(result.Northing, raster.Northing)
    assert [array.dtype for array in result.values()] == [np.float64, np.float64, np.uint8]
    assert (result.estimate.units, result.variance.units) == ("ppm", "(ppm)^2")
    assert list(result.status.flag_values) == [0, 1, 2, 3, 4, 5, 6, 255]
    assert result.status.flag_meanings == (
        "ok masked too_few_neighbors no_secondary regularized singular extrapolated not_written"
    )


def test_its_attributes_describe_the_job(samples, raster, model):
    result = samples.cokrige(raster, model=model, method="standardized")
    assert xck.Model.from_json(result.attrs["model"]) == model
    assert (result.method, result.xcokrige_version) == ("standardized", xck.__version__)
    at_samples = raster.sel(x=samples.x, y=samples.y, method="nearest")
    assert result.means == pytest.approx([samples.mean().item(), at_samples.mean().item()])
    assert "means" not in samples.cokrige(raster, model=model).attrs


@pytest.mark.parametrize(
    ("count", "options", "everything"),
    [
        (1000, {}, True),
        (1501, {}, False),
        (500, {"block": True}, True),
        (1000, {"block": True}, False),
        (50, {"search": xck.Search(neighbors=16)}, False),
    ],
)
def test_auto_takes_all_of_2000_data_or_of_1000_for_blocks(
    raster, model, count, options, everything
):
    samples, target = cases.scattered(np.random.default_rng(0), count, "a"), raster[:2, :2]
    options = options | {"model": model, "target": target, "diagnostics": True}
    result = samples.cokrige(raster.fillna(0), **options)
    resolved = json.loads(result.search)
    assert resolved["strategy"] == "multicollocated"
    assert (resolved["neighbors"] is None) == everything
    assert (result.n_neighbors.sel(variable="a") == (resolved["neighbors"] or count)).all()


def test_without_a_target_the_cells_are_those_with_data(samples, raster, model):
    default, given = (samples.cokrige(raster, target=t, model=model) for t in (None, raster))
    np.testing.assert_array_equal(default.status, raster.isnull() * 1)
    np.testing.assert_array_equal(given.status, raster.isnull() * 3)
    assert given.estimate.notnull().all()
    xr.testing.assert_allclose(default.estimate, given.estimate.where(raster.notnull()))


@pytest.mark.parametrize("form", ["labelled", "lazy", "turned", "bare", "none"])
def test_a_mask_blanks_cells_and_changes_no_other(samples, raster, model, form):
    mask = (raster.x < 50) & (raster > -2.5) & (form != "none")
    mask = mask.transpose("y", "x")
    given = {"lazy": mask.chunk(3), "turned": mask[::-1].T, "bare": mask.values}.get(form, mask)
    options = {"model": model, "chunks": 8, "thresholds": 5, "diagnostics": True}
    result = samples.cokrige(raster, mask=given, **options).compute()
    for name, array in samples.cokrige(raster, **options).compute().items():
        blank = {"status": 1, "n_neighbors": 0}.get(name, np.nan)
        xr.testing.assert_allclose(result[name], array.where(mask, blank), atol=1e-10)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_mask_on_points(samples, raster, model, lazy):
    mask = (samples > 5).chunk(7) if lazy else samples > 5
    result = samples.cokrige(raster, target=samples, model=model, mask=mask, chunks=20)
    np.testing.assert_allclose(result.estimate, samples.where(samples > 5), rtol=1e-10)


def test_the_lowest_status_that_explains_a_cell_wins(raster):
    samples = cases.points([(10, 10), (14, 30), (30, 14), (70, 10)], [1, 2, 3, 4], "a")
    raster = raster.fillna(0).where(raster.y != 18)
    smooth = xck.Model([(xck.Gaussian(20), [[1, 0.5], [0.5, 1]])])
    options = {
        "search": xck.Search(radius=25),
        "drift": "linear",
        "mask": raster.x + 0 * raster.y < 95,
    }
    with pytest.warns(xck.CokrigeWarning, match="regularized"):
        result = samples.cokrige(raster, target=raster, model=smooth, **options).compute()
    expected = {(98, 70): 1, (50, 70): 2, (18, 18): 3, (18, 22): 4, (70, 14): 5, (70, 18): 5}
    assert {(x, y): result.status.sel(x=x, y=y).item() for x, y in expected} == expected
    for name in ("estimate", "variance"):
        xr.testing.assert_equal(result[name].isnull(), result.status.isin([1, 2, 5]))


def test_min_neighbors_counts_primary_data(samples, raster, model):
    within = (np.hypot(raster.x - samples.x, raster.y - samples.y) <= 12).sum("sample").T
    for method, least, needed in [("ordinary", 3, 3), ("ordinary", None, 1), ("simple", None, 0)]:
        search = xck.Search("multiple", radius=12, **{"min_neighbors": least} if least else {})
        options = {"search": search, "method": method, "means": cases.means_for(method, 2)}
        result = samples.cokrige(raster, target=raster, model=model, **options)
        np.testing.assert_array_equal(result.status, 2 * (within < needed))


def test_duplicates_are_merged_with_a_warning(samples, raster, model):
    twice = xr.concat([samples, samples[:3] + 2, samples[3:5] * np.nan], "sample")
    with pytest.warns(xck.CokrigeWarning, match="'a' has duplicate samples at 3 place") as caught:
        result = twice.cokrige(raster, model=model, error_variance=0.2)
    assert [warning.filename for warning in caught] == [__file__]
    first = np.arange(50) < 3
    merged = (samples + first).cokrige(raster, model=model, error_variance=0.2 / (1 + first))
    cases.assert_same(result.compute(), merged.compute())
    with pytest.raises(xck.CokrigeError, match="duplicates='mean'"):
        twice.cokrige(raster, model=model, duplicates="error")


@pytest.mark.parametrize(
    ("chunks", "expected"),
    [
        (None, ((20,), (25,))),
        ("auto", ((20,), (25,))),
        (-1, ((20,), (25,))),
        (np.int64(12), ((12, 8), (12, 12, 1))),
        ((15, 99), ((15, 5), (25,))),
        ({"x": (5, 20)}, ((20,), (5, 20))),
    ],
)
def test_chunks(samples, raster, model, chunks, expected):
    assert samples.cokrige(raster, model=model, chunks=chunks).estimate.chunks == expected


@pytest.mark.parametrize("stored", [(256, 256), (700, 700), (4096, 4096), (1, 8192)])
def test_default_tiles_are_near_square_and_follow_the_raster(samples, model, stored):
    coords = {dim: np.arange(8192) for dim in "yx"}
    raster = xr.DataArray(da.zeros((8192, 8192), chunks=stored), coords, name="b")
    rows, columns = samples.cokrige(raster, model=model).estimate.data.chunksize
    assert rows == columns
    assert 4e5 < rows * columns < 2e6
    assert rows % stored[0] == 0 or stored[0] % rows == 0


def test_float32_rounds_only_the_output(samples, raster, model):
    options = {"model": model, "transform": "log", "quantiles": 0.9, "diagnostics": True}
    single, double = (
        samples.cokrige(raster, dtype=dtype, **options).compute() for dtype in ("f4", "f8")
    )
    for name, array in double.items():
        assert single[name].dtype == (np.float32 if array.dtype == float else array.dtype)
        np.testing.assert_array_equal(single[name], array.astype(single[name].dtype))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("form", ["zarr", "netcdf"])
@pytest.mark.parametrize("several", [False, True])
def test_plain_xarray_round_trips(samples, raster, tmp_path, form, several):
    pytest.importorskip("rioxarray")
    pytest.importorskip("netCDF4")
    raster = raster.rio.write_crs(28992)
    raster.encoding |= {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -99, "chunks": (1, 25)}
    primary = xr.Dataset({"a": samples, "c": samples**2}) if several else samples
    options = {"quantiles": [0.1, 0.9], "thresholds": 5, "diagnostics": True, "chunks": 8}
    result = primary.expand_dims(time=[1, 2]).cokrige(
        raster, model=cases.lmc(2 + several), method="standardized", **options
    )
    getattr(result, f"to_{form}")(tmp_path / "map")
    engine = "zarr" if form == "zarr" else "netcdf4"
    with xr.open_dataset(tmp_path / "map", engine=engine, decode_coords="all") as stored:
        xr.testing.assert_equal(stored, result.compute())
        assert stored.estimate.rio.crs.to_epsg() == 28992
        assert stored.status.dtype == np.uint8
        assert stored.attrs["model"] == result.attrs["model"]


def test_every_spelling_of_the_secondaries(samples, raster):
    model, other = cases.lmc(3), (raster**2).rename("c")
    expected = samples.cokrige([raster, other], model=model).compute()
    table = xr.Dataset({"b": raster, "c": other})
    for secondary in (table, (raster, table[["c"]]), {"b": raster.rename("q"), "c": other}):
        xr.testing.assert_identical(
            xck.cokrige(samples, secondary, model=model).compute(), expected
        )

    named = xck.Model(model.structures, variables=("a", "b", "c"))
    search = xck.Search("multiple", {"c": 3, "a": 8, "b": 5})
    options = {"method": "simple", "means": {"c": 3, "b": 2, "a": 1}, "search": search}
    in_order = {"method": "simple", "means": [1, 2, 3], "search": xck.Search("multiple", (8, 5, 3))}
    cases.assert_same(
        samples.cokrige([other, raster], model=named, **options).compute(),
        samples.cokrige([raster, other], model=model, **in_order).compute(),
    )


def test_a_raster_as_the_primary_means_samples_at_its_cells(raster, model):
    sparse = (raster**2).where(raster > -1).rename("a")
    listed = sparse.stack(sample=("y", "x")).reset_index("sample").dropna("sample")
    found, expected = (p.cokrige(raster, model=model).compute() for p in (sparse, listed))
    cases.assert_same(found, expected)
    xr.testing.assert_allclose(found.estimate.where(raster > -1), sparse)


@pytest.mark.parametrize(
    "options",
    [
        {"drift": "linear"},
        {"block": (6, 3)},
        {"error_variance": 0.3},
        {"transform": "log"},
        {"method": "standardized", "search": "collocated"},
    ],
    ids=str,
)
def test_weights_shows_the_system_of_the_map(samples, raster, model, options):
    shown = samples.cokrige.weights(raster.chunk(6), at=(42, 38), model=model, **options)
    result = samples.cokrige(raster, model=model, diagnostics=True, **options)
    cell = result.sel(x=42, y=38).compute()
    for name in ("estimate", "variance", "status"):
        assert shown[name] == pytest.approx(cell[name].item(), abs=1e-10)
    np.testing.assert_allclose(shown.weight.groupby("variable").sum(), cell.weight_sum, atol=1e-10)
    if "transform" not in options:
        assert shown.weight @ shown.value == pytest.approx(cell.estimate.item(), abs=1e-10)


def test_auto_lets_the_slope_of_a_drift_vary_beyond_1000_data(raster):
    samples = cases.scattered(np.random.default_rng(0), 2000, "a")
    options = {"model": cases.lmc(1), "target": raster[:2, :2]}
    assert json.loads(samples.cokrige(**options).search)["neighbors"] is None
    assert json.loads(samples.cokrige(drift=raster.fillna(0), **options).search)["neighbors"]
