"""Sketch samples into buckets, on the engine."""

import functools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from dkmer.engine.planning import narrowed, rebatched
from dkmer.engine.runner import Runner
from dkmer.engine.sample_ids import SampleIds
from dkmer.engine.shuffle import BINS, Partial, Piece, Sequences, build_partials, merge_partitions
from dkmer.errors import warn
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.messages import abbreviate, plural
from dkmer.overlap.buckets import Buckets, add_totals
from dkmer.overlap.layout import (
    AMBIGUOUS,
    KEY,
    REPEATS,
    SCANNED_FLANKS,
    SCANNED_TRIM,
    TRIM,
    flank_words,
)
from dkmer.sketches.bucketed.codec import encode
from dkmer.sketches.bucketed.normalise import normalise
from dkmer.sketches.bucketed.read_errors import census_of, judge_reads
from dkmer.sketches.bucketed.scheme import BucketScheme
from dkmer.sketches.bucketed.segments import BucketSegment, BucketSketches
from dkmer.sketches.sketch_set import SketchSet
from dkmer.store.blocks import Blocks
from dkmer.store.samples import DENSITIES, SampleTable
from dkmer.store.scratch import ArrayWriter, Scratch, Stored

COPIES = 8
"""At its peak, a task holds this many copies of its rows."""
PARTIAL_BYTES = 1 << 24
_MOST_DENSE_KMERS = 100_000_000  # Reads are sketched more densely only up to so many occurrences.
_ENOUGH_ROWS = 100  # With this many super-k-mers, a containment's standard error is at most 0.05.


def sketch_samples(
    files: Sequences,
    scheme: BucketScheme,
    min_count: int | None,
    writer: ArrayWriter,
    runner: Runner,
) -> BucketSketches:
    """Sketch the samples as one segment, whose parts go to `writer`.

    Without a `min_count`, the reads of isolates lose their errors, and the others keep all.
    """
    # To apply a minimum count, the rows must carry abundances until they have all met.
    counting = replace(cast(Any, scheme), abundance=scheme.abundance or min_count != 1)
    scan = partial(_scan, counting, counting)
    with runner.scratch() as scratch:
        read, partials = build_partials(files, scheme.k, scan, scratch, runner)
        levels = scheme.levels_for(read.kmers) if scheme.adaptive else None
        merger = Merger(scheme, len(read.names), writer, levels)
        if min_count is None and read.are_reads.any():
            parts, least, depths = merger.count(partials, read, scratch, runner)
            if (
                levels is not None
                and (denser := _denser_levels(scheme, read, levels, depths)).any()
            ):
                partials = _scanned_again(partials, read, denser, counting, scratch, runner)
                merger = replace(merger, levels=np.maximum(levels, denser))
                parts, least, _ = merger.count(partials, read, scratch, runner)
            sketches = merger.without_errors(parts, least, read.names, runner)
        else:
            sketches = merger.merge(partials, read.names, min_count or 1, runner)
    _warn_of_few_kmers(sketches, read.kmers > 0, min_count or 1)
    return replace(sketches, samples=replace(sketches.samples, packed_details=read.details))


def _denser_levels(scheme: BucketScheme, read: SampleIds, levels: Array, depths: Array) -> Array:
    """For deep reads of a small genome, the level that its size needs. It is 0 for the others."""
    sizes = read.kmers // depths
    affordable = (read.kmers[:, None] <= _MOST_DENSE_KMERS * np.array(DENSITIES[1:])).sum(axis=1)
    denser = np.minimum(scheme.levels_for(sizes), affordable).astype(np.uint8)
    is_sparse = sizes < _ENOUGH_ROWS * scheme.window * np.take(DENSITIES, levels)
    for sample in np.flatnonzero(is_sparse).tolist():
        is_sparse[sample] = bool(read.files) and all(one.size for one in read.files[sample].sources)
    return denser * (is_sparse & (denser > levels))


def _scanned_again(
    partials: list[Partial],
    read: SampleIds,
    levels: Array,
    scheme: BucketScheme,
    scratch: Scratch,
    runner: Runner,
) -> list[Partial]:
    """The partial sketches, with those of the samples that have a level read again at that."""

    def renumbered(some: list[Partial], ids: Array) -> list[Partial]:
        return [one._replace(sample_ids=np.append(ids, -1)[one.sample_ids]) for one in some]

    partials = renumbered(partials, np.where(levels, -1, np.arange(len(levels))))
    for level in np.unique(levels[levels > 0]).tolist():
        ids = np.flatnonzero(levels == level)
        files = SampleFiles([read.files[sample] for sample in ids.tolist()])
        scan = partial(_scan, scheme.by_level[level], scheme)
        with warnings.catch_warnings(action="ignore"):  # These files have had their warnings.
            partials += renumbered(build_partials(files, scheme.k, scan, scratch, runner)[1], ids)
    return partials


