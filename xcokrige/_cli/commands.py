"""The commands `run`, `fit` and `status`."""

import json
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xcokrige as xck
from xcokrige._cli.inputs import JobFiles, read_model
from xcokrige._cli.jobfile import Section, read_job
from xcokrige._errors import CokrigeError, require
from xcokrige._store.geotiff.georeference import Georeference
from xcokrige._store.geotiff.writing import check_destination
from xcokrige._store.zarr import layout
from xcokrige._store.zarr.location import Location
from xcokrige._store.zarr.reading import open_maps, survey
from xcokrige._store.zarr.writing import inspect_store

UNFINISHED = 3


def run(
    path: Path,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> None:
    """Compute a job and write its store."""
    started = time.monotonic()
    job = read_job(path)
    output = job["output"]
    location = _output(job, path)
    # Everything that can be refused quickly comes before the fit.
    record = inspect_store(location, resume=resume, overwrite=overwrite)
    if "geotiff" in output:
        _check_geotiff(job, location, may_replace=overwrite or record is not None)
    if not (job["rasters"] or job["target"]):
        raise CokrigeError(
            f"{path} names no places to estimate; add [rasters], or a section [target] with a "
            "line such as resolution = 25."
        )
    if "model" in job and job["fit"]:
        _say(f"The job names a model, so [fit] is used only by: xcokrige fit {path}")
    model = read_model(job["model"]) if "model" in job else None
    fitted = {} if model is not None else {"fit": json.dumps(job["fit"], sort_keys=True)}
    if model is None and resume and record is not None:
        model = _stored_model(location, record, fitted["fit"])
    inputs = JobFiles.of(job)

    with _cluster(scheduler):
        if model is None:
            model = inputs.fit(job["fit"])
            _say(f"Fitted a model:\n{model}")
        result = xck.cokrige(inputs.primary, inputs.secondary, model=model, **inputs.options)
        if "geotiff" in output:
            Georeference.of(result)
        where = {"store": output["path"], "storage_options": output.get("storage_options")}
        xck.write(
            result.assign_attrs(fitted),
            resume=resume,
            overwrite=overwrite,
            progress=progress,
            zarr_format=output.get("zarr_format", 3),
            **where,
        )
        shape = " × ".join(f"{size:,}" for size in result["estimate"].shape)
        _say(f"Finished {location.name}: {shape} estimates, {time.monotonic() - started:.1f} s")
        if "geotiff" in output:
            xck.write_geotiff(xck.open_result(**where), output["geotiff"], progress=progress)
            _say(f"Exported {output['geotiff']}")


def fit(path: Path, scheduler: str | None = None, output: Path | None = None) -> None:
    """Fit a model to a job's data, and print or save it."""
    job = read_job(path)
    if output is not None and output.exists():
        try:
            read_model(str(output))
        except CokrigeError:
            raise CokrigeError(f"{output} exists and is no model; choose another name.") from None
    inputs = JobFiles.of(job)
    with _cluster(scheduler):
        model = inputs.fit(job["fit"])
    _say(str(model))
    if output is None:
        print(model.to_json())
    else:
        output.parent.mkdir(parents=True, exist_ok=True)
        output.write_text(model.to_json() + "\n", encoding="utf-8")
        _say(f"Saved {output}")


def status(store: str, as_json: bool = False) -> int:
    """Say how far a store has come."""
    if store.lower().endswith(".toml"):
        location = _output(read_job(Path(store)), Path(store))
    else:
        location = Location.of(store, read_only=True)
    record, done = survey(location)
    if as_json:
        report = {
            "store": location.name,
            "finished": done == record.tiles,
            "tiles": record.tiles,
            "finished_tiles": done,
            "format_version": layout.FORMAT_VERSION,
            "zarr_format": record.zarr_format,
            "job": record.job,
        }
        print(json.dumps(report, indent=2))
    else:
        state = "finished" if done == record.tiles else "unfinished"
        share = 100 * done // record.tiles
        print(f"{location.name}: {state}, {done:,} of {record.tiles:,} tiles ({share}%)")
        for part in ("grid", "tiles", "variables"):
            print(f"  {part:<10} {record.job[part].partition(';')[0]}")
    return 0 if done == record.tiles else UNFINISHED


def _output(job: Section, path: Path) -> Location:
    output = job["output"]
    if not output:
        raise CokrigeError(f'{path} needs a section [output] with a line path = "map.zarr".')
    if output["path"].lower().endswith((".tif", ".tiff", ".nc")):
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


def _stored_model(location: Location, record: layout.Record, settings: str) -> "xck.Model | None":
    """Take up the model of the run that began the store: a new fit may differ in its last bits."""
    if location.get(layout.READY) is None:
        return None
    attrs = open_maps(location, record).attrs
    if "model" not in attrs:
        return None
    if attrs.get("fit") != settings:
        before = f"a fit with the settings {attrs['fit']}" if "fit" in attrs else "a given model"
        raise CokrigeError(
            f"{location.name} was begun with {before}, but the job now asks for a fit with "
            f"{settings}; restore the job file, or start again with --overwrite."
        )
    _say("Using the model in the store")
    return xck.Model.from_json(attrs["model"])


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
