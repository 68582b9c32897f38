"""How a comparison is laid out. docs/format.md describes it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from dkmer.comparison.selection import Selection
from dkmer.kernels.jit import Array
from dkmer.overlap.buckets import SATURATED
from dkmer.overlap.rows import SHARED, Rows
from dkmer.store.arrays import ZarrArray, records_of
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.samples import AnyScheme, load_samples, put_samples, scheme_fields, scheme_of

KIND = "comparison"


class Matrix(Protocol):
    """The square matrix of shared k-mers, which is never held whole."""

    @property
    def entries(self) -> Array:
        """A bound on each row's entries that are not zero."""

    @property
    def overhead(self) -> int:
        """What any call of `rows` costs, as so many entries."""

    def rows(self, first: int, stop: int, memory: int, weighting: int = SHARED) -> Rows:
        """Under every weighting, the same entries are not zero."""


@dataclass(frozen=True, eq=False)
class StoredMatrix:
    """Parts of rows of a query, a match and a value for each weighting, in order of query."""

    entries: Array
    parts: Sequence[ZarrArray]
    overhead: int = 0

    def rows(self, first: int, stop: int, memory: int, weighting: int = SHARED) -> Rows:
        offsets = np.append(0, np.cumsum(self.entries[first:stop]))
        start, pieces = int(self.entries[:first].sum()), [np.empty((0, 2), np.int64)]
        for part in self.parts:
            low, high = max(start, 0), min(start + int(offsets[-1]), part.shape[0])
            if low < high:
                pieces.append(part.read(low, high)[:, [1, 2 + weighting]])
            start -= part.shape[0]
        matches, values = np.concatenate(pieces).T
        return Rows(first, offsets, matches.astype(np.int32), values.copy())


@dataclass(frozen=True, eq=False)
class Overlaps:
    """A comparison: its samples, what they share, and which pairs are wanted."""

    scheme: AnyScheme
    names: list[str]
    totals: Array
    matrix: Matrix
    selection: Selection
    queries: int = 0
    """In a search, so many first samples are the rows, and the others the columns."""

    @classmethod
    def load(cls, manifest: Manifest) -> "Overlaps":
        fields = manifest.fields
        parts = [*map(manifest.array, fields["parts"])]
        matrix = StoredMatrix(manifest.array(fields["entries"]).read(), parts)
        return cls(
            scheme_of(manifest), *load_samples(manifest, [fields]), matrix,
            Selection(**fields["selection"]), fields.get("queries", 0),
        )  # fmt: skip

    def commit(self, draft: Draft) -> None:
        """Finish the store to which the matrix was written."""
        fields = {
            **scheme_fields(self.scheme),
            **put_samples(draft, self.names, self.totals, self.scheme),
            "selection": dataclasses.asdict(self.selection),
            "queries": self.queries,
            "entries": draft.put("entries", self.matrix.entries).record(),
            "parts": records_of(cast(StoredMatrix, self.matrix).parts),
        }
        draft.commit(fields)

    @property
    def shape(self) -> tuple[int, int]:
        return self.queries or len(self.names), len(self.names) - self.queries

    def has_weighting(self, weighting: int) -> bool:
        """No sum for a pair is above the larger of its samples' own, so those must fit a word."""
        has_counts = self.scheme.abundance and self.totals[:, weighting].max() < SATURATED
        return weighting == SHARED or bool(has_counts)
