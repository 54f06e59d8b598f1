"""What is known of a cell, and the steps that bring it back to the data's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from xcokrige._core.data.variables import Target
from xcokrige._core.data.windows import Window
from xcokrige._core.job.layers import Layers


class Cells(NamedTuple):
    """A tile's targets in one `slice` of the job, which is `row` of the rasters' windows."""

    target: Target
    windows: Mapping[int, Window]
    row: int
    slice: int
    layers: Layers | None = None


class Distribution(Protocol):
    """One quantity at some cells. `normal` describes it before any transform is undone."""

    @property
    def normal(self) -> "Normal": ...
    def moments(self) -> tuple[np.ndarray, np.ndarray]: ...
    def quantile(self, share: float) -> np.ndarray: ...
    def exceedance(self, threshold: float) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Normal:
    """An estimate with a Gaussian error. It varies by `explained` itself, the truth by `sill`.

    Of a realisation, whose error is drawn already, `drawn` is the variance that the error had.
    A trend in covariates adds its `spread` to `explained` and `sill`, varies by `within` inside a
    block, and may give cells a `status`. Of the variance, `doubt` is that of what a raster shows
    and no sample saw.
    """

    mean: np.ndarray
    variance: np.ndarray
    explained: np.ndarray
    sill: float
    drawn: np.ndarray | float = 0.0
    spread: float = 0.0
    within: np.ndarray | float = 0.0
    status: np.ndarray | None = None
    doubt: np.ndarray | float = 0.0

    @property
    def normal(self) -> "Normal":
        return self

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean, self.variance

    def quantile(self, share: float) -> np.ndarray:
        return self.mean + ndtri(share) * np.sqrt(self.variance)

    def exceedance(self, threshold: float) -> np.ndarray:
        """P(mean + error > threshold). A datum equal to the threshold doesn't exceed it."""
        exact, excess = self.variance <= 1e-14 * self.sill, self.mean - threshold
        with np.errstate(divide="ignore", invalid="ignore"):
            chance = ndtr(excess / np.sqrt(self.variance))
        return np.where(exact, excess > 1e-10 * np.sqrt(self.sill), chance)


class Step(Protocol):
    """What a stage of planning did to one variable. Only a first step may bend the Gaussian."""

    def undo(self, normal: Normal, cells: Cells) -> Distribution: ...


def undo(steps: Sequence[Step], normal: Normal, cells: Cells) -> Distribution:
    """Undo a variable's steps, the last one first."""
    found: Distribution = normal
    for step in reversed(steps):
        found = step.undo(found.normal, cells)
    return found
