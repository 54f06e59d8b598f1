"""What each slice's samples say of its sills and links: each one against its nearest neighbours.

A sample less its kriging from a few neighbours is e. What secondary k adds to that in cokriging
is fₖ. Under the pooled model e − Σ fₖ has unit variance; in a slice, e − Σ Lₖ fₖ has variance a².
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xcokrige._core.fitting.selection import evenly
from xcokrige._core.fitting.table import SiteTable, trend_functions
from xcokrige._core.slices.censoring import Censored, impute, truncated
from xcokrige._models import Model, Nugget
from xcokrige._models.base import metric

_NEIGHBORS, _MOST = 6, 500  # Of one sample; and the samples of a slice that are compared.
_RIDGE = 1e-6
_ENTRIES = 1 << 20  # In the matrices that are solved at once.


class Evidence(NamedTuple):
    """By slice: `gram`, the sums of products of e and each f, over some degrees of `freedom`.

    `tied` is the share of samples that equal all their neighbours, `noise` what measurement errors
    add to Σ e², and `gains` (slices, drifts) what each external drift took from it. `values`
    (slices, sites) are the samples', with a score of its own for each on a pile.
    """

    gram: np.ndarray
    freedom: np.ndarray
    tied: np.ndarray
    noise: np.ndarray
    gains: np.ndarray
    values: np.ndarray


def _row(array: np.ndarray, index: int) -> np.ndarray:
    return array[index % len(array)]


def _axes(terms: np.ndarray) -> np.ndarray:
    """Give an orthonormal basis of some columns."""
    if not terms.shape[1]:
        return terms
    axes, sizes, _ = np.linalg.svd(terms, full_matrices=False)
    return np.asarray(axes[:, sizes > 1e-9])


def _left(columns: np.ndarray, axes: np.ndarray) -> np.ndarray:
    return columns - axes @ (axes.T @ columns) if axes.shape[1] else columns


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Compares the first of some `variables` of a table, under a model of all its variables.

    That one may be `censored`. A gap changes only the groups about it, so weights stay `known`.
    """

    table: SiteTable
    model: Model
    variables: Sequence[int]
    censored: Censored | None = None
    known: dict[bytes, np.ndarray] = field(default_factory=dict)

    def _covariances(self, sites: np.ndarray) -> np.ndarray:
        """Correlate all variables at groups of sites (groups, m), in matrices by variable."""
        space, own, m = self.table.space, np.array(self.variables), sites.shape[1]
        each = [space.embed(self.table.coords[v][sites.ravel()]).reshape(-1, m, 3) for v in own]
        places, (i, j) = np.hstack(each), np.triu_indices(len(own) * m, 1)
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

    def _solved(self, sites: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Give the weights of some groups, each of which is solved once."""
        there = present[:, sites].swapaxes(0, 1)
        keys = list(map(bytes, np.hstack([sites.view(np.uint8), there.reshape(len(sites), -1)])))
        new = np.flatnonzero([key not in self.known for key in keys])
        step = max(_ENTRIES // there[0].size ** 2, 1)
        for part in (new[start : start + step] for start in range(0, len(new), step)):
            found = self._weights(sites[part], there[part])
            self.known.update(zip([keys[i] for i in part], found, strict=True))
        return np.array([self.known[key] for key in keys])

    def _patterns(self, slices: np.ndarray) -> Iterator[tuple[list[int], np.ndarray]]:
        """Yield slices that lack the same data, and which are present (variables, sites)."""
        alike: dict[bytes, list[int]] = {}
        for index in slices.tolist():
            known = [~np.isnan(_row(self.table.values[v], index)) for v in self.variables]
            alike.setdefault(np.array(known).tobytes(), []).append(index)
        for pattern, rows in alike.items():
            present = np.frombuffer(pattern, bool).reshape(len(self.variables), -1)
            if present[0].sum() > 1:
                yield rows, present

    def _nearest(self, sites: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
        positions = self.table.space.embed(self.table.coords[self.variables[0]])
        return among[KDTree(positions[among]).query(positions[sites], min(count, len(among)))[1]]

    def _drift(self, index: int, sites: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Give the contrasts (groups, terms) of the drift's terms that vary."""
        if not (self.table.degree or self._external):
            return np.zeros((len(sites), 0))
        used, place = np.unique(sites, return_inverse=True)
        terms = trend_functions(self.table, self.variables[0], index, used)[:, 1:]
        own = weights[:, 0] / np.abs(weights[:, 0]).max()
        return np.einsum("gm,gmt->gt", own, terms[place.reshape(sites.shape)])

    @property
    def _external(self) -> tuple[np.ndarray, ...]:
        return self.table.external if self.variables[0] < self.table.primaries else ()

    def _weigh(
        self, index: int, sites: np.ndarray, weights: np.ndarray, links: np.ndarray, out: Evidence
    ) -> None:
        """Fill in one slice's evidence."""
        table, own, count = self.table, weights[:, 0], len(sites)
        values = np.array([_row(table.values[v], index) for v in self.variables])
        values = np.nan_to_num(values - np.nan_to_num(np.fmin.reduce(values, axis=1))[:, None])
        columns = -np.einsum("gvm,vgm->gv", weights, values[:, sites])
        columns[:, 0] *= -1
        terms, hidden = self._drift(index, sites, weights), 0.0
        axes = _axes(terms)
        if self.censored and self.censored.side[index].any():
            centres, added = sites[:, 0], columns[:, 1:] @ links
            place = np.searchsorted(centres, sites)

            def errors(scores: np.ndarray) -> np.ndarray:
                return _left(np.vecdot(own, scores[place]) - added, axes)

            given, censored = out.values[index, centres], self.censored.at((index, centres))
            scores, unseen, variance = impute(given, censored, errors, own[:, 0])
            out.values[index, centres], hidden = scores, variance * unseen.sum()
            # A sample far beyond the bound says nothing of the links.
            columns[:, 1:] *= np.sqrt(1 - unseen)[:, None]
            columns[:, 0] = np.vecdot(own, scores[place]) - added + columns[:, 1:] @ links
        else:
            out.tied[index] = np.mean(np.ptp(values[0, sites], axis=1) == 0)
        if self.variables[0] == 0 and table.noise is not None:
            out.noise[index] = np.sum(own**2 * _row(table.noise, index)[sites])
        plain, columns = columns[:, 0], _left(columns, axes)
        varied = [d for d, drift in enumerate(self._external) if np.ptp(_row(drift, index)[sites])]
        for term, drift in enumerate(varied[::-1][: terms.shape[1]], 1):
            without = _left(plain, _axes(np.delete(terms, -term, axis=1)))
            out.gains[index, drift] = without @ without - columns[:, 0] @ columns[:, 0]
        # All the samples' contrasts have a degree of freedom less than their number.
        out.freedom[index] = max(count - 1 - axes.shape[1], 0)
        out.gram[index] = columns.T @ columns
        out.gram[index, 0, 0] += hidden
        out.gram[index] *= 1 - 1 / count

    def measure(self, total: int, slices: Any = None, links: Any = None) -> Evidence:
        """Weigh up the `total` slices, or some of them. Piled samples rest on some `links`."""
        count, values = len(self.variables), self.table.values[self.variables[0]]
        out = Evidence(
            gram=np.zeros((total, count, count)),
            freedom=np.zeros(total),
            tied=np.zeros(total),
            noise=np.zeros(total),
            gains=np.zeros((total, len(self._external))),
            values=np.array(np.broadcast_to(values, (total, values.shape[1]))),
        )
        links = np.ones((total, count - 1)) if links is None else links
        for rows, present in self._patterns(np.arange(total) if slices is None else slices):
            own, groups = np.flatnonzero(present[0]), {}
            for index in rows:
                piled = self.censored is not None and self.censored.side[index].any()
                if (size := len(own) if piled else min(len(own), _MOST)) not in groups:
                    chosen = own[evenly(len(own), size)]
                    sites = self._nearest(chosen, own, _NEIGHBORS + 1)
                    groups[size] = sites, self._solved(sites, present)
                self._weigh(index, *groups[size], links[index], out)
        return out

    def beside(self, guests: Censored, deviations: np.ndarray) -> np.ndarray:
        """Give scores (slices, sites) to piled samples that the table lacks, from those it has."""
        scores = self.table.values[self.variables[0]].copy()
        for rows, present in self._patterns(np.flatnonzero(guests.side.any(axis=1))):
            own = np.flatnonzero(guests.side[rows].any(axis=0))
            sites = np.c_[own, self._nearest(own, np.flatnonzero(present[0]), _NEIGHBORS)]
            weights = self._solved(sites, np.ones_like(present))[:, 0]
            mean = -np.vecdot(weights[:, 1:], scores[rows][:, sites[:, 1:]]) / weights[:, 0]
            at, deviation = np.ix_(np.asarray(rows), own), deviations[rows, None] / weights[:, 0]
            found = truncated(mean, deviation, guests.at(at))[0]
            scores[at] = np.where(guests.side[at] != 0, found, np.nan)
        return scores
