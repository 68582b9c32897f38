"""Sketch samples into buckets, on the engine."""

import contextlib
import contextvars
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from dkmer.engine.planning import narrowed, rebatched
from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import BINS, Partial, Piece, Sequences, build_partials, merge_partitions
from dkmer.errors import warn
from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.messages import abbreviate, plural
from dkmer.overlap.buckets import Buckets, add_totals
from dkmer.overlap.layout import flank_words
from dkmer.sketches.bucketed.codec import encode
from dkmer.sketches.bucketed.normalise import normalise
from dkmer.sketches.bucketed.scheme import BucketScheme
from dkmer.sketches.bucketed.segments import BucketSegment, BucketSketches
from dkmer.sketches.sketch_set import SketchSet
from dkmer.store.blocks import Blocks
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import ArrayWriter, Stored

COPIES = 8
"""At its peak, a task holds this many copies of its rows."""
PARTIAL_BYTES = 1 << 24
_ENOUGH_ROWS = 100  # With this many super-k-mers, a containment's standard error is at most 0.05.
_small_samples: contextvars.ContextVar[list[int]] = contextvars.ContextVar("small_samples")


@contextlib.contextmanager
def collecting_small_samples() -> Iterator[list[int]]:
    """Yield a list that receives the samples with too few k-mers, for a caller with its own advice.

    They get no warning here. Each is given by its place from the end, so the last is -1.
    """
    places: list[int] = []
    token = _small_samples.set(places)
    try:
        yield places
    finally:
        _small_samples.reset(token)


def sketch_samples(
    files: Sequences, scheme: BucketScheme, min_count: int, writer: ArrayWriter, runner: Runner
) -> BucketSketches:
    """Sketch the samples as one segment, whose parts go to `writer`."""
    # To apply a minimum count, the rows must carry abundances until they have all met.
    counting = replace(cast(Any, scheme), abundance=scheme.abundance or min_count > 1)
    scan = partial(_scan, counting)
    with runner.scratch() as scratch:
        read, partials = build_partials(files, scheme.k, scan, scratch, runner)
        sketches = merge_scanned(partials, read.names, scheme, min_count, writer, runner)
    _warn_of_few_kmers(sketches, read.has_kmers, min_count)
    return replace(sketches, samples=replace(sketches.samples, packed_details=read.details))


def merge_scanned(
    partials: Sequence[Partial],
    names: list[str],
    scheme: BucketScheme,
    min_count: int,
    writer: ArrayWriter,
    runner: Runner,
) -> BucketSketches:
    """Make one segment of scanned rows that are in the scheme's bins."""
    merge = partial(_merge_partition, scheme, len(names), min_count, writer)
    segment = SegmentBuilder(names)
    row_bytes = 8 * (2 + flank_words(scheme))
    merge_partitions("Merging", partials, merge, row_bytes, COPIES, runner, segment.add)
    return segment.finish(scheme, writer)


class Part(NamedTuple):
    """A range of a segment's buckets, encoded."""

    blocks: Array
    words: Stored
    totals: Array

    @classmethod
    def write(
        cls, rows: Array, scheme: BucketScheme, samples: int, writer: ArrayWriter, number: int
    ) -> "Part":
        """Encode normalised rows, and hand their words to `writer`."""
        blocks, words = encode(rows, scheme, samples)
        totals = Buckets.of_scanned(rows, scheme).totals(samples, scheme.window)
        return cls(blocks, writer.put(f"part-{number}", words), narrowed(totals))


class SegmentBuilder:
    """Collects the parts of a segment, in order."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._totals = np.zeros((len(names), 3), np.int64)
        self._parts: list[tuple[Array, Stored]] = []

    def add(self, part: Part) -> None:
        add_totals(self._totals, part.totals)
        self._parts.append((part.blocks, part.words))

    def finish(self, scheme: BucketScheme, writer: ArrayWriter) -> BucketSketches:
        segment = BucketSegment(len(self._names), Blocks.of(self._parts, writer), scheme)
        return SketchSet.of_segments(scheme, SampleTable(self._names, self._totals), [segment])


def bin_starts(rows: Array, scheme: BucketScheme) -> Array:
    """Where each bin starts, in scanned rows that are in order of hash."""
    hashes = (rows[:, 0] >> np.uint64(32)).view(np.int64)
    return hashes.searchsorted(scheme.cuts(BINS)).astype(np.uint32)


def _scan(
    scheme: BucketScheme, batches: Iterator[Runs], memory: int
) -> Iterator[tuple[Array, Array]]:
    scanner = scheme.scanner()
    scanned = (rows for runs in batches for rows in scanner.scan(runs))
    for rows in rebatched(scanned, min(memory // COPIES, PARTIAL_BYTES)):
        rows = normalise(rows, scheme)
        yield rows, bin_starts(rows, scheme)


def _merge_partition(
    scheme: BucketScheme,
    samples: int,
    min_count: int,
    writer: ArrayWriter,
    partition: int,
    pieces: Iterator[Piece],
) -> Part:
    rows = np.concatenate([_with_sample_ids(piece) for piece in pieces])
    return Part.write(normalise(rows, scheme, min_count), scheme, samples, writer, partition)


def _with_sample_ids(piece: Piece) -> Array:
    """A piece's rows with sample ids in place of local ids, less the rows of dropped samples."""
    ids = piece.sample_ids[(piece.rows[:, 0] & LOW_HALF).view(np.int64)]
    rows = piece.rows.copy()
    rows[:, 0] = (rows[:, 0] & ~LOW_HALF) | ids.view(np.uint64)
    return rows if ids.min(initial=0) >= 0 else rows[ids >= 0]


def _warn_of_few_kmers(sketches: BucketSketches, has_kmers: Array, min_count: int) -> None:
    scheme = sketches.scheme
    sizes = sketches.samples.sizes

    def names_of(ids: Array) -> str:
        return abbreviate([sketches.samples.names[sample] for sample in ids], 3)

    emptied = np.flatnonzero(has_kmers & (sizes == 0))
    if min_count > 1 and len(emptied):
        warn(
            f"no sampled k-mer comes {min_count} times in {names_of(emptied)}; "
            "--min-count is for reads"
        )
        has_kmers = sizes > 0
    enough = _ENOUGH_ROWS * scheme.window
    small = np.flatnonzero(has_kmers & (sizes < enough))
    if scheme.scaled == 1 or not len(small):
        return
    if (places := _small_samples.get(None)) is not None:
        places.extend((small - len(sizes)).tolist())
    else:
        better = _round_down(int(sizes[small].min()) * scheme.scaled // enough)
        warn(
            f"too few sampled k-mers for a useful estimate in {plural(len(small), 'sample')} "
            f"({names_of(small)}); try --scaled {better}{scheme.advice_for_more_kmers(enough)}"
        )


def _round_down(scaled: int) -> int:
    """The largest of 1, 2, 5, 10, 20, 50 and so on that is not above `scaled`, or else 1."""
    round_numbers = [digit * 10**power for power in range(7) for digit in (1, 2, 5)]
    return max(number for number in round_numbers if number <= max(scaled, 1))
