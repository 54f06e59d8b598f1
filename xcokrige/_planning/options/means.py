"""The `means` option, and its default for standardized cokriging."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcokrige._core.data.sites import Sites
from xcokrige._core.data.variables import Data, Points
from xcokrige._core.job.neighborhood import primaries_of
from xcokrige._errors import CokrigeError, as_floats, warn
from xcokrige._graph.reading import read_cells
from xcokrige._inputs.inputs import Inputs


def _by_name(given: Any) -> Any:
    """Keep the names on a Series or DataArray, such as `table.mean()`: its order may be any."""
    if isinstance(given, xr.DataArray) and given.ndim == 1:
        given = given.to_series()
    if isinstance(given, pd.Series) and any(isinstance(name, str) for name in given.index):
        return given.to_dict()
    return given


def read_means(given: Any, inputs: Inputs) -> np.ndarray:
    """Check the means that a user gave: in the variables' order, or by name."""
    names = list(inputs.data.names)
    listed = _by_name(given)
    if isinstance(listed, Mapping):
        whole = len(given) == len(names) and set(listed) == set(names)
        listed = [listed[name] for name in names] if whole else []
    means = as_floats(listed)
    if means.shape != (len(names),) or np.array(listed).dtype.kind not in "iuf":
        raise CokrigeError(f"means={given!r} must be one finite number for each of {names}.")
    return means


def default_means(data: Data, sites: Sites, weights: Sequence[np.ndarray | None]) -> np.ndarray:
    """Give each point variable's mean, and a raster's at the primary samples, under `weights`.

    They are (variables,) or, where slices differ, (slices, variables), with NaN where a slice has
    nothing to average.
    """
    means = np.empty((data.slices, len(data.variables)))
    primary = sites.measured(primaries_of(data))
    for column, variable in enumerate(data.variables):
        if isinstance(variable, Points):
            values = variable.values
        else:
            cells = np.where(primary.any(axis=0), variable.lattice.locate(sites.coords), -1)
            values = np.where(primary, read_cells(variable, cells), np.nan)
            if np.isnan(values).all():
                raise CokrigeError(
                    f"{variable.name!r} has no data at any primary sample, so its mean there is "
                    "unknown; give means."
                )
            if blind := int((np.isnan(values).all(axis=1) & primary.any(axis=1)).sum()):
                warn(
                    f"{variable.name!r} has no data at any primary sample in {blind} of "
                    f"{data.slices} slices, which are estimated without it, since its mean is "
                    "unknown there; give means to use it."
                )
        with np.errstate(invalid="ignore"):
            own = ~np.isnan(values) * (1 if weights[column] is None else weights[column])
            means[:, column] = np.nansum(values * own, axis=1) / own.sum(axis=1)
    return means[0] if (means == means[0]).all() else means
