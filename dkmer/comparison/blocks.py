"""Work through a comparison in blocks of rows, to give arrays or a store."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dkmer.alignment.measures import AlignedValues
from dkmer.comparison.metrics import ALIGNED_ANI, ANI, JACCARD
from dkmer.comparison.pairs import PairFinder, Pairs, RowRange, pair_columns
from dkmer.comparison.selection import Selection
from dkmer.comparison.stored_comparison import Overlaps, StoredMatrix
from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError
from dkmer.kernels.jit import Array
from dkmer.store.scratch import ArrayWriter, Stored

_CACHED_ENTRIES = 1 << 18  # A block of this size stays in the cache from summing to text.
_STORED_ENTRIES = 1 << 22
_BYTES_AN_ENTRY = 100  # before any text
_BYTES_AN_ALIGNED_ENTRY = 400
_PREVIEW = ("shared", "jaccard", "ani")
_ALIGNED_PREVIEW = ("aligned_ani", "query_aligned", "match_aligned", "snps")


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
    entries = np.full(rows, columns) if dense else overlaps.listed.entries[:rows]
    entry_bytes = _BYTES_AN_ALIGNED_ENTRY if overlaps.alignments else _BYTES_AN_ENTRY
    fitting = runner.task_memory // 2 // (entry_bytes + 2 * text_bytes)
    most = min(max(wanted, overlaps.matrix.overhead), fitting)
    return split_by_cost(entries, most, runner.workers, 1 << 13)


def square_block(overlaps: Overlaps, memory: int, rows: RowRange, first_column: int = 0) -> Array:
    """Some rows of the matrix of the selection's metric, from one of its columns on."""
    metric = overlaps.selection.metric
    if metric.needs_alignment:
        return _aligned_block(overlaps, memory, rows)[:, first_column:]
    first_sample = overlaps.queries + first_column
    block = overlaps.matrix.rows(*rows, memory // 2, metric.weighting, first_sample)
    columns = slice(first_sample, None)
    counts = block.dense(len(overlaps.samples))[:, columns]
    return overlaps.values_of(metric, counts, (slice(*rows), None), columns)


def _aligned_block(overlaps: Overlaps, memory: int, rows: RowRange) -> Array:
    """A pair that was not aligned is NaN."""
    metric = overlaps.selection.metric
    first, stop = rows
    pairs = PairFinder(overlaps, [], memory, whole_rows=True)(rows)
    block = np.full((stop - first, overlaps.shape[1]), np.nan)
    block[pairs.query - first, pairs.match - overlaps.queries] = pairs.values(metric, overlaps)
    if not overlaps.queries:
        own = np.flatnonzero(overlaps.samples.sizes[first:stop])
        block[own, first + own] = metric.formula(AlignedValues.of_identical(len(own)))
    return block


def dense_matrix(overlaps: Overlaps, runner: Runner) -> Array:
    """The whole matrix of the selection's metric."""
    rows, columns = overlaps.shape
    if 8 * rows * columns > runner.result_room:
        raise OptionError(
            f"a matrix of {rows:,} by {columns:,} takes {8e-6 * rows * columns:,.0f} MB, and there "
            f"is room for {runner.result_room / 1e6:,.0f} MB; raise the memory, or use pairs(), "
            "to_sparse() or to_dask()"
        )
    values = np.empty((rows, columns))
    runner.reserve(values.nbytes)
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


def first_pairs(overlaps: Overlaps, count: int, runner: Runner) -> tuple[str, list[Any]]:
    """A caption, and a header and `count` pairs as rows. Only the first samples are worked out."""
    if overlaps.selection.keeps_all:
        metric = ALIGNED_ANI if overlaps.alignments else ANI
        metric = overlaps.selection.metric if overlaps.is_of_cohort else metric
        overlaps = replace(overlaps, selection=Selection(metric, top=1))
    pairs = PairFinder.for_table(overlaps, runner.task_memory)((0, min(count, overlaps.shape[0])))
    names = overlaps.samples.names
    numbers = pair_columns(pairs, overlaps)
    columns = {
        "query": [names[sample] for sample in pairs.query[:count]],
        "match": [names[sample] for sample in pairs.match[:count]],
    }
    headings = _ALIGNED_PREVIEW if overlaps.alignments else _PREVIEW
    for heading in numbers if overlaps.is_of_cohort else headings:
        columns[heading] = numbers[heading][:count].tolist()
    caption = "The first samples' closest" if overlaps.selection.top else "The first pairs"
    return caption, [list(columns), *zip(*columns.values(), strict=True)]


def write_store(overlaps: Overlaps, draft: ArrayWriter, runner: Runner) -> Overlaps:
    """Put the wanted pairs in a draft. If all are wanted, it gets the whole rows of the matrix."""
    if not overlaps.alignments:
        samples = replace(overlaps.samples, bases=None)
        return replace(
            overlaps, samples=samples, matrix=_write_listed(overlaps, "rows", draft, runner)
        )
    aligned = _write_listed(overlaps, "aligned", draft, runner)
    # Without a threshold or a top, the k-mers of the pairs that did not align are kept as well.
    shared = aligned
    if overlaps.selection.keeps_all:
        unaligned = replace(overlaps, selection=Selection(JACCARD), alignments=None)
        shared = _write_listed(unaligned, "rows", draft, runner)
    return replace(overlaps, matrix=shared, alignments=overlaps.alignments._replace(matrix=aligned))


def _write_listed(
    overlaps: Overlaps, name: str, draft: ArrayWriter, runner: Runner
) -> StoredMatrix:
    finder = PairFinder(
        overlaps, overlaps.weightings, runner.task_memory, whole_rows=overlaps.is_complete
    )
    blocks = row_blocks(overlaps, runner, dense=False, wanted=_STORED_ENTRIES)
    results = runner.map("Comparing", partial(_store_block, finder, name, draft), blocks)
    entries = np.concatenate([row_entries for row_entries, _ in results])
    return StoredMatrix(entries, [part for _, part in results])


def count_stored_pairs(overlaps: Overlaps) -> int:
    """How many pairs a stored comparison lists."""
    entries = int(overlaps.listed.entries.sum())
    if not overlaps.is_complete:
        return entries
    diagonal = 0 if overlaps.alignments else int(np.count_nonzero(overlaps.listed.entries))
    return (entries - diagonal) // 2


def _store_block(
    finder: PairFinder, name: str, draft: ArrayWriter, rows: RowRange
) -> tuple[Array, Stored]:
    first, stop = rows
    pairs = finder(rows)
    entries = np.bincount(pairs.query - first, minlength=stop - first)
    return entries, draft.put(f"{name}-{first}", pairs.table())
