"""A call on classes is one call for the indicator of each."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import xarray as xr

from xcokrige._core.data.variables import GridTarget, is_indicator
from xcokrige._errors import CokrigeError, CokrigeWarning, TooFewError, warn
from xcokrige._inputs.classes import Classes, other_than
from xcokrige._inputs.inputs import Inputs
from xcokrige._models import Model
from xcokrige._models.by_domain import Models
from xcokrige._planning.options.options import read_call
from xcokrige._planning.plan import Plan
from xcokrige._planning.tiling import TILE_VALUES, near_cube
from xcokrige._planning.trend import Trend
from xcokrige._search import Search, as_searches, changed, passes_of

RARE = 5
"""A class with fewer samples has no model of its own."""

_NUMBERS_ONLY = ("transform", "quantiles", "thresholds", "error_variance", "means", "decluster")
HELPING = ("secondary", "drift", "covariates", "categorical", "trend")

Arguments = dict[str, Any]


class ClassModels(Models):
    """The models of the classes' indicators."""

    _key = "Class"


@contextmanager
def said_once() -> Iterator[None]:
    """Give each of the warnings within once, however many classes it concerns."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CokrigeWarning)
            yield
    finally:
        for note in {str(note.message): note for note in caught}.values():
            if issubclass(note.category, CokrigeWarning):
                warn(str(note.message))
            else:
                warnings.warn_explicit(note.message, note.category, note.filename, note.lineno)


def for_indicators(arguments: Mapping[str, Any]) -> Arguments:
    """Keep of a public function's `locals()` what the call on an indicator takes."""
    given = dict(arguments)
    given["categorical"] = other_than(given.pop("primary"), given["categorical"])
    for name in (name for name in _NUMBERS_ONLY if given.get(name) is not None):
        raise CokrigeError(f"{name} is for numbers, and the primary holds classes; leave it out.")
    if isinstance(method := given.get("method"), str) and method == "simple":
        raise CokrigeError("The classes' shares are estimated; use method='ordinary'.")
    if isinstance(given["trend"], Trend):
        raise CokrigeError(
            "A fitted Trend describes one variable, and each class needs its own; give "
            "trend='linear' or a regressor, or leave it out."
        )
    return given


def inputs_of(classes: Classes, given: Arguments) -> tuple[Inputs, Any]:
    """Read a call as all its classes have it."""
    shared = {name: value for name, value in given.items() if name != "model"}
    return read_call(shared | {"primary": classes.indicator(0)})


def default_chunks(classes: Classes, given: Arguments) -> Any:
    """Make tiles so small that those of all classes fit in memory together."""
    inputs, count = inputs_of(classes, given)[0], len(classes.labels)
    if given["chunks"] is not None or count <= 2:
        return given["chunks"]
    target = inputs.target.target
    cells = 2 * TILE_VALUES / count / min(inputs.slices.size, 128)
    sides = near_cube(target.shape, cells / (1 if isinstance(target, GridTarget) else 4))
    return dict(zip(inputs.target.dims, sides, strict=True))


def _given_models(model: Any, classes: Classes) -> list[Any]:
    if not isinstance(model, Mapping):
        return [model] * len(classes.labels)
    named = {str(label): own for label, own in model.items()}
    # Spare models are fine, unless they look like slips.
    if not named.keys() & set(map(str, classes.labels)) or (
        named.keys() - set(map(str, classes.labels))
        and any(
            str(label) not in named and count >= RARE
            for label, count in zip(classes.labels, classes.counts, strict=True)
        )
    ):
        raise CokrigeError(
            f"model names {list(model)}, but the classes are {list(classes.labels)}; use their "
            "labels, or give one model for all."
        )
    return [named.get(str(label)) for label in classes.labels]


