"""A job file gives what the same call gives in Python, or a refusal that names the cause."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from tests.cli.conftest import JOB, edit
from tests.store.jobs import job, model, survey, terrain, write_part
from xcokrige._readers.rasters import open_raster

SEARCH = 'search = { strategy = "multicollocated", neighbors = 6 }'


def assert_gives(xcokrige, path, expected):
    code, _, said = xcokrige("run", path)
    assert code == 0, said
    found = xck.open_result(path.parent / "map.zarr").reset_coords(drop=True)
    xr.testing.assert_allclose(found, expected.reset_coords(drop=True), rtol=0, atol=1e-9)
    assert np.isfinite(found.estimate).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: f"# Zürich\n{text}".replace('"dem.zarr"', r"'.\dem.zarr\'").encode("cp1252"),
    ],
)
def test_however_it_was_saved(xcokrige, folder, save):
    (folder / "job.toml").write_bytes(save(JOB))
    assert_gives(xcokrige, folder / "job.toml", job())


@pytest.mark.slow
def test_a_packed_band_of_a_geotiff(xcokrige, folder):
    rasterio = pytest.importorskip("rasterio")
    packed = (terrain() * 100).round().fillna(-999).astype("int16")
    profile = {"width": 50, "height": 40, "count": 2, "dtype": "int16", "nodata": -999}
    place = rasterio.Affine(10, 0, 0, 0, -10, 400)
    with rasterio.open(folder / "dem.tif", "w", transform=place, **profile) as file:
        file.write(np.stack([packed * 0, packed]))
        file.scales, file.descriptions = (1.0, 0.01), ("slope", "height")
    code, _, said = xcokrige("run", edit(folder, ("dem.zarr", "dem.tif")))
    assert (code, "choose among slope, height" in said) == (2, True)
    path = edit(folder, ('"dem.zarr"', '{ path = "dem.tif", band = 2 }'))
    assert_gives(xcokrige, path, job(raster=terrain().round(2)))


@pytest.mark.slow
def test_a_variable_of_a_netcdf_file(xcokrige, folder):
    pytest.importorskip("netCDF4")
    xr.Dataset({"slope": terrain() * 0, "height": terrain()}).to_netcdf(folder / "dem.nc")
    path = edit(folder, ('"dem.zarr"', '{ path = "dem.nc", variable = "height" }'))
    assert_gives(xcokrige, path, job())


@pytest.mark.slow
def test_options_a_mask_and_an_inline_model(xcokrige, folder):
    def toml(value):
        if isinstance(value, dict):
            pairs = (f"{key} = {toml(item)}" for key, item in value.items() if item is not None)
            return f"{{ {', '.join(pairs)} }}"
        return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)

    (terrain() > 0).where(terrain() < 1).to_zarr(folder / "land.zarr", zarr_format=2)
    options = 'method = "simple"\nmeans = [0.1, 0]\nquantiles = [0.9]\nerror_variance = "error"'
    path = edit(
        folder,
        ('"model.json"', f'{toml(json.loads(model().to_json()))}\nmask = "land.zarr"'),
        ("[options]", f"[options]\n{options}"),
    )
    mask = (terrain() > 0) & (terrain() < 1)
    expected = job(method="simple", means=[0.1, 0], quantiles=[0.9], error_variance=0.25, mask=mask)
    assert_gives(xcokrige, path, expected)


@pytest.mark.slow
def test_a_refined_raster_beside_a_polynomial_in_blocks(xcokrige, folder):
    coarse = terrain().coarsen(x=5, y=5).mean()
    coarse.to_zarr(folder / "coarse.zarr", zarr_format=2)
    options = 'drift = ["linear", "rain"]\nblock = true\ndiscretization = [2, 3]\n'
    rain = 'rain = { path = "coarse.zarr", refine = true }\n'
    path = edit(folder, ("[options]\n", f"{rain}[options]\n{options}"))
    drift = ["linear", xck.refine(coarse, terrain()).rename("rain")]
    assert_gives(xcokrige, path, job(drift=drift, block=True, discretization=(2, 3)))


@pytest.mark.slow
def test_a_raster_as_drift(xcokrige, folder):
    single = xck.Model([(xck.Spherical(150), 1.0)])
    (folder / "model.json").write_text(single.to_json())
    path = edit(folder, (SEARCH, 'drift = "elevation"\nsearch = { neighbors = 8 }'))
    search = xck.Search(neighbors=8)
    expected = survey().cokrige(drift=terrain(), target=terrain(), model=single, search=search)
    assert_gives(xcokrige, path, expected)


@pytest.mark.parametrize("several", [False, True])
def test_columns_as_variables_on_a_new_grid(xcokrige, folder, several):
    path = edit(
        folder,
        (
            '[rasters]\nelevation = "dem.zarr"',
            "[target]\nbounds = [0, 0, 500, 400]\nresolution = 25",
        ),
        ('"zinc"', '["zinc", "lead"]' if several else '"zinc"\nsecondary = "lead"'),
        (SEARCH, 'search = { neighbors = ["all", 5] }'),
    )
    table = xr.Dataset({"zinc": survey(), "lead": survey().copy(data=survey(4).values)})
    call = table.cokrige if several else lambda **k: table.zinc.cokrige(table.lead, **k)
    search = xck.Search(neighbors=[None, 5])
    expected = call(target=xck.grid((0, 0, 500, 400), 25), model=model(), search=search)
    assert_gives(xcokrige, path, expected)


@pytest.mark.slow
def test_a_new_grid_is_in_the_crs_of_the_rasters(xcokrige, folder):
    pyproj = pytest.importorskip("pyproj")
    pytest.importorskip("rioxarray")
    raster = terrain().rio.write_crs(3857)
    raster.rio.to_raster(folder / "dem.tif")
    lon, lat = pyproj.Transformer.from_crs(3857, 4326, always_xy=True).transform(
        survey().x.values, survey().y.values
    )
    table = pd.DataFrame({"lon": lon, "lat": lat, "zinc": survey().values})
    table.to_csv(folder / "survey.csv", index=False)
    zinc = xck.read_samples(table).zinc
    path = edit(folder, ('"dem.zarr"', '"dem.tif"\n[target]\nresolution = 25'))
    options = {"model": model(), "search": xck.Search("multicollocated", 6)}
    assert_gives(xcokrige, path, zinc.cokrige(raster, target=xck.grid(zinc, 25, 3857), **options))


@pytest.mark.slow
@pytest.mark.filterwarnings("always:The samples lack")
def test_a_long_table_and_a_stack(xcokrige, folder):
    days = xr.DataArray([1.0, 0.0, 3.0], {"time": pd.date_range("2024-06-01", periods=3)})
    gauges, stack = (days * survey()).rename("zinc"), (days * terrain()).rename("elevation")
    gauges = gauges.isel(time=[0, 2])
    gauges.rename(time="date").to_dataframe().droplevel(1).to_csv(folder / "survey.csv")
    stack.to_netcdf(folder / "radar.nc")
    path = edit(folder, ("dem.zarr", "radar.nc"), ('"zinc"', '"zinc"\ntime = "date"'))
    search = xck.Search("multicollocated", 6)
    assert_gives(xcokrige, path, gauges.cokrige(stack[[0, 2]], model=model(), search=search))
    assert "1 of the 3 times" in xcokrige("run", path, "--resume")[2]


def test_a_long_stack_is_cut_along_time(tmp_path):
    axes = {"time": np.arange(900), "lat": np.arange(40), "lon": np.arange(50)}
    xr.DataArray(np.zeros((900, 40, 50), "u1"), axes, name="rain").to_netcdf(tmp_path / "a.nc")
    stack = open_raster("rain", {"path": str(tmp_path / "a.nc")})
    assert stack.chunks == ((524, 376), (40,), (50,))


def test_a_table_of_places_as_target(xcokrige, folder):
    wells = survey(9)
    wells.to_dataframe()[["x", "y"]].to_csv(folder / "wells.csv", index=False)
    path = edit(folder, ("[samples]", 'target = "wells.csv"\n[samples]'), ("chunks", "# chunks"))
    assert xcokrige("run", path)[0] == 0
    expected = job(target=wells, chunks=None).estimate
    np.testing.assert_allclose(xck.open_result(folder / "map.zarr").estimate, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("module", "extra", "name"), [("rioxarray", "geotiff", "a.tif"), ("netCDF4", "netcdf", "a.nc")]
)
def test_a_missing_extra_is_named(xcokrige, folder, monkeypatch, module, extra, name):
    (folder / name).touch()
    monkeypatch.setitem(sys.modules, module, None)
    code, _, said = xcokrige("run", edit(folder, ("dem.zarr", name)))
    assert (code, f"xcokrige[{extra}]" in said) == (2, True)


def test_half_a_map_is_no_covariate(xcokrige, folder):
    write_part(job(), folder / "half.zarr")
    path = edit(folder, ('"dem.zarr"', '{ path = "half.zarr", variable = "estimate" }'))
    code, _, said = xcokrige("run", path)
    assert (code, "unfinished" in said) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("primary", "primery", "'primery' in [samples] is not known. Did you mean 'primary'?"),
        ("[rasters]", "[raster]", "Did you mean 'rasters'?"),
        ("neighbors", "neighbours", "Did you mean 'neighbors'?"),
        ("[output]", "radius = 5\n[output]", "belongs in [options.search]"),
        ("[output]", '[output]\nmodel = "a"', "before the first [section]"),
        ("[output]", 'diagnostics = "no"\n[output]', "must be true or false, not 'no'"),
        ("[output]", 'quantiles = ["0,5"]\n[output]', "a list of numbers"),
        ("[output]", 'method = "ordnary"\n[output]', "Did you mean 'ordinary'?"),
        ("[output]", 'drift = "slope"\n[output]', "drift='slope' is not known"),
        ("[output]", "[target]\nbounds = [0, 0, 1, 1]\n[output]", "needs either"),
        ("neighbors = 6", "neighbors = true", "a whole number"),
        ('"zinc"', '"Zinc"', "Did you mean 'zinc'?"),
        ('"zinc"', "“zinc”", "curly quotes"),
        ('"zinc"', "zinc", "line 5"),
        ("model =", "```toml\nmodel =", "backticks"),
        ('primary = "zinc"', "", "names one of zinc, lead, error"),
        ('path = "survey.csv"', "", "[samples] needs a line path"),
        ('"survey.csv"', r'"C:\data\survey.csv"', "single quotes"),
        ('"survey.csv"', r'"data\new.csv"', "single quotes"),
        ("survey.csv", "lost.csv", "lost.csv"),
        ("dem.zarr", "lost.zarr", "paths start at the job file"),
        ("dem.zarr", "survey.csv", "no known kind"),
        ("dem.zarr", ".", "cannot be read as Zarr"),
        ('"dem.zarr"', '{ path = "dem.zarr", band = 1 }', "band has no meaning"),
        ("model.json", "lost.json", "no model at"),
        ("model.json", "survey.csv", "survey.csv: "),
        ("map.zarr", "map.tif", 'geotiff = "map.tif"'),
        ("map.zarr", "dem.zarr", "not an xcokrige store"),
        ('[rasters]\nelevation = "dem.zarr"', "", "a section [target]"),
        ("dem.zarr", "~nobody here/dem.zarr", "paths start at the job file"),
        ("dem.zarr", "file:///lost/dem.tif", "is not at /lost/dem.tif"),
        ('"map.zarr"', f'"{"long" * 99}"', "too long"),
        ("[output]", '[output]\ngeotiff = "survey.csv"', "ends in .tif"),
        ("[output]", '[output]\ngeotiff = "map.zarr/map.tif"', "inside the store"),
        ('[output]\npath = "map.zarr"', "", "needs a section [output]"),
    ],
)
def test_mistakes_are_refused_by_name(xcokrige, folder, old, new, message):
    code, _, said = xcokrige("run", edit(folder, (old, new)))
    assert code == 2
    assert message in said
    assert not (folder / "map.zarr").exists()


@pytest.mark.parametrize(
    "line",
    [
        "means = " + "[" * 5000 + "]" * 5000,
        "means = " + "1" * 5000,
        "means = 0x" + "f" * 5000,
        f"thresholds = [{2**63}]",
        "transform." + "a." * 2000 + "a = 1",
    ],
    ids=["lists", "digits", "hexadecimal", "over 64 bits", "tables"],
)
def test_absurd_values_are_refused(xcokrige, folder, line):
    code, _, said = xcokrige("run", edit(folder, ("[options]", f"[options]\n{line}")))
    assert (code, "nested over 12 deep" in said) == (2, True)
