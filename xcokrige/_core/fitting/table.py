"""The chosen data in the user's units, and their standardised form."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import block_diag

from xcokrige._core.data.space import Space, wrap_longitude
from xcokrige._core.fitting.selection import budget, evenly, slice_variances
from xcokrige._core.fitting.vector import DataVector, orthonormal, rounded
from xcokrige._errors import TooFewError

FEWEST = 3
"""The degrees of freedom that a variable must have left, once its mean or drift is known."""


@dataclass(frozen=True, eq=False)
class SiteTable:
    """Every variable at a list of sites.

    `values` and `external` (the drift rasters) hold arrays (slices or 1, sites), with NaN for no
    data, and `noise` is one such array. `coords` has an array (sites, ndim) per variable, since
    a raster's nodes lie beside the sites. `degree` is that of the polynomial drift. `scores`
    tells that some variable holds normal scores, whose sill is known to be their variance.
    """

    space: Space
    names: tuple[str, ...]
    coords: tuple[np.ndarray, ...]
    values: tuple[np.ndarray, ...]
    primaries: int = 1
    degree: int = 0
    external: tuple[np.ndarray, ...] = ()
    noise: np.ndarray | None = None
    scores: bool = False


def standardize(table: SiteTable) -> tuple[list[DataVector], float, np.ndarray]:
    """Give vectors at unit variance and extent, with the length and deviations that became 1."""
    variances = np.array([_pooled(values) for values in table.values])
    for name, values, variance in zip(table.names, table.values, variances, strict=True):
        _check_varies(name, values, variance)
    positions = [table.space.embed(coords) for coords in table.coords]
    sampled_at = [~np.isnan(values).all(axis=0) for values in table.values[: table.primaries]]
    places = positions[0][np.any(sampled_at, axis=0)]
    length = float(np.linalg.norm(np.ptp(places, axis=0)))
    positions = [rounded((p - places.min(axis=0)) / length) for p in positions]

    batches = _batches(table)
    used = np.concatenate(batches)
    sampled = np.array([_pooled(v if len(v) == 1 else v[used]) for v in table.values])
    sampled = np.where(sampled > 0, sampled, variances)
    vectors = [_vector(table, positions, batch, np.sqrt(sampled)) for batch in batches]

    # The scale is that of the residuals, which a drift can make much smaller.
    squares, freedom = np.zeros((2, len(table.names)))
    for vector in vectors:
        leverage = np.sum(orthonormal(vector.trend) ** 2, axis=1)
        np.add.at(squares, vector.variable, np.sum(vector.residuals() ** 2, axis=1))
        np.add.at(freedom, vector.variable, (1 - leverage) * vector.values.shape[1])
    for name, square, free in zip(table.names, squares, np.round(freedom), strict=True):
        if free < FEWEST or square < 1e-10 * free:
            raise TooFewError(
                f"Once its mean and drift are fitted, {name!r} has "
                + (f"{round(free)} degree(s) of freedom" if free < FEWEST else "no variation")
                + " left, so no model can be fitted; add samples, use a simpler drift, "
                "or give model=."
            )
    left = np.sqrt(squares / freedom)
    vectors = [
        replace(
            vector,
            values=rounded(vector.residuals() / left[vector.variable, None]),
            noise=rounded(vector.noise / left[vector.variable] ** 2),
        )
        for vector in vectors
    ]
    # Slices that were left out still count in the size of the sills.
    return vectors, length, left * np.sqrt(variances)


def _pooled(values: np.ndarray) -> float:
    variances, freedom = slice_variances(values)
    return float(variances @ freedom / max(freedom.sum(), 1))


def _check_varies(name: str, values: np.ndarray, variance: float) -> None:
    count = int(np.count_nonzero(~np.isnan(values), axis=1).max(initial=0))
    if count > 1 and variance == 0:
        raise TooFewError(
            f"{name!r} is constant at the samples, so it has no variogram to fit; "
            "leave it out, or give model=."
        )
    if slice_variances(values)[1].sum() < FEWEST:
        raise TooFewError(
            f"{name!r} has values at {count} sample place(s), and fitting needs at least "
            f"{FEWEST + 1}; add samples, leave it out, or give model=."
        )


def _row(array: np.ndarray, index: int | np.ndarray) -> np.ndarray:
    return array[index % len(array)]


def _batches(table: SiteTable) -> list[np.ndarray]:
    """Gather slices that differ in their values alone, and take as many as the budget allows."""
    count = max(len(values) for values in table.values)
    extras = [*table.external, *([] if table.noise is None else [table.noise])]
    keys, sizes = [], {}
    for index in range(count):
        known = ~np.isnan([_row(values, index) for values in table.values])
        keys.append(b"".join([known.tobytes(), *(_row(a, index).tobytes() for a in extras)]))
        sizes[keys[-1]] = np.count_nonzero(known)
    for most in range(count, 0, -1):
        batches: dict[bytes, list[int]] = {}
        for index in evenly(count, most):
            batches.setdefault(keys[index], []).append(index)
        if sum(sizes[key] for key in batches) <= 1.25 * budget(len(table.names)):
            break
    return [np.array(batch) for batch in batches.values()]


def trend_functions(table: SiteTable, variable: int, row: int, sites: np.ndarray) -> np.ndarray:
    """Evaluate the constant and the drift terms of one variable, at some sites of one slice."""
    features = list(table.coords[variable][sites].T)
    if table.space.spherical:
        # Longitudes run on across the seam, and break in the widest gap between the data.
        lon = np.sort(wrap_longitude(features[0]))
        features[0] = wrap_longitude(features[0], lon[np.diff(lon, prepend=lon[-1] - 360).argmax()])
    external = table.external if variable < table.primaries else ()
    features, drifts = (
        [(f - f.min()) / np.ptp(f) for f in group if np.ptp(f) > 1e-13 * np.abs(f).max()]
        for group in (features, [_row(array, row)[sites] for array in external])
    )
    products = [
        np.prod(factors, axis=0)
        for degree in range(1, table.degree + 1)
        for factors in combinations_with_replacement(features, degree)
    ]
    return np.column_stack([np.ones(len(sites)), *products, *drifts])


def _vector(
    table: SiteTable, positions: list[np.ndarray], batch: np.ndarray, deviations: np.ndarray
) -> DataVector:
    parts, trends = [], []
    for index, values in enumerate(table.values):
        site = np.flatnonzero(~np.isnan(_row(values, batch[0])))
        if not len(site):
            continue
        columns, noise = _row(values, batch)[:, site].T, np.zeros(len(site))
        if index == 0 and table.noise is not None:
            noise = _row(table.noise, batch[0])[site] / deviations[0] ** 2
        standard = (columns - columns.mean(axis=0)) / deviations[index]
        parts.append((positions[index][site], np.full(len(site), index), site, standard, noise))
        trends.append(rounded(trend_functions(table, index, batch[0], site)))
    places, variable, site, values, noise = map(np.concatenate, zip(*parts, strict=True))
    return DataVector(places, variable, site, values, block_diag(*trends), noise)


def without_drift(table: SiteTable, variable: int) -> np.ndarray:
    """Give a variable's least-squares residuals from its drift, slice by slice."""
    values = table.values[variable]
    external = table.external if variable < table.primaries else ()
    if not table.degree and not external:
        return values
    count = max(map(len, (values, *external)))
    residuals = np.array(np.broadcast_to(values, (count, values.shape[1])))
    for index, row in enumerate(residuals):
        if len(sites := np.flatnonzero(~np.isnan(row))):
            basis = orthonormal(trend_functions(table, variable, index, sites))
            row[sites] -= basis @ (basis.T @ row[sites])
    return residuals
