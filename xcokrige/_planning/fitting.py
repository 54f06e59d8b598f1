"""The model of prepared data: fitting one, and doubting one that is given."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from xcokrige._core.data.variables import Data, Points
from xcokrige._core.fitting.fit import StructureRequest, fit_table
from xcokrige._core.fitting.table import SiteTable
from xcokrige._errors import CokrigeError, check_choice, warn
from xcokrige._models import Model, Nugget, prepare
from xcokrige._models.model import noted_transform, noting_transform
from xcokrige._models.structures import KINDS
from xcokrige._planning.stages import Prepared
from xcokrige._planning.tables import tabulate

_KINDS = ("lmc", "markov1", "markov2", "intrinsic")
_MOST_STRUCTURES = 8
_SKEWED = 2.0


def fit_model(
    prepared: Prepared, kind: str = "lmc", structures: Sequence[StructureRequest] | None = None
) -> Model:
    """Fit a model, which notes each variable's transform."""
    data, transforms = prepared.data, prepared.options.transform or {}
    check_choice("kind", kind, _KINDS)
    if kind.startswith("markov") and len(data.variables) < 2:
        raise CokrigeError(
            f"kind={kind!r} relates a primary to a secondary, and there is none; "
            "give a secondary, or leave kind out."
        )
    requests = None if structures is None else _check_structures(structures, data)
    table, _ = tabulate(prepared, for_fit=True)
    model = fit_table(table, kind, requests)
    _warn_of_skew(table, transforms)
    return noting_transform(model, {name: transforms.get(name) for name in data.names})


def model_of(prepared: Prepared) -> Model:
    """Fit a model, or take the one given, and warn if that seems to describe other values.

    A fit notes its transforms. Any other model shows only by a sill that no scores could have.
    """
    if (model := prepared.options.model) is None:
        return fit_model(prepared)
    given, fitted = prepared.options.transform or {}, noted_transform(model)
    for variable in prepared.data.variables:
        name = variable.name
        sill = model.sill.diagonal()[(model.variables or prepared.data.names).index(name)]
        doubted = name in given and not fitted.get(name) and isinstance(variable, Points)
        if doubted and sill > 100 * max(np.nanvar(variable.values), 1.0):
            warn(
                f"The model gives {name!r} a sill of {sill:.3g}, far above the variance of its "
                "transformed values, which it must describe; fit it with the same transform."
            )
        elif fitted and fitted.get(name) != given.get(name):
            warn(
                f"The model was fitted with transform={fitted.get(name)!r} for {name!r}, but is "
                f"used with {given.get(name)!r}; give fit and this call the same transform."
            )
    return model


def _check_structures(structures: Any, data: Data) -> list[StructureRequest]:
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
        prepare(unit, data.names[:1], data.space.ndim, data.space.spherical)
    return requests


def _warn_of_skew(table: SiteTable, transformed: Collection[str]) -> None:
    for name, values in zip(table.names[: table.primaries], table.values, strict=False):
        rows = [row[~np.isnan(row)] for row in values]
        # An indicator has no better form, and slices may differ in their mean and spread.
        scores = [(row - row.mean()) / row.std() for row in rows if len(np.unique(row)) > 2]
        skewness = float(np.mean(np.concatenate(scores) ** 3)) if scores else 0.0
        if abs(skewness) > _SKEWED and name not in transformed:
            log = 'transform="log" or ' if skewness > 0 and np.nanmin(values) > 0 else ""
            warn(
                f"{name!r} is strongly skewed (skewness {skewness:.1f}), so a few extreme values "
                f'govern the model and its error bars; consider {log}transform="normal-score".'
            )
