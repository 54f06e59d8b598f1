"""The transforms that take arguments, and the one spelling of each that results record."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from xcokrige._errors import CokrigeError, check_choice

NAMES = ("auto", "log", "normal-score", "sqrt")


def _finite(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


@dataclass(frozen=True)
class Power:
    """The Box–Cox transform (z ** exponent − 1) / exponent, for values of zero or more.

    Parameters
    ----------
    exponent : float
        From 0, which is ``"log"``, to 4. ``"sqrt"`` is 0.5. With 1, values are only shifted, but
        results are never negative and zeros have a chance of their own.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Power(0.25)
    Power(exponent=0.25)
    """

    __module__ = "xcokrige"

    exponent: float

    def __post_init__(self) -> None:
        if not (_finite(self.exponent) and 0 <= self.exponent <= 4):
            raise CokrigeError(
                f"Power got exponent={self.exponent!r}; give a number from 0 to 4. Below 0 the "
                "back-transformed values have no mean, so use 'log' or 'normal-score'."
            )


@dataclass(frozen=True)
class Logit:
    """The transform ln((z − low) / (high − z)), for values between two bounds or on them.

    Parameters
    ----------
    low, high : float
        The bounds, such as 0 and 100 for percentages. No result lies beyond them.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Logit(0, 100)
    Logit(low=0, high=100)
    """

    __module__ = "xcokrige"

    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        if not (_finite(self.low) and _finite(self.high) and self.low < self.high):
            raise CokrigeError(
                f"Logit got low={self.low!r} and high={self.high!r}; give two finite numbers, the "
                "lower one first."
            )


@dataclass(frozen=True)
class Composition:
    """For a Dataset whose variables are the parts of a whole, such as sand, silt and clay.

    They are cokriged as log-ratios, so in every cell and realisation they are positive and sum to
    the total. Samples are scaled to the total, and a zero stands for a trace.

    Parameters
    ----------
    total : float
        What the parts sum to, such as 100 for percentages.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Composition(100)
    Composition(total=100)
    """

    __module__ = "xcokrige"

    total: float = 1.0

    def __post_init__(self) -> None:
        if not (_finite(self.total) and self.total > 0):
            raise CokrigeError(
                f"Composition got total={self.total!r}; give the positive number that the parts "
                "sum to, such as 100."
            )


TransformKind = str | Power | Logit | Composition
TransformArgument = TransformKind | Mapping[str, Any] | None
"""What `transform` may be."""


def as_recorded(kind: Any) -> Any:
    """Spell one transform for JSON: a name, or a mapping from its class's name to its numbers."""
    if isinstance(kind, Mapping) and list(kind) == ["composition"]:
        kind = Composition(kind["composition"])
    if isinstance(kind, Composition):
        return {"composition": float(kind.total)}
    if isinstance(kind, Mapping) and list(kind) == ["power"]:
        kind = Power(kind["power"])
    elif isinstance(kind, Mapping) and list(kind) == ["logit"]:
        bounds = kind["logit"] if isinstance(kind["logit"], list | tuple) else ()
        kind = Logit(*(bounds if len(bounds) == 2 else (kind["logit"], None)))  # type: ignore[arg-type]
    if isinstance(kind, Logit):
        return {"logit": [float(kind.low), float(kind.high)]}
    if isinstance(kind, Power):
        exponent = float(kind.exponent)
        return {0.0: "log", 0.5: "sqrt"}.get(exponent) or {"power": exponent}
    if isinstance(kind, str) and kind.lower() in ("logit", "power", "box-cox", "boxcox"):
        raise CokrigeError(
            f"transform={kind!r} needs its numbers; give xcokrige.Logit(low, high) or "
            "xcokrige.Power(exponent), or in job files {logit = [low, high]} or {power = exponent}."
        )
    if isinstance(kind, str) and kind.lower() == "composition":
        raise CokrigeError(
            f"transform={kind!r} needs its total; give xcokrige.Composition(100), or in job files "
            "{composition = 100}."
        )
    return check_choice("transform", kind, NAMES)


def total_of(recorded: Any) -> float | None:
    """Give the total of a recorded `Composition`, and None for any other transform."""
    return recorded.get("composition") if isinstance(recorded, Mapping) else None


def is_recorded(kind: Any) -> bool:
    """Tell whether a model can note this as a variable's transform."""
    try:
        return kind is None or (kind != "auto" and as_recorded(kind) == kind)
    except CokrigeError:
        return False
