"""Fit the model of log-ratios that sum to zero, through their principal components.

Unlike any other basis, those are the same whatever the order of the parts.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, helmert

from xcokrige._core.fitting.fit import fit_table
from xcokrige._core.fitting.steering import Steering
from xcokrige._core.fitting.table import SiteTable
from xcokrige._errors import CokrigeError
from xcokrige._models import Model

_CONSTANT = 1e-12  # A ratio with this share of the largest variance doesn't vary.
_LEFT = 1e-4  # The share that such a ratio gets, to keep systems solvable.


def _components(ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split the space of log-ratios (parts, slices, sites) into axes that vary, and the rest."""
    basis, rows = helmert(len(ratios)), []
    for own in np.tensordot(basis, ratios, 1).swapaxes(0, 1):
        known = own[:, ~np.isnan(own).any(axis=0)]
        rows.append(known - known.mean(axis=1, keepdims=True) if known.size else known)
    centred = np.hstack(rows)
    sizes, axes = np.linalg.eigh(centred @ centred.T / max(centred.shape[1], 1))
    axes *= np.where(((axes.T @ centred) ** 3).sum(axis=1) < 0, -1, 1)
    varying, axes = sizes > _CONSTANT * max(sizes[-1], _CONSTANT), axes.T @ basis
    return axes[varying][::-1], axes[~varying]


def fit_parts(table: SiteTable, steering: Steering, ranks: Sequence[int]) -> Model:
    """Fit a table whose primaries are centred log-ratios. `ranks` orders them by name."""
    count, order = len(ranks), np.argsort(ranks)
    if steering.nuggets is not None:
        raise CokrigeError(
            "The nuggets of a Composition's parts depend on each other, so none can be fixed; "
            "leave nugget out, or for no nugget at all, give structures without xck.Nugget."
        )
    ratios = np.array(np.broadcast_arrays(*(table.values[index] for index in order)))
    axes, constant = _components(ratios)
    if not len(axes):
        raise CokrigeError(
            f"{list(table.names[:count])} are in the same proportions at all samples, so no model "
            "can be fitted; check the columns, or give model=."
        )
    names = tuple(f"log-ratio {number + 1} of the parts" for number in range(len(axes)))
    balances = replace(
        table,
        names=names + table.names[count:],
        coords=table.coords[: len(axes)] + table.coords[count:],
        values=(*np.tensordot(axes, ratios, 1), *table.values[count:]),
        primaries=len(axes),
    )
    back, terms = block_diag(axes.T[list(ranks)], np.eye(len(table.names) - count)), []
    for structure, sill in fit_table(balances, steering).structures:
        own = back @ sill @ back.T
        own[:count, :count] += _LEFT * sill[0, 0] * (constant.T @ constant)[np.ix_(ranks, ranks)]
        terms.append((structure, (own + own.T) / 2))
    return Model(terms, table.names)
