"""What the figures of a whole collection show, worked out in blocks so that any size fits.

A collection with too many samples for one cell each is shown by groups of close samples. Those are
parts of its minimum spanning tree, and each has its most central member.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.clusters.ranking import Ranking
from dkmer.comparison.columns import IDENTITIES, OfCounts, are_alike
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Block, Column, RowRange
from dkmer.comparison.squares import each_square, square
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.trees.spanning import Forest, spanning_forest

MOST_CELLS = 2000  # on a side
MOST_GROUPS = 1000
_MIXED_LINK = 1 << 32  # A mixed sample's links are this much longer, so that they come last.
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
    """That of the links that `cluster` would make. A mixed sample is a leaf of it."""
    ranks: Array
    """A cluster's representative has the lowest of these."""
    shown: Array
    """The samples that have a cell, in the order of the cells."""
    places: Array
    """For each sample, its cell or that of its group; or -1 if its group is not shown."""
    values: Array
    """The matrix of the shown samples, with NaN for pairs that are unrelated."""
    distances: Array
    """The same as distances, with one for every pair. They allow for what a pair lacks."""
    joins: Array
    """The tree of average linkage as SciPy has it, with the cells as its leaves."""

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
    return _read_pairs(comparison, np.full(len(comparison.samples), -1), None, runner).spread


def forest_of(comparison: PairSet, runner: Runner) -> Forest:
    """That of `Survey`, in which a mixed sample links no two others."""
    cells = np.full(len(comparison.samples), -1)
    return _read_pairs(comparison, cells, _Linking.of(comparison), runner).forest


def survey_of(comparison: PairSet, runner: Runner) -> Survey:
    """The comparison must have every pair."""
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    metric = comparison.selection.metric.either_way or comparison.selection.metric
    comparison = comparison.select(metric)
    count = len(comparison.samples)
    linking = _Linking.of(comparison)
    shown = places = np.arange(count)
    cells = np.where(count <= MOST_CELLS, shown, -1)
    spread, forest, matrices = _read_pairs(comparison, cells, linking, runner)
    if count > MOST_CELLS:
        shown, places = _groups(forest, count)
        cells[shown] = np.arange(len(shown))
        matrices = _read_pairs(comparison, cells, None, runner).matrices
    values, distances = matrices
    own = np.flatnonzero(comparison.samples.sizes[shown])
    values[own, own] = metric.closest
    # Samples that share nothing are put a little beyond the farthest of the others.
    farthest = max(1.25 * np.nanmax(distances, initial=0), 1 - (metric.lowest or 1))
    np.nan_to_num(distances, copy=False, nan=farthest or 1)
    np.fill_diagonal(distances, 0)
    order, joins = np.zeros(1, int), np.empty((0, 4))
    if len(shown) > 1:
        joins = linkage(squareform(distances, checks=False), "average")
        order = leaves_list(joins)
    rows = np.append(np.argsort(order), len(shown) + np.arange(len(joins)))
    joins[:, :2] = rows[joins[:, :2].astype(int)]
    places = np.where(places < 0, -1, rows[places])
    both = np.ix_(order, order)
    ranks = linking.ranks + count * linking.is_mixed
    return Survey(
        metric, spread, forest, ranks, shown[order], places, values[both], distances[both], joins
    )


def _groups(forest: Forest, count: int) -> tuple[Array, Array]:
    """The central members of the largest groups, and each sample's place among those.

    The closest are joined first. So that no group swallows most samples, their size has a limit,
    which doubles until they are few enough.
    """
    members = [[sample] for sample in range(count)]
    waiting = np.argsort(forest.lengths, kind="stable").tolist()
    left, most = count, 4 * count // MOST_GROUPS
    links = np.zeros(count, int)
    while waiting and left > MOST_GROUPS:
        edges, waiting = waiting, []
        for edge in edges:
            ends = [forest.first[edge], forest.second[edge]]
            small, large = sorted((members[one] for one in ends), key=len)
            if left <= MOST_GROUPS or len(small) + len(large) > most:
                waiting.append(edge)
                continue
            large += small
            for sample in small:
                members[sample] = large
            links[ends] += 1
            left -= 1
        most *= 2
    groups = [own for sample, own in enumerate(members) if own[0] == sample]
    groups = sorted(groups, key=len, reverse=True)[:MOST_GROUPS]
    places = np.full(count, -1)
    for place, own in enumerate(groups):
        places[own] = place
    return np.array([max(own, key=links.__getitem__) for own in groups]), places


