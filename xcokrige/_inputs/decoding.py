"""Stored numbers to values: nodata markers, valid ranges, scale and offset.

xarray keeps attributes through arithmetic, but drops the encoding. So attributes describe the
values for certain only while the encoding of a file is still there; otherwise the values
themselves must show whether they have been decoded already.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.data.markers import warn_of_marker
from xcokrige._errors import CokrigeError, warn
from xcokrige._inputs.coords.float32 import widen

_MARKER_KEYS = ("_FillValue", "missing_value", "nodata", "nodatavals")
_RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
STORAGE_KEYS = (*_MARKER_KEYS, *_RANGE_KEYS, "scale_factor", "add_offset", "_Unsigned")
"""Attributes that describe stored numbers, and are wrong for decoded ones."""

_HUGE = 1e30  # Markers beyond this stand for the largest float32, and are often printed short.
_UNPACKED = (1.0, 0.0)
_UNBOUNDED = (-np.inf, np.inf)


@dataclass(frozen=True)
class Decoder:
    """Turns blocks of one variable into floats, with NaN for no data.

    `markers` and `valid` are compared with the numbers before `scale` and `offset` are applied.
    """

    dtype: np.dtype
    markers: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False
    valid: tuple[float, float] = _UNBOUNDED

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
        if self.valid != _UNBOUNDED:
            low, high = map(np.float64, self.valid)
            values[(values < low) | (values > high)] = np.nan
        if (self.scale, self.offset) != _UNPACKED:
            values *= self.scale
            values += self.offset
        return values


def read_decoder(array: xr.DataArray | xr.Variable, label: str) -> Decoder:
    """Work out what remains to be decoded in an array. Only one in memory is looked at."""
    dtype = array.dtype
    if not isinstance(dtype, np.dtype) or dtype.kind not in "biuf":
        raise CokrigeError(
            f"The values of {label} are of type {dtype}, not numbers. Convert them with "
            ".astype(float), read the table with xcokrige.read_samples, or leave the variable "
            "out (Dataset.drop_vars). Classes are mapped by .cokrige.probabilities(), and help "
            "as covariates."
        )
    if dtype.kind == "b":  # The outcome of a comparison, whatever attributes came along.
        return Decoder(np.dtype(np.float32))
    variable = array.variable if isinstance(array, xr.DataArray) else array
    packing = _packing(array.attrs, label)
    markers = _markers(variable, label)
    unsigned = dtype.kind == "i" and str(array.attrs.get("_Unsigned")).lower() == "true"
    if unsigned:
        markers = {marker % 256**dtype.itemsize for marker in markers}
    valid = _valid(variable, packing, unsigned, label)
    if not {"dtype", "source", "rasterio_dtype"} & set(array.encoding):
        markers, packing, valid = _still_true(variable, markers, packing, valid, unsigned, label)
    narrow = packing == _UNPACKED and np.can_cast(dtype, np.float32)
    decoded = np.dtype(np.float32 if narrow else np.float64)
    return Decoder(decoded, tuple(sorted(markers)), *packing, unsigned, valid)


def _packing(attrs: Mapping[Any, Any], label: str) -> tuple[float, float]:
    scale, offset = (_numbers(attrs, key, label) for key in ("scale_factor", "add_offset"))
    if scale[:1] == [0] or np.isinf(scale + offset).any():
        raise CokrigeError(
            f"The scale_factor {scale} and add_offset {offset} of {label} would wipe out its "
            "values; correct or delete those attributes."
        )
    return (scale or [1.0])[0], (offset or [0.0])[0]


def _markers(variable: xr.Variable, label: str) -> set[float]:
    markers = {
        spelling
        for key in _MARKER_KEYS
        for marker in _numbers(variable.attrs, key, label)
        for spelling in _spellings(marker)
    }
    scale = _numbers(variable.encoding, "scale_factor", label)
    if variable.dtype.kind == "f" and scale in ([], [1.0]):
        # xarray has masked these, but only where they were in the data's own precision.
        for key in _MARKER_KEYS:
            for marker in _numbers(variable.encoding, key, label):
                markers |= spellings if len(spellings := _spellings(marker)) > 1 else set()
    return markers


def _valid(
    variable: xr.Variable, packing: tuple[float, float], unsigned: bool, label: str
) -> tuple[float, float]:
    """Give the valid range in the units of the array's own numbers."""
    attrs, encoding = variable.attrs, variable.encoding
    if not (given := [np.asarray(attrs[key]) for key in _RANGE_KEYS if key in attrs]):
        return _UNBOUNDED
    both, low, high = (_numbers(attrs, key, label) for key in _RANGE_KEYS)
    ends = np.array(both or [(low or [-np.inf])[0], (high or [np.inf])[0]])
    stored = np.dtype(encoding.get("rasterio_dtype", encoding.get("dtype", variable.dtype)))
    if unsigned or str(encoding.get("_Unsigned")).lower() == "true":
        ends[np.isfinite(ends) & (ends < 0)] += 256**stored.itemsize
    if len(ends) != 2 or ends[0] > ends[1]:
        warn(f"The valid range {ends.tolist()} of {label} is no range, and is not applied.")
        return _UNBOUNDED
    undone = _packing(encoding, label)  # What xarray has applied, without touching the range.
    # CF gives the range in packed numbers. Files that don't, show it by a range of floats.
    real = stored.kind in "iu" and any(value.dtype.kind == "f" for value in given)
    real &= not (encoding.get("rasterio_dtype") and (ends[np.isfinite(ends)] % 1 == 0).all())
    if stored.kind in "iu" and not real:
        ends += (-0.5, 0.5)  # Clear of any rounding in the unpacking.
    else:
        ends += np.abs(ends) * (-2e-7, 2e-7)
    ends = (ends - packing[1]) / packing[0] if real else ends * undone[0] + undone[1]
    return float(ends.min()), float(ends.max())


