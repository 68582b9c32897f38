"""How a count table is laid out. docs/format.md describes it."""

import dataclasses
from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmer.counts.codec import KMERS, decode
from dkmer.counts.parameters import Counting
from dkmer.counts.spectra import SUPPORT
from dkmer.engine.stores import Kind
from dkmer.kernels.blocks import FIRST_HASH
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import from_keys
from dkmer.store.arrays import ZarrArray
from dkmer.store.blocks import Blocks
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest


@dataclass(frozen=True, eq=False)
class Table:
    """Distinct k-mers, in order of key, with their counts."""

    counting: Counting
    samples: int
    """The number of samples that were counted."""
    spectrum: Array
    """Rows of a count and the number of k-mers that have it."""
    blocks: Blocks

    @classmethod
    def load(cls, manifest: Manifest) -> "Table":
        fields = manifest.fields
        spectrum = manifest.array(fields["spectrum"]).read()
        blocks = Blocks.load(manifest, fields)
        return cls(manifest.parameters(Counting), fields["samples"], spectrum, blocks)

    def commit(self, draft: Draft) -> None:
        """Finish the store to which the parts were written."""
        fields = {**dataclasses.asdict(self.counting), "samples": self.samples}
        spectrum = draft.put("spectrum", self.spectrum).record()
        draft.commit({**fields, "spectrum": spectrum, **self.blocks.record(draft)})

    def fingerprint(self) -> list[Any] | None:
        """What tells this table from any other, or None if it is not in a store."""
        if not all(isinstance(part, ZarrArray) for part in self.blocks.parts):
            return None
        return [self.blocks.parts, self.blocks.table, self.counting, self.samples]

    @property
    def distinct(self) -> int:
        """The number of distinct k-mers."""
        return int(self.spectrum[:, SUPPORT].sum())

    @property
    def total(self) -> int:
        """The sum of the counts, which can pass 64 bits."""
        return sum(count * kmers for count, kmers in self.spectrum.tolist())

    def kmers_in(self, low: int, high: int) -> int:
        """How many k-mers are in the blocks that start in a range of hashes."""
        start, stop = self.blocks.table[:, FIRST_HASH].searchsorted([low, high])
        return int(self.blocks.table[start:stop, KMERS].sum())

    def most_kmers_in(self, low: int, high: int) -> int:
        """How many k-mers are in the blocks that reach into a range of hashes."""
        start, stop = self.blocks.table[:, FIRST_HASH].searchsorted([low, high])
        return int(self.blocks.table[max(start - 1, 0) : stop, KMERS].sum())

    def rows(self, low: int, high: int) -> Array:
        """A new array of the keys and counts whose hash is at least `low` and below `high`."""
        with self.blocks.decoding():
            pieces = [
                decode(encoded, self.counting.k) for encoded in self.blocks.between(low, high)
            ]
        if len(pieces) == 1:
            return rows_between(pieces[0], low, high)
        no_rows = np.empty((0, self.counting.words + 1), np.uint64)
        return np.vstack([no_rows, *(rows_between(piece, low, high) for piece in pieces)])

    def numbers(self, low: int, high: int) -> Array:
        """The same rows as `rows` gives, with the k-mers' numbers in place of their keys."""
        rows = self.rows(low, high)
        from_keys(rows, self.counting.k)
        return rows


def rows_between(rows: Array, low: int, high: int) -> Array:
    """The rows whose hash is at least `low` and below `high`. They must be in order of key."""
    # Keys are compared as Python's integers, because the last edge is 2**64.
    start = bisect_left(rows[:, 0], low << 32, key=int)
    stop = bisect_left(rows[:, 0], high << 32, key=int)
    return rows[start:stop]


TABLE = Kind("table", "a count table", "count", Table.load)
