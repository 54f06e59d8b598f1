"""Hard boundaries: each domain is as if there were no others."""

import json
from unittest import mock

import dask
import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from tests.dense import Dense
from tests.solver.holes import MODEL, blocks, drilled
from xcokrige._graph.selections import narrowed
from xcokrige._planning import mosaic

MODELS = {"ore": MODEL, "waste": xck.Model([(xck.Nugget(), 0.3), (xck.Exponential(50), 0.5)])}
PASSES = [
    xck.Search("multiple", 8, radius=(45, 30, 12), min_neighbors=4, max_per_group=3, min_groups=2),
    xck.Search("multiple", 12, radius=35, max_per_group=4),
]


def zoned(obj):
    return obj.assign_coords(rock=xr.where(obj.z + obj.x / 4 + 0 * obj.y < 22, "ore", "waste"))


CU, BLOCKS = zoned(drilled()), zoned(blocks())
CALL = {"target": BLOCKS, "domains": "rock", "model": MODELS, "search": xck.Search("multiple", 8)}


def only(samples, label):
    return samples.isel(sample=(samples.rock == label).values)


@pytest.mark.parametrize(("chunks", "lazy"), [(None, False), (2, False), ((1, 3, 4), True)])
def test_domains_with_passes_and_diagnostics_match_the_dense_solver(chunks, lazy):
    searches = {"ore": PASSES, "waste": PASSES[1] if lazy else PASSES}
    support = {"block": (10, 10, 5), "discretization": 2, "groups": "hole"}
    call = CALL | support | {"search": searches, "target": BLOCKS.chunk(2) if lazy else BLOCKS}
    result = CU.cokrige(**call, chunks=chunks, diagnostics=True).compute()
    assert set(np.unique(result.search_pass)) == {0, 1, 2}
    for label, model in MODELS.items():
        expected = Dense([only(CU, label)], model, searches[label], **support).map(result)
        own = (result.rock == label).transpose(*result.status.dims).values
        assert {"slope", "efficiency", "n_groups"} < set(expected)
        expected.setdefault("search_pass", expected["status"] == 0)
        for name in set(expected) & set(result):
            found, wanted = result[name].values[..., own], expected[name][..., own]
            np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-9, err_msg=name)


def test_a_raster_polygons_and_a_coordinate_give_one_map(monkeypatch):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    x, y = np.arange(-35.0, 140, 10), np.arange(125.0, -40, -10)
    codes = xr.DataArray(np.where(x < 40, 3.0, 7.0) + 0 * y[:, None], {"y": y, "x": x})
    halves = [shapely.box(40, -50, 150, 150), shapely.box(-50, -50, 40, 150)]
    samples, target = (o.assign_coords(rock=xr.where(o.x < 40, 3, 7)) for o in (CU, BLOCKS))
    call = CALL | {"target": target, "model": dict(zip((3, 7), MODELS.values(), strict=True))}
    expected = samples.cokrige(**call).compute()
    frame = geopandas.GeoDataFrame({"domain": [7, 3]}, geometry=halves)
    by_index = frame.rename(columns={"domain": "zone"}).set_index("zone")
    for given in (codes, codes.chunk(5), codes.astype(int).astype(str), frame, by_index):
        xr.testing.assert_equal(samples.cokrige(**call | {"domains": given}).compute(), expected)
    with pytest.raises(xck.CokrigeError, match="may lie in several domains"):
        samples.cokrige(target=frame, domains=frame, coords=("x", "y"))
    monkeypatch.setattr(mosaic, "_IN_MEMORY", 0)
    xr.testing.assert_equal(samples.cokrige(**call, chunks=3).compute(), expected)


def test_lazy_labels_are_not_read_by_the_call():
    target = BLOCKS.assign_coords(rock=BLOCKS.rock.where(BLOCKS.y < 80, "dyke")).chunk(2)
    with dask.config.set(scheduler=mock.Mock(side_effect=AssertionError("It computed."))):
        result = CU.cokrige(**CALL | {"target": target})
    with pytest.warns(xck.CokrigeWarning, match="domains with too few samples or none"):
        assert (result.status.compute().sel(y=90) == 2).all()


