"""Whether the inputs of a job can be in one coordinate system.

Only extents are compared. Inputs that touch are never doubted, so these checks leave alone
any window of a raster that holds samples, and they leave room for extrapolation.
"""

from collections.abc import Callable

import numpy as np

from xcokrige._core.data.extent import bulk
from xcokrige._core.data.space import Space, wrap_longitude
from xcokrige._errors import CokrigeError, warn
from xcokrige._inputs.coords.crs import Crs
from xcokrige._inputs.coords.places import Places
from xcokrige._inputs.coords.units import metres_in, same_length

_STATE = "with read_samples(..., crs=...), grid(..., crs=...) or .rio.write_crs(...)"


def space_of(crs: Crs | None, ndim: int) -> Space:
    """Choose the plane, the volume or the sphere."""
    spherical = bool(crs and crs.geographic)
    if spherical and ndim == 3:
        raise CokrigeError(
            "A 3-D job can't be in longitude and latitude. Give a target in a projected CRS, or "
            'pass coords=("x", "y") to work in 2-D.'
        )
    return Space(ndim, spherical)


def check_degrees(places: Places, lender: str | None = None) -> None:
    """Refuse numbers that can't be longitude and latitude. `lender` gave them their CRS."""
    box = places.box()
    lon, lat = np.abs(box[:, :2]).max(axis=0)
    if not (lat > 90.0 * (1 + 1e-9) or lon > 720.0):
        return
    found = f"the coordinates of {places.label} ({_describe(box)})"
    if lon <= 90.0 and lat <= 360.0:
        raise CokrigeError(
            f"A latitude can't be beyond 90°, so x and y seem swapped in {found}; x must be the "
            "longitude."
        )
    if not places.gridded and len(points := places.points()[:, :2]) > 2:
        beyond = (np.abs(points) > (720.0, 90.0)).any(axis=1)
        if beyond.mean() < 0.5:
            x, y = points[beyond.argmax()]
            raise CokrigeError(
                f"Found {beyond.sum()} place(s) in {places.label} that can't be longitude and "
                f"latitude, the first at position {beyond.argmax()}, at ({x:.8g}, {y:.8g}). If "
                "that is a nodata marker or a typing error, correct it or drop those places."
            )
    source = f"Those of {lender} are" if lender else "Its CRS or axis names say they are"
    raise CokrigeError(
        f"Latitudes end at 90°, so {found} are not degrees. {source} longitude and latitude. "
        f"State the CRS of each input, {_STATE}; points are then transformed."
    )


def check_units(inputs: list[Places]) -> None:
    """Refuse axes whose attributes state different units of length, or opposite verticals."""
    for axes, what in ((slice(2), "coordinates"), (slice(2, 3), "vertical axis")):
        stated = [(p, p.obj[name].attrs) for p in inputs for name in p.names[axes]]
        known = [(p, attrs["units"], size) for p, attrs in stated if (size := metres_in(attrs))]
        for places, unit, size in known[1:]:
            first, its_unit, its_size = known[0]
            converted = what == "coordinates" and places.crs and first.crs
            if not same_length(size, its_size) and not converted:
                raise CokrigeError(
                    f"Found the {what} of {first.label} in {its_unit}, but of {places.label} in "
                    f"{unit}; convert one of them, and its attribute 'units'."
                )
    senses = {
        str(p.obj[name].attrs.get("positive")).lower(): p.label
        for p in inputs
        for name in p.names[2:]
    }
    if "up" in senses and "down" in senses:
        raise CokrigeError(
            f"The vertical axis points up in {senses['up']} but down in {senses['down']}; negate "
            "one of them, and correct its attribute 'positive'."
        )


def check_extents(
    label: str,
    samples: np.ndarray,
    swapped: Callable[[], np.ndarray],
    others: list[tuple[str, np.ndarray]],
    spherical: bool,
) -> None:
    """Compare the primary's locations (n, ndim) with the boxes (2, ndim) of the other inputs.

    `swapped` gives the locations that the samples would have with x and y exchanged.
    """
    samples = samples[bulk(samples)]
    trusted: list[np.ndarray] = []
    for name, box in others:
        own = box_of(_beside(samples, box, spherical))
        linked = any(_gap(_beside(box, known, spherical), known) == 0 for known in trusted)
        if _gap(own, box) > 0 and not linked and _extent(own) > 0:
            where = f"{label} ({_describe(box_of(samples))}) and {name} ({_describe(box)})"
            _check_swapped(own, _beside(swapped(), box, spherical), box, where)
            if not spherical:
                _check_distance(own, box, where)
        if samples.shape[1] == 3:
            (low, high), (bottom, top) = own[:, 2], box[:, 2]
            apart = max(low - top, bottom - high) >= 0 and low < high and bottom < top
            if apart and min(-low, top) - max(-high, bottom) > max(high - low, top - bottom) / 2:
                warn(
                    f"z runs from {low:.7g} to {high:.7g} in {label}, but from {bottom:.7g} to "
                    f"{top:.7g} in {name}. If one is a depth and the other a height, negate one."
                )
        trusted.append(box)


