"""A model while it is being fitted, and its correlations at many lags, with their derivatives."""

from dataclasses import dataclass

import numpy as np

from xcokrige._models.base import Ranged, Structure


@dataclass(frozen=True, eq=False)
class Mixture:
    """Structures whose reduced distance is √(lagᵀ · form · lag), each with its sills.

    Only the shape of each of `kinds` counts, not its range. `forms` is (structures, 3, 3)
    and `sills` (structures, variables, variables).
    """

    kinds: tuple[Structure, ...]
    forms: np.ndarray
    sills: np.ndarray

    def __add__(self, other: "Mixture") -> "Mixture":
        return Mixture(
            self.kinds + other.kinds,
            np.concatenate([self.forms, other.forms]),
            np.concatenate([self.sills, other.sills]),
        )


class Lags:
    """Fixed lags, at which structures are evaluated again and again."""

    def __init__(self, vectors: np.ndarray, coincident: np.ndarray) -> None:
        self._axes = np.triu_indices(3 if vectors[:, 2].any() else 2)
        self._twice = np.where(self._axes[0] == self._axes[1], 1.0, 2.0)
        self._products = np.array(
            [vectors[:, i] * vectors[:, j] for i, j in np.transpose(self._axes)]
        )
        self._coincident = coincident.astype(float)
        self._latest: dict[int, tuple[object, tuple[np.ndarray, np.ndarray]]] = {}

    def squared(self, form: np.ndarray) -> np.ndarray:
        """Give the squared reduced distances."""
        return (form[self._axes] * self._twice) @ self._products

    def evaluate(self, mixture: Mixture, index: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Give one structure's correlation ρ and its derivative dρ/d(r²), None for a nugget."""
        kind, form = mixture.kinds[index], mixture.forms[index]
        if not isinstance(kind, Ranged):
            return self._coincident, None
        key = (kind, form.tobytes())  # A structure that the user fixed is evaluated once.
        if index not in self._latest or self._latest[index][0] != key:
            r = np.sqrt(np.maximum(self.squared(form), 1e-200))
            self._latest[index] = key, kind.with_slope(r)
        return self._latest[index][1]

    def form_gradient(self, by_squared: np.ndarray) -> np.ndarray:
        """Turn derivatives by each r² into the derivative by the form."""
        gradient = np.zeros((3, 3))
        gradient[self._axes] = gradient[self._axes[::-1]] = self._products @ by_squared
        return gradient
