"""The restricted likelihood of a model, and its gradient.

With Q the (approximate) inverse of the data's covariance matrix, F the trend functions and r the
residuals from the best trend, each slice adds to the deviance

    −2 log L = −log det Q + log det FᵀQF + rᵀQr.

If W holds a block's rows of the inverse Cholesky factor of its group's matrix, Q = Σ WᵀW.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from xcokrige._core.fitting.objective.groups import conditional_groups
from xcokrige._core.fitting.objective.mixture import Lags, Mixture
from xcokrige._core.fitting.vector import DataVector, orthonormal

JITTER = 1e-6
"""Added to every variance, which is about 1, so that any valid model can be factorised."""


class Likelihood:
    """The deviance of models for some vectors.

    The lower triangles of all groups' matrices lie end to end in flat arrays, so that
    correlations are computed for all of them at once.
    """

    def __init__(self, vectors: Sequence[DataVector], count: int, stretch: float = 1.0) -> None:
        self.count = count
        self.size = sum(vector.values.size for vector in vectors)
        self._panels: list[tuple[int, list[tuple[slice, int, np.ndarray]]]] = []
        self._rows: list[tuple[np.ndarray, list[np.ndarray]]] = []
        lags, coincident, codes, diagonal, noise, start = [], [], [], [], [], 0
        for vector in vectors:
            columns = np.hstack([vector.values, orthonormal(vector.trend)])
            groups, members = [], conditional_groups(vector, stretch)
            self._rows.append((vector.variable == 0, [rows for rows, _ in members]))
            for rows, given in members:
                first, second = (rows[index] for index in np.triu_indices(len(rows)))
                lags.append(vector.positions[first] - vector.positions[second])
                coincident.append(vector.site[first] == vector.site[second])
                codes.append(vector.variable[first] * count + vector.variable[second])
                diagonal.append(start + np.flatnonzero(first == second))
                noise.append(vector.noise[rows] + JITTER)
                groups.append((slice(start, start + len(first)), given, columns[rows]))
                start += len(first)
            self._panels.append((vector.values.shape[1], groups))
        self.lags = Lags(np.concatenate(lags), np.concatenate(coincident))
        self._codes, self._diagonal, self._noise = map(np.concatenate, (codes, diagonal, noise))

    def __call__(self, mixture: Mixture) -> tuple[float, np.ndarray, np.ndarray]:
        """Give the deviance, and its derivatives by the forms and by the sills."""
        covariance, parts = self._covariances(mixture)
        deviance, by_entry = 0.0, np.empty(len(covariance))
        for slices, groups in self._panels:
            whitened = [_whiten(covariance[span], columns) for span, _, columns in groups]
            value, mix = _deviance(whitened, [given for _, given, _ in groups], slices)
            deviance += value
            for (span, given, _), (inverse, white) in zip(groups, whitened, strict=True):
                by_entry[span] = _by_entry(inverse, white @ mix, given, slices)
        by_entry[self._diagonal] /= 2
        by_forms, by_sills = np.zeros_like(mixture.forms), np.zeros_like(mixture.sills)
        for index, (sill, rho, slope) in enumerate(parts):
            if self.count == 1:
                by_sills[index] = by_entry @ rho
            else:
                by_sills[index].flat = np.bincount(self._codes, by_entry * rho, self.count**2)
            if slope is not None:
                by_forms[index] = self.lags.form_gradient(by_entry * sill * slope)
        return deviance, by_forms, (by_sills + by_sills.transpose(0, 2, 1)) / 2

    def deviance(self, mixture: Mixture) -> float:
        """Give the deviance alone."""
        covariance, _ = self._covariances(mixture)
        return sum(
            _deviance(
                [_whiten(covariance[span], columns) for span, _, columns in groups],
                [given for _, given, _ in groups],
                slices,
            )[0]
            for slices, groups in self._panels
        )

    def whitened(self, mixture: Mixture) -> list[np.ndarray]:
        """Give each vector's Wr, whose products are rᵀQr for every pair of its columns."""
        covariance, _ = self._covariances(mixture)
        residuals = []
        for slices, groups in self._panels:
            white = np.vstack([_whiten(covariance[s], c)[1][given:] for s, given, c in groups])
            basis = orthonormal(white[:, slices:])
            residuals.append(white[:, :slices] - basis @ (basis.T @ white[:, :slices]))
        return residuals

    def held_out_errors(self, mixture: Mixture) -> np.ndarray:
        """Give the error with which each datum of the first variable follows from all the rest.

        With P = Q − QF(FᵀQF)⁻¹FᵀQ, that is (Pz)ᵢ / Pᵢᵢ.
        """
        covariance, _ = self._covariances(mixture)
        errors = []
        for (slices, groups), (first, members) in zip(self._panels, self._rows, strict=True):
            whitened = [_whiten(covariance[span], columns) for span, _, columns in groups]
            _, mix = _deviance(whitened, [given for _, given, _ in groups], slices)
            solved, diagonal = np.zeros((len(first), len(mix))), np.zeros(len(first))
            for (_, given, _), rows, (inverse, white) in zip(
                groups, members, whitened, strict=True
            ):
                solved[rows] += inverse[given:].T @ white[given:] @ mix
                diagonal[rows] += np.sum(inverse[given:] ** 2, axis=0)
            precision = diagonal - np.sum(solved[:, slices:] ** 2, axis=1) / slices
            # Without a datum that its trend depends on, there is no estimate of it.
            kept = first & (precision > 1e-8 * diagonal)
            errors.append((solved[kept, :slices] / precision[kept, None]).ravel())
        return np.concatenate(errors)

    def _covariances(
        self, mixture: Mixture
    ) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray, np.ndarray | None]]]:
        covariance, parts = np.zeros(len(self._codes)), []
        for index, matrix in enumerate(mixture.sills):
            sill = matrix[0, 0] if self.count == 1 else matrix.ravel().take(self._codes)
            rho, slope = self.lags.evaluate(mixture, index)
            covariance += sill * rho
            parts.append((sill, rho, slope))
        covariance[self._diagonal] += self._noise
        return covariance, parts


