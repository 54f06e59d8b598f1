"""The samples' road to a cluster: ahead of the graph, once, and only those that are needed.

A client pickles a collection's whole graph, and the scheduler culls it. So while a client sends a
job's layer, the layer gives up its bulk in parcels. Each is a task of its own, which the scheduler
keeps and can hand out again if a worker dies. Any other pickle of the layer stays whole.
"""

import inspect
import operator
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from dask.base import tokenize
from dask.task_spec import DataNode, Task, TaskRef

from xcokrige._core.data.sites import Sites

_PARCEL = 1 << 18  # Bytes, unless that makes more than _PARCELS.
_PARCELS = 1024
_WAVE = 4_000_000  # The client warns at 10 MB.


def weight(thing: Any) -> int:
    """Count the bytes of an array or of sites, bare or as a node. Anything else has none."""
    if isinstance(thing, DataNode):
        return weight(thing.value)
    if isinstance(thing, Sites):
        arrays = thing.coords, thing.rank, thing.noise, *thing.values, *thing.labels.values()
        return sum(map(weight, arrays))
    return thing.nbytes if isinstance(thing, np.ndarray) else 0


def _sending() -> tuple[Any, Any] | None:
    """Find the client that is pickling a graph in this thread, and that graph's expression.

    Dask has no hook that runs on the client and knows which keys are wanted.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != "_graph_to_futures":
        frame = frame.f_back
    known = frame.f_locals if frame is not None else {}
    return (known["self"], known["expr"]) if {"self", "expr"} <= known.keys() else None


def _needed(expression: Any) -> set[Any]:
    """Optimise a graph as the scheduler will, and list its keys, with those in fused tasks."""
    needed, graphs = set(), [expression.__dask_graph__()]
    while graphs:
        needed.update(graph := graphs.pop())
        graphs += [t.args[0] for t in graph.values() if isinstance(t, Task) and t.has_subgraph()]
    return needed


class _Packed(NamedTuple):
    """Tasks that take their bulk from parcels, and each parcel's contents."""

    tasks: dict[Any, Any]
    parcels: dict[Any, list[Any]]


class Post:
    """Sends the bulk of some tasks to clusters, which hold it for as long as this object lives."""

    def __init__(self, tasks: Mapping[Any, Any]) -> None:
        self._tasks = tasks
        self._sent = dict[str, dict[Any, Any]]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Post, (self._tasks,)

    def lighten(self) -> dict[Any, Any] | None:
        """If a client is sending these tasks, send their bulk first, and give what is left."""
        sending = _sending()
        if sending is None or len(self._packed.parcels) < 2:
            return None
        client, needed = sending[0], _needed(sending[1])
        tasks = {key: task for key, task in self._packed.tasks.items() if key in needed}
        self._send(client, {need for task in tasks.values() for need in task.dependencies})
        return tasks

    def _send(self, client: Any, wanted: set[Any]) -> None:
        sent = self._sent.setdefault(client.id, {})
        waves, size = [dict[Any, DataNode]()], 0
        for key, contents in self._packed.parcels.items():
            # A restart of the cluster cancels what it held.
            if key in wanted and (key not in sent or sent[key].cancelled()):
                if size > _WAVE:
                    waves, size = [*waves, {}], 0
                waves[-1][key] = DataNode(key, contents)
                size += sum(map(weight, contents))
        for wave in filter(None, waves):
            sent.update(zip(wave, client.get(wave, list(wave), sync=False), strict=True))

    @cached_property
    def _packed(self) -> _Packed:
        """Fill parcels in the order of the tasks, in which neighbours are close."""
        data = {key for key, node in self._tasks.items() if weight(node)}
        size = max(_PARCEL, sum(weight(self._tasks[key]) for key in data) // _PARCELS)
        name, room = f"parcel-{tokenize(next(iter(self._tasks)))}", 0  # Any key names the job.
        parcels: dict[Any, list[Any]] = {}

        def packed(value: Any) -> Task:
            nonlocal room
            if room <= 0:
                parcels[name, len(parcels)], room = [], size
            key, room = (name, len(parcels) - 1), room - weight(value)
            parcels[key].append(value)
            return Task(None, operator.getitem, TaskRef(key), len(parcels[key]) - 1)

        fetches, tasks = {}, dict(self._tasks)
        for key, task in self._tasks.items():
            if key in data:
                fetches[key] = packed(tasks.pop(key).value)
            elif isinstance(task, Task) and any(map(weight, task.args)):
                light = (packed(given) if weight(given) else given for given in task.args)
                tasks[key] = Task(key, task.func, *light, **task.kwargs)
        for key, task in tasks.items():
            if taken := {need: fetches[need] for need in task.dependencies if need in fetches}:
                tasks[key] = task.substitute(taken)
        return _Packed(tasks, parcels)
