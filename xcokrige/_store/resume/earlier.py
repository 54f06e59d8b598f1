"""The identity of a job as store format 1 first recorded it, in today's terms."""

import json
import re
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._planning.identity import bare_model, spell

_DEFAULTS = {"method": "ordinary", "quantiles": [], "thresholds": [], "diagnostics": False}
_DEFAULTS |= {"dtype": "float64", "block": None, "realizations": 1, "modes": 1000, "factors": True}
_LATER_DIAGNOSTICS = ("slope", "efficiency", "block_variance")


def as_begun(result: Any, stored: dict[str, str]) -> Any:
    """Leave out the diagnostics that the release which began a store didn't have yet."""
    if "xcokrige version" not in stored or not isinstance(result, xr.Dataset):
        return result
    known = re.findall(r"(\w+)\(", stored.get("variables", ""))
    return result.drop_vars(
        [n for n in _LATER_DIAGNOSTICS if n in result.data_vars and n not in known]
    )


def translated(stored: dict[str, str], given: dict[str, str]) -> dict[str, str]:
    """Spell a stored job as this release would. Only the first spelling names a version."""
    if "xcokrige version" not in stored:
        return stored
    ways = {"model": bare_model, "options": _options}
    unrecorded = {part: text for part, text in given.items() if part.startswith("axes")}
    return unrecorded | {
        part: ways.get(re.sub(r" of job \d+$", "", part), str)(text)
        for part, text in stored.items()
        if part != "xcokrige version"
    }


def _options(text: str) -> str:
    old = json.loads(text)
    new = {k: v for k, v in old.items() if k != "xcokrige_version" and v != _DEFAULTS.get(k, ...)}
    new |= {name: json.loads(old[name]) for name in ("search", "transform") if name in old}
    search = new.get("search", {})
    if search.get("strategy") == "combined" and not isinstance(search["neighbors"], list):
        search["neighbors"] = [search["neighbors"]] * (len(old["variables"]) - _drifts(old))
    if isinstance(old.get("means"), str):
        new["means"] = spell(np.array(json.loads(old["means"]), dtype=float))
    if isinstance(old.get("block"), str):
        new["block"] = True
    if _drifts(old):
        del new["drift"]
    return json.dumps(new, sort_keys=True)


def _drifts(old: dict[str, str]) -> int:
    """Count the external drifts, which stand last among the variables."""
    names = old.get("variables", ())
    return next(
        (n for n in range(len(names)) if n and ", ".join(names[-n:]) == old.get("drift")), 0
    )
