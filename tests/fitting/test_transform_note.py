"""A model describes the transformed variables, so it must meet the same transform again."""

import pickle

import numpy as np
import pytest

import xcokrige as xck
from tests import cases

TARGET = xck.grid((0, 0, 100, 80), 20)


@pytest.fixture(scope="module")
def zinc():
    return 500 * cases.scattered(np.random.default_rng(0), 40, "zinc")


@pytest.mark.parametrize("other", [None, "normal-score"])
def test_a_model_of_logarithms_warns_under_any_other_transform(zinc, other):
    fitted = zinc.cokrige.fit(transform="log")
    in_result = zinc.cokrige(target=TARGET, transform="log").attrs["model"]
    assert in_result == fitted.to_json()
    for model in (fitted, xck.Model.from_json(in_result), pickle.loads(pickle.dumps(fitted))):
        zinc.cokrige(target=TARGET, model=model, transform="log")
        with pytest.warns(xck.CokrigeWarning, match="fitted with transform='log' for 'zinc'"):
            zinc.cokrige(target=TARGET, model=model, transform=other)


def test_a_model_of_the_raw_values_warns_under_a_transform(zinc):
    with pytest.warns(xck.CokrigeWarning, match="far above the variance of its transformed"):
        zinc.cokrige(target=TARGET, model=zinc.cokrige.fit(), transform="log")
