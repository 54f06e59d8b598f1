"""What `cross_validate` and `compare` share: the folds, and each sample against its estimate."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from xcokrige._core.data.variables import PointTarget
from xcokrige._core.validation.folds import by_label, deal
from xcokrige._core.validation.leaving import Outputs
from xcokrige._errors import CokrigeError, warn
from xcokrige._graph.validation import Validation
from xcokrige._inputs.inputs import Inputs
from xcokrige._kernels.arguments import MASKED
from xcokrige._planning.options import values as options
from xcokrige._planning.plan import Plan
from xcokrige._planning.unused import warn_of_unused


@dataclass(frozen=True, eq=False)
class HoldOut:
    """How the primary's samples are left out. Arrays of samples are (slices, n).

    `folds` is None for one at a time, a count, or each sample's number. `errors` is the variance
    of each sample's measurement error.
    """

    observed: np.ndarray
    folds: int | np.ndarray | None
    keep_secondary: bool
    errors: np.ndarray | float

    def fold_of_sites(self, plan: Plan) -> np.ndarray | None:
        """Number the fold of each of a plan's sites, with -1 where the primary has no sample."""
        if self.folds is None:
            return None
        if isinstance(self.folds, int):
            return deal(np.asarray(plan.sites.measured((0,)).any(axis=0)), self.folds)
        measured = ~np.isnan(self.observed)
        site = np.broadcast_to(plan.site_of_sample, measured.shape)
        return by_label(self.folds[measured], site[measured], plan.sites.coords)

    def held(self, plan: Plan) -> tuple[int, ...]:
        """Name the variables that leave with a site."""
        points = tuple(v for v, values in enumerate(plan.sites.values) if values is not None)
        return (0,) if self.keep_secondary else points

    def warn_of_unused(self, plan: Plan) -> None:
        """Warn of a secondary that has no part in the estimates of held-out samples."""
        job, sampled = plan.job, plan.sites.measured((0,)).any(axis=0)
        warn_of_unused(plan, PointTarget(plan.sites.coords[sampled]))
        for variable in self.held(plan)[1:]:
            queries = [query for query in job.neighborhood.queries if variable in query.takes]
            shared = (plan.sites.measured((variable,)) & sampled).any()
            if shared and all(query.at_target for query in queries):
                warn(
                    f"The secondary {job.names[variable]!r} is left unused: this search takes it "
                    "only at the target, where it is held out; use search='multiple', or "
                    "keep_secondary=True if it is known wherever you will estimate."
                )

    def validate(self, plan: Plan) -> Outputs:
        """Estimate every sample without itself."""
        job = Validation(plan.job, plan.sites, plan.rasters, len(self.observed), self.held(plan))
        return self.at_samples(plan, job.run(self.fold_of_sites(plan)))

    def at_samples(self, plan: Plan, at_sites: Outputs) -> Outputs:
        """Hand the outputs (slices, sites) to the samples, and turn the scores into z-scores."""
        missing = np.isnan(self.observed)
        out = {name: values[:, plan.site_of_sample] for name, values in at_sites.items()}
        for name, values in out.items():
            values[missing] = MASKED if name == "status" else np.nan
        scores, transform = self.observed, plan.job.outputs.transforms[0]
        if transform is not None:
            scores = np.array([transform.forward(row, i) for i, row in enumerate(scores)])
        with np.errstate(divide="ignore", invalid="ignore"):
            zscore = (scores - out.pop("score")) / np.sqrt(out.pop("spread") + self.errors)
        return {"observed": self.observed, **out, "zscore": zscore}


def _read_folds(inputs: Inputs, folds: Any, measured: np.ndarray) -> int | np.ndarray | None:
    if folds is None or (isinstance(folds, Integral) and int(folds) >= 2):
        return folds if folds is None else int(folds)
    if np.isscalar(folds) or getattr(folds, "ndim", 1) == 0 or hasattr(folds, "get_n_splits"):
        raise CokrigeError(
            f"folds={folds!r}; give None to leave out one sample at a time, a whole number of at "
            "least 2, or a label for each sample."
        )
    labels = np.broadcast_to(inputs.per_sample_labels(folds, "folds"), measured.shape)
    codes = np.full(measured.shape, -1)
    codes[measured] = pd.factorize(labels[measured])[0]
    if lacking := int((codes[measured] < 0).sum()):
        raise CokrigeError(f"folds has no label for {lacking} measured sample(s); give each one.")
    return codes


def read_hold_out(inputs: Inputs, folds: Any, keep_secondary: Any, error_variance: Any) -> HoldOut:
    """Check the options of a cross-validation, before any model is fitted."""
    if inputs.multivariate:
        first, *others = inputs.data.names[: inputs.data.primaries]
        raise CokrigeError(
            "Cross-validation scores one variable, but this is a Dataset; call it on "
            f"ds[{first!r}]{f', with ds[{others}] as the secondary' if others else ''}."
        )
    values = inputs.data.variables[0].values
    observed = np.broadcast_to(values, (inputs.data.slices, values.shape[1])).copy()
    return HoldOut(
        observed,
        _read_folds(inputs, folds, ~np.isnan(observed)),
        options.read_flag("keep_secondary", keep_secondary),
        0.0 if error_variance is None else inputs.per_sample(error_variance, "error_variance"),
    )
