"""The weights of 64 solved cells, for diagnostics. Every datum then has a form, as a gap has."""

from xcokrige._kernels.arguments import PackedTile
from xcokrige._kernels.shared.arguments import Shortcut
from xcokrige._kernels.simd.jit import on_demand
from xcokrige._kernels.simd.lanes import LANES, load, minimum, splat, store


@on_demand
def write_weight_sums(tile: PackedTile, cut: Shortcut, first: int, start: int, lanes: int) -> None:
    """Write each variable's count of data, and the sums of its weights and its negative ones."""
    cells, columns, patterns, results = cut.cells, cut.columns, cut.patterns, tile.results
    state, own, nodes, terms = cut.boxes.state, cells.miss, len(cells.node), patterns.pull.shape[1]
    for a in range(nodes, len(columns.variable)):
        for v in range(nodes - 1, -1, -1):
            weight = load(cells.joint, a, v)
            for later in range(v + 1, nodes):
                weight -= load(cells.joint, later, v) * load(own, later)
            store(weight, own, v)
        for variable in range(len(results.neighbors)):
            total, negative, count, extra = splat(0.0), splat(0.0), 0, 0
            for v in range(nodes):
                if columns.variable[v] == variable:
                    total, negative, extra = load(own, v), minimum(load(own, v), 0.0), cells.used[v]
            for i in range(len(patterns.pull)):
                if tile.data.variable[i] != variable:
                    continue
                weight = 0.0 - load(state, first + a, columns.forms[a] + terms + i, start)
                for v in range(nodes):
                    form = load(state, first + v, columns.forms[v] + terms + i, start)
                    weight += load(own, v) * form
                weight /= patterns.scale[terms + i]
                for term in range(terms):
                    weight += patterns.pull[i, term] * load(cells.white, a, term)
                total, negative, count = total + weight, negative + minimum(weight, 0.0), count + 1
            store(total * columns.unit[a], tile.system.buffer, 0)
            store(negative * columns.unit[a], tile.system.buffer, 1)
            for lane in range(LANES):
                if lanes >> lane & 1:
                    at, quantity = cells.target[lane], a - nodes
                    results.weight_sum[quantity, variable, at] = tile.system.buffer[0, lane]
                    results.negative_weight[quantity, variable, at] = tile.system.buffer[1, lane]
                    results.neighbors[variable, at] = count + (extra >> lane & 1)
