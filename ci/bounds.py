"""Make sure that `make test-bounds` does check bounds, in scalar and in vector accesses."""

import numpy as np
import pytest

from xcokrige._kernels.simd.jit import bare_entry
from xcokrige._kernels.simd.lanes import LANES, store
from xcokrige._kernels.waves import hash_rows

pytestmark = pytest.mark.always


@bare_entry
def fill(row):
    store(1.0, row, 0)


# The arrays are views of longer ones, so that without the check no harm is done.
def test_a_read_past_the_end_is_caught():
    with pytest.raises(IndexError):
        hash_rows(np.zeros((3, 1), np.uint64)[:2], np.zeros(3, np.uint64))


def test_a_last_lane_past_the_end_is_caught():
    with pytest.raises(IndexError):
        fill(np.zeros(LANES)[:-1])
