"""Work through a comparison in blocks of rows, to give arrays or a store."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from dkmer.comparison.overlaps import Overlaps, StoredMatrix
from dkmer.comparison.pairs import PairFinder, Pairs, RowRange
from dkmer.engine.options import allowed_memory
from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array
from dkmer.overlap.rows import SHARED, WEIGHTINGS
from dkmer.store.arrays import ZarrArray
from dkmer.store.scratch import ArrayWriter

_CACHED_ENTRIES = 1 << 18  # A block of this size stays in the cache from summing to text.
_STORED_ENTRIES = 1 << 22
_BYTES_AN_ENTRY = 100  # before any text


def row_blocks(
    overlaps: Overlaps,
    runner: Runner,
    *,
    dense: bool,
    text_bytes: int = 0,
    wanted: int = _CACHED_ENTRIES,
) -> list[RowRange]:
    """Blocks of rows with `wanted` entries, or more if that pays, or fewer if memory is short.

    `text_bytes` is what an entry takes when it is written.
    """
    rows, columns = overlaps.shape
    entries = np.full(rows, columns) if dense else overlaps.matrix.entries[:rows]
    fitting = runner.task_memory // 2 // (_BYTES_AN_ENTRY + 2 * text_bytes)
    most = min(max(wanted, overlaps.matrix.overhead), fitting)
    return split_by_cost(entries, most, runner.workers, 1 << 13)


def square_block(overlaps: Overlaps, memory: int, rows: RowRange) -> Array:
    """Some rows of the matrix of the selection's metric."""
    metric = overlaps.selection.metric
    block = overlaps.matrix.rows(*rows, memory // 2, metric.weighting)
    columns = slice(overlaps.queries, None)
    counts = block.dense(len(overlaps.samples))[:, columns]
    return overlaps.values_of(metric, counts, (slice(*rows), None), columns)


def dense_matrix(overlaps: Overlaps, runner: Runner) -> Array:
    """The whole matrix of the selection's metric."""
    rows, columns = overlaps.shape
    if 8 * rows * columns > allowed_memory() * 3 // 4:
        raise OptionError(
            f"a matrix of {rows:,} by {columns:,} takes {8e-9 * rows * columns:,.0f} GB; "
            "use pairs(), to_sparse() or to_dask()"
        )
    values = np.empty((rows, columns))
    filled = 0

    def fill(block: Array) -> None:
        nonlocal filled
        values[filled : filled + len(block)] = block
        filled += len(block)

    task = partial(square_block, overlaps, runner.task_memory)
    runner.each("Comparing", task, row_blocks(overlaps, runner, dense=True), fill)
    return values


def find_pairs(overlaps: Overlaps, runner: Runner) -> Pairs:
    """All the wanted pairs."""
    finder = PairFinder.for_table(overlaps, runner.task_memory)
    return Pairs.concatenate(
        runner.map("Comparing", finder, row_blocks(overlaps, runner, dense=False))
    )


def write_store(overlaps: Overlaps, draft: ArrayWriter, runner: Runner) -> Overlaps:
    """Put the wanted pairs in a draft. If all are wanted, it gets the whole rows of the matrix."""
    weightings = WEIGHTINGS if overlaps.scheme.abundance else [SHARED]
    finder = PairFinder(overlaps, weightings, runner.task_memory, whole_rows=overlaps.is_complete)
    blocks = row_blocks(overlaps, runner, dense=False, wanted=_STORED_ENTRIES)
    results = runner.map("Comparing", partial(_store_block, finder, draft), blocks)
    entries = np.concatenate([row_entries for row_entries, _ in results])
    return replace(overlaps, matrix=StoredMatrix(entries, [part for _, part in results]))


def count_stored_pairs(overlaps: Overlaps) -> int:
    """How many pairs a stored comparison lists."""
    entries = int(overlaps.matrix.entries.sum())
    if not overlaps.is_complete:
        return entries
    diagonal = int(np.count_nonzero(overlaps.samples.sizes))
    return (entries - diagonal) // 2


def _store_block(finder: PairFinder, draft: ArrayWriter, rows: RowRange) -> tuple[Array, ZarrArray]:
    first, stop = rows
    pairs = finder(rows)
    table = np.column_stack([pairs.query, pairs.match, *pairs.counts.values()])
    entries = np.bincount(pairs.query - first, minlength=stop - first)
    return entries, cast(ZarrArray, draft.put(f"rows-{first}", table))