@dataclass(frozen=True, eq=False)
class Merger:
    """Makes one segment of scanned rows that are in the scheme's bins."""

    scheme: BucketScheme
    samples: int
    writer: ArrayWriter
    levels: Array | None = None

    def merge(
        self, partials: Sequence[Partial], names: list[str], min_count: int, runner: Runner
    ) -> BucketSketches:
        """Keep the k-mers that a sample has `min_count` times."""
        segment = SegmentBuilder(names, self.levels)
        task = partial(self._merge_partition, min_count)
        merge_partitions("Merging", partials, task, self._row_bytes, COPIES, runner, segment.add)
        return segment.finish(self.scheme, self.writer)

    def count(
        self, partials: Sequence[Partial], read: SampleIds, scratch: Scratch, runner: Runner
    ) -> tuple[list[Stored], Array, Array]:
        """Each partition's counted rows, and what `judge_reads` makes of the samples' spectra."""
        count = partial(self._count_partition, read.are_reads, scratch)
        counted = merge_partitions("Counting", partials, count, self._row_bytes, COPIES, runner)
        censuses = [census for _, census in counted]
        return [part for part, _ in counted], *judge_reads(censuses, self.samples, self.scheme)

    def without_errors(
        self, parts: list[Stored], least: Array, names: list[str], runner: Runner
    ) -> BucketSketches:
        """Keep the counted k-mers that each sample has at least its `least` times."""
        segment = SegmentBuilder(names, self.levels)
        task = partial(self._filter_partition, least)
        runner.each("Merging", task, list(enumerate(parts)), segment.add)
        return segment.finish(self.scheme, self.writer)

    @property
    def _row_bytes(self) -> int:
        return 8 * (SCANNED_FLANKS + flank_words(self.scheme))

    def _merge_partition(self, min_count: int, partition: int, pieces: Iterator[Piece]) -> "Part":
        return self._write(self._rows_of(pieces), min_count, partition)

    def _count_partition(
        self, are_reads: Array, scratch: Scratch, partition: int, pieces: Iterator[Piece]
    ) -> tuple[Stored, Array]:
        rows = normalise(self._rows_of(pieces), replace(cast(Any, self.scheme), abundance=True))
        return scratch.put("counted", rows), census_of(rows, self.scheme.window, are_reads)

    def _filter_partition(self, least: Array, item: tuple[int, Stored]) -> "Part":
        partition, stored = item
        rows = stored.read()
        counts = (rows[:, SCANNED_TRIM] >> REPEATS).view(np.int64) + 1
        return self._write(rows.compress(counts >= least[_samples_of(rows)], axis=0), 1, partition)

    def _write(self, rows: Array, min_count: int, partition: int) -> "Part":
        if min_count == 1 and not self.scheme.abundance:
            rows[:, SCANNED_TRIM] &= TRIM | AMBIGUOUS
        rows = normalise(rows, self.scheme, min_count)
        return Part.write(rows, self.scheme, self.samples, self.writer, partition)

    def _rows_of(self, pieces: Iterator[Piece]) -> Array:
        rows = np.concatenate([with_sample_ids(piece) for piece in pieces])
        if self.levels is None:
            return rows
        # Some rows were scanned before their sample was known to be too large for them.
        thresholds = np.array([one.threshold for one in self.scheme.by_level], np.uint64)
        is_kept = rows[:, KEY] >> np.uint64(32) < thresholds[self.levels[_samples_of(rows)]]
        return rows if is_kept.all() else rows.compress(is_kept, axis=0)


class Part(NamedTuple):
    """A range of a segment's buckets, encoded."""

    blocks: Array
    words: Stored
    totals: dict[int, Array]

    @classmethod
    def write(
        cls, rows: Array, scheme: BucketScheme, samples: int, writer: ArrayWriter, number: int
    ) -> "Part":
        """Encode normalised rows, and hand their words to `writer`."""
        blocks, words = encode(rows, scheme, samples)
        totals = totals_by_level(Buckets.of_scanned(rows, scheme), scheme, samples)
        return cls(blocks, writer.put(f"part-{number}", words), totals)


