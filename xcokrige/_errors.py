"""How xcokrige refuses and warns."""

import difflib
import importlib
import inspect
import os
import warnings
from collections.abc import Collection
from types import ModuleType

import numpy as np

_PACKAGE = os.path.dirname(__file__) + os.sep
_LONGEST = 2000


class CokrigeError(ValueError):
    """A refusal. Its message names the cause and the remedy."""

    __module__ = "xcokrige"

    def __init__(self, *args: object) -> None:
        super().__init__(*(_brief(arg) if isinstance(arg, str) else arg for arg in args))


class TooFewError(CokrigeError):
    """The data are too few or too alike for what is asked. Other domains go on without them."""


def _brief(message: str) -> str:
    """Leave out the middle of a message that quotes a huge input; cause and remedy are its ends."""
    if len(message) < _LONGEST:
        return message
    # Only whole words are kept, since half a URL could no longer be cleared of its password.
    head, tail = message[: _LONGEST // 4].rpartition(" ")[0], message[-_LONGEST // 4 :]
    return f"{head} … {tail.partition(' ')[2]}"


class CokrigeWarning(UserWarning):
    """The work goes on, but something about it may not be what was meant."""

    __module__ = "xcokrige"


def warn(message: str) -> None:
    """Issue a `CokrigeWarning` that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CokrigeWarning, stacklevel=level)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise refuse, with the likeliest one."""
    if isinstance(value, str) and value in choices:
        return value
    close = difflib.get_close_matches(str(value).lower(), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise CokrigeError(
        f"{name}={value!r} is not known; use one of {', '.join(map(repr, choices))}.{hint}"
    )


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise CokrigeError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed; "
            f"install the extra xcokrige[{extra}]."
        ) from error


def as_floats(given: object) -> np.ndarray:
    """Copy finite numbers into an array. Anything else gives an empty one, to be refused."""
    try:
        numbers = np.array(given, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        return np.empty(0)
    return numbers if np.isfinite(numbers).all() else np.empty(0)
