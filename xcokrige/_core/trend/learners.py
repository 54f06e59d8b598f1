"""The two things that can turn covariates into a trend: our own model, and a user's regressor."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xcokrige._core.trend.encoding import Encoding
from xcokrige._core.trend.forest import Forest, grow_forest
from xcokrige._core.trend.likelihood import PriorFit, choose_groups
from xcokrige._core.trend.posterior import condition
from xcokrige._core.trend.prior import Encoded, Prior
from xcokrige._core.trend.surface import Surface
from xcokrige._errors import CokrigeError

_EVIDENCE = 1.0  # The log-likelihood that covariates must gain over space alone.
_TREE_SHARE, _TRUST = 0.35, 0.4


class Forecast(NamedTuple):
    """A trend at cells. `loadings` (blocks, terms, 64) tell how its errors go together."""

    mean: np.ndarray
    variance: np.ndarray
    features: np.ndarray
    loadings: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Blend:
    """A smooth surface, with the weight `share`, and trees, all in units of `unit`."""

    surface: Surface
    forest: Forest | None
    share: float
    unit: float

    def predict(self, encoding: Encoding, columns: np.ndarray) -> Forecast:
        """Evaluate the trend and its error."""
        features, total = encoding.features(columns, self.surface.effects)
        terms, rest = self.surface.terms(features, total)
        variance = self.surface.error(terms, rest)
        total *= self.share
        if self.forest:
            self.forest.add(features, total)
        count = columns.shape[1]
        return Forecast(total[:count] * self.unit, variance[:count] * self.unit**2, features, terms)


@dataclass(frozen=True, eq=False)
class Regressor:
    """A fitted regressor, less its `level`. Its error is all in the residuals."""

    fitted: Any
    level: float

    def predict(self, encoding: Encoding, columns: np.ndarray) -> Forecast:
        """Evaluate the trend."""
        table = np.ascontiguousarray(columns[encoding.owner < len(encoding.classes)].T)
        mean = np.asarray(self.fitted.predict(table), dtype=float).reshape(-1) - self.level
        if len(mean) != len(table) or not np.isfinite(mean).all():
            raise CokrigeError(
                f"The regressor {type(self.fitted).__name__} didn't give one finite number for "
                "each cell; correct it, or leave trend out."
            )
        return Forecast(mean, np.zeros(len(mean)), encoding.features(columns)[0])


class Cancelling(NamedTuple):
    """How much of the trend's error kriging makes good, at a place like a sample's.

    An error of the trend that is smooth in space comes back in the residuals, with the other
    sign. Of the `typical` variance, the share `cancelled` goes that way, where kriging explains
    the share `explained` of the residual's variance.
    """

    typical: float = 0.0
    cancelled: float = 0.0
    explained: float = 1.0


def _kriging_errors(
    design: Encoded, prior: Prior, groups: list[np.ndarray], trends: list[np.ndarray]
) -> np.ndarray:
    """Krige each residual from the others in its group; give the errors (trends, rows)."""
    errors = []
    for group in groups:
        inverse = np.linalg.inv(prior.residual(design.take(group)) + 1.0)
        residuals = design.values[group] - np.array([trend[group] for trend in trends])
        errors.append(residuals @ inverse / inverse.diagonal())
    return np.hstack(errors)


def _share_of_trees(smooth: np.ndarray, trees: np.ndarray) -> float:
    """Weigh two sets of errors: about a third to the trees, unless that plainly costs much.

    The best weight alone would wrong the trees: the surface's prior was fitted to these samples.
    """
    change, hold = smooth - trees, _TRUST * smooth @ smooth
    share = (change @ smooth + hold * _TREE_SHARE) / (change @ change + hold + 1e-300)
    return min(share, 0.8) if share > 0.05 else 0.0


def learn_blend(
    design: Encoded, encoding: Encoding, unit: float, linear: bool, stacked: bool
) -> tuple[Blend | None, np.ndarray, Cancelling]:
    """Learn our own trend, or none if the covariates explain nothing that space doesn't.

    Also give what to add to it at each sample before taking residuals. Those of a fit that saw
    the sample vary too little, by as much as those of a fit that didn't vary too much, as they
    hold the trend's error too. Halfway, they have the variance of the true residuals.
    """
    groups, offsets = choose_groups(design), np.zeros(len(design))
    parts = [design.take(group) for group in groups]
    prior, score = PriorFit(encoding, parts, "linear" if linear else "full").maximize()
    if not linear and score < PriorFit(encoding, parts, "spatial").maximize()[1] + _EVIDENCE:
        return None, offsets, Cancelling()
    posterior = condition(design, encoding, prior)
    blend = Blend(posterior.surface, None, 1.0, unit)
    held_out, working = posterior.held_out, posterior.fitted
    if not linear and not stacked:
        working = (held_out + working) / 2
        forest, by_trees = grow_forest(encoding.features(design.columns.T)[0], design.values)
        if share := _share_of_trees(*_kriging_errors(design, prior, groups, [held_out, by_trees])):
            blend = Blend(posterior.surface, forest.times(share), 1 - share, unit)
            held_out, working = ((1 - share) * f + share * by_trees for f in (held_out, working))
        for start in range(0, len(design), 4096):
            rows = slice(start, start + 4096)
            offsets[rows] = (
                working[rows] * unit - blend.predict(encoding, design.columns[rows].T).mean
            )

    true, apparent = (_kriging_errors(design, prior, groups, [held_out, working]) ** 2).mean(axis=1)
    cancelling = Cancelling(
        typical=posterior.typical * unit**2,
        cancelled=float(np.clip(1 - (true - apparent) / (posterior.typical + 1e-300), 0.0, 1.0)),
        explained=float(max(1 - apparent / ((design.values - working).var() + 1e-300), 0.05)),
    )
    return blend, offsets, cancelling
