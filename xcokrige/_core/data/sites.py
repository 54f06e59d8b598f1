"""The distinct places of all point data, in an order that doesn't depend on the input's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from xcokrige._core.data.extent import magnitude
from xcokrige._core.data.space import ROUNDING
from xcokrige._core.data.variables import Data, Points
from xcokrige._errors import CokrigeError, warn


@dataclass(frozen=True, eq=False)
class Sites:
    """Places (n, ndim), with each variable's values (slices or 1, n) there; None for a raster.

    `rank` orders all of a job's sites by x, then y, then z, which is the order of ties. `noise`
    is the primary's error variance, shaped like values. `labels` number each site's fold or the
    like, with -1 for none.
    """

    coords: np.ndarray
    rank: np.ndarray
    values: tuple[np.ndarray | None, ...]
    noise: np.ndarray | None = None
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rank)

    def take(self, index: np.ndarray | slice) -> "Sites":
        """Pick some of the sites."""

        def picked(array: np.ndarray, axis: int) -> np.ndarray:
            if isinstance(index, slice):
                return array[(slice(None),) * axis + (index,)]
            return array.take(np.flatnonzero(index) if index.dtype == bool else index, axis)

        *values, noise = (v if v is None else picked(v, 1) for v in (*self.values, self.noise))
        labels = {name: picked(codes, 0) for name, codes in self.labels.items()}
        return Sites(picked(self.coords, 0), picked(self.rank, 0), tuple(values), noise, labels)

    def in_slices(self, slices: np.ndarray) -> "Sites":
        """Keep some of the slices."""
        *values, noise = (
            v if v is None or len(v) == 1 else v[slices] for v in (*self.values, self.noise)
        )
        return replace(self, values=tuple(values), noise=noise)

    def without(self, held: np.ndarray, variables: Sequence[int]) -> "Sites":
        """Take some variables away from the sites where `held` is true."""
        values = (
            np.where(held, np.nan, own) if own is not None and variable in variables else own
            for variable, own in enumerate(self.values)
        )
        return replace(self, values=tuple(values))

    def measured(self, variables: Sequence[int], every: bool = False) -> np.ndarray:
        """Tell (slices or 1, n) where any, or every, of these point variables is measured."""
        result = np.full((1, len(self)), every)
        for variable in variables:
            if (values := self.values[variable]) is not None:
                result = result & ~np.isnan(values) if every else result | ~np.isnan(values)
        return result

    def used(self, variables: Sequence[int]) -> np.ndarray:
        """Tell (n,) where any of these point variables is measured in any slice."""
        return np.asarray(self.measured(variables).any(axis=0))


def join_sites(parts: Sequence[Sites]) -> Sites:
    """Put parts of one table together."""
    if len(parts) == 1:
        return parts[0]
    columns = zip(*((*part.values, part.noise) for part in parts), strict=True)
    *values, noise = (None if c[0] is None else np.concatenate(c, axis=1) for c in columns)
    coords = np.concatenate([part.coords for part in parts])
    labels = {name: np.concatenate([p.labels[name] for p in parts]) for name in parts[0].labels}
    return Sites(coords, np.concatenate([p.rank for p in parts]), tuple(values), noise, labels)


def coordinate_tolerance(data: Data) -> float:
    """How near two coordinates are when they count as equal. The target and strays have no say."""
    if data.space.spherical:
        return ROUNDING * 360.0
    size = 0.0
    for variable in data.variables:
        if isinstance(variable, Points):
            coords = variable.coords[~np.isnan(variable.values).all(axis=0)]
            size = max(size, magnitude(coords))
        else:
            size = max(size, *(np.abs(axis[[0, -1]]).max() for axis in variable.lattice.axes))
    return ROUNDING * float(size)


def rank_places(coords: np.ndarray, tolerance: float) -> np.ndarray:
    """Number places (n, ndim) by x, then y, then z. Equal places share a number."""
    order = np.argsort(coords[:, 0])
    starts = np.diff(coords[order, 0], prepend=-np.inf) > tolerance
    for axis in range(1, coords.shape[1]):
        tied = np.flatnonzero(~(starts & np.append(starts[1:], True)))
        along = coords[order[tied], axis]
        within = np.lexsort((along, np.cumsum(starts)[tied]))
        order[tied] = order[tied][within]
        starts[tied] |= np.diff(along[within], prepend=-np.inf) > tolerance
    rank = np.empty(len(coords), dtype=np.int64)
    rank[order] = np.cumsum(starts) - 1
    return rank


def _mean_by_site(values: np.ndarray, site: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Average (slices, samples) over each site's measured samples, and count those."""
    measured = ~np.isnan(values)
    if len(site) == np.count_nonzero(np.bincount(site)):  # Nothing to average, as is usual.
        placed, once = np.full((len(values), n), np.nan), np.zeros((len(values), n), dtype=np.int8)
        placed[:, site], once[:, site] = values, measured
        return placed, once
    index = (site + n * np.arange(len(values))[:, None])[measured]
    count = np.bincount(index, minlength=len(values) * n).reshape(-1, n)
    total = np.bincount(index, values[measured], minlength=len(values) * n).reshape(-1, n)
    with np.errstate(invalid="ignore"):
        return total / count, count


def _report_duplicates(name: str, count: np.ndarray, coords: np.ndarray, duplicates: str) -> None:
    repeated = np.flatnonzero((count > 1).any(axis=0))
    if not len(repeated):
        return
    place = ", ".join(f"{c:.10g}" for c in coords[repeated[0]])
    found = f"{name!r} has duplicate samples at {len(repeated)} place(s), such as ({place})"
    if duplicates == "error":
        raise CokrigeError(f"{found}; remove them, or pass duplicates='mean' to average them.")
    warn(f"{found}; each place gets their mean. Pass duplicates='error' to refuse instead.")


def merge_sites(
    data: Data, duplicates: str = "mean", error_variance: np.ndarray | None = None
) -> tuple[Sites, np.ndarray]:
    """Gather all point variables on their distinct places.

    Samples of one variable at one place are averaged; their errors are taken as independent.
    Also gives the site of each sample of the primary, or -1.
    """
    points = {i: v for i, v in enumerate(data.variables) if isinstance(v, Points)}
    used = {i: np.flatnonzero(~np.isnan(v.values).all(axis=0)) for i, v in points.items()}
    everywhere = data.space.canonical(
        np.concatenate([v.coords.take(used[i], axis=0) for i, v in points.items()])
    )
    rank = rank_places(everywhere, coordinate_tolerance(data))
    n = int(rank.max()) + 1
    coords = np.full((n, data.space.ndim), np.inf)
    for axis in range(data.space.ndim):
        np.minimum.at(coords[:, axis], rank, everywhere[:, axis])

    values: list[np.ndarray | None] = [None] * len(data.variables)
    site_of = np.split(rank, np.cumsum([len(index) for index in used.values()])[:-1])
    noise = None
    for (i, variable), site in zip(points.items(), site_of, strict=True):
        own = variable.values[:, used[i]]
        values[i], count = _mean_by_site(own, site, n)
        _report_duplicates(variable.name, count, coords, duplicates)
        if i == 0 and error_variance is not None:
            errors = np.where(np.isnan(own), np.nan, error_variance[:, used[i]])
            noise = np.nan_to_num(_mean_by_site(errors, site, n)[0] / np.maximum(count, 1))
    of_primary = np.full(len(points[0].coords), -1)
    for i in range(data.primaries):
        of_primary[used[i]] = site_of[i]
    return Sites(coords, np.arange(n), tuple(values), noise), of_primary
