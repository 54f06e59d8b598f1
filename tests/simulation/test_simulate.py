import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from xcokrige._core.simulation import conditioning
from xcokrige._core.simulation.field import keys_of

# A strong cross-nugget makes it matter where each node stands.
MODEL = xck.Model(
    [
        (xck.Nugget(), [[0.5, 0.65], [0.65, 1.0]]),
        (xck.Spherical((60, 30), angles=30), [[0.6, 0.3], [0.3, 0.9]]),
    ]
)
CELLS = xck.grid((1, 2, 97, 74), 12)


def survey(seed=0, holes=0.1):
    rng = np.random.default_rng(seed)
    primary = cases.scattered(rng, 30, "zinc")
    return primary, cases.raster(rng, (np.arange(5, 100, 10), np.arange(5, 80, 10)), "dem", holes)


def assert_moments(maps, kriged):
    """The errors, in units of the map's deviation, have mean 0 and variance 1 in every cell."""
    np.testing.assert_array_equal(maps.isnull().any("realization"), kriged.estimate.isnull())
    scores = (maps - kriged.estimate) / np.sqrt(kriged.variance.where(kriged.variance > 1e-9))
    count = maps.sizes["realization"]
    assert scores.count() > 10 * count
    assert abs(scores.mean("realization")).max() < 4.5 / np.sqrt(count)
    assert abs(scores.var("realization") - 1).max() < 4.5 * np.sqrt(2 / count)
    assert abs(scores.var("realization").mean() - 1) < 0.06


def check(primary, secondary=None, realizations=400, **options):
    kriged = primary.cokrige(secondary, **options).compute()
    maps = primary.cokrige.simulate(
        secondary, realizations=realizations, seed=1, modes=64, **options
    )
    assert_moments(maps.compute(), kriged)


@pytest.mark.parametrize("target", [None, CELLS], ids=["on nodes", "beside nodes"])
@pytest.mark.parametrize("search", cases.SEARCHES)
def test_mean_and_variance_are_cokrigings_with_every_search(search, target):
    primary, raster = survey()
    search = search if search in ("unique", "auto") else xck.Search(search, 6)
    check(primary, raster, target=target, model=MODEL, search=search, method="standardized")


@pytest.mark.parametrize(
    "options",
    [
        {"method": "simple", "means": [5, -2]},
        {"drift": "linear"},
        {"error_variance": np.linspace(0, 4, 30)},
        {"search": xck.Search("multiple", 5, radius=14, min_neighbors=2)},
        {"mask": (CELLS.x + CELLS.y > 60)},
        {"target": cases.scattered(np.random.default_rng(1), 60, "t", (110, 90), -5.0)},
        {
            "model": xck.Model.markov1(
                *(xck.Model([(xck.Exponential(a), 1.0)]) for a in (30, 60)), 0.45
            )
        },
    ],
    ids=lambda options: next(iter(options)),
)
def test_mean_and_variance_are_cokrigings_with_every_option(options):
    check(*survey(), **{"target": CELLS, "model": MODEL, **options})


def test_regularisation_is_simulated_too():
    """Among close data of a smooth model, the added noise is all of the error."""
    primary, raster = survey(holes=0)
    model = xck.Model([(xck.Gaussian(900), [[1, 0.9], [0.9, 1]])])
    with pytest.warns(xck.CokrigeWarning, match="smooth"):
        check(primary, raster, target=CELLS, model=model, search="combined")


def test_an_external_drift_and_a_point_secondary_in_3d():
    rng = np.random.default_rng(3)
    primary = cases.scattered(rng, 30, "zinc", (50, 40, 20))
    lead = cases.partly_at(rng, primary, 15, 25, "lead", (50, 40, 20))
    drift = cases.raster(rng, (np.arange(5, 50, 10), np.arange(5, 40, 10), [5, 15]), "depth_drift")
    check(primary, lead, drift=drift, model=cases.lmc(2, 3))


def test_across_the_date_line():
    rng = np.random.default_rng(3)
    primary = cases.scattered(rng, 30, "zinc", (20, 16), np.array([170, 50]))
    primary = primary.assign_coords(x=(primary.x + 180) % 360 - 180).rename(x="lon", y="lat")
    raster = cases.raster(rng, (np.arange(171, 190, 2), np.arange(51, 66, 2)), "dem")
    check(primary, raster.rename(x="lon", y="lat"), model=cases.lmc(2, scale=10, isotropic=True))


