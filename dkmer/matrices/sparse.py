"""A matrix of k-mers by samples, sparse in scratch space, which gives any of its rows densely."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import uint64

from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.sorting import compare_rows, copy_row
from dkmer.matrices.sources import COUNT, SAMPLE, EntrySource
from dkmer.overlap.sources import HashRange
from dkmer.store.scratch import Scratch, Stored

_PART_ENTRIES = 1 << 21


class Selection(NamedTuple):
    """Which k-mers are rows, by how many samples have them; and whether counts become 1."""

    min_samples: int
    max_samples: int
    presence: bool


class _Rows(NamedTuple):
    """Some rows in memory."""

    keys: Array
    lengths: Array
    samples: Array
    counts: Array


class _Part(NamedTuple):
    """Some rows in scratch space."""

    keys: Stored
    offsets: Stored
    """Where each row's entries start, and last their number."""
    samples: Stored
    counts: Stored
    largest: int


@dataclass(frozen=True, eq=False)
class KmerMatrix:
    source: EntrySource
    names: list[str]
    parts: list[_Part]
    starts: Array
    """The first row of each part, and last the number of rows."""
    dtype: str
    """The smallest that holds every count."""
    scratch: Scratch
    """It holds the parts for as long as this object lives."""

    @classmethod
    def build(
        cls, source: EntrySource, names: list[str], selection: Selection, runner: Runner
    ) -> "KmerMatrix":
        scratch = runner.scratch()
        task = partial(_build_parts, source, selection, scratch)
        parts = [part for own in runner.map("Joining", task, source.ranges(runner)) for part in own]
        starts = np.cumsum([0, *(part.keys.shape[0] for part in parts)])
        dtype = np.min_scalar_type(max((part.largest for part in parts), default=0))
        return cls(source, names, parts, starts, dtype.name, scratch)

    def __len__(self) -> int:
        return int(self.starts[-1])

    @property
    def entries(self) -> int:
        """How many of its values are not 0."""
        return sum(part.counts.shape[0] for part in self.parts)

    def blocks(self, most_rows: int) -> list[tuple[int, int]]:
        """Ranges of rows, all of one length but the last. There is always one."""
        starts = range(0, max(len(self), 1), most_rows)
        return [(start, min(start + most_rows, len(self))) for start in starts]

    def labels(self, start: int, stop: int) -> Array:
        keys = [part.keys.read(first, end) for part, first, end in self._pieces(start, stop)]
        no_keys = np.empty((0, self.source.key_words), uint64)
        return self.source.labels(np.concatenate([no_keys, *keys]))

    def counts(self, start: int, stop: int) -> Array:
        """Some rows, densely. Those past the matrix's end are 0."""
        dense = np.zeros((stop - start, len(self.names)), self.dtype)
        for places, counts in self.cells(start, stop):
            dense.reshape(-1)[places] = counts
        return dense

    def cells(self, start: int, stop: int) -> Iterator[tuple[Array, Array]]:
        """The values of some rows that are not 0, in pieces, with their places in the flat rows."""
        row = 0
        for part, first, end in self._pieces(start, stop):
            offsets = part.offsets.read(first, end + 1).astype(np.int64)
            entries = int(offsets[0]), int(offsets[-1])
            row_starts = np.arange(row, row + end - first) * len(self.names)
            places = row_starts.repeat(np.diff(offsets))
            places += part.samples.read(*entries)
            yield places, part.counts.read(*entries)
            row += end - first

    def _pieces(self, start: int, stop: int) -> Iterator[tuple[_Part, int, int]]:
        """The parts that hold some rows, each with the range of them within it."""
        for number in range(self.starts.searchsorted(start, "right") - 1, len(self.parts)):
            offset = int(self.starts[number])
            if offset >= stop:
                return
            end = min(stop, int(self.starts[number + 1]))
            yield self.parts[number], max(start - offset, 0), end - offset


def _build_parts(
    source: EntrySource, selection: Selection, scratch: Scratch, hashes: HashRange
) -> list[_Part]:
    parts = []
    waiting: list[_Rows] = []
    count = 0
    for entries in source.entries(*hashes):
        waiting.append(_selected(entries, selection))
        count += len(waiting[-1].counts)
        if count >= _PART_ENTRIES:
            parts.append(_stored(waiting, scratch))
            waiting, count = [], 0
    return [*parts, _stored(waiting, scratch)] if count else parts


def _selected(entries: Array, selection: Selection) -> _Rows:
    offsets = np.empty(len(entries) + 1, np.int64)
    rows = _select(entries, selection.min_samples, selection.max_samples, offsets)
    offsets = offsets[: rows + 1]
    entries = entries[: offsets[-1]]
    counts = np.ones(len(entries), np.uint8) if selection.presence else _narrowed(entries[:, COUNT])
    keys = entries.take(offsets[:-1], axis=0)[:, :SAMPLE].copy()
    return _Rows(keys, np.diff(offsets), _narrowed(entries[:, SAMPLE]), counts)


def _stored(pieces: list[_Rows], scratch: Scratch) -> _Part:
    rows = _Rows(*map(np.concatenate, zip(*pieces, strict=True)))
    return _Part(
        keys=scratch.put("keys", rows.keys),
        offsets=scratch.put("offsets", _narrowed(np.append(0, rows.lengths.cumsum()))),
        samples=scratch.put("samples", rows.samples),
        counts=scratch.put("counts", rows.counts),
        largest=int(rows.counts.max()),
    )


def _narrowed(numbers: Array) -> Array:
    return numbers.astype(np.min_scalar_type(int(numbers.max(initial=0))))


@kernel
def _select(entries: Array, least: int, most: int, offsets: Array) -> int:
    """Move the sorted entries of the wanted k-mers to the front. Returns how many k-mers."""
    key_words = entries.shape[1] - 2
    first = rows = kept = 0
    offsets[0] = 0
    while first < len(entries):
        stop = first + 1
        while stop < len(entries) and compare_rows(entries, first, entries, stop, key_words) == 0:
            stop += 1
        if least <= stop - first <= most:
            for entry in range(first, stop):
                copy_row(entries, kept, entries, entry)
                kept += 1
            rows += 1
            offsets[rows] = kept
        first = stop
    return rows