def _still_true(
    variable: xr.Variable,
    markers: set[float],
    packing: tuple[float, float],
    valid: tuple[float, float],
    unsigned: bool,
    label: str,
) -> tuple[set[float], tuple[float, float], tuple[float, float]]:
    """Keep what the attributes say of an array that was built by hand, or computed."""
    attrs, dtype = variable.attrs, variable.dtype
    ordinary = {marker for marker in markers if abs(marker) < 99}
    packed_floats = packing != _UNPACKED and dtype.kind == "f"
    if not (ordinary or packed_floats or valid != _UNBOUNDED):
        return markers, packing, valid
    values = _probe(variable, Decoder(np.dtype(np.float64), unsigned=unsigned))
    data = None if values is None else values[~np.isin(values, list(markers))]
    typed = [attrs[k].dtype for k in STORAGE_KEYS if isinstance(attrs.get(k), np.generic)]
    from_file = "AREA_OR_POINT" in attrs or bool(typed)
    advice = "If not, delete that attribute; .drop_attrs(deep=False) drops them all."

    may_be_lost = ordinary or from_file or valid != _UNBOUNDED
    if may_be_lost and values is not None and np.array_equal(np.unique(values), [0, 1]):
        return markers - {0.0, 1.0}, _UNPACKED, _UNBOUNDED  # The outcome of a comparison.
    if packed_floats:
        scale, offset = packing
        stored = data is not None and _whole(data, 1.0, 0.0, dtype)
        unpacked = data is not None and _whole(data, scale, offset, dtype)
        if unpacked and not stored:
            changed = {float(dtype.type(m * scale + offset)) for m in markers if abs(m) < _HUGE}
            return (markers - ordinary) | changed, _UNPACKED, _UNBOUNDED
        if not stored or (unpacked and abs(scale) >= 1):
            from_file &= not stored
            warn(
                f"Can't tell whether the floats in {label} are still packed, as scale_factor="
                f"{scale:g} and add_offset={offset:g} say, since arithmetic keeps attributes. They "
                f"are taken to be {'unpacked' if from_file else 'packed'}. To be sure, unpack them "
                "yourself and drop the attributes, or open the file with mask_and_scale=True."
            )
            if from_file:
                return markers - ordinary, _UNPACKED, _UNBOUNDED
    computed = "AREA_OR_POINT" in attrs or (typed and dtype not in typed)
    if ordinary and computed and (values is None or np.isin(values, list(ordinary)).any()):
        warn(
            f"Can't tell whether {min(ordinary):g} still means no data in {label}, which was "
            f"computed from a file's numbers and has kept their attributes. It is masked. {advice}"
        )
    if valid != _UNBOUNDED:
        inside = None if data is None else (data >= valid[0]) & (data <= valid[1])
        holds = inside is not None and (not inside.size or inside.mean() >= 0.5)
        if inside is None or (inside.any() and not inside.all()):
            warn(
                f"Can't tell whether the valid range among the attributes of {label} still holds, "
                "since arithmetic keeps attributes. Values outside it are "
                f"{'masked' if holds else 'kept'}. To be sure, mask with .where(...) and drop the "
                "attributes."
            )
        valid = valid if holds else _UNBOUNDED
    return markers, packing, valid


def _probe(variable: xr.Variable, decoder: Decoder) -> np.ndarray | None:
    """Give up to a million of the finite values, if looking reads and computes nothing."""
    if variable.chunks is not None or not variable._in_memory:
        return None
    values = np.asanyarray(variable.data)
    values = decoder(np.ravel(values)[:: values.size // 1_000_003 + 1])
    return values[np.isfinite(values)]


def _whole(values: np.ndarray, scale: float, offset: float, dtype: np.dtype) -> bool:
    """Tell whether all values are whole numbers times `scale`, plus `offset`."""
    counts = (values - offset) / scale
    slack = 4 * np.finfo(dtype).eps * (np.abs(values) + abs(offset)) / abs(scale)
    return bool(np.all(np.abs(counts - np.round(counts)) <= np.minimum(slack, 0.05)))


def _numbers(attrs: Mapping[Any, Any], key: str, label: str) -> list[float]:
    value = attrs.get(key, [])
    if isinstance(value, str):  # GDAL keeps a list as text.
        value = value.strip("{}[]()").replace(",", " ").split() or [value]
    try:
        numbers = [float(item) for item in np.ravel(value) if item is not None]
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


def check_values(values: np.ndarray, label: str, optional: bool = False) -> None:
    """Refuse decoded values that are infinite or, unless they are `optional`, all missing."""
    low, high = (f.reduce(values, axis=None, initial=np.nan) for f in (np.fmin, np.fmax))
    if np.isnan(low) and not (optional and values.size):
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


def decode(array: xr.DataArray, label: str, optional: bool = False) -> np.ndarray:
    """Read, decode and check all the values of a variable."""
    array = array.compute()
    decoder = read_decoder(array, label)
    values = decoder(np.asanyarray(array.data))
    check_values(values, label, optional)
    warn_of_marker(values, label, declared=bool(decoder.markers))
    return values