def test_the_variables_of_a_dataset_are_simulated_together():
    primary, _ = survey()
    soil = xr.Dataset({"zinc": primary, "lead": (primary**2 / 5).where(primary.x > 30)})
    options = {"target": CELLS, "model": MODEL}
    kriged = soil.cokrige(combinations={"gap": {"zinc": 1, "lead": -1}}, **options).compute()
    maps = soil.cokrige.simulate(realizations=400, seed=1, modes=64, **options).compute()
    assert maps.dims == ("realization", "variable", "y", "x")
    assert_moments(maps, kriged.sel(variable=["zinc", "lead"]))
    assert_moments(maps[:, 0] - maps[:, 1], kriged.sel(variable="gap"))


@pytest.mark.slow
def test_errors_are_correlated_as_the_dense_system_says():
    primary, _ = survey()
    model, target = cases.lmc(1), xck.grid((40, 30, 60, 45), 5)
    maps = primary.cokrige.simulate(
        target=target, model=model, method="simple", means=5, realizations=2000, seed=2, modes=64
    )
    cells = np.column_stack([a.ravel() for a in np.meshgrid(target.x, target.y)])
    places = np.vstack([cases.coords_of(primary), cells])
    c = model.covariance(places[:, None] - places, vectors=True)[..., 0, 0]
    truth = c[30:, 30:] - c[30:, :30] @ np.linalg.solve(c[:30, :30], c[:30, 30:])
    noise = np.sqrt((np.outer(np.diag(truth), np.diag(truth)) + truth**2) / 2000)
    assert np.abs((np.cov(maps.values.reshape(2000, -1).T) - truth) / noise).max() < 4


@pytest.mark.parametrize("transform", [None, "log", "normal-score"])
@pytest.mark.parametrize("search", ["auto", "combined", "unique"])
def test_realisations_honour_the_data(search, transform):
    """The samples lie on cell centres on paper, but not to the last bit."""
    rng = np.random.default_rng(5)
    raster = cases.raster(rng, (0.1 * np.arange(30, 54), 0.1 * np.arange(70, 90)), "dem")
    row, column = np.unravel_index(rng.choice(480, 25, replace=False), raster.shape)
    places = np.column_stack([(30 + column) / 10, (70 + row) / 10])
    primary = cases.points(places, rng.lognormal(size=25).round(1) + 0.1, "zinc")
    assert (places[:, 0] != raster.x.values[column]).any()
    model = cases.lmc(2, scale=0.02)
    maps = primary.cokrige.simulate(
        raster, model=model, search=search, transform=transform, realizations=3, seed=1
    ).values
    np.testing.assert_allclose(maps[:, row, column], np.tile(primary, (3, 1)), rtol=1e-8)
    assert np.median(maps.std(axis=0)) > 0.05
    assert transform is None or maps.min() > 0


def test_a_sample_is_honoured_where_rounding_would_part_it_from_its_target():
    x = 10.0 + np.arange(1 << 17) * np.spacing(10.0)
    keys = keys_of(np.column_stack([x, x * 0, x * 0]))
    edge = np.flatnonzero(keys[1:] != keys[:-1])[0]
    primary = cases.points([[x[edge], 0], [40, 5]], [1.0, 3.0], "zinc")
    target = cases.points([[x[edge + 1], 0]], [0], "t")
    maps = primary.cokrige.simulate(target=target, model=cases.lmc(1), realizations=3, seed=1)
    np.testing.assert_allclose(maps, 1.0, atol=1e-9)


def test_a_transform_is_undone_value_by_value():
    primary, raster = survey()
    options = {"model": MODEL, "realizations": 2, "seed": 4}
    xr.testing.assert_allclose(
        primary.cokrige.simulate(raster, transform="log", **options),
        np.exp(np.log(primary).cokrige.simulate(raster, **options)),
    )


