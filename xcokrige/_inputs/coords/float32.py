"""Coordinates that have been through float32, and what they stood for."""

import numpy as np

_EPS = float(np.finfo(np.float32).eps)


def widen(values: np.ndarray) -> np.ndarray:
    """Read each float32 as its seven-digit decimal, where that rounds back to the same float32.

    >>> widen(np.float32([0.1, 5700012.5])).tolist()
    [0.1, 5700012.5]
    """
    wide = values.astype(np.float64)
    with np.errstate(all="ignore"):
        decimals = 6 - np.floor(np.log10(np.abs(wide)))
        # Powers of ten are exact and their reciprocals are not, so scale by one or the other.
        up, down = 10.0 ** np.maximum(decimals, 0), 10.0 ** np.maximum(-decimals, 0)
        decimal = np.round(wide * up / down) * down / up
        return np.where(decimal.astype(np.float32) == values, decimal, wide)


def match(values: np.ndarray, axis: np.ndarray, narrow: bool) -> np.ndarray:
    """Find each value on an ascending axis, allowing for rounding; -1 where it isn't there.

    `narrow` says that one of the two was stored as float32.
    """
    nearest = np.searchsorted((axis[1:] + axis[:-1]) / 2, values)
    # An axis that was computed in float32 is off by a few units of its largest value.
    step = np.diff(axis).min() if len(axis) > 1 else np.inf
    tolerance = min(2 * _EPS * np.abs(axis[[0, -1]]).max(), step / 100)
    close = np.abs(axis[nearest] - values) <= tolerance
    if narrow:
        close |= axis[nearest].astype(np.float32) == values.astype(np.float32)
    return np.where(close, nearest, -1)


def snap(values: np.ndarray, axes: list[np.ndarray]) -> np.ndarray:
    """Replace each float32 coordinate by that of the first axis on which it is found."""
    snapped = values
    for axis in axes[::-1]:
        index = match(values, axis, narrow=True)
        snapped = np.where(index >= 0, axis[index], snapped)
    return snapped
