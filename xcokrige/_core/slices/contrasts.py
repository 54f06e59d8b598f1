"""What each slice's samples say of its sills and links: each one against its nearest neighbours.

A sample less its kriging from a few neighbours is e. What secondary k adds to that in cokriging
is fₖ. Under the pooled model e − Σ fₖ has unit variance; in a slice, e − Σ Lₖ fₖ has variance a².
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.fitting.selection import evenly
from xcokrige._core.fitting.table import SiteTable, trend_functions
from xcokrige._models import Model, Nugget
from xcokrige._models.base import metric

_NEIGHBORS, _MOST = 6, 500  # Of one sample; and the samples of a slice that are compared.
_RIDGE = 1e-6
_ENTRIES = 1 << 20  # In the matrices that are solved at once.


class Evidence(NamedTuple):
    """By slice: `gram`, the sums of products of e and each f, over `count` degrees of freedom.

    `tied` is the share of samples that equal all their neighbours, `noise` what measurement errors
    add to Σ e², and `gains` (slices, drifts) what each external drift took from it.
    """

    gram: np.ndarray
    count: np.ndarray
    tied: np.ndarray
    noise: np.ndarray
    gains: np.ndarray


def _row(array: np.ndarray, index: int) -> np.ndarray:
    return array[index % len(array)]


def _left(columns: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, int]:
    """Take from columns what some terms explain, and count the terms that are independent."""
    if not terms.shape[1]:
        return columns, 0
    axes, sizes, _ = np.linalg.svd(terms, full_matrices=False)
    axes = axes[:, sizes > 1e-9]
    return columns - axes @ (axes.T @ columns), axes.shape[1]


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Compares the first of some `variables` of a table, under a model of all its variables."""

    table: SiteTable
    model: Model
    variables: Sequence[int]

    def _covariances(self, sites: np.ndarray) -> np.ndarray:
        """Correlate all variables at groups of sites (groups, m), in matrices by variable."""
        space, own, m = self.table.space, np.array(self.variables), sites.shape[1]
        places = [space.embed(self.table.coords[v][sites.ravel()]).reshape(-1, m, 3) for v in own]
        places, (i, j) = np.hstack(places), np.triu_indices(len(own) * m, 1)
        lags, pairs = places[:, i] - places[:, j], (own[i // m], own[j // m])
        deviations, values = np.sqrt(self.model.sill.diagonal()), np.zeros(lags.shape[:2])
        for structure, sill in self.model.structures:
            shares = (sill / np.outer(deviations, deviations))[pairs]
            if isinstance(structure, Nugget):  # A raster's node stands on its sample.
                values += shares * (i % m == j % m)
                continue
            turned = lags @ metric(structure, space.model_ndim).T
            values += shares * structure.correlation(np.sqrt(np.vecdot(turned, turned)))
        total = np.full((len(sites), len(own) * m, len(own) * m), 1 + _RIDGE)
        total[:, i, j] = total[:, j, i] = values
        return total

    def _weights(self, sites: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Weigh data (groups, variables, m) into the first one's error, at unit variance."""
        groups, count, m = present.shape
        flat, size = present.reshape(groups, -1), count * m
        system = np.zeros((groups, size + count, size + count))
        system[:, :size, :size] = self._covariances(sites) * flat[:, None] * flat[:, :, None]
        system[:, size:, :size] = np.kron(np.eye(count), np.ones(m)) * flat[:, None]
        system[:, :size, size:] = system[:, size:, :size].mT
        diagonal = np.arange(size + count)
        system[:, diagonal, diagonal] += np.hstack([~flat, ~present.any(axis=2)])
        found = np.linalg.solve(system, np.eye(size + count)[:, :1])[:, :size, 0]
        found = (found / np.sqrt(found[:, :1])).reshape(present.shape)
        return found / np.sqrt(self.model.sill.diagonal()[list(self.variables), None])

    def _patterns(self, slices: np.ndarray) -> Iterator[tuple[list[int], np.ndarray, np.ndarray]]:
        """Yield slices that lack the same data, their groups of sites, and the weights."""
        table, alike = self.table, dict[bytes, list[int]]()
        for index in slices.tolist():
            known = [~np.isnan(_row(table.values[v], index)) for v in self.variables]
            alike.setdefault(np.array(known).tobytes(), []).append(index)
        positions = table.space.embed(table.coords[self.variables[0]])
        solved: dict[bytes, np.ndarray] = {}  # A gap changes only the groups about it.
        for pattern, rows in alike.items():
            present = np.frombuffer(pattern, bool).reshape(len(self.variables), -1)
            if len(own := np.flatnonzero(present[0])) < 2:
                continue
            chosen, m = own[evenly(len(own), _MOST)], min(_NEIGHBORS + 1, len(own))
            sites = own[KDTree(positions[own]).query(positions[chosen], m)[1]]
            there = present[:, sites].swapaxes(0, 1)
            keys = list(
                map(bytes, np.hstack([sites.view(np.uint8), there.reshape(len(sites), -1)]))
            )
            new = np.flatnonzero([key not in solved for key in keys])
            step = max(_ENTRIES // there[0].size ** 2, 1)
            for part in (new[start : start + step] for start in range(0, len(new), step)):
                found = self._weights(sites[part], there[part])
                solved.update(zip([keys[i] for i in part], found, strict=True))
            yield rows, sites, np.array([solved[key] for key in keys])

    def measure(self, slices: np.ndarray, total: int) -> Evidence:
        """Weigh up some of the `total` slices. The others show nothing."""
        table, first, count = self.table, self.variables[0], len(self.variables)
        external = table.external if first < table.primaries else ()
        out = Evidence(
            np.zeros((total, count, count)), *np.zeros((3, total)), np.zeros((total, len(external)))
        )
        for rows, sites, weights in self._patterns(slices):
            used, place = np.unique(sites, return_inverse=True)
            for index in rows:
                values = np.array([_row(table.values[v], index) for v in self.variables])
                values -= np.nan_to_num(np.fmin.reduce(values, axis=1))[:, None]
                values = np.nan_to_num(values)[:, sites]
                columns = np.einsum("gvm,vgm->gv", weights, values) * np.r_[1, [-1] * (count - 1)]
                out.tied[index] = np.mean(np.ptp(values[0], axis=1) == 0)
                if first == 0 and table.noise is not None:
                    out.noise[index] = np.sum(weights[:, 0] ** 2 * _row(table.noise, index)[sites])
                rank = 0
                if table.degree or external:
                    own = weights[:, 0] / np.abs(weights[:, 0]).max()
                    terms = trend_functions(table, first, index, used)[:, 1:]
                    terms = np.einsum("gm,gmt->gt", own, terms[place.reshape(sites.shape)])
                    varied = [d for d, a in enumerate(external) if np.ptp(_row(a, index)[used])]
                    plain, (columns, rank) = columns[:, :1], _left(columns, terms)
                    for term, drift in enumerate(varied[::-1][: terms.shape[1]], 1):
                        without = _left(plain, np.delete(terms, -term, axis=1))[0]
                        out.gains[index, drift] = np.sum(without**2) - np.sum(columns[:, 0] ** 2)
                # All the samples' contrasts have a degree of freedom less than their number.
                out.count[index] = max(len(sites) - 1 - rank, 0)
                out.gram[index] = columns.T @ columns * (1 - 1 / len(sites))
        return out
