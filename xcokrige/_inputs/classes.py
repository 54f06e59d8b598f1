"""Samples that hold classes, as one indicator for each."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._errors import CokrigeError, warn
from xcokrige._inputs.coords.places import check_labeled
from xcokrige._inputs.decoding import decode

MOST_CLASSES = 100


@dataclass(frozen=True, eq=False)
class Classes:
    """The classes' `labels`, the `codes` that stand for them in a map, and the samples of each.

    `numbers` has the position of each sample's class among them, or NaN.
    """

    labels: tuple[Any, ...]
    codes: np.ndarray
    counts: np.ndarray
    numbers: xr.DataArray

    @property
    def name(self) -> str:
        """That of the variable."""
        return "class" if self.numbers.name is None else str(self.numbers.name)

    def indicator(self, number: int) -> xr.DataArray:
        """Give 1 at the samples of a class, and 0 at those of others."""
        values = self.numbers.values
        return self.numbers.copy(data=np.where(np.isnan(values), np.nan, values == number))


def _names(categorical: Any) -> list[Any]:
    several = isinstance(categorical, Iterable) and not isinstance(categorical, str | xr.DataArray)
    return list(categorical) if several else [categorical] * (categorical is not None)


def _is_own(name: Any, primary: xr.DataArray) -> bool:
    return isinstance(name, str) and name == primary.name


def holds_classes(primary: Any, categorical: Any = None) -> bool:
    """Tell whether a primary is text or categorical, or is named among the `categorical`."""
    if not isinstance(primary, xr.DataArray):
        return False
    if any(_is_own(name, primary) for name in _names(categorical)):
        return True
    if isinstance(primary.dtype, pd.CategoricalDtype) or primary.dtype.kind in "SUT":
        return True
    texts = (isinstance(item, str | bytes) for item in np.ravel(primary.values))
    return primary.dtype.kind == "O" and any(texts)


def other_than(primary: xr.DataArray, categorical: Any) -> list[Any] | None:
    """Leave the primary out of the `categorical`."""
    return [name for name in _names(categorical) if not _is_own(name, primary)] or None


def _label(item: Any) -> Any:
    """Spell a class plainly. Blank text is none."""
    if isinstance(item, bool | np.bool_):
        return bool(item)
    if isinstance(item, Real):
        return int(float(item)) if float(item).is_integer() else float(item)
    text = item.decode(errors="replace") if isinstance(item, bytes) else str(item)
    return text if text.strip() else None


def _check(labels: list[Any], samples: int, name: str, least: int) -> None:
    if len(labels) < least:
        found = f"All samples of {name} are {labels[0]!r}" if labels else f"{name} has no sample"
        raise CokrigeError(f"{found}, and probabilities need two classes; check the column.")
    fractions = any(isinstance(label, float) for label in labels)
    if (
        len(labels) > MOST_CLASSES
        or (len(labels) > max(samples / 2, 8))
        or (fractions and len(labels) > 12)
    ):
        raise CokrigeError(
            f"{name} has {len(labels):,} different values at {samples:,} samples, such as "
            f"{labels[:3]}; give classes, at most {MOST_CLASSES}, and merge rare ones. For the "
            "chance that a number is exceeded, use .cokrige(thresholds=...)."
        )
    seen: dict[str, Any] = {}
    for label in labels:
        if (first := seen.setdefault(" ".join(str(label).casefold().split()), label)) != label:
            warn(
                f"{name} has the classes {first!r} and {label!r}, which are kept apart; spell them "
                "alike if they are one."
            )


def _flags(attrs: dict[Any, Any], codes: list[Any]) -> list[Any]:
    """Name codes by their CF flags, if those tell all of them apart."""
    values, meanings = np.ravel(attrs.get("flag_values", [])), str(attrs.get("flag_meanings", ""))
    named = dict(zip(values.tolist(), meanings.split(), strict=False))
    whole = len(values) == len(set(meanings.split())) and set(codes) <= set(named)
    return [named[code] for code in codes] if whole else codes


def read_classes(primary: Any, least: int = 2) -> Classes:
    """Find the classes that have samples: in the order of a categorical, or else sorted."""
    check_labeled(primary, "the primary")
    if not isinstance(primary, xr.DataArray):
        raise CokrigeError(
            "probabilities takes one variable of classes, but this is a Dataset; select it, as in "
            'samples["soil"].cokrige.probabilities(...).'
        )
    name = "the primary" if primary.name is None else repr(primary.name)
    dtype = primary.dtype
    plain = isinstance(dtype, np.dtype) and dtype.kind in "iuf"
    values = decode(primary, name) if plain else np.asarray(primary.values, dtype=object)
    index, distinct = pd.factorize(values.ravel())
    found = [_label(item) for item in distinct]
    if len({isinstance(label, str) for label in found if label is not None}) > 1:
        found = [None if label is None else str(label) for label in found]
    labels = sorted({label for label in found if label is not None})
    if isinstance(dtype, pd.CategoricalDtype):
        order = [str(_label(item)) for item in dtype.categories]
        labels.sort(key=lambda label: order.index(str(label)))
    position = {label: number for number, label in enumerate(labels)}
    numbers = np.array([*(position.get(label, np.nan) for label in found), np.nan])[index]
    known = numbers[~np.isnan(numbers)].astype(int)
    _check(labels, len(known), name, least)

    codes = np.array(range(len(labels)) if isinstance(labels[0], str) else labels, dtype=float)
    kept = {key: primary.attrs[key] for key in ("crs", "grid_mapping") if key in primary.attrs}
    array = xr.DataArray(
        numbers.reshape(primary.shape), primary.coords, primary.dims, primary.name, kept
    )
    array.encoding = {key: own for key, own in primary.encoding.items() if key == "grid_mapping"}
    labels = _flags(primary.attrs, labels) if plain else labels
    return Classes(tuple(labels), codes, np.bincount(known), array)
