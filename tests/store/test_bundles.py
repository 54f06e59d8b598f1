"""Which tasks a cluster's scheduler gets, given what the workers have measured."""

import operator
from collections import Counter, deque

import pytest
from dask.task_spec import Task, TaskRef

from xcokrige._store.bundles import Bundler, work


def row(count):
    """Outputs that each add what two neighbouring tasks read."""
    tasks = {("read", n): Task(("read", n), int, str(n)) for n in range(count + 1)}
    outputs = [
        Task(("sum", n), operator.add, TaskRef(("read", n)), TaskRef(("read", n + 1)))
        for n in range(count)
    ]
    users = Counter(key for output in outputs for key in output.dependencies)
    return Bundler(tasks, {key: set() for key in tasks}, users, count), deque(outputs)


@pytest.mark.parametrize(("seconds", "most"), [(0.6, 32), (2.0, 8), (40.0, 1), (0.001, 64)])
def test_bundles_are_sized_to_the_cost_of_an_output(seconds, most):
    bundler, waiting = row(2000)
    sizes = [len(bundler.take(waiting, 10))]
    bundler.learn(seconds, {})
    while waiting:
        sizes.append(len(bundler.take(waiting, 10)))
    assert (sizes[0], max(sizes), sizes[-10:], sum(sizes)) == (1, most, [1] * 10, 2000)


@pytest.mark.parametrize(
    ("reading", "threads", "outside"), [(0.01, 2, []), (0.5, 2, [4, 8]), (0.5, 500, [])]
)
def test_what_neighbours_need_too_is_repeated_only_if_that_is_cheap(reading, threads, outside):
    bundler, waiting = row(12)
    bundler.learn(1.0, {"read": reading})
    bundle = bundler.pack(list(waiting)[4:8], [("read", n) for n in range(4, 9)], (), threads)
    assert sorted(n for _, n in bundle.dependencies) == outside
    values, _, timings = bundle({("read", n): n for n in outside})
    assert (bundle.func, values, set(timings)) == (work, [9, 11, 13, 15], {"read", "sum"})
    assert "read" not in repr(bundle.args[0])