@pytest.mark.parametrize("search", ["auto", "unique", xck.Search("combined", 5), "single"])
def test_a_realisation_depends_on_the_data_and_the_seed_alone(search, monkeypatch):
    primary, raster = survey()
    target = xck.grid((-8, 0, 104, 84), 7)

    def run(primary=primary, raster=raster, **changes):
        options = {"target": target, "model": MODEL, "search": search, "seed": 3, **changes}
        return primary.cokrige.simulate(raster, **{"realizations": 3, **options}).compute()

    def same(found, expected):
        xr.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)

    whole, window = run(), {"x": slice(9, 2, -1), "y": slice(3, 8)}
    same(run(chunks=5, raster=raster.chunk(3)), whole)
    same(run(target=target.isel(window)), whole.isel(window))
    same(run(primary[::-1], raster[::-1, ::-1].T), whole)
    same(run(realizations=5)[:3], whole)
    listed = whole.stack(point=("y", "x")).reset_index("point").isel(point=slice(None, None, 5))
    np.testing.assert_allclose(run(target=listed[0]), listed, rtol=0, atol=1e-9)
    assert abs(run(seed=4) - whole).mean() > 0.3
    monkeypatch.setattr(conditioning, "_VALUES", 1)
    same(run(), whole)


@pytest.mark.parametrize("search", ["multicollocated", "combined", "isotopic", "single"])
def test_many_samples_leave_no_seams(search):
    rng = np.random.default_rng(0)
    primary, (_, raster) = cases.scattered(rng, 5000, "zinc"), survey()
    target = xck.grid((30, 20, 62, 44), 1)
    options = {"target": target, "model": MODEL, "search": search, "seed": 1, "modes": 64}
    tiled, whole = (primary.cokrige.simulate(raster, chunks=n, **options) for n in (8, -1))
    xr.testing.assert_allclose(tiled, whole, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_with_one_factor_for_all_tiles_the_errors_do_not_depend_on_the_data():
    primary = cases.scattered(np.random.default_rng(0), 1100, "zinc")
    options = {"target": CELLS, "model": cases.lmc(1), "search": "unique", "chunks": 4}
    errors = [
        data.cokrige.simulate(realizations=2, seed=1, modes=64, **options)
        - data.cokrige(**options).estimate
        for data in (primary, primary * 0)
    ]
    xr.testing.assert_allclose(*errors, rtol=0, atol=1e-9)
    assert 0.7 < (errors[0] ** 2 / primary.cokrige(**options).variance).mean() < 1.3


@pytest.mark.slow
def test_slices_have_fields_of_their_own():
    primary, raster = survey()
    series = xr.concat([primary, primary, primary.where(primary.x > 40), primary * np.nan], "time")
    check(series, xr.concat([raster, raster + 1, raster, raster], "time"), model=MODEL)
    options = {"model": MODEL, "realizations": 40, "seed": 1, "modes": 64}
    maps = series.cokrige.simulate(raster, **options).compute()
    assert maps.dims == ("realization", "time", "y", "x")
    errors = maps - maps.mean("realization")
    assert abs(xr.corr(errors[:, 0], errors[:, 1])) < 0.1
    tiled = series.cokrige.simulate(raster, chunks={"time": 1}, **options)
    xr.testing.assert_allclose(tiled, maps, rtol=0, atol=1e-9)


def test_the_seed_that_made_the_truth_does_not_give_it_away():
    truth = xck.random_field(cases.lmc(1), CELLS, seed=1).squeeze(drop=True).compute()
    samples = truth.where((truth.x < 20) & (truth.y < 30))
    maps = samples.cokrige.simulate(target=CELLS, model=cases.lmc(1), seed=1)
    assert abs(maps - truth).mean() > 0.2


def test_realisations_go_to_a_store_that_knows_their_seed(tmp_path):
    primary, raster = survey()
    options = {"model": MODEL, "realizations": 3, "chunks": 5, "dtype": "float32"}
    maps = primary.assign_attrs(units="ppm").cokrige.simulate(raster, **options)
    xck.write(maps, tmp_path / "maps.zarr")
    stored = xck.open_result(tmp_path / "maps.zarr").simulation
    xr.testing.assert_equal(stored, primary.cokrige.simulate(raster, seed=stored.seed, **options))
    assert (stored.dtype, stored.units) == (np.float32, "ppm")
    with pytest.raises(xck.CokrigeError, match="seed"):
        xck.write(primary.cokrige.simulate(raster, **options), tmp_path / "maps.zarr", resume=True)


@pytest.mark.parametrize(
    "options", [{"realizations": 0}, {"realizations": 2.5}, {"seed": "a"}, {"modes": True}]
)
def test_refusals(options):
    primary, raster = survey()
    with pytest.raises(xck.CokrigeError, match=f"{next(iter(options))}=.* whole number"):
        primary.cokrige.simulate(raster, model=MODEL, **options)
