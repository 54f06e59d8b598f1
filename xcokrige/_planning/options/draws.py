"""The options of functions that draw at random."""

import hashlib
import secrets
from numbers import Integral
from typing import Any

from xcokrige._errors import CokrigeError, check_choice
from xcokrige._inputs.inputs import Inputs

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


def read_seed(name: str, given: Any) -> int:
    """Read a seed, or draw one that any file format can hold exactly."""
    return secrets.randbits(48) if given is None else read_count(name, given, 0, 2**63 - 1)


def read_streams(given: Any, inputs: Inputs) -> tuple[int, ...]:
    """Hash each slice's labels, in the named coordinates, to a number for its random stream."""
    if given is None:
        return ()
    coords, sizes, columns = inputs.samples.places.obj.coords, inputs.slices.sizes, []
    known = [str(name) for name, coord in coords.items() if set(coord.dims) <= set(sizes)]
    for name in given if isinstance(given, list | tuple) and given else [given]:
        labels = coords[check_choice("seed_by", name, known)].variable.set_dims(sizes).values
        kind = {"M": "M8[us]", "m": "m8[us]", "i": float, "u": float}.get(labels.dtype.kind)
        columns.append((labels.astype(kind) if kind else labels).ravel().astype(str))
    texts = ["\0".join(row).encode() for row in zip(*columns, strict=True)]
    if len(set(texts)) < len(texts):
        raise CokrigeError(
            f"Under seed_by={given!r} some slices have the same labels, and would share their "
            "random numbers; name coordinates that tell all slices apart."
        )
    return tuple(int.from_bytes(hashlib.sha256(text).digest()[:8]) for text in texts)
