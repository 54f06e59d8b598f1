"""The main job: samples and covariates in, a lazy map out."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from xcokrige._core.solver.estimate import Estimation
from xcokrige._inputs.coords.axes import Labeled
from xcokrige._inputs.variables import Drifts, Variables
from xcokrige._models import Model
from xcokrige._planning.mosaic import plan_map
from xcokrige._planning.options.options import read_call
from xcokrige._results.datasets import to_dataset
from xcokrige._search import Searches
from xcokrige._transforms import TransformArgument


def cokrige(
    primary: Labeled,
    secondary: Variables = None,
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
    quantiles: float | Sequence[float] | None = None,
    thresholds: float | Sequence[float] | None = None,
    error_variance: Any = None,
    block: bool | float | Sequence[float] | None = None,
    discretization: int | Sequence[int] | None = None,
    mask: Any = None,
    duplicates: str = "mean",
    diagnostics: bool = False,
    coords: Sequence[Hashable] | None = None,
    chunks: Any = None,
    dtype: Any = "float64",
    combinations: Mapping[str, Mapping[str, float]] | None = None,
) -> xr.Dataset:
    """Estimate a variable, and its error variance, from its samples and from covariates.

    Also available as ``primary.cokrige(...)``. The call checks its arguments, reads the samples
    and builds a Dask graph; a cell is solved when something asks for it.

    Parameters
    ----------
    primary : DataArray or Dataset
        Samples with coordinates x, y and perhaps z; NaN means not measured. Other dimensions,
        such as time, are separate problems. Of a Dataset, every variable is estimated from all.
    secondary : DataArray, Dataset, or a list or mapping of them, optional
        Points or rasters. With none, this is kriging.
    target : DataArray or Dataset, optional
        A grid or points. By default, the cells where the first raster has data.
    model : Model, optional
        Of the variables, after any `transform`. By default, the one that `fit` gives.
    method : {"ordinary", "simple", "standardized"}
        The means are unknown; or are `means`; or are equal once the secondaries are rescaled to
        the primary, so that all weights together sum to 1.
    search : Search or str, or a list of them
        Which data enter each system. A list gives passes: a cell takes the first that finds
        enough data, and ``search_pass`` tells which.
    groups : name of a coordinate, or a label per sample, optional
        Drill holes, transects or tracks, for the search's limits and for ``"auto"``.
    domains : name of a coordinate, raster of classes, or polygons, optional
        Hard boundaries: a cell is estimated from the samples of its own domain, and masked if it
        has none. `model`, `search`, `means` and `decluster` may then map domains to their own.
    decluster : True, a cell size, a weight per sample or the name of a coordinate, optional
        Let crowded samples count less in default means, normal scores and the fitted sills.
        ``"simple"`` then needs no `means`.
    means : sequence or mapping of float, optional
        One per variable. For ``"standardized"`` the default is each point variable's mean, and a
        raster's mean at the primary samples.
    drift : {"linear", "quadratic"}, rasters, or a list of both, optional
        With ``"ordinary"``: a trend in the coordinates for each variable, or external drifts of
        the primary. Cells where one of those has no data are masked.
    covariates : DataArray, Dataset, or a list or mapping of them, optional
        Any number of rasters that explain the primary's mean, on any grids and in any CRSs, or
        points that cover samples and targets. What they leave is cokriged, and `model` describes
        that. Without a target or a raster secondary, the first one is the target.
    categorical : str or list of str, optional
        The covariates whose numbers are classes. Text, booleans and CF flags need no naming.
    trend : None, "linear", a scikit-learn regressor or a Trend
        How the mean follows the covariates. By default it is learned, and may be nonlinear.
    transform : {"auto", "log", "sqrt", "normal-score"}, Power, Logit, Composition or a mapping
        Of the primary, or of the variables that a mapping names. Results come back in the data's
        units, and the estimate is unbiased. Values piled on a bound, such as zeros, are a mass.
        Under a `Composition`, the variables of a Dataset are positive and sum to its total.
    quantiles, thresholds : float or sequence of float, optional
        Add ``quantiles`` and ``exceedance``, from the Gaussian error.
    error_variance : float or one per sample, optional
        The primary's measurement error, in the model's units. It is filtered out.
    block : True, float or tuple of float, optional
        Estimate means over the target's cells, or over blocks of this size.
    discretization : int or tuple of int, optional
        Points per axis of a block. By default 4, or more where 4 miss its variance by over 2%.
    mask : array of bool, optional
        Where to estimate. It may be lazy.
    duplicates : {"mean", "error"}
        Average samples of one variable at one place, with a warning, or refuse them.
    diagnostics : bool
        Add ``weight_sum``, ``n_neighbors``, ``negative_weight``, ``nearest_distance``, ``slope``,
        ``efficiency`` and ``block_variance``; with `groups`, also ``n_groups``.
    coords : tuple of names, optional
        Of x, y and perhaps z, where they have unusual ones.
    chunks : int, tuple or mapping, optional
        The tiles. By default they hold about a million values.
    dtype : {"float64", "float32"}
        Of the output. Arithmetic is always float64.
    combinations : mapping, optional
        For a Dataset, linear combinations to estimate as well, such as
        ``{"thickness": {"top": 1, "base": -1}}``.

    Returns
    -------
    Dataset
        Lazy ``estimate``, ``variance`` and ``status``, on the target.

    Examples
    --------
    >>> import xarray as xr, xcokrige as xck
    >>> places = {"x": ("sample", [5.0, 35.0]), "y": ("sample", [5.0, 5.0])}
    >>> zinc = xr.DataArray([100.0, 400.0], dims="sample", coords=places, name="zinc")
    >>> model = xck.Model([(xck.Exponential(60), 1.0)])
    >>> result = zinc.cokrige(target=xck.grid((0, 0, 40, 10), 10), model=model)
    >>> result.estimate.values.round()
    array([[100., 204., 296., 400.]])
    """
    inputs, options = read_call(locals())
    return to_dataset(*plan_map(inputs, options, Estimation()))
