"""Merge the sorted rows of many count tables, in batches that fit the processor's cache.

Keys are spread evenly, so a key's high bits give its place in a batch almost exactly. A counting
sort on those bits keeps the samples in order, and leaves little for an insertion sort to mend.
"""

from collections.abc import Iterator

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.intrinsics import prefetch
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.sorting import insertion_sort

_FEWEST_SLOTS = 1 << 13
_SLOTS_A_TABLE = 16  # Each batch visits every table, and should find something there.
_LINES_AHEAD = 8
_WORDS_A_LINE = 8


def merged(rows: Array, ends: Array, low: int, high: int) -> Iterator[Array]:
    """Yield batches of (key, sample, count) in order. Each is overwritten by the next.

    `rows` has each sample's (key, count) in order, up to its place in `ends`. The first words of
    the keys are at least `low` and below `high`.
    """
    slots = max(_FEWEST_SLOTS, _SLOTS_A_TABLE * len(ends))
    shift = min(((high - low) // max(len(rows), 1)).bit_length(), 63)
    cursors = np.append(0, ends[:-1])
    edges = np.empty(slots + 2, int64)
    batch = np.empty((len(rows), rows.shape[1] + 1), uint64)  # Only its front is ever touched.
    spare = np.empty((1, batch.shape[1]), uint64)
    for first in range(low, high, slots << shift):
        yield batch[: _merge(rows, cursors, ends, uint64(first), shift, edges, batch, spare)]


@step
def _count_slots(
    rows: Array, start: int, end: int, first: uint64, shift: int, edges: Array
) -> None:
    for row in range(uint64(start), uint64(end)):
        slot = (rows[row, 0] - first) >> shift
        if slot >= uint64(len(edges) - 2):
            break
        edges[slot + uint64(2)] += 1


@step
def _place(
    rows: Array,
    start: int,
    end: int,
    sample: int,
    first: uint64,
    shift: int,
    edges: Array,
    batch: Array,
) -> int:
    """Move a sample's rows to their slots. Returns the first of its rows that is left."""
    last = uint64(rows.shape[1] - 1)
    for row in range(uint64(start), uint64(end)):
        slot = (rows[row, 0] - first) >> shift
        if slot >= uint64(len(edges) - 2):
            return int64(row)  # type: ignore[return-value]
        to = uint64(edges[slot + uint64(1)])
        edges[slot + uint64(1)] += 1
        batch[to, 0] = rows[row, 0]
        batch[to, 1] = rows[row, 1]  # This is a long key's second word, or is overwritten.
        batch[to, last] = sample
        batch[to, last + uint64(1)] = rows[row, last]
    return end


@kernel
def _merge(
    rows: Array,
    cursors: Array,
    ends: Array,
    first: uint64,
    shift: int,
    edges: Array,
    batch: Array,
    spare: Array,
) -> int:
    """Fill one batch, and advance the cursors. Returns its length.

    The size of slot s is counted at s + 2, so the running sum leaves its start at s + 1.
    """
    edges[:] = 0
    for sample in range(len(ends)):
        coming = cursors[min(sample + 1, len(ends) - 1)] * rows.shape[1]
        for line in range(_LINES_AHEAD):
            prefetch(rows, coming + line * _WORDS_A_LINE)
        _count_slots(rows, cursors[sample], ends[sample], first, shift, edges)
    total = 0
    for slot in range(uint64(len(edges))):
        total += edges[slot]
        edges[slot] = total
    for sample in range(len(ends)):
        start = cursors[sample]
        cursors[sample] = _place(rows, start, ends[sample], sample, first, shift, edges, batch)
    insertion_sort(batch, 0, total, spare)
    return total
