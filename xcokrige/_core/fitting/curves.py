"""Fitting a model to experimental variograms, by weighted least squares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from xcokrige._core.data.space import Space
from xcokrige._core.fitting.estimation import NUGGET, Slot, descend
from xcokrige._core.fitting.objective.mixture import Lags, Mixture
from xcokrige._core.fitting.objective.parameters import DEFORMATIONS, Forms, Geometry, Sills, pinned
from xcokrige._core.fitting.recipe import ROUGH, SMOOTH
from xcokrige._core.fitting.steering import Steering
from xcokrige._core.solver.blas import one_thread
from xcokrige._errors import CokrigeError, warn
from xcokrige._models import Model, rotation

_GAIN = 2.0  # The factor by which a second structure must lessen the misfit.
_EXACT = 1e-8  # A misfit that counts as none.


@dataclass(frozen=True, eq=False)
class Curves:
    """Experimental variograms, as arrays (points, variables, variables), with 0 `pairs` for none.

    `directions` has each point's azimuth and dip.
    """

    space: Space
    names: tuple[str, ...]
    gamma: np.ndarray
    pairs: np.ndarray
    distance: np.ndarray
    directions: np.ndarray


def fit_curves(curves: Curves, steering: Steering) -> Model:
    """Find the valid model that is closest, with weights of pairs / distance²."""
    steering, ways = _open_ways(curves, steering)
    misfit = _Misfit(curves, steering)
    geometries = [
        Geometry(ways, misfit.shortest / 2, stretch)
        for stretch in ((1.0, 16.0, 256.0) if "vertical" in ways else (1.0,))
    ]

    def best(trials: Sequence[Sequence[Slot]]) -> tuple[Mixture, float]:
        fits = [fit for trial in product(trials, geometries) for fit in misfit.fits(*trial)]
        return min(fits, key=lambda found: found[1])

    with one_thread():
        if trials := steering.trials(misfit.length, curves.space):
            mixture, _ = best(trials)
        else:
            kinds = (*ROUGH, SMOOTH[0])
            one, two = (best([[NUGGET, *count * [Slot(k)]] for k in kinds]) for count in (1, 2))
            mixture, _ = two if _GAIN * two[1] + _EXACT < one[1] else one
    mixture = replace(mixture, sills=mixture.sills * misfit.scale)
    return steering.model(mixture, misfit.length, curves.space, curves.names)


def _units(curves: Curves, steering: Steering) -> np.ndarray:
    """Give each point's direction as a unit vector, along the axes of the fit."""
    units = np.array([rotation((*direction, 0.0), 3)[0] for direction in curves.directions])
    return units @ steering.axes(curves.space).T


def _open_ways(curves: Curves, steering: Steering) -> tuple[Steering, tuple[str, ...]]:
    """Keep the ways to be anisotropic that the directions determine."""

    def determined(steering: Steering) -> tuple[str, ...]:
        units, kept = _units(curves, steering), []
        columns = np.ones((len(units), 1))
        for name in sorted(steering.deformations(curves.space), key="vertical".__ne__):
            wider = np.c_[columns, np.einsum("pi,wij,pj->pw", units, DEFORMATIONS[name], units)]
            if np.linalg.matrix_rank(wider, 1e-3) == wider.shape[1]:
                columns = wider
                kept.append(name)
        return tuple(kept)

    ways = determined(steering)
    if steering.angles is None and not {"horizontal", "tilt"} & set(ways):
        # Two azimuths show a ratio of ranges but no angle, so the first is taken for an axis.
        flattest = np.abs(curves.directions[:, 1]).argmin()
        along = replace(steering, angles=(float(curves.directions[flattest, 0]),))
        if "axial" in determined(along):
            steering, ways = along, determined(along)
    if steering.angles is not None and not ways:
        raise CokrigeError(
            "The variogram's directions don't tell the ranges along those angles apart; compute "
            "it with directions= along each axis, or leave angles out."
        )
    if ways and curves.space.ndim == 3 and "vertical" not in ways:
        warn(
            "No direction of the variogram shows the vertical range, which is set to the mean of "
            "the others; add a direction such as (0, 90)."
        )
    return steering, ways


class _Misfit:
    """The weighted mean square of a model's errors, with each variable's variogram about 1."""

    def __init__(self, curves: Curves, steering: Steering) -> None:
        seen, self._kind = curves.pairs > 0, steering.kind
        self.length = 3 * float(curves.distance[seen].max())
        self.shortest = float(curves.distance[seen].min()) / self.length
        gamma = np.where(seen, curves.gamma, 0.0)
        level = np.sum(gamma * curves.pairs, axis=0) / curves.pairs.sum(axis=0)
        self.scale = np.sqrt(np.outer(np.diag(level), np.diag(level)))
        self._nuggets = None if steering.nuggets is None else steering.nuggets / np.diag(level)
        values, axes = np.linalg.eigh(level / self.scale)
        self._reference = axes * np.maximum(values, 1e-3) @ axes.T
        point, first, second = np.nonzero(seen)
        self._codes, self._gamma = first * len(level) + second, (gamma / self.scale)[seen]
        distance = curves.distance[seen] / self.length
        self._lags = Lags(distance[:, None] * _units(curves, steering)[point], distance == 0)
        weights = curves.pairs[seen] / distance**2
        self._weights = weights / np.bincount(self._codes, weights)[self._codes] / level.size

    def __call__(self, mixture: Mixture) -> tuple[float, np.ndarray, np.ndarray]:
        parts = [self._lags.evaluate(mixture, index) for index in range(len(mixture.kinds))]
        rise = 1 - np.array([rho for rho, _ in parts])
        sills = mixture.sills.reshape(len(parts), -1)[:, self._codes]
        errors = np.sum(sills * rise, axis=0) - self._gamma
        by_gamma = 2 * self._weights * errors
        by_forms, by_sills = np.zeros_like(mixture.forms), np.zeros_like(mixture.sills)
        for index, (_, slope) in enumerate(parts):
            by_sills[index].flat = np.bincount(self._codes, by_gamma * rise[index])
            if slope is not None:
                by_forms[index] = self._lags.form_gradient(-by_gamma * sills[index] * slope)
        return float(by_gamma @ errors / 2), by_forms, (by_sills + by_sills.transpose(0, 2, 1)) / 2

    def fits(self, slots: Sequence[Slot], geometry: Geometry) -> list[tuple[Mixture, float]]:
        """Descend from several combinations of ranges."""
        kinds = tuple(slot.kind for slot in slots)
        sills = Sills(self._kind, self._reference, len(slots))
        forms, split = Forms([slot.form for slot in slots], geometry), len(sills.bounds)

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            matrices, through_sills = sills(x[:split])
            metrics, through_forms = forms(x[split:])
            used, through_pins = pinned(matrices, kinds, self._nuggets)
            value, by_forms, by_used = self(Mixture(kinds, metrics, used))
            return value, np.r_[through_sills(through_pins(by_used)), through_forms(by_forms)]

        start = sills.start(np.array([self._reference / len(slots)] * len(slots)))
        ladder = np.geomspace(min(3 * self.shortest, 0.1), 0.4, len(forms.free) + 2)
        found = []
        for ranges in combinations(ladder, len(forms.free)):
            x = np.r_[start, forms.start(ranges)]
            x, value = descend(objective, x, sills.bounds + forms.bounds, 1.0, 1e-11)
            used, _ = pinned(sills(x[:split])[0], kinds, self._nuggets)
            found.append((Mixture(kinds, forms(x[split:])[0], used), value))
        return found
