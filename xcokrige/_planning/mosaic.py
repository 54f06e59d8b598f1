"""From a call with domains to the graph of its map."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from xcokrige._core.simulation.conditioning import Conditioning
from xcokrige._core.solver.driver import Work
from xcokrige._errors import CokrigeError, warn
from xcokrige._graph.build import GraphSpec, Tiles
from xcokrige._graph.mosaic import Mosaic, MosaicSpec
from xcokrige._graph.tally import Cause, Concerns
from xcokrige._inputs.domains import Named
from xcokrige._inputs.inputs import Inputs
from xcokrige._kernels.arguments import TOO_FEW_NEIGHBORS
from xcokrige._planning.domains import each, joined, within
from xcokrige._planning.maps import build_tiles, spec_of
from xcokrige._planning.options.domains import Domains, labels_in, number
from xcokrige._planning.options.options import Options
from xcokrige._planning.plan import Plan, make_plan
from xcokrige._planning.stages import merge

_IN_MEMORY = 1 << 26  # Targets times domains, of which each has a mask.
_EMPTY = "empty, with status 2 ('too_few_neighbors')"


def _numbered(values: Any, names: Mapping[float, Any] | None, labels: Sequence) -> np.ndarray:
    codes, found = labels_in(values, names)
    return np.asarray(number(found, labels)[codes])


def _owners(domains: Domains, inputs: Inputs, mask: Any) -> tuple[Any, list[int] | None]:
    """Number the domain of each target; and list those that have any, if that takes no reading."""
    if inputs.target.edges and not isinstance(domains.zoning, Named):
        raise CokrigeError(
            "A polygon of the target may lie in several domains; cut it along them, with "
            "geopandas.overlay, and give domains as a column that samples and polygons both have."
        )
    given, shape = domains.zoning.on(inputs.target), inputs.target.target.shape
    numbered = partial(_numbered, names=domains.zoning.names, labels=domains.labels)
    if isinstance(given, da.Array):
        owner = given.map_blocks(numbered, meta=np.empty((0,) * given.ndim, np.int16))
    else:
        owner = numbered(given)
    known = isinstance(owner, np.ndarray)
    present = np.unique(owner) if known else None
    if not known or math.prod(shape) * len(domains.labels) > _IN_MEMORY:
        owner = da.broadcast_to(da.asarray(owner), shape)
    else:
        owner = np.broadcast_to(owner, shape).copy()
    if mask is not None:
        owner = np.where(mask, owner, np.int16(-1))
    if present is None:
        return owner, None
    unsampled = [label for label in labels_in(given, domains.zoning.names)[1] if label is not None]
    unsampled = [label for label in unsampled if str(label) not in map(str, domains.labels)]
    if not np.isin(present, range(len(domains.labels))).any():
        raise CokrigeError(
            f"The samples lie in the domains {list(domains.labels)[:8]}, and the target in "
            f"{unsampled[:8] or 'none'}; label both alike, or check the extent of the domains."
        )
    if isinstance(owner, np.ndarray) and (cells := int((owner == len(domains.labels)).sum())):
        warn(
            f"{cells:,} cells lie in domains without samples, among {unsampled[:8]}, and will be "
            f"{_EMPTY}; join those domains to others, or mask them."
        )
    wanted = np.unique(owner) if isinstance(owner, np.ndarray) else present
    listed = np.intersect1d(wanted, range(len(domains.labels))).tolist()
    return owner, listed or [int(present[present >= 0][0])]


def _of_domain(spec: GraphSpec, label: Any) -> GraphSpec:
    """Have what is said of a domain's cells name it."""
    assert spec.concerns is not None
    causes = {
        code: cause._replace(text=f"{cause.text} This counts the domain {label!r} alone.")
        for code, cause in spec.concerns.causes.items()
    }
    return replace(spec, concerns=replace(spec.concerns, causes=causes))


def plan_map(inputs: Inputs, options: Options, work: Work) -> tuple[Plan, Tiles]:
    """Plan a call, or each domain that its target has, and build the graph of its `work`."""
    target = inputs.target.target
    if (domains := options.domains) is None:
        plan = make_plan(merge(inputs, options), target)
        return plan, build_tiles(plan, work)
    owner, wanted = _owners(domains, inputs, options.mask)

    def make(own: int) -> tuple[Plan, GraphSpec]:
        part, settings = within(inputs, options, own)
        plan = make_plan(merge(part, replace(settings, mask=owner == own)), target)
        drawn = isinstance(work, Conditioning) and settings.seed is not None
        spec = spec_of(plan, replace(work, seed=settings.seed) if drawn else work)  # type: ignore[type-var]
        return plan, _of_domain(spec, domains.labels[own])

    made = each(domains, make, wanted)
    whole = joined(
        domains, {n: plan for n, (plan, _) in made.items()}, inputs=inputs, options=options
    )
    parts = {own: spec for own, (_, spec) in made.items()}
    lead = next(spec for spec in parts.values() if spec.job is whole.job)
    lacking = f"lie in domains with too few samples or none, and are {_EMPTY}; join or mask those."
    own_fields = {
        "mask": owner,
        "identity": {"domains": json.dumps([str(label) for label in whole.plans])},
        "concerns": None
        if isinstance(owner, np.ndarray)
        else Concerns({TOO_FEW_NEIGHBORS: Cause(1e-12, lacking)}),
    }
    return whole, Mosaic(MosaicSpec(**vars(lead) | own_fields, parts=parts))
