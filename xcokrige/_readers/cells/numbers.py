"""Numbers as people write them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

BLANKS = frozenset({"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "#n/a", "<na>", "\\n"})
"""What programs write for "not measured", in lower case. "n.d." and "-" may mean more."""

_TYPOGRAPHY = str.maketrans("−–‐\u00a0\u202f\u2009’", "---   '", "\u200b\u200e\u200f\ufeff")
_TYPOGRAPHY |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # Full-width forms.
_PATTERNS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '])(?:\d{{2,3}}\1)*\d{{3}})(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][+-]?\d+|(?<=[{decimal}\d])[dD][+-]\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}
_PLAIN = {
    ".": str.maketrans("dD", "ee", ", '"),
    ",": str.maketrans("dD,", "ee.", ". '"),
}
_CENSORED = re.compile(r"[<>≤≥]=?\s*(?:[+-]?[\d.,]+(?:[eE][+-]?\d+)?|[A-Za-z]{2,4})")
_QUANTITY = re.compile(r"[$€£~(]?\s*[+-]?\d[\d.,]*\s*(?:[%‰°*)]\S*|\s[^\W\d][\w/]{0,6})?")


def tidy(text: str) -> str:
    """Remove padding and a spreadsheet's guards from a cell, and simplify its typography."""
    text = (text if text.isascii() else text.translate(_TYPOGRAPHY)).strip()
    return text.removeprefix("=").strip("'\"").strip() if text[:1] in "='\"" else text


def parse(text: str, decimal: str) -> float | None:
    """Read a tidy cell as a number with this decimal mark, if it is one.

    >>> parse("1.234,5", ","), parse("1.234,5", ".")
    (1234.5, None)
    """
    if _PATTERNS[decimal].fullmatch(text):
        return float(text.translate(_PLAIN[decimal]))
    return None


def is_number(cell: Any) -> bool:
    """Tell whether a cell is a number, or reads as one with either decimal mark."""
    if isinstance(cell, str):
        text = tidy(cell)
        return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())
    return isinstance(cell, int | float | np.integer | np.floating) and cell == cell


def marks_shown(texts: Iterable[str]) -> set[str]:
    """Collect the decimal marks that tidy cells prove: 1,5 does, and 1,234 doesn't."""
    marks: set[str] = set()
    for text in texts:
        if "." in text or "," in text:
            fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            marks.update(fits if len(fits) == 1 else ())
    return marks


def is_censored(text: str) -> bool:
    """Tell a limit such as <0.5 or <LOD."""
    return bool(_CENSORED.fullmatch(text))


def is_quantity(text: str) -> bool:
    """Tell a number with a unit or a flag, such as 12 mg/kg, 5% or 3.1*."""
    return text.count(".") < 2 and bool(_QUANTITY.fullmatch(text))
