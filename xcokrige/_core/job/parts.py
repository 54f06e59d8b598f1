"""Parts of a whole, which are cokriged as centred log-ratios: yᵢ = ln zᵢ − mean(ln z).

Those sum to zero, so their model is singular. The job's model has a further, independent field in
all parts alike. It makes the systems regular, and changes no ratio.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcokrige._core.job.powers import LogOdds
from xcokrige._core.job.steps import Cells, Normal, Step
from xcokrige._core.job.transforms import Transformed
from xcokrige._errors import CokrigeError
from xcokrige._models import Model


@dataclass(frozen=True)
class Part(LogOdds):
    """One part against the rest, which is how it is scored. It has the `rank` of its name.

    A zero stands for `least`. The parts are undone together, and never by `undo`.
    """

    least: float
    rank: int

    def forward(self, values: np.ndarray, index: int) -> np.ndarray:
        return super().forward(np.clip(values, self.least, self.high - self.least), index)

    def undo(self, normal: Normal, cells: Cells) -> Transformed:
        raise NotImplementedError("One log-ratio doesn't give a part.")


def parts_of(steps: Sequence[Sequence[Step]]) -> list[Part]:
    """List the parts among the variables, which come first."""
    return [own[0] for own in steps if own and isinstance(own[0], Part)]


def centring(parts: int, variables: int) -> np.ndarray:
    """The matrix that takes the parts' mean from each of them, and leaves other variables."""
    matrix = np.eye(variables)
    matrix[:parts, :parts] -= 1 / max(parts, 1)
    return matrix


def completed(model: Model, parts: int) -> Model:
    """Keep what a model says of the parts' ratios, and add the field that all of them share."""
    matrix, terms = centring(parts, len(model.sill)), []
    for structure, sill in model.structures:
        own = matrix @ sill @ matrix
        own[:parts, :parts] += np.trace(own[:parts, :parts]) / (parts * (parts - 1))
        terms.append((structure, (own + own.T) / 2))
    if sum(np.trace(sill[:parts, :parts]) for _, sill in terms) <= 1e-12 * model.sill[0, 0]:
        raise CokrigeError(
            "In this model all parts vary alike, so their ratios would be constant; give one of "
            "the parts' log-ratios, as fit does with this transform."
        )
    return Model(terms, model.variables)


def shares_of(scores: np.ndarray) -> np.ndarray:
    """Turn log-ratios (parts, ...) into positive shares that sum to 1."""
    shares = np.exp(np.maximum(scores - scores.max(axis=0), -80.0))  # Positive in float32 too.
    return shares / shares.sum(axis=0)
