"""How a collection of sketches is laid out. docs/format.md describes it."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dkmer.kernels.blocks import FIRST_HASH
from dkmer.kernels.jit import Array
from dkmer.overlap.buckets import Buckets
from dkmer.sketches.bucketed.codec import COLOURS, SUPERKMERS, decode
from dkmer.store.blocks import Blocks, interleaved
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.samples import BucketScheme, Samples, load_samples, scheme_of
from dkmer.store.scratch import Stored


class Segment(NamedTuple):
    """The buckets of some samples."""

    samples: int
    blocks: Blocks
    scheme: Any
    """As it was sketched. Its collection can be coarser, or ignore its abundances."""

    @property
    def parts(self) -> Sequence[Stored]:
        return self.blocks.parts

    def record(self, draft: Draft) -> dict[str, Any]:
        return self.blocks.record(draft)


class Sketches(Samples):
    """Super-k-mer or FracMinHash sketches."""

    scheme: BucketScheme
    segments: list[Segment]

    @classmethod
    def load(cls, manifest: Manifest) -> "Sketches":
        records, scheme = manifest.fields["segments"], scheme_of(manifest)
        segments = [
            Segment(one["kmers"]["shape"][0], Blocks.load(manifest, one), scheme) for one in records
        ]
        return cls.whole(scheme, *load_samples(manifest, records), segments)

    def extent(self) -> Array:
        """For each block that `buckets` may read: its first hash, super-k-mers and colours."""
        table = interleaved([segment.blocks for _, segment in self._used])
        table = table[table[:, FIRST_HASH] < self.scheme.threshold]
        return table[:, [FIRST_HASH, SUPERKMERS, COLOURS]]

    def buckets(self, low: int, high: int, among: Array | None = None) -> Buckets:
        """The buckets whose hash is at least `low` and below `high`, and is one of `among`."""
        pieces, high = [], min(high, self.scheme.threshold)
        for first_sample, (samples, blocks, scheme) in self._used:
            for encoded in blocks.between(low, high) if among is None else blocks.containing(among):
                with blocks.decoding():
                    piece = decode(encoded, scheme, samples, first_sample).between(low, high)
                piece = piece if among is None else piece.among(among)
                if scheme.scaled != self.scheme.scaled and high == self.scheme.threshold:
                    kept = self.scheme.keeps(piece.hashes, piece.rows[:, 1])
                    piece = piece.take(np.flatnonzero(kept))
                pieces.append(piece if self._numbers is None else piece.renumbered(self._numbers))
        return Buckets.join(pieces, self.scheme)

    @functools.cached_property
    def _numbers(self) -> Array | None:
        """Each stored sample's number, or -1; None if that is its place."""
        if np.array_equal(self.picks, np.arange(self.stored)):
            return None
        numbers = np.full(self.stored, -1)
        numbers[self.picks] = np.arange(len(self.picks))
        return numbers

    @functools.cached_property
    def _used(self) -> list[tuple[int, Segment]]:
        """The segments that a sample is picked from, each with the place of its first."""
        firsts = np.cumsum([0, *(segment.samples for segment in self.segments)])
        used = np.flatnonzero(np.bincount(firsts.searchsorted(self.picks, "right") - 1))
        return [(int(firsts[number]), self.segments[number]) for number in used]
