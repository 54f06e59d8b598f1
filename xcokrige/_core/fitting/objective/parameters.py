"""Free numbers that always spell a valid model, and the way back for gradients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from xcokrige._models import Nugget, Structure

Backward = Callable[[np.ndarray], np.ndarray]
Bounds = list[tuple[float | None, float | None]]


class Sills:
    """Sill matrices G·T·Lₛ·Lₛᵀ·Tᵀ·Gᵀ, with G the Cholesky factor of a reference covariance.

    The kind of model decides which entries of the triangular matrices Lₛ and T are free:

    - ``lmc``: all of each Lₛ.
    - ``intrinsic``: each Lₛ is a multiple of the identity, and T is free.
    - ``markov1``, ``markov2``: Lₛ has one block for the variables that lend their shape and one
      for the rest, and T holds the regression of the rest on the lenders.
    """

    def __init__(self, kind: str, reference: np.ndarray, structures: int) -> None:
        count = len(reference)
        order = np.roll(np.arange(count), -1) if kind == "markov2" else np.arange(count)
        self.root = np.linalg.cholesky(reference[np.ix_(order, order)])[np.argsort(order)]
        lower, lends = np.tri(count, dtype=bool), np.arange(count) < 1
        if kind == "markov2":
            lends = np.arange(count) < count - 1
        # Each entry holds the number of its parameter, or -1. The last matrix is T.
        free = np.zeros((structures + 1, count, count), dtype=bool)
        if kind == "lmc":
            free[:-1] = lower
        elif kind == "intrinsic":
            free[:-1, 0, 0], free[-1], free[-1, 0, 0] = True, lower, False
        else:
            free[:-1], free[-1] = lower & (lends[:, None] == lends), ~lends[:, None] & lends
        self._index = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
        self._diagonal = np.broadcast_to(np.eye(count, dtype=bool), free.shape)
        if kind == "intrinsic":
            self._index[:-1] = np.where(self._diagonal[:-1], self._index[:-1, :1, :1], -1)
        self.bounds: Bounds = [(-8.0, 5.0) if d else (None, None) for d in self._diagonal[free]]

    def start(self, sills: np.ndarray) -> np.ndarray:
        """Find the parameters of positive definite sills that have this kind's pattern, T = I."""
        inverse = np.linalg.inv(self.root)
        factors = np.linalg.cholesky(inverse @ sills @ inverse.T)
        factors[self._diagonal[:-1]] = np.log(factors[self._diagonal[:-1]])
        x, index = np.zeros(len(self.bounds)), self._index[:-1]
        x[index[index >= 0]] = factors[index >= 0]
        return x

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Backward]:
        """Give the sills, and a function that turns a gradient by them into one by `x`."""
        entries = np.append(x, 0.0)[self._index]
        entries[self._diagonal] = np.exp(entries[self._diagonal])
        outer = self.root @ entries[-1]
        factors = outer @ entries[:-1]

        def backward(by_sills: np.ndarray) -> np.ndarray:
            by_factors = 2 * by_sills @ factors
            by_shared = self.root.T @ np.sum(by_factors @ entries[:-1].transpose(0, 2, 1), axis=0)
            by_entries = np.concatenate([outer.T @ by_factors, by_shared[None]])
            by_entries[self._diagonal] *= entries[self._diagonal]
            return np.bincount(self._index.ravel() + 1, by_entries.ravel(), len(x) + 1)[1:]

        return factors @ factors.transpose(0, 2, 1), backward


def pinned(
    sills: np.ndarray, kinds: Sequence[Structure], nuggets: np.ndarray | None
) -> tuple[np.ndarray, Backward]:
    """Scale the nugget's rows and columns to the direct sills that `nuggets` gives, if not NaN."""
    if nuggets is None:
        return sills, lambda by_scaled: by_scaled
    index, given = list(kinds).index(Nugget()), ~np.isnan(nuggets)
    direct, scaled = np.diag(sills[index]), sills.copy()
    factors = np.outer(*2 * [np.where(given, np.sqrt(nuggets / direct), 1.0)])
    scaled[index] *= factors

    def backward(by_scaled: np.ndarray) -> np.ndarray:
        by_sills = by_scaled.copy()
        by_direct = given * np.sum(by_scaled[index] * scaled[index], axis=1) / direct
        by_sills[index] = by_scaled[index] * factors - np.diag(by_direct)
        return by_sills

    return scaled, backward


