"""What the figures of a whole collection show, worked out in blocks so that any size fits.

A collection with too many samples for one cell each is shown by its clusters. Those are of single
linkage, at the closest threshold that leaves few enough, and each has its most central member.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.comparison.columns import OfCounts
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Block, Column, RowRange
from dkmer.comparison.squares import each_square, square
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.trees.spanning import Forest, spanning_forest

MOST_CELLS = 2000  # on a side
_MOST_CLUSTERS = 1000
_FINE_BINS = 1 << 16
_INTO_GAP = 0.3
_GAP = 0.4  # Values on the far side of a gap of this share of their span get one colour.
_STRAYS = 0.02


class Spread(NamedTuple):
    """The values that the related pairs have, in order, and how many pairs have each."""

    values: Array
    pairs: Array

    @classmethod
    def of(cls, values: Array, metric: Column, pairs: Array | None = None) -> "Spread":
        """Fractions are rounded, so that there are never many."""
        rounded = values if metric.is_count else np.rint(values * 1e6) / 1e6
        distinct, places = np.unique(rounded, return_inverse=True)
        return cls(distinct, np.bincount(places, pairs, len(distinct)))

    def bars(self, metric: Column, limits: tuple[float, float] | None) -> tuple[Array, Array]:
        """The heights and the edges of a histogram."""
        low, high = limits or (self.values.min(initial=1), self.values.max(initial=0))
        low, high = (low, high) if len(self.values) or limits else (0, 1)
        if metric.is_count:
            width = max(np.ceil((high - low + 1) / 100), 1)
            edges = np.arange(low - 0.5, high + width, width)
        else:
            edges = np.linspace(min(low, high - 1e-4), high, 101)
        return np.histogram(self.values, edges, weights=self.pairs)

    def suitable_range(self, metric: Column, samples: int) -> tuple[float, float]:
        """A range of colours that tells the close pairs apart, whatever far ones there are."""
        if not len(self.values):
            return 0, 1
        closest_first = slice(None, None, 1 if metric.is_distance else -1)
        values, pairs = self.values[closest_first], np.cumsum(self.pairs[closest_first])
        stop = int(pairs.searchsorted((1 - _STRAYS) * pairs[-1]))
        # The pairs before a gap must be enough to be a group of their own.
        gaps = np.abs(np.diff(values[: stop + 1])) * (pairs[:stop] >= samples)
        best = metric.closest
        far = values[stop]
        if len(gaps) and gaps.max() > _GAP * abs(far - values[0]):
            # The range reaches a little way into the gap, so that its two sides differ in colour.
            before, after = values[gaps.argmax() :][:2]
            far = min(before + _INTO_GAP * (before - best), after, key=lambda one: abs(one - best))
        far = far if far != best else abs(best - (1 if metric.is_count else 0.01))
        return float(min(best, far)), float(max(best, far))


class Survey(NamedTuple):
    metric: Column
    spread: Spread
    forest: Forest
    shown: Array
    """The samples that have a cell, in the order of the cells."""
    places: Array
    """For each sample, its cell or that of its cluster; or -1 if its cluster is not shown."""
    values: Array
    """The matrix of the shown samples, with NaN for pairs that are unrelated."""
    distances: Array
    """The same as distances, with one for every pair."""

    @property
    def is_by_cluster(self) -> bool:
        return len(self.shown) < len(self.places)

    def coordinates(self) -> tuple[Array, Array]:
        """The two principal coordinates of the shown samples, and each one's share.

        A sample that is empty, or has failed, has no distances. Its coordinates are NaN.
        """
        from scipy.linalg import eigh

        points = np.full((len(self.shown), 2), np.nan)
        placed = np.flatnonzero(np.isfinite(self.values.diagonal()))
        count = len(placed)
        if not count:
            return points, np.zeros(2)
        squares = self.distances[np.ix_(placed, placed)] ** 2
        centred = squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares.mean() - squares
        # Asking for only two can give none if many are equal, as for unrelated samples.
        # SciPy 1.13 fails on a single sample with the quicker driver.
        sizes, axes = eigh(centred / 2, driver="evd" if count > 1 else "ev")
        sizes = np.maximum(np.append(0, sizes)[::-1][:2], 0)
        axes = np.column_stack([np.zeros(count), axes])[:, ::-1][:, :2]
        axes = axes * np.where(axes[np.abs(axes).argmax(axis=0), [0, 1]] < 0, -1, 1)
        points[placed] = axes * np.sqrt(sizes)
        return points, np.minimum(sizes / (np.trace(centred) / 2 or 1), 1)


def are_related(values: Array, metric: Column) -> Array:
    is_known = np.isfinite(values)
    if isinstance(metric.formula, OfCounts):  # A pair that shares nothing has a value too.
        return is_known & (values != 1 - metric.closest)
    return is_known


def spread_of(comparison: PairSet, runner: Runner) -> Spread:
    return _read_pairs(comparison, np.full(len(comparison.samples), -1), runner)[0]


def survey_of(comparison: PairSet, runner: Runner) -> Survey:
    """The comparison must have every pair."""
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    metric = comparison.selection.metric.symmetric
    comparison = comparison.select(metric)
    count = len(comparison.samples)
    forest = spanning_forest(comparison, runner)
    shown, places = (np.arange(count),) * 2 if count <= MOST_CELLS else _clusters(forest, count)
    cells = np.full(count, -1)
    cells[shown] = np.arange(len(shown))
    spread, (values, distances) = _read_pairs(comparison, cells, runner)
    own = np.flatnonzero(comparison.samples.sizes[shown])
    values[own, own] = metric.closest
    # Samples that share nothing are put a little beyond the farthest of the others.
    farthest = max(1.25 * np.nanmax(distances, initial=0), 1 - (metric.lowest or 1))
    np.nan_to_num(distances, copy=False, nan=farthest or 1)
    np.fill_diagonal(distances, 0)
    order = np.zeros(1, int)
    if len(shown) > 1:
        order = leaves_list(linkage(squareform(distances, checks=False), "average"))
    places = np.where(places < 0, -1, np.argsort(order)[places])
    both = np.ix_(order, order)
    return Survey(metric, spread, forest, shown[order], places, values[both], distances[both])


def _clusters(forest: Forest, count: int) -> tuple[Array, Array]:
    """The central members of the largest clusters, and each sample's place among those."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    joins = np.argsort(forest.lengths, kind="stable")[: count - _MOST_CLUSTERS]
    ends = forest.first[joins].astype(np.int32), forest.second[joins].astype(np.int32)
    _, labels = connected_components(coo_array((np.ones(len(joins)), ends), (count, count)), False)
    links = np.bincount(np.concatenate(ends), minlength=count)
    by_label = np.lexsort([-links, labels])
    centres = by_label[np.diff(labels[by_label], prepend=-1) > 0]
    largest = np.argsort(-np.bincount(labels), kind="stable")[:_MOST_CLUSTERS]
    places = np.full(len(centres), -1)
    places[largest] = np.arange(len(largest))
    return centres[largest], places[labels]


