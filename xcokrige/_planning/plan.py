"""From checked inputs and the options that define a system, to a job."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcokrige._api.fit import fit_data
from xcokrige._core.data.sites import Sites, coordinate_tolerance
from xcokrige._core.data.variables import Data, Raster
from xcokrige._core.job.job import Job, Outputs, Quantities
from xcokrige._core.job.limits import MAX_VARIABLES
from xcokrige._core.job.neighborhood import primaries_of, resolve
from xcokrige._core.solver.observations import missing_drift
from xcokrige._errors import CokrigeError, check_choice, warn
from xcokrige._graph.reading import read_cells
from xcokrige._inputs.inputs import Inputs, read_inputs
from xcokrige._models import REGULARIZATION, Model, needs_regularization, prepare
from xcokrige._models.model import noting_transform
from xcokrige._planning.means import read_means, resolve_means
from xcokrige._planning.stages.merging import merge
from xcokrige._planning.stages.transforms import named_transforms, warn_of_other_transform
from xcokrige._search import Search, as_search
from xcokrige._version import __version__

METHODS = ("simple", "ordinary", "standardized")
TRENDS = {"linear": 1, "quadratic": 2}


@dataclass(frozen=True)
class Options:
    """The options that decide a target's system, as the user gave them."""

    model: Model | None = None
    method: str = "ordinary"
    search: Search | str = "auto"
    means: Any = None
    drift: Any = None
    transform: Any = None
    error_variance: Any = None
    duplicates: str = "mean"

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        as_search(self.search)
        if isinstance(self.drift, str):
            check_choice("drift", self.drift, TRENDS)
        if self.drift is not None and self.method != "ordinary":
            raise CokrigeError(
                f"A drift is estimated with the weights, which method={self.method!r} doesn't do; "
                "use method='ordinary'."
            )

    def read(self, primary: Any, secondary: Any, target: Any, coords: Any) -> Inputs:
        """Read a job's data, with this system's external drift."""
        drift = None if isinstance(self.drift, str) else self.drift
        return read_inputs(primary, secondary, target=target, coords=coords, drift=drift)


@dataclass(frozen=True, eq=False)
class Plan:
    """A job with its data, transformed. `model` is as given or fitted.

    `site_of_sample` gives the site of each of the primary's samples, or -1.
    """

    job: Job
    model: Model
    sites: Sites
    rasters: Mapping[int, Raster]
    site_of_sample: np.ndarray

    def changed(self, **parts: Any) -> "Plan":
        """The same plan, with other parts of the job."""
        return replace(self, job=replace(self.job, **parts))

    def attrs(self) -> dict[str, Any]:
        """Describe the job for a result's attributes."""
        job = self.job
        attrs: dict[str, Any] = {
            "model": self.model.to_json(),
            "search": job.neighborhood.description,
            "method": job.method,
        }
        if job.means is not None and (job.means == job.means[0]).all():
            attrs["means"] = job.means[0].tolist()
        elif job.means is not None:
            attrs["means"] = json.dumps(job.means.tolist()).replace("NaN", "null")
        if job.trend or job.drifts:
            drifts = [name for name, degree in TRENDS.items() if degree == job.trend]
            attrs["drift"] = ", ".join(drifts or job.names[job.variables :])
        if any(job.outputs.transforms):
            kinds = {"Log": "log", "NormalScore": "normal-score"}
            pairs = zip(job.names, job.outputs.transforms, strict=False)
            attrs["transform"] = json.dumps({n: kinds[type(t).__name__] for n, t in pairs if t})
        return attrs | {"xcokrige_version": __version__}

    def identity(self, **more: Any) -> dict[str, str]:
        """Describe all but the target and the rasters, in text that any machine would write."""
        job, sites, options = self.job, self.sites, self.attrs()
        tables = [
            t for n in job.outputs.transforms for pair in getattr(n, "tables", ()) for t in pair
        ]
        samples = _digest(sites.coords, *sites.values, sites.noise, *tables)
        block = job.block and (
            job.block.size or _digest(*(a for pair in job.block.cells for a in pair))
        )
        options |= {
            name: getattr(job.outputs, name)
            for name in ("quantiles", "thresholds", "diagnostics", "dtype")
        }
        options |= {"variables": job.names, "primaries": job.primaries, "masked by": job.required}
        options |= {
            "block": block,
            "estimated": _digest(job.quantities.parts, job.quantities.means),
        }
        options |= {"spherical": job.space.spherical}
        model = options.pop("model")
        return {"model": model, "options": json.dumps(options | more), "samples": samples}


