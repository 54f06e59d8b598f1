"""Turning a job file's sections into the arguments of `cokrige` and `fit`."""

import inspect
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

import xcokrige as xck
from xcokrige._cli import covariates
from xcokrige._cli.domains import is_outline, read_fields, read_polygons, read_zones
from xcokrige._cli.jobfile import READER_KEYS, SERIES_KEYS, Section, as_list
from xcokrige._errors import CokrigeError, check_choice, warn
from xcokrige._inputs.classes import holds_classes
from xcokrige._inputs.coords.crs import read_crs
from xcokrige._inputs.decoding import read_decoder
from xcokrige._models.documents import check_size
from xcokrige._models.interchange import LONGEST_JSON, is_by_domain, parse
from xcokrige._models.structures import KINDS
from xcokrige._planning.options.options import DEGREES
from xcokrige._readers.rasters import open_raster, raster_format
from xcokrige._readers.text import decode_text

Fitted = xck.Model | xck.Models


@dataclass(frozen=True)
class JobFiles:
    """A job's data, opened. `options` are the keywords of `cokrige`, but for the model."""

    primary: xr.DataArray | xr.Dataset
    secondary: dict[str, xr.DataArray] | None
    options: dict[str, Any]

    @classmethod
    def of(cls, job: Section) -> "JobFiles":
        """Read the samples, and open the rasters."""
        samples = _read_table(job["samples"])
        options = dict(job["options"])
        if job["domains"]:
            options["domains"] = read_zones(job["domains"])
        for key in ("groups", "domains", "decluster"):
            if isinstance(options.get(key), str):
                known = list(map(str, samples.variables))
                samples = samples.set_coords(check_choice(key, options[key], known))
        columns = [str(name) for name in samples.data_vars]

        def column(key: str, name: str) -> xr.DataArray:
            return samples[check_choice(key, name, columns)]

        stacks = [name for name in columns if "time" in samples[name].dims] or columns
        named = job["samples"].get("primary", stacks[0] if len(stacks) == 1 else [])
        if not named:
            raise CokrigeError(
                f'[samples] needs a line primary = "..." that names one of {", ".join(columns)}.'
            )
        primary: xr.DataArray | xr.Dataset
        if isinstance(named, str):
            asked = [named] * job["samples"].get("classes", False)
            is_label = named in samples.coords and holds_classes(samples[named], asked)
            primary = samples[named] if is_label else column("primary", named)
        elif job["samples"].get("classes"):
            raise CokrigeError("classes = true takes one primary; give its name, and not a list.")
        else:
            primary = xr.Dataset({name: column("primary", name) for name in named})
        secondary = {
            n: column("secondary", n) for n in as_list(job["samples"].get("secondary", []))
        }
        tables = {name: dict(table) for name, table in job["rasters"].items()}
        sizes = {name: table.pop("refine", False) for name, table in tables.items()}
        rasters = {name: open_raster(name, table) for name, table in tables.items()}
        rasters = {name: _at_times_of(samples, raster) for name, raster in rasters.items()}
        if both := sorted(set(secondary) & set(rasters)):
            raise CokrigeError(f"{both[0]!r} is both a column and a raster; rename the raster.")

        layers = {n: _at_times_of(samples, own) for n, own in covariates.read_layers(job).items()}

        if job["target"]:
            options["target"] = _target(
                job["target"], samples, [*rasters.values(), *layers.values()]
            )
        if "search" in options:
            options["search"] = _search(options["search"])
        if "search" in job["domains"]:
            options["search"] = {n: _search(own) for n, own in job["domains"]["search"].items()}
        if isinstance(options.get("error_variance"), str):
            options["error_variance"] = column("error_variance", options["error_variance"])
        if "combinations" in options and isinstance(named, str):
            raise CokrigeError("combinations need several variables; give primary as a list.")
        rasters = _refined(rasters, sizes, options)
        named_layers = dict.fromkeys(as_list(job["covariates"].get("rasters", [])))
        more = {n: rasters.pop(check_choice("rasters", n, list(rasters))) for n in named_layers}
        more |= covariates.read_columns(job["covariates"], samples, options.get("target"))
        if both := sorted(set(more) & set(layers)):
            raise CokrigeError(f"{both[0]!r} is twice among the covariates; rename or drop one.")
        options |= covariates.read_options(job["covariates"], more | layers)
        if "drift" in options:
            known = [*rasters, *DEGREES]
            drifts = dict.fromkeys(
                check_choice("drift", n, known) for n in as_list(options["drift"])
            )
            plain = isinstance(options["drift"], str) and options["drift"] in DEGREES
            options["drift"] = [name if plain else rasters.pop(name, name) for name in drifts]
        if job["mask"] and is_outline(job["mask"]):
            options["mask"] = read_polygons(job["mask"], "mask")
        elif job["mask"]:
            mask = _decoded(open_raster("mask", job["mask"]))
            options["mask"] = mask.notnull() & (mask != 0)
        if job["samples"].get("classes"):
            options["categorical"] = [*as_list(options.get("categorical", [])), named]
        if holds_classes(primary, options.get("categorical")):
            taken = inspect.signature(xck.probabilities).parameters
            for key in (key for key in options if key not in taken):
                raise CokrigeError(f"{key} is for numbers, and {named!r} holds classes; remove it.")
        return cls(primary, (secondary | rasters) or None, options)

    @property
    def has_classes(self) -> bool:
        """Whether the job maps the probabilities of classes."""
        return holds_classes(self.primary, self.options.get("categorical"))

    def map(self, model: Fitted) -> xr.Dataset:
        """Make the job's lazy result."""
        call: Any = xck.probabilities if self.has_classes else xck.cokrige
        return call(self.primary, self.secondary, model=model, **self.options)

    def with_trend(self) -> "JobFiles":
        """Learn the trend, if the job has one to learn."""
        if self.has_classes:
            return self
        trend = covariates.learn(self.primary, self.secondary or {}, self.options)
        return replace(self, options=self.options | {"trend": trend}) if trend else self

    def fit(self, settings: Section) -> Fitted:
        """Fit a model as the section [fit] says."""
        shared = inspect.signature(xck.fit).parameters
        keywords = {key: value for key, value in self.options.items() if key in shared}
        keywords |= settings
        if "structures" in settings:
            names = as_list(settings["structures"])
            keywords["structures"] = [KINDS[check_choice("structures", n, KINDS)] for n in names]
        return xck.fit(self.primary, self.secondary, **keywords)


