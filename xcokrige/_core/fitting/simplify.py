"""Replacing a model of many structures by one of few, since each costs time in every cell."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from xcokrige._core.fitting.estimation import descend
from xcokrige._core.fitting.objective.mixture import Lags, Mixture
from xcokrige._core.fitting.objective.parameters import Forms, Geometry, Sills
from xcokrige._models import Nugget, Structure

MOST = 3
"""Structures beside the nugget."""

TOLERANCE = 0.025
"""The root mean square of the relative change in the variograms that counts as none."""


def simplify(
    mixture: Mixture, choices: Sequence[Sequence[Structure]], geometry: Geometry
) -> Mixture:
    """Find a nugget and the fewest structures with the same variograms, all from one choice."""
    geometry = replace(geometry, deformations=_deformations_in(mixture, geometry))
    match = _Match(mixture, geometry)
    for count in range(1, MOST + 1):
        trials = [match.fit(kinds) for choice in choices for kinds in product(choice, repeat=count)]
        best, misfit = min(trials, key=lambda trial: trial[1])
        if misfit < TOLERANCE**2:
            break
    return best


def _deformations_in(mixture: Mixture, geometry: Geometry) -> tuple[str, ...]:
    ranged = [not isinstance(kind, Nugget) for kind in mixture.kinds]
    unstretch = np.diag(np.diag(geometry.base) ** -0.5)
    forms = unstretch @ mixture.forms[ranged] @ unstretch
    forms /= forms[:, :1, :1]
    signs = {
        "horizontal": np.abs(forms[:, 1, 1] - 1) + np.abs(forms[:, 0, 1]),
        "axial": np.abs(forms[:, 1, 1] - 1),
        "vertical": np.abs(forms[:, 2, 2] - 1),
        "tilt": np.abs(forms[:, :2, 2]),
    }
    return tuple(name for name in geometry.deformations if signs[name].max() > 1e-9)


class _Match:
    """The mean of |Γ^(−1/2) (Γ' − Γ) Γ^(−1/2)|² over lags from below the spacing to the sill.

    In that norm, what the secondaries leave unexplained of the primary counts in full, however
    small it is.
    """

    def __init__(self, target: Mixture, geometry: Geometry) -> None:
        self.target, self.geometry = target, geometry
        directions = np.eye(3)[:1]
        if {"horizontal", "axial"} & set(geometry.deformations):
            turn = np.linspace(0, np.pi, 6, endpoint=False)
            directions = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
        if {"vertical", "tilt"} & set(geometry.deformations):
            directions = np.array(list(product([-1.0, 0.0, 1.0], repeat=3))[:13])
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        distances = np.r_[np.geomspace(min(geometry.spacing, 0.2) / 2, 0.7, 15), 20.0]
        vectors = (distances[:, None, None] * directions).reshape(-1, 3) / [1, 1, geometry.stretch]
        self.lags = Lags(vectors, np.zeros(len(vectors)))
        rho = np.array([self.lags.evaluate(target, i)[0] for i in range(len(target.kinds))])
        self.gamma = np.tensordot(1 - rho.T, target.sills, 1)
        self.inverse = np.linalg.inv(self.gamma)

    def __call__(self, mixture: Mixture) -> tuple[float, np.ndarray, np.ndarray]:
        parts = [self.lags.evaluate(mixture, i) for i in range(len(mixture.kinds))]
        rise = 1 - np.array([rho for rho, _ in parts])
        change = np.tensordot(rise.T, mixture.sills, 1) - self.gamma
        by_gamma = 2 * self.inverse @ change @ self.inverse / np.prod(change.shape[:2])
        by_forms = np.zeros_like(mixture.forms)
        for i, (_, slope) in enumerate(parts):
            if slope is not None:
                by_rise = np.tensordot(by_gamma, mixture.sills[i], 2)
                by_forms[i] = self.lags.form_gradient(-by_rise * slope)
        return float(np.sum(by_gamma * change) / 2), by_forms, np.tensordot(rise, by_gamma, 1)

    def fit(self, ranged: Sequence[Structure]) -> tuple[Mixture, float]:
        """Start from the target's structures, gathered by range into one group for each kind."""
        target, kinds, count = self.target, (Nugget(), *ranged), len(ranged)
        total = target.sills.sum(axis=0)
        nugget = np.array([isinstance(kind, Nugget) for kind in target.kinds])
        log_ranges = -np.log(np.linalg.det(target.forms[~nugget][:, :2, :2])) / 4
        groups = np.array_split(np.argsort(np.repeat(log_ranges, count), kind="stable"), count)
        shares = (
            np.array([np.bincount(g // count, minlength=len(log_ranges)) for g in groups]) / count
        )
        weights = shares * np.trace(np.linalg.solve(total, target.sills[~nugget]), axis1=1, axis2=2)
        start = [target.sills[nugget].sum(axis=0), *np.tensordot(shares, target.sills[~nugget], 1)]
        sills = Sills("lmc", total, count + 1)
        forms = Forms([np.eye(3)] + [None] * count, self.geometry, separate=True)
        split = len(sills.bounds)

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            matrices, through_sills = sills(x[:split])
            metrics, through_forms = forms(x[split:])
            value, by_forms, by_sills = self(Mixture(kinds, metrics, matrices))
            return value, np.r_[through_sills(by_sills), through_forms(by_forms)]

        ranges = np.exp(weights @ log_ranges / weights.sum(axis=1))
        x = np.r_[sills.start(np.array(start) + 1e-7 * total), forms.start(ranges)]
        x, misfit = descend(objective, x, sills.bounds + forms.bounds, 1.0, 1e-6)
        return Mixture(kinds, forms(x[split:])[0], sills(x[:split])[0]), misfit
