"""The refusals that come before a store is touched."""

import re

from xcokrige._errors import CokrigeError
from xcokrige._store.resume.earlier import translated
from xcokrige._store.resume.identity import UNIDENTIFIED, Identity, differences
from xcokrige._store.storage.location import Location
from xcokrige._store.waves import Waves
from xcokrige._store.zarr.markers import finished_tiles
from xcokrige._store.zarr.ownership import strangers
from xcokrige._store.zarr.record import Record, read_record

_OTHER_FORMATS = re.compile(
    r"\.(tiff?|geotiff|gtiff|cog|nc4?|netcdf|cdf|h5|hdf5|csv|tsv|txt|dat|xyz|xlsx?|parquet|json|"
    r"asc|img|grd|vrt|png|jpg|shp|gpkg|geojson|zip|gz|tar)/*$",
    re.IGNORECASE,
)


def inspect_store(location: Location, *, keep: bool, overwrite: bool) -> Record | None:
    """Refuse a place that may not be written to. Return the record of the store that is there.

    With `keep`, such a store is to be finished or extended.
    """
    store = location.store
    if (
        store.read_only
        or location.on_the_web
        or not (store.supports_deletes and store.supports_listing)
    ):
        raise CokrigeError(
            f"{location.name} is read-only, or cannot list and delete what it holds; "
            "write to a folder or a bucket."
        )
    record = read_record(location)
    if record is not None and not (keep or overwrite):
        done = finished_tiles(location, record)
        raise CokrigeError(
            f"{location.name} already exists, with {done} of its {record.tiles} tiles finished; "
            "resume it (resume=True, --resume), overwrite it (overwrite=True, --overwrite), or "
            "write to another place."
        )
    if record is None and _OTHER_FORMATS.search(location.name):
        raise CokrigeError(
            f"{location.name} would be a Zarr store, which is a folder; name it like map.zarr. "
            "For one file, use write_geotiff, or the result's to_netcdf or to_dataframe().to_csv."
        )
    if record is None or overwrite:
        check_strangers(location, record)
    return record


def check_strangers(location: Location, record: Record | None) -> None:
    """Refuse to clear a place that holds anything but what xcokrige wrote."""
    if not (others := strangers(location, record)):
        return
    if read_record(location) != record:
        raise CokrigeError(
            f"Another writer is at work on {location.name}; wait for it, or write elsewhere."
        )
    listed = ", ".join(others[:3]) + (", ..." if len(others) > 3 else "")
    what = "holds more than xcokrige wrote" if record else "is not an xcokrige store"
    raise CokrigeError(
        f"{location.name} {what} (it has {listed}), so it is left alone; "
        "move that away, or write to another place."
    )


def check_reach(location: Location, waves: Waves) -> None:
    """Refuse a store that the workers cannot write to."""
    if waves.leaves_process and location.in_process:
        raise CokrigeError(
            "Workers cannot write to a store or a session in this process's memory; "
            "use a folder or a bucket, or the threaded scheduler."
        )


def check_job(location: Location, stored: Identity, given: Identity, *, whole: bool) -> None:
    """Refuse to resume another job. `given` is the `whole` of a job, or only its outline."""
    stored = translated(stored, given)
    if reason := given.get(UNIDENTIFIED) or stored.get(UNIDENTIFIED):
        whose = "this result" if UNIDENTIFIED in given else "the result in it"
        raise CokrigeError(
            f"{location.name} cannot be resumed, because the job of {whose} cannot be "
            f"identified: {reason}. Overwrite the store, or write elsewhere."
        )
    parts = differences(stored, given)
    if whole:
        parts += [f"{part} (only in the store's job)" for part in stored if part not in given]
    if parts:
        remedy = "Resume with the inputs of before, overwrite the store, or write elsewhere."
        if stored.get("model") != given.get("model"):
            remedy += " The stored model is in the attribute 'model', for Model.from_json."
        raise CokrigeError(
            f"{location.name} holds another job, and was left as it is. What differs: "
            f"{'; '.join(parts)}. {remedy}"
        )
