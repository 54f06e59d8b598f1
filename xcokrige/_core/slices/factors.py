"""Each slice's factors on the sills and the links, from that slice's data alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcokrige._core.fitting.selection import slice_variances
from xcokrige._core.fitting.table import SiteTable
from xcokrige._core.slices import shrinking
from xcokrige._core.slices.contrasts import Contrasts, Evidence
from xcokrige._core.solver.blas import one_thread
from xcokrige._models import Model
from xcokrige._models.following import Following

_FEWEST = 3  # Samples at which a drift must differ from its commonest value, to be of use.


class SliceFactors(NamedTuple):
    """`gains` (slices, variables) bring the data to the pooled model's scale.

    `idle` (slices, sources) tells what a slice does without. `doubts` (slices, variables) is the
    variance of the primary's slope on each raster that changes by slice.
    """

    gains: np.ndarray
    idle: np.ndarray
    doubts: np.ndarray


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


def _separately(
    table: SiteTable, model: Model, following: Following, total: int, tied: Sequence[np.ndarray]
) -> np.ndarray:
    """Give several primaries, and their secondaries, the factors that each shows alone."""
    logs = np.empty((total, len(table.names)))
    for variable, name in enumerate(table.names):
        own = Contrasts(table, model, [variable]).measure(np.arange(total), total)
        logs[:, variable] = np.log(
            shrinking.sill_factors(own, own.gram[:, 0, 0], following.sill(name))
        )
    group = np.arange(len(table.names))
    for members in tied:
        group[np.isin(group, group[members])] = group[members].min()
    return np.exp(-np.column_stack([logs[:, group == own].mean(axis=1) for own in group]) / 2)


@one_thread()
def slice_factors(
    table: SiteTable,
    model: Model,
    following: Following,
    unusable: np.ndarray,
    spare: np.ndarray,
    tied: Sequence[np.ndarray],
    levelled: bool,
) -> SliceFactors:
    """Follow the slices of a table.

    Its drifts may be `unusable` (slices, drifts), and those that are `spare` may prove useless.
    The variables of each group in `tied` share a factor. `levelled` is as for `Slicing`.
    """
    names, total, count = table.names, len(unusable), len(table.names)
    idle = without_constants(table, total)[1]
    idle[:, count:] = unusable
    doubts, slices = np.zeros((total, count)), np.arange(total)
    if table.primaries > 1:
        gains = _separately(_blanked(table, idle), model, following, total, tied)
        for members in tied:
            idle[:, members] = False
        return SliceFactors(gains, idle, doubts)

    sill, priors, scales = following.sill(names[0]), [], np.ones((total, count - 1))
    for k, name in enumerate(names[1:], 1):
        prior, pooled = following.link(names[0], name), model.sill[0, 0] / model.sill[k, k]
        priors.append(prior._replace(ratio=prior.ratio or float(np.sqrt(pooled))))
        ratio = shrinking.ratios(table.values[0], table.values[k])
        scales[:, k - 1] = shrinking.link_scales(ratio, priors[-1])
    variances, _ = slice_variances(table.values[0])
    level = (variances == 0) & ((~np.isnan(table.values[0])).sum(axis=1) > 1)
    idle[:, 1:count] |= level[:, None]

    def measure(chosen: np.ndarray) -> Evidence:
        return Contrasts(_blanked(table, idle, levelled), model, range(count)).measure(
            chosen, total
        )

    evidence = measure(slices)
    links = shrinking.link_factors(evidence, sill, priors, scales)
    noise = evidence.gram[:, 0, 0] / np.maximum(evidence.count, 1)
    useless = np.column_stack(
        [np.zeros(total, bool), links.useless, spare & (evidence.gains <= noise[:, None])]
    )
    useless &= ~idle
    if (again := useless.any(axis=1)).any():
        idle |= useless
        for whole, part in zip(evidence, measure(slices[again]), strict=True):
            whole[again] = part[again]
        links = shrinking.link_factors(evidence, sill, priors, scales)
    sills = shrinking.sill_factors(evidence, shrinking.squares_left(evidence, links), sill)
    gains = np.column_stack([np.ones(total), links.factor * ~idle[:, 1:count]])
    unknown = np.minimum(np.diagonal(links.covariance, axis1=1, axis2=2), 1.0)
    doubts[:, 1:] = np.where(idle[:, 1:count], 1.0, unknown) * [p.slope**2 for p in priors]
    return SliceFactors(gains / np.sqrt(sills)[:, None], idle, doubts)
