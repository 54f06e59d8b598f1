"""The model of coregionalization."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xcokrige._errors import CokrigeError
from xcokrige._models import display, interchange, markov
from xcokrige._models.base import Structure, Terms, is_isotropic, metric
from xcokrige._models.checks import (
    check_matrix,
    check_names,
    check_terms,
    find_variables,
    fixed_ndim,
    names_on,
)
from xcokrige._models.following import Following
from xcokrige._models.validity import flaw

_FOLLOWS = "These are the pooled sills. Each slice scales them by its own data."


class Model:
    """Direct and cross covariances: a sum of structures, each with a matrix of sills.

    Models are immutable and comparable. One that is no valid covariance is refused.

    Parameters
    ----------
    structures : list of (structure, sill)
        Each sill is a symmetric matrix with a row per variable, or a number for one variable.
        Equal structures are merged.
    variables : sequence of str, optional
        If given, the model is matched to the data by name. Otherwise it is matched by position:
        the primary, then the secondaries. Sills that are DataFrames lend their labels.
    per_slice : bool
        Let the sills, and the links to the secondaries, follow each slice's own data. A model
        that is fitted to a stack does.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Model(
    ...     [
    ...         (xck.Nugget(), [[0.10, 0.02], [0.02, 0.05]]),
    ...         (xck.Spherical((900, 400), angles=45), [[0.40, 0.33], [0.33, 0.50]]),
    ...     ],
    ...     variables=("zinc", "elevation"),
    ... )
    <xcokrige.Model>
    structure  range     angles  sill       zinc  elevation
    Nugget                       zinc        0.1       0.02
                                 elevation  0.02       0.05
    Spherical  900, 400  45      zinc        0.4       0.33
                                 elevation  0.33        0.5
    """

    __slots__ = ("_following", "_structures", "_transform", "_variables")

    def __init__(
        self,
        structures: Iterable[tuple[Structure, ArrayLike]],
        variables: Sequence[str] | None = None,
        *,
        per_slice: bool = False,
    ) -> None:
        if not isinstance(per_slice, bool | np.bool_):
            raise CokrigeError(f"per_slice is {per_slice!r}; give True or False.")
        self._following = Following() if per_slice else None
        pairs = list(structures) if isinstance(structures, Iterable) else structures
        self._structures = check_terms(pairs)
        self._transform: dict[str, Any] = {}  # What the data went through before a fit.
        variables = names_on((sill for _, sill in pairs), variables)
        self._variables = check_names(variables, len(self._structures[0][1]))
        # What is valid in 3-D is valid in 2-D, so the lowest dimension of use decides here.
        reason = flaw(self._structures, fixed_ndim(self._structures) or 2)
        if reason:
            raise CokrigeError(
                f"The model is not valid: {reason}. Keep each direct sill at or above 0 and make "
                "the cross sills smaller, or let fit() find a valid model."
            )

    @property
    def structures(self) -> Terms:
        """Pairs of a structure and its read-only sill matrix."""
        return self._structures

    @property
    def variables(self) -> tuple[str, ...] | None:
        """The variables' names, or None if the model is matched by position."""
        return self._variables

    @property
    def sill(self) -> np.ndarray:
        """The total sills: the covariance matrix at distance zero."""
        return np.sum([sill for _, sill in self._structures], axis=0)

    @property
    def per_slice(self) -> bool:
        """Whether each slice scales the sills, and the links to the secondaries, by its data."""
        return self._following is not None

    def pooled(self) -> "Model":
        """Give the model that has these sills in every slice.

        Examples
        --------
        >>> import xcokrige as xck
        >>> xck.Model([(xck.Spherical(100), 2.0)], per_slice=True).pooled().per_slice
        False
        """
        return with_following(self, None)

    def covariance(self, h: ArrayLike, *, vectors: bool = False) -> np.ndarray:
        """Evaluate the covariances.

        Parameters
        ----------
        h : array_like
            Distances, of any shape.
        vectors : bool
            Read the last axis of `h` as lags (dx, dy[, dz]). An anisotropic model needs this.

        Returns
        -------
        numpy.ndarray
            One matrix per distance or lag: its last two axes run over the variables.

        Examples
        --------
        >>> import xcokrige as xck
        >>> model = xck.Model([(xck.Spherical((200, 100)), 2.0)])
        >>> model.covariance([[0, 100], [100, 0]], vectors=True)[:, 0, 0]
        array([0.625, 0.   ])
        """
        try:
            lags = np.asarray(h, dtype=float)
        except (TypeError, ValueError):
            raise CokrigeError(f"h is {h!r}; give an array of numbers.") from None
        reduced = self._reduce_vectors(lags) if vectors else self._reduce_distances(lags)
        parts = [
            np.where(np.isnan(r), np.nan, structure.correlation(r))[..., None, None] * sill
            for (structure, sill), r in zip(self._structures, reduced, strict=True)
        ]
        return np.sum(parts, axis=0)

    def variogram(self, h: ArrayLike, *, vectors: bool = False) -> np.ndarray:
        """Evaluate the variograms, C(0) − C(h). The arguments are those of `covariance`.

        Examples
        --------
        >>> import xcokrige as xck
        >>> xck.Model([(xck.Spherical(100), 2.0)]).variogram([0, 50, 100])[:, 0, 0]
        array([0.   , 1.375, 2.   ])
        """
        return self.sill - self.covariance(h, vectors=vectors)

    def subset(self, variables: str | int | Iterable[str | int]) -> "Model":
        """Give the model of some of the variables, by name or position, in the order given.

        Structures in which they have no sill are left out.

        Examples
        --------
        >>> import xcokrige as xck
        >>> model = xck.Model([(xck.Spherical(900), [[4, 2], [2, 8]])], ("zinc", "dem"))
        >>> model.subset("dem").sill
        array([[8.]])
        """
        kept = find_variables(variables, self._variables, len(self.sill))
        terms = [(structure, sill[np.ix_(kept, kept)]) for structure, sill in self._structures]
        names = self._variables and [self._variables[index] for index in kept]
        part = Model([term for term in terms if term[1].any()] or terms, names)
        noted = {name: self._transform[name] for name in names or () if name in self._transform}
        return with_following(noting_transform(part, noted), self._following)

    def _reduce_distances(self, h: np.ndarray) -> list[np.ndarray]:
        if not all(is_isotropic(structure) for structure, _ in self._structures):
            raise CokrigeError(
                "The model is anisotropic, so a distance alone doesn't fix its value; "
                "give lags (dx, dy[, dz]) along the last axis of h, with vectors=True."
            )
        if (h < 0).any():
            raise CokrigeError(
                f"h holds the negative distance {np.nanmin(h):g}; "
                "if its last axis holds lags (dx, dy[, dz]), pass vectors=True."
            )
        return [h / (np.max(structure.range) or 1.0) for structure, _ in self._structures]

    def _reduce_vectors(self, h: np.ndarray) -> list[np.ndarray]:
        fixed = fixed_ndim(self._structures)
        if h.ndim == 0 or h.shape[-1] not in ((fixed,) if fixed else (2, 3)):
            raise CokrigeError(
                f"h has the shape {h.shape}; with vectors=True its last axis must hold the "
                f"{fixed or '2 or 3'} components of a lag."
            )
        ndim = h.shape[-1]
        return [
            np.linalg.norm(h @ metric(structure, ndim)[:, :ndim].T, axis=-1)
            for structure, _ in self._structures
        ]

    @classmethod
    def markov1(
        cls,
        primary: "Model",
        secondary: "Model | float | Sequence[Model | float]",
        correlation: ArrayLike,
        *,
        variables: Sequence[str] | None = None,
    ) -> "Model":
        """Build a model whose cross-covariances are proportional to the primary's covariance.

        Parameters
        ----------
        primary : Model
            Of one variable.
        secondary : Model or float, or a list of them
            A bare variance takes the primary's shape.
        correlation : float or array_like
            With the primary, at distance zero: one per secondary, which are then related only
            through the primary. Or the whole correlation matrix, with the primary first.
        variables : sequence of str, optional
            By default, the names in the given models, if all have one.

        Examples
        --------
        >>> import xcokrige as xck
        >>> xck.Model.markov1(xck.Model([(xck.Exponential(56), 1.0)]), 4.0, 0.7).sill
        array([[1. , 1.4],
               [1.4, 4. ]])
        """
        several = isinstance(secondary, list | tuple) or np.ndim(secondary) == 1  # type: ignore[arg-type]
        given: list[Any] = [primary, *(secondary if several else [secondary])]  # type: ignore[misc]
        terms = markov.markov(given, 0, correlation)
        return cls(terms, _shared_names(given) if variables is None else variables)

    @classmethod
    def markov2(
        cls,
        primary: "Model | float",
        secondary: "Model",
        correlation: float,
        *,
        variables: Sequence[str] | None = None,
    ) -> "Model":
        """Build a model whose cross-covariance is proportional to the secondary's covariance.

        The arguments are those of `markov1`, but there is one secondary, and it is the primary
        that may be a bare variance.

        Examples
        --------
        >>> import xcokrige as xck
        >>> xck.Model.markov2(4.0, xck.Model([(xck.Exponential(56), 1.0)]), 0.7).sill
        array([[4. , 1.4],
               [1.4, 1. ]])
        """
        terms = markov.markov([primary, secondary], 1, correlation)
        return cls(terms, _shared_names([primary, secondary]) if variables is None else variables)

    @classmethod
    def intrinsic(
        cls, shape: "Model", covariance: ArrayLike, *, variables: Sequence[str] | None = None
    ) -> "Model":
        """Build a model in which every covariance is proportional to one shape.

        Parameters
        ----------
        shape : Model
            Of one variable. Only the shares of its sills count.
        covariance : array_like
            The covariance matrix at distance zero.
        variables : sequence of str, optional

        Examples
        --------
        >>> import xcokrige as xck
        >>> shape = xck.Model([(xck.Nugget(), 1.0), (xck.Spherical(900), 3.0)])
        >>> xck.Model.intrinsic(shape, [[4, 2], [2, 8]]).structures[0][1]
        array([[1. , 0.5],
               [0.5, 2. ]])
        """
        matrix = check_matrix(covariance, "The covariance")
        terms = [(s, share * matrix) for s, share in markov.shares(shape, "shape")[0]]
        return cls(terms, names_on([covariance], variables))

    def to_json(self) -> str:
        """Write the model as JSON, from which `from_json` restores it exactly.

        Examples
        --------
        >>> import xcokrige as xck
        >>> model = xck.Model([(xck.Exponential(56), 1.0)])
        >>> xck.Model.from_json(model.to_json()) == model
        True
        """
        notes = self._transform, self._following
        return interchange.to_json(self._structures, self._variables, *notes)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Model":
        """Read the text that `to_json` wrote, such as a result's ``attrs["model"]``."""
        structures, variables, transform, following = interchange.from_json(text)
        return with_following(noting_transform(cls(structures, variables), transform), following)

    @classmethod
    def from_gstools(cls, model: Any) -> "Model":
        """Convert a GSTools model of one variable, with its nugget and anisotropy.

        Spherical, Exponential, Gaussian, Cubic, Matern and Nugget convert, and so do their sums.
        The ranges of a ``latlon`` model become kilometres.
        """
        return cls(interchange.from_gstools(model))

    def _key(self) -> tuple[Any, ...]:
        terms = tuple((s, sill.tobytes()) for s, sill in self._structures)
        return self._variables, terms, self._following and repr(self._following.document())

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Model) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (
            tuple((s, b.tolist()) for s, b in self._structures),
            self._variables,
            self._transform,
            self._following,
        )

    def __repr__(self) -> str:
        return display.text(self._structures, self._variables) + f"\n{_FOLLOWS}" * self.per_slice

    def _repr_html_(self) -> str:
        note = f"<p>{_FOLLOWS}</p>" * self.per_slice
        return display.html(self._structures, self._variables) + note


def _restore(
    structures: Any,
    variables: tuple[str, ...] | None,
    transform: dict[str, Any],
    following: Following | None = None,
) -> Model:
    """Unpickle a model without testing its spectrum again, which every task would pay for."""
    model = Model.__new__(Model)
    model._structures, model._variables = check_terms(structures), variables
    model._following = following
    return noting_transform(model, transform)


def noting_transform(model: Model, transform: dict[str, Any]) -> Model:
    """Record, on a model just made, the transforms of the data to which it was fitted."""
    model._transform = transform
    return model


def noted_transform(model: Model) -> dict[str, Any]:
    """Name the transform of each variable when the model was fitted; None if it had none."""
    return dict(model._transform)


def with_following(model: Model, following: Following | None) -> Model:
    """Copy a model, with how it follows the slices of a stack."""
    return _restore(model.structures, model.variables, model._transform, following)


def following_of(model: Model) -> Following | None:
    """Tell how a model follows the slices of a stack, if it does."""
    return model._following


def _shared_names(parts: list[Any]) -> list[str] | None:
    names = [part.variables[0] for part in parts if isinstance(part, Model) and part.variables]
    return names if len(set(names)) == len(parts) else None
