"""Readers of options, each of which gives a plain value or refuses."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from xcokrige._core.job.neighborhood import check_search
from xcokrige._core.job.support import MAX_POINTS
from xcokrige._errors import CokrigeError, check_choice
from xcokrige._inputs.inputs import Inputs
from xcokrige._models import Model, base, prepare
from xcokrige._search import Passes, Search, as_searches
from xcokrige._transforms import TransformKind, as_recorded


def read_numbers(
    name: str, given: Any, form: str, low: float = -np.inf, high: float = np.inf
) -> tuple[float, ...]:
    """Read one or several numbers, strictly between two bounds."""
    if given is None:
        return ()
    numbers = base.read_numbers(given)
    if not numbers or not all(low < number < high for number in numbers):
        raise CokrigeError(f"{name}={given!r} must be {form}.")
    return numbers


def read_labels(name: str, given: Any, *bounds: float) -> tuple[float, ...]:
    """Read numbers that will label a dimension, and so must differ."""
    form = "numbers between {} and {}".format(*bounds) if bounds else "finite numbers"
    numbers = read_numbers(name, given, form, *bounds)
    if len(set(numbers)) < len(numbers):
        raise CokrigeError(f"{name}={given!r} has a number twice; give each once.")
    return numbers


def read_dtype(name: str, given: Any) -> str:
    """Name the output's type."""
    try:
        kind = np.dtype(given).name
    except (TypeError, ValueError):
        kind = given
    return check_choice(name, kind, ("float64", "float32"))


def read_flag(name: str, given: Any) -> bool:
    """Accept only True or False: any string would be true."""
    if not isinstance(given, bool | np.bool_):
        raise CokrigeError(f"{name}={given!r} must be True or False.")
    return bool(given)


def read_model(given: Any, inputs: Inputs) -> Model:
    """Refuse a model that doesn't fit the variables or their space."""
    if isinstance(given, Mapping) and any(isinstance(own, Model) for own in given.values()):
        raise CokrigeError(f"model maps {list(given)[:8]} to models; give domains=, or one model.")
    prepare(given, inputs.data.names, inputs.data.space.ndim, inputs.data.space.spherical)
    return given


def read_search(given: Any, inputs: Inputs) -> Search | Passes:
    """Refuse a search that doesn't fit the variables or their space."""
    check_search(search := as_searches(given), inputs.data)
    return search


def read_transform(given: Any, inputs: Inputs) -> dict[str, Any] | None:
    """Give the recorded spelling of each variable's transform, in the variables' order."""
    names = inputs.data.names
    classes = ({"power"}, {"logit"}, {"composition"})
    numbers = isinstance(given, Mapping) and set(given) - set(names) in classes
    if isinstance(given, TransformKind) or numbers:
        # To stay in line with the primary, a secondary may have to follow it.
        given = dict.fromkeys(names if given == "auto" else names[: inputs.data.primaries], given)
    if not isinstance(given, Mapping):
        raise CokrigeError(
            f"transform={given!r} must be 'log', 'normal-score', 'sqrt', 'auto', a Power, a Logit, "
            "a Composition, or a mapping from variable names to those."
        )
    kinds = {check_choice("transform's variable", str(n), names): k for n, k in given.items()}
    return {name: as_recorded(kinds[name]) for name in names if kinds.get(name) is not None} or None


def read_block(given: Any, inputs: Inputs) -> bool | tuple[float, ...]:
    """Give the size of a block along each axis, or say whether it is the target's cell."""
    if given is None or isinstance(given, bool | np.bool_):
        return bool(given)
    ndim = inputs.data.space.ndim
    form = f"True, a positive size, or {ndim} of them"
    size = read_numbers("block", given, form, low=0)
    if len(size) not in (1, ndim):
        raise CokrigeError(f"block={given!r} must be {form}.")
    return size * (ndim // len(size))


def read_discretization(given: Any, inputs: Inputs) -> tuple[int, ...]:
    """Count a block's points along each axis."""
    ndim = inputs.data.space.ndim
    form = (
        f"a whole number of points per axis, or {ndim} of them, with at most {MAX_POINTS:,} in all"
    )
    counts = read_numbers("discretization", given, form, low=0)
    counts *= ndim if len(counts) == 1 else 1
    if counts and (
        len(counts) != ndim or any(n % 1 for n in counts) or np.prod(counts) > MAX_POINTS
    ):
        raise CokrigeError(f"discretization={given!r} must be {form}.")
    return tuple(map(int, counts))


def read_combinations(given: Any, inputs: Inputs) -> dict[str, np.ndarray]:
    """Weigh the variables for each combination."""
    if not inputs.multivariate:
        raise CokrigeError("combinations need several estimated variables; call it on a Dataset.")
    names = inputs.data.names[: inputs.data.primaries]
    weights = dict(zip(names, np.eye(len(inputs.data.variables)), strict=False))
    example = '{"thickness": {"top": 1, "base": -1}}'
    if not isinstance(given, Mapping):
        raise CokrigeError(f"combinations={given!r} must be a mapping, like {example}.")
    for label, terms in given.items():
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
    return {label: row for label, row in weights.items() if label not in names}
