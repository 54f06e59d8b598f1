import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xcokrige as xck

VERSION_1 = (
    '{"format": "xcokrige-model", "version": 1, "variables": ["zinc"], "structures": ['
    '{"type": "nugget", "sill": [[0.1]]}, '
    '{"type": "matern", "range": ["inf", 400.0], "angles": 45.0, "nu": 1.5, "sill": [[0.4]]}]}'
)


def test_version_1_stays_readable():
    zonal = xck.Matern((np.inf, 400), nu=1.5, angles=45)
    model = xck.Model([(xck.Nugget(), 0.1), (zonal, 0.4)], ["zinc"])
    assert model.to_json() == VERSION_1
    for text in (VERSION_1, "\ufeff" + VERSION_1, VERSION_1.encode("utf-16")):
        assert xck.Model.from_json(text) == model


def test_round_trip_is_exact_and_strict():
    random = np.random.default_rng(0)
    structures = [
        xck.Spherical(1 / 3),
        xck.Gaussian((np.pi, np.inf, 1e-7), angles=random.normal(size=3)),
        xck.Cubic(1e22),
        xck.Exponential(random.random(3)),
    ]
    roots = random.normal(size=(4, 2, 2))
    model = xck.Model(zip(structures, roots @ roots.transpose(0, 2, 1), strict=True), ['µ"', "b"])
    json.loads(model.to_json(), parse_constant=pytest.fail)
    assert xck.Model.from_json(model.to_json()) == model


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model.json", "not JSON"),
        (None, "not JSON"),
        ("[1]", "lacks"),
        (VERSION_1.replace('"version": 1', '"version": 2'), "upgrade"),
        (VERSION_1.replace("matern", "materm"), "Did you mean 'matern'"),
        (VERSION_1.replace("angles", "angle"), "may have"),
        (VERSION_1.replace('"nu": 1.5, ', ""), "needs"),
        (VERSION_1.replace("variables", "names"), "may have"),
        (VERSION_1.replace("0.4", "-0.4"), "not valid"),
        (VERSION_1.replace("400.0", '"far"'), "positive number"),
    ],
)
def test_bad_json_is_refused(text, message):
    with pytest.raises(xck.CokrigeError, match=message):
        xck.Model.from_json(text)


@pytest.fixture
def gs():
    return pytest.importorskip("gstools")


@pytest.mark.parametrize(
    "geometry",
    [
        {"dim": 2, "len_scale": 9, "rescale": 2.0},
        {"dim": 2, "len_scale": [9, 4], "angles": 0.4},
        {"dim": 3, "len_scale": [9, 14, 3], "angles": [0.4, -0.7, 2.1]},
    ],
)
@pytest.mark.parametrize(
    ("name", "extra"),
    [(name, {}) for name in ("Spherical", "Exponential", "Gaussian", "Cubic")]
    + [("Matern", {"nu": 1.7}), ("Matern", {"nu": 25})],
)
def test_gstools_models_keep_their_values(gs, name, extra, geometry):
    theirs = getattr(gs, name)(var=2, nugget=0.5, **geometry, **extra)
    lags = np.random.default_rng(0).uniform(-4, 4, (20, theirs.dim))
    ours = xck.Model.from_gstools(theirs).variogram(lags, vectors=True)
    assert_allclose(ours.ravel(), theirs.vario_spatial(lags.T), rtol=1e-11)


def test_gstools_sums_nuggets_and_spheres(gs):
    total = gs.Gaussian(dim=2, len_scale=3) + gs.Spherical(dim=2, len_scale=9, var=2, nugget=0.2)
    h = np.array([0.5, 2, 7])
    assert_allclose(xck.Model.from_gstools(total).variogram(h).ravel(), total.variogram(h))
    assert xck.Model.from_gstools(gs.Nugget(dim=2, nugget=3)) == xck.Model([(xck.Nugget(), 3)])
    globe = gs.Exponential(latlon=True, len_scale=20, geo_scale=gs.DEGREE_SCALE)
    chord = 2 * 6371.0088 * np.sin(np.radians(h) / 2)
    assert_allclose(xck.Model.from_gstools(globe).variogram(chord).ravel(), globe.vario_yadrenko(h))


def test_other_gstools_models_are_refused(gs):
    for model in (gs.Stable(dim=2), "Spherical", gs.Gaussian(spatial_dim=2, temporal=True)):
        with pytest.raises(xck.CokrigeError, match="GSTools"):
            xck.Model.from_gstools(model)
