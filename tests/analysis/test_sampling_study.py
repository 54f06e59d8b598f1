import itertools

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.spatial import KDTree

import xcokrige as xck
from tests import cases
from xcokrige._core.analysis import designs
from xcokrige._core.analysis.power_law import Line

MODEL = xck.Model([(xck.Spherical(40), [[1, 0.7], [0.7, 1]])], ("zinc", "dem"))

# Hernández et al. (2020), Table 6: density in percent, mean global error, cokriging deviation.
DENSITY = [0.06, 0.1, 0.15, 0.18, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 4, 5]
ERROR = [2.18, 2.11, 1.94, 1.85, 1.75, 1.67, 1.61, 1.48, 1.37, 1.43, 1.2, 1.2, 1.18, 0.92, 0.87]
DEVIATION = [
    2.49,
    2.26,
    2.08,
    2.04,
    1.92,
    1.79,
    1.71,
    1.59,
    1.53,
    1.49,
    1.3,
    1.26,
    1.24,
    0.89,
    0.82,
]


def test_the_papers_law_and_line_follow_from_its_table():
    law = Line.through(np.log(DENSITY), np.log(ERROR))
    assert np.exp(law.intercept) == pytest.approx(1.2366, abs=0.005)
    assert law.slope == pytest.approx(-0.224, abs=0.005)
    line = Line.through(np.array(DEVIATION), np.array(ERROR))
    assert line.correlation == pytest.approx(0.99, abs=0.01)
    # Their equation 10 is 0.8781 σ + 0.0833, which is within 0.05 of this line over the table.
    assert line.slope * 1.24 + line.intercept == pytest.approx(1.18, abs=0.05)


def test_the_intervals_are_those_of_a_regression():
    x, y = np.log(DENSITY), np.log(ERROR)
    line, theirs, t = Line.through(x, y), stats.linregress(x, y), stats.t.ppf(0.975, 13)
    assert line.slope_margin == pytest.approx(t * theirs.stderr)
    assert line.margin(0.0) == pytest.approx(t * theirs.intercept_stderr)
    assert line.correlation == pytest.approx(theirs.rvalue)
    reached = np.array(line.reaches(0.1))
    band = np.array([0, -1, 1]) * line.margin(reached)
    np.testing.assert_allclose(line.intercept + line.slope * reached + band, 0.1)
    assert Line.through(x[:4], np.array([1, 3, 0, 2.0])).reaches(1.0)[1:] == (-np.inf, np.inf)


def cells(*sides):
    return np.array(list(itertools.product(*map(range, sides))), dtype=float)


PLACES = {
    "square": cells(40, 40),
    "disc": cells(40, 40)[np.hypot(*(cells(40, 40) - 20).T) < 18],
    "line": cells(300, 1),
    "volume": cells(10, 10, 4),
    "clusters": np.random.default_rng(0).normal(size=(300, 2)) * np.repeat([[1e-9], [1]], 150, 0),
}


@pytest.mark.parametrize("places", PLACES)
@pytest.mark.parametrize("design", designs.DESIGNS)
def test_a_design_gives_exactly_so_many_different_places(design, places):
    places = PLACES[places]
    for size in (1, 7, 60, len(places) - 1):
        chosen = next(designs.DESIGNS[design](places, size, np.random.default_rng(0)))
        assert len(chosen) == len(set(chosen)) == size


def test_regular_is_a_grid_and_covers_better_than_stratified_and_that_than_random():
    places, gaps = cells(60, 60), []
    for name in ("regular", "stratified", "random"):
        draws = designs.DESIGNS[name](places, 36, np.random.default_rng(0))
        chosen = [places[next(draws)] for _ in range(10)]
        gaps.append(np.mean([KDTree(own).query(places)[0] ** 2 for own in chosen]))
        if name == "regular":
            assert {len(np.unique(along)) for own in chosen for along in own.T} == {6}
    assert gaps[0] < 0.8 * gaps[1] < 0.8**2 * gaps[2]


@pytest.fixture(scope="module")
def field():
    return (
        xck.random_field(MODEL, xck.grid((0, 0, 200, 200), 4), seed=1).to_dataset("variable").load()
    )


@pytest.fixture(scope="module")
def study(field):
    return field.zinc.cokrige.sampling_study(
        field.dem, sizes=[30, 60, 120, 240], model=MODEL, repeats=3, seed=1, wanted_error=0.45
    )


@pytest.mark.slow
def test_error_falls_follows_the_deviation_and_is_least_on_a_grid(study):
    assert (study.error.mean("repeat").diff("samples") < 0).all()
    assert (study.exponent_interval < 0).all()
    assert abs(study.error / study.deviation - 1).max() < 0.2
    assert (study.correlation > 0.97).all()
    assert study.needed.sel(design="regular") < study.needed.sel(design="random")
    np.testing.assert_allclose(study.percent, study.samples / 25)


