"""The systems of the short cut: one inverse, and for each pattern a few terms that adjust it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dtrtri, dtrtrs

from xcokrige._core.job.job import Job
from xcokrige._core.solver.shortcut.columns import levels
from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.shared.arguments import PRESENT, PRIVATE, UNUSUAL, Patterns
from xcokrige._kernels.solve.extrapolation import DEVIATIONS

_WELL_POSED = 1e-5  # A term with less of its square left by the others is for the kernel to judge.
_ERROR = 4e-10  # What roughness may come to in a typical cell, in standard deviations.
_ROUGHNESS = 3e-14, 3e-12  # The least that rounding lets a product have, and the most that it may.
_NOISE = 2e-15  # The same least for a form, per unit of its vector's length.


class Pattern(NamedTuple):
    """Some `slices` of a system, and which of its common entries they have."""

    slices: np.ndarray
    present: np.ndarray


def _drift_matrix(packed: PackedTile) -> tuple[np.ndarray, np.ndarray]:
    """Fᵀ (terms, data), and the means (terms, 2) that its features count from.

    A feature that varies by little more than rounding gives 0.
    """
    n, drift = packed.data.common, packed.drift
    variable = packed.data.variable[:n]
    matrix = levels(packed, variable)
    origin = np.zeros(drift.factors.shape)
    for term, k in np.argwhere(drift.factors >= 0):
        values = packed.data.features[:n, drift.factors[term, k]]
        if len(own := values[variable == drift.variable[term]]):
            origin[term, k] = own.mean()
            matrix[term] *= (values - own.mean()) * (np.ptp(own) > 1e-9 * abs(own.mean()))
    return matrix, origin


def _whiten(gram: np.ndarray) -> np.ndarray | None:
    """Invert the Cholesky factor of FᵀK⁻¹F, unless some term nearly repeats the others."""
    if not len(gram):
        return gram
    lower, failed = dpotrf(gram, lower=True)
    if failed or (np.diagonal(lower) ** 2 <= _WELL_POSED * np.diagonal(gram)).any():
        return None
    return np.asarray(dtrtri(lower, lower=True)[0])


def _enough(job: Job, packed: PackedTile, present: np.ndarray) -> bool:
    search, variable = job.neighborhood, packed.data.variable[: len(present)]
    sites = np.unique(packed.data.site[: len(present)][present & packed.rules.primary[variable]])
    counts = np.bincount(variable[present], minlength=job.variables)
    each = zip(counts, search.min_each, strict=False)
    return len(sites) >= search.min_neighbors and all(n >= least for n, least in each)


def _roles(job: Job, packed: PackedTile, present: np.ndarray) -> np.ndarray:
    """A node stands on a sample in its cell, or else on the target, which a stored one can't."""
    stored = packed.data.stored
    present = np.pad(present, [(0, 0), (0, stored - present.shape[1])])
    at_sites = np.array([job.neighborhood.takes_at_sites(v) for v in range(job.variables)])
    on_sample = packed.data.site[:stored] >= 0
    unusual = np.where(present, ~on_sample, on_sample & ~at_sites[packed.data.variable[:stored]])
    role = np.where(unusual & packed.model.has_nugget, UNUSUAL, np.where(present, PRESENT, PRIVATE))
    return role.astype(np.int8)


def usual_values(job: Job, packed: PackedTile, present: np.ndarray) -> np.ndarray:
    """Bound (variables, slices, 2) the values that no rule could call extrapolated.

    `present` is (slices, common entries). Those at primary samples are what was seen.
    """
    data, n = packed.data, packed.data.common
    primary = packed.sites.entry[:, list(job.primaries)]
    on_sample = ((primary >= 0) & np.pad(present, [(0, 0), (0, 1)])[:, np.minimum(primary, n)]).any(
        2
    )
    seen = present & (data.site[:n] >= 0) & on_sample[:, data.site[:n]]
    usual = np.empty((job.variables, len(present), 2))
    for variable in range(job.variables):
        own, values = seen & (data.variable[:n] == variable), data.values[:n].T
        start = np.inf if variable in packed.drift.variable else 0.0
        usual[variable, :, 0] = values.min(axis=1, where=own, initial=start) - DEVIATIONS
        usual[variable, :, 1] = values.max(axis=1, where=own, initial=-start) + DEVIATIONS
    return usual


