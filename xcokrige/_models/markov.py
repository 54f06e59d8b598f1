"""Models of several variables that are built from models of one."""

from numbers import Real
from typing import Any

import numpy as np

from xcokrige._errors import CokrigeError
from xcokrige._models.base import Structure, Terms
from xcokrige._models.checks import check_matrix


def shares(part: Any, role: str) -> tuple[list[tuple[Structure, float]], float]:
    """Split a one-variable model into each structure's share of the sill, and that sill."""
    if not isinstance(terms := getattr(part, "structures", None), tuple):
        raise CokrigeError(
            f"The {role} is {part!r}; give a model of one variable, "
            "such as xck.Model([(xck.Exponential(56), 1.0)])."
        )
    count, total = len(terms[0][1]), sum(float(sill[0, 0]) for _, sill in terms)
    if count != 1 or total <= 0:
        raise CokrigeError(
            f"The {role} is a model of {count} variable(s) with a sill of {total:g}; "
            "give a model of one variable with a positive sill."
        )
    return [(structure, float(sill[0, 0]) / total) for structure, sill in terms], total


def _correlations(correlation: Any, count: int, lender: int) -> np.ndarray:
    try:
        given = np.asarray(correlation, dtype=float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if count > 1 and (np.abs(given) <= 1 + 1e-12).all():
        if given.shape == (count, count) and np.allclose(np.diag(given), 1, rtol=0, atol=1e-12):
            return check_matrix(given, "The correlation matrix")
        if given.ndim <= 1 and given.size == count - 1:
            row = np.insert(given.ravel(), lender, 1.0)
            return np.where(np.eye(count, dtype=bool), 1.0, np.outer(row, row))
    raise CokrigeError(
        f"correlation={correlation!r} doesn't suit {count - 1} secondary variable(s); give one "
        f"number from -1 to 1 for each, or a {count} × {count} correlation matrix."
    )


def markov(parts: list[Any], lender: int, correlation: Any) -> Terms:
    """Give every cross-covariance the shape of variable `lender`, as does a bare variance."""
    roles = ["primary"] + ["secondary"] * (len(parts) - 1)
    lent, _ = shares(parts[lender], roles[lender])
    shapes, variances = [], []
    for part, role in zip(parts, roles, strict=True):
        single = getattr(part, "shape", None) == () and np.asarray(part).dtype.kind in "iuf"
        if isinstance(part, Real) or single:
            shape, variance = lent, float(part)
            if not 0 < variance < np.inf:
                raise CokrigeError(f"The {role}'s variance is {variance}; it must be positive.")
        else:
            shape, variance = shares(part, role)
        shapes.append(shape)
        variances.append(variance)
    cross = _correlations(correlation, len(parts), lender) * np.sqrt(np.outer(variances, variances))
    np.fill_diagonal(cross, 0.0)
    terms = [(structure, share * cross) for structure, share in lent]
    for shape, direct in zip(shapes, np.diag(variances), strict=True):
        terms += [(structure, share * np.diag(direct)) for structure, share in shape]
    return tuple(terms)
