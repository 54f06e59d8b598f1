"""The system of one target, laid open."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.data.variables import PointTarget
from xcokrige._core.job.job import Job
from xcokrige._core.polygons.means import PolygonMeans, weights_over
from xcokrige._core.solver.estimate import Estimation
from xcokrige._core.solver.solving import solve_for_weights
from xcokrige._core.solver.system import System, set_up
from xcokrige._errors import CokrigeError
from xcokrige._graph.inputs import read_tile
from xcokrige._inputs.coords.axes import Labeled
from xcokrige._inputs.polygons import is_geometric, read_geometries
from xcokrige._inputs.variables import Drifts, Variables
from xcokrige._kernels import arguments as kernel
from xcokrige._models import Model
from xcokrige._planning.domains import call_at
from xcokrige._planning.options.options import read_call
from xcokrige._planning.plan import make_plan
from xcokrige._planning.polygons import points_in
from xcokrige._planning.stages import merge
from xcokrige._planning.unused import warn_of_unused
from xcokrige._results.attributes import STATUSES, chosen, describe
from xcokrige._search import Searches
from xcokrige._transforms import TransformArgument


def _weighed(
    system: System, data: kernel.PackedData, used: np.ndarray, found: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weights, and the data in their own units; standardized, in those of the primary."""
    job = system.job
    like = data.variable[used] * (job.method != "standardized")
    turned = job.signs[data.variable[used]] * data.values[used, 0]
    values = turned * job.deviations[like] + system.centres[0, like]
    gains = job.slicing.gains[0] if job.slicing else np.ones(job.variables)
    return found * gains[like] / gains[0], values / np.where(gains, gains, np.nan)[like]


def _coordinates(job: Job, positions: np.ndarray, at: np.ndarray) -> np.ndarray:
    if not job.space.spherical:
        return positions[:, : job.space.ndim]
    x, y, z = positions.T
    lon = at[0] + (np.degrees(np.arctan2(y, x)) - at[0] + 180.0) % 360.0 - 180.0
    return np.column_stack([lon, np.degrees(np.arctan2(z, np.hypot(x, y)))]).round(12)


def _with_target(arguments: dict[str, Any]) -> dict[str, Any]:
    """Make a geometry the target, which brings it to the job's CRS."""
    if not is_geometric(at := arguments["at"]):
        return arguments
    if len(read_geometries(at, "at")[0]) > 1 or arguments["target"] is not None:
        raise CokrigeError(
            "weights shows one polygon, which states its own CRS; give one row, as in "
            "at=fields.iloc[[0]], and leave target out."
        )
    if not isinstance(arguments["domains"], str | None):
        raise CokrigeError(
            "A polygon may lie in several domains; give domains as a column that it and the "
            "samples both have."
        )
    return arguments | {"target": at}


def weights(
    primary: xr.DataArray,
    secondary: Variables = None,
    at: Any = None,
    *,
    model: Model | Mapping[Any, Model] | None = None,
    method: str = "ordinary",
    search: Searches | Mapping[Any, Searches] = "auto",
    groups: Any = None,
    domains: Any = None,
    decluster: Any = None,
    means: float | Sequence[float] | Mapping[Any, Any] | None = None,
    drift: Drifts = None,
    covariates: Variables = None,
    categorical: str | Sequence[str] | None = None,
    trend: Any = None,
    transform: TransformArgument = None,
    error_variance: Any = None,
    block: float | Sequence[float] | None = None,
    discretization: int | Sequence[int] | None = None,
    duplicates: str = "mean",
    coords: Sequence[Hashable] | None = None,
    target: Labeled | None = None,
) -> xr.Dataset:
    """Show which data estimate one place, and with which weights.

    Also available as ``primary.cokrige.weights(...)``.

    Parameters
    ----------
    at : tuple of float, or a polygon
        The place: (x, y) or (x, y, z); or one polygon, such as ``fields.iloc[[3]]``, for its mean.
        The other arguments are those of `cokrige`.
    target : optional
        Its CRS counts: `at` and the ranges are in its units. If `domains` names a coordinate, the
        target nearest to `at` tells the domain.

    Returns
    -------
    Dataset
        ``weight`` and ``value`` along ``datum``, by variable and nearest first, and the scalars
        ``estimate``, ``variance`` and ``status``. Values are those in the system: after any
        transform, and rescaled to the primary by standardized cokriging.

    Examples
    --------
    >>> import xarray as xr, xcokrige as xck
    >>> places = {"x": ("sample", [5.0, 35.0]), "y": ("sample", [5.0, 5.0])}
    >>> zinc = xr.DataArray([100.0, 400.0], dims="sample", coords=places, name="zinc")
    >>> model = xck.Model([(xck.Exponential(60), 1.0)])
    >>> zinc.cokrige.weights(at=(15, 5), model=model).weight.values.round(2)
    array([0.65, 0.35])
    """
    inputs, options = read_call(_with_target(locals()) | {"diagnostics": True}, own=("at",))
    if inputs.multivariate or inputs.data.slices > 1:
        raise CokrigeError(
            "weights shows one system; select one variable, and one slice with .sel or .isel, and "
            "pass the other variables as secondaries."
        )
    place = inputs.target.target.coords()[0] if is_geometric(at) else inputs.location(at)
    point = PointTarget(place[None])
    plan = make_plan(merge(*call_at(inputs, options, place)), point)
    warn_of_unused(plan, point)

    job, first = plan.job, np.zeros(1, dtype=int)
    if is_geometric(at) and (edges := inputs.target.edges):
        tile = read_tile(job, plan.sites, plan.rasters, points_in(plan, edges), first)
        out, (system, data, found) = (
            PolygonMeans(Estimation()).run(job, tile),
            weights_over(job, tile),
        )
        used = np.arange(len(found))
    else:
        system = set_up(job, read_tile(job, plan.sites, plan.rasters, point, first), first)
        packed, used, found = solve_for_weights(system)
        out, data = Estimation().outputs(system, packed.results), packed.data
    if np.isnan(out["estimate"]).any():
        raise CokrigeError(
            f"There is no estimate at {tuple(place.tolist())}, whose status is "
            f"{STATUSES[out['status'].item()]!r}; choose another place, or widen the search."
        )

    positions, variable = data.place[used, :3], data.variable[used]
    distance = np.linalg.norm(positions - job.space.embed(place[None]), axis=1)
    order = np.lexsort((*positions.T[::-1], distance, variable))
    where = dict(zip("xyz", _coordinates(job, positions[order], place).T, strict=False))
    labels = {"variable": np.array(job.names, dtype=object)[variable[order]], **where}
    attrs, (found, values) = describe(inputs), _weighed(system, data, used, found)
    return xr.Dataset(
        {
            "weight": ("datum", found[order]),
            "value": ("datum", values[order]),
            **{n: ((), out[n].flat[0], attrs[n]) for n in ("estimate", "variance", "status")},
        },
        coords={name: ("datum", values) for name, values in labels.items()},
        attrs={**chosen(plan), "at": place.tolist()},
    )
