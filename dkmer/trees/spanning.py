"""The minimum spanning tree of a comparison, without its whole matrix.

An edge that is not in the tree of some pairs is not in that of all of them. So each block of rows
is cut down to its own tree, and those are joined in the same way.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Block, Column
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array

_SORTED_FIRST = 8  # edges for each sample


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
        from scipy.sparse.csgraph import connected_components

        first_few = _SORTED_FIRST * len(ranks)
        if len(self.lengths) < 2 * first_few:
            return self._sorted_spanning(ranks)
        # Few of the longer edges join what the shortest have not, so most need no sorting.
        is_short = self.lengths <= np.partition(self.lengths, first_few)[first_few]
        short = self.take(is_short)._sorted_spanning(ranks)
        _, trees = connected_components(short._graph(len(ranks), np.empty(0, int)), directed=False)
        rest = self.take(trees[self.first] != trees[self.second])
        return Forest.concatenate([short, rest])._sorted_spanning(ranks)

    def take(self, which: Array) -> "Forest":
        return Forest(*(one[which] for one in self))

    def _sorted_spanning(self, ranks: Array) -> "Forest":
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import minimum_spanning_tree

        ends = ranks[self.first], ranks[self.second]
        order = np.lexsort([np.minimum(*ends) * len(ranks) + np.maximum(*ends), self.lengths])
        ids = (self.first[order].astype(np.int32), self.second[order].astype(np.int32))
        graph = coo_array((np.arange(1.0, len(order) + 1), ids), (len(ranks), len(ranks)))
        kept = order[np.sort(minimum_spanning_tree(graph).data.astype(int) - 1)]
        return self.take(kept)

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


def spanning_forest(comparison: PairSet, runner: Runner) -> Forest:
    """The forest of the selection's pairs, by its metric."""
    metric = comparison.selection.metric.symmetric
    comparison = replace(comparison, selection=replace(comparison.selection, metric=metric))
    ranks = comparison.samples.name_ranks
    forests: list[Forest] = []

    def add(forest: Forest) -> None:
        forests.append(forest)
        if sum(len(one.first) for one in forests) > 2 * len(ranks):
            forests[:] = [Forest.concatenate(forests).spanning(ranks)]

    comparison.each_block(partial(_forest_of_block, metric, ranks), add, runner)
    return Forest.concatenate(forests).spanning(ranks)


def _forest_of_block(metric: Column, ranks: Array, pairs: Block) -> Forest:
    lengths = -metric.closeness(pairs[metric.heading])
    return Forest(pairs.query, pairs.match, lengths).take(~np.isnan(lengths)).spanning(ranks)
