"""A job: everything that decides a cell's value, except the data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xcokrige._core.data.lattice import Lattice
from xcokrige._core.data.space import Space
from xcokrige._core.job.layers import Covariates
from xcokrige._core.job.neighborhood import Neighborhood
from xcokrige._core.job.steps import Step
from xcokrige._core.job.support import Block
from xcokrige._core.slices.slicing import Slicing
from xcokrige._kernels.arguments import REACH
from xcokrige._models import Model


@dataclass(frozen=True, eq=False)
class Quantities:
    """What is estimated: Σₛ aₛ·Zₛ + m·μ, where Zₛ is the part of Z that structure s makes.

    `parts` is a (quantities, structures, variables) and `means` is m (quantities, variables).
    A variable has 1 throughout, and a factor has one structure and no mean.
    """

    parts: np.ndarray
    means: np.ndarray

    def __len__(self) -> int:
        return len(self.means)

    @classmethod
    def combining(cls, weights: np.ndarray, model: Model) -> "Quantities":
        """Estimate linear combinations (quantities, variables) of the variables."""
        return cls(np.repeat(weights[:, None], len(model.structures), axis=1), weights)


@dataclass(frozen=True, eq=False)
class Outputs:
    """What a result holds beside estimate, variance and status, and in which type."""

    quantiles: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = ()
    diagnostics: bool = False
    dtype: str = "float64"


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """One immutable description, shared by every tile.

    A *source* numbers the variables, then the external drifts; `lattices` has those that are
    rasters. A target is masked where a source in `required` has no data. `primaries` count
    as primary data. `means` is (slices, variables). `trend` is the degree of the polynomial
    drift, whose longitudes start at `west`. `steps` lists what was done to each variable.
    """

    space: Space
    tolerance: float
    names: tuple[str, ...]
    primaries: tuple[int, ...]
    lattices: Mapping[int, Lattice]
    model: Model
    regularized: bool
    neighborhood: Neighborhood
    method: str
    means: np.ndarray | None
    quantities: Quantities
    trend: int
    west: float
    block: Block | None
    required: tuple[int, ...]
    steps: tuple[tuple[Step, ...], ...]
    outputs: Outputs
    covariates: Covariates | None = None
    slicing: Slicing | None = None

    @property
    def variables(self) -> int:
        """How many variables the model has."""
        return self.quantities.means.shape[1]

    @property
    def rasters(self) -> list[int]:
        """The variables that are rasters."""
        return [source for source in self.lattices if source < self.variables]

    @property
    def drifts(self) -> range:
        """The sources that are external drifts."""
        return range(self.variables, len(self.names))

    def terms(self, variable: int) -> int:
        """How many constraints a variable's weights must meet on their own."""
        external = len(self.drifts) * (variable in self.primaries)
        polynomial = math.comb(self.space.ndim + self.trend, self.trend)
        return polynomial + external if self.method == "ordinary" else 0

    @property
    def deviations(self) -> np.ndarray:
        """Each variable's standard deviation under the model."""
        return np.sqrt(np.diag(self.model.sill))

    @property
    def signs(self) -> np.ndarray:
        """Which way each variable is turned when it is standardized, to rise with the primary.

        Where several are estimated, each follows the one that it is most strongly correlated
        with, which doesn't depend on their order.
        """
        signs, settled = np.ones(self.variables), np.arange(self.variables) == 0
        correlation = self.model.sill / np.outer(self.deviations, self.deviations)
        while self.method == "standardized" and not settled.all():
            leaders = settled if len(self.primaries) > 1 else np.arange(self.variables) == 0
            links = np.where(np.outer(leaders, ~settled), np.abs(correlation), -1.0)
            leader, follower = np.unravel_index(links.argmax(), links.shape)
            signs[follower] = signs[leader] * (-1 if correlation[leader, follower] < 0 else 1)
            settled[follower] = True
        return signs

    @property
    def distance_tolerance(self) -> float:
        """Places this near are one place."""
        return self.space.as_distance(self.tolerance)

    def reach(self, source: int) -> int:
        """How many cells from a target's own the search may look in a raster."""
        if self.neighborhood.all_nodes and source not in self.drifts:
            return max(self.lattices[source].shape) + (1 << 21)
        return REACH if source in self.neighborhood.nearest_nodes else 0
