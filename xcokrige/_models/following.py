"""How a model follows the slices of a stack: what a slice is taken for before its data are seen."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from xcokrige._errors import CokrigeError

_LARGEST = 1e100


class SillPrior(NamedTuple):
    """The factor on a variable's sills is `usual`, and its logarithm varies by `spread`.

    A slice whose samples are all alike counts as if one of them had shown the factor `floor`.
    """

    usual: float = 1.0
    spread: float = 1.0
    floor: float = 0.01


class LinkPrior(NamedTuple):
    """The factor on a secondary's weights is r^`power` times a normal of this `mean` and `spread`.

    r is the primary's deviation in the slice over the secondary's, divided by `ratio` (0 for that
    of the model), and at most `most`. `slope` is the primary's on a raster that changes by slice.
    """

    mean: float = 1.0
    spread: float = 0.5
    power: float = 1.0
    ratio: float = 0.0
    most: float = 10.0
    slope: float = 0.0


@dataclass(frozen=True)
class Following:
    """Priors by variable. `links` are to the `primary`. `changing` drifts differ by slice."""

    primary: str = ""
    sills: Mapping[str, SillPrior] = field(default_factory=dict)
    links: Mapping[str, LinkPrior] = field(default_factory=dict)
    changing: tuple[str, ...] = ()

    def sill(self, name: str) -> SillPrior:
        return self.sills.get(name, SillPrior())

    def link(self, primary: str, name: str) -> LinkPrior:
        return self.links.get(name, LinkPrior()) if primary == self.primary else LinkPrior()

    def document(self) -> Any:
        """Give it as JSON holds it: `true` if nothing was fitted."""
        if self == Following():
            return True
        return {
            "primary": self.primary,
            "sills": {name: prior._asdict() for name, prior in sorted(self.sills.items())},
            "links": {name: prior._asdict() for name, prior in sorted(self.links.items())},
            "changing": list(self.changing),
        }


def _priors(kind: Any, given: dict[str, Any]) -> dict[str, Any]:
    priors = {name: kind(**{k: float(v) for k, v in own.items()}) for name, own in given.items()}
    for prior in priors.values():
        for key, value in prior._asdict().items():
            least = 0.0 if key in ("power", "ratio") else 1 / _LARGEST
            least = -_LARGEST if key in ("mean", "slope") else least
            if not (math.isfinite(value) and least <= value <= (1 if key == "power" else _LARGEST)):
                raise ValueError(f"{key} is {value}")
    return priors


def read_following(document: Any) -> Following | None:
    """Read what `Following.document` gave, or `false`."""
    if isinstance(document, bool):
        return Following() if document else None
    try:
        found = Following(**document)
        names = [found.primary, *found.changing]
        if isinstance(found.changing, str) or not all(isinstance(name, str) for name in names):
            raise ValueError("a name is no text")
        priors = _priors(SillPrior, dict(found.sills)), _priors(LinkPrior, dict(found.links))
    except (AttributeError, TypeError, ValueError) as error:
        raise CokrigeError(
            f"The model's \"per_slice\" can't be read ({error}); give true, false, or what "
            "Model.to_json() wrote."
        ) from None
    return Following(found.primary, *priors, tuple(found.changing))
