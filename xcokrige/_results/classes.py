"""The results of the classes' indicators, as one Dataset of probabilities."""

import json
import re
from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xcokrige._core.solver.parts.classes import brier, gravest, likeliest, probabilities_of
from xcokrige._errors import CokrigeError
from xcokrige._inputs.classes import Classes
from xcokrige._models.by_domain import Models


def _apply(function: Callable[..., np.ndarray], *arrays: Any, **blocks: Any) -> Any:
    if not isinstance(arrays[0], da.Array):
        return function(*arrays)
    aligned = [
        own.rechunk(arrays[0].chunks) if isinstance(own, da.Array) else own for own in arrays
    ]
    return da.map_blocks(function, *aligned, **blocks)


def _codes(classes: Classes, dtype: Any) -> np.ndarray:
    exact = (classes.codes.astype(dtype) == classes.codes).all()
    return classes.codes.astype(dtype if exact else np.float64)


def _flags(classes: Classes, text: str) -> dict[str, Any]:
    meanings = " ".join(re.sub(r"\s+", "_", str(label).strip()) for label in classes.labels)
    values = [int(code) if code.is_integer() else code for code in classes.codes.tolist()]
    return {"long_name": text, "flag_values": values, "flag_meanings": meanings}


def to_probabilities(classes: Classes, results: Sequence[xr.Dataset], models: Models) -> xr.Dataset:
    """Join the results of maps or of validations. `most_likely` holds the classes' codes."""
    lead = results[int(classes.counts.argmax())]
    like = lead["estimate"]
    if "category" in (*like.dims, *like.coords):
        raise CokrigeError("The result needs the name 'category' for its classes; rename yours.")
    estimates, statuses = (
        [own[name].transpose(*like.dims).data for own in results] for name in ("estimate", "status")
    )
    codes, dtype = _codes(classes, like.dtype), like.dtype
    chunks = ((len(results),), *(like.chunks or ()))
    meta = np.empty((0,) * (like.ndim + 1), dtype)
    found = _apply(probabilities_of, *estimates, new_axis=0, chunks=chunks, meta=meta)
    if isinstance(found, da.Array):
        meta = np.empty((0,) * like.ndim, codes.dtype)
        best = found.map_blocks(
            likeliest, tuple(codes.tolist()), codes.dtype.name, drop_axis=0, meta=meta
        )
    else:
        best = likeliest(found, tuple(codes.tolist()), codes.dtype.name)
    status = _apply(gravest, *statuses, meta=np.empty((0,) * like.ndim, np.uint8))

    def labelled(values: Any, attrs: dict[str, Any], *leading: str) -> xr.Variable:
        mapping = {key: own for key, own in like.attrs.items() if key == "grid_mapping"}
        return xr.Variable((*leading, *like.dims), values, attrs | mapping, dict(like.encoding))

    variables = {
        "probability": labelled(found, {"long_name": f"probability of {classes.name}"}, "category"),
        "most_likely": labelled(best, _flags(classes, f"most likely {classes.name}")),
        "status": labelled(status, dict(lead["status"].attrs)),
    }
    labels = np.array(classes.labels, object if isinstance(classes.labels[0], str) else None)
    pairs = zip(classes.labels, results, strict=True)
    searches = {str(label): json.loads(own.attrs["search"]) for label, own in pairs}
    attrs = lead.attrs | {"model": models.to_json(), "search": json.dumps(searches)}
    attrs.pop("means", None)
    return xr.Dataset(variables, like.coords, attrs).assign_coords(category=labels)


def to_class_scores(classes: Classes, results: Sequence[xr.Dataset], models: Models) -> xr.Dataset:
    """Join the results of validations, and score each sample."""
    found, lead = to_probabilities(classes, results, models), results[int(classes.counts.argmax())]
    like = found["most_likely"]
    number = sum(n * own["observed"].transpose(*like.dims).values for n, own in enumerate(results))
    codes = np.where(np.isnan(number), np.nan, classes.codes[np.nan_to_num(number).astype(int)])
    found["observed"] = like.copy(data=codes).assign_attrs(long_name=classes.name)
    found["brier"] = (
        like.dims,
        brier(found["probability"].values, np.asarray(number)),
        {"long_name": "Brier score"},
    )
    if "fold" in lead.data_vars:
        found["fold"] = lead["fold"].variable
    return found