def _alone(search: Any) -> Any:
    """Keep of a search what concerns the primary, with its limits."""
    if isinstance(search, Mapping):
        return {domain: _alone(own) for domain, own in search.items()}

    def first(value: Any) -> Any:
        return max(value.values(), key=lambda k: k or 0) if isinstance(value, Mapping) else value[0]

    found: list[Search] = []
    for own in passes_of(as_searches(search)):
        each = {name: getattr(own, name) for name in ("neighbors", "min_neighbors")}
        each = {n: first(v) for n, v in each.items() if isinstance(v, Mapping | tuple)}
        strategy = own.strategy if own.strategy in ("auto", "unique") else "single"
        found.append(changed(own, strategy=strategy, **each))
    return found if len(found) > 1 else found[0]


def _kriged_alone(classes: Classes, given: Arguments, lead: xr.Dataset, model: Model) -> Arguments:
    """The call for a rare class, on the targets or folds of the `lead`, with a borrowed shape."""
    own = given | dict.fromkeys(HELPING) | {"method": "ordinary", "search": _alone(given["search"])}
    inputs = inputs_of(classes, given)[0]
    own["model"] = Model(model.subset(inputs.data.names[0] if model.variables else 0).structures)
    if "refit" in own:
        own |= {"refit": False, "folds": lead.data_vars.get("fold", given["folds"])}
    if own["target"] is None and inputs.frame:
        own["target"] = inputs.frame.places.obj
    return own


def _too_few(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, TooFewError) or _too_few(error.__cause__))


def fit_each(fit: Callable[..., Any], classes: Classes, given: Arguments) -> Models:
    """Fit the model of each class that isn't rare, over all domains."""
    own = {name: value for name, value in given.items() if name != "domains"}
    common = classes.counts >= min(RARE, classes.counts.max())
    pairs = ((n, label) for n, label in enumerate(classes.labels) if common[n])
    return ClassModels({label: fit(classes.indicator(n), **own) for n, label in pairs})


def each_class(
    call: Callable[..., xr.Dataset], fit: Callable[..., Any], classes: Classes, given: Arguments
) -> tuple[list[xr.Dataset], Models]:
    """Map or validate each class's indicator; also give the models of those that have their own.

    A rare class, or one that some fold holds whole, borrows from the rarest that has a model.
    """
    models, results = _given_models(given["model"], classes), {}
    order = sorted(range(len(models)), key=lambda number: -classes.counts[number])
    fewest = min(RARE, classes.counts.max())
    fitting = (given.keys() & inspect.signature(fit).parameters.keys()) - {"domains"}
    pooled = given["domains"] is not None and not given.get("refit")  # A domain may lack a class.
    for number in (n for n in order if models[n] is not None or classes.counts[n] >= fewest):
        indicator, model = classes.indicator(number), models[number]
        try:
            if model is None and pooled:
                model = fit(indicator, **{name: given[name] for name in fitting})
            results[number] = call(indicator, **given | {"model": model})
        except CokrigeError as error:
            if not (results and _too_few(error)):
                raise
            continue
        models[number] = model or Model.from_json(results[number].attrs["model"])
    own = ClassModels({classes.labels[number]: models[number] for number in sorted(results)})
    if rest := [number for number in order if number not in results]:
        mapped = list(results)
        alone = _kriged_alone(classes, given, results[mapped[0]], models[mapped[-1]])
        results |= {number: call(classes.indicator(number), **alone) for number in rest}
    return [results[number] for number in sorted(results)], own


def warn_of_indicators(plan: Plan) -> None:
    """Say so if the realisations of a variable of zeros and ones will have other values."""
    data, kinds = plan.inputs.data, plan.options.transform or {}
    for variable in data.variables[: data.primaries]:
        kind = kinds.get(variable.name)
        if is_indicator(variable) and kind not in ("normal-score", {"logit": [0.0, 1.0]}):
            warn(
                f"{variable.name!r} is 0 or 1 at every sample, but its realisations will take any "
                "value, and are neither classes nor probabilities. For realisations of 0 and 1, "
                'give transform="normal-score"; for the chance of 1, use .cokrige.probabilities().'
            )
