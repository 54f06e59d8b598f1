"""One fit: given structures and a kind of model, from a least-squares start to the optimum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.optimize import minimize, nnls
from scipy.spatial.distance import pdist

from xcokrige._core.fitting.objective.groups import conditional_groups
from xcokrige._core.fitting.objective.likelihood import Likelihood
from xcokrige._core.fitting.objective.mixture import Lags, Mixture
from xcokrige._core.fitting.objective.parameters import Bounds, Forms, Geometry, Sills, pinned
from xcokrige._core.fitting.vector import DataVector
from xcokrige._models import Nugget, Structure
from xcokrige._models.compact import Compact
from xcokrige._progress import step

# The penalties, in units of the deviance. Each is worth a few observations.
ALIKE = 2.0  # Draws each structure's correlations towards those of the data as a whole.
SHARES = 1.0  # Keeps a structure's share of the sill from vanishing.
RANGE_SPREAD = 1.5  # The standard deviation of a log range about the middle of the data's scales.
RATIO_SPREAD = 0.7  # That of the log of a ratio of ranges.
EVIDENCE = 5.0  # What a way of being anisotropic must gain to be kept.


@dataclass(frozen=True, eq=False)
class Slot:
    """A structure to fit. With a `form`, only its sills are fitted."""

    kind: Structure
    form: np.ndarray | None = None


NUGGET = Slot(Nugget(), np.eye(3))


def frozen(mixture: Mixture) -> list[Slot]:
    """Give a model's structures, of which only the sills are left to fit."""
    return [Slot(kind, form) for kind, form in zip(mixture.kinds, mixture.forms, strict=True)]


