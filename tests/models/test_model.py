import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xcokrige as xck
from xcokrige._models import needs_regularization, prepare

NUGGET, SILL = [[0.1, 0.02], [0.02, 0.05]], [[0.4, 0.33], [0.33, 0.5]]
H = np.array([0, 3, 20, 70.0])


def pair(structure=None, variables=("zinc", "dem")):
    return xck.Model([(xck.Nugget(), NUGGET), (structure or xck.Spherical(900), SILL)], variables)


def single(reach, sill=1.0, nugget=0.3):
    return xck.Model([(xck.Nugget(), nugget), (xck.Exponential(reach), sill)])


def test_models_are_immutable_values():
    sill = np.array(SILL)
    model = xck.Model([(xck.Nugget(), NUGGET), (xck.Spherical(900), sill)], ["zinc", "dem"])
    sill[0, 0] = 9
    for twin in (pair(), pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert twin == model
        assert hash(twin) == hash(model)
        with pytest.raises(ValueError, match="WRITEABLE"):
            twin.structures[0][1].flags.writeable = True
    assert model != pair(variables=None)
    assert model != pair(xck.Spherical(901))
    with pytest.raises(AttributeError):
        model.variables = ("a", "b")


def test_equal_structures_merge():
    assert xck.Model([(xck.Nugget(), 1), (xck.Nugget(), 2)]) == xck.Model([(xck.Nugget(), 3)])


@pytest.mark.parametrize(
    ("structures", "variables", "message"),
    [
        ([], None, "at least one"),
        (xck.Nugget(), None, "pairs"),
        ([(xck.Spherical, 1)], None, "pairs"),
        ([(1, xck.Nugget())], None, "pairs"),
        ([(xck.Nugget(), [1, 2])], None, "square"),
        ([(xck.Nugget(), [[1, 2], [3]])], None, "finite"),
        ([(xck.Nugget(), np.nan)], None, "finite"),
        ([(xck.Nugget(), -1)], None, "not valid"),
        ([(xck.Nugget(), [[1, 0.5], [0, 1]])], None, "not symmetric"),
        ([(xck.Nugget(), 1), (xck.Cubic(1), SILL)], None, "row per variable"),
        ([(xck.Cubic((2, 1)), 1), (xck.Cubic((2, 1, 1)), 1)], None, "has three"),
        ([(xck.Nugget(), SILL)], ["a"], "one name per row"),
        ([(xck.Nugget(), SILL)], ["a", "a"], "different names"),
        ([(xck.Nugget(), SILL)], {"a", "b"}, "list of different names"),
    ],
)
def test_malformed_models_are_refused(structures, variables, message):
    with pytest.raises(xck.CokrigeError, match=message):
        xck.Model(structures, variables)


def test_distances_and_vectors_are_never_confused():
    model = pair()
    assert model.covariance([[3, 4]]).shape == (1, 2, 2, 2)
    assert_allclose(model.covariance([3, -4], vectors=True), model.covariance(5))
    assert np.isnan(model.variogram(np.nan)).all()
    with pytest.raises(xck.CokrigeError, match="vectors=True"):
        model.covariance([3, -4])
    with pytest.raises(xck.CokrigeError, match="anisotropic"):
        pair(xck.Spherical((2, 1))).covariance([3, 4])
    with pytest.raises(xck.CokrigeError, match="2 components"):
        pair(xck.Spherical((2, 1))).covariance([3, 4, 5], vectors=True)


def test_html_escapes_names():
    page = pair(variables=("<b>", "a&b"))._repr_html_()
    assert "<b>" not in page
    assert "<th>&lt;b&gt;</th><th>a&amp;b</th>" in page


def test_markov_models_are_those_of_madani_and_emery():
    long, short = 0.3 * (H == 0) + np.exp(-3 * H / 56), 0.3 * (H == 0) + np.exp(-3 * H / 40)
    first = xck.Model.markov1(single(56), single(40), 0.7).covariance(H)
    assert_allclose(first.transpose(1, 2, 0), [[long, 0.7 * long], [0.7 * long, short]])
    second = xck.Model.markov2(single(40), single(56), 0.7).covariance(H)
    assert_allclose(second, first[:, ::-1, ::-1])


def test_bare_variances_take_the_lent_shape():
    shape, whole = single(56, 3.0, 1.0), np.array([[4, 3, -1], [3, 9, -0.75], [-1, -0.75, 1]])
    expected = shape.covariance(H) / 4 * whole
    assert_allclose(xck.Model.markov1(shape, [9, 1], [0.5, -0.5]).covariance(H), expected)
    matrix = whole / np.outer([2, 3, 1], [2, 3, 1])
    assert_allclose(xck.Model.markov1(shape, np.array([9, 1]), matrix).covariance(H), expected)
    assert_allclose(xck.Model.intrinsic(shape, whole).covariance(H), expected)
    assert_allclose(xck.Model.markov2(9, shape, 0.5).covariance(H), expected[:, 1::-1, 1::-1])


def test_markov_models_inherit_names():
    first, second = (xck.Model(single(56).structures, [name]) for name in "ab")
    assert xck.Model.markov1(first, second, 0.5).variables == ("a", "b")
    assert xck.Model.markov1(first, 1.0, 0.5).variables is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1.0, single(5), 0.5), "model of one variable"),
        ((pair(), 1.0, 0.5), "2 variable"),
        ((single(5), 0.0, 0.5), "must be positive"),
        ((single(5), 1.0, 1.2), "-1 to 1"),
        ((single(5), [1.0, 2.0], 0.5), "for each"),
        ((single(56), single(10), 0.9), "not valid"),
    ],
)
def test_bad_markov_models_are_refused(arguments, message):
    with pytest.raises(xck.CokrigeError, match=message):
        xck.Model.markov1(*arguments)


