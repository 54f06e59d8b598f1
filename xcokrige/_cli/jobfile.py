"""Reading a job file, and refusing every key or value that has no meaning."""

import difflib
import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xcokrige._errors import CokrigeError
from xcokrige._models.documents import ABSURD, DEEPEST, check_size, is_sane
from xcokrige._readers.text import decode_text

Section = dict[str, Any]


@dataclass(frozen=True)
class Kind:
    """The types that a value may have, their name in a message, and those of a list's items."""

    types: tuple[type, ...]
    name: str
    items: tuple[type, ...] = ()

    def admits(self, value: Any) -> bool:
        if isinstance(value, list) and list in self.types:
            return all(type(item) in self.items for item in value)
        return type(value) in self.types


_REAL = (int, float)
TEXT = Kind((str,), "text in quotes")
PATH = Kind((str,), "a path in quotes")
PATHS = Kind((str, list), "a path in quotes, or a list of them", (str,))
WHOLE = Kind((int,), "a whole number")
FLAG = Kind((bool,), "true or false")
TABLE = Kind((dict,), "a table")
NAMES = Kind((str, list), "a name in quotes, or a list of them", (str,))
NUMBERS = Kind((*_REAL, list), "a number or a list of numbers", _REAL)
NAME_OR_NUMBER = Kind((str, int), "text in quotes or a whole number")
_SIZE = Kind((bool, *_REAL, list), "true, a size or a list of sizes", _REAL)

_COLUMNS = dict.fromkeys(("x", "y", "z", "crs", "sheet"), NAME_OR_NUMBER)
_COLUMNS |= {
    "decimal": TEXT,
    "missing": Kind((str, *_REAL, list), "a code or a list", (str, *_REAL)),
}
READER_KEYS = tuple(_COLUMNS)
_SERIES = {"time": NAME_OR_NUMBER, "wide": FLAG, "stations": PATH, "name": TEXT}
SERIES_KEYS = tuple(_SERIES)

TRENDS = ("auto", "linear")

