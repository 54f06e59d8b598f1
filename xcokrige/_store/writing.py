"""Writing a result to Zarr tile by tile, so that no finished work is lost."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xcokrige._errors import CokrigeError
from xcokrige._store.failures import GaveUp
from xcokrige._store.resume.earlier import as_begun
from xcokrige._store.resume.identity import UNIDENTIFIED
from xcokrige._store.slices.appending import append
from xcokrige._store.slices.matching import as_slices
from xcokrige._store.storage.location import Location, StoreLike
from xcokrige._store.tiling import Tiling, as_dataset
from xcokrige._store.zarr.guards import check_reach, inspect_store
from xcokrige._store.zarr.whole import Delivery, create, finish


def write(
    result: xr.Dataset | xr.DataArray,
    store: StoreLike,
    *,
    resume: bool = False,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
    zarr_format: int = 3,
    append_dim: str | None = None,
    revise: bool = False,
) -> None:
    """Compute a result on the active Dask scheduler, and write it to a Zarr store.

    Workers write their own tiles and mark each as finished, so an interrupted job can be
    resumed. Passing failures of storage are retried for two minutes (Dask's setting
    ``xcokrige.retry-seconds``).

    Parameters
    ----------
    result : Dataset or DataArray
        What `cokrige` or `simulate` returned, or a part of it; lazy or in memory.
    store : path, URL or Zarr store
        Where to write. Every worker must be able to reach it.
    resume : bool
        Finish an existing store of the same job. Its tiles are read, and damaged ones are
        written again. A missing store is started, and a sound one is left alone.
    overwrite : bool
        Replace an existing store. Only one that xcokrige wrote is ever deleted.
    storage_options : dict, optional
        Passed to fsspec for a URL. They are never stored or logged.
    progress : bool, optional
        Show a progress bar. By default, only in a terminal or a notebook.
    zarr_format : {3, 2}
        The Zarr format of a new store. GDAL 3.10 reads only format 2.
    append_dim : str, optional
        Add the result's slices along this dimension, or start a store that can grow along it.
        It may be a scalar coordinate of the result. Labels that the store has are refused,
        unless `resume` finds that this same job wrote them. After an interruption, the earlier
        slices are whole, and the same call finishes the job.
    revise : bool
        With `append_dim`: replace the slices whose labels the store has, and add the others.

    Raises
    ------
    CokrigeError
        If the store exists and may not be touched, or holds another job. Nothing is changed.
    OSError
        If storage or the cluster keeps failing, or the disk is full. Resume afterwards.

    See Also
    --------
    open_result, write_geotiff

    Examples
    --------
    >>> import tempfile
    >>> import xarray as xr
    >>> import xcokrige as xck
    >>> places = {"x": ("sample", [5.0, 35.0]), "y": ("sample", [5.0, 25.0])}
    >>> zinc = xr.DataArray([1.0, 3.0], places, "sample", name="zinc")
    >>> model = xck.Model([(xck.Spherical(50), 1.0)])
    >>> result = zinc.cokrige(target=xck.grid((0, 0, 40, 30), 10), model=model)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xck.write(result, f"{folder}/zinc.zarr", resume=True)
    ...     print(xck.open_result(f"{folder}/zinc.zarr").estimate.sel(x=5, y=5).values.round(6))
    1.0
    """
    if resume and overwrite:
        raise CokrigeError("resume keeps finished tiles and overwrite deletes them; choose one.")
    if zarr_format not in (2, 3):
        raise CokrigeError(f"zarr_format={zarr_format!r} is not known; use 3 or 2.")
    if revise and (append_dim is None or overwrite):
        raise CokrigeError(
            "revise replaces some slices of a store and keeps the others; give their dimension, "
            "as in append_dim='time', and leave out overwrite."
        )
    dataset = as_dataset(result)
    if append_dim is not None:
        dataset = as_slices(dataset, append_dim)
    location = Location.of(store, storage_options)
    if location.is_session and zarr_format == 2:
        raise CokrigeError("Icechunk holds only Zarr format 3; leave out zarr_format.")
    record = inspect_store(location, keep=resume or append_dim is not None, overwrite=overwrite)
    if record is not None and not overwrite:
        dataset = as_begun(dataset, record.job)
    delivery = Delivery(
        location, Tiling.of(dataset, regular=True), append_dim, zarr_format, progress
    )
    check_reach(location, delivery.waves)
    try:
        if record is None or overwrite:
            create(delivery, record, resume=resume and append_dim is None, overwrite=overwrite)
        elif append_dim is None:
            finish(delivery, record)
        else:
            append(delivery, record, append_dim, revise=revise, resume=resume)
    except GaveUp as error:
        advice = "Finished tiles are kept: resume the job once the cause is gone."
        if append_dim is not None:
            advice = "Earlier slices are whole: run the same again once the cause is gone."
        elif UNIDENTIFIED in vars(delivery).get("job", ()):
            advice = "Overwrite the store once the cause is gone."
        message = f"{error.strerror or error} {advice}"
        raise (OSError(error.errno, message) if error.errno else OSError(message)) from None