def _digest(*arrays: np.ndarray | None) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(str(array if array is None else array.shape).encode())
        if array is not None:  # NaN and zero each have several spellings.
            digest.update(np.ascontiguousarray(np.where(np.isnan(array), np.inf, array + 0.0)).data)
    return digest.hexdigest()[:32]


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


def _check_drifts(data: Data, sites: Sites) -> None:
    """Refuse samples that a drift doesn't cover, as far as that shows without reading a chunk."""
    measured = sites.measured(primaries_of(data))
    for drift in data.drift:
        cells = drift.lattice.locate(sites.coords)
        unknown = cells < 0
        if isinstance(drift.values, np.ndarray):
            unknown = np.isnan(read_cells(drift, cells))
        if (lacking := (unknown & measured).any(axis=0)).any():
            raise missing_drift(drift.name, sites.coords[lacking])


def make_plan(inputs: Inputs, system: Options) -> Plan:
    """Merge and transform the data, resolve the search, and fit a model if none is given."""
    data, search, method = inputs.data, as_search(system.search), system.method
    if len(data.variables) > MAX_VARIABLES:
        raise CokrigeError(
            f"The job has {len(data.variables)} variables, and the limit is {MAX_VARIABLES}; keep "
            "the secondaries that matter, or their first principal components."
        )
    primaries = primaries_of(data)
    if (
        method == "ordinary"
        and search.strategy == "collocated"
        and len(data.variables) > len(primaries)
    ):
        raise CokrigeError(
            "method='ordinary' with the collocated search forces the secondary's one weight to "
            "zero, and so ignores it; use method='standardized', or search='multicollocated'."
        )
    means = read_means(system.means, data, method)
    if system.model is not None:
        prepare(system.model, data.names, data.space.ndim, data.space.spherical)

    data, sites, site_of_sample, transforms = merge(
        inputs, system.duplicates, system.error_variance, system.transform
    )
    neighborhood = resolve(search, data, sites, method)
    _check_drifts(data, sites)
    trend = TRENDS[system.drift] if isinstance(system.drift, str) else 0
    west = _west(sites) if trend and data.space.spherical else -180.0

    model = system.model
    if model is None:
        polynomial = system.drift if trend else None
        model = fit_data(data, sites=sites, drift=polynomial, transformed=any(transforms))
        model = noting_transform(model, named_transforms(data, system.transform))
    warn_of_other_transform(model, data, system.transform)
    prepared = prepare(model, data.names, data.space.ndim, data.space.spherical)
    regularized = needs_regularization(prepared)
    if regularized:
        warn(
            "The model is so smooth, or its variables so alike, that its systems could be "
            f"singular; {REGULARIZATION:g} of each sill is added to their diagonal, and the "
            "status is 'regularized'. Give the model a nugget to avoid that."
        )
    sources = (*data.variables, *data.drift)
    rasters = {
        number: source for number, source in enumerate(sources) if isinstance(source, Raster)
    }
    job = Job(
        space=data.space,
        tolerance=coordinate_tolerance(data),
        names=tuple(source.name for source in sources),
        primaries=primaries,
        lattices={number: raster.lattice for number, raster in rasters.items()},
        model=prepared,
        regularized=regularized,
        neighborhood=neighborhood,
        method=method,
        means=resolve_means(means, data, sites, method),
        quantities=Quantities.combining(np.eye(len(data.variables))[: data.primaries], prepared),
        trend=trend,
        west=west,
        required=tuple(range(len(data.variables), len(sources))),
        outputs=Outputs(transforms=transforms),
    )
    if (k := neighborhood.queries[0].k) < job.terms(0):
        warn(
            f"The drift has {job.terms(0)} terms, which neighbors={k} can't determine, so every "
            "status will be 'singular'; give more neighbors, or a simpler drift."
        )
    return Plan(job, model, sites, rasters, site_of_sample)
