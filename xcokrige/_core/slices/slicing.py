"""How a job treats each slice, and the step that brings an estimate back to its slice's scale.

A slice's model is D C D, for the pooled C and a diagonal D. Cokriging D⁻¹ times the data under C
is the same, so slices that lack the same data still share their systems.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from xcokrige._core.job.steps import Cells, Normal
from xcokrige._kernels.arguments import NO_SECONDARY, OK


@dataclass(frozen=True, eq=False)
class Slicing:
    """`gains` (slices, variables) is D⁻¹. Of the sources, some are `idle` in some slices.

    Where a raster is `absent` it masks nothing. A cell that has no estimate with the `spare`
    drifts is solved without them, and also one that they mask, unless they are in `masking`.
    Where the search chooses sites by them, idle secondaries stay, but are `levelled`.
    """

    gains: np.ndarray
    idle: np.ndarray
    absent: np.ndarray
    spare: tuple[int, ...]
    masking: tuple[int, ...]
    levelled: bool


@dataclass(frozen=True, eq=False)
class Scaled:
    """Each slice was divided by one of the `deviations`, and may be `lacking` a source.

    `unseen` gives, by raster and slice, the least and the greatest value at the samples, and the
    variance of the slope on it. What a raster shows beyond those values is an error of that size,
    which a realisation has drawn: its standardised `errors`.
    """

    deviations: np.ndarray
    lacking: np.ndarray
    unseen: Mapping[int, np.ndarray]
    errors: tuple[float, ...] = ()

    def draw(self, seed: np.random.SeedSequence) -> "Scaled":
        """The step of one realisation."""
        errors = np.random.default_rng(seed).standard_normal(len(self.unseen))
        return replace(self, errors=tuple(errors.tolist()))

    def undo(self, normal: Normal, cells: Cells) -> Normal:
        """Scale back, and flag a slice that did without something."""
        deviation, doubt = float(self.deviations[cells.slice]), np.zeros(1)
        mean = normal.mean * deviation
        for number, (source, table) in enumerate(self.unseen.items()):
            low, high, variance = table[cells.slice]
            window = cells.windows[source]
            own = window.values[min(cells.row, len(window.values) - 1)]
            if variance > 0 and ((own < low) | (own > high)).any():
                values = window.at(cells.target, cells.row)
                excess = np.sqrt(variance) * np.nan_to_num(values - values.clip(low, high))
                if self.errors:
                    mean += self.errors[number] * excess
                else:
                    doubt = doubt + excess**2
        status = None
        if self.lacking[cells.slice]:
            status = np.where(np.isnan(normal.mean), OK, NO_SECONDARY).astype(np.uint8)
        return replace(
            normal,
            mean=mean,
            variance=normal.variance * deviation**2 + doubt,
            explained=normal.explained * deviation**2 - doubt,
            sill=normal.sill * deviation**2,
            drawn=normal.drawn * deviation**2,
            doubt=doubt,
            status=status,
        )
