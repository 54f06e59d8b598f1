"""Each slice's factors on the sills and the links, from that slice's data alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xcokrige._core.fitting.selection import slice_variances
from xcokrige._core.fitting.table import SiteTable
from xcokrige._core.slices import shrinking
from xcokrige._core.slices.censoring import Censored
from xcokrige._core.slices.contrasts import Contrasts
from xcokrige._core.solver.blas import one_thread
from xcokrige._models import Model
from xcokrige._models.following import Following, LinkPrior

_FEWEST = 3  # Samples at which a drift must differ from its commonest value, to be of use.


class SliceFactors(NamedTuple):
    """`gains` (slices, variables) bring the data to the pooled model's scale.

    `idle` (slices, sources) tells what a slice does without. `doubts` (slices, variables) is the
    variance of the primary's slope on each raster that changes by slice. `values` has
    the primaries', with a score of its own for each sample on a pile.
    """

    gains: np.ndarray
    idle: np.ndarray
    doubts: np.ndarray
    values: Mapping[int, np.ndarray]


def _blanked(table: SiteTable, idle: np.ndarray, levelled: bool = False) -> SiteTable:
    """Level idle drifts, and take idle secondaries away unless they are `levelled` too."""
    count, arrays = len(table.values), (*table.values, *table.external)
    blanks = [values * 0 if levelled else np.nan for values in table.values] + [0.0] * len(
        table.external
    )
    left = tuple(
        np.where(own[:, None], blank, values) if own.any() else values
        for values, blank, own in zip(arrays, blanks, idle.T, strict=True)
    )
    return replace(table, values=left[:count], external=left[count:])


def without_constants(table: SiteTable, total: int) -> tuple[SiteTable, np.ndarray]:
    """Leave out the secondaries that a slice lacks, or that are constant; also tell which."""
    idle = np.zeros((total, len(table.values) + len(table.external)), dtype=bool)
    for variable in range(table.primaries, len(table.values)):
        values = table.values[variable]
        lone = (~np.isnan(values)).sum(axis=1) == 1
        idle[:, variable] = (slice_variances(values)[0] == 0) & ~lone
    return _blanked(table, idle), idle


def unusable_drift(values: np.ndarray, sampled: np.ndarray, strict: bool = False) -> np.ndarray:
    """Tell the slices in which a drift lacks a sample or is constant; if `strict`, nearly so."""
    values, sampled = np.broadcast_arrays(values, sampled)
    found = np.zeros(len(values), dtype=bool)
    for index in np.flatnonzero(sampled.any(axis=1)):
        own = values[index, sampled[index]]
        others = len(own) - np.unique(own, return_counts=True)[1].max()
        found[index] = np.isnan(own).any() or others < (_FEWEST if strict else 1)
    return found


@dataclass(frozen=True, eq=False)
class Stack:
    """The slices of a table, and their model. Each primary may be `censored`.

    The drifts may be `unusable` (slices, drifts), and those that are `spare` may prove useless.
    The variables of each group in `tied` share a factor. `levelled` is as for `Slicing`.
    """

    table: SiteTable
    model: Model
    following: Following
    censored: Mapping[int, Censored]
    unusable: np.ndarray
    spare: np.ndarray
    tied: Sequence[np.ndarray]
    levelled: bool

    @one_thread()
    def factors(self) -> SliceFactors:
        """Follow each slice."""
        idle = without_constants(self.table, len(self.unusable))[1]
        idle[:, len(self.table.names) :] = self.unusable
        return self._separately(idle) if self.table.primaries > 1 else self._linked(idle)

    def _separately(self, idle: np.ndarray) -> SliceFactors:
        """Give several primaries, and their secondaries, the factors that each shows alone."""
        table, total, count = _blanked(self.table, idle), len(idle), len(self.table.names)
        logs, values, group = np.empty((total, count)), {}, np.arange(count)
        for variable, name in enumerate(table.names):
            own = Contrasts(table, self.model, [variable], self.censored.get(variable)).measure(
                total
            )
            sills = shrinking.sill_factors(own, own.gram[:, 0, 0], self.following.sill(name))
            logs[:, variable], values[variable] = np.log(sills), own.values
        for members in self.tied:
            group[np.isin(group, group[members])] = group[members].min()
            idle[:, members] = False
        logs = np.column_stack([logs[:, group == own].mean(axis=1) for own in group])
        return SliceFactors(np.exp(-logs / 2), idle, np.zeros(logs.shape), values)

    def _link_priors(self) -> tuple[list[LinkPrior], np.ndarray]:
        """Give the secondaries' priors, and their scales (slices, secondaries)."""
        (primary, *names), sill, values = self.table.names, self.model.sill, self.table.values
        priors, scales = [], np.ones((len(self.unusable), len(names)))
        for k, name in enumerate(names, 1):
            prior = self.following.link(primary, name)
            priors.append(prior._replace(ratio=prior.ratio or (sill[0, 0] / sill[k, k]) ** 0.5))
            scales[:, k - 1] = shrinking.link_scales(
                shrinking.ratios(values[0], values[k]), priors[-1]
            )
        return priors, scales

    def _linked(self, idle: np.ndarray) -> SliceFactors:
        table, total, count = self.table, len(idle), len(self.table.names)
        sill, (priors, scales) = self.following.sill(table.names[0]), self._link_priors()
        several = (~np.isnan(table.values[0])).sum(axis=1) > 1
        idle[:, 1:count] |= (several & (slice_variances(table.values[0])[0] == 0))[:, None]

        censored, usual = self.censored.get(0), scales * [prior.mean for prior in priors]
        contrasts = Contrasts(
            _blanked(table, idle, self.levelled), self.model, range(count), censored
        )
        evidence = contrasts.measure(total, links=usual)
        links = shrinking.link_factors(evidence, sill, priors, scales)
        weak = evidence.gains * evidence.freedom[:, None] <= evidence.gram[:, :1, 0]
        useless = np.column_stack([np.zeros(total, bool), links.useless, self.spare & weak]) & ~idle
        again, idle = useless.any(axis=1), idle | useless
        if censored and count > 1:
            again |= censored.side.any(axis=1)
        if again.any():
            contrasts = replace(contrasts, table=_blanked(table, idle, self.levelled))
            found = contrasts.measure(total, np.flatnonzero(again), links.factor)
            for whole, part in zip(evidence, found, strict=True):
                whole[again] = part[again]
            links = shrinking.link_factors(evidence, sill, priors, scales)

        sills = shrinking.sill_factors(evidence, shrinking.squares_left(evidence, links), sill)
        gains = np.column_stack([np.ones(total), links.factor * ~idle[:, 1:count]])
        unknown = np.minimum(np.diagonal(links.covariance, axis1=1, axis2=2), 1.0)
        doubts = np.where(idle[:, 1:count], 1.0, unknown) * [prior.slope**2 for prior in priors]
        doubts = np.column_stack([np.zeros(total), doubts])
        return SliceFactors(gains / np.sqrt(sills)[:, None], idle, doubts, {0: evidence.values})
