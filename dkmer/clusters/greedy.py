"""Choose representatives so that every sample is close to one, and no two of them are close."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dkmer.clusters.links import CLOSENESS, ComparedLinks, Scope
from dkmer.comparison.pairs import Pairs, RowRange
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.store.scratch import Scratch, Stored

_NEIGHBOUR = np.dtype([("sample", np.int32), ("closeness", np.float64)])
_ROUND_GROWTH = 4


class Placing:
    """Each sample's closest representative so far. At first, a sample to be placed is its own."""

    def __init__(self, representatives: Array, order: Array) -> None:
        count = len(representatives)
        self.representatives = representatives
        self.closeness = np.full(count, -np.inf)
        self.columns = {CLOSENESS: self.closeness}
        """Those of each sample's link, with the sample as the query."""
        self._ranks = np.zeros(count, np.int64)
        self._ranks[order] = np.arange(len(order))

    def take(self, links: Pairs) -> None:
        """Move queries to closer representatives. Of two as close, the earlier one is kept."""
        ranks = self._ranks[links.match]
        best_first = np.lexsort([ranks, -links[CLOSENESS], links.query])
        best = links.take(best_first[np.diff(links.query[best_first], prepend=-1) != 0])
        is_earlier = self._ranks[best.match] < self._ranks[self.representatives[best.query]]
        now = self.closeness[best.query]
        best = best.take((best[CLOSENESS] > now) | ((best[CLOSENESS] == now) & is_earlier))
        self.representatives[best.query] = best.match
        for heading, values in best.columns.items():
            if heading not in self.columns:
                self.columns[heading] = np.full(len(self.closeness), np.nan)
            self.columns[heading][best.query] = values


class Neighbours:
    """Each sample's close samples, found a block of rows at a time and kept in scratch space."""

    def __init__(
        self, source: ComparedLinks, scope: Scope, scratch: Scratch, runner: Runner
    ) -> None:
        self._runner = runner
        self._task = partial(_find_neighbours, source, scratch, runner.task_memory)
        self._scope = scope
        self._ids = source.ids_of_rows()
        self._blocks = source.plan(scope, runner)
        heights = [stop - first for first, stop in self._blocks]
        self._block_of = np.zeros(len(scope.groups), np.int64)
        self._block_of[self._ids] = np.repeat(np.arange(len(heights)), heights)
        self._stored: dict[int, Stored] = {}
        self._starts = np.zeros(len(self._block_of), np.int64)
        self.counts = np.full(len(self._block_of), -1)
        """The number of each sample's neighbours, or -1 if its block is yet to be worked out."""

    def find(self, blocks: Sequence[int], is_wanted: Array) -> None:
        """Work out some blocks. A sample that is not wanted gets no neighbours."""
        task = partial(self._task, self._scope._replace(is_query=is_wanted))
        results = self._runner.map("Comparing", task, [self._blocks[block] for block in blocks])
        for block, (offsets, stored) in zip(blocks, results, strict=True):
            ids = self._ids[slice(*self._blocks[block])]
            self._stored[block] = stored
            self._starts[ids] = offsets[:-1]
            self.counts[ids] = np.diff(offsets)

    def next_blocks(self, order: Array, is_wanted: Array) -> list[int]:
        """The blocks that the wanted samples still need, in the order of those samples."""
        waiting = order[is_wanted[order] & (self.counts[order] < 0)]
        blocks, first_needs = np.unique(self._block_of[waiting], return_index=True)
        return blocks[np.argsort(first_needs)].tolist()

    def of(self, sample: int) -> Array:
        """A sample's neighbours, with the fields `sample` and `closeness`."""
        start = int(self._starts[sample])
        rows = self._stored[self._block_of[sample]].read(start, start + int(self.counts[sample]))
        return rows.view(_NEIGHBOUR).reshape(-1)


def choose_representatives(
    source: ComparedLinks, scope: Scope, order: Array, placing: Placing, runner: Runner
) -> None:
    """Take the samples in `order`. One that is close to no representative becomes one.

    The others go with the closest.
    """
    representative = placing.representatives
    closeness = placing.closeness
    with runner.scratch() as scratch:
        neighbours = Neighbours(source, scope, scratch, runner)
        blocks_a_round = runner.workers
        for place, sample in enumerate(order.tolist()):
            if representative[sample] != sample:
                continue
            if neighbours.counts[sample] < 0:
                # Only representatives need their rows. Where those are few, most samples have one
                # after the first small rounds, and their rows are never worked out.
                is_open = scope.is_query & (representative == np.arange(len(representative)))
                blocks = neighbours.next_blocks(order[place:], is_open)
                neighbours.find(blocks[:blocks_a_round], is_open)
                blocks_a_round *= _ROUND_GROWTH
            if neighbours.counts[sample]:
                near = neighbours.of(sample)
                nearer = near[near["closeness"] > closeness[near["sample"]]]
                representative[nearer["sample"]] = sample
                closeness[nearer["sample"]] = nearer["closeness"]


def _find_neighbours(
    source: ComparedLinks, scratch: Scratch, memory: int, scope: Scope, rows: RowRange
) -> tuple[Array, Stored]:
    """Where each row's neighbours start, and the neighbours of all the rows."""
    links = source.in_rows(scope, memory, rows)
    near = np.empty(len(links.query), _NEIGHBOUR)
    near["sample"] = links.match
    near["closeness"] = links[CLOSENESS]
    stored = scratch.put("neighbours", near.view(np.uint8).reshape(-1, _NEIGHBOUR.itemsize))
    ids = source.ids_of_rows()[slice(*rows)]
    return np.append(links.query.searchsorted(ids), len(near)), stored
