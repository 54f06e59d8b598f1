"""The commands `run`, `fit` and `status`."""

import json
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import xarray as xr

import xcokrige as xck
from xcokrige._cli.inputs import Fitted, JobFiles, model_from, read_model
from xcokrige._cli.jobfile import Section, read_job
from xcokrige._errors import CokrigeError, require
from xcokrige._store.geotiff.georeference import Georeference
from xcokrige._store.geotiff.writing import check_destination
from xcokrige._store.slices.appending import settle
from xcokrige._store.slices.matching import as_slices, listed
from xcokrige._store.storage.location import Location
from xcokrige._store.zarr.damage import find_damage
from xcokrige._store.zarr.guards import inspect_store
from xcokrige._store.zarr.markers import finished_tiles
from xcokrige._store.zarr.metadata import remedy
from xcokrige._store.zarr.reading import stored_attrs, stored_labels, survey
from xcokrige._store.zarr.record import READY, Damaged, Record

UNFINISHED, DAMAGED = 3, 4


def run(
    path: Path,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    revise: bool = False,
    progress: bool | None = None,
) -> None:
    """Compute a job and write its store."""
    started = time.monotonic()
    job = read_job(path)
    output = job["output"]
    location = _output(job, path)
    # Everything that can be refused quickly comes before the fit.
    dim, revise = output.get("append_dim"), revise or output.get("revise", False)
    if (revise or output.get("only_new")) and dim is None:
        raise CokrigeError(
            f'For revise and only_new, {path} needs a line such as append_dim = "time" in [output].'
        )
    record = inspect_store(location, keep=resume or dim is not None, overwrite=overwrite)
    if "geotiff" in output:
        _check_geotiff(job, location, may_replace=overwrite or record is not None)
    if not (job["rasters"] or job["target"] or job["covariates"]):
        raise CokrigeError(
            f"{path} names no places to estimate; add [rasters], or a section [target] with a "
            "line such as resolution = 25."
        )
    if "model" in job and job["fit"]:
        _say(f"The job names a model, so [fit] is used only by: xcokrige fit {path}")
    model = read_model(job["model"]) if "model" in job else None
    fitted = {} if model is not None else {"fit": json.dumps(job["fit"], sort_keys=True)}
    # New slices get a fit of their own, but a store's first ones are finished as they began.
    goes_on = resume if dim is None else not overwrite and _is_beginning(location, record)
    if model is None and record is not None and goes_on:
        model = _stored_model(location, record, fitted["fit"])
    inputs = JobFiles.of(job)

    with _cluster(scheduler):
        inputs = _with_trend(inputs, model)
        if model is None:
            model = inputs.fit(job["fit"])
            _say(f"Fitted a model:\n{model}")
        result = inputs.map(model)
        if "geotiff" in output:
            Georeference.of(result)
        where = {"store": output["path"], "storage_options": output.get("storage_options")}
        if output.get("only_new") and not (overwrite or revise):
            result = _without_stored(result, location, record, dim)
            if not result.sizes.get(dim, 1):
                return _say(f"{location.name} already has all the slices of this job")
        xck.write(
            result.assign_attrs(fitted),
            resume=resume,
            overwrite=overwrite,
            progress=progress,
            zarr_format=output.get("zarr_format", 3),
            append_dim=dim,
            revise=revise and not overwrite,
            **where,
        )
        first = result["probability" if inputs.has_classes else "estimate"]
        shape = " × ".join(f"{size:,}" for size in first.shape)
        _say(f"Finished {location.name}: {shape} estimates, {time.monotonic() - started:.1f} s")
        if "geotiff" in output:
            maps = xck.open_result(**where)
            maps = maps if dim is None else maps.sel({dim: result[dim].values})
            xck.write_geotiff(maps, output["geotiff"], progress=progress)
            _say(f"Exported {output['geotiff']}")


def fit(
    path: Path, scheduler: str | None = None, output: Path | None = None, trend: Path | None = None
) -> None:
    """Fit a model to a job's data, and print or save it. The `trend` is saved on request."""
    job = read_job(path)
    if output is not None and output.exists():
        try:
            read_model(str(output))
        except CokrigeError:
            raise CokrigeError(f"{output} exists and is no model; choose another name.") from None
    if trend is not None and trend.exists():
        try:
            xck.Trend.load(trend)
        except CokrigeError:
            raise CokrigeError(f"{trend} exists and is no trend; choose another name.") from None
    if trend is not None and output is not None and trend.resolve() == output.resolve():
        raise CokrigeError(f"The model and the trend can't both be saved as {trend}.")
    inputs = JobFiles.of(job)
    with _cluster(scheduler):
        inputs = _with_trend(inputs, None)
        if trend is not None and not isinstance(inputs.options.get("trend"), xck.Trend):
            raise CokrigeError(
                "--trend needs a job with [covariates], one primary of numbers and no domains."
            )
        model = inputs.fit(job["fit"])
    _say(str(model))
    if trend is not None:
        inputs.options["trend"].save(trend)
        _say(f"Saved {trend}")
    if output is None:
        print(model.to_json())
    else:
        output.parent.mkdir(parents=True, exist_ok=True)
        output.write_text(model.to_json() + "\n", encoding="utf-8")
        _say(f"Saved {output}")


