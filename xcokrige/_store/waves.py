"""Running a large graph as a stream of small ones, on whichever Dask scheduler is active.

A cluster's client sends all of a graph, needed or not, and its scheduler holds every task of it.
So the tasks are spelled out once here, and each wave takes only those that it needs.
"""

import pickle
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import cloudpickle
import dask
import dask.multiprocessing
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.core import get_dependencies
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task

from xcokrige._store.failures import GaveUp

if TYPE_CHECKING:
    from distributed import Client

DaskKey = Any
OnDone = Callable[[DaskKey, Any], None]

WAVE_TILES = 64
WAVE_BYTES = 6_000_000  # The client warns at 10 MB.
_HUB_USERS, _HUB_TASKS = 32, 64


class Waves:
    """The tasks behind some keys, and the means to run further tasks on top of them."""

    def __init__(
        self, graph: HighLevelGraph, keys: Iterable[DaskKey], *, local: bool = False
    ) -> None:
        keys = list(keys)
        self.tasks: dict[DaskKey, Any] = {}
        for layer in graph.cull(keys).layers.values():
            self.tasks.update(layer)
        # The future of a persisted block refers to its own key.
        self.needs = {key: get_dependencies(self.tasks, key) - {key} for key in self.tasks}
        self.order = self._behind(keys, set())
        """Every key that is needed, each after those that it needs."""
        self._get = (None if local else get_scheduler()) or dask.threaded.get
        owner = getattr(self._get, "__self__", None)
        self.client: Client | None = owner if hasattr(owner, "nthreads") else None
        self._hubs = self._find_hubs()
        self._held: dict[DaskKey, Any] = {}
        # A peer-to-peer shuffle works only if all of it is submitted together.
        self._indivisible = any(str(name).startswith("shuffle-barrier") for name in self.tasks)

    @property
    def leaves_process(self) -> bool:
        """Whether tasks run in other processes."""
        return self.client is not None or self._get is dask.multiprocessing.get

    def run(self, outputs: Iterable[Task], done: OnDone, *, bulky: bool = False) -> None:
        """Run `outputs` roughly in order, and call `done(key, value)` as each finishes.

        `bulky` values are made only a few at a time.
        """
        waiting = deque(outputs)
        if self.client is None:
            self._run_here(waiting, done, bulky)
            return
        try:
            self._run_on(self.client, waiting, done, bulky)
        except Exception as error:
            self._held.clear()  # A failed future would fail every later attempt.
            if isinstance(error, CancelledError) or self.client.status != "running":
                raise GaveUp("The cluster cancelled the work, or its scheduler is gone.") from error
            raise

    def _run_here(self, waiting: deque[Task], done: OnDone, bulky: bool) -> None:
        threads = dask.config.get("num_workers", None) or CPU_COUNT
        size = 2 * threads if bulky else max(WAVE_TILES, 16 * threads)
        pending: set[DaskKey] = set()

        def finished(key: DaskKey, value: Any, *_: Any) -> None:
            if key in pending:
                pending.remove(key)
                done(key, value)

        with ExitStack() as stack:
            # One pool for all waves. Closing it waits for tasks that outlive a failure.
            options = {}
            if pool := self._pool(threads):
                options["pool"] = stack.enter_context(pool)
            stack.enter_context(Callback(posttask=finished))
            while waiting:
                graph, keys, hubs = self._next_wave(waiting, size)
                pending.update(keys)
                values = self._get(graph, keys + hubs, **options)
                for key, value in zip(keys + hubs, values, strict=True):
                    finished(key, value)  # A custom scheduler may not call back.
                    if key in self._hubs:
                        self._held[key] = DataNode(key, value)
                del values

    def _pool(self, size: int) -> Executor | None:
        if dask.config.get("pool", None) is not None:
            return None
        if self._get is dask.multiprocessing.get:
            return ProcessPoolExecutor(size, dask.multiprocessing.get_context())
        return ThreadPoolExecutor(size) if self._get is dask.threaded.get else None

    def _run_on(self, client: "Client", waiting: deque[Task], done: OnDone, bulky: bool) -> None:
        from distributed import as_completed

        stream, threads = as_completed(loop=client.loop), 1
        flying: dict[DaskKey, Any] = {}
        try:
            while waiting or flying:
                # The next wave leaves while every thread still has work in hand.
                while waiting and len(flying) < (1 if bulky else 4) * threads + 1:
                    threads = max(1, sum(client.nthreads().values()))
                    size = 2 * threads if bulky else min(max(WAVE_TILES, 4 * threads), 1024)
                    graph, keys, hubs = self._next_wave(waiting, size)
                    futures = client.get(graph, keys + hubs, sync=False, fifo_timeout=0)
                    self._held.update(zip(hubs, futures[len(keys) :], strict=True))
                    flying.update(zip(keys, futures, strict=False))
                    stream.update(futures[: len(keys)])
                batch = stream.next_batch()
                for future, value in zip(batch, client.gather(batch), strict=True):
                    # Released at once, or the loss of its worker would have it computed again.
                    flying.pop(future.key).release()
                    done(future.key, value)
        finally:
            for future in flying.values():
                future.release()

    def _next_wave(
        self, waiting: deque[Task], size: int
    ) -> tuple[dict[DaskKey, Any], list[DaskKey], list[DaskKey]]:
        """Take outputs until the wave is full: its graph, their keys, and hubs new to it."""
        graph: dict[DaskKey, Any] = {}
        keys: list[DaskKey] = []
        seen: set[DaskKey] = set()
        scale, limit = _Scale(), WAVE_BYTES
        while waiting and (self._indivisible or (len(keys) < size and scale.bytes < limit)):
            output = waiting.popleft()
            behind = self._behind(output.dependencies, seen, self._held)
            added = {key: self._held.get(key, self.tasks[key]) for key in behind}
            added[output.key] = output
            if self.client is not None:
                scale.weigh([task for key, task in added.items() if key not in self._held])
                if not keys:  # Where one tile is heavy, its neighbours share much of the weight.
                    limit = max(limit, 3 * scale.bytes)
            graph.update(added)
            keys.append(output.key)
        return graph, keys, [key for key in self._hubs & seen if key not in self._held]

    def _behind(
        self, keys: Iterable[DaskKey], seen: set[DaskKey], ends: Mapping[DaskKey, Any] | None = None
    ) -> list[DaskKey]:
        """List the keys not yet `seen` that `keys` need, inputs first, stopping at `ends`."""
        found = []
        stack: list[tuple[DaskKey, Iterator[DaskKey]]] = [(None, iter(keys))]
        while stack:
            for key in stack[-1][1]:
                if key not in seen:
                    seen.add(key)
                    stack.append((key, iter(() if ends and key in ends else self.needs[key])))
                    break
            else:
                found.append(stack.pop()[0])
        return found[:-1]

    def _find_hubs(self) -> set[DaskKey]:
        """Find results of many tasks that many others use, such as a raster's overall mean.

        They are kept between waves, or each wave would read the whole raster again.
        """
        users = Counter(need for key in self.order for need in self.needs[key])
        hubs, cost = set(), dict[DaskKey, int]()
        for key in self.order:
            cost[key] = min(_HUB_TASKS, 1 + sum(cost[need] for need in self.needs[key]))
            if cost[key] == _HUB_TASKS and users[key] >= _HUB_USERS:
                hubs.add(key)
                cost[key] = 1
        return hubs


class _Scale:
    """Counts the bytes of a growing pickle, in which shared objects appear once."""

    def __init__(self) -> None:
        self.bytes = 0
        self.weigh = cloudpickle.Pickler(self, protocol=pickle.HIGHEST_PROTOCOL).dump

    def write(self, data: Any) -> None:
        self.bytes += memoryview(data).nbytes
