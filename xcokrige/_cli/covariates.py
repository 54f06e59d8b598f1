"""The section [covariates] of a job file, and the trend that a job learns from them."""

import inspect
import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

import xcokrige as xck
from xcokrige._cli.jobfile import TRENDS, Section, as_list
from xcokrige._errors import CokrigeError, check_choice
from xcokrige._inputs.coords.crs import read_crs
from xcokrige._readers.layers import paths_in


def read_layers(job: Section) -> dict[str, xr.DataArray]:
    """Open the rasters at the section's paths. What the job itself writes is no covariate."""
    table, output = job["covariates"], job["output"]
    storage = table.get("storage_options")
    written = [os.path.realpath(output[key]) for key in ("path", "geotiff") if key in output]
    paths = [
        path
        for source in as_list(table.get("path", []))
        for path in paths_in(source, storage)
        if os.path.realpath(path) not in written
    ]
    if "path" in table and not paths:
        raise CokrigeError("The path in [covariates] leads to no raster but the job's own output.")
    return xck.read_rasters(paths, storage_options=storage) if paths else {}


def read_columns(table: Section, samples: xr.Dataset, target: Any) -> dict[str, xr.DataArray]:
    """Join the columns that the samples and a table of target places both have."""
    if not (names := as_list(table.get("columns", []))):
        return {}
    if not isinstance(target, xr.Dataset) or "sample" not in target.dims:
        raise CokrigeError(
            "columns in [covariates] must also be known where the job estimates; give [target] the "
            "path of a table that has them, or give the covariates as rasters."
        )
    if len({crs.wkt if crs else None for crs in map(read_crs, (samples, target))}) > 1:
        raise CokrigeError("For columns in [covariates], give [samples] and [target] one crs.")
    tables = {"the samples' column": samples, "the target's column": target}
    joined = {}
    for name in names:
        parts = [
            own[check_choice(k, name, list(map(str, own.variables)))] for k, own in tables.items()
        ]
        shared = set(parts[0].coords) & set(parts[1].coords) - {name}
        parts = [part.drop_vars(set(part.coords) - shared) for part in parts]
        joined[name] = xr.concat(parts, "sample", coords="minimal", compat="override", join="exact")
    return joined


def read_options(table: Section, covariates: dict[str, xr.DataArray]) -> Section:
    """Give the keywords of `cokrige` that the section stands for."""
    if table and not covariates:
        raise CokrigeError('[covariates] names none; add a line such as path = "layers/*.tif".')
    options = {key: table[key] for key in ("categorical", "trend") if key in table}
    if options.get("trend", "auto") not in TRENDS:
        options["trend"] = xck.Trend.load(options["trend"])
    return options | {"covariates": covariates} if covariates else {}


def learn(primary: Any, secondary: Mapping[str, Any], options: Section) -> "xck.Trend | None":
    """Learn the trend that a fit and a map would share; none unless there is just one to learn."""
    shared = inspect.signature(xck.fit_trend).parameters
    single = isinstance(primary, xr.DataArray) and "domains" not in options
    if not single or "covariates" not in options or isinstance(options.get("trend"), xck.Trend):
        return None
    keywords = {key: value for key, value in options.items() if key in shared}
    if isinstance(kinds := keywords.get("transform"), dict):
        keywords["transform"] = {k: kind for k, kind in kinds.items() if k not in secondary}
    rasters = (own for own in secondary.values() if "sample" not in own.dims)
    keywords.setdefault("target", next(rasters, None))
    return xck.fit_trend(primary, **keywords)
