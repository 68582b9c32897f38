"""How a collection of IBLTs is laid out. docs/format.md describes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from dkmer.kernels.jit import Array
from dkmer.store.arrays import ZarrArray
from dkmer.store.blocks import read_rows
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.samples import KIND, load_samples, put_samples, scheme_fields
from dkmer.store.scratch import Scratch, Stored
from dkmer.structures.iblt.cells import Tables
from dkmer.structures.iblt.scheme import IbltScheme

_END_WORD = 0


@dataclass(frozen=True, eq=False)
class IbltSegment:
    """The packed tables of some samples."""

    records: Array
    """A row for each sample, as `Tables.packed` gives it, and then its part."""
    parts: Sequence[Stored]
    min_count: int
    scratch: Scratch | None = None
    """Holds the parts, if no store does."""


@dataclass(frozen=True, eq=False)
class Iblts:
    """An IBLT for each sample. Samples are numbered through the segments in turn."""

    scheme: IbltScheme
    names: list[str]
    sizes: Array
    """Each sample's distinct syncmers, or with the keys `kmers` its distinct k-mers."""
    segments: list[IbltSegment]

    @classmethod
    def load(cls, manifest: Manifest) -> "Iblts":
        records = manifest.fields["segments"]
        segments = [
            IbltSegment(
                manifest.array(one["tables"]).read(), [*map(manifest.array, one["parts"])],
                one["min_count"],
            )
            for one in records
        ]  # fmt: skip
        return cls(manifest.parameters(IbltScheme), *load_samples(manifest, records), segments)

    def commit(self, draft: Draft) -> None:
        """Finish the store to which this collection's one segment was written."""
        (segment,) = self.segments
        record: dict[str, Any] = {
            **put_samples(draft, self.names, self.sizes),
            "min_count": segment.min_count,
            "tables": draft.put("tables", segment.records).record(),
            "parts": [cast(ZarrArray, part).record() for part in segment.parts],
        }
        draft.commit(KIND, {**scheme_fields(self.scheme), "segments": [record]})

    def tables(self, first: int, stop: int) -> Tables:
        """The tables of consecutive samples."""
        pieces: list[tuple[Array, Array]] = []
        for segment in self.segments:
            count = len(segment.records)
            own = max(first, 0), min(stop, count)
            pieces += read_rows(segment.records, _END_WORD, segment.parts, *own)
            first, stop = first - count, stop - count
        records, words = (np.concatenate(column) for column in zip(*pieces, strict=True))
        return Tables.unpacked(self.scheme.shape, records, words)
