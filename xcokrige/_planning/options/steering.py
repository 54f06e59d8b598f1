"""Reading what a user fixes in a fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xcokrige._core.data.space import Space
from xcokrige._core.fitting.steering import Steering, StructureRequest
from xcokrige._errors import CokrigeError, check_choice
from xcokrige._models import Model, Nugget, prepare
from xcokrige._models.base import read_numbers
from xcokrige._models.structures import KINDS

_MODEL_KINDS = ("lmc", "markov1", "markov2", "intrinsic")
_MOST_STRUCTURES = 8


def read_steering(
    names: Sequence[str], space: Space, kind: str, structures: Any, angles: Any, nugget: Any
) -> Steering:
    """Check the arguments against the variables, their space and each other."""
    check_choice("kind", kind, _MODEL_KINDS)
    if kind.startswith("markov") and len(names) < 2:
        raise CokrigeError(
            f"kind={kind!r} relates a primary to a secondary, and there is none; "
            "give a secondary, or leave kind out."
        )
    requests = None if structures is None else _read_structures(structures, names[0], space)
    if angles is not None and requests and not any(isinstance(r, type) for r in requests):
        raise CokrigeError(
            "angles is for structures whose ranges are fitted, and those given keep their own; "
            "give a class, such as xck.Spherical, or leave angles out."
        )
    if nugget is not None and requests and Nugget() not in requests:
        raise CokrigeError("nugget is given, but structures has no xck.Nugget; add it to them.")
    if nugget is not None and kind != "lmc" and len(names) > 1:
        raise CokrigeError(
            f"kind={kind!r} ties the variables' nuggets together, so none can be fixed; use "
            "kind='lmc', or for no nugget at all, give structures without xck.Nugget."
        )
    return Steering(
        kind,
        requests,
        None if angles is None else _read_angles(angles, space),
        None if nugget is None else _read_nuggets(nugget, names),
    )


def _read_structures(structures: Any, name: str, space: Space) -> list[StructureRequest]:
    given = list(structures) if isinstance(structures, list | tuple) else [structures]
    kinds = [item if isinstance(item, type) else type(item) for item in given]
    if not 1 <= len(given) <= _MOST_STRUCTURES or not set(kinds) <= set(KINDS.values()):
        raise CokrigeError(
            f"structures={structures!r}; give a list of 1 to {_MOST_STRUCTURES} structures or "
            "their classes, without sills, such as [xck.Nugget, xck.Spherical, xck.Gaussian(900)]."
        )
    requests = [Nugget() if item is Nugget else item for item in given]
    fixed = [item for item in requests if not isinstance(item, type)]
    if len(set(fixed)) < len(fixed):
        raise CokrigeError(f"structures={structures!r} holds one structure twice; leave one out.")
    if fixed:
        unit = Model([(structure, 1.0) for structure in fixed])
        prepare(unit, [name], space.ndim, space.spherical)
    return requests


def _read_angles(angles: Any, space: Space) -> tuple[float, ...]:
    if space.spherical:
        raise CokrigeError(
            "Anisotropy is not defined for longitude and latitude; leave angles out, or project "
            "the data."
        )
    turns = read_numbers(angles)
    if len(turns) not in ((1, 3) if space.ndim == 3 else (1,)) or not np.isfinite(turns).all():
        raise CokrigeError(
            f"angles={angles!r}; give an azimuth in degrees, or for 3-D data (azimuth, dip, rake)."
        )
    return turns


def _read_nuggets(nugget: Any, names: Sequence[str]) -> np.ndarray:
    given = nugget if isinstance(nugget, Mapping) else {names[0]: nugget}
    sills = np.full(len(names), np.nan)
    for name, value in given.items():
        numbers = read_numbers(value)
        if len(numbers) != 1 or not 0 <= numbers[0] < np.inf:
            raise CokrigeError(
                f"nugget={nugget!r}; give the first variable's nugget as a variance of 0 or more, "
                "or a mapping from names to such numbers."
            )
        sills[list(names).index(check_choice("nugget's variable", name, names))] = numbers[0]
    return sills