def descend(
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]],
    x: np.ndarray,
    bounds: Bounds,
    scale: float,
    tolerance: float,
) -> tuple[np.ndarray, float]:
    """Minimise until a step gains less than `tolerance`. The curvature is about `scale`."""
    low = [-np.inf if bound is None else bound for bound, _ in bounds]
    x = np.clip(x, low, [np.inf if bound is None else bound for _, bound in bounds])
    values: list[float] = []

    def scaled(x: np.ndarray) -> tuple[float, np.ndarray]:
        step()
        try:
            value, gradient = objective(x)
        except np.linalg.LinAlgError:
            if not values:
                raise
            return 10.0, np.zeros_like(x)  # Worse than the start, so the line search backs off.
        values.append(value)
        return (value - values[0]) / scale, gradient / scale

    options = {"maxfun": 300, "maxcor": 30, "ftol": tolerance / scale, "gtol": tolerance / scale}
    result = minimize(scaled, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return result.x, float(result.fun * scale + values[0])


class Estimator:
    """Fits models to some vectors, whose variables have about the covariance `reference`.

    `nuggets` fixes the nugget of each variable for which it isn't NaN.
    """

    def __init__(
        self,
        vectors: Sequence[DataVector],
        reference: np.ndarray,
        geometry: Geometry,
        nuggets: np.ndarray | None = None,
    ) -> None:
        self.reference, self.geometry, self.nuggets = reference, geometry, nuggets
        self.likelihood = Likelihood(vectors, len(reference), geometry.stretch)
        self._variogram = _variogram(vectors, np.diag(reference), geometry)
        self._doubt = _doubt(vectors)

    def fit(self, slots: Sequence[Slot], kind: str = "lmc") -> tuple[Mixture, float]:
        """Give the best model, and its penalised deviance."""
        kinds, fixed = tuple(slot.kind for slot in slots), [slot.form for slot in slots]
        sills, forms = Sills(kind, self.reference, len(slots)), Forms(fixed, self.geometry)
        shortest, split = min(self.geometry.spacing, 0.5), len(sills.bounds)
        usual = np.linspace(np.log(shortest), np.log(2.0), len(forms.free) + 2)[1:-1]
        stiffness = self.likelihood.size / len(self.reference)

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            matrices, through_sills = sills(x[:split])
            metrics, through_forms = forms(x[split:])
            used, through_pins = pinned(matrices, kinds, self.nuggets)
            deviance, by_forms, by_used = self.likelihood(Mixture(kinds, metrics, used))
            penalty, by_penalty = _sill_penalty(matrices, self.reference)
            height, by_height = _height_penalty(used, self.geometry.ceiling)
            by_sills = through_pins(by_used + stiffness * by_height)
            ratios = len(forms.names)
            spread = np.r_[[RANGE_SPREAD] * len(usual), [RATIO_SPREAD / self._doubt**0.5] * ratios]
            off = (x[split:] - np.r_[usual, np.zeros(ratios)]) / spread
            by_ranges = through_forms(by_forms) + 2 * off / spread
            gradient = np.r_[through_sills(by_sills + by_penalty), by_ranges]
            return deviance + penalty + stiffness * height + off @ off, gradient

        def optimum(x: np.ndarray) -> tuple[np.ndarray, float]:
            size = self.likelihood.size
            return descend(objective, x, sills.bounds + forms.bounds, size, 0.003 + 2e-5 * size)

        starts = [self._start(slots, forms, usual)]
        if any(isinstance(kinds[index], Compact) for index in forms.free):
            # A correlation that ends at its range gives the likelihood many peaks.
            starts.append((list(np.exp(usual) / 2), np.full(len(slots), 1 / len(slots))))
        x, value = min(
            (
                optimum(
                    np.r_[sills.start(np.multiply.outer(shares, self.reference)), forms.start(r)]
                )
                for r, shares in starts
            ),
            key=lambda found: found[1],
        )
        labels = np.r_[[""] * (split + len(usual)), forms.names]
        weak = [
            name
            for name in dict.fromkeys(forms.names)
            if "axial" not in forms.names
            and objective(np.where(labels == name, 0.0, x))[0] < value + EVIDENCE * self._doubt
        ]
        if weak:
            kept = tuple(name for name in self.geometry.deformations if name not in weak)
            forms = Forms(fixed, replace(self.geometry, deformations=kept))
            x, value = optimum(x[~np.isin(labels, weak)])
        used, _ = pinned(sills(x[:split])[0], kinds, self.nuggets)
        return Mixture(kinds, forms(x[split:])[0], used), value

    def _start(
        self, slots: Sequence[Slot], forms: Forms, usual: np.ndarray
    ) -> tuple[Sequence[float], np.ndarray]:
        """Try combinations of ranges, each with least-squares shares of the sill."""
        lags, gamma, weight = self._variogram
        kinds = tuple(slot.kind for slot in slots)
        count = len(forms.free)
        ladder = np.geomspace(min(2 * self.geometry.spacing, 0.3), 1.0, max(8, count))
        trials = []
        for ranges in combinations(ladder, count):
            trial = Mixture(kinds, forms(forms.start(ranges))[0], np.empty(0))
            design = 1 - np.array([lags.evaluate(trial, i)[0] for i in range(len(slots))]).T
            # The small ridge settles ties, as between structures that end before the first lag.
            ridge = 1e-3 * np.eye(len(slots))
            shares, misfit = nnls(
                np.vstack([design * weight[:, None], ridge]),
                np.r_[gamma * weight, np.zeros(len(slots))],
            )
            # A structure without a share fits as well at any range; rounding must not choose it.
            misfit += 1e-4 * np.sum((np.log(ranges) - usual) ** 2)
            trials.append((misfit, ranges, shares))
        _, ranges, shares = min(trials, key=lambda trial: trial[0])
        return ranges, 0.8 * shares + 0.2 * max(shares.sum(), 0.1) / len(slots)


def _variogram(
    vectors: Sequence[DataVector], variances: np.ndarray, geometry: Geometry
) -> tuple[Lags, np.ndarray, np.ndarray]:
    """Pool the direct variograms at unit variance: lags, values and least-squares weights."""
    distances, squares = [], []
    for vector in vectors:
        residuals = (
            vector.residuals()
            / np.sqrt(variances[vector.variable] * vector.values.shape[1])[:, None]
        )
        positions = vector.positions * [1.0, 1.0, geometry.stretch]
        for group, _ in conditional_groups(vector, geometry.stretch):
            for variable in np.unique(vector.variable[group]):
                rows = group[vector.variable[group] == variable]
                distances.append(pdist(positions[rows]))
                squares.append(pdist(residuals[rows], "sqeuclidean") / 2)
    distance, square = np.concatenate(distances), np.concatenate(squares)
    bins = np.digitize(distance, np.geomspace(min(geometry.spacing, 0.25), 0.5, 14))
    pairs = np.bincount(bins)
    h, gamma = (np.bincount(bins, v)[pairs > 0] / pairs[pairs > 0] for v in (distance, square))
    weight = np.sqrt(pairs[pairs > 0]) / np.maximum(h, geometry.spacing)
    return Lags(h[:, None] * [1.0, 0.0, 0.0], h < 0), gamma, weight / np.linalg.norm(weight)


def _doubt(vectors: Sequence[DataVector]) -> float:
    """Estimate by what factor a Gaussian likelihood overstates its evidence on covariances.

    The variance of an estimated variance grows with the kurtosis κ as (κ − 1) / 2.
    """
    residuals = np.concatenate([vector.residuals().ravel() for vector in vectors])
    variable = np.concatenate(
        [vector.variable.repeat(vector.values.shape[1]) for vector in vectors]
    )
    count, second, fourth = (np.bincount(variable, residuals**power) for power in (0, 2, 4))
    kurtosis = count * fourth / np.maximum(second, 1e-12) ** 2
    return float(np.clip(np.mean(kurtosis - 1) / 2, 1.0, 10.0))


def _sill_penalty(sills: np.ndarray, reference: np.ndarray) -> tuple[float, np.ndarray]:
    """Penalise, for M = reference⁻¹ · sill, p log(tr M / p) − log det M and −log(share of tr M)."""
    structures, count, _ = sills.shape
    precision = np.linalg.inv(reference)
    traces = np.sum(sills * precision, axis=(1, 2))
    log_dets = np.linalg.slogdet(precision @ sills)[1]
    value = ALIKE * np.sum(count * np.log(traces / count) - log_dets)
    value -= SHARES * np.sum(np.log(structures * traces / traces.sum()))
    by_traces = (ALIKE * count - SHARES) / traces + SHARES * structures / traces.sum()
    return float(value), by_traces[:, None, None] * precision - ALIKE * np.linalg.inv(sills)


def _height_penalty(sills: np.ndarray, ceiling: float) -> tuple[float, np.ndarray]:
    """Penalise the squared log of each total sill, as far as it is above the ceiling.

    Short lags show only the ratio of a sill to a power of its range. A variable that is smoother
    than its structures would drive both up without end, the harder the more data there are.
    """
    totals = np.diag(sills.sum(axis=0))
    over = np.log(np.maximum(totals / ceiling, 1.0))
    return float(over @ over), np.diag(2 * over / totals)
