"""Blocks in order of hash, kept in a few large parts. Sketches and count tables are both so."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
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
        hashes = self.table[:, FIRST_HASH]
        start, stop = max(bisect_right(hashes, low) - 1, 0), bisect_left(hashes, high)
        return [
            Encoded(*piece) for piece in read_rows(self.table, END_WORD, self.parts, start, stop)
        ]


def read_rows(
    table: Array, end_column: int, parts: Sequence[Stored], start: int, stop: int
) -> Iterator[tuple[Array, Array]]:
    """Some rows of a table with their words, part by part.

    A row's last column is its part, and `end_column` the word of that part at which it ends.
    """
    numbers = table[:, -1]
    while start < stop:
        end = min(bisect_right(numbers, numbers[start]), stop)
        follows = start > 0 and numbers[start - 1] == numbers[start]
        first_word = int(table[start - 1, end_column]) if follows else 0
        words = parts[numbers[start]].read(first_word, int(table[end - 1, end_column]))
        yield table[start:end, :-1], words
        start = end


def interleaved(many: Sequence[Blocks]) -> Array:
    """Their tables as one, in order of hash."""
    table = np.concatenate([blocks.table for blocks in many])
    return table[np.argsort(table[:, FIRST_HASH], kind="stable")]
