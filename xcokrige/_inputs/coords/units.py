"""Units of length, as the attributes of axes spell them."""

import re
from collections.abc import Mapping
from typing import Any

_METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mi": 1609.344, "mile": 1609.344, "miles": 1609.344}
_METRES |= dict.fromkeys(("ft", "feet", "foot", "international feet"), 0.3048)
_METRES |= dict.fromkeys(("us survey foot", "us survey feet", "us-ft", "ftus"), 1200 / 3937)
_METRES |= {
    prefix + word: size
    for prefix, size in (("", 1.0), ("kilo", 1000.0))
    for word in ("metre", "metres", "meter", "meters")
}


def metres_in(attrs: Mapping[Any, Any]) -> float | None:
    """Give the length of an axis' unit, if it states one that is known.

    >>> metres_in({"units": "km"}), metres_in({"units": "100 km"}), metres_in({})
    (1000.0, 100000.0, None)
    """
    text = str(attrs.get("units")).strip().lower().replace("_", " ")
    if match := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) *([a-z]+)", text):
        return float(match[1]) * _METRES.get(match[2], 0) or None
    return _METRES.get(text)


def same_length(one: float, other: float) -> bool:
    """Compare two units. People write "ft" for either kind of foot."""
    return abs(one / other - 1) < 1e-5
