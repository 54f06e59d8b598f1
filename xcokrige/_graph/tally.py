"""Count statuses as tiles are solved, and warn once when much of a map is empty or extrapolated.

No task waits for another. The counts meet in the process that made the call: directly, or as
events of a distributed client. A process that has no way there keeps its own count.
"""

import sys
import threading
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from xcokrige._errors import CokrigeWarning, warn
from xcokrige._kernels.arguments import EXTRAPOLATED, MASKED

_TOPIC = "xcokrige-statuses"
_JOBS = 64  # Whose counts are kept.
_SOLVED, _WILD = -1, -2  # Counted beside the statuses.


class Cause(NamedTuple):
    """What to say of the cells with some status, once they are this `share` of a map."""

    share: float
    text: str


@dataclass(frozen=True)
class Concerns:
    """The causes by status. One extrapolated estimate outside its `plausible` range is enough."""

    causes: Mapping[int, Cause]
    plausible: tuple[tuple[float, float], ...] = ()


@dataclass
class _Count:
    tiles: set[int] = field(default_factory=set)
    cells: Counter[int] = field(default_factory=Counter)
    told: bool = False


_counts: dict[str, _Count] = {}
_lock = threading.Lock()


def _keep(token: str, count: _Count) -> _Count:
    """Make a count the newest, and forget the oldest. The caller holds the lock."""
    if token in _counts or len(_counts) >= _JOBS:
        del _counts[token if token in _counts else next(iter(_counts))]
    return _counts.setdefault(token, count)


def _add(token: str, tile: int, found: Any, cells: int, causes: Any) -> str | None:
    """Add a tile's counts, and give the warning if it is due. The arguments are plain data."""
    with _lock:
        count = _keep(token, _counts.get(token, _Count()))
        if count.told or tile in count.tiles:
            return None
        count.tiles.add(tile)
        count.cells.update(dict(found))
        seen, whole = count.cells, cells - count.cells[MASKED]
        if not seen[_WILD] and all(seen[c] < max(share * whole, 1) for c, share, _ in causes):
            return None
        count.told = True
    solved = seen[_SOLVED] - seen[MASKED]
    of = f"the {solved:,} cells computed so far" if solved < whole else f"its {solved:,} cells"
    return " ".join(
        f"In this map, {seen[code]:,} of {of} ({100 * seen[code] / solved:.3g}%) {text}"
        for code, share, text in causes
        if seen[code] >= share * solved or (code == EXTRAPOLATED and seen[_WILD])
    )


def _on_event(event: tuple[float, Any]) -> None:
    if event[1][0] in _counts and (message := _add(*event[1])):
        warn(message)


def _distributed(getter: str) -> Any:
    """The current client or worker, if there is one."""
    try:
        return getattr(sys.modules["distributed"], getter)()
    except (KeyError, ValueError):
        return None


@dataclass(frozen=True)
class Tally:
    """Watches a map of so many `cells`. A copy that is `relayed` has a client listening for it."""

    token: str
    cells: int
    concerns: Concerns
    relayed: bool = False

    def begin(self) -> None:
        """Count anew, as for a map that has not been seen before."""
        with _lock:
            _keep(self.token, _Count())

    def __reduce__(self) -> tuple[Any, ...]:
        # A client may be started after the call. It is there at the latest when the graph is sent.
        client = _distributed("default_client") if self.token in _counts else None
        if client is not None and not self.relayed:
            client.subscribe_topic(_TOPIC, _on_event)
        return Tally, tuple(vars(replace(self, relayed=self.relayed or bool(client))).values())

    def note(self, tile: Hashable, outputs: Mapping[str, np.ndarray]) -> None:
        """Count a tile's statuses. Solving a tile again doesn't count it twice."""
        status, causes = outputs["status"], self.concerns.causes
        found = {_SOLVED: status.size}
        for code in (MASKED, *causes) if status.any() else ():
            found[code] = int(np.count_nonzero(status == code))
        of_variables = outputs["estimate"].shape == status.shape  # Factors have no such range.
        doubted = of_variables and found.get(EXTRAPOLATED)
        for q, (low, high) in enumerate(self.concerns.plausible if doubted else ()):
            kept = outputs["estimate"][q][status[q] == EXTRAPOLATED]
            found[_WILD] = found.get(_WILD, 0) + int(((kept < low) | (kept > high)).sum())
        listed = [(code, *cause) for code, cause in causes.items()]
        report = self.token, hash(tile), list(found.items()), self.cells, listed
        worker = _distributed("get_worker")
        if worker is not None and self.relayed:
            worker.log_event(_TOPIC, report)
        elif (message := _add(*report)) and worker is not None:
            sys.modules["distributed"].warn(message, CokrigeWarning)
        elif message:
            warn(message)
