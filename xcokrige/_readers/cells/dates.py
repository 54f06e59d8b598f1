"""Dates as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from xcokrige._errors import CokrigeError, warn
from xcokrige._inputs.coords.names import plain_words

_YEAR_LAST = re.compile(r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_COMPACT = r"(1[89]|20)\d\d[01]\d[0-3]\d"

# English, German, French, Spanish, Portuguese, Italian and Dutch. Three letters or more will do.
_MONTHS = (
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_WEEKDAY = re.compile(
    r"^((mon|tue|wed|thu|fri|sat|sun)[a-z]*|[a-z]+(tag|di|es|-feira)|mittwoch|dimanche|sabado|"
    r"domingo)\.?,? (?=.*[a-z]{3})"
)
_CLOCK = re.compile(r"(?:[ ,:t]+|(?<=\d)t)(\d\d?):(\d\d(?::\d\d(?:\.\d+)?)?) ?(?:([ap])\.?m\.?)?")
_ZONE = re.compile(r" ?(?:(z|utc|gmt)|([+-]\d\d:?\d\d))?")
_DATE_WORDS = {"date", "dates", "datum", "datetime", "fecha", "data", "day", "tag", "jour", "dia"}
_EXCEL_DAYS = (10_000, 73_051)  # From 1927 to the end of 2099.


def month_number(word: str) -> int | None:
    """Give the month that a word or its abbreviation stands for.

    >>> month_number("Dez"), month_number("août"), month_number("jui")
    (12, 8, None)
    """
    word = _plain(word).rstrip(".")
    found = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(word) > 2 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def _plain(text: str) -> str:
    parts = unicodedata.normalize("NFKD", " ".join(text.lower().split()))
    return "".join(c for c in parts if not unicodedata.combining(c))


def _split_clock(text: str) -> tuple[str, str]:
    """Part a plain text into its date, and its time of day as ISO 8601 writes it."""
    if not (clock := _CLOCK.search(text)) or not (zone := _ZONE.fullmatch(text[clock.end() :])):
        return text, ""
    hour = int(clock[1])
    if clock[3] and hour <= 12:
        hour = hour % 12 + 12 * (clock[3] == "p")
    return text[: clock.start()], f" {hour:02}:{clock[2]}{'Z' if zone[1] else zone[2] or ''}"


def _named(text: str) -> tuple[str, bool] | None:
    """Spell a date with a month's name as ISO 8601; tell also whether its century was guessed."""
    date, clock = _split_clock(_WEEKDAY.sub("", _plain(text)))
    date = re.sub(r"(?<=\d)(st|nd|rd|th|er|o)\b|\b(de|del|of)\b", " ", date)
    words, numbers = re.findall(r"[a-z]+", date), re.findall(r"[0-9]+", date)
    if len(words) != 1 or not (month := month_number(words[0])):
        return None
    lengths = [len(number) for number in numbers]
    if lengths == [4]:
        return f"{numbers[0]}-{month:02}-01{clock}", False
    if len(lengths) != 2 or min(lengths) > 2 or max(lengths) not in (2, 4) or lengths[1] == 3:
        return None
    year, day = numbers if lengths[0] == 4 else numbers[::-1]
    if guessed := len(year) == 2:
        year = ("19" if year >= "50" else "20") + year
    return f"{year}-{month:02}-{int(day):02}{clock}", guessed


def _numeric(text: str) -> str:
    """Bring a time of day after a date in digits to 24 hours, and points to hyphens."""
    date, clock = _split_clock(text.lower())
    date = date + clock if clock else text
    date = re.sub(r"^(\d\d?)\. (\d\d?)\. (?=\d{4})", r"\1.\2.", date)
    return re.sub(r"^(\d{4})[._](\d\d?)[._](\d\d?)\b", r"\1-\2-\3", date)


def looks_like_date(text: str) -> bool:
    """Tell a text that spells a day or a month, in digits or with the month's name."""
    digits = re.match(r"\d{4}([-/._]\d\d?[-/._]\d|[-/]\d\d?$)|\d\d?[-/.] ?\d\d?[-/.] ?\d\d", text)
    return len(text) < 60 and bool(digits or re.fullmatch(_COMPACT, text) or _named(text))


