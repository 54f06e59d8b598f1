"""Models as JSON, and from GSTools."""

import json
import math
from dataclasses import fields
from typing import Any

import numpy as np

from xcokrige._errors import CokrigeError, check_choice
from xcokrige._models.anisotropy import angles_of
from xcokrige._models.base import EARTH_RADIUS, Structure, Terms
from xcokrige._models.checks import check_count
from xcokrige._models.documents import ABSURD, check_size, is_sane
from xcokrige._models.following import Following, read_following
from xcokrige._models.structures import KINDS, Nugget, matern_scale
from xcokrige._transforms import is_recorded

_FORMAT, _VERSION = "xcokrige-model", 1
LONGEST_JSON = 8 << 20
_GSTOOLS_RANGES = {"Spherical": 1.0, "Cubic": 1.0, "Exponential": 3.0, "Gaussian": math.sqrt(3)}


def to_json(
    terms: Terms,
    variables: tuple[str, ...] | None,
    transform: dict[str, Any],
    following: Following | None,
) -> str:
    """Write strict JSON, in which an infinite range is the string "inf"."""
    entries = []
    for structure, sill in terms:
        entry: dict[str, Any] = {"type": type(structure).__name__.lower()}
        if isinstance(structure.range, tuple):
            entry["range"] = ["inf" if r == math.inf else r for r in structure.range]
            entry["angles"] = structure.angles
        elif structure.range:
            entry["range"] = structure.range
        entries.append(entry | structure.parameters() | {"sill": sill.tolist()})
    head = {"format": _FORMAT, "version": _VERSION, "variables": variables}
    note = {"transform": transform} if transform else {}
    note |= {"per_slice": following.document()} if following else {}
    return json.dumps(head | note | {"structures": entries}, allow_nan=False)


def parse(text: Any) -> Any:
    """Read JSON of a sane size and depth."""
    check_size(len(text) if isinstance(text, str | bytes) else 0, LONGEST_JSON, "The model's JSON")
    try:
        document = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except RecursionError:
        raise CokrigeError(f"In the model's JSON, {ABSURD}") from None
    except (TypeError, ValueError) as error:
        raise CokrigeError(
            f"{str(text)[:60]!r} is not JSON ({error}); give the text that Model.to_json() "
            "wrote. For a file, pass Path(name).read_text()."
        ) from None
    if not is_sane(document):
        raise CokrigeError(f"In the model's JSON, {ABSURD}")
    return document


def is_by_domain(document: Any) -> bool:
    """Tell JSON that maps domains to models from that of one model."""
    entries = list(document.values()) if isinstance(document, dict) else []
    return bool(entries) and all(isinstance(own, dict) and "format" in own for own in entries)


def from_json(
    text: Any,
) -> tuple[list[tuple[Structure, Any]], Any, dict[str, Any], Following | None]:
    """Read the structures, the names, the transforms of their fit, and how they follow slices."""
    if is_by_domain(document := parse(text)):
        raise CokrigeError("This JSON has a model for each domain; read it with Models.from_json.")
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise CokrigeError(
            f'This JSON lacks "format": "{_FORMAT}"; give the text that Model.to_json() wrote.'
        )
    if document.get("version") != _VERSION:
        raise CokrigeError(
            f"The model has format version {document.get('version')!r}, and this xcokrige reads "
            f"version {_VERSION}; upgrade xcokrige if a newer one wrote it."
        )
    _check_keys(
        document,
        "The model",
        {"format", "version", "structures"},
        {"variables", "transform", "per_slice"},
    )
    entries = document["structures"]
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise CokrigeError(f'"structures" is {entries!r}; it must be a list of objects.')
    check_count(len(entries))
    transform = document.get("transform", {})
    if not isinstance(transform, dict) or not all(map(is_recorded, transform.values())):
        raise CokrigeError(f'"transform" is {transform!r}; it must map variables to transforms.')
    following = read_following(document.get("per_slice", False))
    return list(map(_read_entry, entries)), document.get("variables"), transform, following


def _check_keys(entry: dict[str, Any], what: str, needed: set[str], optional: set[str]) -> None:
    if not needed <= set(entry) <= needed | optional:
        raise CokrigeError(
            f"{what} has the keys {sorted(entry)}; it needs {sorted(needed)}"
            + (f" and may have {sorted(optional)}." if optional else " and no others.")
        )


def _read_entry(entry: dict[str, Any]) -> tuple[Structure, Any]:
    name = check_choice("type", entry.get("type"), KINDS)
    keys = {field.name for field in fields(KINDS[name])} | {"type", "sill"}  # type: ignore[arg-type]
    _check_keys(entry, f"The {name} structure", keys - {"angles"}, keys & {"angles"})
    arguments = {key: value for key, value in entry.items() if key not in ("type", "sill")}
    if isinstance(arguments.get("range"), list):
        arguments["range"] = [math.inf if r == "inf" else r for r in arguments["range"]]
    return KINDS[name](**arguments), entry["sill"]


def from_gstools(model: Any) -> list[tuple[Structure, float]]:
    """Convert a GSTools model, by its public attributes."""
    if _gstools_kind(model) == "Nugget":
        return [(Nugget(), model.nugget)]
    parts = model.models if _gstools_kind(model) == "SumModel" else [model]
    terms = [(_gstools_structure(part), part.var) for part in parts]
    return [(Nugget(), model.nugget), *terms] if model.nugget or not terms else terms


def _gstools_kind(model: Any) -> str:
    # A subclass may have any correlation function, so only GSTools' own classes count.
    return type(model).__name__ if type(model).__module__.startswith("gstools.") else ""


def _gstools_structure(model: Any) -> Structure:
    name, extra = _gstools_kind(model), {}
    if name == "Matern" and model.nu > 20:  # GSTools then evaluates the Gaussian limit.
        name, factor = "Gaussian", 2 * math.sqrt(3)
    elif name == "Matern":
        extra, factor = {"nu": model.nu}, matern_scale(float(model.nu)) / math.sqrt(model.nu)
    elif name in _GSTOOLS_RANGES:
        factor = _GSTOOLS_RANGES[name]
    else:
        raise CokrigeError(
            f"Can't convert a {type(model).__name__}; give a GSTools Spherical, Exponential, "
            "Gaussian, Cubic, Matern or Nugget model, or a sum of them."
        )
    if model.temporal or model.dim > 3:
        raise CokrigeError(
            "The GSTools model has a time axis or over three dimensions; give a 2-D or 3-D one."
        )
    kind: Any = KINDS[name.lower()]
    major = factor * model.len_rescaled
    if model.latlon:
        return kind(major * EARTH_RADIUS / model.geo_scale, **extra)
    if np.all(model.anis == 1):
        return kind(major, **extra)
    axes = np.pad(model.main_axes(), (0, 3 - model.dim))
    angles = angles_of(axes[0], axes[1])
    ranges = major * np.r_[1.0, model.anis]
    return kind(ranges, angles=angles if model.dim == 3 else angles[0] % 180, **extra)
