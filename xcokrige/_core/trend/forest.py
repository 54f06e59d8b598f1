"""Randomised trees, which catch the thresholds and sharp interactions that bumps smooth over."""

from dataclasses import dataclass, replace

import numpy as np

from xcokrige._kernels.simd.lanes import LANES
from xcokrige._kernels.trend.trees import add_leaves, grow_tree

_TREES, _DEPTH = 32, 14
_FOLDS = 4  # A tree lacks one fold of the samples, for which it speaks as for any cell.
_ROWS, _LEAVES = 30_000, 2_500  # Of one tree, at most.


@dataclass(frozen=True, eq=False)
class Forest:
    """Trees in one table of nodes, as `add_leaves` takes them. Their leaves are summed."""

    roots: np.ndarray
    links: np.ndarray
    numbers: np.ndarray

    def add(self, features: np.ndarray, total: np.ndarray) -> None:
        """Add the prediction for features (blocks, columns, 64) to a total."""
        waiting = np.empty((LANES, 2), np.int64)
        add_leaves(features, self.roots, self.links, self.numbers, waiting, total)

    def times(self, factor: float) -> "Forest":
        """Scale the prediction."""
        return replace(self, numbers=self.numbers * [1.0, factor])


def grow_forest(features: np.ndarray, values: np.ndarray) -> tuple[Forest, np.ndarray]:
    """Grow trees, and predict each sample by those that never saw it."""
    random, count = np.random.default_rng(0), len(values)
    by_column = np.ascontiguousarray(features.transpose(1, 0, 2)).reshape(features.shape[1], -1)
    size = min(count, _ROWS)
    limits = (-(-len(by_column) // 2), max(2, size // _LEAVES), _DEPTH)
    spans, state = np.empty((2 * size, 3), np.int64), np.ones(1, np.uint64)
    trees, held_out, root = [], np.zeros(count), np.zeros(1, np.uint32)
    for _ in range(_TREES // _FOLDS):
        folds = random.permutation(count) % _FOLDS
        for fold in range(_FOLDS):
            rows = np.sort(random.permutation(np.flatnonzero(folds != fold))[:_ROWS])
            links, numbers = np.empty((2 * size, 2), np.uint32), np.empty((2 * size, 2))
            nodes = grow_tree(by_column, values, rows, limits, state, spans, links, numbers)
            trees.append(Forest(root, links[:nodes].copy(), numbers[:nodes].copy()))
            predicted = np.zeros(by_column.shape[1])
            trees[-1].add(features, predicted)
            held_out += predicted[:count] * (folds == fold)
    roots = np.cumsum([0] + [len(tree.links) for tree in trees[:-1]])
    links = np.concatenate([np.add(t.links, [at, 0]) for t, at in zip(trees, roots, strict=True)])
    numbers = np.concatenate([tree.numbers for tree in trees])
    forest = Forest(roots.astype(np.uint32), links.astype(np.uint32), numbers)
    return forest.times(1 / _TREES), held_out * _FOLDS / _TREES
