"""The head of a Geo-EAS or GSLIB file: a title, a count of columns, and a line for each."""

import re

from xcokrige._inputs.coords.names import GEOGRAPHIC, named_role
from xcokrige._readers.cells.numbers import is_number
from xcokrige._readers.headers import Header
from xcokrige._readers.table import Request, clean_name

_GAP = re.compile(r"\s{2,}|\t|\s[-=:]\s|[:;,]\s")
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|%|.*/.*|[kcm]?m|ft|feet|met(er|re)s?|deg(rees?)?|pp[mbt]|pct|percent|md"
)


def gslib_header(lines: list[str], request: Request, label: str) -> Header | None:
    """Recognise the format, and give the names, the units and the rows' separator."""
    for title in range(1, min(len(lines), 10)):
        if match := re.fullmatch(r"\s*(\d{1,4})([\s,].*)?", lines[title], re.ASCII):
            count = int(match[1])
            following = range(title + 1, min(len(lines), title + 3 * count + 9))
            filled = [i for i in following if lines[i].strip()][: count + 1]
            if count < 2 or len(filled) <= count:
                return None
            *names, first = (lines[i].strip() for i in filled)
            separator = _separator(first, count)
            named = not any(is_number(re.split(r"[\s,;]", name)[0]) for name in names)
            if not (named and is_number(first.split(separator.strip() or None)[0])):
                return None
            names, units = _names(names, request, label)
            return Header(names, filled[-1], separator, units)
    return None


def _separator(row: str, count: int) -> str:
    """Tell "1, 2, 3" from "1,5 2,5 3,5"."""
    if len(cells := row.split()) == count and all(c == c.strip(",;") for c in cells):
        return " "
    for separator in ";,":
        if separator in row and len(row.rstrip(separator).split(separator)) == count:
            return separator
    return " " if "," not in row or len(row.split()) == count else ","


def _names(lines: list[str], request: Request, label: str) -> tuple[list[str], dict[int, str]]:
    """Take whole lines as the names, unless the coordinates' lines show that more follows them."""
    whole = [clean_name(line) for line in lines]
    pair = request.horizontal({name: {} for name in whole}, label) or ()
    roles = [named_role(name) for name in pair]
    bare = [" " not in n or not r or r.rank <= GEOGRAPHIC for n, r in zip(pair, roles, strict=True)]
    if pair and all(bare):
        return whole, {}
    for single in (False, True):
        fields = [_fields(line, single) for line in lines]
        names = [name for name, _ in fields]
        names = [n if names.count(n) == 1 else w for n, w in zip(names, whole, strict=True)]
        if request.horizontal({name: {} for name in names}, label):
            return names, {i: unit for i, (_, unit) in enumerate(fields) if unit}
    return whole, {}


def _fields(line: str, single: bool) -> tuple[str, str]:
    """Give the name and the unit in a line. With `single`, a name is one word."""
    name, *rest = line.split() if single else _GAP.split(line)
    *words, last = name.split() or [""]
    if words and _UNIT.fullmatch(last):
        return " ".join(words), last.strip("()[]")
    is_unit = rest and " " not in rest[0] and (not single or _UNIT.fullmatch(rest[0]))
    return clean_name(name).rstrip(":,;"), rest[0].strip("()[]") if is_unit else ""
