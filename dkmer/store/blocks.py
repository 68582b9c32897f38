"""Blocks in order of hash, kept in a few large parts. Sketches and count tables both use them."""

import contextlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmer.errors import DamageError
from dkmer.kernels.blocks import END_WORD, FIRST_HASH, HASHES, Encoded, GarbledError
from dkmer.kernels.jit import Array
from dkmer.store.arrays import records_of
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.scratch import ArrayWriter, Stored

# The tables of both codecs have these columns, besides FIRST_HASH and END_WORD.
_ITEMS = 2
_PART = -1
_COLUMNS = 5


@dataclass(frozen=True, eq=False)
class Blocks:
    """A codec's table of blocks, with a last column for each one's part; and the parts."""

    table: Array
    parts: Sequence[Stored]
    writer: ArrayWriter | None = None
    """Scratch space lasts for as long as it is referred to."""

    @classmethod
    def of(cls, parts: Sequence[tuple[Array, Stored]], writer: ArrayWriter) -> "Blocks":
        """Join parts, each given as its table of blocks and its words."""
        tables = [np.empty((0, _COLUMNS), np.int64)]
        for number, (table, _) in enumerate(parts):
            tables.append(np.column_stack([table, np.full(len(table), number)]))
        return cls(np.concatenate(tables), [words for _, words in parts], writer)

    @classmethod
    def load(cls, manifest: Manifest, record: dict[str, Any]) -> "Blocks":
        parts = [manifest.array(part) for part in record["parts"]]
        table = manifest.array(record["blocks"]).read()
        part_lengths = np.array([part.shape[0] for part in parts], np.int64)[table[:, _PART]]
        is_sound = (
            (table.dtype, table.shape[1]) == (np.int64, _COLUMNS)
            and all(part.dtype == "uint64" and len(part.shape) == 1 for part in parts)
            and (table >= 0).all()
            and (table[:, FIRST_HASH] < HASHES).all()
            and (np.diff(table[:, FIRST_HASH]) > 0).all()
            and (np.diff(table[:, _PART]) >= 0).all()
            and (table[:, END_WORD] <= part_lengths).all()
            and (table[:, _ITEMS] <= 64 * table[:, END_WORD]).all()  # An item takes a bit or more.
        )
        if not is_sound:
            raise ValueError("its table of blocks does not fit its parts")
        return cls(table, parts)

    @contextlib.contextmanager
    def decoding(self) -> Iterator[None]:
        """Turn a failure to decode these blocks into an error that names their store."""
        try:
            yield
        except GarbledError as error:
            store = getattr(self.parts[0], "store", "scratch data")
            raise DamageError(f"{store} is damaged: its blocks do not decode") from error

    def record(self, draft: Draft) -> dict[str, Any]:
        """Write the table to the draft that has the parts. Returns the manifest's fields."""
        return {"blocks": draft.put("blocks", self.table).record(), "parts": records_of(self.parts)}

    def between(self, low: int, high: int) -> list[Encoded]:
        """The blocks that may hold hashes from `low` up to `high`, part by part."""
        hashes = self.table[:, FIRST_HASH]
        start = max(bisect_right(hashes, low) - 1, 0)
        stop = bisect_left(hashes, high)
        pieces = read_rows(self.table, END_WORD, self.parts, start, stop)
        return [Encoded(table, words) for table, words in pieces]

    def containing(self, hashes: Array) -> Iterator[Encoded]:
        """The blocks that may hold some of these hashes, and no others, part by part."""
        table = self.table
        wanted = np.unique(table[:, FIRST_HASH].searchsorted(hashes, "right") - 1)
        wanted = wanted[wanted >= 0]
        for rows in np.split(wanted, np.flatnonzero(np.diff(table[wanted, _PART])) + 1):
            if len(rows):
                part = table[rows[0], _PART]
                # A block starts where the one before it ends, unless it is the first of its part.
                follows = (rows > 0) & (table[rows - 1, _PART] == part)
                starts = np.where(follows, table[rows - 1, END_WORD], 0)
                words = self.parts[part].gather(starts, table[rows, END_WORD])
                yield Encoded(table[rows, :_PART], words)


def read_rows(
    table: Array, end_column: int, parts: Sequence[Stored], start: int, stop: int
) -> Iterator[tuple[Array, Array]]:
    """Some rows of a table with their words, part by part.

    A row's last column is its part, and `end_column` the word of that part at which it ends.
    """
    part_numbers = table[:, _PART]
    while start < stop:
        part = part_numbers[start]
        end = min(bisect_right(part_numbers, part), stop)
        follows = start > 0 and part_numbers[start - 1] == part
        first_word = int(table[start - 1, end_column]) if follows else 0
        words = parts[part].read(first_word, int(table[end - 1, end_column]))
        yield table[start:end, :_PART], words
        start = end


def interleaved(many: Sequence[Blocks]) -> Array:
    """The tables of several sets of blocks as one, in order of hash."""
    table = np.concatenate([blocks.table for blocks in many])
    return table[np.argsort(table[:, FIRST_HASH], kind="stable")]
