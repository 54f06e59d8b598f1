"""Stored numbers to values: nodata markers, scale and offset."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._errors import CokrigeError, warn
from xcokrige._inputs.coords.float32 import widen

_MARKER_KEYS = ("_FillValue", "missing_value", "nodata", "nodatavals")
STORAGE_KEYS = (*_MARKER_KEYS, "scale_factor", "add_offset", "_Unsigned")
"""Attributes that describe stored numbers, and are wrong for decoded ones."""

_HUGE = 1e30  # Markers beyond this stand for the largest float32, and are often printed short.
_USUAL = np.array([
    -99, -99.9, -99.99, -999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999,
    -9999999, -32767, -32768, -2147483647, -2147483648,
    999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535,
])  # fmt: skip


@dataclass(frozen=True)
class Decoder:
    """Turns blocks of one variable into floats, with NaN for no data."""

    dtype: np.dtype
    markers: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False

    def changes(self, dtype: np.dtype) -> bool:
        """Tell whether there is anything to do for data of this type."""
        return self != Decoder(dtype)

    def __call__(self, stored: np.ndarray) -> np.ndarray:
        """Decode a block, which is left as it is."""
        if np.ma.isMaskedArray(stored):
            return np.where(np.ma.getmaskarray(stored), np.nan, self(np.ma.getdata(stored)))
        if not self.changes(stored.dtype):
            return stored
        unsigned = stored.dtype.str.replace("i", "u")
        values = (stored.view(unsigned) if self.unsigned else stored).astype(self.dtype)
        for marker in map(np.float64, self.markers):
            if _HUGE < abs(marker) < np.inf:
                values[np.abs(values / marker - 1) < 1e-5] = np.nan
            else:
                values[values == marker] = np.nan
        if (self.scale, self.offset) != (1.0, 0.0):
            values *= self.scale
            values += self.offset
        return values


def read_decoder(array: xr.DataArray | xr.Variable, label: str) -> Decoder:
    """Work out from its attributes what remains to be decoded in an array."""
    dtype = array.dtype
    if not isinstance(dtype, np.dtype) or dtype.kind not in "biuf":
        raise CokrigeError(
            f"The values of {label} are of type {dtype}, not numbers. Convert them with "
            ".astype(float), read the table with xcokrige.read_samples, or leave the variable "
            "out (Dataset.drop_vars)."
        )
    scale, offset = (
        (_numbers(array.attrs, key, label) or [default])[0]
        for key, default in (("scale_factor", 1.0), ("add_offset", 0.0))
    )
    markers = {
        spelling
        for key in _MARKER_KEYS
        for marker in _numbers(array.attrs, key, label)
        for spelling in _spellings(marker)
    }
    if dtype.kind == "f" and _numbers(array.encoding, "scale_factor", label) in ([], [1.0]):
        # xarray has masked these, but only where they were in the data's own precision.
        for key in _MARKER_KEYS:
            for marker in _numbers(array.encoding, key, label):
                markers |= spellings if len(spellings := _spellings(marker)) > 1 else set()
    unsigned = dtype.kind == "i" and str(array.attrs.get("_Unsigned")).lower() == "true"
    if unsigned:
        markers = {marker % 256**dtype.itemsize for marker in markers}
    narrow = (scale, offset) == (1.0, 0.0) and np.can_cast(dtype, np.float32)
    return Decoder(
        np.dtype(np.float32 if narrow else np.float64),
        tuple(sorted(markers)),
        scale,
        offset,
        unsigned,
    )


def _numbers(attrs: Mapping[Any, Any], key: str, label: str) -> list[float]:
    try:
        numbers = [float(item) for item in np.ravel(attrs.get(key, [])) if item is not None]
    except (TypeError, ValueError):
        raise CokrigeError(
            f"The attribute {key}={attrs[key]!r} of {label} is not a number; correct or delete it."
        ) from None
    return [number for number in numbers if not np.isnan(number)]


def _spellings(marker: float) -> set[float]:
    """List what a marker may have become, had it or the data passed through float32."""
    if abs(marker) > float(np.finfo(np.float32).max):
        return {marker}
    narrow = np.array([marker], dtype=np.float32)
    return {marker, float(narrow[0]), float(widen(narrow)[0])}


def check_values(values: np.ndarray, label: str) -> None:
    """Refuse decoded values that are infinite, or all missing."""
    low, high = (f.reduce(values, axis=None, initial=np.nan) for f in (np.fmin, np.fmax))
    if np.isnan(low):
        raise CokrigeError(
            f"There is no usable sample in {label}: "
            + (f"all {values.size} values are NaN or nodata" if values.size else "it is empty")
            + ". Check how it was read or selected."
        )
    if np.isinf(low) or np.isinf(high):
        raise CokrigeError(
            f"Found {np.isinf(values).sum()} infinite value(s) in {label}, as the logarithm of 0 "
            "gives. Correct them, or mark them as not measured with .where(np.isfinite)."
        )


def is_usual_marker(values: np.ndarray) -> np.ndarray:
    """Tell the numbers that people commonly write for "no data"."""
    usual = np.isclose(values[..., None], _USUAL, rtol=1e-7, atol=0).any(axis=-1)
    return usual | (np.abs(values) >= 1e19)


def _plainly_unmarked(values: np.ndarray) -> bool:
    """Tell, without copying a large array, that its extremes are ordinary and near the rest."""
    if values.size < 10_000:
        return False
    extremes = np.array([f.reduce(values, axis=None) for f in (np.fmin, np.fmax)], dtype=np.float64)
    probe = values.flat[:: values.size // 1000].astype(np.float64)
    probe = probe[(probe > extremes[0]) & (probe < extremes[1])]
    if not probe.size or is_usual_marker(extremes).any():
        return False
    return bool(np.abs(extremes - [probe.min(), probe.max()]).max() <= 2 * np.ptp(probe))


def likely_marker(values: np.ndarray, declared: bool = False) -> float | None:
    """Find an extreme that stands so far from all other values that it is hardly one of them.

    `declared` says that the variable states a marker, which was not found in it.
    """
    if _plainly_unmarked(values):
        return None
    kept = values[np.isfinite(values)].astype(np.float64)
    for extreme in (kept.min(), kept.max()) if kept.size else ():
        usual = bool(is_usual_marker(extreme))
        rest = kept[kept != extreme]
        if usual and rest.size:  # A file may hold two markers, such as -999 and -9999.
            distinct = np.unique(rest[np.abs(rest) >= 99])
            rest = rest[~np.isin(rest, distinct[is_usual_marker(distinct)])]
        if not rest.size:
            return float(extreme) if usual else None
        gap, spread = np.abs(rest - extreme).min(), np.ptp(rest)
        if usual:
            floor = extreme / 2 if extreme <= -999 else 0
            if gap > spread or extreme < floor <= rest.min():
                return float(extreme)
        elif (
            extreme != 0
            and kept.size - rest.size >= (2 if declared else 3)
            and gap > (2 if declared else 10) * spread
            and len(np.unique(rest[:: len(rest) // 1000 + 1])) >= 8
        ):
            return float(extreme)
    return None


def warn_of_marker(values: np.ndarray, label: str, declared: bool = False) -> None:
    """Warn if decoded values seem to hold a marker still, perhaps changed by arithmetic."""
    # Nodata comes in patches, so a million evenly spread values are enough to meet it.
    stride = int((values.size / 1e6) ** 0.5) + 1 if values.ndim > 2 else 1
    probe = values[..., ::stride, ::stride] if stride > 1 else values
    marker = likely_marker(probe, declared and not np.isnan(probe).any())
    if marker is not None:
        warn(
            f"The value {marker:.7g} in {label} lies far from all the others, and looks like a "
            "nodata marker that was never declared, or was changed by arithmetic. It is used as "
            "data. If it is a marker, mask it with .where(...) before any arithmetic."
        )


def decode(array: xr.DataArray, label: str) -> np.ndarray:
    """Read, decode and check all the values of a variable."""
    decoder = read_decoder(array, label)
    values = decoder(np.asanyarray(array.compute().data))
    check_values(values, label)
    warn_of_marker(values, label, declared=bool(decoder.markers))
    return values
