"""Sketch samples, as super-k-mers or FracMinHash, on the engine."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.engine.planning import narrowed, rebatched
from dkmer.engine.runner import Runner
from dkmer.engine.sample_ids import SampleIds
from dkmer.engine.shuffle import BINS, Partial, Piece, build_partials, merge_partitions
from dkmer.errors import warn
from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.messages import abbreviate, plural
from dkmer.overlap.buckets import Buckets, add_totals
from dkmer.overlap.layout import flank_words
from dkmer.sequences.samples import SampleFiles
from dkmer.sketches.bucketed.codec import COLUMNS, encode
from dkmer.sketches.bucketed.normalise import normalise
from dkmer.sketches.bucketed.segments import Segment, Sketches
from dkmer.sketches.fracminhash.scan import HashScanner
from dkmer.sketches.superkmer.scan import Scanner
from dkmer.sketches.superkmer.scheme import SuperkmerScheme
from dkmer.store.blocks import Blocks
from dkmer.store.samples import BucketScheme
from dkmer.store.scratch import ArrayWriter, Stored

COPIES = 8  # of its rows that a task holds at its peak
PARTIAL_BYTES = 1 << 24
_ENOUGH = 100  # super-k-mers; with so many, a containment's standard error is at most 0.05


def sketch_samples(
    found: SampleFiles, scheme: BucketScheme, min_count: int, writer: ArrayWriter, runner: Runner
) -> Sketches:
    """Sketch the samples as one segment, whose parts are put on `writer`."""
    scan = partial(_scan, replace(scheme, abundance=scheme.abundance or min_count > 1))
    with runner.scratch() as scratch:
        roster, partials = build_partials(found, scheme.k, scan, scratch, runner)
        sketches = merge_scanned(partials, roster.names, scheme, min_count, writer, runner)
    _warn_of_few(roster, sketches.sizes, scheme, min_count)
    return sketches


def merge_scanned(
    partials: Sequence[Partial],
    names: list[str],
    scheme: BucketScheme,
    min_count: int,
    writer: ArrayWriter,
    runner: Runner,
) -> Sketches:
    """One segment, of scanned rows in the scheme's cells."""
    merge, segment = partial(_merge, scheme, len(names), min_count, writer), SegmentParts(names)
    row_bytes = 8 * (2 + flank_words(scheme))
    merge_partitions("Merging", partials, merge, row_bytes, COPIES, runner, segment.add)
    return segment.sketches(scheme, writer)


class Part(NamedTuple):
    """A range of a segment's buckets."""

    blocks: Array
    words: Stored
    totals: Array

    @classmethod
    def of(
        cls, rows: Array, scheme: BucketScheme, samples: int, writer: ArrayWriter, number: int
    ) -> "Part":
        """From normalised rows."""
        blocks, words = encode(rows, scheme, samples)
        totals = Buckets.of_scanned(rows, scheme).totals(samples, scheme.window)
        return cls(blocks, writer.put(f"part-{number}", words), narrowed(totals))


class SegmentParts:
    """Collects the parts of a segment, in order."""

    def __init__(self, names: list[str]) -> None:
        self._names, self._totals = names, np.zeros((len(names), 3), np.int64)
        self._parts: list[tuple[Array, Stored]] = []

    def add(self, part: Part) -> None:
        add_totals(self._totals, part.totals)
        self._parts.append((part.blocks, part.words))

    def sketches(self, scheme: BucketScheme, writer: ArrayWriter) -> Sketches:
        segment = Segment(len(self._names), Blocks.of(self._parts, COLUMNS, writer), scheme)
        return Sketches.whole(scheme, self._names, self._totals, [segment])


def bin_starts(rows: Array, scheme: BucketScheme) -> Array:
    """Of scanned rows in order of hash."""
    hashes = (rows[:, 0] >> np.uint64(32)).view(np.int64)
    return hashes.searchsorted(scheme.cuts(BINS)).astype(np.uint32)


def _scan(scheme: BucketScheme, runs: Iterator[Runs], memory: int) -> Iterator[tuple[Array, Array]]:
    scanner = Scanner(scheme) if isinstance(scheme, SuperkmerScheme) else HashScanner(scheme)
    scanned = (rows for some_runs in runs for rows in scanner.scan(some_runs))
    for rows in rebatched(scanned, min(memory // COPIES, PARTIAL_BYTES)):
        rows = normalise(rows, scheme)
        yield rows, bin_starts(rows, scheme)


def _merge(
    scheme: BucketScheme, samples: int, min_count: int, writer: ArrayWriter, partition: int,
    pieces: Iterator[Piece],
) -> Part:  # fmt: skip
    rows = np.concatenate([_renumbered(piece) for piece in pieces])
    return Part.of(normalise(rows, scheme, min_count), scheme, samples, writer, partition)


def _renumbered(piece: Piece) -> Array:
    samples = piece.numbers[(piece.rows[:, 0] & LOW_HALF).view(np.int64)]
    rows = piece.rows.copy()
    rows[:, 0] = (rows[:, 0] & ~LOW_HALF) | samples.view(np.uint64)
    return rows if samples.min(initial=0) >= 0 else rows[samples >= 0]


def _warn_of_few(roster: SampleIds, sizes: Array, scheme: BucketScheme, min_count: int) -> None:
    if min_count > 1 and len(empty := np.flatnonzero(roster.has_kmers & (sizes == 0))):
        which = abbreviate([roster.names[n] for n in empty], 3)
        warn(f"no sampled k-mer comes {min_count} times in {which}; --min-count is for reads")
        roster = roster._replace(has_kmers=sizes > 0)
    enough = _ENOUGH * scheme.window
    few = np.flatnonzero(roster.has_kmers & (sizes < enough))
    if scheme.scaled == 1 or not len(few):
        return
    fitting = int(sizes[few].min()) * scheme.scaled // enough
    better = max(n for p in range(7) for n in (10**p, 2 * 10**p, 5 * 10**p) if n <= max(fitting, 1))
    m = getattr(scheme, "m", scheme.k)
    or_m = ", or a larger -m" * (4**m < 2 * enough * scheme.scaled and m < scheme.k)
    warn(
        f"too few sampled k-mers for a useful estimate in {plural(len(few), 'sample')} "
        f"({abbreviate([roster.names[n] for n in few], 3)}); try --scaled {better}{or_m}"
    )
