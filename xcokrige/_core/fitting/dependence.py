"""How the variables relate at the sites that they share, before any model is fitted."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.fitting.vector import DataVector

COLLINEAR = 1e-5
"""A variable with less than this share of its variance to itself repeats the others."""


class Overlap:
    """The variables' values, tabulated by site."""

    def __init__(self, vectors: Sequence[DataVector], count: int) -> None:
        self._vectors, self._count = vectors, count
        self._tables = [vector.by_site(count) for vector in vectors]

    def sites(self, variables: Sequence[int]) -> int:
        """Count the sites, over all slices, that carry all of some variables."""
        return sum(
            int((table[:, variables] >= 0).all(axis=1).sum()) * vector.values.shape[1]
            for vector, table in zip(self._vectors, self._tables, strict=True)
        )

    def values(self, variables: Sequence[int]) -> np.ndarray:
        """Give the values at those sites, (n, variables), centred in each slice."""
        parts = [np.empty((0, len(variables)))]
        for vector, table in zip(self._vectors, self._tables, strict=True):
            rows = table[:, variables][(table[:, variables] >= 0).all(axis=1)]
            if len(rows) > 1:
                values = vector.values[rows] - vector.values[rows].mean(axis=0)
                parts.append(values.transpose(0, 2, 1).reshape(-1, len(variables)))
        return np.concatenate(parts)

    def nearest(self, first: int, second: int) -> tuple[np.ndarray, np.ndarray]:
        """Pair each datum of `first` with the nearest of `second`: values (n, 2), distances."""
        values, distances = [np.empty((0, 2))], [np.empty(0)]
        for vector in self._vectors:
            one, other = (vector.take(vector.variable == v) for v in (first, second))
            if len(one.site) and len(other.site):
                distance, index = KDTree(other.positions).query(one.positions)
                values.append(np.column_stack([one.values.ravel(), other.values[index].ravel()]))
                distances.append(np.repeat(distance, vector.values.shape[1]))
        return np.concatenate(values), np.concatenate(distances)

    def evidence(self, variable: int) -> float:
        """Give about what a link with the first variable gains in deviance, from near sites."""
        pairs = self.nearest(0, variable)[0]
        share = (pairs[:, 0] @ pairs[:, 1]) ** 2 / max(np.sum(pairs**2, axis=0).prod(), 1e-12)
        return float(share * min(self.sites([0]), self.sites([variable])))

    def correlations(self) -> np.ndarray:
        """Estimate a positive definite correlation matrix, from near sites if few are shared."""
        matrix, fewest = np.eye(self._count), np.inf
        for i, j in np.transpose(np.triu_indices(self._count, 1)):
            pairs = self.values([i, j])
            if len(pairs) < min(10, self.sites([i]), self.sites([j])):
                pairs = self.nearest(i, j)[0]
            sizes = np.linalg.norm(pairs, axis=0).prod()
            matrix[i, j] = matrix[j, i] = pairs[:, 0] @ pairs[:, 1] / sizes if sizes else 0.0
            fewest = min(fewest, max(len(pairs), 1))
        values, axes = np.linalg.eigh(matrix)
        floor = min(max((self._count / fewest) ** 2 / 2, COLLINEAR), 0.5)
        matrix = axes * np.maximum(np.abs(values), floor) @ axes.T
        return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))

    def basis(self) -> tuple[list[int], np.ndarray]:
        """Find the variables that don't repeat earlier ones, and each variable in their terms."""
        kept, spread = [0], np.eye(self._count)
        # Each term of a drift takes a degree of freedom, and so brings all variables closer.
        terms = [v.trend[v.variable == 0].any(axis=0) for v in self._vectors]
        spare = 5 + max(int(used.sum()) for used in terms)
        for index in range(1, self._count):
            others: list[int] = []
            for other in kept:
                enough = min(self.sites([index]), self.sites([other])) / 2
                if self.sites([*others, other, index]) >= max(enough, len(others) + spare):
                    others.append(other)
            values = self.values([*others, index])
            slopes = np.linalg.lstsq(values[:, :-1], values[:, -1])[0]
            own = np.sum((values[:, -1] - values[:, :-1] @ slopes) ** 2)
            if own < COLLINEAR * np.sum(values[:, -1] ** 2):
                spread[index, others] = slopes
            else:
                kept.append(index)
        return kept, spread[:, kept]
