"""Choose the prior under which the samples are likeliest, with a mild penalty on its parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import expit

from xcokrige._core.trend.encoding import Encoding
from xcokrige._core.trend.prior import Encoded, Prior, Steps, distances
from xcokrige._core.trend.rows import compact_parts
from xcokrige._progress import step

NUGGET, SILL, RANGE, LINEAR, CURVES, BUMPS, WIDTH, GAP, LASTING, STRETCH, SHEAR, DEPTH = range(12)
_WEIGHTS = 12  # Then comes one weight for each covariate, and each group of coordinates.

# The penalty is a normal density of the parameters, which are mostly logarithms.
_CENTRES = np.log([0.25, 0.2, 0.4, 0.2, 0.1, 0.3, 2.0, 0.3, 0.3, 1.0, 1.0, 1.0])
_SPREADS = np.array([2.0, 2.0, 2.0, 2.0, 2.0, 2.0, 2.0, 1.0, 1.5, 0.2, 0.2, 2.0])
_WEIGHT_SPREAD = 0.4
_FLAT = 30.0  # The deviation of a plain regression's standardised slopes.

_EXACT, _GROUP, _GROUPS, _PATCH = 900, 500, 6, 125
_EVALUATIONS = 30


def choose_groups(design: Encoded) -> list[np.ndarray]:
    """Choose groups of rows that are taken as independent, to keep the likelihood cheap.

    In a large survey a group is a few patches, and so sees both short distances and wide ranges
    of the covariates.
    """
    if len(design) <= _GROUP * _GROUPS:
        return compact_parts(design.places, _EXACT if len(design) <= _EXACT else _GROUP)
    patches = compact_parts(design.places, _PATCH)
    chosen = np.linspace(0, len(patches) - 1, _GROUPS * _GROUP // _PATCH).round().astype(int)
    return [np.concatenate([patches[k] for k in chosen[g::_GROUPS]]) for g in range(_GROUPS)]


@dataclass(frozen=True, eq=False)
class PriorFit:
    """`kind` is "full", "linear" for a plain regression, or "spatial" for no covariates at all."""

    encoding: Encoding
    groups: list[Encoded]
    kind: str

    def prior(self, theta: np.ndarray) -> Prior:
        """Read a vector of parameters."""
        owner, count = self.encoding.owner, len(self.encoding.classes)
        size, covariate = np.exp(theta), owner < count
        weights = size[_WEIGHTS:][owner] / np.sqrt(2 if self.kind == "spatial" else count + 2)
        weights *= ~covariate | (self.kind != "spatial")
        single = weights * (owner != count)  # What has an effect on its own: all but x and y.
        return Prior(
            linear=_FLAT * covariate if self.kind == "linear" else single * np.sqrt(size[LINEAR]),
            curves=single * np.sqrt(size[CURVES]),
            bumps=size[BUMPS] * (self.kind != "linear"),
            weights=weights * np.sqrt(3) / size[WIDTH],
            nugget=size[NUGGET],
            sill=size[SILL],
            metric=self._metric(theta)[0],
            lasting=min(expit(theta[LASTING]), 0.999),
            gap=size[GAP] * (self.kind != "spatial"),
        )

    def _metric(self, theta: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """The residual's metric, and its derivatives."""
        axes = len(self.encoding.origin)
        changes = {k: np.zeros((axes, axes)) for k in (STRETCH, SHEAR, DEPTH)}
        metric, layered = np.eye(axes), self.encoding.owner[-1] > len(self.encoding.classes)
        if axes == 2 or layered:  # The sphere has no axes along which to stretch.
            wide, shear = np.exp(theta[STRETCH]), theta[SHEAR]
            metric[:2, :2] = [[wide, shear], [shear, (1 + shear**2) / wide]]
            changes[STRETCH][:2, :2] = np.diag([wide, -metric[1, 1]])
            changes[SHEAR][:2, :2] = [[0, 1], [1, 2 * shear / wide]]
        if layered:
            metric[2, 2] = changes[DEPTH][2, 2] = np.exp(theta[DEPTH])
        inverse = np.exp(-theta[RANGE])
        changes[RANGE] = -metric
        return metric * inverse, {k: change * inverse for k, change in changes.items()}

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log-likelihood, and its gradient."""
        parts = [self._of_group(rows, theta) for rows in self.groups]
        return sum(value for value, _ in parts), np.sum([slope for _, slope in parts], axis=0)

    def _of_group(self, rows: Encoded, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """With G = C⁻¹ − C⁻¹yyᵀC⁻¹, the derivative by a parameter is Σ G ∘ ∂C / 2."""
        prior, owner, steps = self.prior(theta), self.encoding.owner, Steps.of(self.encoding)
        basis = np.hstack([rows.features, steps.at(self.encoding, rows.columns)])
        basis = (basis - basis.mean(axis=0)) * np.r_[prior.linear, prior.curves[steps.column]]
        basis = basis[:, (used := basis.any(axis=0))]
        scaled, places = rows.features * prior.weights, rows.places @ prior.metric
        apart, away = distances(scaled, scaled), cdist(places, places)
        decay, spatial = prior.bumps * np.exp(-apart), prior.sill * np.exp(-away)
        bumps, nugget = decay * (1 + apart), prior.nugget * (away == 0)
        matrix = basis @ basis.T + 1.0
        if stacked := rows.slice.any():
            same = rows.slice[:, None] == rows.slice
            link = np.where(same, 1.0, prior.lasting) * np.outer(rows.scale, rows.scale)
            spatial, nugget = spatial * link, nugget * link
            matrix += same
        for term in (bumps, spatial, nugget):
            matrix += term
        matrix.flat[:: len(rows) + 1] += rows.noise + prior.gap * rows.gaps

        factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        gradient = np.zeros(len(theta))
        if failed:
            return 1e3 * len(rows), gradient
        solved = lapack.dpotrs(factor, rows.values, lower=1)[0]
        value = np.log(factor.diagonal()).sum() + solved @ rows.values / 2
        half = lapack.dpotri(factor, lower=1, overwrite_c=1)[0]
        g = np.add(half, half.T, order="C")
        g.flat[:: len(rows) + 1] /= 2
        g -= np.outer(solved, solved)

        for k, term in ((NUGGET, nugget), (SILL, spatial), (BUMPS, bumps)):
            gradient[k] = np.vdot(g, term) / 2
        gradient[GAP] = prior.gap * g.diagonal() @ rows.gaps / 2
        if stacked:
            gradient[LASTING] = np.vdot(g * ~same, spatial + nugget) * (1 - prior.lasting) / 2
        away[away == 0] = np.inf
        by_metric = rows.places.T @ _by_position(g * spatial / away, places)
        for k, change in self._metric(theta)[1].items():
            gradient[k] = np.vdot(by_metric, change)
        by_weight = (scaled * _by_position(g * decay, scaled)).sum(axis=0)
        gradient[WIDTH] = -by_weight.sum()
        np.add.at(gradient, _WEIGHTS + owner, by_weight)
        if self.kind != "linear":
            by_size = np.zeros(len(used))
            by_size[used] = (basis * (g @ basis)).sum(axis=0)
            gradient[LINEAR] = by_size[: len(owner)].sum() / 2
            gradient[CURVES] = by_size[len(owner) :].sum() / 2
            np.add.at(gradient, _WEIGHTS + np.r_[owner, owner[steps.column]], by_size)
        return value, gradient

    def maximize(self) -> tuple[Prior, float]:
        """Find the best prior, and the logarithm of its penalised likelihood."""
        weights = self.encoding.owner[-1] + 1
        centre = np.r_[_CENTRES, np.zeros(weights)]
        spread = np.r_[_SPREADS, np.full(weights, _WEIGHT_SPREAD)]
        # In these units the parameters are about equally well determined, so few steps are needed.
        unit = spread.clip(max=1.0)

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            step()
            value, gradient = self(centre + unit * x)
            scores = unit * x / spread
            return value + scores @ scores / 2, unit * (gradient + scores / spread)

        found = minimize(
            objective,
            np.zeros(len(centre)),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-11.0, 6.0)] * len(centre),
            options={"maxfun": _EVALUATIONS, "ftol": 1e-4},
        )
        return self.prior(centre + unit * found.x), -float(found.fun)


def _by_position(pull: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The gradient by the positions of a covariance k(d), given pull = −G ∘ k′(d) / d."""
    return pull @ positions - pull.sum(axis=1)[:, None] * positions
