"""The slices from which the shape of a pooled model is fitted."""

from dataclasses import replace

import numpy as np

from xcokrige._core.fitting.selection import slice_variances
from xcokrige._core.fitting.table import SiteTable
from xcokrige._core.slices import shrinking
from xcokrige._core.slices.contrasts import Contrasts
from xcokrige._core.solver.blas import one_thread
from xcokrige._models import Model

_PILED, _LEAST_KEPT = 0.5, 0.25  # Shares of a slice's samples, and of the slices.
_PLAIN, _OFTEN = 3.0, 0.15  # Standard errors of a link, and a share of the slices.


def _pooled(values: np.ndarray) -> float:
    variances, freedom = slice_variances(values)
    return float(variances @ freedom / max(freedom.sum(), 1))


def telling(table: SiteTable) -> SiteTable:
    """Leave out slices that are mostly at their least value, but keep the pooled variances.

    A lone wet gauge among dry ones looks like a nugget, whatever the shape of a shower.
    """
    values = table.values[0]
    if table.primaries > 1 or len(values) < 2:
        return table
    ties = (values == np.fmin.reduce(values, axis=1)[:, None]).sum(axis=1) - 1
    piled = ties / np.maximum((~np.isnan(values)).sum(axis=1), 1)
    if (kept := piled <= max(_PILED, np.quantile(piled, _LEAST_KEPT))).all():
        return table

    def part(array: np.ndarray) -> np.ndarray:
        return array[kept] if len(array) > 1 else array

    variances = np.array([(_pooled(own), _pooled(part(own))) for own in table.values])
    if not variances.all():
        return table
    factors = variances[:, 0] / variances[:, 1]
    return replace(
        table,
        values=tuple(part(own) * f**0.5 for own, f in zip(table.values, factors, strict=True)),
        external=tuple(map(part, table.external)),
        noise=None if table.noise is None else part(table.noise) * factors[0],
    )


@one_thread()
def aligned(table: SiteTable, model: Model) -> SiteTable | None:
    """Turn a secondary over in the slices whose link is plainly against a model's, if many are.

    Links of either sign, as of the terrain to temperature with and without an inversion, would
    cancel in a pooled fit and leave no link to scale.
    """
    total, count = len(table.values[0]), len(table.names)
    if table.primaries > 1 or count < 2 or total < 2:
        return None
    evidence = Contrasts(table, model, range(count)).measure(total)
    sills = shrinking.squares_left(evidence) / np.maximum(evidence.freedom, 1) + 1e-12
    own, error = shrinking.own_links(evidence, sills, np.full((total, count - 1), 1e3))
    against = own < -_PLAIN * np.sqrt(error)
    against &= against.mean(axis=0) >= _OFTEN
    if not against.any():
        return None
    turned = (
        np.where(rows[:, None], -values, values) if rows.any() else values
        for values, rows in zip(table.values[1:], against.T, strict=True)
    )
    return replace(table, values=(table.values[0], *turned))
