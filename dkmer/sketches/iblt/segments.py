"""How a collection of IBLTs is laid out. docs/format.md describes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmer.kernels.jit import Array
from dkmer.sketches.iblt.cells import Tables
from dkmer.sketches.iblt.scheme import IbltScheme
from dkmer.store.arrays import records_of
from dkmer.store.blocks import read_rows
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.samples import Samples, load_samples
from dkmer.store.scratch import ArrayWriter, Stored

_END_WORD, _FINGERPRINT = 0, 3


@dataclass(frozen=True, eq=False)
class IbltSegment:
    """The packed tables of some samples."""

    records: Array
    """A row for each sample, as `Tables.packed` gives it, and then its part."""
    parts: Sequence[Stored]
    min_count: int
    writer: ArrayWriter | None = None
    """Scratch space lasts for as long as it is referred to."""

    @property
    def samples(self) -> int:
        return len(self.records)

    def record(self, draft: Draft) -> dict[str, Any]:
        tables = draft.put("tables", self.records).record()
        return {"min_count": self.min_count, "tables": tables, "parts": records_of(self.parts)}


class Iblts(Samples):
    """An IBLT for each sample, whose size is its syncmers, or with the keys `kmers` its k-mers."""

    scheme: IbltScheme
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
        return cls.whole(
            manifest.parameters(IbltScheme), *load_samples(manifest, records), segments
        )

    def digests(self) -> Array:
        """For each sample, a uint64 that tells its keys from any others."""
        fingerprints = [segment.records[:, _FINGERPRINT] for segment in self.segments]
        return np.concatenate(fingerprints)[self.picks].view(np.uint64)

    def tables(self, first: int, stop: int) -> Tables:
        """The tables of consecutive samples."""
        pieces: list[tuple[Array, Array]] = []
        picks = self.picks[first:stop]
        for run in np.split(picks, np.flatnonzero(np.diff(picks) != 1) + 1):
            start = int(run[0])
            for segment in self.segments:
                own = max(start, 0), min(start + len(run), segment.samples)
                pieces += read_rows(segment.records, _END_WORD, segment.parts, *own)
                start -= segment.samples
        records, words = (np.concatenate(column) for column in zip(*pieces, strict=True))
        return Tables.unpacked(self.scheme.shape, records, words)
