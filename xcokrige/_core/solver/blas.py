"""Keep BLAS to one thread while tasks run: Dask owns the cores."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock, _limits, _users = threading.Lock(), ExitStack(), 0
_controller = cache(ThreadpoolController)  # Finding the libraries takes milliseconds.


def _limit() -> None:
    _limits.callback(_controller().limit(limits=1, user_api="blas").restore_original_limits)


def _on_its_own_thread(change: Callable[[], None]) -> None:
    """While the thread that set a limit lives, threadpoolctl lets no other one lift it."""
    thread = threading.Thread(target=change)
    thread.start()
    thread.join()


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit holds for the whole process, so only the last task to leave may lift it."""
    global _users
    with _lock:
        if not _users:
            _on_its_own_thread(_limit)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _on_its_own_thread(_limits.close)
