"""Many outputs, and what lies behind them, as one task of a cluster.

A scheduler spends over a millisecond on each task, and a tile has ten. So neighbouring outputs are
bundled into some seconds of work, by what the workers have measured so far. A task that other
bundles need too is repeated in each if that is cheap, and is otherwise left to the scheduler.
"""

import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask
from dask.task_spec import Alias, DataNode, Task, TaskRef

from xcokrige._graph.parcels import weight

DaskKey = Any
Timings = dict[str, float]
"""Seconds per task, for each kind of task."""

_SECONDS = 24.0  # A bundle takes between half of this and this.
_MOST = 64
_BRIEF = 0.5  # Seconds of a bundle that is too short to keep other threads waiting.
_SCHEDULER = 0.0015  # Its seconds per task.
_HEAVY = 1 << 18  # Bytes of data that are not sent twice.
_POPULAR = 32  # Users of a task that is not repeated.


@dataclass(frozen=True, repr=False)
class Sealed:
    """Pickled tasks. The scheduler need not unpack them, and no log shows their credentials."""

    data: bytes


def work(sealed: Sealed, *inputs: Any) -> tuple[list[Any], float, Timings]:
    """Run a bundle on a worker. Give its outputs, and the seconds for each output and task."""
    from distributed.protocol.pickle import loads

    start = time.perf_counter()
    graph, outputs, keys = loads(sealed.data)
    graph |= {key: DataNode(key, value) for key, value in zip(keys, inputs, strict=True)}
    spent, began = defaultdict[str, list[float]](list), dict[DaskKey, float]()

    def before(key: DaskKey, *_: Any) -> None:
        began[key] = time.perf_counter()

    def after(key: DaskKey, *_: Any) -> None:
        spent[_kind(key)].append(time.perf_counter() - began[key])

    values = dask.get(graph, outputs, callbacks=[(None, None, before, after, None)])
    timings = {kind: sum(times) / len(times) for kind, times in spent.items()}
    return list(values), (time.perf_counter() - start) / len(outputs), timings


def _kind(key: DaskKey) -> str:
    return str(key[0] if isinstance(key, tuple) else key)


def is_data(task: Any) -> bool:
    """Tell a value in a graph from something to compute or to wait for."""
    return not isinstance(task, Task | Alias | TaskRef | tuple | list)


class Bundler:
    """Cuts `total` outputs into bundles. `users` counts what needs each key, outputs included."""

    def __init__(
        self,
        tasks: Mapping[DaskKey, Any],
        needs: Mapping[DaskKey, set[DaskKey]],
        users: Mapping[DaskKey, int],
        total: int,
    ) -> None:
        self._tasks, self._needs, self._users, self._total = tasks, needs, users, total
        self._seconds: float | None = None
        self._timings: Timings = {}
        self._taken = 0

    @property
    def informed(self) -> bool:
        """Whether any bundle has been timed."""
        return self._seconds is not None

    def learn(self, seconds: float, timings: Timings) -> None:
        """Note what a bundle took. The first ones, which load the kernel, are soon forgotten."""
        self._seconds = math.sqrt((self._seconds or seconds) * seconds)
        for kind, now in timings.items():
            known = self._timings.get(kind, math.inf)
            self._timings[kind] = now if known == math.inf else (known + now) / 2

    def take(self, waiting: deque[Task], threads: int) -> list[Task]:
        """Take the next outputs. Bundles shrink towards the end, so that threads end together."""
        size = 1.0
        if self._seconds:
            fair = max(len(waiting) / (2 * threads), _BRIEF / self._seconds)
            size = min(fair, _SECONDS / self._seconds, len(waiting) / threads, self._total / 16)
        # In Z-order, a power of two that starts at a multiple of itself is a compact block.
        count = 1 << int(math.log2(max(min(size, _MOST), 1)))
        count = math.gcd(count, self._taken)
        self._taken += count
        return [waiting.popleft() for _ in range(count)]

    def pack(
        self, outputs: Sequence[Task], behind: list[DaskKey], held: Container[DaskKey], threads: int
    ) -> Task:
        """Make the one task, under the first output's key. `behind` lists inputs first."""
        from distributed.protocol.pickle import dumps

        # A square of n tiles has about 4√n neighbours, so repeats add a fifth to it at the most.
        # On a large cluster, a task of the scheduler's keeps every thread waiting.
        cheap = max((self._seconds or 0) * math.sqrt(len(outputs)) / 20, _SCHEDULER * threads)
        costs = self._costs(behind, held)
        graph = {output.key: output for output in outputs}
        uses = Counter(key for output in outputs for key in output.dependencies)
        outside = []
        for key in (key for key in reversed(behind) if key in uses):
            if key in costs and (
                costs[key] <= cheap or uses[key] == self._users[key] or self._is_trial(key)
            ):
                graph[key] = self._tasks[key]
                uses.update(self._needs[key])
            else:
                outside.append(key)
        sealed = Sealed(dumps((graph, [output.key for output in outputs], outside)))
        return Task(outputs[0].key, work, sealed, *map(TaskRef, outside))

    def _costs(self, behind: list[DaskKey], held: Container[DaskKey]) -> dict[DaskKey, float]:
        """Find the seconds that it takes to make again each key that a bundle may hold."""
        costs: dict[DaskKey, float] = {}
        for key in behind:
            task = self._tasks[key]
            if key in held or isinstance(task, TaskRef) or self._users[key] > _POPULAR:
                continue
            if not is_data(task):
                inputs = sum(costs.get(need, 0) for need in self._needs[key])
                costs[key] = self._timings.get(_kind(key), math.inf) + inputs
            elif weight(task) < _HEAVY:
                costs[key] = 0
        return costs

    def _is_trial(self, key: DaskKey) -> bool:
        """Repeat the first task of each kind, to learn what it costs."""
        first = _kind(key) not in self._timings
        self._timings.setdefault(_kind(key), math.inf)
        return first
