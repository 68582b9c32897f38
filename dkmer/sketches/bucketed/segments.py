"""How buckets are stored and read. docs/format.md describes the layout."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dkmer.kernels.blocks import FIRST_HASH
from dkmer.kernels.jit import Array
from dkmer.overlap.buckets import Buckets
from dkmer.sketches.bucketed.codec import COLOURS, SUPERKMERS, decode
from dkmer.sketches.bucketed.scheme import BucketScheme
from dkmer.sketches.sketch_set import SketchSet
from dkmer.store.blocks import Blocks, interleaved
from dkmer.store.draft import Draft
from dkmer.store.scratch import Stored

BucketSketches = SketchSet[BucketScheme]


class BucketSegment(NamedTuple):
    """The buckets of some samples."""

    sample_count: int
    blocks: Blocks
    scheme: BucketScheme
    """The scheme that it was sketched with. Its collection may read it with a coarser one."""

    @property
    def parts(self) -> Sequence[Stored]:
        return self.blocks.parts

    def record(self, draft: Draft) -> dict[str, Any]:
        return self.blocks.record(draft)


class BucketReader:
    """The `BucketSource` of a set of sketches. Colours are the set's sample ids."""

    def __init__(self, sketches: BucketSketches) -> None:
        self.layout = sketches.scheme
        self.sample_count = len(sketches)
        self._finest = sketches.scheme.at(int(sketches.scaled.min(initial=self.layout.scaled)))
        self.hash_limit = self._finest.threshold
        self.segment_count = len(sketches.segments)
        self._segments = _segments_in_use(sketches)
        self._ids = _ids_by_position(sketches)

    def extent(self) -> Array:
        table = interleaved([segment.blocks for _, segment in self._segments])
        table = table[table[:, FIRST_HASH] < self.hash_limit]
        return table[:, [FIRST_HASH, SUPERKMERS, COLOURS]]

    def buckets(self, low: int, high: int, among: Array | None = None) -> Buckets:
        """The buckets whose hash is at least `low` and below `high`, and is one of `among`."""
        high = min(high, self.hash_limit)
        pieces = []
        for first_position, segment in self._segments:
            for piece in _decoded(segment, first_position, low, high, among):
                # A coarser scheme may keep only part of its very last bucket.
                if segment.scheme.scaled != self._finest.scaled and high == self.hash_limit:
                    is_kept = self._finest.keeps(piece.hashes, piece.rows[:, 1])
                    piece = piece.take(np.flatnonzero(is_kept))
                pieces.append(piece if self._ids is None else piece.renumbered(self._ids))
        return Buckets.join(pieces, self.layout)


def _decoded(
    segment: BucketSegment, first_position: int, low: int, high: int, among: Array | None
) -> Iterator[Buckets]:
    blocks = segment.blocks
    for encoded in blocks.between(low, high) if among is None else blocks.containing(among):
        with blocks.decoding():
            buckets = decode(encoded, segment.scheme, segment.sample_count, first_position)
        buckets = buckets.between(low, high)
        yield buckets if among is None else buckets.among(among)


def _segments_in_use(sketches: BucketSketches) -> list[tuple[int, BucketSegment]]:
    """The segments that hold a selected sample, each with the position of its first sample."""
    firsts = np.cumsum([0, *(segment.sample_count for segment in sketches.segments)])
    in_use = np.flatnonzero(np.bincount(firsts.searchsorted(sketches.positions, "right") - 1))
    return [(int(firsts[number]), sketches.segments[number]) for number in in_use]


def _ids_by_position(sketches: BucketSketches) -> Array | None:
    """Each stored sample's id, or -1 if it is not selected. None if the ids are the positions."""
    if np.array_equal(sketches.positions, np.arange(sketches.stored_count)):
        return None
    ids = np.full(sketches.stored_count, -1)
    ids[sketches.positions] = np.arange(len(sketches))
    return ids
