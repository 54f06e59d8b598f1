"""A call's data on their way through the stages."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xcokrige._core.data.groups import GROUPS, label_sites
from xcokrige._core.data.sites import Sites, coordinate_tolerance, merge_sites
from xcokrige._core.data.variables import Data, Points
from xcokrige._core.job.steps import Step
from xcokrige._inputs.inputs import Inputs
from xcokrige._planning.options.options import Options


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """The `inputs` as `data` whose point variables lie on `sites`, after some `steps` each.

    `site_of_sample` gives the site of each of the primary's samples, or -1.
    """

    inputs: Inputs
    options: Options
    data: Data
    sites: Sites
    site_of_sample: np.ndarray
    steps: tuple[tuple[Step, ...], ...]

    def choosing(self, **options: object) -> Self:
        """The same data under other options."""
        return replace(self, options=replace(self.options, **options))  # type: ignore[arg-type]

    def on(self, sites: Sites, data: Data | None = None) -> Self:
        """Give the point variables the values on these sites, and drop sites that have none."""
        data, site_of_sample = data or self.data, self.site_of_sample
        if not (kept := sites.used(range(len(sites.values)))).all():
            sites = replace(sites.take(kept), rank=np.arange(kept.sum()))
            site_of_sample = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)[site_of_sample]
        variables = tuple(
            variable if values is None else Points(variable.name, sites.coords, values)
            for variable, values in zip(data.variables, sites.values, strict=True)
        )
        data, steps = replace(data, variables=variables), self.steps[: len(variables)]
        return replace(self, data=data, sites=sites, site_of_sample=site_of_sample, steps=steps)

    def after(self, step: Step, variable: int, values: np.ndarray) -> Self:
        """Give a variable the values that a step made of it."""
        variables, steps = list(self.data.variables), list(self.steps)
        variables[variable] = replace(variables[variable], values=values)
        steps[variable] += (step,)
        on_sites = tuple(v.values if isinstance(v, Points) else None for v in variables)
        data = replace(self.data, variables=tuple(variables))
        return replace(self, steps=tuple(steps)).on(replace(self.sites, values=on_sites), data)


def merge(inputs: Inputs, options: Options) -> Prepared:
    """The first stage: average duplicates, so that a map honours their plain mean."""
    data, steps = inputs.data, ((),) * len(inputs.data.variables)
    sites, found = merge_sites(data, options.duplicates, options.error_variance)
    if groups := options.groups:
        places, tolerance = data.space.canonical(groups.coords), coordinate_tolerance(data)
        labels = label_sites(sites.coords, places, groups.numbers, tolerance)
        sites = replace(sites, labels={**sites.labels, GROUPS: labels})
    return Prepared(
        inputs=inputs, options=options, data=data, sites=sites, site_of_sample=found, steps=steps
    ).on(sites)
