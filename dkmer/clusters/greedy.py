"""Choose representatives so that every sample is close to one, and no two of them are close."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.comparison.blocks import row_blocks
from dkmer.comparison.metrics import Metric
from dkmer.comparison.pairs import PairFinder, Pairs, RowRange
from dkmer.comparison.selection import Selection
from dkmer.comparison.stored_comparison import Overlaps
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.store.details import N50
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import Scratch, Stored

_NEIGHBOUR = np.dtype([("sample", np.int32), ("closeness", np.float64)])
_ROUND_GROWTH = 4


class Clusters(NamedTuple):
    """For each sample, the id of its representative."""

    representatives: Array
    closeness: Array
    """To its representative. Higher is closer, and a representative has minus infinity."""
    counts: Array | None = None
    """The aligner's counts, with the sample as the query and its representative as the match."""

    def aligned_columns(self, samples: SampleTable, metric: Metric) -> dict[str, Array]:
        """How each sample aligns to its representative. A representative equals itself."""
        ids = np.arange(len(samples))
        values = Pairs(ids, self.representatives, {}, self.counts).aligned_values(samples)
        is_own = self.representatives == ids
        columns = {
            "aligned_ani": np.where(is_own, 1.0, values.aligned_ani),
            "aligned_fraction": np.where(is_own, 1.0, values.query_aligned),
        }
        if metric.is_count:
            columns[metric.name] = np.where(is_own, 0, metric.formula(values))
        if metric.needs_sensitive:
            columns["total_ani"] = np.where(is_own, 1.0, values.total_ani)
        return columns


class Neighbours:
    """Each sample's close samples, found a block of rows at a time and kept in scratch space."""

    def __init__(
        self, overlaps: Overlaps, close: Selection, scratch: Scratch, runner: Runner
    ) -> None:
        self._runner = runner
        self._task = partial(_find_neighbours, overlaps, close, scratch, runner.task_memory)
        self._blocks = row_blocks(overlaps, runner, dense=False)
        heights = [stop - first for first, stop in self._blocks]
        self._block_of = np.repeat(np.arange(len(heights)), heights)
        self._stored: dict[int, Stored] = {}
        self._starts = np.zeros(len(self._block_of), np.int64)
        self.counts = np.full(len(self._block_of), -1)
        """The number of each sample's neighbours, or -1 if its block is yet to be worked out."""

    def find(self, blocks: Sequence[int], is_wanted: Array) -> None:
        """Work out some blocks. A sample that is not wanted gets no neighbours."""
        items = [(self._blocks[block], is_wanted[slice(*self._blocks[block])]) for block in blocks]
        results = self._runner.map("Comparing", self._task, items)
        for block, (offsets, stored) in zip(blocks, results, strict=True):
            rows = slice(*self._blocks[block])
            self._stored[block] = stored
            self._starts[rows] = offsets[:-1]
            self.counts[rows] = np.diff(offsets)

    def next_blocks(self, order: Array, is_wanted: Array) -> list[int]:
        """The blocks that the wanted samples still need, in the order of those samples."""
        waiting = order[is_wanted[order] & (self.counts[order] < 0)]
        blocks, first_needs = np.unique(self._block_of[waiting], return_index=True)
        return blocks[np.argsort(first_needs)].tolist()

    def find_all(self) -> None:
        self.find(range(len(self._blocks)), np.ones(len(self.counts), bool))

    def of(self, sample: int) -> Array:
        """A sample's neighbours, with the fields `sample` and `closeness`. Higher is closer."""
        start = int(self._starts[sample])
        rows = self._stored[self._block_of[sample]].read(start, start + int(self.counts[sample]))
        return rows.view(_NEIGHBOUR).reshape(-1)


def largest_first(samples: SampleTable) -> Array:
    """The sample ids from the largest sample down, with ties by name."""
    return np.lexsort([samples.name_ranks(), -samples.sizes])


