"""The stage that settles `transform="auto"`."""

from typing import Any

import numpy as np

from xcokrige._core.data.variables import Points
from xcokrige._core.validation.transforms import FEWEST, losses
from xcokrige._errors import CokrigeError
from xcokrige._models.model import noted_transform
from xcokrige._planning.stages.prepared import Prepared
from xcokrige._planning.stages.transforms import at_samples, build
from xcokrige._planning.trend import Trend
from xcokrige._transforms import as_recorded

_ROOT3, _SHIFT = {"power": 1 / 3}, {"power": 1.0}

# By how much each must beat the values as they are. The stronger a transform, the more it
# magnifies whatever the samples didn't show.
_MARGINS = ((None, 0.0), ("sqrt", 0.01), (_ROOT3, 0.015), ("log", 0.025), ("normal-score", 0.04))
_SKEWED = 0.5
_CLOSER = 0.03  # A secondary's transform must leave this much less of the primary unexplained.


def _candidates(prepared: Prepared, number: int) -> list[tuple[Any, float]]:
    values = prepared.data.variables[number].values
    least = np.nanmin(values)
    if least < 0:
        return [_MARGINS[0], _MARGINS[-1]]
    if np.sum(values == 0) >= max(2, 0.02 * np.sum(~np.isnan(values))):
        # Like rain: no result may be negative, and none is bound by the greatest sample.
        # The many samples of a stack can tell powers apart that lie close together.
        between = [({"power": 2 / 3}, 0.0)] * (len(values) > 1)
        return [("sqrt", 0.0), *between, (_SHIFT, 0.01), (_ROOT3, 0.01)]
    allowed = [pair for pair in _MARGINS if pair[0] != "log" or least > 0]
    if not prepared.data.covariates:
        return allowed
    # Candidates are tried without the covariates, whose effects on a skewed variable tend to
    # multiply. So the trial underrates a root, and misses how normal scores would bend them.
    skewed = np.nanmean((values - np.nanmean(values)) ** 3) > _SKEWED * np.nanstd(values) ** 3
    return allowed[int(skewed) : -1]


def _of_primary(prepared: Prepared, number: int) -> Any:
    """Choose by the errors at held-out samples, of the distribution and of the estimate alike."""
    kinds, margins = zip(*_candidates(prepared, number), strict=True)
    steps = [kind and build(kind, prepared, number) for kind in kinds]
    positions = prepared.data.space.embed(prepared.sites.coords)
    found = losses(positions, prepared.data.variables[number].values, steps)
    if found is None:
        return kinds[0]
    relative = np.log(np.maximum(np.nan_to_num(found, nan=np.inf), 1e-300)).mean(axis=0)
    return kinds[int(np.argmin(relative + margins))]


def _scores(prepared: Prepared, number: int, kind: Any, values: np.ndarray) -> np.ndarray:
    step = build(kind, prepared, number)
    return np.array([step.forward(row, index) for index, row in enumerate(values)])


def _of_secondary(prepared: Prepared, number: int, lead: Any) -> Any:
    """Choose between none and the primary's kind, by how well a line then predicts the primary."""
    variable, kind = prepared.data.variables[number], lead
    points = isinstance(variable, Points)
    # A raster's normal scores would flatten whatever lies beyond the values that were ranked.
    if lead in (None, _SHIFT) or "logit" in lead or (lead == "normal-score" and not points):
        return None
    own = at_samples(variable, prepared.sites)
    least = np.nanmin(own, initial=np.inf)
    if lead != "normal-score" and least < 0:
        return None
    if lead == "log" and not (points and least > 0):
        kind = _ROOT3  # A raster may have zeros where there is no sample.
    primary = _scores(prepared, 0, lead, prepared.data.variables[0].values)
    table = np.array(np.broadcast_arrays(primary, own, _scores(prepared, number, kind, own)))
    table = table[:, ~np.isnan(table).any(axis=0)]
    if table.shape[1] < FEWEST or not np.ptp(table, axis=1).all():
        return None
    plain, transformed = 1 - np.corrcoef(table)[0, 1:] ** 2
    return kind if transformed < (1 - _CLOSER) * plain else None


def choose_transforms(prepared: Prepared) -> Prepared:
    """Replace each "auto" by what a given model notes, or else by what suits the samples."""
    kinds, model = dict(prepared.options.transform or {}), prepared.options.model
    if "auto" not in kinds.values():
        return prepared
    noted = {} if model is None else noted_transform(model)
    trend = None if prepared.options.refit else prepared.options.trend
    if isinstance(trend, Trend) and kinds.get(prepared.data.names[0]) == "auto":
        kinds[prepared.data.names[0]] = trend._transform and as_recorded(trend._transform)
    if model is not None and not noted and "auto" in kinds.values():
        raise CokrigeError(
            "transform='auto' can't tell which values this model describes, since no fit made it; "
            "name the transform, or leave the model out."
        )
    for number, name in enumerate(prepared.data.names):
        if kinds.get(name) != "auto":
            continue
        if noted:
            kinds[name] = noted.get(name) and as_recorded(noted[name])
        elif number < prepared.data.primaries:
            kinds[name] = _of_primary(prepared, number)
        else:
            kinds[name] = _of_secondary(prepared, number, kinds.get(prepared.data.names[0]))
    return prepared.choosing(transform={n: kind for n, kind in kinds.items() if kind} or None)
