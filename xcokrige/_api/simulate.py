"""Conditional simulation: maps that honour the data and vary as the truth may."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from xcokrige._core.simulation.conditioning import Conditioning
from xcokrige._inputs.coords.axes import Labeled
from xcokrige._inputs.variables import Drifts, Variables
from xcokrige._models import Model
from xcokrige._planning.classes import warn_of_indicators
from xcokrige._planning.mosaic import plan_map
from xcokrige._planning.options.draws import MODES
from xcokrige._planning.options.options import read_call
from xcokrige._results.attributes import chosen
from xcokrige._results.datasets import label
from xcokrige._search import Searches
from xcokrige._transforms import TransformArgument


def simulate(
    primary: Labeled,
    secondary: Variables = None,
    realizations: int = 1,
    seed: int | None = None,
    *,
    target: Labeled | None = None,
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
    block: bool | float | Sequence[float] | None = None,
    discretization: int | Sequence[int] | None = None,
    mask: Any = None,
    duplicates: str = "mean",
    modes: int = MODES,
    seed_by: str | Sequence[str] | None = None,
    coords: Sequence[Hashable] | None = None,
    chunks: Any = None,
    dtype: Any = "float64",
) -> xr.DataArray:
    """Simulate what a variable could look like, given its samples and covariates.

    Each realisation is the cokriging estimate plus a simulated error, so that their mean and
    variance are those of `cokrige` with the same arguments. They share its factorisations.

    Parameters
    ----------
    primary : DataArray or Dataset
        The samples. The variables of a Dataset are simulated together.
    secondary : optional
        Points or rasters, as for `cokrige`.
    realizations : int
        How many. Asking for more leaves the first ones as they are.
    seed : int, optional
        By default a new one. It is kept in ``attrs["seed"]``.
    modes : int
        The waves per structure, as for `random_field`.
    seed_by : str or list of str, optional
        Coordinates, such as ``"time"``, by whose labels each slice gets its random numbers,
        whichever other slices are in the call. By default they go by the slice's position.
    block, discretization : optional
        As for `cokrige`: simulate the means of blocks, in the data's units.
    target, model, method, search, groups, means, drift, transform, error_variance, mask, duplicates
        As for `cokrige`. Realisations come back in the data's units.
    domains, decluster : optional
        As for `cokrige`. Each domain is simulated independently of the others.
    coords, chunks, dtype
        As for `cokrige`. A tile holds all realisations.

    Returns
    -------
    DataArray
        Lazy, along ``realization``, then ``variable`` for a Dataset, then the dimensions of
        `cokrige`'s result. It is NaN where that has no estimate.

    Examples
    --------
    >>> import xarray as xr, xcokrige as xck
    >>> places = {"x": ("sample", [5.0, 35.0]), "y": ("sample", [5.0, 5.0])}
    >>> zinc = xr.DataArray([1.0, 4.0], dims="sample", coords=places, name="zinc")
    >>> model, cells = xck.Model([(xck.Exponential(60), 1.0)]), xck.grid((0, 0, 40, 10), 10)
    >>> maps = zinc.cokrige.simulate(target=cells, model=model, realizations=3, seed=1)
    >>> maps.sel(x=35, y=5).values.round(6)
    array([4., 4., 4.])
    """
    inputs, options = read_call(locals())
    assert options.seed is not None
    work = Conditioning(options.realizations, options.seed, options.modes, options.seed_by)
    plan, tiles = plan_map(inputs, options, work)
    warn_of_indicators(plan)

    names = inputs.data.names[: inputs.data.primaries]
    leading: dict[Hashable, Sequence[Any]] = {"realization": range(work.realizations)}
    attrs = chosen(plan) | {"seed": work.seed, "modes": work.modes}
    if inputs.multivariate:
        leading["variable"] = names
        return label(inputs, tiles.array("simulation"), leading, attrs).rename("simulation")
    attrs["long_name"] = f"simulation of {names[0]}"
    if "units" in inputs.attrs:
        attrs["units"] = inputs.attrs["units"]
    return label(inputs, tiles.array("simulation")[:, 0], leading, attrs).rename("simulation")
