"""From a table of data to a model in the user's units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xcokrige._core.data.space import Space
from xcokrige._core.fitting import recipe
from xcokrige._core.fitting.dependence import Overlap
from xcokrige._core.fitting.estimation import Estimator, Slot
from xcokrige._core.fitting.mixture import Mixture
from xcokrige._core.fitting.parameters import DEFORMATIONS
from xcokrige._core.fitting.table import SiteTable, standardize
from xcokrige._core.fitting.vector import rounded
from xcokrige._core.solver.blas import one_thread
from xcokrige._errors import CokrigeError, warn
from xcokrige._models import REGULARIZATION, Model, Nugget, Structure, metric
from xcokrige._models.anisotropy import angles_of
from xcokrige._models.base import Ranged

StructureRequest = Structure | type[Ranged]
"""A structure to keep as it is, or a class of structure to fit."""

_FEW = 10  # Samples, or shared sites.
_NEAR = 0.2  # Of the primary's extent.
_OWN_SHARE = 1e-4  # What a variable that repeats others gets to itself, to keep systems solvable.


def fit_table(table: SiteTable, kind: str, structures: Sequence[StructureRequest] | None) -> Model:
    """Fit a valid model to every variable of a table."""
    # The matrices are small, so more threads only slow it down and change the rounding.
    with one_thread():
        return _fit(table, kind, structures)


def _fit(table: SiteTable, kind: str, structures: Sequence[StructureRequest] | None) -> Model:
    vectors, length, deviations = standardize(table)
    overlap = Overlap(vectors, len(table.names))
    _check_support(overlap, table)
    kept, spread = overlap.basis()
    _warn_of_repeats(table.names, kept, spread)
    vectors = [part for vector in vectors if len((part := vector.only(kept)).site)]
    overlap = Overlap(vectors, len(kept))
    shared = overlap.sites(range(len(kept))) >= max(
        overlap.sites([0]) / 2, min(_FEW, overlap.sites([0]))
    )

    space = table.space
    ways = () if space.spherical else ("horizontal",) if space.ndim == 2 else tuple(DEFORMATIONS)
    estimator = Estimator(vectors, overlap.correlations(), recipe.find_geometry(vectors, ways))
    if structures is None:
        primaries = sum(index < table.primaries for index in kept)
        mixture = recipe.fit_default(vectors, estimator, kind, primaries, shared)
    else:
        slots = [_slots(request, length, space) for request in structures]
        trials = [
            recipe.fit_once(estimator, [own[turn % len(own)] for own in slots], kind, shared)
            for turn in range(max(map(len, slots)))
        ]
        mixture = min(trials, key=estimator.likelihood.deviance)
    _warn_of_weak_links(mixture, estimator, overlap, [table.names[index] for index in kept])

    sills = spread @ mixture.sills @ spread.T
    repeats = np.setdiff1d(np.arange(len(spread)), kept)
    sills[:, repeats, repeats] *= 1 + _OWN_SHARE
    mixture = replace(mixture, sills=sills * np.outer(deviations, deviations))
    return _to_model(mixture, structures, length, table)


def _slots(request: StructureRequest, length: float, space: Space) -> list[Slot]:
    """List what may stand for a request, one for each trial."""
    if isinstance(request, type):
        return [Slot(candidate) for candidate in request.candidates()]
    matrix = rounded(metric(request, space.model_ndim) * length) if request.range else np.eye(3)
    return [Slot(request, matrix.T @ matrix)]


def _check_support(overlap: Overlap, table: SiteTable) -> None:
    """Refuse a variable whose cross-covariances nothing in the data could show."""
    first = table.names[0]
    for index, name in enumerate(table.names[1:], start=1):
        distances = np.concatenate([overlap.nearest(*pair)[1] for pair in ((0, index), (index, 0))])
        if np.count_nonzero(distances < _NEAR) < 6:
            raise CokrigeError(
                f"{name!r} is measured at hardly any place near those of {first!r}, so their "
                "cross-covariance can't be estimated; measure both at some of the same places, "
                f"leave {name!r} out, or give model=, such as xck.Model.markov1(...)."
            )
    if (count := overlap.sites([0])) < _FEW:
        warn(
            f"{first!r} has only {count} usable samples, so its fitted model is little more than "
            "a guess; give model= if you know one."
        )


def _warn_of_repeats(names: tuple[str, ...], kept: list[int], spread: np.ndarray) -> None:
    for index, name in enumerate(names):
        if index not in kept:
            sources = [
                repr(names[k]) for k, s in zip(kept, spread[index], strict=True) if abs(s) > 1e-3
            ]
            warn(
                f"{name!r} is a linear function of {' and '.join(sources)} at the samples, and is "
                "modelled as one; unless it is known at other places, it adds nothing and can be "
                "left out."
            )


def _warn_of_weak_links(
    mixture: Mixture, estimator: Estimator, overlap: Overlap, names: list[str]
) -> None:
    for index, name in enumerate(names[1:], start=1):
        count = overlap.sites([0, index])
        if (
            count < min(_FEW, overlap.sites([0]))
            and recipe.cross_evidence(mixture, estimator.likelihood, index) < 4
        ):
            warn(
                f"{name!r} shares {count} site(s) with {names[0]!r}, and nearby sites show no "
                "clear link, so the fitted cross sills are small and uncertain; measure "
                "both at more of the same places, or give model=."
            )


def _to_model(
    mixture: Mixture, requests: Sequence[StructureRequest] | None, length: float, table: SiteTable
) -> Model:
    terms = []
    floor = 2 * REGULARIZATION * np.diag(np.diag(mixture.sills.sum(axis=0)))
    for index, (kind, sill) in enumerate(zip(mixture.kinds, mixture.sills, strict=True)):
        if isinstance(kind, Nugget):
            # The likelihood saw about this much more nugget, and it spares regularisation.
            sill = sill + floor
        elif requests is None or isinstance(requests[index], type):
            kind = kind.reshaped(*_ranges_and_angles(mixture.forms[index] / length**2, table.space))
        terms.append((kind, sill))
    if requests is None:
        terms.sort(key=lambda term: np.max(term[0].range))
    return Model(terms, table.names)


def _ranges_and_angles(
    form: np.ndarray, space: Space
) -> tuple[float | list[float], float | tuple[float, ...]]:
    ndim = space.model_ndim
    values, directions = np.linalg.eigh(form[:ndim, :ndim])
    ranges, axes = values**-0.5, np.pad(directions.T, (0, 3 - ndim))
    if ranges[0] - ranges[-1] < 1e-9 * ranges[0]:
        return float(ranges[0]), 0.0
    order = [0, 1]
    if ndim == 3:
        vertical = int(np.abs(axes[:, 2]).argmax())
        order = [*np.delete(np.arange(3), vertical), vertical]
    if abs(ranges[order[0]] - ranges[order[1]]) < 1e-9 * ranges[order[0]] and not form[:2, 2].any():
        return list(ranges[order]), 0.0
    major, minor = axes[order[:2]]
    azimuth, dip, rake = angles_of(major * (1 if major[0] >= 0 else -1), minor)
    return list(ranges[order]), azimuth % 180 if ndim == 2 else (
        azimuth,
        dip,
        (rake + 90) % 180 - 90,
    )