def status(store: str, as_json: bool = False, verify: bool = False) -> int:
    """Say how far a store has come, and on request whether what is written is sound."""
    if store.lower().endswith(".toml"):
        location = _output(read_job(Path(store)), Path(store))
    else:
        location = Location.of(store, read_only=True)
    record, done = survey(location)
    faults, positions = find_damage(location, record) if verify else ([], [])
    dim = record.along
    labels = _labels(location, record) if done == record.tiles else None
    hit = labels[positions] if labels is not None else None
    if as_json:
        report = {
            "store": location.name,
            "finished": done == record.tiles,
            "tiles": record.tiles,
            "finished_tiles": done,
            "format_version": record.format_version,
            "zarr_format": record.zarr_format,
            "job": record.job,
        }
        if labels is not None:
            report |= {"append_dim": dim, "slices": len(labels), "last": listed(labels[-1:])}
        if verify:
            report["damage"] = faults
        if verify and hit is not None:
            report["damaged_slices"] = hit.astype(str).tolist()
        print(json.dumps(report, indent=2))
    else:
        state = "finished" if done == record.tiles else "unfinished"
        state = "damaged" if faults else state
        share = 100 * done // record.tiles
        print(f"{location.name}: {state}, {done:,} of {record.tiles:,} tiles ({share}%)")
        lines = {
            part: record.job[part].partition(";")[0] for part in ("grid", "tiles", "variables")
        }
        if record.shapes:
            for n, part in enumerate(("grid", "tiles")):
                lines[part] = ", ".join(f"{d}: {sizes[n]}" for d, sizes in record.extents.items())
        if labels is not None:
            lines["slices"] = f"{len(labels):,} along {dim}; the last is {listed(labels[-1:])}"
        if verify:
            lines["damage"] = f"\n{'':13}".join(faults) or "none"
        if faults and hit is not None and len(hit):
            lines["mend"] = f"write {dim} {', '.join(hit.astype(str))} again with --revise"
        elif faults:
            lines["mend"] = remedy(record)
        for part, line in lines.items():
            print(f"  {part:<10} {line}")
    return DAMAGED if faults else 0 if done == record.tiles else UNFINISHED


def _with_trend(inputs: JobFiles, model: Fitted | None) -> JobFiles:
    """Learn the trend before a fit, or both it and the map would."""
    if model is not None:
        return inputs
    inputs = inputs.with_trend()
    if isinstance(trend := inputs.options.get("trend"), xck.Trend):
        _say(str(trend))
    return inputs


def _labels(location: Location, record: Record) -> pd.Index | None:
    """Read the labels of a growing store's slices, in the order in which they are stored."""
    if record.along is None:
        return None
    try:
        return stored_labels(location, record, record.along)
    except Damaged:
        return None


def _without_stored(
    result: xr.Dataset, location: Location, record: Record | None, dim: str
) -> xr.Dataset:
    """Leave out the slices whose labels a store has."""
    result = as_slices(result, dim)
    if record is None or dim not in record.arrays or _is_beginning(location, record):
        return result
    new = ~result[dim].to_index().isin(stored_labels(location, record, dim))
    if not new.any():
        settle(location, record)
    return result if new.all() else result.isel({dim: new})


def _is_beginning(location: Location, record: Record | None) -> bool:
    if record is None or record.growth is not None:
        return False
    return finished_tiles(location, record) < record.tiles


def _output(job: Section, path: Path) -> Location:
    output = job["output"]
    if not output:
        raise CokrigeError(f'{path} needs a section [output] with a line path = "map.zarr".')
    if output["path"].lower().endswith((".tif", ".tiff")):
        raise CokrigeError(
            f"{path}: the path in [output] names a Zarr store, such as map.zarr. "
            'For a GeoTIFF as well, add geotiff = "map.tif".'
        )
    return Location.of(output["path"], output.get("storage_options"))


def _check_geotiff(job: Section, store: Location, may_replace: bool) -> None:
    require("rasterio", "geotiff", "Writing a GeoTIFF")
    path = check_destination(job["output"]["geotiff"])
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise CokrigeError(f"geotiff in [output] is {path}; give a name that ends in .tif.")
    rasters = [*job["rasters"].values(), job["mask"], job["target"]]
    if path.resolve() in [Path(raster["path"]).resolve() for raster in rasters if "path" in raster]:
        raise CokrigeError(f"{path} is an input of the job; choose another name.")
    if store.folder is not None and path.resolve().is_relative_to(store.folder.resolve()):
        raise CokrigeError(f"{path} is inside the store; put it beside {store.name}.")
    if path.exists() and not may_replace:
        raise CokrigeError(f"{path} already exists; replace it with --overwrite.")


def _stored_model(location: Location, record: Record, settings: str) -> Fitted | None:
    """Take up the model of the run that began the store: a new fit may differ in its last bits."""
    if location.get(READY) is None:
        return None
    attrs = stored_attrs(location, record)
    if "model" not in attrs:
        return None
    if attrs.get("fit") != settings:
        before = f"a fit with the settings {attrs['fit']}" if "fit" in attrs else "a given model"
        raise CokrigeError(
            f"{location.name} was begun with {before}, but the job now asks for a fit with "
            f"{settings}; restore the job file, or start again with --overwrite."
        )
    _say("Using the model in the store")
    return model_from(attrs["model"])


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from distributed import Client
    from distributed.comm import get_address_host_port

    def plain(record: logging.LogRecord) -> bool:
        return not record.exc_info  # The client logs a traceback when it loses its scheduler.

    try:  # Checked first, because a Client that fails on its address is left half open.
        get_address_host_port(address)
    except (TypeError, ValueError) as error:
        raise CokrigeError(
            f"--scheduler {address} is no address like tcp://host:8786 ({error})."
        ) from None
    client = Client(address)
    logger = logging.getLogger("distributed.client")
    logger.addFilter(plain)
    try:
        with client:
            if not client.nthreads():
                _say("The cluster has no workers yet; the job waits for them")
            yield
    finally:
        logger.removeFilter(plain)


def _say(text: str) -> None:
    print(text, file=sys.stderr)
