"""From merged data and their options to a job, which is made here once and whole."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from xcokrige._core.data.sites import Sites, coordinate_tolerance
from xcokrige._core.data.variables import Data, Raster, Target
from xcokrige._core.job.job import Job, Outputs, Quantities
from xcokrige._core.job.layers import Covariates, Footprint
from xcokrige._core.job.limits import check_variables
from xcokrige._core.job.neighborhood import primaries_of, resolve
from xcokrige._core.job.parts import centring, completed, parts_of
from xcokrige._core.job.support import USUAL, Block
from xcokrige._core.solver.observations import missing_drift
from xcokrige._errors import CokrigeError, warn
from xcokrige._graph.reading import read_cells
from xcokrige._models import REGULARIZATION, Model, needs_regularization, prepare
from xcokrige._planning.blocks import block_of, with_points
from xcokrige._planning.fitting import model_of
from xcokrige._planning.following import follow, spare_drifts
from xcokrige._planning.options.means import default_means
from xcokrige._planning.search.automatic import settle
from xcokrige._planning.stages import Prepared, learn
from xcokrige._planning.stages.declustering import averaging
from xcokrige._planning.stages.trends import as_raster
from xcokrige._search import passes_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(Prepared):
    """Data that have been through all stages, and their job. `options` leave nothing to choose."""

    job: Job
    model: Model
    rasters: Mapping[int, Raster]


def _west(sites: Sites) -> float:
    """The meridian at which a trend in longitude is cut: opposite to the samples."""
    lon = np.sort(sites.coords[:, 0])
    gaps = np.diff(lon, append=lon[0] + 360.0)
    if gaps.max() < 180.0:
        raise CokrigeError(
            "The samples span more than 180° of longitude, over which a polynomial drift has no "
            "meaning; give a raster as the drift, or none."
        )
    return float(lon[gaps.argmax()] + gaps.max() / 2)


def _check_drifts(prepared: Prepared) -> None:
    """Refuse samples that a drift doesn't cover, as far as that shows without reading a chunk."""
    data, sites = prepared.data, prepared.sites
    measured = sites.measured(primaries_of(data))
    for drift, spare in zip(data.drift, spare_drifts(prepared), strict=True):
        cells = drift.lattice.locate(sites.coords)
        unknown = cells < 0
        if isinstance(drift.values, np.ndarray) and not spare:
            unknown = np.isnan(read_cells(drift, cells))
        if (lacking := (unknown & measured).any(axis=0)).any():
            raise missing_drift(drift.name, sites.coords[lacking])


def _covariates(data: Data, block: Block | None) -> Covariates | None:
    numbered = dict(enumerate(data.covariates, len(data.variables) + len(data.drift)))
    names = {source: covariate.name for source, covariate in numbered.items()}
    lookups = {source: covariate.lookup for source, covariate in numbered.items()}
    footprint = Footprint.of(data.space, block, list(lookups.values()))
    return Covariates(names, lookups, footprint) if numbered else None


def make_plan(
    merged: Prepared,
    target: Target | None = None,
    quantities: Callable[[Model], Quantities] | None = None,
) -> Plan:
    """Run the stages, choose what the options leave open, and make the job.

    By default the `quantities` to estimate are the primaries, and then any combinations.
    """
    data, inputs = merged.data, merged.inputs
    check_variables(len(data.variables))
    block = block_of(merged.options.block, target, data.space)
    prepared = learn(merged)
    data, sites, options = prepared.data, prepared.sites, prepared.options
    neighborhood = resolve(options.search, data, sites, options.method)
    _check_drifts(prepared)
    west = _west(sites) if options.drift and data.space.spherical else -180.0

    model = model_of(prepared)
    model = model.pooled() if quantities else model  # Factors have one set of loadings.
    usable = prepare(model, data.names, data.space.ndim, data.space.spherical)
    if parts := len(parts_of(prepared.steps)):
        if quantities:
            raise CokrigeError("A Composition has no factors; use transform='log' for its parts.")
        if model.per_slice:
            raise CokrigeError(
                "A Composition's model can't follow the slices; give model.pooled()."
            )
        usable = completed(usable, parts)
    regularized = needs_regularization(usable)
    if regularized:
        warn(
            "The model is so smooth, or its variables so alike, that its systems could be "
            f"singular; {REGULARIZATION:g} of each sill is added to their diagonal, and the "
            "status is 'regularized'. Give the model a nugget to avoid that."
        )
    sources = (*data.variables, *data.drift)
    rasters = {n: source for n, source in enumerate(sources) if isinstance(source, Raster)}
    masking = (min(rasters),) if inputs.default_target and target is inputs.target.target else ()
    required = {*range(len(data.variables), len(sources)), *masking}
    prepared, slicing = follow(
        merged, prepared.choosing(model=model), usable, neighborhood, masking
    )
    data, sites = prepared.data, prepared.sites
    means = options.means
    if means is None and options.method != "ordinary":
        means = default_means(data, sites, averaging(prepared))
    centres = None if means is None else np.broadcast_to(means, (data.slices, len(data.variables)))
    weights = [
        *centring(parts, len(data.variables))[: data.primaries],
        *(options.combinations or {}).values(),
    ]
    block = block and with_points(block, options.discretization, usable, data)
    job = Job(
        space=data.space,
        tolerance=coordinate_tolerance(data),
        names=tuple(source.name for source in sources),
        primaries=primaries_of(data),
        lattices={number: raster.lattice for number, raster in rasters.items()},
        model=usable,
        regularized=regularized,
        neighborhood=neighborhood,
        method=options.method,
        means=None if centres is None else centres * (slicing.gains if slicing else 1.0),
        quantities=quantities(usable)
        if quantities
        else Quantities.combining(np.array(weights), usable),
        trend=options.degree,
        west=west,
        block=block,
        covariates=_covariates(data, block),
        required=tuple(sorted(required)),
        steps=prepared.steps,
        slicing=slicing,
        outputs=Outputs(**{part.name: getattr(options, part.name) for part in fields(Outputs)}),
    )
    neighborhood = settle(job, options.search, data, sites)
    job = replace(job, neighborhood=neighborhood)
    if (k := (neighborhood.passes or [neighborhood])[-1].queries[0].k) < job.terms(0):
        warn(
            f"The drift has {job.terms(0)} terms, which neighbors={k} can't determine, so cells "
            "will be empty, with status 'singular'; give more neighbors, or a simpler drift."
        )
    # Jobs that had these numbers before either choice was made keep their identity.
    if job.block:
        counts = job.block.discretization
        prepared = prepared.choosing(discretization=counts if set(counts) != {USUAL} else ())
    if (job.signs < 0).any():
        prepared = prepared.choosing(corrections=(*options.corrections, "signed standardizing"))
    if data.primaries > 1 and any(own.strategy == "combined" for own in passes_of(options.search)):
        prepared = prepared.choosing(corrections=(*prepared.options.corrections, "own neighbours"))
    settled = prepared.choosing(model=model, search=neighborhood.search, means=means)
    rasters |= dict(enumerate(map(as_raster, data.covariates), len(sources)))
    return Plan(**vars(settled), job=job, model=model, rasters=rasters)
