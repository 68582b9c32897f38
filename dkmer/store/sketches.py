"""How a collection of sketches is laid out. docs/format.md describes it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dkmer.errors import StoreError
from dkmer.kernels.jit import Array
from dkmer.store.blocks import Blocks
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.structures.superkmer.buckets import Buckets
from dkmer.structures.superkmer.codec import decode
from dkmer.structures.superkmer.scheme import Scheme

KIND, METHOD = "collection", "superkmer"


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
        fields, names, sizes, segments = manifest.fields, [], [], []
        if fields["method"] != METHOD:
            raise StoreError(f"{manifest.store} holds {fields['method']} sketches; upgrade dkmer")
        for record in fields["segments"]:
            names += unpack_names(manifest.array(record["names"]).read())
            sizes.append(manifest.array(record["kmers"]).read())
            segments.append(Segment(len(sizes[-1]), Blocks.load(manifest, record)))
        return cls(manifest.parameters(Scheme), names, np.concatenate(sizes), segments)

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


def scheme_fields(scheme: Scheme) -> dict[str, Any]:
    return {"method": METHOD, **dataclasses.asdict(scheme)}


def put_samples(draft: Draft, names: Sequence[str], sizes: Array) -> dict[str, Any]:
    """Write the samples' names and sizes. Returns their records."""
    text = np.frombuffer("".join(f"{name}\n" for name in names).encode(), np.uint8)
    return {"names": draft.put("names", text).record(), "kmers": draft.put("kmers", sizes).record()}


def unpack_names(text: Array) -> list[str]:
    return text.tobytes().decode().split("\n")[:-1]
