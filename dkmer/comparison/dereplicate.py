"""Choose representatives so that every sample is close to one, and no two of them are close."""

from functools import partial

import numpy as np

from dkmer.comparison.blocks import row_blocks
from dkmer.comparison.overlaps import Overlaps
from dkmer.comparison.pairs import RowRange
from dkmer.comparison.selection import Selection
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import Scratch, Stored

_NEIGHBOUR = np.dtype([("sample", np.int32), ("closeness", np.float64)])


class Neighbours:
    """Each sample's close samples. They stay in scratch space until a sample's are asked for."""

    def __init__(
        self, overlaps: Overlaps, close: Selection, scratch: Scratch, runner: Runner
    ) -> None:
        blocks = row_blocks(overlaps, runner, dense=False)
        task = partial(_find_neighbours, overlaps, close, scratch, runner.task_memory)
        results = runner.map("Comparing", task, blocks)
        self._blocks = [stored for _, stored in results]
        self._block_of = np.repeat(np.arange(len(blocks)), [stop - first for first, stop in blocks])
        self._starts = np.concatenate([offsets[:-1] for offsets, _ in results])
        self.counts = np.concatenate([np.diff(offsets) for offsets, _ in results])

    def of(self, sample: int) -> Array:
        """A sample's neighbours, with the fields `sample` and `closeness`. Higher is closer."""
        start = int(self._starts[sample])
        rows = self._blocks[self._block_of[sample]].read(start, start + int(self.counts[sample]))
        return rows.view(_NEIGHBOUR).reshape(-1)


def largest_first(samples: SampleTable) -> Array:
    """The sample ids from the largest sample down, with ties by name."""
    return np.lexsort([samples.name_ranks(), -samples.sizes])


def choose_representatives(
    overlaps: Overlaps, close: Selection, order: Array, runner: Runner
) -> Array:
    """The id of each sample's representative.

    Samples are taken in `order`, and one that is close to no representative becomes one. The
    others go with the closest.
    """
    representative = np.arange(len(order))
    closeness = np.full(len(order), -np.inf)
    with runner.scratch() as scratch:
        neighbours = Neighbours(overlaps, close, scratch, runner)
        for sample in order[neighbours.counts[order] > 0].tolist():
            if representative[sample] == sample:
                near = neighbours.of(sample)
                nearer = near[near["closeness"] > closeness[near["sample"]]]
                representative[nearer["sample"]] = sample
                closeness[nearer["sample"]] = nearer["closeness"]
    return representative


def _find_neighbours(
    overlaps: Overlaps, close: Selection, scratch: Scratch, memory: int, rows: RowRange
) -> tuple[Array, Stored]:
    """Where each row's neighbours start, and the neighbours of all the rows."""
    metric = close.metric.symmetric
    block = overlaps.matrix.rows(*rows, memory // 2, metric.weighting)
    query = block.row_numbers()
    values = overlaps.values_of(metric, block.values, query, block.columns)
    kept = np.flatnonzero(close.is_close(values) & (query != block.columns))
    near = np.empty(len(kept), _NEIGHBOUR)
    near["sample"] = block.columns[kept]
    near["closeness"] = -values[kept] if metric.is_distance else values[kept]
    stored = scratch.put("neighbours", near.view(np.uint8).reshape(-1, _NEIGHBOUR.itemsize))
    return kept.searchsorted(block.offsets), stored
