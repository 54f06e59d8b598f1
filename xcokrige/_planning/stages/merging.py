"""The samples as every function sees them: one per place, transformed, with their errors."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xcokrige._core.data.sites import Sites, merge_sites
from xcokrige._core.data.variables import Data, Points
from xcokrige._core.job.transforms import Transform
from xcokrige._errors import CokrigeError, check_choice
from xcokrige._inputs.inputs import Inputs
from xcokrige._planning.stages.transforms import transformed


class Merged(NamedTuple):
    """`data` has its point variables on `sites`. `site_of_sample` is for the primary; -1: none."""

    data: Data
    sites: Sites
    site_of_sample: np.ndarray
    transforms: tuple[Transform | None, ...]


def read_error_variance(inputs: Inputs, given: Any) -> np.ndarray | None:
    if given is None:
        return None
    if inputs.data.primaries > 1:
        raise CokrigeError(
            "error_variance describes one primary variable, but the Dataset has several; call "
            "this on that variable, with the others as its secondaries."
        )
    errors = inputs.per_sample(given, "error_variance")
    wrong = ~(np.isfinite(errors) & (errors >= 0)) & ~np.isnan(inputs.data.variables[0].values)
    if wrong.any():
        raise CokrigeError(
            f"error_variance is negative, infinite or missing for {wrong.sum()} measured "
            "sample(s); give a variance of 0 or more for each."
        )
    return errors


def merge(inputs: Inputs, duplicates: str, error_variance: Any, transform: Any) -> Merged:
    """Average duplicates, and only then transform, so that a map honours their plain mean."""
    check_choice("duplicates", duplicates, ("mean", "error"))
    errors = read_error_variance(inputs, error_variance)
    sites, site_of_sample = merge_sites(inputs.data, duplicates, errors)
    variables = tuple(
        variable if values is None else Points(variable.name, sites.coords, values)
        for variable, values in zip(inputs.data.variables, sites.values, strict=True)
    )
    data, transforms = transformed(replace(inputs.data, variables=variables), transform)
    values = tuple(v.values if isinstance(v, Points) else None for v in data.variables)
    return Merged(data, replace(sites, values=values), site_of_sample, transforms)
