"""Parts that sum to a total."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import logit, ndtri, softmax
from scipy.stats.qmc import Sobol

import xcokrige as xck
from tests.shares.cases import CELLS, SHAPE, coords_of, dem, kriged, texture

PERCENT = xck.Composition(100)
NAMES = ("sand", "silt", "clay", "gravel")


def model_of(count, names=NAMES):
    """A model of the parts' logarithms, whose two structures tie them in different ways."""
    near, far = np.random.default_rng(2).normal(0, 0.3, (2, count, count + 1))
    terms = [(xck.Nugget(), 0.2 * near @ near.T), (xck.Exponential(70), far @ far.T)]
    return xck.Model(terms, names[:count])


def truths(samples, model, targets):
    """Cokrige the log-ratios to the last part; give likely parts (parts, targets, draws)."""
    values, count = samples.to_dataarray().values, len(samples) - 1
    ratios = np.c_[np.eye(count), -np.ones(count)]
    reduced = xck.Model([(s, ratios @ sill @ ratios.T) for s, sill in model.structures])
    means, errors = kriged(reduced, coords_of(samples), ratios @ np.log(values), targets)
    draws = ndtri(Sobol(count, seed=0).random(1 << 14)).T
    drawn = means[..., None] + np.swapaxes(np.linalg.cholesky(errors) @ draws, 0, 1)
    return 100 * softmax(np.pad(drawn, [(0, 1), (0, 0), (0, 0)]), axis=0)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_each_part_has_the_law_that_dense_cokriging_of_other_ratios_gives(count):
    samples, model = texture(NAMES[:count]), model_of(count)
    options = {"quantiles": [0.05, 0.5, 0.9], "thresholds": [0, 30, 100], "chunks": 3}
    result = samples.cokrige(target=CELLS, transform=PERCENT, model=model, **options)
    found = {
        name: own.values.reshape(*own.shape[:-2], -1) for name, own in result.compute().items()
    }
    truth = truths(samples, model, coords_of(CELLS))
    np.testing.assert_allclose(found["estimate"].sum(axis=0), 100, rtol=1e-12)
    np.testing.assert_allclose(found["estimate"], truth.mean(axis=-1), rtol=2e-4)
    np.testing.assert_allclose(found["variance"], truth.var(axis=-1), rtol=3e-3)
    under = (truth[:, None] < found["quantiles"][..., None]).mean(axis=-1)
    assert np.abs(under - np.c_[options["quantiles"]]).max() < 4e-3
    over = (truth[:, None] > np.c_[options["thresholds"]][..., None]).mean(axis=-1)
    np.testing.assert_allclose(found["exceedance"], over, atol=4e-3)


def test_the_order_of_the_parts_changes_neither_the_fit_nor_the_map():
    samples, maps = texture(), []
    for order in ["sand", "silt", "clay"], ["clay", "sand", "silt"]:
        model = samples[order].cokrige.fit(
            transform=PERCENT, structures=[xck.Nugget, xck.Exponential]
        )
        np.testing.assert_allclose(model.sill.sum(axis=0), 0, atol=1e-12)
        options = {"transform": "auto", "model": xck.Model.from_json(model.to_json())}
        maps.append(
            samples[order].cokrige(target=CELLS, quantiles=0.1, **options).sortby("variable")
        )
    xr.testing.assert_allclose(*maps, rtol=1e-9)
    np.testing.assert_allclose(maps[0].estimate.sum("variable"), 100)


def test_zeros_and_rounded_sums_are_honoured_without_a_word():
    samples = texture()
    samples["silt"][:4] += samples.clay[:4]
    samples["clay"][:4] = 0
    samples = samples.round()
    assert set(samples.to_dataarray().sum("variable").values) == {99, 100, 101}
    options = {"transform": PERCENT, "model": model_of(3), "quantiles": 0.01, "thresholds": 0}
    result = samples.cokrige(target=samples, dtype="float32", **options).compute()
    closed = 100 * samples.to_dataarray() / samples.to_dataarray().sum("variable")
    np.testing.assert_allclose(result.estimate[:, 4:], closed[:, 4:], rtol=1e-5)
    np.testing.assert_allclose(result.estimate[:, :4], closed[:, :4], atol=0.5)
    assert result.quantiles.min() > 0
    assert result.variance.max() < 1e-9


