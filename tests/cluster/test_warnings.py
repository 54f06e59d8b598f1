"""What workers find wrong with a map reaches the user, once."""

import numpy as np
import pytest

import xcokrige as xck
from tests import cases
from tests.cokrige.test_doubts import told

pytestmark = pytest.mark.slow


def test_workers_count_together_for_a_client_that_came_after_the_call(cluster):
    samples = cases.scattered(np.random.default_rng(0), 30, "a", (60, 80))
    cells = xck.grid((0, 0, 100, 80), 4)
    geology = ((cells.y < 40) & (cells.x > 96)).rename("geology")
    # Ten tiles have an empty cell each, and it takes all ten to make much of the map.
    result = samples.cokrige(drift=geology, model=cases.lmc(1), chunks=(1, -1))
    with cluster.get_client() as client, told("singular", "'geology'"):
        client.wait_for_workers(2)
        assert (result.compute().status == 5).sum() == 10