def _symmetric(i: int, j: int) -> np.ndarray:
    matrix = np.zeros((3, 3))
    matrix[i, j] = matrix[j, i] = 1.0
    return matrix


DEFORMATIONS = {
    "horizontal": np.array([np.diag([1.0, -1.0, 0.0]), _symmetric(0, 1)]),
    "axial": np.array([np.diag([1.0, -1.0, 0.0])]),  # Along axes that the user gave.
    "vertical": np.array([np.diag([0.0, 0.0, 2.0])]),
    "tilt": np.array([_symmetric(0, 2), _symmetric(1, 2)]),
}
"""The ways to be anisotropic. The length of each one's parameters is the log of a range ratio."""


@dataclass(frozen=True)
class Geometry:
    """What is known of the space: the ways to be anisotropic, and the scales that the data see.

    Vertical distances count `stretch` times. `spacing` is the usual gap between samples. A total
    sill may hardly exceed the `ceiling`.
    """

    deformations: tuple[str, ...]
    spacing: float
    stretch: float = 1.0
    ceiling: float = np.inf

    @property
    def base(self) -> np.ndarray:
        """The form of a structure of range 1 before any deformation."""
        return np.diag([1.0, 1.0, self.stretch**2])


class Forms:
    """Forms D·exp(A)·D / range², with D the vertical stretch and A a sum of deformations.

    The parameters are the log ranges of the structures that aren't `fixed`, and then the weights
    of the deformations: one set for all of them, or one each if `separate`.
    """

    def __init__(
        self, fixed: Sequence[np.ndarray | None], geometry: Geometry, separate: bool = False
    ) -> None:
        self._fixed = np.array([np.zeros((3, 3)) if form is None else form for form in fixed])
        self.free = np.flatnonzero([form is None for form in fixed])
        names = geometry.deformations if len(self.free) else ()
        self.names = np.array([name for name in names for _ in DEFORMATIONS[name]], dtype=str)
        self._basis = np.array([m for name in names for m in DEFORMATIONS[name]]).reshape(-1, 9)
        self._sets = len(self.free) if separate else 1
        self._scale = np.outer(*2 * [np.sqrt(np.diag(geometry.base))])
        shortest = float(np.log(min(geometry.spacing, 0.5)))
        self.bounds: Bounds = [(shortest, float(np.log(4.0)))] * len(self.free)
        self.bounds += [(-3.0, 3.0)] * (self._sets * len(self._basis))

    def start(self, ranges: Sequence[float]) -> np.ndarray:
        """Find the parameters of undeformed structures."""
        return np.r_[np.log(ranges), np.zeros(len(self.bounds) - len(self.free))]

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Backward]:
        """Give the forms, and a function that turns a gradient by them into one by `x`."""
        shrink = np.exp(-2 * x[: len(self.free)])[:, None, None]
        weights = x[len(self.free) :].reshape(self._sets, len(self._basis))
        logs, axes = np.linalg.eigh((weights @ self._basis).reshape(-1, 3, 3))
        back = axes.transpose(0, 2, 1)
        forms = self._fixed.copy()
        forms[self.free] = shrink * self._scale * (axes * np.exp(logs)[:, None] @ back)

        def backward(by_forms: np.ndarray) -> np.ndarray:
            by_free = by_forms[self.free]
            by_ranges = -2 * np.sum(by_free * forms[self.free], axis=(1, 2))
            # The derivative of a matrix exponential: divided differences, on its own axes.
            half = np.maximum(np.abs(logs[:, :, None] - logs[:, None]) / 2, 1e-8)
            divided = np.exp((logs[:, :, None] + logs[:, None]) / 2) * np.sinh(half) / half
            by_logs = axes @ (divided * (back @ (shrink * self._scale * by_free) @ axes)) @ back
            by_weights = by_logs.reshape(-1, 9) @ self._basis.T
            return np.r_[
                by_ranges, by_weights.sum(axis=0) if self._sets == 1 else by_weights.ravel()
            ]

        return forms, backward
