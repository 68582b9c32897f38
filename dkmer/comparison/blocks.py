"""Turn a comparison into text, a store or arrays, a block of rows at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dkmer.comparison.metrics import METRICS, Metric
from dkmer.comparison.overlaps import Overlaps, StoredMatrix
from dkmer.comparison.selection import Pairs, ranks_of
from dkmer.comparison.text import Layout
from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.formats.output import Output, Text
from dkmer.kernels.jit import Array
from dkmer.overlap.rows import SHARED, UNKNOWN, WEIGHTINGS
from dkmer.store.arrays import ZarrArray
from dkmer.store.draft import Draft

_CACHED_ENTRIES = 1 << 18  # a block this size stays in the cache from summing to text
_STORED_ENTRIES = 1 << 22
_BYTES_AN_ENTRY = 100  # before any text


def row_blocks(
    overlaps: Overlaps, runner: Runner, *, dense: bool, text: int = 0, wanted: int = _CACHED_ENTRIES
) -> list[tuple[int, int]]:
    """Blocks of rows with `wanted` entries, or more if that pays, or fewer if memory is short.

    `text` is the bytes that an entry takes when it is written.
    """
    (rows, columns), matrix = overlaps.shape, overlaps.matrix
    entries = np.full(rows, columns) if dense else matrix.entries[:rows]
    fitting = runner.task_memory // 2 // (_BYTES_AN_ENTRY + 2 * text)
    return split_by_cost(
        entries, min(max(wanted, matrix.overhead), fitting), runner.workers, 1 << 13
    )


def square_block(overlaps: Overlaps, metric: Metric, memory: int, rows: tuple[int, int]) -> Array:
    """Some rows of the square matrix of a metric."""
    sizes = overlaps.totals[:, metric.weighting]
    values = overlaps.matrix.rows(*rows, memory // 2, metric.weighting).dense(len(sizes))
    columns = slice(overlaps.queries, None)
    return metric(values[:, columns], sizes[slice(*rows), None], sizes[columns], overlaps.scheme.k)


def find_pairs(overlaps: Overlaps, runner: Runner) -> Pairs:
    task = pair_finder(overlaps, runner)
    blocks = runner.map("Comparing", task, row_blocks(overlaps, runner, dense=False))
    return Pairs(*(np.concatenate(column) for column in zip(*blocks, strict=True)))


def write_text(overlaps: Overlaps, layout: Layout, output: Output, runner: Runner) -> None:
    """Write each block while the next are worked out."""
    if layout.is_square:
        block = partial(square_block, overlaps, layout.metric, runner.task_memory)
        task = partial(_square_text, block, layout, output.pack)
    else:
        task = partial(_pairs_text, pair_finder(overlaps, runner), layout, output.pack)
    output.write(output.pack(layout.header()))
    blocks = row_blocks(overlaps, runner, dense=layout.is_square, text=layout.entry_bytes)
    runner.each("Comparing", task, blocks, lambda result: output.write(*result))


def write_store(overlaps: Overlaps, draft: Draft, runner: Runner) -> Overlaps:
    """Put the wanted pairs in a draft; if all are wanted, the whole rows of the matrix."""
    task = partial(_store_block, overlaps, _ranks(overlaps), draft, runner.task_memory)
    blocks = row_blocks(overlaps, runner, dense=False, wanted=_STORED_ENTRIES)
    results = runner.map("Comparing", task, blocks)
    entries = np.concatenate([counts for counts, _ in results])
    return replace(overlaps, matrix=StoredMatrix(entries, [part for _, part in results]))


def stored_pairs(overlaps: Overlaps) -> int:
    total = int(overlaps.matrix.entries.sum())
    if overlaps.queries or not overlaps.selection.keeps_all:
        return total
    return (total - int(np.count_nonzero(overlaps.totals[:, SHARED]))) // 2


_Finder = Callable[[tuple[int, int]], Pairs]
_Packer = Callable[[Text], Text]


def _ranks(overlaps: Overlaps) -> Array:
    return ranks_of(overlaps.names if overlaps.selection.top or overlaps.queries else [])


def pair_finder(overlaps: Overlaps, runner: Runner) -> _Finder:
    return partial(_pairs_block, overlaps, _ranks(overlaps), runner.task_memory)


def _wanted(
    overlaps: Overlaps, ranks: Array, memory: int, rows: tuple[int, int], whole: bool = False
) -> tuple[Array, Array, Callable[[int], Array]]:
    """The queries and matches of the wanted entries, and their values under any weighting."""
    weighting = METRICS[overlaps.selection.metric].weighting
    block = overlaps.matrix.rows(*rows, memory // 2, weighting)
    facts = overlaps.totals[:, weighting], ranks, overlaps.scheme.k, overlaps.queries
    chosen = slice(None) if whole else overlaps.selection.entries(block, *facts)

    def values(other: int) -> Array:
        if not overlaps.has_weighting(other):
            return np.full_like(block.values[chosen], UNKNOWN)
        own = block if other == weighting else overlaps.matrix.rows(*rows, memory // 2, other)
        return own.values[chosen]

    return block.row_numbers()[chosen], block.columns[chosen], values


def _pairs_block(overlaps: Overlaps, ranks: Array, memory: int, rows: tuple[int, int]) -> Pairs:
    query, match, values = _wanted(overlaps, ranks, memory, rows)
    shared, weighting = values(SHARED), METRICS[overlaps.selection.metric].weighting
    return Pairs(query, match, shared, shared if weighting == SHARED else values(weighting))


def _pairs_text(
    find: _Finder, layout: Layout, pack: _Packer, rows: tuple[int, int]
) -> tuple[Text, int]:
    pairs = find(rows)
    return pack(layout.pairs_text(pairs)), len(pairs.query)


def _square_text(
    block: Callable[[tuple[int, int]], Array], layout: Layout, pack: _Packer, rows: tuple[int, int]
) -> tuple[Text, int]:
    return pack(layout.square_text(rows[0], block(rows))), rows[1] - rows[0]


def _store_block(
    overlaps: Overlaps, ranks: Array, draft: Draft, memory: int, rows: tuple[int, int]
) -> tuple[Array, ZarrArray]:
    whole = overlaps.selection.keeps_all and not overlaps.queries
    query, match, values = _wanted(overlaps, ranks, memory, rows, whole)
    columns = map(values, WEIGHTINGS if overlaps.scheme.abundance else [SHARED])
    entries = np.bincount(query - rows[0], minlength=rows[1] - rows[0])
    return entries, draft.put(f"rows-{rows[0]}", np.column_stack([query, match, *columns]))
