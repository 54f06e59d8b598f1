"""A model of many variables: each is a regression on those before it, with its own residual."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xcokrige._core.fitting.estimation import NUGGET, Estimator, Slot, frozen
from xcokrige._core.fitting.objective.mixture import Mixture
from xcokrige._core.fitting.objective.parameters import Geometry
from xcokrige._core.fitting.recipe import ROUGH, SMOOTH, choose_family
from xcokrige._core.fitting.regression import Regression, extended
from xcokrige._core.fitting.selection import evenly
from xcokrige._core.fitting.vector import DataVector

_POOLED = 3  # Residuals that decide the ranges together.


class Chain:
    """The variables in order: secondaries before primaries, and dense before sparse."""

    def __init__(self, vectors: Sequence[DataVector], primaries: int, kind: str) -> None:
        sizes = np.bincount(np.concatenate([vector.variable for vector in vectors]))
        self._primary, self._kind = np.arange(len(sizes)) < primaries, kind
        self._order = np.lexsort((-np.arange(len(sizes)), -sizes, self._primary))
        if kind.startswith("markov"):
            rest = self._order[self._order != 0]
            self._order = np.r_[0, rest] if kind == "markov1" else np.r_[rest, 0]
        self._links: list[tuple[np.ndarray, Regression]] = []
        for place, variable in enumerate(self._order):
            # Some slice must hold a variable together with all that it is regressed on.
            held = max(
                (
                    np.isin(self._order[:place], v.variable)
                    for v in vectors
                    if variable in v.variable
                ),
                key=np.count_nonzero,
            )
            others = list(self._order[:place][held])
            self._links.append((held, Regression(vectors, variable, others, len(sizes))))

    def _pool(self, variables: np.ndarray, geometry: Geometry) -> Estimator:
        places = np.flatnonzero(variables[self._order])
        chosen = [self._links[place][1] for place in places[evenly(len(places), _POOLED)]]
        return Estimator([v for link in chosen for v in link.standardized()], np.eye(1), geometry)

    def structures(self, trials: Sequence[Sequence[Slot]], geometry: Geometry) -> list[Slot]:
        """Fit the ranges to the primaries' residuals. By default, add one for the secondaries'."""
        estimator = self._pool(self._primary, geometry)
        default = not trials
        if default:
            trials = [[NUGGET, *2 * [Slot(choose_family(estimator)[1])]]]
        slots = frozen(min(map(estimator.fit, trials), key=lambda found: found[1])[0])
        if not default or self._primary.all() or self._kind == "intrinsic":
            return slots
        estimator = self._pool(~self._primary, geometry)
        fits = [estimator.fit([*slots, Slot(family[1])]) for family in (ROUGH, SMOOTH)]
        return frozen(min(fits, key=lambda found: found[1])[0])

    def fit(self, slots: Sequence[Slot], geometry: Geometry) -> Mixture:
        """Fit the slopes, and the sills of structures whose ranges are known."""
        sills = np.empty((len(slots), 0, 0))
        for held, link in self._links:
            found, doubt, residual = link.fit(slots, geometry)
            spread = np.eye(len(held))[::-1, held]  # The latest variable comes first.
            sills = extended(sills, spread @ found, spread @ doubt @ spread.T)
            sills[:, 0, 0] += residual.sills[:, 0, 0]
        back = np.argsort(self._order[::-1])
        sills = sills[:, back][:, :, back]
        if self._kind == "intrinsic":
            shares = self._pool(self._primary, geometry).fit(slots)[0].sills
            sills = shares / shares.sum() * sills.sum(axis=0)
        return replace(residual, sills=sills)
