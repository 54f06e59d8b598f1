"""Longitudes and latitudes with minutes, seconds or the letter of a hemisphere."""

import re
from typing import Any

from xcokrige._errors import CokrigeError
from xcokrige._inputs.coords.names import plain_words
from xcokrige._readers.cells.numbers import is_number, tidy

_SIGNS = str.maketrans("º˚′´`‘″”“", "°°''''\"\"\"")
_PART = r"\d{1,2}(?:[.,]\d+)?"
_ANGLE = re.compile(
    r"(?P<before>[NSEWOL])? ?(?P<sign>[+-])? ?(?P<degrees>\d{1,3}(?:[.,]\d+)?)"
    rf"(?:(?: ?(?:°|deg|d) ?|[ :-])(?P<minutes>{_PART})"
    rf"(?:(?: ?['m] ?|[ :-])(?P<seconds>{_PART})(?: ?(?:\"|''|'))?| ?['m])?"
    r"| ?(?:°|deg))? ?(?P<after>[NSEWOL])?",
    re.ASCII | re.IGNORECASE,
)
_LETTERS = {"E": (0, 1), "L": (0, 1), "W": (0, -1), "N": (1, 1), "S": (1, -1)}
_OST = {"lange", "laenge", "langengrad", "laengengrad", "lengtegraad"}
_OESTE = {"longitud", "longitudine"}


def _match(text: str) -> re.Match[str] | None:
    text = " ".join(text.translate(_SIGNS).split())
    text = re.sub(r"(m ?[\d.,]+)s", r'\1"', text)  # After an m, an s is seconds and not south.
    return _ANGLE.fullmatch(text) if len(text) < 50 else None


def is_angle(text: str) -> bool:
    """Tell a tidy cell that spells an angle, and is no bare number."""
    return _match(text) is not None and not is_number(text)


def is_coordinate(cell: Any) -> bool:
    """Tell a number or an angle."""
    return is_number(cell) or (isinstance(cell, str) and _match(tidy(cell)) is not None)


def parse(text: str, axis: int, column: str) -> float:
    """Give an angle in degrees east (`axis` 0) or north. A refusal says what is wrong with it.

    >>> parse("7°15'36\\"W", 0, "lon"), parse("S 45 30.6", 1, "lat")
    (-7.26, -45.51)
    """
    match = _match(text)
    assert match is not None
    given = [match[key] for key in ("degrees", "minutes", "seconds") if match[key]]
    parts = [float(part.replace(",", ".")) for part in given]
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        raise CokrigeError("has minutes or seconds beyond 60, or a fraction before them")
    letters = ((match["before"] or "") + (match["after"] or "")).upper()
    if letters == "O":
        words = set(plain_words(column))
        if axis == 0 and not words & (_OST | _OESTE):
            raise CokrigeError("has an O, which is east in German but west in French; write E or W")
        letters = "E" if words & _OST else "W"
    its_axis, sign = _LETTERS.get(letters, (axis, 1))
    if its_axis != axis:
        raise CokrigeError(f"is a {('longitude', 'latitude')[its_axis]}, so x and y seem swapped")
    if len(letters) > 1 or (letters and match["sign"] == "-" and sign > 0):
        raise CokrigeError("names two hemispheres")
    seconds = sum(part * size for part, size in zip(parts, (3600, 60, 1), strict=False))
    degrees = parts[0] if len(parts) == 1 else seconds / 3600
    return -degrees if sign < 0 or match["sign"] == "-" else degrees
