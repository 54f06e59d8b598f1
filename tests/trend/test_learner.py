"""The learner on plain arrays, against dense algebra written from its definition."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from xcokrige._core.data.space import Space
from xcokrige._core.trend import centres, posterior
from xcokrige._core.trend.encoding import encode
from xcokrige._core.trend.forest import grow_forest
from xcokrige._core.trend.learners import Blend
from xcokrige._core.trend.learning import learn_trend
from xcokrige._core.trend.likelihood import PriorFit
from xcokrige._core.trend.prior import design_of
from xcokrige._core.trend.rows import Rows, axes_of

CLASSES = [False, False, True]


def survey(n, seed=0, ndim=2):
    rng = np.random.default_rng(seed)
    coords = rng.random((n, ndim))
    table = np.column_stack([rng.normal(size=n), rng.lognormal(size=n), rng.integers(3, size=n)])
    values = np.sin(2 * table[:, 0]) * (1 + table[:, 2]) + np.cos(4 * coords[:, 0])
    return Rows(coords, table, values + 0.3 * rng.normal(size=n), np.zeros(n), np.zeros(n, int))


def designed(rows, straight=False):
    space = Space(rows.coords.shape[1])
    positions = space.embed(rows.coords)
    encoding = encode(rows.covariates.T, CLASSES, positions, axes_of(space), straight)
    return encoding, design_of(rows, positions, encoding)[0]


@pytest.mark.parametrize("kind", ["full", "linear", "spatial"])
@pytest.mark.parametrize("ndim", [2, 3])
def test_the_gradient_is_that_of_the_likelihood(kind, ndim):
    rows = survey(40, ndim=ndim)
    rows.covariates[::7, 0], rows.coords[20:] = np.nan, rows.coords[:20]
    encoding, design = designed(replace(rows, slice=np.arange(40) // 20), kind == "linear")
    likelihood = PriorFit(encoding, [design], kind)
    theta = np.random.default_rng(1).normal(scale=0.3, size=13 + encoding.owner[-1])
    steps = 1e-4 * np.eye(len(theta))
    slopes = [(likelihood(theta + h)[0] - likelihood(theta - h)[0]) / 2e-4 for h in steps]
    np.testing.assert_allclose(likelihood(theta)[1], slopes, atol=1e-5)


def dense_prior(encoding, prior, design, cells):
    """The covariance of the trend, less its mean over the samples, at samples and then cells."""
    columns = np.vstack([design.columns, cells])
    curves = [encoding.curve(j) for j in range(columns.shape[1])]
    features = np.column_stack([np.interp(c, *k) for c, k in zip(columns.T, curves, strict=True)])
    d = cdist(features * prior.weights, features * prior.weights)
    matrix = prior.bumps * (1 + d) * (1 - d / 256) ** 256
    matrix += features * prior.linear**2 @ features.T
    for j in encoding.numeric:  # Brownian motion at the knots, and straight between them.
        heights = curves[j][1]
        hats = np.array([np.interp(features[:, j], heights, e) for e in np.eye(len(heights))])
        matrix += (
            prior.curves[j] ** 2 * hats.T @ (np.minimum.outer(heights, heights) - heights[0]) @ hats
        )
    centring = np.eye(len(matrix)) - (np.arange(len(matrix)) < len(design)) / len(design)
    return centring @ matrix @ centring.T


def test_a_small_survey_gets_the_exact_posterior(monkeypatch):
    monkeypatch.setattr(posterior, "_NEGLIGIBLE", 0.0)
    n = 45
    encoding, design = designed(survey(n))
    prior = PriorFit(encoding, [design], "full").prior(np.r_[np.full(12, -0.5), 0.5, 0, -0.3, 0])
    new = survey(70, seed=1)
    cells = encoding.columns(new.covariates.T, Space().embed(new.coords), np.zeros(3))[0]
    trend = dense_prior(encoding, prior, design, cells.T)
    places = design.places @ prior.metric
    whole = (
        trend[:n, :n] + 1 + prior.sill * np.exp(-cdist(places, places)) + prior.nugget * np.eye(n)
    )

    found = posterior.condition(design, encoding, prior)
    at_cells = Blend(found.surface, None, 1.0, 1.0).predict(encoding, cells)
    expected = trend[:, :n] @ np.linalg.solve(whole, design.values)
    np.testing.assert_allclose(np.r_[found.fitted, at_cells.mean], expected, atol=1e-7)
    variances = []
    for i, rest in enumerate(~np.eye(n, dtype=bool)):
        weights = np.linalg.solve(whole[rest][:, rest], trend[i, :n][rest])
        assert found.held_out[i] == pytest.approx(weights @ design.values[rest], abs=1e-7)
        variances.append(trend[i, i] - weights @ trend[i, :n][rest])
    assert found.typical == pytest.approx(np.mean(variances), rel=1e-6)
    # The variance at cells is an approximation on fewer terms.
    exact = (trend - trend[:, :n] @ np.linalg.solve(whole, trend[:n])).diagonal()[n:]
    assert np.corrcoef(at_cells.variance, exact)[0, 1] > 0.9
    assert at_cells.variance.mean() == pytest.approx(exact.mean(), rel=0.25)


def test_groups_and_few_centres_change_little(monkeypatch):
    encoding, design = designed(survey(400))
    prior = PriorFit(encoding, [design.take(np.arange(150))], "full").maximize()[0]
    exact = posterior.condition(design, encoding, prior)
    monkeypatch.setattr(posterior, "_ONE_GROUP", 100)
    monkeypatch.setattr(posterior, "_GROUP", 100)
    monkeypatch.setattr(centres, "_LEARNED", 60)
    found = posterior.condition(design, encoding, prior)
    drawn = Blend(found.surface, None, 1.0, 1.0).predict(encoding, design.columns.T).mean
    assert np.corrcoef(drawn, exact.fitted)[0, 1] > 0.98


def test_trees_are_descended_as_one_cell_at_a_time_would_and_never_see_what_they_are_scored_on():
    encoding, design = designed(survey(150))
    features = encoding.features(design.columns.T)[0]
    noise = np.random.default_rng(2).normal(size=150)
    forest, held_out = grow_forest(features, noise)
    found = np.zeros(192)
    forest.add(features, found)
    expected = np.zeros(150)
    for node in (np.full(150, root) for root in forest.roots):
        for _ in range(20):
            child, column = forest.links[node].T
            node = child + (design.features[np.arange(150), column] > forest.numbers[node, 0])
        expected += forest.numbers[node, 1]
    np.testing.assert_allclose(found[:150], expected, atol=1e-12)
    assert np.corrcoef(expected, noise)[0, 1] > 0.7 > 0.2 > np.corrcoef(held_out, noise)[0, 1]


def test_a_missing_number_is_regressed_on_the_others():
    rows = survey(200)
    rows.covariates[:, 1] = 5 + 2 * rows.covariates[:, 0]
    encoding, _ = designed(rows)
    cells = np.array([[1.0, np.nan, 0.0], [np.nan, np.nan, 7.0]]).T
    columns, lost = encoding.columns(cells, np.zeros((2, 3)), np.array([1.0, 1.0, 2.0]))
    assert columns[1, 0] == pytest.approx(7.0, abs=0.1)
    np.testing.assert_allclose(
        columns[2:5, 1], np.bincount(rows.covariates[:, 2].astype(int)) / 200
    )
    assert lost[0] < 0.05
    assert lost[1] == pytest.approx(2.0**2 + (1.0 + 1.0) ** 2, rel=0.02)


def test_a_combination_that_no_sample_has_is_novel():
    rows = survey(150)
    first = rows.covariates[:, 0]
    rows.covariates[:, 1] = first + 0.3 * np.random.default_rng(3).normal(size=150)
    values = first + 2 * rows.covariates[:, 1] + 0.1 * rows.values
    learned = learn_trend(replace(rows, values=values), CLASSES, Space(), "auto")
    cells = np.array([[1.8, 1.8, 0], [-1.8, -1.8, 1], [1.8, -1.8, 0], [9.0, 9.0, 0]]).T
    assert learned.at(cells, np.full((4, 2), 0.5)).novel.tolist() == [0, 0, 1, 1]
    assert not learned.at(rows.covariates.T, rows.coords).novel.any()


def test_the_mean_over_a_set_has_the_error_of_a_mean():
    learned = learn_trend(survey(60), CLASSES, Space(), "linear")
    cells = survey(30, seed=4)
    cells.covariates[:, 2] = 1
    sets = np.arange(30) % 3
    found, _ = learned.over(cells.covariates.T, cells.coords, sets)
    middles = np.array([cells.covariates[sets == k].mean(axis=0) for k in range(3)])
    expected = learned.at(middles.T, cells.coords[:3])  # A linear trend commutes with the mean.
    np.testing.assert_allclose(
        [found.mean, found.variance], [expected.mean, expected.variance], rtol=1e-6
    )