def test_a_thin_or_empty_domain_gets_a_status_and_stops_no_other():
    samples = CU.assign_coords(rock=CU.rock.where(CU.sample > 1, "dyke").where(CU.sample != 9, ""))
    rock = BLOCKS.rock.where(BLOCKS.y != 90, "dyke").where(BLOCKS.y != 47, "sill")
    target = BLOCKS.assign_coords(rock=rock.where(BLOCKS.x > 0, ""))
    with pytest.warns(xck.CokrigeWarning) as caught:
        result = samples.cokrige(**CALL | {"target": target}).compute()
    stray, empty, thin = (str(note.message) for note in caught)
    assert stray.startswith("1 of the 140 samples of 'cu' lie in no domain")
    assert empty.startswith("8 cells lie in domains without samples, among ['sill']")
    assert thin.startswith("There are too few data in the domain 'dyke'")
    expected = xr.where(target.x < 0, 1, xr.where(target.y > 40, 2, 0)).broadcast_like(
        result.status
    )
    np.testing.assert_array_equal(result.status, expected)
    np.testing.assert_array_equal(result.estimate.isnull(), expected > 0)


@pytest.mark.slow
def test_each_domain_gets_a_fit_and_the_record_gives_the_same_map():
    few = CU.isel(sample=slice(0, None, 4))
    models = few.cokrige.fit(domains="rock")
    assert models == {label: only(few, label).cokrige.fit() for label in MODELS}
    result = few.cokrige(target=BLOCKS, domains="rock", model={"ore": models["ore"]})
    assert xck.Models.from_json(result.attrs["model"]) == models
    searches = {name: xck.Search(**own) for name, own in json.loads(result.attrs["search"]).items()}
    again = few.cokrige(
        **CALL | {"model": xck.Models.from_json(models.to_json()), "search": searches}
    )
    assert again.estimate.data.name == result.estimate.data.name


@pytest.mark.parametrize("folds", [None, CU.hole, 3])
def test_a_sample_is_validated_from_its_own_domain(folds):
    means = {"ore": 5.5, "waste": 4.0}
    call = CALL | {"method": "simple"}
    scores = CU.cokrige.cross_validate(folds=folds, **call, means=means)
    labels = scores.get("fold", folds)
    for label, model in MODELS.items():
        own = (CU.rock == label).values
        alone = call | {"domains": None, "model": model, "means": means[label]}
        expected = CU[own].cokrige.cross_validate(
            folds=folds if folds is None else labels[own], **alone
        )
        xr.testing.assert_allclose(scores[list(expected)].isel(sample=own), expected, rtol=1e-12)


def test_compare_and_weights_keep_to_the_domains():
    table = CU.cokrige.compare(domains="rock", model=MODELS, searches=[CALL["search"]])
    scores = CU.cokrige.cross_validate(**CALL)
    np.testing.assert_allclose(table.rmse.iloc[0], np.sqrt(((scores.estimate - CU) ** 2).mean()))
    sums, counts = (
        CU.groupby("rock").reduce(f).sel(rock=CU.rock) for f in (np.sum, np.count_nonzero)
    )
    others = (sums - CU) / (counts - 1)
    np.testing.assert_allclose(table.rmse["mean", ""], np.sqrt(((others - CU) ** 2).mean()))

    cell = CU.cokrige(**CALL).sel(x=40, y=20, z=13.5)
    shown = CU.cokrige.weights(at=(40, 20, 13.5), **CALL)
    np.testing.assert_allclose(shown.estimate, cell.estimate)
    assert (zoned(shown).rock == "waste").all()


