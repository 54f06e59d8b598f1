"""Adding and revising slices, at a cost that does not depend on the length of the store.

New tiles go beyond the store's end, where no reader looks, and tiles that replace others are
staged. One write of the record then takes them all in. See docs/store-format.md.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from dask.highlevelgraph import HighLevelGraph

from xcokrige._errors import CokrigeError
from xcokrige._store.resume.identity import UNIDENTIFIED
from xcokrige._store.slices import journal
from xcokrige._store.slices.intake import take_in, tiled_like
from xcokrige._store.slices.matching import as_slices, conform, find_positions, listed
from xcokrige._store.slices.migration import migrate, unfold
from xcokrige._store.storage.location import Location
from xcokrige._store.waves import Waves
from xcokrige._store.zarr.checked import Checked
from xcokrige._store.zarr.guards import check_strangers
from xcokrige._store.zarr.ledger import Ledger, attributes
from xcokrige._store.zarr.markers import RANDOM, finished_tiles
from xcokrige._store.zarr.metadata import read_metadata
from xcokrige._store.zarr.reading import open_maps, require_finished
from xcokrige._store.zarr.record import READY, Growth, Record
from xcokrige._store.zarr.tiles import Runner
from xcokrige._store.zarr.whole import Delivery, create, finish, take_over


def append(delivery: Delivery, found: Record, dim: str, *, revise: bool, resume: bool) -> None:
    """Take a result's slices into the store with the record `found`."""
    location = delivery.location
    if found.growth is None and not _has_begun(delivery, found, dim, resume):
        return
    if location.get(READY) is None:
        require_finished(location, found, 0)
    record, metadata = read_metadata(location, found)
    _check_dimension(location, record, dim)
    ledger = Ledger(location, record)
    stamps = ledger.row_stamps(dim, [0]) if record.along else {}  # For maps that slices share.
    checked = Checked(location, record, metadata, stamps, None)
    stored = as_slices(location.retry(checked.dataset), dim)
    dataset = conform(delivery.tiling.dataset, stored, dim, location.name)
    labels = stored[dim].to_index()
    positions = find_positions(dataset[dim].to_index(), labels, location.name)
    if (np.diff(positions) < 0).any():
        dataset, positions = dataset.isel({dim: np.argsort(positions)}), np.sort(positions)
    if not revise:
        _check_repeats(delivery, record, ledger, labels, positions[positions < len(labels)], resume)
    stamp = delivery.stamp

    run = Runner(take_over(location, found), delivery.waves, delivery.progress)
    if record.format_version == 1:
        record = migrate(run, record)
    if dim not in record.tiled:
        stored = as_slices(open_maps(location, record), dim)
        record, metadata = read_metadata(location, unfold(run, record, stored, dim))
        stored = open_maps(location, record)
    growth = record.growth or Growth(len(labels), attributes(stored), last=record.stamp or "")
    record = _note_writer(run, replace(record, along=dim, growth=growth))
    journal.complete(run, record)
    tiling = tiled_like(record, dataset, dim, positions, delivery.tiling.chunks[dim][0])
    waves = Waves(tiling.graph, tiling.all_keys(), local=delivery.tiling.in_memory)
    take_in(replace(run, waves=waves), tiling, record, metadata, stored, positions, stamp)
    run.location.release()


def settle(location: Location, record: Record) -> None:
    """Finish an append that was interrupted after its slices were taken in."""
    if record.pending is not None:
        run = Runner(take_over(location, record), Waves(HighLevelGraph({}, {}), []), False)
        journal.conclude(run, _note_writer(run, record))
        run.location.release()


def _note_writer(run: Runner, record: Record) -> Record:
    """Change the record's bytes, so that an earlier writer's stalled commit cannot land."""
    record = replace(record, writer=run.location.ticket.decode())
    run.location.put(record.objects())
    return record


def _has_begun(delivery: Delivery, record: Record, dim: str, resume: bool) -> bool:
    """Tell whether a store's first slices are whole. If they are this job's, see to them."""
    location = delivery.location
    done = finished_tiles(location, record)
    if record.along != dim:
        require_finished(location, record, done)
        return True
    unsure = done < record.tiles or resume or location.holder() is not None
    if unsure and delivery.stamp == record.stamp:
        finish(delivery, record)
        return False
    if done < record.tiles and location.holder() is not None and UNIDENTIFIED in record.job:
        # It cannot be resumed, but the same command must finish it.
        check_strangers(location, record)
        create(delivery, record, resume=False, overwrite=False)
        return False
    require_finished(location, record, done)
    return True


def _check_dimension(location: Location, record: Record, dim: str) -> None:
    if record.along not in (None, dim):
        raise CokrigeError(
            f"{location.name} grows along {record.along!r}, and cannot grow along {dim!r} too; "
            "write to another place."
        )
    # By a scalar, or along a dimension of the maps.
    labelled: list[list[str]] = [[], [dim] * (dim in record.tiled)]
    if dim not in record.shapes or record.shapes[dim].dims not in labelled:
        raise CokrigeError(
            f"{location.name} has no maps that are labelled with {dim!r}; check append_dim, or "
            "write to another place."
        )


def _check_repeats(
    delivery: Delivery,
    record: Record,
    ledger: Ledger,
    labels: pd.Index,
    taken: np.ndarray,
    resume: bool,
) -> None:
    """Refuse labels that the store has, unless this same job wrote them and is being finished."""
    if not len(taken):
        return
    location, last = delivery.location, record.growth.last if record.growth else None
    stamps = {ledger.stamp(position) for position in taken.tolist()}
    interrupted = stamps == {last} and (record.pending or location.holder() is not None)
    if (resume or interrupted) and stamps == {delivery.stamp}:
        return
    if (
        interrupted
        and record.pending
        and all(s.startswith(RANDOM) for s in (str(last), delivery.stamp))
    ):
        return  # Neither job can be identified, and the first never reported success.
    raise CokrigeError(
        f"{location.name} already has {labels.name} {listed(labels[taken])}"
        f"{', from another job' if resume else ''}, and was left as it is. Replace such slices "
        "with revise=True (--revise), or leave them out."
    )
