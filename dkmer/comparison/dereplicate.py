"""Choose representatives so that every sample is close to one, and no two of them are close."""

from functools import partial

import numpy as np

from dkmer.comparison.blocks import row_blocks
from dkmer.comparison.metrics import METRICS
from dkmer.comparison.overlaps import Overlaps
from dkmer.comparison.selection import Selection, ranks_of
from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.store.scratch import Scratch, Stored

_NEIGHBOUR = np.dtype([("sample", np.int32), ("closeness", np.float64)])


def representatives(overlaps: Overlaps, close: Selection, runner: Runner) -> Array:
    """Each sample's representative.

    From the largest sample down, ties by name, one that is close to no representative becomes one.
    The others go with the closest. The pairs stay in scratch space, and only a representative's
    are read.
    """
    samples = len(overlaps.names)
    chosen, closeness = np.arange(samples), np.full(samples, -np.inf)
    with runner.scratch() as scratch:
        blocks = row_blocks(overlaps, runner, dense=False)
        task = partial(_neighbours, overlaps, close, scratch, runner.task_memory)
        results = runner.map("Comparing", task, blocks)
        block_of = np.repeat(np.arange(len(blocks)), [stop - first for first, stop in blocks])
        starts = np.concatenate([offsets[:-1] for offsets, _ in results])
        stops = np.concatenate([offsets[1:] for offsets, _ in results])
        order = np.lexsort([ranks_of(overlaps.names), -overlaps.totals[:, 0]])
        for sample in order[(stops > starts)[order]].tolist():
            if chosen[sample] == sample:
                near = results[block_of[sample]][1].read(int(starts[sample]), int(stops[sample]))
                near = near.view(_NEIGHBOUR).reshape(-1)
                near = near[near["closeness"] > closeness[near["sample"]]]
                chosen[near["sample"]], closeness[near["sample"]] = sample, near["closeness"]
    return chosen


def _neighbours(
    overlaps: Overlaps, close: Selection, scratch: Scratch, memory: int, rows: tuple[int, int]
) -> tuple[Array, Stored]:
    """Where each row's close samples start, and those."""
    metric = METRICS["max-containment" if close.metric == "containment" else close.metric]
    block = overlaps.matrix.rows(*rows, memory // 2, metric.weighting)
    query, sizes = block.row_numbers(), overlaps.totals[:, metric.weighting]
    values = metric(block.values, sizes[query], sizes[block.columns], overlaps.scheme.k)
    kept = np.flatnonzero(close.is_close(values) & (query != block.columns))
    near = np.empty(len(kept), _NEIGHBOUR)
    near["sample"], near["closeness"] = (
        block.columns[kept],
        values[kept] * (-1) ** metric.is_distance,
    )
    stored = scratch.put("neighbours", near.view(np.uint8).reshape(-1, _NEIGHBOUR.itemsize))
    return kept.searchsorted(block.offsets), stored
