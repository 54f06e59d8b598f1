"""Holes, passes, domains and declustering in job files."""

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests.solver.holes import blocks, drilled

JOB = """\
samples = { path = "holes.csv", primary = "cu", z = "z" }
target = { path = "blocks.csv", z = "z" }
output = "blocks.zarr"
fit = { structures = ["nugget", "spherical"] }

[options]
groups = "hole"
decluster = 20
"""
PASSES = '[{ neighbors = 6, radius = 25, max_per_group = 2, min_groups = 2 }, "unique"]'
SEARCH = [xck.Search(neighbors=6, radius=25, max_per_group=2, min_groups=2), "unique"]


@pytest.fixture
def tables(tmp_path):
    made = drilled(20, 3), blocks().stack(sample=["x", "y", "z"]).reset_index("sample")
    made = [own.assign_coords(rock=xr.where(own.x < 45, 1, 2)) for own in made]
    for own, name in zip(made, ("holes.csv", "blocks.csv"), strict=True):
        own.to_dataframe().to_csv(tmp_path / name, index=False)
    return made


@pytest.mark.slow
def test_a_job_fits_each_domain_and_resumes(tmp_path, tables, xcokrige):
    (job := tmp_path / "job.toml").write_text(f'{JOB}domains = "rock"\nsearch = {PASSES}\n')
    assert xcokrige("run", job)[0] == 0
    assert "Using the model in the store" in xcokrige("run", job, "--resume")[2]
    found, options = (
        xck.open_result(tmp_path / "blocks.zarr"),
        {"domains": "rock", "groups": "hole"},
    )
    models = xck.Models.from_json(found.attrs["model"])
    assert list(models) == ["1", "2"]
    expected = tables[0].cokrige(target=tables[1], model=models, search=SEARCH, **options)
    assert set(expected.search_pass.values) == {1, 2}
    np.testing.assert_allclose(found.to_dataarray(), expected[list(found)].to_dataarray(), 1e-9)

    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    halves = [shapely.box(-99, -99, 45, 200), shapely.box(45, -99, 200, 200)]
    zones = geopandas.GeoDataFrame({"code": [1, 2]}, geometry=halves, crs=32633)
    zones.to_file(tmp_path / "zones.gpkg")
    (tmp_path / "models.json").write_text(models.to_json())
    section = f'[domains]\npath = "zones.gpkg"\ncolumn = "code"\nsearch.1 = {PASSES}\n'
    job.write_text(f'model = "models.json"\n{JOB}{section}search.2 = {PASSES}\n')
    assert xcokrige("run", job, "--overwrite")[0] == 0
    again = xck.open_result(tmp_path / "blocks.zarr")
    np.testing.assert_allclose(again.estimate, expected.estimate, 1e-9)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('domains = "rocks"', "Did you mean 'rock'"),
        ('domains = "rock"\n[domains]\ncolumn = "rock"', "keep one"),
        ('[domains]\ncolumn = "rock"\nsearch.1 = [{ holes = 2 }]', "in [domains.search.1]"),
        ('[domains]\npath = "job.toml"', "neither a raster nor a file of polygons"),
    ],
)
def test_refusals(tmp_path, tables, xcokrige, lines, message):
    (tmp_path / "job.toml").write_text(JOB + lines)
    code, _, said = xcokrige("run", tmp_path / "job.toml")
    assert code == 2
    assert message in said