def test_variables_are_matched_by_name_or_else_by_position():
    swapped = prepare(pair(), ["dem", "zinc"], 2, False)
    assert swapped.variables == ("dem", "zinc")
    assert_array_equal(swapped.covariance(H), pair().covariance(H)[:, ::-1, ::-1])
    assert prepare(pair(variables=None), ["dem", "zinc"], 2, False) == pair(variables=None)


@pytest.mark.parametrize(
    ("chosen", "kept"), [("dem", [1]), (0, [0]), (["dem", "zinc"], [1, 0]), (np.array([1]), [1])]
)
def test_a_subset_keeps_its_covariances_names_and_transforms(chosen, kept):
    text = pair().to_json()[:-1] + ', "transform": {"zinc": "log"}}'
    part = xck.Model.from_json(text).subset(chosen)
    assert part.variables == tuple(pair().variables[i] for i in kept)
    assert_array_equal(part.covariance(H), pair().covariance(H)[:, kept][:, :, kept])
    assert ('"log"' in part.to_json()) == (0 in kept)


@pytest.mark.parametrize("chosen", ["lead", 2, -1, True, [], ["zinc", 0], None, [[0]]])
def test_a_subset_of_unknown_variables_is_refused(chosen):
    with pytest.raises(xck.CokrigeError, match=r"by name \('zinc', 'dem'\) or by position"):
        pair().subset(chosen)


@pytest.mark.parametrize(
    ("model", "ndim", "spherical", "message"),
    [
        (pair().to_json(), 2, False, "from_json"),
        (single(5), 2, False, "2 × 2 sills"),
        (pair(variables=("zinc", "lead")), 2, False, "rename"),
        (pair(xck.Spherical((2, 1))), 3, False, "vertical"),
        (pair(xck.Spherical((2, 1, 1))), 2, False, "data are 2-D"),
        (pair(xck.Spherical((2, 1))), 2, True, "longitude"),
        (xck.Model([(xck.Nugget(), [[1, 0], [0, 0]])]), 2, False, "'dem' a total sill of 0"),
    ],
)
def test_models_that_do_not_suit_the_job_are_refused(model, ndim, spherical, message):
    with pytest.raises(xck.CokrigeError, match=message):
        prepare(model, ["zinc", "dem"], ndim, spherical)


def test_equal_ranges_are_one_range_on_the_sphere():
    assert prepare(pair(xck.Spherical((900, 900))), ["zinc", "dem"], 2, True) == pair()


@pytest.mark.parametrize(
    ("structures", "expected"),
    [
        ([(xck.Gaussian(1), 1)], True),
        ([(xck.Cubic(1), 1e9), (xck.Nugget(), 500)], True),
        ([(xck.Cubic(1), 1e-9), (xck.Nugget(), 2e-15)], False),
        ([(xck.Matern(1, nu=1.01), 1)], True),
        ([(xck.Matern(1, nu=1), 1)], False),
        ([(xck.Spherical(1), [[1, 2], [2, 4]])], True),
    ],
)
def test_regularization_rule(structures, expected):
    assert needs_regularization(xck.Model(structures)) is expected
