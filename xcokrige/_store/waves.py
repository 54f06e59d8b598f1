"""Running a large graph as a stream of small ones, on whichever Dask scheduler is active.

A cluster's client sends all of a graph, needed or not, and its scheduler holds every task of it.
So the tasks are spelled out once here, and each wave takes only those that it needs. On a cluster,
they travel in bundles.
"""

import pickle
from collections import Counter, deque
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import chain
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

from xcokrige._store.bundles import Bundler, DaskKey, is_data
from xcokrige._store.failures import GaveUp

if TYPE_CHECKING:
    from distributed import Client

OnDone = Callable[[DaskKey, Any], None]

WAVE_TILES = 64
WAVE_BYTES = 6_000_000  # The client warns at 10 MB.
_WAVE_BUNDLES = 8  # At the least, since each wave costs the scheduler as much as a few tasks.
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
        self.order = self._behind(keys)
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
                count = len(waiting) if self._indivisible else min(size, len(waiting))
                outputs = [waiting.popleft() for _ in range(count)]
                graph = dict[DaskKey, Any]()
                for output in outputs:
                    self._add(output, graph)
                keys, hubs = [output.key for output in outputs], self._new_hubs(graph)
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

        wanted = [key for output in waiting for key in output.dependencies]
        behind = self._behind(wanted, self._held)
        users = Counter(chain(wanted, *(self.needs[key] for key in behind)))
        bundler = Bundler(self.tasks, self.needs, users, len(waiting))
        stream, threads = as_completed(loop=client.loop), 1
        flying: dict[DaskKey, tuple[Any, list[DaskKey]]] = {}
        try:
            while waiting or flying:
                # The next wave leaves while every thread still has work in hand.
                while waiting and len(flying) < (threads + 1 if bulky else 2 * threads):
                    threads = max(1, sum(client.nthreads().values()))
                    graph, members = self._next_wave(waiting, bundler, threads, bulky)
                    keys, hubs = list(members), self._new_hubs(graph)
                    futures = client.get(graph, keys + hubs, sync=False, fifo_timeout=0)
                    self._held.update(zip(hubs, futures[len(keys) :], strict=True))
                    flying.update({f.key: (f, members[f.key]) for f in futures[: len(keys)]})
                    stream.update(futures[: len(keys)])
                batch = stream.next_batch()
                for future, (values, *times) in zip(batch, client.gather(batch), strict=True):
                    # Released at once, or the loss of its worker would have it computed again.
                    future.release()
                    bundler.learn(*times)
                    for key, value in zip(flying.pop(future.key)[1], values, strict=True):
                        done(key, value)
        finally:
            for future, _ in flying.values():
                future.release()

    def _next_wave(
        self, waiting: deque[Task], bundler: Bundler, threads: int, bulky: bool
    ) -> tuple[dict[DaskKey, Any], dict[DaskKey, list[DaskKey]]]:
        """Take bundles until the wave is full. Give its graph, and each bundle's outputs."""
        graph: dict[DaskKey, Any] = {}
        members: dict[DaskKey, list[DaskKey]] = {}
        size = max(threads, _WAVE_BUNDLES) if bundler.informed and not bulky else 2 * threads
        scale, limit = _Scale(), WAVE_BYTES
        ends = self.tasks if self._indivisible else self._hubs  # What no bundle may hold.
        while waiting and (self._indivisible or (len(members) < size and scale.bytes < limit)):
            outputs = [waiting.popleft()] if bulky else bundler.take(waiting, threads)
            wanted = [key for output in outputs for key in output.dependencies]
            behind = self._behind(wanted, ends)
            bundle = bundler.pack(outputs, behind, ends, threads)
            added = self._add(bundle, graph)
            scale.weigh([graph[key] for key in added if key not in self._held])
            if not members:  # Where one bundle is heavy, its neighbours share much of the weight.
                limit = max(limit, 3 * (scale.bytes - len(bundle.args[0].data)))
            members[bundle.key] = [output.key for output in outputs]
        return graph, members

    def _add(self, output: Task, graph: dict[DaskKey, Any]) -> list[DaskKey]:
        """Put a task into a graph with all that it needs, and list what is new."""
        behind = self._behind(output.dependencies, self._held, graph)
        graph |= {key: self._held.get(key, self.tasks[key]) for key in behind}
        graph[output.key] = output
        return [*behind, output.key]

    def _new_hubs(self, graph: Mapping[DaskKey, Any]) -> list[DaskKey]:
        return [key for key in self._hubs if key in graph and key not in self._held]

    def _behind(
        self, keys: Iterable[DaskKey], ends: Container[DaskKey] = (), known: Container[DaskKey] = ()
    ) -> list[DaskKey]:
        """List the keys not yet `known` that `keys` need, inputs first, stopping at `ends`."""
        found, seen = [], set()
        stack: list[tuple[DaskKey, Iterator[DaskKey]]] = [(None, iter(keys))]
        while stack:
            for key in stack[-1][1]:
                if key not in seen and key not in known:
                    seen.add(key)
                    stack.append((key, iter(() if key in ends else self.needs[key])))
                    break
            else:
                found.append(stack.pop()[0])
        return found[:-1]

    def _find_hubs(self) -> set[DaskKey]:
        """Find results of many tasks that many others use, such as a raster's overall mean.

        They are kept between waves, or each wave would read the whole raster again. So is what a
        job or an array has just once, or each wave would send it again.
        """
        users = Counter(need for key in self.order for need in self.needs[key])
        hubs, cost = set(), dict[DaskKey, int]()
        for key in self.order:
            cost[key] = min(_HUB_TASKS, 1 + sum(cost[need] for need in self.needs[key]))
            if cost[key] == _HUB_TASKS and users[key] >= _HUB_USERS:
                hubs.add(key)
                cost[key] = 1
            elif self.client is not None and isinstance(key, str) and is_data(self.tasks[key]):
                hubs.add(key)
        return hubs


class _Scale:
    """Counts the bytes of a growing pickle, in which shared objects appear once."""

    def __init__(self) -> None:
        self.bytes = 0
        self.weigh = cloudpickle.Pickler(self, protocol=pickle.HIGHEST_PROTOCOL).dump

    def write(self, data: Any) -> None:
        self.bytes += memoryview(data).nbytes