def model_from(text: str) -> Fitted:
    """Read the JSON of one model, or of one for each domain."""
    return (xck.Models if is_by_domain(parse(text)) else xck.Model).from_json(text)


def read_model(source: str | Section) -> Fitted:
    """Read the model that a job names, or spells out."""
    if not isinstance(source, str):
        return model_from(json.dumps(source, default=str))
    if not os.path.isfile(source):
        raise CokrigeError(f"There is no model at {source}; make one with xcokrige fit --output.")
    check_size(os.path.getsize(source), LONGEST_JSON, f"The model {source}")
    try:
        return model_from(decode_text(Path(source).read_bytes()))
    except CokrigeError as error:
        raise CokrigeError(f"{source}: {error}") from None


def _decoded(raster: xr.DataArray) -> xr.DataArray:
    decoder = read_decoder(raster, repr(raster.name))
    return raster.copy(deep=False, data=raster.data.map_blocks(decoder, dtype=decoder.dtype))


def _read_table(table: Section) -> xr.Dataset:
    keywords = {key: table[key] for key in (*READER_KEYS, *SERIES_KEYS) if key in table}
    samples = xck.read_samples(table["path"], **keywords)
    # A wide table has no name for its values, so it takes the one that the job gives them.
    primary, unnamed = table.get("primary"), table.get("wide") or "stations" in table
    if unnamed and "value" in samples and isinstance(primary, str) and primary not in samples:
        return samples if primary in samples.dims else samples.rename(value=primary)
    return samples


def _at_times_of(samples: xr.Dataset, raster: xr.DataArray) -> xr.DataArray:
    """Select the samples' times from a longer stack, which a job file has no way to say."""
    ours, theirs = samples.indexes.get("time"), raster.indexes.get("time")
    if ours is None or theirs is None or not ours.isin(theirs).all():
        return raster
    if (shared := theirs.isin(ours)).all():
        return raster
    warn(
        f"The samples lack {(~shared).sum()} of the {len(theirs)} times of {raster.name!r}, the "
        f"first {theirs[~shared][0]}. Those get no map."
    )
    return raster.isel(time=shared)


def _refined(
    rasters: dict[str, xr.DataArray], sizes: Section, options: Section
) -> dict[str, xr.DataArray]:
    """Refine rasters to a size, or to the target, or else to the first unrefined raster."""
    plain = [raster for name, raster in rasters.items() if sizes[name] is False]
    target, refined = options.get("target", next(iter(plain), None)), dict(rasters)
    for name, size in sizes.items():
        if size is True and target is None:
            raise CokrigeError(
                f"The raster {name!r} has refine = true, and there are no cells to refine it to; "
                "add a [target], or give a size, such as refine = 25."
            )
        if size is not False:
            cells = target if size is True else size
            refined[name] = xck.refine(rasters[name], cells, coords=options.get("coords"))
    return refined


def _search(table: Any) -> Any:
    if not isinstance(table, dict):
        return [_search(own) for own in table] if isinstance(table, list) else table
    keywords = dict(table)
    if "neighbors" in table:
        counts = table["neighbors"]
        if isinstance(counts, list):
            keywords["neighbors"] = [None if count == "all" else count for count in counts]
        elif counts == "all":
            keywords["neighbors"] = None
    return xck.Search(**keywords)


def _target(table: Section, samples: xr.Dataset, rasters: Iterable[xr.DataArray]) -> Any:
    if "path" in table and raster_format(table["path"]):
        return open_raster("target", table, any_variable=True)
    if "path" in table and (fields := read_fields(table)) is not None:
        return fields
    allowed = {"path", *READER_KEYS} if "path" in table else {"bounds", "resolution", "crs"}
    if set(table) - allowed or not set(table) & {"path", "resolution"}:
        raise CokrigeError(
            f"[target] has {', '.join(table)}, but needs either a path (of a raster or a table of "
            "places) or a resolution (perhaps with bounds and crs)."
        )
    if "path" in table:
        return _read_table(table)
    # Samples are moved to the rasters' CRS, and not the other way round.
    crs = table.get("crs", next((crs.wkt for crs in map(read_crs, rasters) if crs), None))
    return xck.grid(table.get("bounds", samples), table["resolution"], crs)