def totals_by_level(buckets: Buckets, scheme: BucketScheme, samples: int) -> dict[int, Array]:
    """The samples' totals in the buckets that each level adds to the one before, if it has any."""
    edges = pairwise([0, *(one.threshold for one in scheme.by_level)])
    added = {level: buckets.between(*hashes) for level, hashes in enumerate(edges)}
    return {
        level: narrowed(own.totals(samples, scheme.window))
        for level, own in added.items()
        if len(own.rows)
    }


class Totals:
    """Adds up what `totals_by_level` gives for the ranges of hashes."""

    def __init__(self, samples: int, levels: Array | None) -> None:
        self._levels = levels if levels is not None and levels.any() else None
        count = 1 if self._levels is None else len(DENSITIES)
        self._added = np.zeros((count, samples, 3), np.int64)

    def add(self, by_level: dict[int, Array]) -> None:
        for level, totals in by_level.items():
            add_totals(self._added[min(level, len(self._added) - 1)], totals)

    def columns(self) -> dict[str, Any]:
        """Those of a `SampleTable`."""
        sums = self._added.copy()
        for coarser, finer in pairwise(sums):
            add_totals(finer, coarser)
        nested = None if self._levels is None else sums.swapaxes(0, 1)
        return {"totals": sums[-1], "levels": self._levels, "nested": nested}


class SegmentBuilder:
    """Collects the parts of a segment, in order."""

    def __init__(self, names: list[str], levels: Array | None = None) -> None:
        self._names = names
        self._totals = Totals(len(names), levels)
        self._parts: list[tuple[Array, Stored]] = []

    def add(self, part: Part) -> None:
        self._totals.add(part.totals)
        self._parts.append((part.blocks, part.words))

    def finish(self, scheme: BucketScheme, writer: ArrayWriter) -> BucketSketches:
        segment = BucketSegment(len(self._names), Blocks.of(self._parts, writer), scheme)
        samples = SampleTable(self._names, **self._totals.columns())
        return SketchSet.of_segments(scheme, samples, [segment])


def bin_starts(rows: Array, scheme: BucketScheme) -> Array:
    """Where each bin starts, in scanned rows that are in order of hash."""
    hashes = (rows[:, 0] >> np.uint64(32)).view(np.int64)
    return hashes.searchsorted(_bin_edges(scheme)).astype(np.uint32)


@functools.cache
def _bin_edges(scheme: BucketScheme) -> Array:
    """The hashes that only the denser levels keep have further bins."""
    edges = scheme.by_level[0].cuts(BINS)
    for denser in scheme.by_level[1:]:
        cuts = denser.cuts(BINS // 4)
        edges = np.append(edges, cuts[cuts > edges[-1]])
    return edges


def _scan(
    sampling: BucketScheme, scheme: BucketScheme, batches: Iterator[Runs], memory: int
) -> Iterator[tuple[Array, Array]]:
    """The rows that `sampling` keeps, in the bins of `scheme`."""
    scanner = sampling.scanner()
    scanned = (rows for runs in batches for rows in scanner.scan(runs))
    for rows in rebatched(scanned, min(memory // COPIES, PARTIAL_BYTES)):
        rows = normalise(rows, scheme)
        yield rows, bin_starts(rows, scheme)


def _samples_of(rows: Array) -> Array:
    return (rows[:, KEY] & LOW_HALF).view(np.int64)


def with_sample_ids(piece: Piece) -> Array:
    """A piece's rows with sample ids in place of local ids, less the rows of dropped samples."""
    ids = piece.sample_ids.take(_samples_of(piece.rows))
    rows = piece.rows.copy()
    rows[:, 0] = (rows[:, 0] & ~LOW_HALF) | ids.view(np.uint64)
    return rows if ids.min(initial=0) >= 0 else rows.compress(ids >= 0, axis=0)


def _warn_of_few_kmers(sketches: BucketSketches, has_kmers: Array, min_count: int) -> None:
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
    are_few = sizes < _ENOUGH_ROWS * sketches.scheme.window
    if len(small := np.flatnonzero(has_kmers & are_few & (sketches.scaled > 1))):
        warn(
            f"too few sampled k-mers for a useful estimate in {plural(len(small), 'sample')} "
            f"({names_of(small)}); sketch all the samples with a lower --scaled, or find such "
            "short ones with `dkmer locate`"
        )
