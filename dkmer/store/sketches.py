"""How a collection of sketches is laid out. docs/format.md describes it."""

from dataclasses import dataclass
from typing import NamedTuple

from dkmer.kernels.jit import Array
from dkmer.store.blocks import Blocks
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.samples import KIND, load_samples, put_samples, scheme_fields
from dkmer.structures.superkmer.buckets import Buckets
from dkmer.structures.superkmer.codec import decode
from dkmer.structures.superkmer.scheme import Scheme


class Segment(NamedTuple):
    """The buckets of some samples."""

    samples: int
    blocks: Blocks


@dataclass(frozen=True, eq=False)
class Sketches:
    """The sketches of a collection. Samples are numbered through the segments in turn."""

    scheme: Scheme
    names: list[str]
    sizes: Array
    """Each sample's distinct sampled k-mers."""
    segments: list[Segment]

    @classmethod
    def load(cls, manifest: Manifest) -> "Sketches":
        records = manifest.fields["segments"]
        segments = [
            Segment(one["kmers"]["shape"][0], Blocks.load(manifest, one)) for one in records
        ]
        return cls(manifest.parameters(Scheme), *load_samples(manifest, records), segments)

    def commit(self, draft: Draft) -> None:
        """Finish the store to which this collection's one segment was written."""
        (segment,) = self.segments
        record = {**put_samples(draft, self.names, self.sizes), **segment.blocks.record(draft)}
        draft.commit(KIND, {**scheme_fields(self.scheme), "segments": [record]})

    def buckets(self, low: int, high: int) -> Buckets:
        """Every sample's buckets whose hash is at least `low` and below `high`."""
        pieces, first_sample = [], 0
        for segment in self.segments:
            for encoded in segment.blocks.between(low, high):
                piece = decode(encoded, self.scheme, segment.samples, first_sample)
                pieces.append(piece.between(low, high))
            first_sample += segment.samples
        return Buckets.join(pieces, self.scheme)