def warn_if_degrees(label: str, samples: np.ndarray, raster: Places) -> None:
    """Warn of samples without a CRS that huddle in one cell at the origin of a projection."""
    samples = samples[bulk(samples)]
    own, cell = box_of(samples), np.abs(np.diff(raster.axes[0].values[:2]))
    small = np.all(np.abs(own[:, :2]) <= (360.0, 90.0)) and len(samples) > 2
    if small and cell.size and 0 < _extent(own) < cell[0]:
        warn(
            f"All of {label} ({_describe(own)}) would fit in one cell of {raster.label}, which is "
            f"in {raster.crs}. If those are degrees, state so {_STATE}."
        )


def _check_swapped(own: np.ndarray, swapped: np.ndarray, box: np.ndarray, where: str) -> None:
    swapped = swapped[np.isfinite(swapped).all(axis=1), :2]
    swapped = swapped[bulk(swapped)]
    if not len(swapped) or _gap(box_of(swapped), box) > 0:
        return
    inside = np.all((swapped >= box[0, :2]) & (swapped <= box[1, :2]), axis=1).mean()
    distance = _gap(own, box) / _extent(own)
    message = (
        f"x and y seem swapped: {where} lie apart, but meet if they are exchanged in one of them. "
        "x is the easting or longitude; correct it, for a table with read_samples(x=..., y=...)."
    )
    if distance > (1 if inside >= 0.5 else 10):
        raise CokrigeError(message)
    if inside >= 0.9:
        warn(message)


def _check_distance(own: np.ndarray, box: np.ndarray, where: str) -> None:
    gap = _gap(own, box)
    small, large = sorted((own, box), key=lambda b: np.abs(b[:, :2]).max())
    distance = gap / max(_extent(own), _extent(box))
    # Another unit scales an input's extent along with its distance from the origin.
    scaled = gap > 30 * np.abs(small[:, :2]).max() and _extent(large) > 100 * _extent(small)
    lone = _extent(box) == 0
    remedy = (
        "One may be in degrees or kilometres and the other in metres. State the CRS of each, "
        f"{_STATE}, or convert the coordinates."
    )
    # A small window near the origin is in scale with samples that are spread widely.
    if (scaled and (small is own or distance > 10)) or distance > (1e5 if lone else 1e3):
        raise CokrigeError(f"Too far apart to be in the same units: {where}. {remedy}")
    in_degrees = np.all(np.abs(small[:, :2]) <= (360.0, 90.0)) and gap > 1e5
    if (distance > 100 and not lone) or (scaled and in_degrees):
        warn(f"Very far apart: {where}. {remedy}")


def box_of(points: np.ndarray) -> np.ndarray:
    """Give the lowest and highest coordinates (2, ndim) of locations."""
    return np.array([[column.min() for column in points.T], [column.max() for column in points.T]])


def _beside(points: np.ndarray, box: np.ndarray, spherical: bool) -> np.ndarray:
    """Spell longitudes as near to a box as they can be."""
    if not spherical:
        return points
    with np.errstate(invalid="ignore"):
        return np.column_stack([wrap_longitude(points[:, 0], box[:, 0].mean() - 180), points[:, 1]])


def _gap(a: np.ndarray, b: np.ndarray) -> float:
    apart = np.maximum(a.min(axis=0)[:2] - b[1, :2], b[0, :2] - a.max(axis=0)[:2])
    return float(np.hypot(*np.maximum(apart, 0)))


def _extent(box: np.ndarray) -> float:
    return float(np.hypot(*(box[1, :2] - box[0, :2])))


def _describe(box: np.ndarray) -> str:
    return ", ".join(f"{n} {a:.7g} to {b:.7g}" for n, a, b in zip("xy", *box, strict=False))
