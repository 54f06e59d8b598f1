"""The options of a call: one typed, immutable value, which each public function parses first."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from xcokrige._core.job.neighborhood import primaries_of
from xcokrige._errors import CokrigeError, check_choice
from xcokrige._folds import Blocks
from xcokrige._inputs.inputs import Inputs, read_inputs
from xcokrige._models import Model
from xcokrige._planning.options import draws, samples, values
from xcokrige._planning.options.domains import Domains, read_domains, take_own
from xcokrige._planning.options.groups import Groups, read_groups
from xcokrige._planning.options.means import read_means
from xcokrige._planning.options.trends import read_trend, warn_of_many_rasters, with_classes_of
from xcokrige._planning.tiling import check_tiles, read_chunks
from xcokrige._search import Passes, Search, passes_of

METHODS = ("simple", "ordinary", "standardized")
_WAYS = ("mean", "error")
DEGREES = {"linear": 1, "quadratic": 2}


def _option(default: Any, read: Callable[[Any, Inputs], Any], *, in_data: bool = False) -> Any:
    """Declare an option, and how to read what a user gave.

    Unless it has its default, it is part of a job's identity. `in_data` exempts one whose whole
    effect is on something else that is identified: the samples, the mask, the tiles.
    """
    return field(default=default, metadata={"read": read, "in_data": in_data})


def _alone(read: Callable[..., Any], name: str, *more: Any) -> Callable[[Any, Inputs], Any]:
    """Adapt a reader that needs only the option's name and what was given."""
    return lambda given, _: read(name, given, *more)


def _split_drift(given: Any) -> tuple[list[str], Any]:
    """Part the words in `drift` from its rasters."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    words = [item for item in items if isinstance(item, str)]
    return words, [item for item in items if not isinstance(item, str)] if words else given


def _read_polynomial(given: Any, _: Inputs) -> str | None:
    words = [check_choice("drift", word, DEGREES) for word in _split_drift(given)[0]]
    if len(words) > 1:
        raise CokrigeError(f"drift names the polynomials {words}; give only the highest.")
    return words[0] if words else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """Each field has the name of its argument. Planning fills in what is left to it.

    `drift` is the polynomial; external drifts are inputs. `combinations` weighs the variables for
    each estimate. `corrections` names what makes this job's numbers differ from an earlier
    release's, if nothing else here shows it.
    """

    model: Model | None = _option(None, values.read_model)
    method: str = _option("ordinary", _alone(check_choice, "method", METHODS))
    search: Search | Passes = _option(Search(), values.read_search)
    groups: Groups | None = _option(None, read_groups, in_data=True)
    domains: Domains | None = field(default=None, metadata={"in_data": True})
    decluster: bool | tuple[float, ...] | np.ndarray = _option(False, samples.read_decluster)
    means: np.ndarray | None = _option(None, read_means)
    drift: str | None = _option(None, _read_polynomial)
    trend: Any = _option(None, read_trend, in_data=True)
    transform: Mapping[str, Any] | None = _option(None, values.read_transform)
    error_variance: np.ndarray | None = _option(None, samples.read_error_variance, in_data=True)
    duplicates: str = _option("mean", _alone(check_choice, "duplicates", _WAYS), in_data=True)
    quantiles: tuple[float, ...] = _option((), _alone(values.read_labels, "quantiles", 0, 1))
    thresholds: tuple[float, ...] = _option((), _alone(values.read_labels, "thresholds"))
    block: bool | tuple[float, ...] = _option(False, values.read_block)
    discretization: tuple[int, ...] = _option((), values.read_discretization)
    combinations: Mapping[str, Any] | None = _option(None, values.read_combinations, in_data=True)
    diagnostics: bool = _option(False, _alone(values.read_flag, "diagnostics"))
    dtype: str = _option("float64", _alone(values.read_dtype, "dtype"))
    mask: Any = _option(None, lambda given, inputs: inputs.target.mask(given), in_data=True)
    chunks: Mapping[Hashable, Any] | None = _option(None, read_chunks, in_data=True)
    realizations: int = _option(1, _alone(draws.read_count, "realizations", 1, 100_000))
    seed: int | None = _option(None, _alone(draws.read_seed, "seed"))
    seed_by: tuple[int, ...] = _option((), draws.read_streams)
    # Fewer than 16 waves per structure would be plain stripes.
    modes: int = _option(draws.MODES, _alone(draws.read_count, "modes", 16, 100_000))
    folds: int | Blocks | np.ndarray | None = _option(None, samples.read_folds)
    keep_secondary: bool = _option(False, _alone(values.read_flag, "keep_secondary"))
    refit: bool = _option(False, _alone(values.read_flag, "refit"))
    corrections: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.means is not None and self.method == "ordinary":
            raise CokrigeError(
                "method='ordinary' estimates the means, and would ignore those given; use "
                "method='simple' or 'standardized', or leave means out."
            )
        if self.transform and self.combinations:
            raise CokrigeError(
                "transform can't go with combinations: a sum of transformed values doesn't "
                "transform back. Leave one of them out."
            )

    @property
    def degree(self) -> int:
        """That of the polynomial drift."""
        return DEGREES[self.drift] if self.drift else 0


def parse(arguments: Mapping[str, Any], inputs: Any = None) -> Options:
    """Read options by their names. One that isn't declared above is a fault in the caller."""
    declared, parsed = {option.name: option for option in fields(Options)}, {}
    for name, given in arguments.items():
        if given is not declared[name].default or name == "seed":  # No seed means a new one.
            parsed[name] = declared[name].metadata["read"](given, inputs)
    return Options(**parsed)


