import numpy as np

from xcokrige._core.solver import buffers

SHAPE = (777, 1001)


def test_memory_is_not_lent_again_while_a_view_of_it_lives():
    corner = buffers.full(SHAPE, 1.0)[:3, :3].T
    others = [buffers.full(SHAPE, 2.0) for _ in range(20)]
    assert (corner == 1).all()
    assert not any(np.shares_memory(corner, other) for other in others)


def test_memory_is_lent_again_once_it_is_free():
    buffers._idle.clear()
    address = buffers.empty(SHAPE).ctypes.data
    assert len(buffers._idle) == 1
    assert buffers.empty(SHAPE, np.int64).ctypes.data == address
