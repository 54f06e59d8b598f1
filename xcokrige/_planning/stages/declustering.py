"""The stage that settles `decluster=True`, and the weights that `decluster` gives."""

import numpy as np

from xcokrige._core.data.declustering import cell_size, cell_weights, flattened
from xcokrige._planning.stages.prepared import Prepared


def choose_cell(prepared: Prepared) -> Prepared:
    """Replace True by the size of a cell."""
    if prepared.options.decluster is not True:
        return prepared
    data, sites = prepared.data, prepared.sites
    places = flattened(sites.coords[sites.used(range(data.primaries))], data.space)
    return prepared.choosing(decluster=(cell_size(places),) * data.space.ndim)


def weights_of(prepared: Prepared, variable: int) -> np.ndarray | None:
    """Weigh a point variable's sites (slices or 1, sites); None if all count alike.

    Weights that were given for the primary's samples serve a secondary that has no other sites.
    """
    given, sites = prepared.options.decluster, prepared.sites
    if isinstance(given, bool):
        return None
    measured = sites.measured((variable,))
    if isinstance(given, tuple):
        return cell_weights(flattened(sites.coords, prepared.data.space), given, measured)
    site, sampled = prepared.site_of_sample, ~np.isnan(prepared.inputs.observed).all(axis=0)
    sampled = sampled.repeat(
        prepared.data.slices // len(sampled), axis=0
    )  # Validation copies them.
    rows = np.where(sampled, given, 0.0)  # Duplicates add up, in the slices that have them.
    sums = np.array([np.bincount(site + 1, row, len(sites) + 1)[1:] for row in rows])
    return None if (measured & ~sums.any(axis=0)).any() else np.where(measured, sums, 0.0)


def averaging(prepared: Prepared) -> list[np.ndarray | None]:
    """Weigh the sites for each variable's mean. A raster is taken at the first one's samples."""
    weights = [
        None if own is None else weights_of(prepared, v)
        for v, own in enumerate(prepared.sites.values)
    ]
    return [weights[0 if own is None else v] for v, own in enumerate(prepared.sites.values)]
