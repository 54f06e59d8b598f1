"""How many samples does a map need? Its error against their number, by design."""

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xcokrige._core.analysis.designs import DESIGNS, flattened
from xcokrige._core.analysis.power_law import Line
from xcokrige._errors import CokrigeError, check_choice, warn
from xcokrige._inputs.coords.axes import Labeled
from xcokrige._inputs.variables import Drifts, Variables
from xcokrige._models import Model
from xcokrige._planning.fitting import fit_model
from xcokrige._planning.options.draws import read_count
from xcokrige._planning.options.options import read_call
from xcokrige._planning.options.values import read_numbers
from xcokrige._planning.stages import learn, merge
from xcokrige._planning.validation.thinning import Population
from xcokrige._search import Searches
from xcokrige._transforms import TransformArgument


def sampling_study(
    primary: xr.DataArray,
    secondary: Variables = None,
    sizes: Sequence[int] | None = None,
    *,
    designs: str | Sequence[str] = ("regular", "stratified", "random"),
    repeats: int = 5,
    wanted_error: float | None = None,
    seed: int | None = None,
    keep_secondary: bool = False,
    model: Model | None = None,
    method: str = "ordinary",
    search: Searches = "auto",
    groups: Any = None,
    means: float | Sequence[float] | Mapping[str, float] | None = None,
    drift: Drifts = None,
    transform: TransformArgument = None,
    error_variance: Any = None,
    duplicates: str = "mean",
    coords: Sequence[Hashable] | None = None,
    target: Labeled | None = None,
) -> xr.Dataset:
    """Measure how a map's error falls with the number of samples, and fit a power law to it.

    Each run chooses some of the primary's places, cokriges from those, and is scored at up to
    4,000 of the others. All runs use one model: by default, the one fitted to all the data.

    Parameters
    ----------
    primary : DataArray
        An exhaustive field, as a raster; or real samples, which are thinned.
    secondary : optional
        Points or rasters, as for `cokrige`.
    sizes : sequence of int, optional
        At least three numbers of samples. By default six, up to two thirds of the places or 800.
    designs : {"regular", "stratified", "random"}, or several of them
        The places nearest to a grid; one from each of equal, compact strata; or any.
    repeats : int
        The runs for each design and size.
    wanted_error : float, optional
        A root mean squared error, for which the ``needed`` number of samples is given.
    seed : int, optional
        By default a new one. It is kept in ``attrs["seed"]``.
    keep_secondary : bool
        Thinning real samples also drops the point secondaries at the dropped sites, unless this
        is set. Those of an exhaustive field always stay.
    model, method, search, groups, means, drift, transform, error_variance, duplicates, coords
        As for `cokrige`.
    target : optional
        Only its CRS counts: ranges are in its units.

    Returns
    -------
    Dataset
        - ``error`` (root mean squared) and ``deviation`` (the root of the mean cokriging
          variance), along ``design``, ``samples`` and ``repeat``.
        - The law ``coefficient * samples ** exponent``, with 95% confidence intervals
          ``coefficient_interval``, ``exponent_interval`` and, at each size, ``law_interval``.
        - The line ``error = slope * deviation + intercept``, and its ``correlation``.
        - With `wanted_error`: ``needed`` and ``needed_interval``.

    Examples
    --------
    >>> import xcokrige as xck
    >>> model = xck.Model([(xck.Spherical(30), 1.0)])
    >>> field = xck.random_field(model, xck.grid((0, 0, 100, 100), 2), seed=1).squeeze(drop=True)
    >>> study = field.cokrige.sampling_study(
    ...     sizes=[50, 100, 200], designs="regular", repeats=2, model=model, seed=1
    ... )
    >>> study.error.mean("repeat").values.round(1)
    array([[0.6, 0.5, 0.4]])
    """
    inputs, options = read_call(locals(), own=("sizes", "designs", "repeats", "wanted_error"))
    if inputs.multivariate:
        raise CokrigeError(
            "A sampling study scores one variable, but this is a Dataset; call it on that "
            "variable, with the others as its secondary."
        )
    listed = list(designs) if isinstance(designs, list | tuple) and designs else [designs]
    names = list(dict.fromkeys(check_choice("designs", name, DESIGNS) for name in listed))
    repeats, seed = read_count("repeats", repeats, 1, 1000), int(options.seed or 0)
    wanted = read_numbers("wanted_error", wanted_error, "one positive number", low=0)
    if len(wanted) > 1:
        raise CokrigeError(f"wanted_error={wanted_error!r} must be one positive number.")
    merged = merge(inputs, options)
    counts = _read_sizes(sizes, int(merged.sites.used((0,)).sum()))
    model = options.model or fit_model(learn(merged))
    population = Population(merged.choosing(model=model))

    places, scores = flattened(population.coords, inputs.data.space), []
    order = np.random.default_rng(seed).permutation(len(places))
    for name in names:
        for count in counts.tolist():
            # A run's samples don't depend on which other runs were asked for.
            random = np.random.default_rng([seed, list(DESIGNS).index(name), count])
            draws = DESIGNS[name](places, count, random)
            runs = [next(draws) for _ in range(repeats)]
            scores.append(population.score(runs, order))
    error, deviation, missed = np.reshape(scores, (len(names), len(counts), repeats, 3)).T
    error, deviation = error.T, deviation.T
    _check_scores(error, missed.T, counts)

    dims, units = ("design", "samples", "repeat"), {}
    if "units" in inputs.attrs:
        units = {"units": inputs.attrs["units"]}
    study = xr.Dataset(
        {
            "error": (dims, error, {"long_name": "root mean squared error", **units}),
            "deviation": (dims, deviation, {"long_name": "cokriging deviation", **units}),
        },
        {
            "design": np.array(names, object),
            "samples": counts,
            "percent": ("samples", 100 * counts / len(places)),
            "bound": np.array(["lower", "upper"], object),
        },
        {"model": model.to_json(), "method": method, "seed": seed, "places": len(places)},
    )
    if transform:
        study.attrs["transform"] = json.dumps(transform, default=dict)
    return _with_laws(study, wanted)