def test_domains_are_simulated_independently_and_honour_their_data():
    edge = cases.points(np.array([[200, 0, 0], [200.01, 0, 0.0]]), np.zeros(2), "edge")
    target = xr.concat(
        [edge.assign_coords(rock=("sample", list(MODELS))), CU[::9].drop_vars("hole")], "sample"
    )
    call = CALL | {"target": target, "model": xck.Model([(xck.Spherical(60), 1.0)]), "modes": 16}
    drawn = CU.cokrige.simulate(realizations=60, seed=1, **call).values
    assert abs(np.corrcoef(drawn[:, :2].T)[0, 1]) < 0.45
    np.testing.assert_allclose(drawn[:, 2:], np.tile(CU[::9], (60, 1)), atol=1e-6)


def test_variables_slices_and_twins_across_a_boundary():
    twin = CU[:1].assign_coords(rock=("sample", ["ore" if CU.rock[0] == "waste" else "waste"])) + 3
    cu = xr.concat([CU, twin], "sample") * xr.DataArray([1.0, 2.0], {"time": [1, 2]})
    metals = xr.Dataset({"cu": cu, "ni": (cu**2).where(cu.rock == "ore")})
    call = CALL | {"model": cases.lmc(2, 3), "quantiles": 0.9, "mask": BLOCKS.x > 0 * BLOCKS.y}
    result = metals.cokrige(**call, duplicates="error", chunks={"time": 1, "x": 2}).compute()
    assert (result.status.sel(variable="ni", x=77) == 2).any()
    alone = only(metals, "ore").cokrige(**call | {"domains": None}).compute()
    xr.testing.assert_allclose(*(own.where(own.rock == "ore") for own in (result, alone)))
    lazy = metals.cokrige(**call).estimate.isel(variable=0, time=1, z=1, x=slice(None, None, 2))
    np.testing.assert_allclose(narrowed(lazy.data).compute(), lazy.values)


def test_a_store_is_resumed_by_the_same_domains_alone(tmp_path):
    result, store = CU.cokrige(**CALL, chunks=3), tmp_path / "blocks.zarr"
    xck.write(result, store)
    xck.write(CU.cokrige(**CALL, chunks=3), store, resume=True)
    xr.testing.assert_equal(xck.open_result(store).compute(), result.compute())
    other = CALL | {"model": MODELS | {"waste": MODEL}}
    with pytest.raises(xck.CokrigeError, match="holds another job"):
        xck.write(CU.cokrige(**other, chunks=3), store, resume=True)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"domains": "zone"}, "names no coordinate of 'cu'"),
        ({"target": blocks()}, "names no coordinate of the target"),
        ({"target": BLOCKS.assign_coords(rock=BLOCKS.rock.str.upper())}, "label both alike"),
        ({"model": {"Ore": MODEL, "waste": MODEL}}, "names the domain 'Ore', which no sample"),
        ({"model": MODELS | {"ore": cases.lmc(2, 3)}}, "For the domain 'ore'"),
        ({"domains": CU.copy(data=CU.rock.values).rename("labels")}, "list of points"),
        (
            {"domains": cases.raster(np.random.default_rng(0), [np.arange(-40.0, 140)] * 2, "r")},
            "give classes",
        ),
        ({"domains": None}, "give domains="),
    ],
)
def test_refusals(wrong, message):
    with pytest.raises(xck.CokrigeError, match=message):
        CU.cokrige(**CALL | wrong)


def test_a_polygon_is_estimated_from_the_domain_in_its_column():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    squares = [shapely.box(x, 20, x + 20, 40) for x in (10, 60)]
    fields = geopandas.GeoDataFrame({"rock": list(MODELS)}, geometry=squares)
    flat = CU[::3].drop_vars("z")
    call = {"target": fields, "model": MODELS["waste"], "search": "unique"}
    found = flat.cokrige(domains="rock", **call).estimate.values
    expected = [only(flat, own).cokrige(**call).estimate[i] for i, own in enumerate(MODELS)]
    np.testing.assert_allclose(found, expected, rtol=1e-9)
