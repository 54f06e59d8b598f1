"""Progress bars."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

PATIENCE = 3.0
"""The seconds after which work of unknown length shows that it is alive."""

_STEPS: ContextVar[list[int] | None] = ContextVar("steps", default=None)


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def progress_bar(
    show: bool | None, label: str, unit: str, total: int | None, done: int = 0, **style: Any
) -> Any:
    """Make a tqdm bar. With `show=None` it appears only where a person is watching."""
    with warnings.catch_warnings():  # Without widgets, a notebook gets a bar of text.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    if not (_watched() if show is None else show):
        style["disable"] = True  # Otherwise it is left to tqdm, which heeds TQDM_DISABLE.
    return tqdm(desc=label, unit=unit, total=total, initial=done, smoothing=0.05, **style)


@contextmanager
def counting(label: str) -> Iterator[None]:
    """Show the time and the calls of `step`, once the work within has taken long, also in a log.

    A thread keeps the clock going while the work waits, as for a slow file.
    """
    steps, finished = [0], threading.Event()
    layout = "{desc}: {n_fmt} steps [{elapsed}]"
    style = {"delay": PATIENCE, "miniters": 0, "mininterval": 0, "bar_format": layout}
    bar = progress_bar(sys.stderr is not None, label, "step", None, 0, **style)

    def show() -> None:
        pause = 1.01 * PATIENCE
        while not finished.wait(pause):
            bar.update(steps[0] - bar.n)
            pause = 0.5 if _watched() else 10.0

    thread, token = threading.Thread(target=show, daemon=True), _STEPS.set(steps)
    thread.start()
    try:
        yield
    finally:
        _STEPS.reset(token)
        finished.set()
        thread.join()
        bar.n = steps[0]
        bar.close()


def step() -> None:
    """Count one step of the work that `counting` shows, if there is any."""
    if steps := _STEPS.get():
        steps[0] += 1
