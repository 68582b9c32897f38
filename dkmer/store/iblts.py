"""How a collection of IBLTs is laid out. docs/format.md describes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from dkmer.kernels.jit import Array
from dkmer.store.arrays import ZarrArray
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.samples import KIND, load_samples, put_samples, scheme_fields
from dkmer.store.scratch import Scratch, Stored
from dkmer.structures.iblt.cells import Tables
from dkmer.structures.iblt.scheme import IbltScheme

_END_WORD, _PART = 0, 4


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
        records, words = [], []
        for segment in self.segments:
            own = segment.records[max(first, 0) : max(stop, 0)]
            for part in np.unique(own[:, _PART]).tolist():
                rows = np.flatnonzero(own[:, _PART] == part) + max(first, 0)
                follows = rows[0] and segment.records[rows[0] - 1, _PART] == part
                start = int(segment.records[rows[0] - 1, _END_WORD]) if follows else 0
                words.append(
                    segment.parts[part].read(start, int(segment.records[rows[-1], _END_WORD]))
                )
            records.append(own)
            first, stop = first - len(segment.records), stop - len(segment.records)
        return Tables.unpacked(self.scheme.shape, np.concatenate(records), np.concatenate(words))
