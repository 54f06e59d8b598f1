"""Coregionalization analysis: is the correlation between variables the same at every scale?"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xcokrige._api.factors import structure_names
from xcokrige._api.fitting.variogram import check_lags
from xcokrige._core.analysis import intrinsic
from xcokrige._core.analysis.factors import Factors
from xcokrige._core.fitting.table import SiteTable, without_drift
from xcokrige._errors import CokrigeError, warn
from xcokrige._inputs.coords.axes import Labeled
from xcokrige._inputs.variables import Drifts, Variables
from xcokrige._models import Model, prepare
from xcokrige._planning.fitting import model_of
from xcokrige._planning.options.options import read_call
from xcokrige._planning.options.values import read_model, read_numbers
from xcokrige._planning.stages import learn, merge
from xcokrige._planning.tables import tabulate
from xcokrige._transforms import TransformArgument

CRITERIA = {
    "codispersion": "the codispersion coefficients change with the lag",
    "eigenvectors": "the structures combine the variables in different ways",
    "components": "the principal components have cross variograms",
}
_FEWEST_SITES = 20
_MOST_LAGS = 100


def coregionalization(
    primary: Labeled,
    secondary: Variables = None,
    *,
    model: Model | None = None,
    lags: int | ArrayLike | None = None,
    significance: float = 0.01,
    drift: Drifts = None,
    transform: TransformArgument = None,
    duplicates: str = "mean",
    coords: Sequence[Hashable] | None = None,
    target: Labeled | None = None,
) -> xr.Dataset:
    """Analyse how variables correlate at each scale, and test for intrinsic correlation.

    If the correlation is intrinsic, cokriging from sites that carry every variable is no better
    than kriging. Each of Wackernagel's three criteria is tested against 499 simulations of
    intrinsic Gaussian data at those sites, of which at most 1,500 are used.

    Parameters
    ----------
    primary : Dataset or DataArray
        The samples. Slices are pooled.
    secondary : optional
        Points or rasters, as for `cokrige`. A raster counts at the primary's samples.
    model : Model, optional
        Every sill matrix must be positive semi-definite. By default, the one that `fit` gives.
    lags : int or array_like, optional
        As for `variogram`. A lag with fewer than 10 pairs is NaN.
    significance : float
        The chance that a criterion rejects data that are intrinsic.
    drift, transform, duplicates, coords, target
        As for `variogram`.

    Returns
    -------
    Dataset
        ``attrs["verdict"]`` says what was found.

        - ``intrinsic`` and ``p_value``, along ``criterion``.
        - ``autokrigeable`` and ``autokrigeable_p_value``, along ``variable``.
        - ``gamma``, ``codispersion`` and ``autokrigeability``, along ``lag``, ``first`` and
          ``second``; ``component_gamma`` for the principal components. Each coefficient's
          ``..._noise`` is its standard deviation under intrinsic correlation.
        - ``eigenvalue``, ``explained``, ``loadings`` and ``correlation``, along ``structure``
          and ``factor``.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcokrige as xck
    >>> x, y = np.random.default_rng(0).uniform(0, 100, (2, 200))
    >>> sites = xr.Dataset(coords={"x": ("sample", x), "y": ("sample", y)})
    >>> short, long = [[1, -0.9], [-0.9, 1]], [[1, 0.9], [0.9, 1]]
    >>> model = xck.Model([(xck.Spherical(5), short), (xck.Spherical(40), long)], ("zinc", "clay"))
    >>> soil = xck.random_field(model, sites, seed=1).to_dataset("variable")
    >>> soil.cokrige.coregionalization(model=model).intrinsic.sel(criterion="codispersion").item()
    False
    """
    inputs, options = read_call(locals(), own=("lags", "significance", "model"))
    data, form = inputs.data, "one number between 0.002 and 0.5"
    if len(read_numbers("significance", significance, form, 0.002, 0.5)) != 1:
        raise CokrigeError(f"significance={significance!r} must be {form}.")
    if len(data.variables) < 2:
        raise CokrigeError(
            f"A coregionalization needs two variables or more, but has only {data.names[0]!r}; "
            "call this on a Dataset, or give a secondary."
        )
    given = None if model is None else read_model(model, inputs)
    learnt = learn(merge(inputs, options).choosing(model=given))
    by_slice = _isotopic_sites(tabulate(learnt, for_fit=False)[0])
    edges = check_lags(lags, np.vstack([isotopic.positions for isotopic in by_slice]))
    if len(edges) > _MOST_LAGS + 1:
        raise CokrigeError(f"There are {len(edges) - 1} lags; give at most {_MOST_LAGS}.")
    model = model_of(learnt)
    prepared = prepare(model, data.names, data.space.ndim, data.space.spherical)
    factors = Factors.of(prepared, "a coregionalization analysis")
    evidence = intrinsic.examine(by_slice, edges, prepared, data.space.model_ndim)
    if evidence is None:
        raise CokrigeError(
            f"Fewer than two of the lags from {edges[0]:g} to {edges[-1]:g} have "
            f"{intrinsic.FEWEST_PAIRS} pairs of sites, which the tests need; give other lags."
        )

    names, units = np.array(data.names, object), {"units": "km"} if data.space.spherical else {}
    labels = {
        "lag": ("lag", (edges[:-1] + edges[1:]) / 2, units),
        "criterion": np.array(list(CRITERIA), object),
        **dict.fromkeys(("variable", "first", "second"), names),
        **dict.fromkeys(("factor", "first_component", "second_component"), np.arange(len(names))),
        "structure": np.arange(len(prepared.structures)),
        "structure_name": structure_names(prepared),
    }
    tests = {
        "intrinsic": ("criterion", evidence.criteria > significance),
        "p_value": ("criterion", evidence.criteria),
        "autokrigeable": ("variable", evidence.autokrigeable > significance),
        "autokrigeable_p_value": ("variable", evidence.autokrigeable),
    }
    result = xr.Dataset(tests | _by_lag(evidence) | _by_structure(factors, prepared), labels)
    used = sum(len(isotopic.positions) for isotopic in by_slice)
    attrs = {"significance": significance, "sites": used, "model": model.to_json()}
    return result.assign_attrs(verdict=_verdict(result), **attrs)


def _isotopic_sites(table: SiteTable) -> list[intrinsic.IsotopicSites]:
    """Take the sites that carry every variable, slice by slice, until there are enough."""
    columns = [without_drift(table, index) for index in range(len(table.names))]
    positions, slices = table.space.embed(table.coords[0]), max(map(len, columns))
    by_slice, taken, sampled, complete = [], 0, 0, 0
    for row in np.random.default_rng(0).permutation(slices):
        values = np.column_stack([column[row % len(column)] for column in columns])
        full = ~np.isnan(values).any(axis=1)
        sampled, complete = sampled + np.sum(~np.isnan(values[:, 0])), complete + full.sum()
        isotopic = intrinsic.thinned(intrinsic.IsotopicSites(positions[full], values[full]))
        if full.sum() > 1 and taken + len(isotopic.positions) <= intrinsic.MOST_SITES:
            by_slice.append(isotopic)
            taken += len(isotopic.positions)
    if taken < (fewest := max(_FEWEST_SITES, 3 * len(columns))):
        raise CokrigeError(
            f"Only {complete} site(s) carry all of {list(table.names)}, and the analysis needs "
            f"{fewest}; leave out the variables that were sampled elsewhere."
        )
    varies = np.any([np.ptp(isotopic.values, axis=0) > 0 for isotopic in by_slice], axis=0)
    if not varies.all():
        raise CokrigeError(
            f"{table.names[varies.argmin()]!r} is constant at the sites that carry every "
            "variable; leave it out."
        )
    if complete < sampled:
        warn(
            f"{sampled - complete} of the {sampled} samples of {table.names[0]!r} lack another "
            "variable, so the coefficients and criteria leave them out."
        )
    return by_slice


def _by_lag(evidence: intrinsic.Findings) -> dict[str, Any]:
    def spread(values: np.ndarray) -> np.ndarray:
        whole = np.full((len(evidence.pairs), *values.shape[1:]), np.nan)
        whole[evidence.used] = values
        return whole

    dims = ("lag", "first", "second")
    found = {
        "pairs": ("lag", evidence.pairs),
        "distance": ("lag", spread(evidence.distance)),
        "gamma": (dims, spread(evidence.gamma)),
    }
    for name, curves, own in (
        ("codispersion", evidence.codispersion, dims),
        ("autokrigeability", evidence.autokrigeability, dims),
        ("component_gamma", evidence.components, ("lag", "first_component", "second_component")),
    ):
        found[name] = (own, spread(curves.observed))
        found[f"{name}_noise"] = (own, spread(curves.noise))
    return found


def _by_structure(factors: Factors, model: Model) -> dict[str, Any]:
    values, loadings, dims = factors.eigenvalues, factors.loadings, ("structure", "factor")
    deviations = np.sqrt(np.sum(loadings**2, axis=1, keepdims=True))
    # A variable without variance in a structure has no correlation there.
    deviations[deviations <= 1e-6 * np.sqrt(np.diag(model.sill))] = np.nan
    totals = values.sum(axis=1, keepdims=True)
    return {
        "eigenvalue": (dims, values),
        "explained": (dims, values / np.where(totals > 0, totals, np.nan)),
        "loadings": ((*dims, "variable"), loadings),
        "correlation": ((*dims, "variable"), loadings / deviations),
    }


def _verdict(result: xr.Dataset) -> str:
    against = [text for name, text in CRITERIA.items() if not result.intrinsic.loc[name]]
    if not against:
        return (
            "No criterion finds more than sampling noise, so the correlation may be taken as "
            "intrinsic. Cokriging then gains only from sites that lack the estimated variable."
        )
    verdict = f"The correlation is not intrinsic: {'; '.join(against)}."
    if gaining := result["variable"].values[~result.autokrigeable.values].tolist():
        verdict += f" Cokriging can improve on kriging for {', '.join(gaining)}."
    return verdict