class _Linking(NamedTuple):
    is_mixed: Array
    ranks: Array

    @classmethod
    def of(cls, comparison: PairSet) -> "_Linking":
        ranks = np.argsort(Ranking({}).of(comparison.samples)[0])
        return cls(np.isin(np.arange(len(ranks)), getattr(comparison.scheme, "mixed", ())), ranks)

    def forest(self, metric: Column, pairs: Block) -> Forest:
        lengths = -metric.closeness(pairs[metric.heading])
        mixed = self.is_mixed[pairs.query].astype(int) + self.is_mixed[pairs.match]
        is_link = ~np.isnan(lengths) & (mixed < 2)
        is_link &= metric.name not in IDENTITIES or are_alike(pairs)
        edges = Forest(pairs.query, pairs.match, lengths + _MIXED_LINK * mixed)
        return edges.take(is_link).spanning(self.ranks)


def _with_leaves(forest: Forest, is_mixed: Array, ranks: Array) -> Forest:
    """The forest with only the shortest link of each mixed sample, at its true length."""
    order = np.lexsort([ranks[forest.first] + ranks[forest.second], forest.lengths])
    first, second, lengths = forest.take(order)
    has_mixed = is_mixed[first] | is_mixed[second]
    owners = np.where(is_mixed[first], first, second)
    _, kept = np.unique(np.where(has_mixed, owners, -1 - np.arange(len(order))), return_index=True)
    return Forest(first[kept], second[kept], (lengths - _MIXED_LINK * has_mixed)[kept])


class _Read(NamedTuple):
    spread: Spread
    forest: Forest
    matrices: Array
    """The values and the distances of the samples that have a cell."""


def _read_pairs(
    comparison: PairSet, cells: Array, linking: _Linking | None, runner: Runner
) -> _Read:
    """With cells and without `linking`, only the pairs that have a cell are read."""
    metric = comparison.selection.metric
    matrices = np.full((2, cells.max() + 1, cells.max() + 1), np.nan)
    spreads = [Spread(np.empty(0), np.empty(0))]
    forests = [Forest(*np.empty((3, 0), int))]

    def join() -> Spread:
        values, pairs = map(np.concatenate, zip(*spreads, strict=True))
        return Spread.of(values, metric, pairs)

    def add(block: tuple[_Read, Array, Array]) -> None:
        (spread, forest, values), rows, columns = block
        matrices[:, rows, columns] = matrices[:, columns, rows] = values
        spreads.append(spread)
        if sum(len(one.values) for one in spreads[1:]) > len(spreads[0].values) + _FINE_BINS:
            spreads[:] = [join()]
        forests.append(forest)
        if linking and sum(len(one.first) for one in forests) > 2 * len(cells):
            forests[:] = [Forest.concatenate(forests).spanning(linking.ranks)]

    comparison.each_block(partial(_read_block, metric, cells, linking), add, runner)
    forest = Forest.concatenate(forests)
    if linking:
        forest = _with_leaves(forest.spanning(linking.ranks), *linking)
    return _Read(join(), forest, matrices)


def _read_block(
    metric: Column, cells: Array, linking: _Linking | None, pairs: Block
) -> tuple[_Read, Array, Array]:
    def are_shown() -> Array:
        return (cells[pairs.query] >= 0) & (cells[pairs.match] >= 0)

    if linking is None and cells.max() >= 0:
        pairs = pairs.take(are_shown())
    judge = metric.judged_by or metric
    judged = pairs[judge.heading].astype(float)
    spread = Spread.of(judged[are_related(judged, metric)], metric)
    forest = linking.forest(judge, pairs) if linking else Forest(*np.empty((3, 0), int))
    pairs = pairs.take(are_shown())
    values, judged = (
        np.where(are_related(pairs[one.heading], metric), pairs[one.heading], np.nan)
        for one in (metric, judge)
    )
    distances = judged if metric.is_distance else 1 - judged
    if metric.stand_in:
        distances = np.where(np.isnan(values), metric.stand_in.formula(pairs), distances)
    return (
        _Read(spread, forest, np.stack([values, distances])),
        cells[pairs.query],
        cells[pairs.match],
    )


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
