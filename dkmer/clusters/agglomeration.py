"""Complete and average linkage, by the nearest-neighbour chain (Murtagh, 1983) on sparse pairs.

A pair without a value is infinitely far, and so are any two clusters that it lies between. Joining
two clusters can therefore only lose neighbours, so each list of neighbours stays where it is.
Samples are numbered by their names here, which makes ties fall alike in any order of the inputs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.clusters.links import CLOSENESS, ComparedLinks, Links, Scope
from dkmer.clusters.single import link_singly, root_of
from dkmer.comparison.pairs import Pairs
from dkmer.comparison.selection import Selection
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step

_BYTES_A_PAIR = 90  # at the peak of making the graph


class _Graph(NamedTuple):
    """A cluster has the number of its last sample, and that sample's list of neighbours."""

    starts: Array
    neighbours: Array
    distances: Array
    sizes: Array
    """A cluster that has joined another has 0."""
    parents: Array
    is_average: bool


def agglomerate(
    source: Links,
    scope: Scope,
    limits: Sequence[float],
    earlier: Array,
    ranks: Array,
    is_average: bool,
    runner: Runner,
) -> Array:
    """As `link_singly`. `ranks` is the order of the samples' names."""
    if is_average:
        # A far pair counts too, but only between samples that some chain of close pairs joins.
        if isinstance(source, ComparedLinks):
            (chains,) = link_singly(source, scope, limits[:1], earlier[:1], runner)
            scope = scope._replace(groups=np.where(scope.groups >= 0, chains, -1))
        scope = scope._replace(close=Selection(scope.close.metric))
    graph = _graph_of(source, scope, ranks, is_average, runner)
    labels = np.empty(earlier.shape, int64)
    chain = np.empty(len(ranks), int64)
    # A new sample that joined an earlier narrow cluster first could be too far for the wide one.
    is_top_down = len(limits) > 1 and bool((earlier != np.arange(len(ranks))).any())
    wider = np.zeros(len(ranks), int64)
    for level in range(len(limits))[:: 1 if is_top_down else -1]:
        own = _within(graph, wider) if is_top_down else graph
        _join_pairs(own, ranks, ranks[earlier[level]])
        _agglomerate(own, -float(limits[level]), chain, np.zeros(len(ranks), bool))
        wider = own.parents
        labels[level] = own.parents[ranks]
    return labels


def _within(graph: _Graph, groups: Array) -> _Graph:
    """A copy of a graph in which nothing is joined yet, without the pairs between groups."""
    is_kept = np.repeat(groups, np.diff(graph.starts)) == groups[graph.neighbours]
    return graph._replace(
        starts=np.append(0, np.cumsum(is_kept))[graph.starts],
        neighbours=graph.neighbours[is_kept],
        distances=graph.distances[is_kept],
        sizes=graph.sizes.copy(),
        parents=graph.parents.copy(),
    )


def _graph_of(
    source: Links, scope: Scope, ranks: Array, is_average: bool, runner: Runner
) -> _Graph:
    from scipy.sparse import coo_array

    ends = [np.empty((0, 2), np.int32)]
    distances = [np.empty(0)]
    room = most = runner.result_room // _BYTES_A_PAIR

    def add(links: Pairs) -> None:
        nonlocal room
        room -= len(links.query)
        if room < 0:
            raise OptionError(
                f"this linkage holds the related pairs, and over {most:,} do not fit; raise "
                "--memory, or use --linkage single or greedy"
            )
        ends.append(np.column_stack([ranks[links.query], ranks[links.match]]).astype(np.int32))
        distances.append(-links[CLOSENESS])

    source.each(scope, runner, add)
    rows = np.concatenate([one[:, side] for side in (0, 1) for one in ends])
    columns = np.concatenate([one[:, side] for side in (1, 0) for one in ends])
    values = np.concatenate(2 * distances)
    del ends[:], distances[:]
    count = len(ranks)
    matrix = coo_array((values, (rows, columns)), (count, count)).tocsr()
    matrix.sort_indices()
    starts = as_kernel_array(matrix.indptr, int64)
    neighbours = as_kernel_array(matrix.indices, np.int32)
    return _Graph(
        starts, neighbours, matrix.data, np.ones(count, int64), np.arange(count), is_average
    )


@kernel
def _agglomerate(graph: _Graph, limit: float, chain: Array, is_final: Array) -> None:
    """Join the closest clusters while they are within the limit. Then give each sample its root."""
    height = 0
    first = 0
    while first < len(chain):
        if not height:
            chain[0] = first
            height = graph.sizes[first] > 0 and not is_final[first]
            first += not height
            continue
        last = chain[height - 1]
        before = chain[height - 2] if height > 1 else -1
        nearest, distance = _nearest(graph, last, before)
        if distance > limit:
            is_final[last] = True
            height -= 1
        elif nearest == before:
            _join(graph, min(last, before), max(last, before))
            height -= 2
        else:
            chain[height] = nearest
            height += 1
    for sample in range(len(chain) - 1, -1, -1):
        graph.parents[sample] = graph.parents[graph.parents[sample]]


@step
def _nearest(graph: _Graph, cluster: int, preferred: int) -> tuple[int, float]:
    nearest = -1
    least = np.inf
    for entry in range(uint64(graph.starts[cluster]), uint64(graph.starts[cluster + 1])):
        other = graph.neighbours[entry]
        distance = graph.distances[entry]
        if (distance < least or (distance == least and other == preferred)) and graph.sizes[other]:
            nearest = other
            least = distance
    return nearest, least


@kernel
def _join_pairs(graph: _Graph, first: Array, second: Array) -> None:
    for pair in range(len(first)):
        one = root_of(graph.parents, first[pair])
        other = root_of(graph.parents, second[pair])
        if one != other:
            _join(graph, min(one, other), max(one, other))


@step
def _join(graph: _Graph, lost: int, kept: int) -> None:
    share = graph.sizes[lost] / (graph.sizes[lost] + graph.sizes[kept])
    graph.sizes[kept] += graph.sizes[lost]
    graph.sizes[lost] = 0
    graph.parents[lost] = kept
    own = graph.starts[lost]
    stop = graph.starts[lost + 1]
    for entry in range(graph.starts[kept], graph.starts[kept + 1]):
        other = graph.neighbours[entry]
        distance = graph.distances[entry]
        if not graph.sizes[other] or distance == np.inf:
            continue
        while own < stop and graph.neighbours[own] < other:
            own += 1
        if own == stop or graph.neighbours[own] != other or graph.distances[own] == np.inf:
            distance = np.inf
        elif graph.is_average:
            distance += share * (graph.distances[own] - distance)
        else:
            distance = max(distance, graph.distances[own])
        graph.distances[entry] = graph.distances[_entry_of(graph, other, kept)] = distance


@step
def _entry_of(graph: _Graph, cluster: int, neighbour: int) -> int:
    low = graph.starts[cluster]
    high = graph.starts[cluster + 1]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if graph.neighbours[middle] < neighbour else (low, middle)
    return low