def _whiten(triangle: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give L⁻¹ and L⁻¹ · columns, for the Cholesky factor L of a packed matrix."""
    matrix, _ = lapack.dtpttr(len(columns), triangle, uplo="L")
    factor, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("a covariance matrix is not positive definite")
    inverse, _ = lapack.dtrtri(factor, lower=1, overwrite_c=1)
    return inverse, inverse @ columns


def _deviance(
    whitened: list[tuple[np.ndarray, np.ndarray]], given: list[int], slices: int
) -> tuple[float, np.ndarray]:
    """Give one vector's deviance, and the mix of its columns on which the gradient depends.

    The mixed columns are the residuals, and a basis of the trend that is orthonormal under Q.
    """
    pairs = list(zip(whitened, given, strict=True))
    pivots = np.concatenate([np.diagonal(inverse)[skip:] for (inverse, _), skip in pairs])
    white = np.vstack([columns[skip:] for (_, columns), skip in pairs])
    values, trend = white[:, :slices], white[:, slices:]
    root = np.linalg.inv(np.linalg.cholesky(trend.T @ trend))
    coefficients = root.T @ (root @ (trend.T @ values))
    log_dets = -2 * (np.log(pivots).sum() + np.log(np.diagonal(root)).sum())
    mix = np.eye(white.shape[1])
    mix[slices:, :slices], mix[slices:, slices:] = -coefficients, np.sqrt(slices) * root.T
    return float(slices * log_dets + np.sum((values - trend @ coefficients) ** 2)), mix


def _by_entry(inverse: np.ndarray, white: np.ndarray, given: int, slices: int) -> np.ndarray:
    """Give twice the derivative of the deviance by a group's matrix, as a packed triangle.

    That is slices · WᵀW − aaᵀ + bbᵀ, where a solves the group's system for the mixed columns
    and b solves that of the conditioning rows alone.
    """
    block = inverse[given:]
    middle = white[:given].T @ inverse[:given] + 0.5 * white[given:].T @ block
    other = 0.5 * slices * block - white[given:] @ middle
    return lapack.dtrttp(blas.dsyr2k(2.0, block, other, trans=1, lower=1), uplo="L")[0]
