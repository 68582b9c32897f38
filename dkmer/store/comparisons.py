"""How a comparison is laid out. docs/format.md describes it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dkmer.kernels.jit import Array
from dkmer.store.arrays import ZarrArray
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.samples import AnyScheme, load_samples, put_samples, scheme_fields, scheme_of
from dkmer.structures.overlap.rows import Rows
from dkmer.structures.overlap.selection import Selection

KIND = "comparison"


class Matrix(Protocol):
    """The square matrix of shared k-mers, which is never held whole."""

    @property
    def entries(self) -> Array:
        """A bound on each row's entries that are not zero."""

    @property
    def overhead(self) -> int:
        """What any call of `rows` costs, as so many entries."""

    def rows(self, first: int, stop: int, memory: int) -> Rows: ...


@dataclass(frozen=True, eq=False)
class StoredMatrix:
    """Parts of (query, match, shared) triples, in order of query."""

    entries: Array
    parts: Sequence[ZarrArray]
    overhead: int = 0

    def rows(self, first: int, stop: int, memory: int) -> Rows:
        offsets = np.append(0, np.cumsum(self.entries[first:stop]))
        start, pieces = int(self.entries[:first].sum()), [np.empty((0, 3), np.int64)]
        for part in self.parts:
            low, high = max(start, 0), min(start + int(offsets[-1]), part.shape[0])
            if low < high:
                pieces.append(part.read(low, high))
            start -= part.shape[0]
        triples = np.concatenate(pieces)
        return Rows(first, offsets, triples[:, 1].astype(np.int32), triples[:, 2].copy())


@dataclass(frozen=True, eq=False)
class Overlaps:
    """A comparison: its samples, what they share, and which pairs are wanted."""

    scheme: AnyScheme
    names: list[str]
    sizes: Array
    matrix: Matrix
    selection: Selection

    @classmethod
    def load(cls, manifest: Manifest) -> "Overlaps":
        fields = manifest.fields
        entries, parts = (
            manifest.array(fields["entries"]).read(),
            map(manifest.array, fields["parts"]),
        )
        matrix, selection = StoredMatrix(entries, [*parts]), Selection(**fields["selection"])
        return cls(scheme_of(manifest), *load_samples(manifest, [fields]), matrix, selection)

    def commit(self, draft: Draft, matrix: StoredMatrix) -> None:
        """Finish the store to which `matrix` was written."""
        fields = {
            **scheme_fields(self.scheme),
            **put_samples(draft, self.names, self.sizes),
            "selection": dataclasses.asdict(self.selection),
            "entries": draft.put("entries", matrix.entries).record(),
            "parts": [part.record() for part in matrix.parts],
        }
        draft.commit(KIND, fields)