def best_first(samples: SampleTable, scores: Array) -> Array:
    """The sample ids from the best score down, with ties by the higher N50 and then by name."""
    n50s = samples.details().extents[:, N50]
    return np.lexsort([samples.name_ranks(), -n50s, -scores])


def find_clusters(overlaps: Overlaps, close: Selection, order: Array, runner: Runner) -> Clusters:
    """Dereplicate by the pairs of a comparison, whether they were aligned or not."""
    if not close.metric.needs_alignment:
        return choose_representatives(replace(overlaps, alignments=None), close, order, runner)
    chosen, closeness, _ = choose_representatives(overlaps, close, order, runner)
    task = partial(
        _pairs_with, chosen, PairFinder(overlaps, [], runner.task_memory, whole_rows=True)
    )
    pairs = Pairs.concatenate(
        runner.map("Collecting", task, row_blocks(overlaps, runner, dense=False))
    )
    assert pairs.aligned is not None
    counts = np.zeros((len(chosen), pairs.aligned.shape[1]), np.int64)
    counts[pairs.query] = pairs.aligned
    return Clusters(chosen, closeness, counts)


def _pairs_with(representatives: Array, finder: PairFinder, rows: RowRange) -> Pairs:
    pairs = finder(rows)
    return pairs.take(pairs.match == representatives[pairs.query])


def choose_representatives(
    overlaps: Overlaps, close: Selection, order: Array, runner: Runner
) -> Clusters:
    """Take the samples in `order`. One that is close to no representative becomes one.

    The others go with the closest.
    """
    representative = np.arange(len(order))
    closeness = np.full(len(order), -np.inf)
    with runner.scratch() as scratch:
        neighbours = Neighbours(overlaps, close, scratch, runner)
        blocks_a_round = runner.workers
        for place, sample in enumerate(order.tolist()):
            if representative[sample] != sample:
                continue
            if neighbours.counts[sample] < 0:
                # Only representatives need their rows. Where those are few, most samples have one
                # after the first small rounds, and their rows are never worked out.
                is_open = representative == np.arange(len(order))
                blocks = neighbours.next_blocks(order[place:], is_open)
                neighbours.find(blocks[:blocks_a_round], is_open)
                blocks_a_round *= _ROUND_GROWTH
            if neighbours.counts[sample]:
                near = neighbours.of(sample)
                nearer = near[near["closeness"] > closeness[near["sample"]]]
                representative[nearer["sample"]] = sample
                closeness[nearer["sample"]] = nearer["closeness"]
    return Clusters(representative, closeness)


def _find_neighbours(
    overlaps: Overlaps,
    close: Selection,
    scratch: Scratch,
    memory: int,
    item: tuple[RowRange, Array],
) -> tuple[Array, Stored]:
    """Where each row's neighbours start, and the neighbours of all the rows."""
    rows, is_wanted = item
    metric = close.metric.symmetric
    by_metric = replace(overlaps, selection=Selection(metric, close.threshold))
    pairs = PairFinder(by_metric, [metric.weighting], memory, whole_rows=True)(rows)
    if not is_wanted.all():
        pairs = pairs.take(np.flatnonzero(is_wanted[pairs.query - rows[0]]))
    values = pairs.values(metric, overlaps)
    is_near = close.is_close(values) & (pairs.query != pairs.match)
    if overlaps.alignments:
        is_near &= overlaps.alignments.screen.are_enough(pairs.aligned_values(overlaps.samples))
    kept = np.flatnonzero(is_near)
    near = np.empty(len(kept), _NEIGHBOUR)
    near["sample"] = pairs.match[kept]
    near["closeness"] = -values[kept] if metric.is_distance else values[kept]
    stored = scratch.put("neighbours", near.view(np.uint8).reshape(-1, _NEIGHBOUR.itemsize))
    return pairs.query[kept].searchsorted(np.arange(rows[0], rows[1] + 1)), stored
