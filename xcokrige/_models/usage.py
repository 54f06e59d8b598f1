"""Matching a model to the variables and the space of a job."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from xcokrige._errors import CokrigeError
from xcokrige._models.base import is_isotropic
from xcokrige._models.checks import fixed_ndim
from xcokrige._models.model import Model
from xcokrige._models.validity import flaw

REGULARIZATION = 1e-6
"""The share of each variable's sill that is added to the diagonal of a near-singular model."""


def prepare(model: object, names: Sequence[str], ndim: int, spherical: bool) -> Model:
    """Check that a model suits a job, and return it with its variables in the order of `names`.

    On the sphere every range comes back as a single number.
    """
    if not isinstance(model, Model):
        hint = "build one with xck.Model(...) or fit()"
        if isinstance(model, str):
            hint = "read JSON with xck.Model.from_json(text), or " + hint
        elif type(model).__module__.startswith("gstools."):
            hint = "convert it with xck.Model.from_gstools(model)"
        raise CokrigeError(f"model is a {type(model).__name__}, not an xcokrige Model; {hint}.")
    return _prepare(model, tuple(names), ndim, spherical)


@lru_cache(maxsize=32)
def _prepare(model: Model, names: tuple[str, ...], ndim: int, spherical: bool) -> Model:
    count = len(model.sill)
    if count != len(names):
        own = f" {model.variables}" if model.variables else ""
        raise CokrigeError(
            f"The model describes {count} variable(s){own}, but the data have {len(names)}: "
            f"{names}. Give a model with {len(names)} × {len(names)} sills, or model=None to "
            "fit one."
        )
    if model.variables is not None and set(model.variables) != set(names):
        raise CokrigeError(
            f"The model describes {model.variables}, but the data are {names}; rename the data, "
            "or match by position with xck.Model(model.structures)."
        )
    order = [model.variables.index(name) for name in names] if model.variables else range(count)
    terms = [(structure, sill[np.ix_(order, order)]) for structure, sill in model.structures]
    for name, i in zip(names, order, strict=True):
        if not model.sill[i, i] > 0:
            raise CokrigeError(
                f"The model gives {name!r} a total sill of 0, so it would be constant; "
                "give it a positive sill, or leave it out."
            )
    if spherical:
        for structure, _ in terms:
            if not is_isotropic(structure):
                raise CokrigeError(
                    f"{structure!r} is anisotropic, which is not defined for longitude and "
                    "latitude; give one range in kilometres, or project the data."
                )
        terms = [(s.reshaped(np.max(s.range)), sill) for s, sill in terms]
    elif fixed_ndim(model.structures) not in (None, ndim):
        structure = next(s for s, _ in terms if isinstance(s.range, tuple))
        raise CokrigeError(
            f"The data are {ndim}-D, but {structure!r} has {np.size(structure.range)} ranges; give "
            f"one range, or (major, minor{', vertical' if ndim == 3 else ''})."
        )
    prepared = Model(terms, names if model.variables else None)
    solid = (spherical or ndim == 3) and fixed_ndim(prepared.structures) is None
    if solid and (reason := flaw(prepared.structures, 3)):
        where = "on the sphere, which counts as 3-D" if spherical else "in 3-D"
        raise CokrigeError(
            f"The model is valid in 2-D but not {where}: {reason}. Make the cross sills smaller, "
            "or let fit() find a valid model."
        )
    return prepared


def needs_regularization(model: Model) -> bool:
    """Tell whether some combination of the variables has next to no rough variation."""
    size = np.sqrt(np.diag(model.sill))
    rough = sum((b for s, b in model.structures if not s.is_smooth), np.zeros_like(model.sill))
    return bool(np.linalg.eigvalsh(rough / np.outer(size, size))[0] < REGULARIZATION)