_RASTER = {"path": PATH, "variable": TEXT, "band": NAME_OR_NUMBER, "storage_options": TABLE}
_SEARCH = {
    "strategy": TEXT,
    "neighbors": Kind((int, str, list), 'a whole number or "all", or a list of them', (int, str)),
    "radius": NUMBERS,
    "angles": NUMBERS,
    "anisotropy": NUMBERS,
    "min_neighbors": Kind((int, list, dict), "a whole number, or one for each variable", (int,)),
    "sectors": WHOLE,
    "separation": Kind(_REAL, "a number"),
    "max_per_group": WHOLE,
    "min_groups": WHOLE,
}
_SEARCHES = Kind(
    (str, dict, list), "a strategy in quotes, a table, or a list of those", (str, dict)
)
_SECTIONS: dict[str, dict[str, Kind]] = {
    "samples": {"path": PATH, "primary": NAMES, "secondary": NAMES, **_SERIES, **_COLUMNS}
    | {"classes": FLAG},
    "target": {
        **_RASTER,
        **_COLUMNS,
        "layer": TEXT,
        "column": TEXT,
        "bounds": Kind((list,), "a list of numbers", _REAL),
    }
    | {"resolution": NUMBERS},
    "mask": _RASTER | {"layer": TEXT},
    "domains": _RASTER | {"layer": TEXT, "column": TEXT, "search": TABLE},
    "covariates": {"path": PATHS, "rasters": NAMES, "columns": NAMES, "categorical": NAMES}
    | {"trend": TEXT, "storage_options": TABLE},
    "fit": {"kind": TEXT, "structures": NAMES, "angles": NUMBERS}
    | {"nugget": Kind((*_REAL, dict), "a number, or a table of them")},
    "options": {
        "method": TEXT,
        "search": _SEARCHES,
        "groups": TEXT,
        "domains": TEXT,
        "decluster": Kind((bool, str, *_REAL, list), "true, a size, or a column's name", _REAL),
        "means": Kind((*_REAL, list, dict), "numbers, in a list or a table", _REAL),
        "drift": NAMES,
        "transform": Kind((str, dict), "text in quotes, or a table"),
        "quantiles": NUMBERS,
        "thresholds": NUMBERS,
        "error_variance": Kind((*_REAL, str), "a number, or a column's name in quotes"),
        "block": _SIZE,
        "discretization": Kind((int, list), "a whole number or a list of them", (int,)),
        "combinations": TABLE,
        "duplicates": TEXT,
        "diagnostics": FLAG,
        "coords": NAMES,
        "chunks": Kind((int, dict), "a whole number, or a table of them"),
        "dtype": TEXT,
    },
    "output": {"path": PATH, "geotiff": PATH, "zarr_format": WHOLE, "storage_options": TABLE}
    | {"append_dim": TEXT, "revise": FLAG, "only_new": FLAG},
}
_TABLE_OR_PATH = Kind((dict, str), "a table, or a path in quotes")
_TOP = dict.fromkeys(
    ("samples", "target", "mask", "domains", "covariates", "output"), _TABLE_OR_PATH
)
_TOP |= {"rasters": TABLE, "fit": TABLE, "options": TABLE}
_TOP |= {"model": Kind((str, dict), "the path of a model's JSON file, or that JSON as a table")}
_LONGEST = 1 << 20
_KEY = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?m)(?:^[ \t\[]*+|[{{,])(?:{_KEY}\.){{{DEEPEST}}}")


def read_job(path: Path) -> Section:
    """Read and check a job file. Every section comes back as a table, and every path absolute."""
    if not os.path.isfile(path):
        raise CokrigeError(f"There is no job file {path}; check the path.")
    check_size(path.stat().st_size, _LONGEST, f"The job file {path}")
    try:
        job = _parse(decode_text(path.read_bytes()))
        if not is_sane(job):
            raise CokrigeError(ABSURD)
        _check(job, _TOP, "")
        for name, keys in _SECTIONS.items():
            job[name] = _section(job.get(name, {}), keys, name, path.parent)
        job["rasters"] = {
            name: _section(raster, _RASTER | {"refine": _SIZE}, f"rasters.{name}", path.parent)
            for name, raster in job.get("rasters", {}).items()
        }
        _check_searches(job)
        if (trend := job["covariates"].get("trend", "auto")) not in TRENDS:
            job["covariates"]["trend"] = _resolve(trend, "covariates.trend", path.parent)
        if isinstance(job.get("model"), str):
            job["model"] = _resolve(job["model"], "model", path.parent)
    except CokrigeError as error:
        raise CokrigeError(f"{path}: {error}") from None
    return job


def _check_searches(job: Section) -> None:
    by_domain = job["domains"].get("search", {})
    _check(by_domain, dict.fromkeys(by_domain, _SEARCHES), "domains.search")
    for name in ("domains", "search"):
        if name in job["options"] and (by_domain if name == "search" else job["domains"]):
            raise CokrigeError(f"{name} is given both in [options] and by [domains]; keep one.")
    searches = {f"domains.search.{label}": own for label, own in by_domain.items()}
    for name, passes in (searches | {"options.search": job["options"].get("search")}).items():
        for search in passes if isinstance(passes, list) else [passes]:
            if isinstance(search, dict):
                _check(search, _SEARCH, name)


def _parse(text: str) -> Section:
    if _DEEP_KEY.search(text):  # The parser's cost grows with the square of a key's parts.
        raise CokrigeError(ABSURD)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # The line itself is not shown, because it may hold a credential.
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1]
        hint = "Text goes in straight quotes, and decimals take a point."
        if line.startswith("```"):
            hint = "Remove the lines of backticks around the job."
        elif "\\" in line:
            hint = "Write paths with /, or put them in 'single quotes'."
        elif re.search("[“”‘’„]", line):
            hint = "Replace the curly quotes by straight ones."
        elif re.search("[\u00a0\u200b\u202f\ufeff\x1a]", line):
            hint = "The line holds an invisible character, such as a no-break space; retype it."
        raise CokrigeError(f"this is not valid TOML: {error}. {hint}") from None
    except (RecursionError, ValueError):
        raise CokrigeError(ABSURD) from None


def _section(value: Any, keys: dict[str, Kind], name: str, folder: Path) -> Section:
    if not _TABLE_OR_PATH.admits(value):
        raise CokrigeError(f"{name} must be {_TABLE_OR_PATH.name}.")
    table = {"path": value} if isinstance(value, str) else value
    _check(table, keys, name)
    optional = name in ("target", "domains", "covariates", "fit", "options")
    optional |= name in ("mask", "output") and not table
    if "path" not in table and not optional:
        raise CokrigeError(f'[{name}] needs a line path = "...".')
    for key, item in table.items():
        if keys[key] is PATHS:
            table[key] = [_resolve(own, f"{name}.{key}", folder) for own in as_list(item)]
        elif keys[key] is PATH:
            table[key] = _resolve(item, f"{name}.{key}", folder)
    return table


def as_list(names: str | list[str]) -> list[str]:
    """Give a lone name as a list."""
    return [names] if isinstance(names, str) else names


def _check(table: Section, keys: dict[str, Kind], section: str) -> None:
    where = f"in [{section}]" if section else "at the top"
    for key, value in table.items():
        if key not in keys:
            homes = [f"[{name}]" for name, known in _SECTIONS.items() if key in known]
            homes += ["[options.search]"] * (key in _SEARCH)
            homes += ["the lines before the first [section]"] * (key in _TOP)
            homes = ["a section of its own, [covariates]"] if key == "covariates" else homes
            close = difflib.get_close_matches(key.lower()[:80], list(keys), n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(keys)}."
            hint = f"It belongs in {' or '.join(homes)}." if homes else hint
            raise CokrigeError(f"the key {key!r} {where} is not known. {hint}")
        if not keys[key].admits(value):
            found = (
                "" if key == "storage_options" or isinstance(value, dict) else f", not {value!r}"
            )
            raise CokrigeError(f"{key} {where} must be {keys[key].name}{found}.")


def _resolve(path: str, key: str, folder: Path) -> str:
    if not path.strip():
        raise CokrigeError(f"{key} is empty; give a path.")
    if re.search("[\x00-\x1f]", path):
        raise CokrigeError(
            f"{key} holds a control character, as a backslash in double quotes makes; "
            "write paths with /, or put them in 'single quotes'."
        )
    path = path.removeprefix("file://")
    if "://" in path:
        return path
    return str((folder / os.path.expanduser(path.replace("\\", "/"))).absolute())
