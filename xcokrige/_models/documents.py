"""Limits on the documents that describe a model or a job, which are short and shallow."""

from typing import Any

from xcokrige._errors import CokrigeError

DEEPEST = 12
ABSURD = "a value is nested over 12 deep, or is a whole number beyond 64 bits; correct it."


def check_size(size: int, most: int, what: str) -> None:
    """Refuse a document of too many bytes, before it is parsed."""
    if size > most:
        raise CokrigeError(
            f"{what} has {size:,} bytes, and may have {most:,}; check that it is the right file."
        )


def is_sane(value: Any, depth: int = 0) -> bool:
    """Tell whether a parsed document is shallow enough to walk, and its integers fit NumPy's."""
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return depth < DEEPEST and all(is_sane(item, depth + 1) for item in items)
    return not isinstance(value, int) or abs(value) < 2**63
