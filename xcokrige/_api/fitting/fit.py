"""Fitting a model to labelled data."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from xcokrige._core.fitting.steering import StructureRequest
from xcokrige._errors import CokrigeError
from xcokrige._inputs.classes import holds_classes, read_classes
from xcokrige._models.by_domain import Models
from xcokrige._planning.classes import fit_each, for_indicators, said_once
from xcokrige._planning.domains import each, within
from xcokrige._planning.fitting import fit_model
from xcokrige._planning.options.options import read_call
from xcokrige._planning.options.steering import read_steering
from xcokrige._planning.stages import learn, merge
from xcokrige._transforms import TransformArgument


def fit(
    primary: xr.DataArray | xr.Dataset,
    secondary: Any = None,
    kind: str = "lmc",
    structures: Sequence[StructureRequest] | None = None,
    *,
    angles: float | Sequence[float] | None = None,
    nugget: float | Mapping[str, float] | None = None,
    groups: Any = None,
    domains: Any = None,
    decluster: Any = None,
    drift: Any = None,
    covariates: Any = None,
    categorical: str | Sequence[str] | None = None,
    trend: Any = None,
    transform: TransformArgument = None,
    error_variance: Any = None,
    duplicates: str = "mean",
    coords: Sequence[Hashable] | None = None,
    target: xr.DataArray | xr.Dataset | None = None,
) -> Any:
    """Fit a valid model of all the variables, by penalised restricted likelihood.

    Sills, ranges and, where the data support it, anisotropy are fitted. Slices are pooled. Large
    inputs are sampled reproducibly, and a raster is read only at the samples that are used. A few
    outliers don't count for the ranges. A fit that takes long shows its progress.

    Parameters
    ----------
    primary : xarray.DataArray or xarray.Dataset
        The samples.
    secondary : optional
        Points or rasters, as for `cokrige`.
    kind : {"lmc", "markov1", "markov2", "intrinsic"}
        The linear model of coregionalization leaves every sill free. In the others the
        cross-covariances are proportional to the primary's covariance, to the secondaries', or
        to one shape that all variables share.
    structures : list, optional
        The structures to use, such as ``[xck.Nugget, xck.Spherical, xck.Exponential(900)]``.
        An instance keeps its range and angles; those of a class are fitted. By default there is
        a nugget and up to three more.
    angles : float or tuple of float, optional
        Fixes the axes of anisotropy, as for `Spherical`. The ranges along them are fitted.
    nugget : float or mapping, optional
        Fixes the first variable's nugget, or that of each variable named.
    groups : optional
        As for `cokrige`. Of a large input, the fit then takes pairs from neighbouring groups too.
    domains, decluster
        As for `cokrige`. Declustering scales the sills, and leaves the ranges as they are.
    drift, covariates, categorical, trend, transform, error_variance, duplicates, coords
        As for `cokrige`, where they should be given again. The model describes the transformed
        variables, without their drift, trend and measurement error.
    target : optional
        Only its CRS counts: ranges are in its units.

    Returns
    -------
    Model or Models
        With the variables' names. With `domains`, one for each domain that has enough samples.
        For classes, as `cross_validate` tells them, one for each that isn't rare.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcokrige as xck
    >>> x, y, noise = np.random.default_rng(0).random((3, 60))
    >>> place = {"x": ("sample", x), "y": ("sample", y)}
    >>> zinc = xr.DataArray(np.sin(5 * x) + np.cos(4 * y) + noise, place, "sample", name="zinc")
    >>> model = zinc.cokrige.fit(structures=[xck.Nugget, xck.Spherical(0.8)])
    >>> model.variables, [structure for structure, sill in model.structures]
    (('zinc',), [Nugget(), Spherical(0.8)])
    """
    if isinstance(primary, xr.Dataset) and {"gamma", "pairs", "lag"} <= set(primary.variables):
        raise CokrigeError("fit takes samples, and this is a variogram; use xck.fit_variogram.")
    if holds_classes(primary, categorical):
        arguments = for_indicators(locals())
        with said_once():
            return fit_each(fit, read_classes(primary), arguments)
    inputs, options = read_call(locals(), own=("kind", "structures", "angles", "nugget"))
    data = inputs.data
    steering = read_steering(data.names, data.space, kind, structures, angles, nugget)
    if (zones := options.domains) is None:
        return fit_model(learn(merge(inputs, options)), steering)
    fitted = each(
        zones,
        lambda own: fit_model(learn(merge(*within(inputs, options, own))), steering),
        lacks="no model",
    )
    return Models({zones.labels[own]: model for own, model in fitted.items()})
