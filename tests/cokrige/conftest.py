import numpy as np
import pytest

from tests import cases


@pytest.fixture
def samples():
    return cases.scattered(np.random.default_rng(0), 50, "a")


@pytest.fixture
def raster():
    """25 × 20 cells with y descending, as in a GeoTIFF."""
    axes = [np.arange(2, 100, 4), np.arange(78, 0, -4)]
    return cases.raster(np.random.default_rng(1), axes, "b", holes=0.05)


@pytest.fixture
def model():
    return cases.lmc(2)
