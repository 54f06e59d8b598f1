import pytest

from tests.trend.cases import CALL, CLAY, LAYERS, MODEL


@pytest.fixture(scope="session")
def trend():
    return CLAY.cokrige.fit_trend(**CALL)


@pytest.fixture(scope="session")
def fixed(trend):
    """A call that has nothing left to learn."""
    return {"covariates": LAYERS, "trend": trend, "model": MODEL, "search": "multiple"}


@pytest.fixture(scope="session")
def mapped(fixed):
    return CLAY.cokrige(**fixed).compute()