def read_call(arguments: Mapping[str, Any], own: Sequence[str] = ()) -> tuple[Inputs, Options]:
    """Read all of a public function's `locals()`, except those that it reads on its `own`."""
    given = {name: value for name, value in arguments.items() if name not in own}
    data = {name: given.pop(name) for name in ("primary", "secondary", "target", "coords")}
    data |= {name: given.pop(name, None) for name in ("covariates", "categorical")}
    # A model that follows the slices may be given just those in which a secondary is missing.
    models = model.values() if isinstance(model := given.get("model"), Mapping) else [model]
    optional = all(isinstance(own, Model) and own.per_slice for own in models)
    inputs = read_inputs(**data, drift=_split_drift(given["drift"])[1], optional=optional)
    inputs = with_classes_of(given.get("trend"), inputs)
    if (zones := given.pop("domains", None)) is None:
        options = _checked(inputs, parse(given, inputs))
    else:
        options = _by_domain(given, inputs, read_domains(zones, inputs, data["coords"]))
    if "covariates" in arguments:
        warn_of_many_rasters(inputs)
    return inputs, options


def _by_domain(given: dict[str, Any], inputs: Inputs, domains: Domains) -> Options:
    """Read the options that all domains share, and those that each has to itself."""
    own = take_own(given, domains, inputs)
    shared, readers = (
        parse(given, inputs),
        {f.name: f.metadata.get("read") for f in fields(Options)},
    )
    for index, arguments in own.items():
        try:
            own[index] = {name: readers[name](value, inputs) for name, value in arguments.items()}  # type: ignore[misc]
            _checked(inputs, replace(shared, **own[index]))
        except CokrigeError as error:
            where = f"For the domain {domains.labels[index]!r}: " * any(own.values())
            raise CokrigeError(f"{where}{error}") from None
    return replace(shared, domains=replace(domains, own=own))


def _checked(inputs: Inputs, options: Options) -> Options:
    """Refuse options that don't go with each other, or with the inputs."""
    if options.method == "simple" and options.means is None and options.decluster is False:
        raise CokrigeError(
            f"method='simple' needs means, one for each of {list(inputs.data.names)}; give them, "
            "take them from the samples with decluster=True, or use method='ordinary', which "
            "estimates them."
        )
    polygons = inputs.frame is not None and inputs.frame.edges is not None
    if options.discretization and not (options.block or polygons):
        raise CokrigeError(
            "discretization counts the points of a block, and there is none; give block=True "
            "or a size, or leave discretization out."
        )
    if options.block and polygons:
        raise CokrigeError(
            "The estimates are means over polygons already; leave block out, or give points, such "
            "as their .centroid."
        )
    if options.refit and options.model is not None and not inputs.data.covariates:
        raise CokrigeError("refit=True fits a model in each fold; leave out the one that is given.")
    if options.chunks:
        depth = max(options.realizations, len(options.quantiles), len(options.thresholds))
        check_tiles(inputs, options.chunks, depth)
    check_method(inputs, options)
    return options


def check_method(inputs: Inputs, options: Options) -> None:
    """Refuse a method that would ignore the drift or a secondary."""
    data, ordinary = inputs.data, options.method == "ordinary"
    if (options.drift or data.drift) and not ordinary:
        raise CokrigeError(
            f"A drift is estimated with the weights, which method={options.method!r} doesn't do; "
            "use method='ordinary'."
        )
    secondaries = len(data.variables) - len(primaries_of(data))
    collocated = any(search.strategy == "collocated" for search in passes_of(options.search))
    if ordinary and collocated and secondaries:
        raise CokrigeError(
            "method='ordinary' with the collocated search forces the secondary's one weight to "
            "zero, and so ignores it; use method='standardized', or search='multicollocated'."
        )