def _read_pairs(comparison: PairSet, cells: Array, runner: Runner) -> tuple[Spread, Array]:
    """The spread of all the pairs, and the values and distances of the samples with a cell."""
    metric = comparison.selection.metric
    matrices = np.full((2, cells.max() + 1, cells.max() + 1), np.nan)
    spreads = [Spread(np.empty(0), np.empty(0))]

    def join() -> Spread:
        values, pairs = map(np.concatenate, zip(*spreads, strict=True))
        return Spread.of(values, metric, pairs)

    def add(block: tuple[Spread, Array, Array, Array]) -> None:
        spread, rows, columns, values = block
        matrices[:, rows, columns] = matrices[:, columns, rows] = values
        spreads.append(spread)
        if sum(len(one.values) for one in spreads[1:]) > len(spreads[0].values) + _FINE_BINS:
            spreads[:] = [join()]

    comparison.each_block(partial(_read_block, metric, cells), add, runner)
    return join(), matrices


def _read_block(metric: Column, cells: Array, pairs: Block) -> tuple[Spread, Array, Array, Array]:
    values = pairs[metric.heading].astype(float)
    is_related = are_related(values, metric)
    spread = Spread.of(values[is_related], metric)
    is_shown = (cells[pairs.query] >= 0) & (cells[pairs.match] >= 0)
    pairs, values = pairs.take(is_shown), np.where(is_related, values, np.nan)[is_shown]
    distances = values if metric.is_distance else 1 - values
    if metric.stand_in:
        distances = np.where(np.isnan(values), metric.stand_in.formula(pairs), distances)
    return spread, cells[pairs.query], cells[pairs.match], np.stack([values, distances])


def pixels_of(comparison: PairSet, runner: Runner) -> tuple[Array, Array, Array]:
    """A large matrix as the means of the related pairs in each pixel, or NaN for none.

    Returns that, and the first sample of each row and of each column of pixels. The samples of a
    square matrix are put in the order of their minimum spanning tree.
    """
    rows, columns = comparison.shape
    orders = [np.arange(rows), np.arange(columns)]
    if not comparison.queries:
        orders = [_linked_order(spanning_forest(comparison, runner), rows)] * 2
    edges = [np.unique(np.arange(MOST_CELLS) * len(one) // MOST_CELLS) for one in orders]
    pixel_rows = edges[0].searchsorted(np.argsort(orders[0]), "right") - 1
    totals = np.zeros((2, len(edges[0]), len(edges[1])))
    runner.reserve(2 * totals.nbytes)

    def add(block: tuple[int, Array]) -> None:
        first, sums = block
        for row in range(sums.shape[1]):
            totals[:, pixel_rows[first + row]] += sums[:, row]

    each_square(comparison, partial(_narrowed_block, orders[1], edges[1]), add, runner)
    means = totals[0] / np.where(totals[1] > 0, totals[1], np.nan)
    return means, orders[0][edges[0]], orders[1][edges[1]]


def _narrowed_block(
    order: Array, edges: Array, comparison: PairSet, memory: int, rows: RowRange
) -> tuple[int, Array]:
    """For each row, the sums of its related values in each pixel, and their numbers."""
    values = square(comparison, memory, rows).take(order, axis=1)
    is_related = are_related(values, comparison.selection.metric)
    both = np.stack([np.where(is_related, values, 0), is_related])
    return rows[0], np.add.reduceat(both, edges, axis=2)


def _linked_order(forest: Forest, count: int) -> Array:
    """An order in which every cluster of single linkage lies together."""
    groups = [[sample] for sample in range(count)]
    for edge in np.argsort(forest.lengths, kind="stable"):
        small, large = sorted((groups[forest.first[edge]], groups[forest.second[edge]]), key=len)
        large += small
        for sample in small:
            groups[sample] = large
    return np.concatenate([group for sample, group in enumerate(groups) if group[0] == sample])
