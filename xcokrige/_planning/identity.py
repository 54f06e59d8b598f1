"""What makes two calls one job, in text that any machine and any release would write.

Task keys and stores both rest on it. It is derived from the options, whose names are promised to
last, and from the data. An option at its default is left out, so a new one spoils no old store.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from xcokrige._core.polygons.cutting import Edges, PolygonTarget
from xcokrige._inputs.frame import Frame
from xcokrige._planning.options.options import Options
from xcokrige._planning.plan import Plan
from xcokrige._search import Search, search_arguments


def identify_options(options: Options, frame: Frame | None, **facts: Any) -> dict[str, str]:
    """Describe options that leave nothing to choose, the target's axes by name, and `facts`."""
    settings = {
        option.name: spell(getattr(options, option.name))
        for option in fields(options)
        if not option.metadata.get("in_data") and option.name != "model"
        if spell(getattr(options, option.name)) != spell(option.default)
    }
    assert options.model is not None
    model, text = bare_model(options.model.to_json()), json.dumps(settings | facts, sort_keys=True)
    return {
        "model": model,
        "options": text,
        "axes": ", ".join(map(str, frame.places.names if frame else ())),
    }


def identify(plan: Plan) -> dict[str, str]:
    """Describe all of a plan but its target and rasters."""
    job, sites = plan.job, plan.sites
    facts = {"variables": job.names, "primaries": job.primaries, "masked by": job.required}
    identity = identify_options(
        plan.options,
        plan.inputs.frame,
        estimated=_digest(job.quantities.parts, job.quantities.means),
        search=spell(plan.options.search),  # Even the default: its meaning may change.
        spherical=job.space.spherical,
        **facts,
    )
    learnt = _arrays((sites.labels, job.steps, job.covariates))
    return identity | {"samples": _digest(sites.coords, *sites.values, sites.noise, *learnt)}


def identify_polygons(edges: Edges, target: PolygonTarget) -> dict[str, str]:
    """Describe polygons, of which a result's coordinates show only a point each."""
    return {"polygons": _digest(edges.ends, edges.owner, target.starts)}


def bare_model(text: str) -> str:
    """Drop from a model's JSON the notes, which change no number."""
    notes = ("version", "transform")
    return json.dumps({key: part for key, part in json.loads(text).items() if key not in notes})


def spell(value: Any) -> Any:
    """Give a value as JSON can hold it."""
    if isinstance(value, Search):
        value = search_arguments(value)
    elif is_dataclass(value):
        value = {"type": type(value).__name__, **vars(value)}
    elif isinstance(value, np.ndarray):
        return value.tolist() if value.ndim == 1 and value.size <= 32 else _digest(value)
    if isinstance(value, Mapping):
        return {str(key): spell(item) for key, item in value.items()}
    return [spell(item) for item in value] if isinstance(value, tuple | list) else value


def _arrays(thing: Any) -> Iterator[np.ndarray]:
    if isinstance(thing, np.ndarray):
        yield thing
    elif isinstance(thing, tuple | list | Mapping) or is_dataclass(thing):
        parts = [getattr(thing, f.name) for f in fields(thing)] if is_dataclass(thing) else thing
        for part in parts.values() if isinstance(parts, Mapping) else parts:
            yield from _arrays(part)


def _digest(*arrays: np.ndarray | None) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(str(array if array is None else array.shape).encode())
        if array is not None:  # NaN and zero each have several spellings.
            digest.update(np.ascontiguousarray(np.where(np.isnan(array), np.inf, array + 0.0)).data)
    return digest.hexdigest()[:32]
