"""The options of functions that draw at random."""

import secrets
from numbers import Integral
from typing import Any

from xcokrige._errors import CokrigeError

MODES = 1000


def read_count(name: str, given: Any, least: int, most: int) -> int:
    """Read a whole number within bounds."""
    if (
        isinstance(given, bool)
        or not isinstance(given, Integral)
        or not least <= int(given) <= most
    ):
        raise CokrigeError(f"{name}={given!r} must be a whole number from {least:,} to {most:,}.")
    return int(given)


def read_seed(given: Any) -> int:
    """Read a seed, or draw one that any file format can hold exactly."""
    return secrets.randbits(48) if given is None else read_count("seed", given, 0, 2**63 - 1)


def read_modes(given: Any) -> int:
    """Read the number of waves per structure. Fewer than 16 would be plain stripes."""
    return read_count("modes", given, 16, 100_000)
