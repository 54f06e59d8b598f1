"""Whether a model is a covariance at all.

It is if every sill matrix is positive semi-definite. Otherwise, by Cramér's theorem, it is if its
spectral density matrix is, at every frequency. The nugget and each zonal family have their
spectra on sets that the others don't weigh, so each must pass alone.
"""

import numpy as np

from xcokrige._errors import CokrigeError
from xcokrige._models.base import Ranged, Terms, metric

_TOLERANCE = 1e-10
_MOST_WORK = 5e8  # Terms in a scan of the spectrum: some seconds.
_Family = list[tuple[Ranged, np.ndarray, np.ndarray]]  # Structure, sill, and rows of its metric.


def flaw(terms: Terms, ndim: int) -> str | None:
    """Say why a model is not valid in `ndim` dimensions, or return None if it is."""
    size = np.sqrt(sum(np.abs(np.diag(sill)) for _, sill in terms))
    size = np.where(size > 0, size, 1.0)
    scaled = tuple((structure, sill / np.outer(size, size)) for structure, sill in terms)
    for structure, sill in scaled:
        if not structure.range and is_indefinite(sill):
            return "the nugget's sill matrix is not positive semi-definite"
    for family in families_of(scaled, ndim):
        suspects = [structure for structure, sill, _ in family if is_indefinite(sill)]
        if not suspects:
            continue
        reason = f"the sill matrix of {suspects[0]!r} is not positive semi-definite"
        if len(family) == 1:
            return reason
        wavelength = _failing_wavelength(family)
        if wavelength is not None:
            return (
                f"{reason}, and the other structures don't make up for it: in {ndim}-D, the "
                f"spectral density matrix has a negative eigenvalue at wavelength {wavelength:.3g}"
            )
    return None


def is_indefinite(sill: np.ndarray) -> bool:
    return bool(np.linalg.eigvalsh(sill)[0] < -_TOLERANCE)


def families_of(terms: Terms, ndim: int) -> list[_Family]:
    """Group the structures that vary along the same line, plane or space."""
    groups: list[tuple[np.ndarray, _Family]] = []
    for structure, sill in terms:
        if not isinstance(structure, Ranged) or not sill.any():
            continue
        rows = metric(structure, ndim)
        rows = rows[rows.any(axis=1)]
        basis = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        for known, family in groups:
            if np.abs(known.T @ known - basis.T @ basis).max() < 1e-12:
                family.append((structure, sill, rows @ known.T))
                break
        else:
            groups.append((basis, [(structure, sill, rows @ basis.T)]))
    return [family for _, family in groups]


def _directions(family: _Family) -> np.ndarray:
    """Unit vectors that are dense in the metric of each structure, with its own axes."""
    ndim = len(family[0][2])
    shapes = [m.T @ m / np.sum(m * m) for _, _, m in family]
    if all(np.allclose(shape, shapes[0], rtol=1e-12, atol=1e-15) for shape in shapes):
        return np.eye(ndim)[:1]
    if ndim == 2:
        turn = np.linspace(0, np.pi, 90, endpoint=False)
        even = np.column_stack([np.cos(turn), np.sin(turn)])
    else:
        height, turn = (np.arange(150) + 0.5) / 150, np.arange(150) * np.pi * (3 - np.sqrt(5))
        ring = np.sqrt(1 - height**2)
        even = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
    vectors = [even @ m for _, _, m in family]
    # The ratio of two densities is extreme where the ratio of their metrics is.
    for i, (_, _, first) in enumerate(family):
        for _, _, second in family[:i]:
            vectors.append(np.linalg.svd(first @ np.linalg.inv(second))[0].T @ first)
    stacked = np.concatenate(vectors)
    return stacked / np.linalg.norm(stacked, axis=1, keepdims=True)


def _failing_wavelength(family: _Family) -> float | None:
    """Scan the frequencies for one at which the density matrix is indefinite."""
    directions = _directions(family)
    ndim = directions.shape[1]
    sills = np.array([sill for _, sill, _ in family])
    present = np.diagonal(sills, axis1=1, axis2=2) != 0
    present |= ~present.any(axis=0)
    volumes = [-np.linalg.slogdet(m)[1] for _, _, m in family]
    # Tails that differ little in their power cross only very far out.
    steps = max(120, 3000 // len(directions))
    reduced = np.r_[1e-4, np.geomspace(0.1, 1e3, steps), np.geomspace(2e3, 1e60, 20)]
    count, entries = len(family), sills[0].size
    if (
        count * len(directions) * len(reduced) * (count * (entries + 30) + 10 * entries)
        > _MOST_WORK
    ):
        raise CokrigeError(
            f"A model of {count} structures and {len(sills[0])} variables is too large to be "
            "tested by its spectrum; make every sill matrix positive semi-definite, or use fewer "
            "structures."
        )
    ranges = np.array([np.linalg.norm(directions @ np.linalg.inv(m), axis=1) for *_, m in family])
    for (structure, _, _), own in zip(family, ranges, strict=True):
        frequency = np.r_[reduced, structure.zeros() if ndim == 3 else []][:, None] / own
        logs = np.array(
            [
                other.log_density(frequency * reach, ndim).ravel() + volume
                for (other, _, _), reach, volume in zip(family, ranges, volumes, strict=True)
            ]
        )
        # Densities span thousands of decades, so each variable is scaled by its greatest.
        peak = np.where(present[:, None, :], logs[:, :, None], -np.inf).max(axis=0)
        pair = (peak[:, :, None] + peak[:, None, :]) / 2
        parts = np.exp(np.minimum(logs[:, :, None, None] - pair, 300.0)) * sills[:, None]
        size = np.sqrt(np.abs(np.diagonal(parts, axis1=2, axis2=3)).sum(axis=0))
        size = np.where(size > 0, size, 1.0)
        density = parts.sum(axis=0) / (size[:, :, None] * size[:, None, :])
        failing = np.linalg.eigvalsh(density)[:, 0] < -10 * _TOLERANCE
        if failing.any():
            return float(2 * np.pi / frequency.ravel()[failing].min())
    return None