def read_times(values: np.ndarray, name: str, at: Callable[[int], str]) -> np.ndarray:
    """Read dates as dates. Other numbers, such as years, and plain words stay labels.

    `name` is that of the column, and `at` says where a value stands.
    """
    column = pd.Series(values)
    if (lacking := column.isna() | (column == "")).any():
        raise CokrigeError(f"There is no time in {at(int(lacking.argmax()))}; fill it in.")
    if values.dtype.kind in "mM":
        return values
    codes, distinct = pd.factorize(column)
    texts = pd.Series(distinct.astype(str))
    if texts.str.fullmatch(_COMPACT + r"\.0").all():
        texts = texts.str.removesuffix(".0")
    if not texts.str.fullmatch(_COMPACT).all():
        if (numbers := pd.to_numeric(texts, errors="coerce")).notna().all():
            return _day_numbers(numbers.to_numpy(), name)[codes]
        if texts.str.fullmatch(r"[0-9]{5}(,[0-9]+)?").all():
            return _day_numbers(texts.str.replace(",", ".").to_numpy(float), name)[codes]
    named = [_named(text) if len(text) < 60 else None for text in texts]
    if not any(named) and not texts.str.match(r"\d").any():
        if (short := re.fullmatch(r"(\w+)[-. ]+\d\d?", texts[0])) and month_number(short[1]):
            warn(f"{texts[0]!r} may end in a day or a year, so the times in {name!r} stay text.")
        return values
    spelled = pd.Series([n[0] if n else _numeric(t) for n, t in zip(named, texts, strict=True)])
    # Nobody writes the month first with points.
    orders = [r"\3-\2-\1"] + [r"\3-\1-\2"] * (not spelled.str.match(r"\d+\.").any())
    readings = [_iso(spelled.str.replace(_YEAR_LAST, order, regex=True)) for order in orders]
    best = min(readings, key=lambda dates: np.isnat(dates).sum())
    doubtful, problem = np.isnat(best), "is no date"
    if not any(np.isnat(dates).any() for dates in readings):
        doubtful, problem = readings[0] != readings[-1], "may have the day or the month first"
    if doubtful.any():
        row = int(doubtful[codes].argmax())
        if re.match(r"\d\d?[-/.]\d\d?[-/.]\d\d\b", text := texts[codes[row]]):
            problem += " that can be read, since its year has two digits"
        raise CokrigeError(
            f"{text[:60]!r} in {at(row)} {problem}. Write dates as 2024-06-30 or "
            "2024-06-30 14:00, or convert the column with pandas.to_datetime(..., format=...)."
        )
    if guessed := [text for text, n in zip(texts, named, strict=True) if n and n[1]]:
        warn(f"Years of two digits, as in {guessed[0]!r}, are taken to lie from 1950 to 2049.")
    return best[codes]


def _day_numbers(numbers: np.ndarray, name: str) -> np.ndarray:
    """Read Excel's day numbers, where the column's name says that they are dates."""
    if not np.all((numbers >= _EXCEL_DAYS[0]) & (numbers < _EXCEL_DAYS[1])):
        return numbers
    seconds = np.round(numbers.astype(np.float64) * 86400).astype("timedelta64[s]")
    dates = np.datetime64("1899-12-30", "us") + seconds
    if _DATE_WORDS & set(words := plain_words(name)) and not {"julian", "mjd"} & set(words):
        return dates
    warn(
        f"The times in {name!r} are kept as numbers. If they are Excel's day numbers, and "
        f"{numbers[0]:g} means {dates[0].astype('datetime64[D]')}, call the column 'date'."
    )
    return numbers


def _iso(texts: pd.Series) -> np.ndarray:
    dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    # pandas takes "now" and "today" for dates.
    return dates.where(texts.str.match(r"\d")).dt.tz_convert(None).to_numpy()
