"""Unconditional Gaussian random fields."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.simulation.field import spectral_field
from xcokrige._core.simulation.sequential import MOST_PLACES, sequential_field
from xcokrige._core.solver.packing.targets import positions_of
from xcokrige._errors import CokrigeError, check_choice
from xcokrige._graph.fields import lazy_field
from xcokrige._inputs.frame import read_frame
from xcokrige._models import Model, prepare
from xcokrige._planning.identity import identify_options
from xcokrige._planning.options.draws import MODES
from xcokrige._planning.options.options import parse
from xcokrige._planning.tiling import field_tiling
from xcokrige._version import __version__


def random_field(
    model: Model,
    target: xr.DataArray | xr.Dataset,
    seed: int | None = None,
    algorithm: str = "spectral",
    *,
    modes: int = MODES,
    coords: Sequence[Hashable] | None = None,
    chunks: Any = None,
    dtype: Any = "float64",
) -> xr.DataArray:
    """Draw a Gaussian field of mean zero, with a model's direct and cross covariances.

    Parameters
    ----------
    model : Model
    target : DataArray or Dataset
        A grid or points, in 2-D or 3-D, or in longitude and latitude.
    seed : int, optional
        By default a new one. It is kept in ``attrs["seed"]``.
    algorithm : {"spectral", "sequential"}
        A spectral field is lazy, and a function of position: a seed gives the same values on any
        tiles, grid or points. Sequential Gaussian simulation runs at once and in memory, on up
        to a million places.
    modes : int
        The waves per structure of a spectral field. Its cost is proportional to them.
    coords, chunks, dtype
        As for `cokrige`.

    Returns
    -------
    DataArray
        Along ``variable`` and the target's dimensions. The variables have the model's names, or
        else numbers.

    Examples
    --------
    >>> import xcokrige as xck
    >>> model = xck.Model([(xck.Spherical(20), [[1, 0.8], [0.8, 1]])], ("zinc", "clay"))
    >>> field = xck.random_field(model, xck.grid((0, 0, 600, 400), 2), seed=1)
    >>> dict(field.sizes)
    {'variable': 2, 'y': 200, 'x': 300}
    >>> round(float(xr.corr(*field)), 1)
    0.8
    """
    options = parse({"seed": seed, "modes": modes, "dtype": dtype})
    check_choice("algorithm", algorithm, ("spectral", "sequential"))
    seed, modes, dtype = int(options.seed or 0), options.modes, options.dtype
    if isinstance(model, xr.DataArray | xr.Dataset):
        raise CokrigeError("random_field takes the model first, and then the target; swap them.")
    frame = read_frame(target, coords=coords)
    if "variable" in frame.dims:
        raise CokrigeError("The result needs the dimension 'variable' for itself; rename yours.")
    space, shape = frame.space, frame.target.shape
    count = len(model.sill) if isinstance(model, Model) else 0
    names = getattr(model, "variables", None) or [f"variable {i}" for i in range(count)]
    prepared = prepare(model, names, space.ndim, space.spherical)
    attrs = {"model": model.to_json(), "seed": seed, "algorithm": algorithm}

    values: Any
    if algorithm == "spectral":
        attrs["modes"] = modes
        identity = identify_options(replace(options, model=model), frame, spherical=space.spherical)
        evaluate = partial(spectral_field, prepared, space, modes, seed, dtype)
        values = lazy_field(
            evaluate, frame.target, field_tiling(frame, chunks, count), dtype, identity
        )
    else:
        if chunks is not None or modes != MODES:
            raise CokrigeError(
                "algorithm='sequential' has neither chunks nor modes; leave them out, or use "
                "algorithm='spectral'."
            )
        if math.prod(shape) > MOST_PLACES:
            raise CokrigeError(
                f"The target has {math.prod(shape):,} places, and algorithm='sequential' takes at "
                f"most {MOST_PLACES:,}; use algorithm='spectral', which is lazy."
            )
        positions = positions_of(frame.target, space)
        values = sequential_field(prepared, space.model_ndim, positions, seed)
        values = values.reshape(count, *shape).astype(dtype, copy=False)
    labels = np.array(names, object) if model.variables else np.arange(count)
    attrs["xcokrige_version"] = __version__
    return frame.label(values, ("variable",), {"variable": labels}, attrs).rename("field")
