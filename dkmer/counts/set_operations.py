"""Intersect and subtract count tables. They are in one order, so nothing is shuffled."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from numpy import uint64

from dkmer.counts.building import table_by_ranges, table_ranges
from dkmer.counts.parameters import Counting
from dkmer.counts.table import Table
from dkmer.engine.runner import Runner
from dkmer.engine.threads import stop_if_abandoned
from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.sorting import compare_rows, copy_row
from dkmer.store.scratch import ArrayWriter

# At its peak a task holds four copies of one table's rows. Smaller ranges are quicker, since their
# memory is used again.
_COPIES = 16
LARGEST_COUNT = 2**63 - 1


@dataclass(frozen=True)
class SetOperation:
    """Which of the first table's k-mers are kept."""

    keeps_shared: bool
    """Those that all the others have, with the least count. Otherwise those that none has."""
    min_count: int
    max_count: int


def combine_tables(
    tables: Sequence[Table],
    operation: SetOperation,
    counting: Counting,
    writer: ArrayWriter,
    runner: Runner,
) -> Table:
    """A task holds two tables' rows at a time, so the largest table decides the ranges."""
    largest = max(tables, key=lambda table: table.distinct)
    ranges = table_ranges([largest], runner, _COPIES * 8 * (counting.words + 1))
    if ranges:  # Another table can start before the largest.
        ranges[0] = (0, ranges[0][1])
    samples = (
        sum(table.samples for table in tables) if operation.keeps_shared else tables[0].samples
    )
    rows_in = partial(_combined_rows, tables, operation)
    return table_by_ranges("Combining", rows_in, ranges, counting, samples, writer, runner)


def _combined_rows(tables: Sequence[Table], operation: SetOperation, low: int, high: int) -> Array:
    rows = tables[0].rows(low, high)
    for table in tables[1:]:
        if not len(rows):
            break
        stop_if_abandoned()
        rows = rows[: _combine(rows, table.rows(low, high), operation.keeps_shared)]
    if operation.min_count == 1 and operation.max_count == LARGEST_COUNT:
        return rows
    counts = rows[:, -1]
    return rows.compress((counts >= operation.min_count) & (counts <= operation.max_count), axis=0)


@kernel
def _combine(rows: Array, others: Array, keeps_shared: bool) -> int:
    """Move the rows that are kept to the front. Returns how many they are."""
    count = uint64(rows.shape[1] - 1)
    row = other = kept = 0
    while row < len(rows) and other < len(others):
        order = compare_rows(rows, row, others, other, count)
        # To spare a branch, every row is copied, and the next overwrites one that is not kept.
        least = min(rows[uint64(row), count], others[uint64(other), count])
        copy_row(rows, kept, rows, row)
        if keeps_shared & (order == 0):
            rows[uint64(kept), count] = least
        kept += order == 0 if keeps_shared else order < 0
        row += order <= 0
        other += order >= 0
    while row < len(rows) and not keeps_shared:
        copy_row(rows, kept, rows, row)
        kept += 1
        row += 1
    return kept
