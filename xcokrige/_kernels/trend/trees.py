"""Extremely randomised regression trees (Geurts, Ernst and Wehenkel, 2006).

A node sends a cell to node `child`, or to the next if its `column` exceeds the `threshold`. A
leaf is its own child, with an infinite threshold.
"""

import numpy as np

from xcokrige._kernels.simd.jit import bare_entry, inline
from xcokrige._kernels.simd.lanes import LANES, first_lane, load


@inline
def _uniform(state: np.ndarray) -> float:
    """The next number in [0, 1) of a linear congruential generator with Knuth's constants."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(state[0] >> np.uint64(11)) * 2.0**-53


@inline
def _try_cut(
    feature: np.ndarray, values: np.ndarray, rows: np.ndarray, leaf: int, state: np.ndarray
) -> tuple[float, float]:
    """Cut at random. Give the threshold and Σ sum² / count of the sides; −1 if there is no cut."""
    low, high = np.inf, -np.inf
    for row in rows:
        low, high = min(low, feature[row]), max(high, feature[row])
    if high - low < 1e-9:
        return np.inf, -1.0
    threshold = low + (high - low) * _uniform(state)
    count, above, total = 0, 0.0, 0.0
    for row in rows:
        beyond = feature[row] > threshold
        count += beyond
        above += values[row] * beyond
        total += values[row]
    if min(count, len(rows) - count) < leaf:
        return threshold, -1.0
    return threshold, above**2 / count + (total - above) ** 2 / (len(rows) - count)


@bare_entry
def grow_tree(
    features: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    limits: tuple[int, int, int],
    state: np.ndarray,
    spans: np.ndarray,
    links: np.ndarray,
    numbers: np.ndarray,
) -> int:
    """Grow a tree on some `rows` of features (columns, samples), and count its nodes.

    `limits` are the cuts to try at a node, the smallest leaf and the greatest depth. Each node
    gets `links` (child, column), `numbers` (threshold, mean) and `spans` (start, stop, depth).
    """
    tries, leaf, deepest = limits
    spans[0, 0], spans[0, 1], spans[0, 2] = 0, len(rows), 0
    node, count = 0, 1
    while node < count:
        start, stop, depth = spans[node, 0], spans[node, 1], spans[node, 2]
        mine, total = rows[start:stop], 0.0
        for row in mine:
            total += values[row]
        best, column, threshold, left = -1.0, 0, np.inf, tries
        for _ in range(4 * tries if depth < deepest and len(mine) >= 2 * leaf else 0):
            j = int(_uniform(state) * len(features))
            cut, score = _try_cut(features[j], values, mine, leaf, state)
            # Columns that part the rows alike tie, and rounding must not choose among them.
            if score > best + 1e-9 * abs(best):
                best, column, threshold = score, j, cut
            left -= cut < np.inf
            if not left:
                break
        links[node, 0], links[node, 1] = node, column
        numbers[node, 0], numbers[node, 1] = threshold, total / len(mine)
        if best >= 0:
            middle = start
            for i in range(start, stop):
                if features[column, rows[i]] <= threshold:
                    rows[i], rows[middle] = rows[middle], rows[i]
                    middle += 1
            links[node, 0] = count
            spans[count, 0], spans[count, 1], spans[count, 2] = start, middle, depth + 1
            spans[count + 1, 0], spans[count + 1, 1], spans[count + 1, 2] = middle, stop, depth + 1
            count += 2
        node += 1
    return count


@bare_entry
def add_leaves(
    features: np.ndarray,
    roots: np.ndarray,
    links: np.ndarray,
    numbers: np.ndarray,
    waiting: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add each cell's leaf of every tree.

    The cells of a block descend together until they part. Then some wait, with their node and
    their mask in a row of `waiting` (64, 2). Neighbours in a raster stay together for long.
    """
    for block in range(len(features)):
        for root in roots:
            node, mask, held = np.int64(root), -1, 0
            while True:
                child = np.int64(links[node, 0])
                if child != node:
                    beyond = mask & (load(features, block, links[node, 1]) > numbers[node, 0])
                    waiting[held, 0], waiting[held, 1] = child + 1, beyond
                    whole = beyond == mask
                    held += (beyond != 0) & ~whole
                    node, mask = child + whole, mask if whole else mask & ~beyond
                    continue
                value = numbers[node, 1]
                while mask:
                    total[block * LANES + first_lane(mask)] += value
                    mask &= mask - 1
                if not held:
                    break
                held -= 1
                node, mask = waiting[held, 0], waiting[held, 1]
