"""Make a count table: from sequences, from other tables, or from other programs' text.

Counting shuffles twice. First super-k-mers go by minimizer, which is compact and brings a k-mer's
occurrences together. Then their tallies go by key, which is even and is the table's order.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.counts.codec import KMERS, encode
from dkmer.counts.duplicates import Binned, merge_duplicates
from dkmer.counts.parameters import Counting
from dkmer.counts.spectra import add_spectra, spectrum_of
from dkmer.counts.superkmers import SuperkmerLayout, cut
from dkmer.counts.table import Table
from dkmer.counts.tally import tally, with_sample_ids
from dkmer.engine.planning import rebatched, split_hashes_by_cost
from dkmer.engine.read_task import MOST_CHUNKS, Builder
from dkmer.engine.reading import portable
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
from dkmer.engine.worker_faults import check_seen_here
from dkmer.errors import InputError, OptionError, warn
from dkmer.formats.counts import length_of_first_kmer, read_counts, text_of
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import MOST_K, pack, to_keys
from dkmer.kernels.runs import Runs
from dkmer.kernels.sums import add_up
from dkmer.sequences.sources import Source, check_all_unchanged
from dkmer.sequences.streams import peek
from dkmer.store.blocks import Blocks, interleaved
from dkmer.store.scratch import ArrayWriter, Scratch, Stored

_COPIES = 8  # At its peak, a task holds this many copies of its rows.
_PARTIAL_BYTES = 1 << 27  # The largest buffer of a partial structure.
_RANGE_BYTES = 1 << 24  # The most that one copy of a range of a table takes.


class _Part(NamedTuple):
    """A finished range of a table."""

    blocks: Array
    words: Stored
    spectrum: Array


class _Imported(NamedTuple):
    """What one text of k-mers and counts held."""

    partials: list[Partial]
    has_noncanonical: bool


def count_samples(
    found: SampleFiles, counting: Counting, writer: ArrayWriter, runner: Runner
) -> Table:
    """Count the samples together, into parts on `writer`."""
    if not counting.document_frequency:
        found = found._replace(per_record=False)

    def read(builder: Builder, scratch: Scratch) -> tuple[int, list[Partial]]:
        ids, partials = build_partials(
            found, counting.k, builder, scratch, runner, with_details=False
        )
        return len(ids.names), partials

    return count_runs(read, counting, writer, runner)


def count_runs(
    read: Callable[[Builder, Scratch], tuple[int, list[Partial]]],
    counting: Counting,
    writer: ArrayWriter,
    runner: Runner,
) -> Table:
    """`read` passes runs to a builder, and returns the number of samples and what was built."""
    # For counts a local id only tells a task's chunks apart, so that a bad file can be dropped.
    id_bits = 32 if counting.document_frequency else MOST_CHUNKS.bit_length()
    layout = SuperkmerLayout.of(counting.k, id_bits)
    with runner.scratch() as tally_scratch:
        with runner.scratch() as superkmer_scratch:
            samples, superkmers = read(partial(_cut_runs, layout), superkmer_scratch)
            buffer_bytes = _buffer_bytes(runner.task_memory)
            task = partial(_tally_partition, layout, counting, tally_scratch, buffer_bytes)
            by_partition = merge_partitions(
                "Counting", superkmers, task, 8 * layout.words, _COPIES, runner
            )
            del superkmers  # Free any that are in memory before the second shuffle.
        tallies = [tallied for partition in by_partition for tallied in partition]
        parts = _sum_partials(tallies, counting, writer, runner)
    return _table_of(parts, counting, samples, writer)


def merge_tables(
    tables: Sequence[Table], counting: Counting, writer: ArrayWriter, runner: Runner
) -> Table:
    """Add up tables, into parts on `writer`. They are in one order, so nothing is shuffled."""
    ranges = table_ranges(tables, runner, _COPIES * 8 * (counting.words + 1))
    samples = sum(table.samples for table in tables)
    rows_in = partial(_sums_in_range, tables, counting.min_count)
    return table_by_ranges("Merging", rows_in, ranges, counting, samples, writer, runner)


def table_by_ranges(
    label: str,
    rows_in: Callable[[int, int], Array],
    ranges: list[tuple[int, int]],
    counting: Counting,
    samples: int,
    writer: ArrayWriter,
    runner: Runner,
) -> Table:
    """Make a table of the keys and counts that `rows_in` gives for each range of hashes."""
    task = partial(_write_range, rows_in, counting, writer)
    return _table_of(runner.map(label, task, list(enumerate(ranges))), counting, samples, writer)


def import_text(
    sources: Sequence[Source], counting: Counting, writer: ArrayWriter, runner: Runner
) -> Table:
    """Add up texts of k-mers and counts, into parts on `writer`."""
    with runner.scratch() as scratch:
        task = partial(_import_source, counting, scratch, _buffer_bytes(runner.task_memory))
        texts = runner.map("Reading", task, portable(sources, scratch, runner))
        check_all_unchanged(sources)
        tallies = [tallied for text in texts for tallied in text.partials]
        parts = _sum_partials(tallies, counting, writer, runner)
    for source, text in zip(sources, texts, strict=True):
        if text.has_noncanonical:
            warn(
                f"{source.label} has k-mers that are not canonical, so each was added to its "
                "reverse complement; --forward keeps the strands apart"
            )
    return _table_of(parts, counting, len(sources), writer)


def table_ranges(tables: Sequence[Table], runner: Runner, row_bytes: int) -> list[tuple[int, int]]:
    """Ranges of hashes for tasks that need `row_bytes` for each k-mer."""
    blocks = interleaved([table.blocks for table in tables])
    most_bytes = min(runner.task_memory, _COPIES * _RANGE_BYTES)
    return split_hashes_by_cost(blocks, blocks[:, KMERS] * row_bytes, most_bytes, runner)


def _buffer_bytes(task_memory: int) -> int:
    return min(task_memory // _COPIES, _PARTIAL_BYTES)


def _cut_runs(
    layout: SuperkmerLayout, batches: Iterator[Runs], task_memory: int
) -> Iterator[tuple[Array, Array]]:
    return cut(layout, BINS, batches, _buffer_bytes(task_memory))


def _tally_partition(
    layout: SuperkmerLayout,
    counting: Counting,
    scratch: Scratch,
    buffer_bytes: int,
    _partition: int,
    pieces: Iterator[Piece],
) -> list[Partial]:
    """Tally a partition. One bin can be of any size, so its pieces are taken a buffer at a time."""
    tallies: list[Partial] = []
    for binned in _joined_pieces(pieces, layout, counting, buffer_bytes * 5 // 4):
        stop_if_abandoned()
        merged = merge_duplicates(binned, layout, by_sample=counting.document_frequency)
        tallies += _binned_by_key(tally(merged, layout, counting, buffer_bytes), scratch)
    return tallies


def _joined_pieces(
    pieces: Iterator[Piece], layout: SuperkmerLayout, counting: Counting, buffer_bytes: int
) -> Iterator[Binned]:
    """The pieces with their sample ids, joined end to end until they have `buffer_bytes`."""
    starts: list[Array] = []  # One for each piece that `rebatched` has taken since it last yielded.

    def superkmers_of_pieces() -> Iterator[Array]:
        for piece in pieces:
            earlier_rows = starts[-1][-1] if starts else 0
            starts.append(piece.starts + earlier_rows)
            yield with_sample_ids(piece.rows, piece.sample_ids, layout, counting)

    for superkmers in rebatched(superkmers_of_pieces(), buffer_bytes):
        yield Binned(superkmers, np.array(starts))
        starts.clear()


def _binned_by_key(batches: Iterable[Array], scratch: Scratch) -> Iterator[Partial]:
    """Put each batch of keys and counts in scratch space, ready for the shuffle by key."""
    for rows in batches:
        ordered, starts = order_by_hash(rows, rows[:, 0], BINS)
        yield Partial(scratch.put("tallies", ordered), starts)


def _import_source(
    counting: Counting, scratch: Scratch, buffer_bytes: int, source: Source
) -> _Imported:
    check_seen_here(source)
    has_noncanonical = False

    def batches() -> Iterator[Array]:
        nonlocal has_noncanonical
        for letters, counts in read_counts(source, counting.k):
            stop_if_abandoned()
            kmers, _ = pack(letters, canonical=not counting.forward)
            if not has_noncanonical and not counting.forward:
                as_written, _ = pack(letters, canonical=False)
                has_noncanonical = bool((kmers != as_written).any())
            to_keys(kmers, counting.k)
            yield np.column_stack([kmers, counts.view(np.uint64)])

    partials = list(_binned_by_key(rebatched(batches(), buffer_bytes), scratch))
    return _Imported(partials, has_noncanonical)


def _sum_partials(
    partials: list[Partial], counting: Counting, writer: ArrayWriter, runner: Runner
) -> list[_Part]:
    """Shuffle by key. The rows end in a count, or with document frequency in a sample id."""
    task = partial(_sum_pieces, counting, writer)
    return merge_partitions("Packing", partials, task, 8 * (counting.words + 1), _COPIES, runner)


def _sum_pieces(
    counting: Counting, writer: ArrayWriter, partition: int, pieces: Iterator[Piece]
) -> _Part:
    rows = np.concatenate([piece.rows for piece in pieces])
    sums = add_up(rows, counting.min_count, of_samples=counting.document_frequency)
    return _write_part(sums, counting, writer, partition)


def _sums_in_range(tables: Sequence[Table], min_count: int, low: int, high: int) -> Array:
    return add_up(np.concatenate([table.rows(low, high) for table in tables]), min_count)


def _write_range(
    rows_in: Callable[[int, int], Array],
    counting: Counting,
    writer: ArrayWriter,
    numbered_range: tuple[int, tuple[int, int]],
) -> _Part:
    partition, (low, high) = numbered_range
    return _write_part(rows_in(low, high), counting, writer, partition)


def _write_part(rows: Array, counting: Counting, writer: ArrayWriter, partition: int) -> _Part:
    blocks, words = encode(rows, counting.k)
    return _Part(blocks, writer.put(f"part-{partition}", words), spectrum_of(rows[:, -1]))


def _table_of(parts: list[_Part], counting: Counting, samples: int, writer: ArrayWriter) -> Table:
    blocks = Blocks.of([(part.blocks, part.words) for part in parts], writer)
    return Table(counting, samples, add_spectra([part.spectrum for part in parts]), blocks)


def k_of_text(sources: list[Source]) -> int:
    """The length of the first k-mer in the text that is to be imported."""
    for source in sources:
        if source.size is None:
            raise OptionError(f"{source.label} can be read only once, so give its k with -k")
        head = peek(text_of(source), 1 << 16)[0]
        k = length_of_first_kmer(head)
        if k and k <= MOST_K:
            return k
        if head.strip():
            raise InputError(
                f"{source.label}: it is neither sourmash signatures nor k-mers of up to {MOST_K} "
                "letters with counts; make those with `kmc_tools transform DB dump OUT` or "
                "`jellyfish dump -c`. For sequences, use `dkmer sketch` or `dkmer count`"
            )
    raise InputError(f"{sources[0].label}: it is empty, so give its k with -k")