def _read_sizes(given: Any, places: int) -> np.ndarray:
    if given is None:
        most = min(2 * places // 3, 800)
        given = np.geomspace(max(most / 16, 5), max(most, 7), 6).round()
    form = f"at least three different whole numbers from 1 to {places - 1:,}"
    form += f", since the primary has {places:,} places and some must be left to score at"
    sizes = np.unique(read_numbers("sizes", given, form, 0, places))
    if len(sizes) < 3 or (sizes % 1).any():
        raise CokrigeError(f"sizes={given!r} must be {form}.")
    return sizes.astype(int)


def _check_scores(error: np.ndarray, missed: np.ndarray, counts: np.ndarray) -> None:
    if not (error > 0).all():
        count = counts[(~(error > 0)).any(axis=(0, 2))][-1]
        raise CokrigeError(
            f"With {count} samples, a run has no estimate or no error at all, so no law can be "
            "fitted; give larger sizes or a wider search, and a primary that varies."
        )
    if missed.any():
        warn(
            f"With up to {counts[missed.any(axis=(0, 2))][-1]} samples, up to {missed.max():.1%} "
            "of the places got no estimate. They aren't scored, which flatters the error; widen "
            "the search."
        )


def _with_laws(study: xr.Dataset, wanted: tuple[float, ...]) -> xr.Dataset:
    """Fit each design's means by size: repeats say nothing of how well a power law fits."""
    counts, sides = study.samples.values, np.array([-1.0, 1.0])
    means = (study[["error", "deviation"]] ** 2).mean("repeat") ** 0.5
    laws = [Line.through(np.log(counts), np.log(errors)) for errors in means.error.values]
    lines = list(map(Line.through, means.deviation.values, means.error.values))
    logs, interval = np.log(counts)[:, None], ("design", "bound")
    found = {
        "coefficient": ("design", np.exp([law.intercept for law in laws])),
        "coefficient_interval": (
            interval,
            np.exp([law.intercept + sides * law.margin(0.0) for law in laws]),
        ),
        "exponent": ("design", [law.slope for law in laws]),
        "exponent_interval": (interval, [law.slope + sides * law.slope_margin for law in laws]),
        "law_interval": (
            ("design", "samples", "bound"),
            np.exp([law.intercept + law.slope * logs + sides * law.margin(logs) for law in laws]),
        ),
        "slope": ("design", [line.slope for line in lines]),
        "intercept": ("design", [line.intercept for line in lines]),
        "correlation": ("design", [line.correlation for line in lines]),
    }
    if not wanted:
        return study.assign(found)
    reached = [law.reaches(np.log(wanted[0])) if law.slope < 0 else [np.nan] * 3 for law in laws]
    with np.errstate(over="ignore"):
        needed = np.ceil(np.exp(reached))
    outside = ~((needed[:, 0] >= counts[0]) & (needed[:, 0] <= counts[-1]))
    if outside.any():
        warn(
            f"For {study.design.values[outside].tolist()}, wanted_error={wanted[0]:g} lies beyond "
            f"the errors of {counts[0]} to {counts[-1]} samples, so 'needed' is an extrapolation, "
            "or NaN where the error doesn't fall. No number of samples beats the nugget."
        )
    found |= {"needed": ("design", needed[:, 0]), "needed_interval": (interval, needed[:, 1:])}
    return study.assign(found).assign_attrs(wanted_error=wanted[0])
