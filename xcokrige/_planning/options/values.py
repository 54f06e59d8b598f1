"""The options of `.cokrige()` that say what to estimate, rather than from what."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from xcokrige._core.data.lattice import Lattice
from xcokrige._core.data.space import Space, wrap_longitude
from xcokrige._core.data.variables import Data, GridTarget, Target
from xcokrige._core.job.job import Block
from xcokrige._errors import CokrigeError, check_choice


def read_numbers(
    name: str, given: Any, form: str, low: float = -np.inf, high: float = np.inf
) -> tuple[float, ...]:
    """Read one or several numbers, strictly between two bounds."""
    if given is None:
        return ()
    try:
        numbers = np.atleast_1d(np.asarray(given))
    except ValueError:
        numbers = np.empty(0)
    if (
        numbers.dtype.kind not in "iuf"
        or numbers.ndim > 1
        or not len(numbers)
        or not ((numbers > low) & (numbers < high)).all()
    ):
        raise CokrigeError(f"{name}={given!r} must be {form}.")
    return tuple(numbers.astype(float).tolist())


def read_labels(
    name: str, given: Any, form: str, low: float = -np.inf, high: float = np.inf
) -> tuple[float, ...]:
    """Read numbers that will label a dimension, and so must differ."""
    numbers = read_numbers(name, given, form, low, high)
    if len(set(numbers)) < len(numbers):
        raise CokrigeError(f"{name}={given!r} has a number twice; give each once.")
    return numbers


def read_dtype(given: Any) -> str:
    """Name the output's type."""
    try:
        name = np.dtype(given).name
    except (TypeError, ValueError):
        name = given
    return check_choice("dtype", name, ("float64", "float32"))


def read_flag(name: str, given: Any) -> bool:
    """Accept only True or False: any string would be true."""
    if not isinstance(given, bool | np.bool_):
        raise CokrigeError(f"{name}={given!r} must be True or False.")
    return bool(given)


def any_transform(given: Any) -> bool:
    """Whether the `transform` option asks for one, be it known or not."""
    kinds = given.values() if isinstance(given, Mapping) else [given]
    return any(kind is not None for kind in kinds)


def _cell_widths(axis: np.ndarray, longitudes: bool) -> tuple[np.ndarray, np.ndarray]:
    """An axis's ascending coordinates, and the widths of their cells, also across the seam."""
    centres = unbroken = np.unique(axis)
    if longitudes:
        ring = np.sort(wrap_longitude(centres))
        gaps = np.diff(ring, append=ring[0] + 360.0)
        unbroken = wrap_longitude(centres, ring[gaps.argmax()] + gaps.max() / 2)
    lattice = Lattice((np.unique(unbroken.round(10) if longitudes else unbroken),))
    return centres, np.diff(lattice.edges[0])[lattice.index(0, unbroken)]


def read_block(given: Any, target: Target, space: Space, transform: Any) -> Block | None:
    """Read the support of the estimates."""
    given = bool(given) if isinstance(given, np.bool_) else given
    if given is None or given is False:
        return None
    if any_transform(transform):
        raise CokrigeError(
            "transform can't go with block: a mean of transformed values doesn't transform back. "
            "Use simulate, and average its realisations over the blocks."
        )
    ndim = space.ndim
    if given is not True:
        form = f"True, a positive size, or {ndim} of them"
        size = read_numbers("block", given, form, low=0)
        if len(size) not in (1, ndim):
            raise CokrigeError(f"block={given!r} must be {form}.")
        return Block(size * (ndim // len(size)))
    if not isinstance(target, GridTarget) or min(target.shape) < 2:
        raise CokrigeError(
            "block=True takes the size of the target's cells, which needs a grid of at least two "
            "along each axis; give the size, as block=(width, height)."
        )
    axes = enumerate(target.axes)
    return Block(cells=tuple(_cell_widths(axis, space.spherical and i == 0) for i, axis in axes))


def read_combinations(given: Any, data: Data) -> dict[str, np.ndarray]:
    """Weigh the variables for each estimate: the Dataset's own, then the combinations."""
    names = data.names[: data.primaries]
    weights = dict(zip(names, np.eye(len(data.variables)), strict=False))
    example = '{"thickness": {"top": 1, "base": -1}}'
    if given is not None and not isinstance(given, Mapping):
        raise CokrigeError(f"combinations={given!r} must be a mapping, like {example}.")
    for label, terms in (given or {}).items():
        if str(label) in weights:
            raise CokrigeError(f"The combination {label!r} has a variable's name; give it another.")
        numeric = isinstance(terms, Mapping) and all(
            isinstance(w, Real) and np.isfinite(float(w)) for w in terms.values()
        )
        if not numeric or not any(terms.values()):
            raise CokrigeError(
                f"The combination {label!r} must map variables to finite weights that aren't all "
                f"zero, like {example}."
            )
        rows = [weights[check_choice(f"{label}'s variable", str(name), names)] for name in terms]
        weights[str(label)] = np.array(list(terms.values()), dtype=float) @ np.array(rows)
    return weights
