"""The minimum spanning tree of a comparison, without its whole matrix.

An edge that is not in the tree of some pairs is not in that of all of them. So each block of rows
is cut down to its own tree, and those are joined in the same way.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dkmer.comparison.blocks import row_blocks
from dkmer.comparison.pairs import PairFinder, RowRange
from dkmer.comparison.stored_comparison import Overlaps
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array


class Rooted(NamedTuple):
    """Each array has an item for each sample."""

    parents: Array
    """A root has -1."""
    places: Array
    """The order of a walk that takes each sample before those below it."""
    sizes: Array
    """How many samples are below each, itself included."""


class Forest(NamedTuple):
    """Edges between sample ids. Samples that no pair links are in different trees."""

    first: Array
    second: Array
    lengths: Array
    """A lower one is closer. It is minus the value of a similarity."""

    @classmethod
    def concatenate(cls, forests: list["Forest"]) -> "Forest":
        return cls(*map(np.concatenate, zip(*forests, strict=True)))

    def spanning(self, ranks: Array) -> "Forest":
        """The shortest of these edges that link the same samples. Ties go by the samples' ranks."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import minimum_spanning_tree

        ends = ranks[self.first], ranks[self.second]
        order = np.lexsort([np.minimum(*ends) * len(ranks) + np.maximum(*ends), self.lengths])
        ids = (self.first[order].astype(np.int32), self.second[order].astype(np.int32))
        graph = coo_array((np.arange(1.0, len(order) + 1), ids), (len(ranks), len(ranks)))
        kept = order[np.sort(minimum_spanning_tree(graph).data.astype(int) - 1)]
        return Forest(self.first[kept], self.second[kept], self.lengths[kept])

    def rooted_at_centres(self, count: int) -> Rooted:
        """No branch of a tree's root then has more than half of its samples."""
        from scipy.sparse.csgraph import connected_components

        _, trees = connected_components(self._graph(count, np.empty(0, int)), directed=False)
        trees = trees[:count]
        sizes = self._rooted(count, np.unique(trees, return_index=True)[1]).sizes
        is_heavy = 2 * sizes > np.bincount(trees)[trees]
        lightest_first = np.lexsort([sizes, ~is_heavy, trees])
        return self._rooted(count, lightest_first[np.diff(trees[lightest_first], prepend=-1) > 0])

    def _rooted(self, count: int, roots: Array) -> Rooted:
        from scipy.sparse.csgraph import depth_first_order

        order, parents = depth_first_order(self._graph(count, roots), count, directed=False)
        sizes = np.ones(count + 1, int)
        for sample in order[:0:-1].tolist():
            sizes[parents[sample]] += sizes[sample]
        parents = np.where(parents == count, -1, parents)
        return Rooted(parents[:count], np.argsort(order[1:]), sizes[:count])

    def _graph(self, count: int, roots: Array) -> Any:
        """The edges, and one from each root to a further node."""
        from scipy.sparse import coo_array

        first = np.append(self.first, roots).astype(np.int32)
        second = np.append(self.second, np.full(len(roots), count)).astype(np.int32)
        return coo_array((np.ones(len(first)), (first, second)), (count + 1, count + 1)).tocsr()


def spanning_forest(overlaps: Overlaps, runner: Runner) -> Forest:
    """The forest of the selection's pairs, by its metric."""
    metric = overlaps.selection.metric.symmetric
    overlaps = replace(overlaps, selection=replace(overlaps.selection, metric=metric))
    ranks = overlaps.samples.name_ranks
    forests: list[Forest] = []

    def add(forest: Forest) -> None:
        forests.append(forest)
        if sum(len(one.first) for one in forests) > 2 * len(ranks):
            forests[:] = [Forest.concatenate(forests).spanning(ranks)]

    finder = PairFinder(overlaps, [metric.weighting], runner.task_memory)
    task = partial(_forest_of_block, overlaps, finder, ranks)
    runner.each("Comparing", task, row_blocks(overlaps, runner, dense=False), add)
    return Forest.concatenate(forests).spanning(ranks)


def _forest_of_block(
    overlaps: Overlaps, finder: PairFinder, ranks: Array, rows: RowRange
) -> Forest:
    metric = overlaps.selection.metric
    pairs = finder(rows)
    values = pairs.values(metric, overlaps).astype(float)
    is_known = ~np.isnan(values)
    lengths = values if metric.is_distance else -values
    return Forest(pairs.query[is_known], pairs.match[is_known], lengths[is_known]).spanning(ranks)
