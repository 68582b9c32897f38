"""The sources that say which pairs there are: a matrix of overlaps, or a table of pairs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmer.comparison.columns import OVERLAPS, OfCounts
from dkmer.comparison.pairs import Block, Pairs, RowRange, Source
from dkmer.comparison.selection import Selection
from dkmer.comparison.shortlist import Sizes, shortlist
from dkmer.kernels.jit import Array
from dkmer.overlap.buckets import SATURATED
from dkmer.overlap.matrix import Matrix
from dkmer.overlap.rows import SHARED, WEIGHTINGS
from dkmer.sketches.scheme import Scheme
from dkmer.store.arrays import records_of
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import ArrayWriter, Stored


class Listing(Source):
    """A source that gives the pairs of a square matrix, some rows at a time."""

    entries: Array
    """For each row, an upper bound on the number of its pairs."""
    overhead: int = 0
    """The fixed cost of a call of `pairs`, as the number of pairs that would cost as much."""

    def pairs(self, rows: RowRange, first_match: int, selection: Selection, memory: int) -> Pairs:
        """The pairs of some rows, in order of query, with some of what it measures.

        It may leave out the matches before `first_match`, and pairs that are not selected.
        """
        raise NotImplementedError


def exact_overlaps(scheme: Scheme, samples: SampleTable) -> list[str]:
    """No pair's sum is above the larger of its samples' own, so it fits a word if those do."""
    weightings = WEIGHTINGS if scheme.abundance else [SHARED]
    return [OVERLAPS[one] for one in weightings if samples.totals[:, one].max() < SATURATED]


class Overlap(Listing):
    """The pairs that share a k-mer."""

    def __init__(self, matrix: Matrix, scheme: Scheme, samples: SampleTable, queries: int) -> None:
        self.names = exact_overlaps(scheme, samples)
        self.entries = matrix.entries
        self.overhead = matrix.overhead
        self._matrix = matrix
        self._k = scheme.k
        self._sizes = [Sizes.of(samples, weighting) for weighting in WEIGHTINGS]
        self._queries = queries

    def pairs(self, rows: RowRange, first_match: int, selection: Selection, memory: int) -> Pairs:
        formula = selection.metric.formula
        weighting = formula.weighting if isinstance(formula, OfCounts) else SHARED
        found = self._matrix.rows(*rows, memory, weighting, first_match)
        if selection.keeps_all or not isinstance(formula, OfCounts):
            return Pairs(found.row_numbers(), found.columns, {OVERLAPS[weighting]: found.values})
        kept = shortlist(found, selection, self._sizes[weighting], self._k, self._queries)
        queries = (found.first + found.offsets.searchsorted(kept, "right") - 1).astype(np.int32)
        return Pairs(queries, found.columns[kept], {OVERLAPS[weighting]: found.values[kept]})

    def measure(self, pairs: Block, name: str) -> Mapping[str, Array]:
        """The pairs' rows are summed again, under another weighting."""
        if not len(pairs):
            return {name: np.empty(0, np.int64)}
        rows = int(pairs.query.min()), int(pairs.query.max()) + 1
        found = self._matrix.rows(*rows, pairs.memory, OVERLAPS.index(name), int(pairs.match.min()))
        cells = found.row_numbers().astype(np.int64) << 32 | found.columns
        places = cells.searchsorted(pairs.query.astype(np.int64) << 32 | pairs.match)
        return {name: found.values[places]}


@dataclass(eq=False)
class PairTable(Listing):
    """Pairs that were written in parts, in order of query, as `Pairs.table` gives them."""

    names: Sequence[str]
    entries: Array
    parts: Sequence[Stored]
    writer: ArrayWriter | None = None
    """If the parts are in scratch space, this reference keeps them there."""

    @classmethod
    def of_parts(
        cls, names: Sequence[str], written: Sequence[tuple[Array, Stored]], writer: ArrayWriter
    ) -> "PairTable":
        """From what `write_part` gave for each block of rows."""
        entries, parts = zip(*written, strict=True)
        return cls(names, np.concatenate(entries), parts, writer)

    @classmethod
    def load(cls, manifest: Manifest, record: dict[str, Any], implied: list[str]) -> "PairTable":
        """Before format version 5, a store did not name its columns, and has those `implied`."""
        names = record.get("columns", implied)
        parts = [manifest.array(part) for part in record["parts"]]
        if any(part.shape[1:] != (2 + len(names),) for part in parts):
            raise ValueError("its pairs do not have the columns that it names")
        return cls(names, manifest.array(record["entries"]).read(), parts)

    def record(self, draft: Draft) -> dict[str, Any]:
        """Put the row sizes in the draft that has the parts, and return the manifest's fields."""
        entries = draft.put("entries", self.entries).record()
        return {"columns": list(self.names), "entries": entries, "parts": records_of(self.parts)}

    def pairs(self, rows: RowRange, first_match: int, selection: Selection, memory: int) -> Pairs:
        first, stop = rows
        start = int(self.entries[:first].sum())  # from the start of the part in hand
        count = int(self.entries[first:stop].sum())
        pieces = [self.parts[0].read(0, 0)]
        for part in self.parts:
            low = max(start, 0)
            high = min(start + count, part.shape[0])
            if low < high:
                pieces.append(part.read(low, high))
            start -= part.shape[0]
        return Pairs.of_table(np.concatenate(pieces), self.names)


def write_part(
    table: Array, rows: RowRange, name: str, writer: ArrayWriter
) -> tuple[Array, Stored]:
    """Write the pairs of a block of rows. Returns how many each row has, and the part."""
    first, stop = rows
    entries = np.bincount(table[:, 0] - first, minlength=stop - first)
    return entries, writer.put(f"{name}-{first}", table)
