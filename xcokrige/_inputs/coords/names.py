"""What the name of a column or a coordinate says about the axis that it may be."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

# Where a table has several spellings of its place, the lowest rank is taken.
PLAIN, PROJECTED, GEOGRAPHIC, OTHER_PROJECTED, OTHER_GEOGRAPHIC, DOUBTFUL = range(6)


class Role(NamedTuple):
    """The axis that a name may stand for: 0 is x, and 1 is y.

    From `OTHER_PROJECTED` on, a name counts only beside a partner with the same `stem`, which is
    the rest of the name: "collar" in XCOLLAR.
    """

    axis: int
    rank: int
    stem: str = ""

    @property
    def geographic(self) -> bool:
        """Whether it is a longitude or a latitude."""
        return self.rank in (GEOGRAPHIC, OTHER_GEOGRAPHIC, DOUBTFUL)


def _table(*rows: tuple[int, str, str]) -> dict[str, Role]:
    return {
        word: Role(axis, rank)
        for rank, *both in rows
        for axis, words in enumerate(both)
        for word in str(words).split()
    }


_USUAL = _table(
    (PLAIN, "x", "y"),
    (PROJECTED, "easting eastings east", "northing northings north"),
    (PROJECTED, "xcoord xcoordinate coordx pointx", "ycoord ycoordinate coordy pointy"),
    (PROJECTED, "xloc xlocation xutm utmx utme", "yloc ylocation yutm utmy utmn"),
    (GEOGRAPHIC, "lon long lng longitude decimallongitude", "lat latitude decimallatitude"),
)
# These mean a coordinate whatever stands beside them, short of the words in _DERIVED.
_TELLING = _table(
    (OTHER_PROJECTED, "easting eastings rechtswert ostwert", "northing northings"),
    (OTHER_PROJECTED, "abscisse abscisa abscissa", "hochwert nordwert ordonnee ordenada"),
    (OTHER_GEOGRAPHIC, "lon long lng longitude longitud", "lat latitude latitud"),
    (OTHER_GEOGRAPHIC, "langengrad laengengrad lengtegraad", "breitengrad breedtegraad"),
    (OTHER_GEOGRAPHIC, "longitudine", "latitudine"),
)
# These do only beside a qualifier: x_err is no place, nor is wind_east.
_SHORT = _table(
    (OTHER_PROJECTED, "x e east ost est este leste rw rechts", "y n north nord norte hw hoch"),
    (DOUBTFUL, "lange laenge", "breite"),  # Also a length and a width.
)
_QUALIFIERS = (
    "collar coord coords coordinate coordinates koord koordinate koordinaten coordonnee "
    "coordonnees coordenada coordenadas wert gps gnss station stn site sample samp point pt well "
    "hole bh dh gauge gage outlet plot loc location pos position centroid center centre mid world "
    "map grid local mine proj projected geo geog geogr geografische geographische dec decimal dd "
    "deg degree degrees va measure utm wgs nad etrs ed sad psad sirgas gda mga amg nztm bng osgb "
    "itm rd gk lv ch lambert lamb rgf l epsg sweref tm zone m km ft feet metre metres meter meters"
)
_ANY = "(?:" + "|".join(sorted(_QUALIFIERS.split(), key=len, reverse=True)) + r"|\d++[ns]?)"
_WORDS = "|".join(sorted({*_TELLING, *_SHORT}, key=len, reverse=True))
_QUALIFIED = re.compile(rf"({_ANY}{{0,4}}?)({_WORDS})({_ANY}{{0,4}})")
_DERIVED = re.compile(
    r"err(or)?|sd|std|stdev|sigma|var|acc|accuracy|precision|uncertainty|unc|res|resolution|"
    r"diff|delta|offset|shift|dir|ref|hem|hemisphere|flag|qc|min(ute)?s?|max|sec(ond)?s?|bnds|bounds"
)
_UNIT_SUFFIX = re.compile(r"\s*[(\[].*[)\]]\s*$|[_ ](m|km|ft|deg|dd)$")
_CONTENT = re.compile(r"[(\[]\s*(wt\W*)?(pp[mbt]|%|pct|[mµμun]?g\s*[/ ]\s*(k?g|l|t)\b)")
_BACKWARDS = (
    {"w", "west", "ouest", "oeste", "westlich", "westliche"},
    {"s", "south", "sud", "sur", "sul", "sudlich", "sudliche"},
)
_HEMISPHERES = {*_BACKWARDS[0], *_BACKWARDS[1], "e", "east", "n", "north", "norte", "nord", "o"}
_LONGEST = 80


def plain_words(text: str) -> list[str]:
    """Split a name into lower-case words without accents.

    >>> plain_words("geoLänge (°W)")
    ['geo', 'lange', 'w']
    """
    bare = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).lower())


@lru_cache(maxsize=4096)
def named_role(name: str) -> Role | None:
    """Give the horizontal axis that a name may stand for.

    >>> named_role("YCOLLAR"), named_role("Y (ppm)")
    (Role(axis=1, rank=3, stem='collar'), None)
    """
    name = name.strip()
    if len(name) > _LONGEST or _CONTENT.search(name.lower()):
        return None
    if usual := _USUAL.get(re.sub(r"[\W_]", "", _UNIT_SUFFIX.sub("", name.lower()))):
        return usual
    words = plain_words(re.sub(r"[(\[].*[)\]]\s*$", "", name))
    telling = [word for word in words if word in _TELLING]
    if len(telling) == 1 and len(words) <= 6 and not any(map(_DERIVED.fullmatch, words)):
        stem = "".join(word for word in words if word not in (*telling, *_HEMISPHERES))
        return _TELLING[telling[0]]._replace(stem=stem)
    if not (match := _QUALIFIED.fullmatch("".join(words))):
        return None
    role, stem = (_TELLING | _SHORT)[match[2]], match[1] + match[3]
    # E and N are too often something else, and so are x1, mx, ex or "line".
    if len(match[2]) == 1 and (len(stem) < 2 or (match[2] not in words and len(stem) < 3)):
        return None if match[2] in "en" or match[2] not in words or not stem.isalpha() else role
    if role.rank == DOUBTFUL and re.search("geo|wgs|dec|gps|deg", stem):
        role = role._replace(rank=OTHER_GEOGRAPHIC)
    return role._replace(stem=stem)


def counts_backwards(name: str, axis: int) -> bool:
    """Tell a longitude that is headed "west", or a latitude that is headed "south"."""
    words = plain_words(name)
    return bool(_BACKWARDS[axis] & set(words[1:])) and not {"e", "east", "n", "north"} & set(words)
