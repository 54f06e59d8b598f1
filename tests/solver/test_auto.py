"""What the auto search chooses, judged by the variance that all the data would give."""

import json

import dask
import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from tests.dense import Dense, assert_matches
from tests.solver.holes import drilled

ALL = xck.Search(neighbors=None)


def model_of(nugget, structure):
    return xck.Model([(xck.Nugget(), nugget), (structure, 1 - nugget)])


def survey(design, more=1):
    rng = np.random.default_rng(7)
    if design == "holes":
        return drilled(24, 50 * more), model_of(0.1, xck.Spherical((60, 60, 20)))
    coords = {
        "even": rng.uniform(0, (100, 80), (1001, 2)),
        "clusters": rng.uniform(0, (100, 80), (40, 1, 2)) + rng.normal(0, 0.4, (40, 30 * more, 2)),
        "transects": np.stack(np.meshgrid(np.arange(5, 100, 12), np.arange(0, 80, 0.4)), -1),
    }[design].reshape(-1, 2)
    structure = xck.Spherical((30, 5), angles=60) if design == "even" else xck.Exponential(50)
    return cases.points(coords, rng.normal(size=len(coords)), "a"), model_of(0.1, structure)


def targets(samples, n=150):
    extent = cases.coords_of(samples).max(axis=0)
    return cases.scattered(np.random.default_rng(1), n, "target", extent)


def chosen(result):
    return xck.Search(**json.loads(result.attrs["search"]))


@pytest.mark.parametrize("design", ["even", "clusters", "transects", "holes"])
def test_little_is_lost_beside_all_data(design):
    samples, model = survey(design)
    options = {"target": targets(samples), "model": model}
    result = samples.cokrige(**options).compute()
    best, plain = (samples.cokrige(search=s, **options).variance.mean() for s in (ALL, "multiple"))
    assert result.variance.mean() < 1.03 * best < plain
    xr.testing.assert_identical(samples.cokrige(search=chosen(result), **options), result)
    if chosen(result).neighbors:
        assert_matches(result.isel(sample=slice(3)), Dense([samples], model, chosen(result)))


@pytest.mark.parametrize("design", ["clusters", "holes"])
def test_the_choice_rests_on_no_order_origin_or_target(design):
    samples, model = survey(design, more=3)
    first = samples.cokrige(target=targets(samples), model=model)
    moved = 2 * samples.assign_coords(x=samples.x + 5e5, y=samples.y + 5e6)[::-1]
    assert chosen(moved.cokrige(target=moved[:5], model=model)) == chosen(first)


@pytest.mark.parametrize("groups", [None, "hole"])
def test_no_hole_fills_the_system(groups):
    samples, model = drilled(40, 120), model_of(0.05, xck.Exponential(60))
    options = {"target": targets(samples), "model": model}
    search = chosen(samples.cokrige(groups=groups, **options))
    assert bool(search.max_per_group) == bool(groups)
    result, plain = (
        samples.cokrige(search=own, groups="hole", diagnostics=True, **options).compute()
        for own in (search, "multiple")
    )
    assert result.n_groups.median() >= 4 > plain.n_groups.median()
    assert result.variance.mean() < 0.9 * plain.variance.mean()


def test_a_secondary_is_taken_where_the_primary_is():
    cu = drilled(24, 50)
    ni = cu.rename("ni").where(cu.hole.isin([f"DH{number}" for number in range(8)]))
    shape = model_of(0.3, xck.Spherical((30, 30, 10)))
    model = xck.Model.intrinsic(shape, [[1, 0.9], [0.9, 1]])
    result = ni.cokrige(cu, target=cu[ni.isnull()][::8], model=model).compute()
    assert (result.status == 0).all()
    assert result.variance.mean() < 1.04 * (1 - 0.9**2)  # That of a regression on the known line.


@pytest.mark.parametrize(("noise", "strategy"), [(0.0, "multicollocated"), (0.5, "combined")])
def test_a_noisy_raster_is_taken_around_the_target(noise, strategy):
    rng = np.random.default_rng(3)
    raster = cases.raster(rng, (np.arange(0.5, 100), np.arange(0.5, 80)), "b")
    nugget, sills = np.diag([0.05, noise]), [[1, 0.9], [0.9, 1]]
    model = xck.Model([(xck.Nugget(), nugget), (xck.Spherical(20), sills)])
    samples = cases.scattered(rng, 250, "a")
    options = {"secondary": raster, "target": raster[5::10, 5::10], "model": model}
    result = samples.cokrige(**options)
    assert chosen(result).strategy == strategy
    for search in (ALL, "combined"):
        assert result.variance.mean() <= samples.cokrige(search=search, **options).variance.mean()


def test_each_variable_is_measured_in_its_fullest_slice():
    samples, _ = survey("clusters", more=3)
    day = xr.DataArray([0, 1], dims="day")
    first, second = samples.where(day == 0), samples[::2].rename("b").where(day == 1)
    options = {"target": samples[:2], "model": cases.lmc(2)}
    expected = chosen(samples.cokrige(samples[::2].rename("b"), **options))
    assert chosen(first.cokrige(second, **options)) == expected


def test_every_variable_of_a_dataset_is_estimated():
    cu = drilled(24, 50)
    table = xr.Dataset({"cu": cu, "ni": cu.where(cu.hole == "DH3")})
    result = table.cokrige(target=targets(cu, 20), model=cases.lmc(2, 3), diagnostics=True)
    assert (result.status == 0).all()
    assert (result.n_neighbors >= 16).all()


@pytest.mark.parametrize(("samples", "drifts"), [(1001, 15), (3500, 3)])
def test_it_grows_with_the_drift_and_reads_no_raster(samples, drifts):
    rng = np.random.default_rng(2)
    axes = np.arange(1, 100, 2), np.arange(1, 80, 2)
    drift = [cases.raster(rng, axes, f"c{number}").chunk(25) for number in range(drifts)]
    primary = cases.scattered(rng, samples, "a")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("The call computed.")):
        result = primary.cokrige(
            drift=drift, target=targets(primary, 30), model=model_of(0.9, xck.Spherical(5))
        )
    assert result.variance.mean() < 1.06  # The sill, and what the coefficients add.


def test_given_neighbors_it_chooses_nothing():
    samples, model = survey("even")
    options = {"target": targets(samples), "model": model}
    named = samples.cokrige(search="multiple", **options)
    xr.testing.assert_identical(samples.cokrige(search=xck.Search("auto", 16), **options), named)


def test_it_keeps_the_limits_that_it_is_given():
    samples, model = survey("holes")
    search = xck.Search(radius=40, min_neighbors=20, max_per_group=5)
    found = chosen(samples.cokrige(target=samples, model=model, search=search, groups="hole"))
    assert (found.radius, found.min_neighbors, found.max_per_group) == (40, 20, 5)
    assert found.neighbors >= 20


def test_it_measures_on_the_sphere_and_with_a_zonal_model():
    samples, _ = survey("clusters", more=3)
    zonal = model_of(0.1, xck.Spherical((np.inf, 10)))
    assert chosen(samples.cokrige(target=samples, model=zonal)).anisotropy == (1, 0.01)
    globe = samples.assign_coords(x=samples.x + 130)[::2].rename(x="lon", y="lat")
    options = {"target": globe[::40].assign_coords(lat=globe.lat[::40] - 3)}
    options["model"] = model_of(0.1, xck.Exponential(4000))
    best = globe.cokrige(search=ALL, **options).variance.mean()
    assert globe.cokrige(**options).variance.mean() < 1.03 * best
