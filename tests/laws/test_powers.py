"""Powers, the logit, piled values and the automatic choice, against integrals and frequencies."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, special, stats

import xcokrige as xck
from tests import cases

MODEL = xck.Model([(xck.Nugget(), 0.2), (xck.Spherical(40), 0.8)])
PLACES = cases.points([(3, 4), (50, 40), (400, 400)], np.zeros(3), "places")
SIMPLE = {"target": PLACES, "model": MODEL, "method": "simple", "means": 0.5}


def box_cox(exponent):
    return (
        xck.Power(exponent),
        lambda z: (z**exponent - 1) / exponent,
        lambda y: np.maximum(exponent * y + 1, 0) ** (1 / exponent),
    )


FORMULAS = {
    **{str(exponent): box_cox(exponent) for exponent in (0.25, 0.3, 1 / 3, 0.5, 1, 2)},
    "logit": (xck.Logit(0, 50), lambda z: special.logit(z / 50), lambda y: 50 * special.expit(y)),
}


@pytest.fixture(scope="module")
def zinc():
    return np.exp((cases.scattered(np.random.default_rng(0), 30, "zinc") - 5) / 2)


def field(seed, count, range_=30):
    x, y = np.random.default_rng(seed).uniform(0, 100, (2, count))
    places = xr.Dataset(coords={"x": ("sample", x), "y": ("sample", y)})
    model = xck.Model([(xck.Nugget(), 0.1), (xck.Exponential(range_), 0.9)])
    return xck.random_field(model, places, seed=seed).squeeze(drop=True).compute().rename("z")


@pytest.mark.parametrize("name", FORMULAS)
def test_results_are_those_of_the_back_transformed_normal_law(zinc, name):
    transform, forward, backward = FORMULAS[name]
    found = zinc.cokrige(transform=transform, quantiles=0.8, thresholds=1.5, **SIMPLE).compute()
    scores = forward(zinc).cokrige(**SIMPLE).compute()
    for i in range(3):
        law = stats.norm(scores.estimate[i].item(), scores.variance[i].item() ** 0.5)
        kink = [-1 / getattr(transform, "exponent", 1)]
        first, second = (
            integrate.quad(
                lambda y, n=n, law=law: backward(y) ** n * law.pdf(y), -12, 12, points=kink
            )[0]
            for n in (1, 2)
        )
        got = [
            found[name].values.ravel()[i]
            for name in ("estimate", "variance", "quantiles", "exceedance")
        ]
        expected = [first, second - first**2, backward(law.ppf(0.8)), law.sf(forward(1.5))]
        np.testing.assert_allclose(got, expected, 1e-4 if name == "2" else 1e-7)


@pytest.mark.parametrize("transform", ["sqrt", xck.Power(0.3), xck.Logit(0, 50)], ids=str)
def test_a_recorded_transform_gives_the_same_job(zinc, transform):
    first = zinc.cokrige(transform=transform, **SIMPLE)
    recorded = json.loads(first.attrs["transform"])
    for spelling in (recorded, recorded["zinc"]):
        assert (
            zinc.cokrige(transform=spelling, **SIMPLE).estimate.data.name
            == first.estimate.data.name
        )


def test_the_powers_with_names_are_those_transforms(zinc):
    for exponent, name in (0, "log"), (0.5, "sqrt"):
        xr.testing.assert_identical(
            zinc.cokrige(transform=xck.Power(exponent), **SIMPLE),
            zinc.cokrige(transform=name, **SIMPLE),
        )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda z: xck.Power(-1), "from 0 to 4"),
        (lambda z: xck.Power("0.5"), "from 0 to 4"),
        (lambda z: xck.Logit(1, 1), "lower one first"),
        (lambda z: z.cokrige(transform="logit", **SIMPLE), r"Logit\(low, high\)"),
        (lambda z: z.cokrige(transform={"logit": 5}, **SIMPLE), "two finite numbers"),
        (lambda z: (z - 1).cokrige(transform="sqrt", **SIMPLE), "0 or more, but 'zinc'.*down to -"),
        (lambda z: z.cokrige(transform=xck.Logit(0, 1), **SIMPLE), "from 0 to 1, but.*up to"),
        (lambda z: z.cokrige(transform="auto", **SIMPLE), "no fit made it"),
    ],
)
def test_refusals(zinc, make, message):
    with pytest.raises(xck.CokrigeError, match=message):
        make(zinc)


PILED = {
    "zeros, scores": ("normal-score", lambda g: np.maximum(g - 0.6, 0) ** 2, 0),
    "zeros, root": ("sqrt", lambda g: np.maximum(g - 0.6, 0) ** 2, 0),
    "detection limit": ("log", lambda g: np.maximum(np.exp(g), 1.0), 1),
    "both bounds": (
        xck.Logit(0, 1),
        lambda g: special.expit(xr.where(abs(g) < 1.2, 3 * g, np.inf * g)),
        0,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PILED)
def test_a_pile_has_its_frequency_between_samples_and_is_certain_at_them(name):
    transform, censor, bound = PILED[name]
    found, true = [], []
    for seed in range(4):
        values = censor(field(seed, 700, range_=15))
        samples, limits = values[:200], [bound, float(np.quantile(values, 0.9)) * 0.99]
        options = {"transform": transform, "thresholds": limits, "quantiles": [0.001, 0.999]}
        result = samples.cokrige(target=values, **options).compute()
        np.testing.assert_allclose(result.estimate[:200], samples, 1e-5, 1e-6)
        np.testing.assert_array_equal(result.exceedance[0, :200], samples > bound)
        assert result.quantiles.min() == bound <= result.estimate.min()
        found.append([*result.exceedance[:, 200:].mean("sample"), result.estimate[200:].mean()])
        true.append([*((samples > t).mean() for t in limits), samples.mean()])
    # The samples are spread evenly, so the map has their frequencies and their mean.
    np.testing.assert_allclose(np.mean(found, 0)[:2], np.mean(true, 0)[:2], atol=0.025)
    np.testing.assert_allclose(np.mean(found, 0)[2], np.mean(true, 0)[2], rtol=0.1)


@pytest.mark.slow
def test_realisations_are_dry_as_often_as_the_map_says():
    rain = np.maximum(field(0, 150) - 0.5, 0) ** 2
    options = {"target": PLACES, "transform": "sqrt", "model": rain.cokrige.fit(transform="sqrt")}
    wet = rain.cokrige.simulate(realizations=1000, seed=0, modes=64, **options) > 0
    chance = rain.cokrige(thresholds=0, **options).exceedance[0]
    np.testing.assert_allclose(wet.mean("realization"), chance, atol=4 * 0.5 / 1000**0.5)


def test_a_slice_of_zeros_is_nearly_sure_to_be_dry(zinc):
    days = xr.concat([zinc, 0 * zinc], "day")
    found = days.cokrige(target=PLACES, model=MODEL, transform="sqrt", thresholds=0).compute()
    np.testing.assert_allclose(found.exceedance[0, 1], 0.5 / 31)
    alone = zinc.cokrige(target=PLACES, model=MODEL, transform="sqrt")
    np.testing.assert_allclose(found.estimate[0], alone.estimate, 1e-12)


def test_ties_from_rounding_are_no_pile():
    counts = np.round(3 + np.abs(3 + field(1, 300)))
    options = {"target": PLACES, "model": MODEL}
    median = counts.cokrige(transform="log", quantiles=0.5, **options).quantiles[0]
    np.testing.assert_allclose(median, np.exp(np.log(counts).cokrige(**options).estimate), 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "chosen"),
    [
        (lambda g: 50 + g, [None]),
        (lambda g: g, [None]),
        (lambda g: np.exp(1.5 * g), ["log", {"power": 1 / 3}]),
        (lambda g: np.maximum(g, 0) ** 2.5, ["sqrt", {"power": 1 / 3}]),
    ],
    ids=["positive", "signed", "lognormal", "rain"],
)
def test_auto_finds_what_made_the_data_and_the_model_notes_it(shape, chosen):
    values = shape(field(2, 250))
    result = values.cokrige(target=PLACES, transform="auto")
    assert json.loads(result.attrs.get("transform", "{}")).get("z") in chosen
    model = xck.Model.from_json(result.attrs["model"])
    again = values.cokrige(target=PLACES, model=model, transform="auto")
    assert again.estimate.data.name == result.estimate.data.name
    assert values[::-1].cokrige.fit(transform="auto") == model


@pytest.mark.slow
def test_auto_lets_a_secondary_follow_the_primary_where_that_straightens_them():
    g, noise = field(3, 200), np.random.default_rng(0).normal(0, 0.2, (2, 200))
    bent, straight = (
        np.exp(1.5 * g + noise[0]).rename("bent"),
        (9 + g + noise[1]).rename("straight"),
    )
    result = np.exp(1.5 * g).cokrige([bent, straight], target=PLACES, transform="auto")
    kinds = json.loads(result.attrs["transform"])
    assert kinds == dict.fromkeys(("z", "bent"), kinds["z"])
