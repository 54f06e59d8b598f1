"""Fitting a model to labelled data."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.data.sites import Sites
from xcokrige._core.data.variables import Data
from xcokrige._core.fitting.fit import StructureRequest, fit_table
from xcokrige._core.fitting.table import SiteTable
from xcokrige._errors import CokrigeError, check_choice, warn
from xcokrige._models import Model, Nugget, prepare
from xcokrige._models.model import noting_transform
from xcokrige._models.structures import KINDS
from xcokrige._planning.stages.transforms import named_transforms
from xcokrige._planning.tables import read_survey, tabulate

_KINDS = ("lmc", "markov1", "markov2", "intrinsic")
_MOST_STRUCTURES = 8
_SKEWED = 2.0


def fit(
    primary: xr.DataArray | xr.Dataset,
    secondary: Any = None,
    kind: str = "lmc",
    structures: Sequence[StructureRequest] | None = None,
    *,
    drift: Any = None,
    transform: str | Mapping[str, str] | None = None,
    error_variance: Any = None,
    duplicates: str = "mean",
    coords: Sequence[Hashable] | None = None,
    target: xr.DataArray | xr.Dataset | None = None,
) -> Model:
    """Fit a valid model of all the variables, by penalised restricted likelihood.

    Sills, ranges and, where the data support it, anisotropy are fitted. Slices are pooled. Large
    inputs are sampled reproducibly, and a raster is read only at the samples that are used.

    Parameters
    ----------
    primary : xarray.DataArray or xarray.Dataset
        The samples.
    secondary : optional
        Points or rasters, as for `cokrige`.
    kind : {"lmc", "markov1", "markov2", "intrinsic"}
        The linear model of coregionalization leaves every sill free. In the others the
        cross-covariances are proportional to the primary's covariance, to the secondaries', or
        to one shape that all variables share.
    structures : list, optional
        The structures to use, such as ``[xck.Nugget, xck.Spherical, xck.Exponential(900)]``.
        An instance keeps its range and angles; those of a class are fitted. By default there is
        a nugget and up to three more.
    drift, transform, error_variance, duplicates, coords
        As for `cokrige`, where they should be given again. The model describes the transformed
        variables, without their drift and measurement error.
    target : optional
        Only its CRS counts: ranges are in its units.

    Returns
    -------
    Model
        With the variables' names.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcokrige as xck
    >>> x, y, noise = np.random.default_rng(0).random((3, 60))
    >>> place = {"x": ("sample", x), "y": ("sample", y)}
    >>> zinc = xr.DataArray(np.sin(5 * x) + np.cos(4 * y) + noise, place, "sample", name="zinc")
    >>> model = zinc.cokrige.fit(structures=[xck.Nugget, xck.Spherical(0.8)])
    >>> model.variables, [structure for structure, sill in model.structures]
    (('zinc',), [Nugget(), Spherical(0.8)])
    """
    data, sites, polynomial = read_survey(
        primary,
        secondary,
        target=target,
        coords=coords,
        drift=drift,
        transform=transform,
        error_variance=error_variance,
        duplicates=duplicates,
    )
    model = fit_data(
        data,
        sites=sites,
        kind=kind,
        structures=structures,
        drift=polynomial,
        transformed=transform is not None,
    )
    return noting_transform(model, named_transforms(data, transform))


def fit_data(
    data: Data,
    *,
    sites: Sites,
    kind: str = "lmc",
    structures: Sequence[StructureRequest] | None = None,
    drift: str | None = None,
    transformed: bool = False,
) -> Model:
    """Fit a model to merged data. If they were `transformed`, skew is not warned of."""
    check_choice("kind", kind, _KINDS)
    if kind.startswith("markov") and len(data.variables) < 2:
        raise CokrigeError(
            f"kind={kind!r} relates a primary to a secondary, and there is none; "
            "give a secondary, or leave kind out."
        )
    requests = None if structures is None else _check_structures(structures, data)
    table, _ = tabulate(data, sites, drift, for_fit=True)
    model = fit_table(table, kind, requests)
    if not transformed:
        _warn_of_skew(table)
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


def _warn_of_skew(table: SiteTable) -> None:
    for name, values in zip(table.names[: table.primaries], table.values, strict=False):
        rows = [row[~np.isnan(row)] for row in values]
        # An indicator has no better form, and slices may differ in their mean and spread.
        scores = [(row - row.mean()) / row.std() for row in rows if len(np.unique(row)) > 2]
        skewness = float(np.mean(np.concatenate(scores) ** 3)) if scores else 0.0
        if abs(skewness) > _SKEWED:
            log = 'transform="log" or ' if skewness > 0 and np.nanmin(values) > 0 else ""
            warn(
                f"{name!r} is strongly skewed (skewness {skewness:.1f}), so a few extreme values "
                f'govern the model and its error bars; consider {log}transform="normal-score".'
            )
