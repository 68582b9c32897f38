"""Turn a comparison into text, a store or arrays, a block of rows at a time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dkmer.formats.comparisons import Layout
from dkmer.formats.output import Output, Text
from dkmer.jobs.engine import share_out
from dkmer.jobs.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.store.arrays import ZarrArray
from dkmer.store.comparisons import Overlaps, StoredMatrix
from dkmer.store.draft import Draft
from dkmer.structures.overlap.metrics import Metric
from dkmer.structures.overlap.selection import Pairs

_CACHED_ENTRIES = 1 << 18  # a block this size stays in the cache from summing to text
_STORED_ENTRIES = 1 << 22
_BYTES_AN_ENTRY = 100  # before any text


def row_blocks(
    overlaps: Overlaps, runner: Runner, *, dense: bool, text: int = 0, wanted: int = _CACHED_ENTRIES
) -> list[tuple[int, int]]:
    """Blocks of rows with `wanted` entries, or more if that pays, or fewer if memory is short.

    `text` is the bytes that an entry takes when it is written.
    """
    samples, matrix = len(overlaps.names), overlaps.matrix
    entries = np.full(samples, samples) if dense else matrix.entries
    fitting = runner.task_memory // 2 // (_BYTES_AN_ENTRY + 2 * text)
    return share_out(entries, min(max(wanted, matrix.overhead), fitting), runner.workers, 1 << 13)


def square_block(overlaps: Overlaps, metric: Metric, memory: int, rows: tuple[int, int]) -> Array:
    """Some rows of the square matrix of a metric."""
    sizes = overlaps.sizes
    shared = overlaps.matrix.rows(*rows, memory // 2).dense(len(sizes))
    return metric(shared, sizes[slice(*rows), None], sizes, overlaps.scheme.k)


def find_pairs(overlaps: Overlaps, runner: Runner) -> Pairs:
    task = _pair_finder(overlaps, runner)
    blocks = runner.map("Comparing", task, row_blocks(overlaps, runner, dense=False))
    return Pairs(*(np.concatenate(column) for column in zip(*blocks, strict=True)))


def write_text(overlaps: Overlaps, layout: Layout, output: Output, runner: Runner) -> None:
    """Write each block while the next are worked out."""
    if layout.is_square:
        block = partial(square_block, overlaps, layout.metric, runner.task_memory)
        task = partial(_square_text, block, layout, output.pack)
    else:
        task = partial(_pairs_text, _pair_finder(overlaps, runner), layout, output.pack)
    output.write(output.pack(layout.header()))
    blocks = row_blocks(overlaps, runner, dense=layout.is_square, text=layout.entry_bytes)
    runner.each("Comparing", task, blocks, lambda result: output.write(*result))


def write_store(overlaps: Overlaps, draft: Draft, runner: Runner) -> int:
    """Store the wanted pairs; if all are wanted, the whole matrix. Returns the pairs."""
    task = partial(
        _store_block, overlaps, _pair_finder(overlaps, runner), draft, runner.task_memory
    )
    blocks = row_blocks(overlaps, runner, dense=False, wanted=_STORED_ENTRIES)
    results = runner.map("Comparing", task, blocks)
    entries = np.concatenate([counts for counts, _ in results])
    overlaps.commit(draft, StoredMatrix(entries, [part for _, part in results]))
    total, diagonal = int(entries.sum()), int(np.count_nonzero(overlaps.sizes))
    return (total - diagonal) // 2 if overlaps.selection.keeps_all else total


_Finder = Callable[[tuple[int, int]], Pairs]
_Packer = Callable[[Text], Text]


def _pair_finder(overlaps: Overlaps, runner: Runner) -> _Finder:
    ranks = np.zeros(len(overlaps.names), np.int64)
    if overlaps.selection.top:  # ties go by name, which the order of the inputs cannot change
        ranks[sorted(range(len(ranks)), key=overlaps.names.__getitem__)] = np.arange(len(ranks))
    return partial(_pairs_block, overlaps, ranks, runner.task_memory)


def _pairs_block(overlaps: Overlaps, ranks: Array, memory: int, rows: tuple[int, int]) -> Pairs:
    block = overlaps.matrix.rows(*rows, memory // 2)
    return overlaps.selection.pairs(block, overlaps.sizes, ranks, overlaps.scheme.k)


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
    overlaps: Overlaps, find: _Finder, draft: Draft, memory: int, rows: tuple[int, int]
) -> tuple[Array, ZarrArray]:
    if overlaps.selection.keeps_all:
        block = overlaps.matrix.rows(*rows, memory // 2)
        pairs = Pairs(block.row_numbers(), block.columns, block.values)
    else:
        pairs = find(rows)
    entries = np.bincount(pairs.query - rows[0], minlength=rows[1] - rows[0])
    return entries, draft.put(f"rows-{rows[0]}", np.column_stack(pairs))
