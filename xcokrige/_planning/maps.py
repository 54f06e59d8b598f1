"""From a plan to the graph of a lazy map."""

from xcokrige._core.solver.driver import Work
from xcokrige._graph.build import GraphSpec, Tiles
from xcokrige._planning.doubts import raise_doubts
from xcokrige._planning.identity import identify, identify_polygons
from xcokrige._planning.plan import Plan
from xcokrige._planning.polygons import averaging, chunks_for, points_in
from xcokrige._planning.tiling import tiling
from xcokrige._planning.unused import warn_of_unused


def spec_of(plan: Plan, work: Work) -> GraphSpec:
    """Describe the graph in which `work` makes its outputs on the inputs' target."""
    job, target, mask = plan.job, plan.inputs.target.target, plan.options.mask
    warn_of_unused(plan, target)
    given, identity, doubts = plan.options.chunks or {}, identify(plan), raise_doubts(plan, target)
    if edges := plan.inputs.target.edges:
        work, target = averaging(work), points_in(plan, edges)
        given = chunks_for(plan, target)
        identity |= identify_polygons(edges, target)
    chunks = tiling(job, plan.inputs, plan.rasters, given, work)
    return GraphSpec(job, plan.sites, plan.rasters, target, mask, chunks, work, identity, doubts)


def build_tiles(plan: Plan, work: Work) -> Tiles:
    """Build that graph."""
    return Tiles(spec_of(plan, work))
