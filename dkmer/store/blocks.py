"""Blocks in order of hash, kept in a few large parts. Sketches and count tables are both so."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from dkmer.kernels.blocks import END_WORD, FIRST_HASH, Encoded
from dkmer.kernels.jit import Array
from dkmer.store.arrays import ZarrArray
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.scratch import Scratch, Shelf, Stored


@dataclass(frozen=True, eq=False)
class Blocks:
    """A codec's table of blocks, with a last column for each one's part; and the parts."""

    table: Array
    parts: Sequence[Stored]
    scratch: Scratch | None = None
    """Holds the parts, if no store does."""

    @classmethod
    def of(cls, parts: Sequence[tuple[Array, Stored]], columns: int, shelf: Shelf) -> "Blocks":
        """From each part's own table and its words."""
        tables = [np.empty((0, columns + 1), np.int64)]
        for number, (table, _) in enumerate(parts):
            tables.append(np.column_stack([table, np.full(len(table), number)]))
        scratch = shelf if isinstance(shelf, Scratch) else None
        return cls(np.concatenate(tables), [words for _, words in parts], scratch)

    @classmethod
    def load(cls, manifest: Manifest, record: dict[str, Any]) -> "Blocks":
        parts = [manifest.array(part) for part in record["parts"]]
        return cls(manifest.array(record["blocks"]).read(), parts)

    def record(self, draft: Draft) -> dict[str, Any]:
        """Write the table to the draft that has the parts. Returns the manifest's fields."""
        parts = [cast(ZarrArray, part).record() for part in self.parts]
        return {"blocks": draft.put("blocks", self.table).record(), "parts": parts}

    def between(self, low: int, high: int) -> list[Encoded]:
        """The blocks that may hold hashes from `low` up to `high`, part by part."""
        hashes, parts = self.table[:, FIRST_HASH], self.table[:, -1]
        start, stop = max(bisect_right(hashes, low) - 1, 0), bisect_left(hashes, high)
        pieces = []
        while start < stop:
            end = min(bisect_right(parts, parts[start]), stop)
            follows = start > 0 and parts[start - 1] == parts[start]
            first_word = int(self.table[start - 1, END_WORD]) if follows else 0
            words = self.parts[parts[start]].read(first_word, int(self.table[end - 1, END_WORD]))
            pieces.append(Encoded(self.table[start:end, :-1], words))
            start = end
        return pieces


def interleaved(many: Sequence[Blocks]) -> Array:
    """Their tables as one, in order of hash."""
    table = np.concatenate([blocks.table for blocks in many])
    return table[np.argsort(table[:, FIRST_HASH], kind="stable")]
