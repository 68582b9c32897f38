"""How a collection of sketches is laid out. docs/format.md describes it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from dkmer.errors import StoreError
from dkmer.kernels.jit import Array
from dkmer.store.arrays import ZarrArray
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.scratch import Scratch, Stored
from dkmer.structures.superkmer.buckets import Buckets
from dkmer.structures.superkmer.codec import END_WORD, FIRST_HASH, Encoded, decode
from dkmer.structures.superkmer.scheme import Scheme

KIND, METHOD = "collection", "superkmer"
PART = 4
"""The column of a segment's table that says which part a block is in. The codec's come first."""


@dataclass(frozen=True, eq=False)
class Segment:
    """The buckets of some samples, in order of hash: blocks of bits, kept in a few large parts."""

    samples: int
    blocks: Array
    parts: Sequence[Stored]
    scratch: Scratch | None = None
    """Holds the parts, if no store does."""

    def encoded(self, low: int, high: int) -> list[Encoded]:
        """The blocks that may hold hashes from `low` up to `high`, part by part."""
        hashes = self.blocks[:, FIRST_HASH]
        start = max(int(hashes.searchsorted(low, "right")) - 1, 0)
        stop = int(hashes.searchsorted(high))
        pieces = []
        for part in np.unique(self.blocks[start:stop, PART]):
            own_start, own_stop = self.blocks[:, PART].searchsorted([part, part + 1])
            first, last = max(start, own_start), min(stop, own_stop) - 1
            first_word = self.blocks[first - 1, END_WORD] if first > own_start else 0
            words = self.parts[part].read(int(first_word), int(self.blocks[last, END_WORD]))
            pieces.append(Encoded(self.blocks[first : last + 1, :PART], words))
        return pieces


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
            parts = [manifest.array(part) for part in record["parts"]]
            segments.append(Segment(len(sizes[-1]), manifest.array(record["blocks"]).read(), parts))
        return cls(scheme_in(fields), names, np.concatenate(sizes), segments)

    def commit(self, draft: Draft) -> None:
        """Finish the store to which this collection's one segment was written."""
        (segment,) = self.segments
        record = {
            **put_samples(draft, self.names, self.sizes),
            "blocks": draft.put("blocks", segment.blocks).record(),
            "parts": [cast(ZarrArray, part).record() for part in segment.parts],
        }
        draft.commit(KIND, {**scheme_fields(self.scheme), "segments": [record]})

    def buckets(self, low: int, high: int) -> Buckets:
        """Every sample's buckets whose hash is at least `low` and below `high`."""
        pieces, first_sample = [], 0
        for segment in self.segments:
            for encoded in segment.encoded(low, high):
                piece = decode(encoded, self.scheme, segment.samples, first_sample)
                pieces.append(piece.between(low, high))
            first_sample += segment.samples
        return Buckets.join(pieces, self.scheme)


def scheme_fields(scheme: Scheme) -> dict[str, Any]:
    return {"method": METHOD, **dataclasses.asdict(scheme)}


def scheme_in(fields: dict[str, Any]) -> Scheme:
    return Scheme(fields["k"], fields["m"], fields["scaled"])


def put_samples(draft: Draft, names: Sequence[str], sizes: Array) -> dict[str, Any]:
    """Write the samples' names and sizes. Returns their records."""
    text = np.frombuffer("".join(f"{name}\n" for name in names).encode(), np.uint8)
    return {"names": draft.put("names", text).record(), "kmers": draft.put("kmers", sizes).record()}


def unpack_names(text: Array) -> list[str]:
    return text.tobytes().decode().split("\n")[:-1]
