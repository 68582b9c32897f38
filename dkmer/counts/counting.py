"""Make a count table: from sequences, from other tables, or from other programs' text.

Counting shuffles twice. Stretches go by minimizer, which is compact and brings a k-mer's
occurrences together; the tallies then go by key, which is even and is the table's order.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.counts.codec import COLUMNS, KMERS, encode
from dkmer.counts.parameters import Counting
from dkmer.counts.spectra import add_spectra, spectrum_of
from dkmer.counts.superkmers import SuperkmerLayout, cut
from dkmer.counts.table import Table
from dkmer.counts.tally import assign, tally
from dkmer.engine.planning import rebatched, split_hashes_by_cost
from dkmer.engine.reading import MOST_CHUNKS, portable
from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import (
    BINS,
    Partial,
    Piece,
    build_partials,
    merge_partitions,
    order_by_hash,
)
from dkmer.engine.threads import stop_if_abandoned
from dkmer.errors import warn
from dkmer.formats.counts import read_counts
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import pack, to_keys
from dkmer.kernels.runs import Runs
from dkmer.kernels.sums import add_up
from dkmer.sequences.samples import SampleFiles
from dkmer.sequences.sources import Source
from dkmer.store.blocks import Blocks, interleaved
from dkmer.store.scratch import ArrayWriter, Scratch, Stored

_COPIES = 8  # of its rows that a task holds at its peak
_PARTIAL_BYTES, _RANGE_BYTES = 1 << 27, 1 << 24


def count_samples(
    found: SampleFiles, counting: Counting, writer: ArrayWriter, runner: Runner
) -> Table:
    """Count the samples together, into parts on `writer`."""
    # An owner is a chunk of a task, or any sample if samples matter. All ones is no owner.
    found = found._replace(per_record=found.per_record and counting.document_frequency)
    shape = SuperkmerLayout.of(
        counting.k, 32 if counting.document_frequency else MOST_CHUNKS.bit_length()
    )
    with runner.scratch() as for_tallies:
        with runner.scratch() as scratch:
            roster, stretches = build_partials(
                found, shape.k, partial(_cut, shape), scratch, runner
            )
            task = partial(_tally, shape, counting, for_tallies, _buffer_bytes(runner.task_memory))
            tallied = merge_partitions(
                "Counting", stretches, task, 8 * shape.words, _COPIES, runner
            )
            del stretches
        tallies = [one for some in tallied for one in some]
        parts = _sum_partials(tallies, counting, counting.document_frequency, writer, runner)
    return _table(parts, counting, len(roster.names), writer)


def merge_tables(
    tables: Sequence[Table], counting: Counting, writer: ArrayWriter, runner: Runner
) -> Table:
    ranges = table_ranges(tables, runner, _COPIES * 8 * (counting.words + 1))
    task = partial(_merge_range, tables, counting, writer)
    parts = runner.map("Merging", task, list(enumerate(ranges)))
    return _table(parts, counting, sum(table.samples for table in tables), writer)


def import_text(
    sources: Sequence[Source], counting: Counting, writer: ArrayWriter, runner: Runner
) -> Table:
    with runner.scratch() as scratch:
        task = partial(_import, counting, scratch, _buffer_bytes(runner.task_memory))
        results = runner.map("Reading", task, portable(sources, scratch, runner))
        partials = [one for some, _ in results for one in some]
        parts = _sum_partials(partials, counting, False, writer, runner)
    for source, (_, turned) in zip(sources, results, strict=True):
        if turned:
            warn(
                f"{source.label} has k-mers that are not canonical, so each was added to its "
                "reverse complement; --forward keeps the strands apart"
            )
    return _table(parts, counting, len(sources), writer)


def table_ranges(tables: Sequence[Table], runner: Runner, row_bytes: int) -> list[tuple[int, int]]:
    """Ranges of hashes for tasks that need `row_bytes` for each k-mer."""
    blocks = interleaved([table.blocks for table in tables])
    most = min(runner.task_memory, _COPIES * _RANGE_BYTES)
    return split_hashes_by_cost(blocks, blocks[:, KMERS] * row_bytes, most, runner)


class _Part(NamedTuple):
    blocks: Array
    words: Stored
    spectrum: Array


def _buffer_bytes(memory: int) -> int:
    return min(memory // _COPIES, _PARTIAL_BYTES)


def _cut(
    shape: SuperkmerLayout, runs: Iterator[Runs], memory: int
) -> Iterator[tuple[Array, Array]]:
    return cut(shape, BINS, runs, _buffer_bytes(memory))


def _tally(
    shape: SuperkmerLayout,
    counting: Counting,
    scratch: Scratch,
    size: int,
    _: int,
    pieces: Iterator[Piece],
) -> list[Partial]:
    """One cell can be any size, so pieces are taken a roomful at a time."""
    partials: list[Partial] = []
    for stretches, starts in _roomfuls(pieces, shape, counting, size * 5 // 4):
        stop_if_abandoned()
        partials += _by_key(tally(stretches, starts, shape, counting, size), scratch)
    return partials


def _roomfuls(
    pieces: Iterator[Piece], shape: SuperkmerLayout, counting: Counting, size: int
) -> Iterator[tuple[Array, Array]]:
    starts: list[Array] = []

    def assigned() -> Iterator[Array]:
        for piece in pieces:
            starts.append(piece.starts + (starts[-1][-1] if starts else 0))
            yield assign(piece.rows, piece.numbers, shape, counting)

    for stretches in rebatched(assigned(), size):
        yield stretches, np.array(starts)
        starts.clear()


def _by_key(batches: Iterable[Array], scratch: Scratch) -> Iterator[Partial]:
    for rows in batches:
        ordered, starts = order_by_hash(rows, rows[:, 0], BINS)
        yield Partial(scratch.put("tallies", ordered), starts)


def _import(
    counting: Counting, scratch: Scratch, size: int, source: Source
) -> tuple[list[Partial], bool]:
    turned = False

    def rows() -> Iterator[Array]:
        nonlocal turned
        for letters, counts in read_counts(source, counting.k):
            stop_if_abandoned()
            kmers = pack(letters, canonical=not counting.forward)[0]
            if not turned and not counting.forward:
                turned = bool((kmers != pack(letters, canonical=False)[0]).any())
            to_keys(kmers, counting.k)
            yield np.column_stack([kmers, counts.view(np.uint64)])

    return list(_by_key(rebatched(rows(), size), scratch)), turned


def _sum_partials(
    partials: list[Partial],
    counting: Counting,
    of_samples: bool,
    writer: ArrayWriter,
    runner: Runner,
) -> list[_Part]:
    task = partial(_sum_pieces, counting, of_samples, writer)
    return merge_partitions("Packing", partials, task, 8 * (counting.words + 1), _COPIES, runner)


def _sum_pieces(
    counting: Counting,
    of_samples: bool,
    writer: ArrayWriter,
    partition: int,
    pieces: Iterator[Piece],
) -> _Part:
    rows = np.concatenate([piece.rows for piece in pieces])
    return _part(
        add_up(rows, counting.min_count, of_samples=of_samples), counting, writer, partition
    )


def _merge_range(
    tables: Sequence[Table],
    counting: Counting,
    writer: ArrayWriter,
    item: tuple[int, tuple[int, int]],
) -> _Part:
    rows = np.concatenate([table.rows(*item[1]) for table in tables])
    return _part(add_up(rows, counting.min_count), counting, writer, item[0])


def _part(rows: Array, counting: Counting, writer: ArrayWriter, partition: int) -> _Part:
    blocks, words = encode(rows, counting.k)
    return _Part(blocks, writer.put(f"part-{partition}", words), spectrum_of(rows[:, -1]))


def _table(parts: list[_Part], counting: Counting, samples: int, writer: ArrayWriter) -> Table:
    blocks = Blocks.of([(part.blocks, part.words) for part in parts], COLUMNS, writer)
    return Table(counting, samples, add_spectra([part.spectrum for part in parts]), blocks)
