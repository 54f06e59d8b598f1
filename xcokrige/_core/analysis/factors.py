"""The factors of a linear model of coregionalization, and their cokriging."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcokrige._core.job.job import Job, Quantities
from xcokrige._core.solver.driver import Arrays, Layout, Work
from xcokrige._core.solver.solving import solve
from xcokrige._core.solver.status import statuses
from xcokrige._core.solver.system import set_up
from xcokrige._core.solver.tile import Tile
from xcokrige._errors import CokrigeError
from xcokrige._kernels.arguments import MASKED
from xcokrige._models import Model

_NIL = 1e-12


def principal_axes(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give falling eigenvalues, and eigenvectors as rows whose first large element is positive."""
    values, vectors = np.linalg.eigh(matrices)
    rows = np.swapaxes(vectors, -1, -2)[..., ::-1, :]
    leading = np.argmax(np.abs(rows) > 0.5 / np.sqrt(rows.shape[-1]), axis=-1)[..., None]
    return values[..., ::-1], rows * np.sign(np.take_along_axis(rows, leading, -1))


def _scaled_sills(model: Model) -> np.ndarray:
    deviations = np.sqrt(np.diag(model.sill))
    return np.array([sill for _, sill in model.structures]) / np.outer(deviations, deviations)


def check_separable(model: Model, purpose: str, remedy: str) -> None:
    """Refuse a model that is valid only as a whole: its structures are no fields of their own."""
    least = np.linalg.eigvalsh(_scaled_sills(model))[:, 0]
    if least.min() < -1e-10:
        structure = model.structures[int(least.argmin())][0]
        raise CokrigeError(
            f"The sill matrix of {structure!r} is not positive semi-definite, so the model is no "
            f"sum of independent factors, which {purpose} needs; {remedy}."
        )


class Factors(NamedTuple):
    """Z = Σₛ Σₖ loadings[s, k] Yₛₖ + μ, for independent factors Y of unit variance.

    `eigenvalues` (structures, factors) are those of the sills of the standardised variables, so
    that units don't matter. Yₛₖ = weights[s, k] · Zₛ; a factor without variance has no weights.
    """

    eigenvalues: np.ndarray
    loadings: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, model: Model, purpose: str) -> "Factors":
        """Analyse each structure's sills."""
        check_separable(model, purpose, "leave model out, or give one from fit(kind='lmc')")
        deviations = np.sqrt(np.diag(model.sill))
        values, vectors = principal_axes(_scaled_sills(model))
        values = np.where(values > _NIL, values, 0.0)
        roots = np.sqrt(values)[..., None]
        weights = vectors / deviations / np.where(roots > 0, roots, np.inf)
        return cls(values, roots * vectors * deviations + 0.0, weights)

    def quantities(self) -> Quantities:
        """List every factor, structure by structure, and then each variable's mean."""
        structures, count = self.eigenvalues.shape
        parts = np.einsum("skv,st->sktv", self.weights, np.eye(structures))
        parts = np.pad(parts.reshape(-1, structures, count), [(0, count), (0, 0), (0, 0)])
        return Quantities(parts, np.pad(np.eye(count), [(structures * count, 0), (0, 0)]))


class FactorEstimation(Work):
    """Factorial cokriging, of the quantities that `Factors.quantities` lists."""

    def layout(self, job: Job) -> Layout:
        shape, real = (len(job.model.structures), job.variables), np.dtype(job.outputs.dtype)
        return {
            "status": ((len(job.quantities),), np.dtype(np.uint8), MASKED),
            "estimate": (shape, real, np.nan),
            "variance": (shape, real, np.nan),
            "local_mean": ((job.variables,), real, np.nan),
        }

    def solve(self, job: Job, tile: Tile, rows: np.ndarray, factor: np.ndarray | None) -> Arrays:
        count, listed, shown = job.variables, len(job.quantities), job.quantities
        if job.trend or job.drifts:  # Whether those are extrapolated shows in the primary itself.
            whole = Quantities.combining(np.eye(count)[:1], job.model)
            both = np.vstack([shown.parts, whole.parts]), np.vstack([shown.means, whole.means])
            job = replace(job, quantities=Quantities(*both))
        results, factors = solve(set_up(job, tile, rows), factor), listed - count
        status = statuses(results)
        if len(status) > listed:
            status = np.where(np.isnan(results.variance[:, None]), status, status[-1])
        # The data say nothing of a factor that no variable loads on: it keeps its variance of 1.
        unknown = np.count_nonzero(shown.parts[:factors], axis=(1, 2)) == 0
        variance = results.variance[:factors] + unknown[:, None]
        return {
            "status": status[:listed],
            "estimate": results.estimate[:factors].reshape(-1, count, len(rows), len(tile.wanted)),
            "variance": variance.reshape(-1, count, 1, len(tile.wanted)),
            "local_mean": results.estimate[factors:listed],
        }
