"""The samples from which a trend is learned, in an order that owes nothing to the user's."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from xcokrige._core.data.space import Space
from xcokrige._kernels.waves import hash_rows

_FEWEST_SLICES = 8


@dataclass(frozen=True, eq=False)
class Rows:
    """One variable with its covariates: a row for each measured site of each slice.

    `covariates` is (rows, covariates), with NaN for a gap; `noise` is the error's variance.
    """

    coords: np.ndarray
    covariates: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    slice: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: np.ndarray) -> Self:
        """Keep some rows."""
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    def keys(self) -> np.ndarray:
        """A number by which each row is known again, also after its value was rounded anew."""
        with np.errstate(over="ignore"):
            measured = np.column_stack([self.covariates, self.values]).astype(np.float32)
        table = np.column_stack([self.coords, measured])
        table, keys = np.where(np.isnan(table), np.inf, table + 0.0), np.empty(len(self), np.uint64)
        hash_rows(np.ascontiguousarray(table).view(np.uint64), keys)
        return keys

    def ordered(self) -> Self:
        """Sort the rows by place, and the slices by what they hold."""
        content = np.zeros(self.slice.max(initial=0) + 1, np.uint64)
        np.add.at(content, self.slice, self.keys())
        rank = np.argsort(np.argsort(content, kind="stable"))[self.slice]
        return replace(self, slice=rank).take(np.lexsort((rank, *self.coords.T)))

    def thinned(self, rows: int) -> Self:
        """Keep as many whole slices as make about this many rows, of those that vary."""
        low, high = np.full((2, self.slice.max(initial=0) + 1), [[np.inf], [-np.inf]])
        np.minimum.at(low, self.slice, self.values)
        np.maximum.at(high, self.slice, self.values)
        varied = np.flatnonzero(high > low)
        total = np.cumsum(np.bincount(self.slice)[varied])
        kept = varied[: max(int(np.searchsorted(total, rows, side="right")), _FEWEST_SLICES)]
        chosen = self.take(np.isin(self.slice, kept))
        return replace(chosen, slice=np.searchsorted(kept, chosen.slice))


def axes_of(space: Space) -> tuple[int, ...]:
    """Group the Cartesian axes by the scale they share: depth has its own."""
    return (0, 0, 0) if space.spherical else (0, 0, 1)[: space.ndim]


def compact_parts(places: np.ndarray, size: int) -> list[np.ndarray]:
    """Cut rows into equal parts of at most a size, always across their longest extent."""

    def split(rows: np.ndarray, parts: int) -> Iterator[np.ndarray]:
        if parts == 1:
            yield np.sort(rows)
            return
        extent = np.ptp(places[rows], axis=0)
        along = places[rows, np.argmax(extent >= extent.max() * (1 - 1e-9))]
        rows, cut = rows[np.argsort(along, kind="stable")], len(rows) * (parts // 2) // parts
        yield from split(rows[:cut], parts // 2)
        yield from split(rows[cut:], parts - parts // 2)

    return list(split(np.arange(len(places)), -(-len(places) // size)))