def test_the_fits_are_those_of_the_tabulated_errors(study):
    own = study.sel(design="stratified")
    error, deviation = (np.sqrt((a**2).mean("repeat")) for a in (own.error, own.deviation))
    exponent, level = np.polyfit(np.log(own.samples), np.log(error), 1)
    np.testing.assert_allclose([own.exponent, own.coefficient], [exponent, np.exp(level)])
    np.testing.assert_allclose([own.slope, own.intercept], np.polyfit(deviation, error, 1))
    assert own.needed == np.ceil((0.45 / np.exp(level)) ** (1 / exponent))
    assert own.needed_interval[0] < own.needed < own.needed_interval[1]


def test_the_needed_number_gives_the_wanted_error(field, study):
    count = int(study.needed.sel(design="random"))
    errors = []
    for seed in range(6):
        kept = np.random.default_rng(seed).permutation(2500).reshape(50, 50) < count
        estimate = field.zinc.where(kept).cokrige(field.dem, model=MODEL).estimate
        errors.append(float(((estimate - field.zinc).where(~kept) ** 2).mean()))
    assert np.sqrt(np.mean(errors)) == pytest.approx(0.45, rel=0.05)


@pytest.mark.parametrize("keep", [False, True])
def test_thinning_is_cokriging_without_the_dropped_sites(monkeypatch, keep):
    def westmost(places, size, _):
        return itertools.repeat(np.argsort(places[:, 0])[:size])

    monkeypatch.setitem(designs.DESIGNS, "random", westmost)
    rng = np.random.default_rng(0)
    zinc = cases.scattered(rng, 40, "zinc")
    lead = cases.partly_at(rng, zinc, 40, 10, "lead")
    series = xr.concat([zinc, (zinc**2 / 5).where(zinc.y > 20)], "time")
    options = {"model": cases.lmc(2), "transform": "log", "error_variance": np.linspace(0, 1, 40)}
    found = series.cokrige.sampling_study(
        lead, sizes=[8, 15, 30], designs="random", repeats=1, keep_secondary=keep, **options
    ).sel(samples=15)
    kept = zinc.x.values < np.sort(zinc.x)[15]
    lead = lead if keep else lead.where(np.append(kept, [True] * 10))
    truth = series[:, ~kept]
    result = series.where(kept).cokrige(lead, target=zinc[~kept], **options).where(truth.notnull())
    assert found.error.item() == pytest.approx(
        float(((result.estimate - truth) ** 2).mean()) ** 0.5
    )
    assert found.deviation.item() == pytest.approx(float(result.variance.mean()) ** 0.5)


def test_a_run_depends_on_its_seed_and_not_on_order_or_other_runs(field, study):
    again = field.zinc[::-1].T.cokrige.sampling_study(
        field.dem.chunk(20), sizes=[20, 60, 30], designs="random", model=MODEL, repeats=2, seed=1
    )
    shared = {"design": "random", "samples": [30, 60], "repeat": [0, 1]}
    np.testing.assert_allclose(again.error.sel(shared), study.error.sel(shared))


@pytest.mark.slow
def test_defaults_fit_a_model_and_merge_duplicates_once():
    sites = cases.scattered(np.random.default_rng(0), 90, "sites")
    zinc = xck.random_field(MODEL, sites, seed=2).sel(variable="zinc", drop=True).compute()
    with pytest.warns(xck.CokrigeWarning, match="duplicate") as caught:
        study = zinc[np.r_[:90, :3]].cokrige.sampling_study(repeats=2)
    assert len(caught) <= 2
    assert (study.places, study.samples[-1]) == (90, 60)
    assert xck.Model.from_json(study.model).variables == ("field",)


def test_extrapolation_and_unscored_places_are_said_aloud(field):
    options = {"sizes": [20, 40, 80], "designs": "regular", "repeats": 1, "model": MODEL, "seed": 1}
    with pytest.warns(xck.CokrigeWarning, match="extrapolation"):
        field.zinc.cokrige.sampling_study(field.dem, wanted_error=0.01, **options)
    with pytest.warns(xck.CokrigeWarning, match="got no estimate"):
        field.zinc.cokrige.sampling_study(field.dem, search=xck.Search(radius=20), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sizes": [10, 20]}, "at least three"),
        ({"sizes": [10, 20, 2500]}, "2,500 places"),
        ({"sizes": [1.5, 2.5, 5]}, "whole numbers"),
        ({"designs": "regualr"}, "Did you mean 'regular'"),
        ({"designs": []}, "designs="),
        ({"repeats": 0}, "repeats=0"),
        ({"wanted_error": -1}, "positive"),
        ({"sizes": [1, 2, 3], "drift": "quadratic", "repeats": 1}, "no estimate"),
    ],
)
def test_refusals(field, options, message):
    with pytest.raises(xck.CokrigeError, match=message):
        field.zinc.cokrige.sampling_study(field.dem, model=MODEL, **options)


def test_a_dataset_is_refused(field):
    with pytest.raises(xck.CokrigeError, match="one variable"):
        field.cokrige.sampling_study(model=MODEL)