@pytest.mark.parametrize(
    ("values", "message", "expected"),
    [
        ((10, 20, 20), "At 1 of 30 samples", (20, 40, 40)),
        ((10, np.nan, 20), "1 sample.s. lack one", (10, 70, 20)),
        ((10, np.nan, np.nan), "1 sample.s. are left out", None),
        ((0, 0, 0), "1 sample.s. are left out", None),
    ],
)
def test_an_odd_sample_is_named(values, message, expected):
    samples = texture()
    options = {"target": texture().isel(sample=[0]), "transform": PERCENT, "model": model_of(3)}
    if expected is None:
        expected = samples.isel(sample=slice(1, None)).cokrige(**options).estimate[:, 0]
    for name, value in zip(samples, values, strict=True):
        samples[name][0] = value
    with pytest.warns(xck.CokrigeWarning, match=message):
        np.testing.assert_allclose(samples.cokrige(**options).estimate[:, 0], expected)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda own: own / 100, {}, "typically sum to 1,"),
        (lambda own: own.assign(clay=own.clay - 20), {}, "'clay' has .* values that are"),
        (lambda own: own.clay, {}, "needs all the parts"),
        (lambda own: own, {"transform": {"sand": PERCENT, "silt": PERCENT}}, "must cover just"),
        (lambda own: own, {"transform": "composition"}, "needs its total"),
        (lambda own: own * 0 + 100 / 3, {}, "same proportions"),
        (lambda own: own, {"model": xck.Model.intrinsic(SHAPE, np.ones((3, 3)))}, "vary alike"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(xck.CokrigeError, match=message):
        change(texture()).cokrige(target=CELLS, **{"transform": PERCENT} | options)


def test_all_parts_of_a_sample_leave_together_in_validation():
    samples, model = texture(), model_of(3)
    cv = samples.cokrige.cross_validate(transform=PERCENT, model=model, keep_secondary=True)
    truth = truths(samples.isel(sample=slice(1, None)), model, coords_of(samples)[:1])[:, 0]
    first, odds = cv.isel(sample=0), logit(truth / 100)
    np.testing.assert_allclose(first.estimate, truth.mean(axis=1), rtol=2e-4)
    zscore = (logit(first.observed / 100) - odds.mean(axis=1)) / odds.std(axis=1)
    np.testing.assert_allclose(first.zscore, zscore, atol=5e-3)


def test_a_block_is_the_mean_of_its_points():
    samples, model = texture(), xck.Model(model_of(3).structures[1:])
    options = {"transform": PERCENT, "model": model, "search": "unique"}
    blocks = samples.cokrige(target=CELLS, block=True, discretization=2, **options)
    points = samples.cokrige(target=xck.grid((0, 0, 100, 80), 10), **options)
    expected = points.estimate.compute().coarsen(x=2, y=2).mean()
    np.testing.assert_allclose(blocks.estimate, expected, rtol=1e-9)


def test_the_texture_of_a_field_is_the_mean_of_its_points():
    geopandas, shapely = map(pytest.importorskip, ("geopandas", "shapely"))
    fields = geopandas.GeoDataFrame(geometry=[shapely.box(20, 20, 50, 40)])
    options = {"transform": PERCENT, "model": model_of(3), "search": "unique"}
    means = texture().cokrige(target=fields, **options).estimate.values[:, 0]
    points = texture().cokrige(target=xck.grid((20, 20, 50, 40), 1), **options).estimate
    np.testing.assert_allclose(means, points.values.mean(axis=(1, 2)), rtol=2e-3)
    np.testing.assert_allclose(means.sum(), 100, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["secondary", "covariates", "blocks"])
def test_realisations_sum_to_the_total_and_vary_as_the_map_says(case):
    options = {"target": CELLS, "transform": PERCENT, "model": model_of(3)} | {
        "secondary": {"secondary": dem(20), "model": model_of(4, (*NAMES[:3], "dem"))},
        "covariates": {"covariates": dem(), "trend": "linear"},
        "blocks": {"block": True, "discretization": 2},
    }[case]
    result = texture().cokrige(quantiles=0.1, **options).compute()
    maps = texture().cokrige.simulate(realizations=400, seed=0, modes=32, **options).compute()
    assert maps.min() > 0
    np.testing.assert_allclose(maps.sum("variable"), 100, rtol=1e-12)
    scores = (maps - result.estimate) / np.sqrt(result.variance)
    assert abs(scores.mean("realization")).max() < 4 / 20
    np.testing.assert_allclose((scores**2).mean(["realization", "y", "x"]), 1, atol=0.08)
    assert (maps < result.quantiles).mean() == pytest.approx(0.1, abs=0.01)