def _tolerances(
    job: Job, packed: PackedTile, table: np.ndarray, columns: int
) -> tuple[np.ndarray, float]:
    """Share out the roughness that a state may have, given how a node would magnify it.

    A node at a target is about as surprising, and weighs about as much, as those at the samples.
    """
    n = packed.data.common
    dual, precision = np.abs(table[columns:-n]), np.diagonal(table[-n:])
    nodes = np.isin(packed.data.variable[:n], job.neighborhood.node_at_target)
    surprise = 1 + dual.max(axis=1, where=nodes, initial=0.0)
    weight = 1.0
    if nodes.any() and not nodes.all():
        weight += np.sqrt(np.median(precision[nodes]) / np.median(precision[~nodes]))
    allowed = np.clip(_ERROR / (weight * max(surprise.max(), weight)), *_ROUGHNESS)
    estimates = np.maximum(_ERROR / weight / 4, _NOISE * np.linalg.norm(dual, axis=1)) / allowed
    return np.r_[np.ones(columns), estimates, np.sqrt(precision)], float(allowed)


def pack_patterns(
    job: Job, packed: PackedTile, factor: np.ndarray, patterns: Sequence[Pattern], usual: np.ndarray
) -> Patterns:
    """Invert the system, given its factor. A pattern that it can't serve has an infinite gain."""
    n, weighed = packed.data.common, len(packed.results.weight_sum) > 0
    present = np.array([pattern.present for pattern in patterns])
    (drift, origin), gaps = _drift_matrix(packed), np.flatnonzero(weighed | ~present.all(axis=0))
    terms, forms, slices = len(drift), len(drift) + len(gaps), packed.data.values.shape[1]
    upper, table = np.tril(factor[:n, :n]).T, np.zeros((forms + slices + n, n))
    table[:terms], table[np.arange(terms, forms), gaps] = drift, 1.0
    table[forms:-n] = packed.data.values[:n].T
    # All but the inverse itself is found by substitution, whose errors do no harm.
    white = dtrtrs(upper, table[:-n].T, trans=1, overwrite_b=True)[0].T
    scale = np.maximum(np.linalg.norm(white[:forms], axis=1), 1e-150) ** -1.0
    white[:forms] *= scale[:, None]

    own_forms = [np.r_[terms + np.flatnonzero(~own[gaps]), :terms].astype(int) for own in present]
    first_term = np.cumsum([0, *map(len, own_forms)])
    whitening = np.zeros((first_term[-1], max(map(len, own_forms))))
    coefficients, gain = np.zeros((slices, terms)), np.full(len(patterns), np.inf)
    for number, (pattern, own) in enumerate(zip(patterns, own_forms, strict=True)):
        basis, rows = white[own], forms + pattern.slices
        inverse = _whiten(basis @ basis.T)
        if inverse is None or not _enough(job, packed, pattern.present):
            continue
        whitening[first_term[number] : first_term[number + 1], : len(own)] = inverse
        gain[number] = np.abs(inverse).max(initial=1.0)
        for _ in range(2):  # The second round takes out what rounding left of the first.
            fitted = white[rows] @ basis.T @ inverse.T @ inverse
            white[rows] -= fitted @ basis
            coefficients[pattern.slices] += fitted[:, len(own) - terms :]
    table[:-n] = dtrtrs(upper, white.T, overwrite_b=True)[0].T
    pull = table[:terms].T @ whitening.T if weighed else np.zeros((0, terms))
    table[:forms] *= -1
    upper = dpotri(upper, lower=False, overwrite_c=True)[0]
    np.add(upper.T, np.triu(upper, 1), out=table[-n:])
    tolerance, allowed = _tolerances(job, packed, table, forms)
    return Patterns(
        factor=np.require(factor, requirements=["C", "W"]),
        table=table,
        tolerance=tolerance,
        first_term=first_term,
        form=np.concatenate(own_forms),
        whitening=whitening,
        first_slice=np.cumsum([0, *(len(pattern.slices) for pattern in patterns)]),
        slices=np.concatenate([pattern.slices for pattern in patterns]),
        origin=origin,
        scale=scale,
        drift=coefficients,
        role=_roles(job, packed, present),
        usual=np.ascontiguousarray(usual[job.rasters]),
        gain=gain,
        allowed=allowed,
        pull=pull,
    )
