"""Numbers that stand for "no data" without having been declared."""

import re

import numpy as np

from xcokrige._core.data.extent import bulk
from xcokrige._errors import CokrigeError, warn

_USUAL = np.array(
    [-999.25, -32767, -32768, -2147483647, -2147483648, 32767, 65535, 2147483647, 4294967295]
    + [
        sign * (10.0**digits - 10.0**-decimals)
        for sign, fewest in ((-1, 2), (1, 3))
        for digits in range(fewest, 13)
        for decimals in range(7)
    ]
)
_SMALL = (-1.0, -9.0, -9.9, -9.99, -9.999, -9.9999)
_PATTERNED = re.compile(r"-?([1-9])\1{2,}(\.\1+)?|-10{3,}|-?9{2,}[078]|255|254")
_IMPOSSIBLE = 1e19
_FEW = 8  # Distinct values, below which a variable may be classes or counts.


def is_usual_marker(values: np.ndarray) -> np.ndarray:
    """Tell the numbers that people commonly write for "no data": rows of nines, above all."""
    column = np.asarray(values, dtype=np.float64)[..., None]
    usual = ((column == _USUAL) | (column == _USUAL.astype(np.float32))).any(axis=-1)
    near = np.isclose(column, _USUAL, rtol=1e-12, atol=0).any(axis=-1)
    return usual | near | (np.abs(values) >= _IMPOSSIBLE)


def _plainly_unmarked(values: np.ndarray) -> bool:
    """Tell, without copying a large array, that its extremes are ordinary and near the rest."""
    if values.size < 10_000:
        return False
    extremes = np.array([f.reduce(values, axis=None) for f in (np.fmin, np.fmax)], dtype=np.float64)
    probe = values.flat[:: values.size // 1000].astype(np.float64)
    probe = probe[(probe > extremes[0]) & (probe < extremes[1])]
    if not probe.size or is_usual_marker(extremes).any() or extremes[0] in _SMALL:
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
            if len(distinct) > 2000:
                distinct = np.r_[distinct[:1000], distinct[-1000:]]
            rest = rest[~np.isin(rest, distinct[is_usual_marker(distinct)])]
        if not rest.size:
            return float(extreme) if usual else None
        with np.errstate(over="ignore"):
            gap, spread = np.abs(rest - extreme).min(), np.ptp(rest)
        if usual:
            floor = extreme / 2 if extreme <= -999 else 0
            if gap > spread or extreme < floor <= rest.min():
                return float(extreme)
        elif (
            extreme != 0
            and kept.size - rest.size >= (2 if declared else 3)
            and gap / (2 if declared else 10) > spread
            and _varied(rest)
        ):
            return float(extreme)
    return None


def possible_marker(values: np.ndarray, declared: bool = False) -> float | None:
    """Find a likely marker, or else a weaker sign of one, such as -1 among positive values."""
    if (found := likely_marker(values, declared)) is not None or _plainly_unmarked(values):
        return found
    kept = values[np.isfinite(values)].astype(np.float64)
    for extreme in (kept.min(), kept.max()) if kept.size else ():
        text = f"{extreme:.7g}" if abs(extreme) < 1e7 else f"{extreme:.15g}"
        usual, small = bool(is_usual_marker(extreme)), float(text) in _SMALL
        if not (usual or small or _PATTERNED.fullmatch(text)):
            continue
        rest = kept[kept != extreme]
        if not _varied(rest, 4):
            continue
        gap, repeated = np.abs(rest - extreme).min(), kept.size - rest.size > 1
        if extreme < 0 <= rest.min():
            # Whole numbers may well run through -1, 0, 1, as temperatures do.
            counted = extreme == -1 and rest.min() < 2 and not (rest % 1).any()
            if (repeated or extreme != -1) and not counted and (_varied(rest) or not small):
                return float(text)
        elif not small and gap > np.ptp(rest) * (3 if not repeated else 0.1 if usual else 1):
            return float(text)
    return None


def _varied(values: np.ndarray, fewest: int = _FEW) -> bool:
    return len(np.unique(values[:: len(values) // 1000 + 1])) >= fewest


def warn_of_marker(values: np.ndarray, label: str, declared: bool = False) -> None:
    """Warn if decoded values seem to hold a marker still, perhaps changed by arithmetic."""
    # Nodata comes in patches, so a million evenly spread values are enough to meet it.
    stride = int((values.size / 1e6) ** 0.5) + 1 if values.ndim > 2 else 1
    probe = values[..., ::stride, ::stride] if stride > 1 else values
    marker = possible_marker(probe, declared and not np.isnan(probe).any())
    if marker is not None:
        warn(
            f"The value {marker:.7g} in {label} lies far from all the others, and looks like a "
            "nodata marker that was never declared, or was changed by arithmetic. It is used as "
            "data. If it is a marker, mask it with .where(...) before any arithmetic."
        )


def stray_places(coords: np.ndarray) -> np.ndarray:
    """Tell the places (n, ndim) that lie absurdly far away, or at a marker, or at 0, 0."""
    strays = ~bulk(coords[:, :2])
    if coords.shape[1] == 3:
        strays |= ~bulk(coords)
    for column in coords.T:
        ends = np.array([column.min(), column.max()])
        marker = likely_marker(column) if is_usual_marker(ends).any() else None
        if marker is not None and is_usual_marker(np.array(marker)) and _varied(column, 4):
            strays |= column == marker
    origin = (coords[:, 0] == 0) & (coords[:, 1] == 0)
    if origin.any() and np.count_nonzero(~origin) >= _FEW:
        rest = coords[~origin, :2]
        strays |= origin & (np.abs(rest).max(axis=1).min() / 3 > np.ptp(rest, axis=0).max() > 0)
    return strays


def check_places(coords: np.ndarray, used: np.ndarray, label: str) -> None:
    """Object to samples whose coordinates (n, ndim) look like markers, or like slips of the pen."""
    rows = np.flatnonzero(used)
    coords = coords if len(rows) == len(coords) else coords[rows]
    if not len(rows):
        return
    impossible = max(coords.max(), -coords.min()) >= _IMPOSSIBLE
    strays = (np.abs(coords) >= _IMPOSSIBLE).any(axis=1) if impossible else stray_places(coords)
    if not strays.any():
        return
    place = ", ".join(f"{c:.8g}" for c in coords[strays.argmax()])
    found = f"Found {strays.sum()} sample(s) of {label}"
    first = f"the first at position {rows[strays.argmax()]}, at ({place})"
    if impossible:
        raise CokrigeError(
            f"{found} with a nodata marker for a coordinate, {first}. Correct the coordinate, or "
            "drop those samples."
        )
    warn(
        f"{found} far from all the others, {first}. If that is a nodata marker or a typing error, "
        "correct it or drop those samples; they are used where they stand."
    )
