"""What the user fixes, and the way between the user's units and those of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcokrige._core.data.space import Space
from xcokrige._core.fitting.estimation import Slot
from xcokrige._core.fitting.objective.mixture import Mixture
from xcokrige._core.fitting.vector import rounded
from xcokrige._models import REGULARIZATION, Model, Nugget, Structure, metric, rotation
from xcokrige._models.anisotropy import angles_of
from xcokrige._models.base import Ranged

StructureRequest = Structure | type[Ranged]
"""A structure to keep as it is, or a class of structure to fit."""


@dataclass(frozen=True, eq=False)
class Steering:
    """What the user says of the model. `nuggets` has a sill per variable, or NaN to fit it."""

    kind: str = "lmc"
    structures: Sequence[StructureRequest] | None = None
    angles: tuple[float, ...] | None = None
    nuggets: np.ndarray | None = None

    def deformations(self, space: Space) -> tuple[str, ...]:
        """Name the ways to be anisotropic that are open."""
        if space.spherical:
            return ()
        if self.angles is not None:
            return ("axial", "vertical")[: space.ndim - 1]
        return ("horizontal",) if space.ndim == 2 else ("horizontal", "vertical", "tilt")

    def axes(self, space: Space) -> np.ndarray:
        """Give the axes along which the fit measures, as rows."""
        return np.eye(3) if self.angles is None else rotation(self.angles, space.ndim)

    def trials(self, length: float, space: Space) -> list[list[Slot]]:
        """List what may stand for the structures, in a space in which `length` is 1."""
        choices = []
        for request in self.structures or ():
            if isinstance(request, type):
                choices.append([Slot(candidate) for candidate in request.candidates()])
            else:
                matrix = rounded(metric(request, space.model_ndim) * length) @ self.axes(space).T
                choices.append([Slot(request, matrix.T @ matrix if request.range else np.eye(3))])
        turns = range(max(map(len, choices), default=0))
        return [[own[turn % len(own)] for own in choices] for turn in turns]

    def model(self, mixture: Mixture, length: float, space: Space, names: Sequence[str]) -> Model:
        """Spell out a mixture whose sills are in the user's units."""
        terms = []
        floor = 2 * REGULARIZATION * np.diag(mixture.sills.sum(axis=0))
        for index, (kind, sill) in enumerate(zip(mixture.kinds, mixture.sills, strict=True)):
            if isinstance(kind, Nugget):
                # The likelihood saw about this much more nugget, and it spares regularisation.
                direct, sill = np.diag(sill) + floor, sill.copy()
                if self.nuggets is not None:
                    direct = np.where(np.isnan(self.nuggets), direct, self.nuggets)
                np.fill_diagonal(sill, direct)
            elif self.structures is None or isinstance(self.structures[index], type):
                kind = kind.reshaped(*self._ellipsoid(mixture.forms[index] / length**2, space))
            terms.append((kind, sill))
        if self.structures is None:
            terms.sort(key=lambda term: np.max(term[0].range))
        return Model([(kind, sill) for kind, sill in terms if sill.any()], names)

    def _ellipsoid(
        self, form: np.ndarray, space: Space
    ) -> tuple[float | list[float], float | tuple[float, ...]]:
        """Give the ranges and angles of a form."""
        ndim = space.model_ndim
        if self.angles is not None:
            return list(np.diag(form)[:ndim] ** -0.5), self.angles
        values, directions = np.linalg.eigh(form[:ndim, :ndim])
        ranges, axes = values**-0.5, np.pad(directions.T, (0, 3 - ndim))
        if ranges[0] - ranges[-1] < 1e-9 * ranges[0]:
            return float(ranges[0]), 0.0
        order = [0, 1]
        if ndim == 3:
            vertical = int(np.abs(axes[:, 2]).argmax())
            order = [*np.delete(np.arange(3), vertical), vertical]
        ranges = ranges[order]
        if abs(ranges[0] - ranges[1]) < 1e-9 * ranges[0] and not form[:2, 2].any():
            return list(ranges), 0.0
        major, minor = axes[order[:2]]
        azimuth, dip, rake = angles_of(major * (1 if major[0] >= 0 else -1), minor)
        return list(ranges), azimuth % 180 if ndim == 2 else (azimuth, dip, (rake + 90) % 180 - 90)
