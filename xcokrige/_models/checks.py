"""Checks of what a user gives as a model, apart from its validity."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from xcokrige._errors import CokrigeError
from xcokrige._models.base import Structure, Terms
from xcokrige._models.structures import KINDS

_EXAMPLE = "such as [(xck.Nugget(), 0.1), (xck.Spherical(900), 0.5)]"
MOST_STRUCTURES = 100


def check_count(structures: int) -> None:
    """Refuse more structures than any variogram could tell apart."""
    if structures > MOST_STRUCTURES:
        raise CokrigeError(
            f"The model has {structures:,} structures, and may have {MOST_STRUCTURES}; merge those "
            "of like ranges."
        )


def check_matrix(value: Any, what: str) -> np.ndarray:
    """Read a number or a symmetric matrix of finite numbers."""
    try:
        matrix = np.array(value)
    except ValueError:
        matrix = np.array(None)
    if matrix.dtype.kind not in "iuf" or not np.isfinite(matrix).all():
        raise CokrigeError(
            f"{what} is {value!r}; give a finite number, or a square matrix of them."
        )
    if np.abs(matrix).max(initial=0) > 1e150:
        raise CokrigeError(f"{what} is beyond 1e150; give the variables in larger units.")
    matrix = (matrix.reshape(1, 1) if matrix.size == 1 else matrix).astype(float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise CokrigeError(
            f"{what} has the shape {matrix.shape}; give a square matrix with a row per variable."
        )
    size = np.sqrt(np.abs(np.diag(matrix)))
    uneven = np.abs(matrix - matrix.T) > 1e-10 * (np.outer(size, size) + np.abs(matrix))
    if uneven.any():
        i, j = np.argwhere(uneven)[0]
        raise CokrigeError(
            f"{what} is not symmetric: [{i}][{j}] is {matrix[i, j]} but [{j}][{i}] is "
            f"{matrix[j, i]}. Give the same value in both places."
        )
    return (matrix + matrix.T) / 2 + 0.0


def check_terms(structures: Any) -> Terms:
    """Read pairs of a structure and its sill, and merge equal structures."""
    pairs = list(structures) if isinstance(structures, Iterable) else [structures]
    if not pairs:
        raise CokrigeError(f"A model needs at least one (structure, sill) pair, {_EXAMPLE}.")
    check_count(len(pairs))
    merged: dict[Structure, np.ndarray] = {}
    for pair in pairs:
        if not (
            isinstance(pair, list | tuple) and len(pair) == 2 and type(pair[0]) in KINDS.values()
        ):
            raise CokrigeError(
                f"A model is a list of (structure, sill) pairs, {_EXAMPLE}; found {pair!r}. "
                "A structure must be one of xcokrige's own, since a subclass is not compiled."
            )
        structure, sill = pair[0], check_matrix(pair[1], f"The sill of {pair[0]!r}")
        if merged and sill.shape != (known := merged[pairs[0][0]]).shape:
            raise CokrigeError(
                f"The sill of {structure!r} has the shape {sill.shape} but that of {pairs[0][0]!r} "
                f"has {known.shape}; give every sill a row per variable."
            )
        merged[structure] = merged.get(structure, 0.0) + sill
    # An array over bytes can't be made writable again.
    return tuple((s, np.frombuffer(b.tobytes()).reshape(b.shape)) for s, b in merged.items())


def check_names(variables: Any, count: int) -> tuple[str, ...] | None:
    """Read one distinct name per variable."""
    if variables is None:
        return None
    several = isinstance(variables, Iterable) and not isinstance(variables, str)
    names = tuple(variables) if several else (variables,)
    ordered = not isinstance(variables, set | frozenset)
    if not (ordered and all(isinstance(n, str) for n in names) and len(set(names)) == len(names)):
        raise CokrigeError(f"variables={variables!r}; give a list of different names, as strings.")
    if len(names) != count:
        raise CokrigeError(
            f"variables={variables!r} has {len(names)} name(s), but the sills are "
            f"{count} × {count}; give one name per row."
        )
    return tuple(map(str, names))


def names_on(matrices: Iterable[Any], variables: Any) -> Any:
    """Take the names from tables such as `frame.cov()`, whose order need not be the data's."""
    for matrix in matrices:
        for labels in map(tuple, getattr(matrix, "axes", ())):
            if not all(isinstance(label, str) for label in labels):
                continue
            if variables is not None and check_names(variables, len(labels)) != labels:
                raise CokrigeError(
                    f"A matrix is labelled {labels}, but the variables are {variables!r}; give "
                    "its rows and columns in that order, or without labels, with .to_numpy()."
                )
            variables = labels
    return variables


def fixed_ndim(terms: Terms) -> int | None:
    """Give the dimension that the tuples of ranges imply, or None if there are none."""
    found = {len(s.range): s for s, _ in terms if isinstance(s.range, tuple)}
    if len(found) > 1:
        raise CokrigeError(
            f"{found[2]!r} has two ranges but {found[3]!r} has three; give (major, minor) "
            "throughout for 2-D data, or (major, minor, vertical) for 3-D."
        )
    return next(iter(found), None)


def find_variables(given: Any, names: tuple[str, ...] | None, count: int) -> list[int]:
    """Give the positions of one variable or several, which are given by name or position."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    known: dict[Any, int] = {i: i for i in range(count)} | {n: i for i, n in enumerate(names or ())}
    found = [
        known.get(item, -1) if isinstance(item, str | Integral) and type(item) is not bool else -1
        for item in items
    ]
    if not found or -1 in found or len(set(found)) < len(found):
        raise CokrigeError(
            f"variables={given!r}; give one or more of the model's, each once, "
            f"{f'by name {names} or ' if names else ''}by position from 0 to {count - 1}."
        )
    return found
