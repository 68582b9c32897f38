"""The Set-Min sketch of Shibuya, Belazzougui and Kucherov."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy import int64, uint64

from dkmer.countmaps.structures.grid import Grid, cell_of
from dkmer.kernels.bits import ONE, ZERO, get_bits
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.keys import Keys, as_integers, as_keys, hash_key
from dkmer.kernels.kmers import mix_word
from dkmer.kernels.packing import pack_numbers, unpack_numbers, width_of, words_for
from dkmer.kernels.sorting import sort_rows

_RANK_BITS = 24  # an entry is cell << _RANK_BITS | the label's rank
_RANK_MASK = (1 << _RANK_BITS) - 1


class _Sets(NamedTuple):
    """Each cell, in `width` bits, names one of the distinct sets of ranks. Set 0 is empty."""

    cells: Array
    width: int
    offsets: Array
    ranks: Array
    signatures: Array
    """For each set, bit r % 64 of each of its ranks."""

    @classmethod
    def of(cls, cells: Array, lengths: Array, ranks: Array) -> "_Sets":
        offsets, signatures = np.append(0, np.cumsum(lengths)), np.zeros(len(lengths), uint64)
        bits = ONE << (ranks & 63).astype(uint64)
        signatures[1:] = np.bitwise_or.reduceat(bits, offsets[1:-1])
        return cls(cells, (len(lengths) - 1).bit_length(), offsets, ranks, signatures)


class SetMin(Grid):
    """Each cell is a set of labels. A key's answer is the rarest label that all its cells hold."""

    __doc__ = f"{__doc__}\n\n{Grid.__doc__}"

    def add(self, keys: Keys, labels: int | Array | Iterable[int]) -> None:
        """Add pairs, at any time. A key's label must be its final one; adding it twice is fine."""
        rows = as_keys(keys)
        ranks = self._spectrum.ranks_of(as_integers(labels, "labels", len(rows)))
        stored = np.flatnonzero(ranks < len(self._labels) - 1)
        entries = np.empty(len(stored) * self.rows, uint64)
        _entries(rows.take(stored, axis=0), ranks[stored], self._shape(), entries)
        self._include(entries)

    def merge(self, other: Self) -> None:
        """Take the cell-wise union with a sketch of other keys, or of some of the same."""
        self._check_alike(other)
        self._include(np.concatenate(other._entries))

    def query(self, keys: Keys) -> Array:
        """Each key's label. For a key that was not added it is arbitrary."""
        rows = as_keys(keys)
        ranks, sets = np.empty(len(rows), int64), np.empty(self.rows, int64)
        _query(rows, self._shape(), tuple(self._frozen()), len(self._labels) - 1, sets, ranks)
        return self._labels[ranks]

    def expected_error(self) -> float:
        """The total error that equation 4 predicts, once all the spectrum's keys are in."""
        return self._spectrum.expected_error(self.rows, self.columns)

    def _clear(self) -> None:
        self._entries = [np.empty(0, uint64)]
        self._sets: _Sets | None = None

    def _include(self, entries: Array) -> None:
        self._entries.append(entries)
        self._sets = None
        if sum(map(len, self._entries[1:])) > 2 * len(self._entries[0]):
            self._distinct_entries()

    def _distinct_entries(self) -> Array:
        if len(self._entries) > 1:
            entries = np.concatenate(self._entries)
            sort_rows(entries.reshape(-1, 1))
            self._entries = [entries[_firsts(entries)]]
        return self._entries[0].view(int64)

    def _frozen(self) -> _Sets:
        if self._sets is None:
            self._sets = _distinct_sets(self._distinct_entries(), self.rows * self.columns)
        return self._sets

    def _arrays(self) -> tuple[Array, Array]:
        sets = self._frozen()
        lengths = np.diff(sets.offsets)
        widths = width_of(lengths), width_of(sets.ranks)
        packed = pack_numbers(lengths, widths[0]), pack_numbers(sets.ranks, widths[1])
        return self._header(len(lengths), *widths), np.concatenate([sets.cells, *packed])

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self:
        sketch, (sets, length_width, rank_width) = cls._from_header(header)
        first = words_for(sketch.rows * sketch.columns, (sets - 1).bit_length())
        lengths = unpack_numbers(words[first:], sets, length_width)
        rest = words[first + words_for(sets, length_width) :]
        sketch._sets = _Sets.of(
            words[:first], lengths, unpack_numbers(rest, lengths.sum(), rank_width)
        )
        return sketch


def _firsts(values: Array) -> Array:
    """Where each run of equal values, or of equal rows, starts."""
    changed = values[1:] != values[:-1]
    return np.flatnonzero(
        np.append(len(values) > 0, changed.any(1) if changed.ndim > 1 else changed)
    )


def _distinct_sets(entries: Array, cell_count: int) -> _Sets:
    """From sorted entries. A set is known by the sum of its ranks' 128-bit tags."""
    starts = _firsts(entries >> _RANK_BITS)
    lengths, named = np.diff(starts, append=len(entries)), np.zeros((len(starts), 3), uint64)
    _name_sets(entries, np.append(starts, len(entries)), named)
    sort_rows(named)
    filled, firsts = named[:, 2].view(int64), _firsts(named[:, :2])
    cells = np.zeros(cell_count, int64)
    cells[entries[starts[filled]] >> _RANK_BITS] = firsts.searchsorted(
        np.arange(len(filled)), "right"
    )
    starts, lengths = starts[filled[firsts]], lengths[filled[firsts]]
    places = np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    packed = pack_numbers(cells, len(firsts).bit_length())
    return _Sets.of(packed, np.append(0, lengths), entries[places] & _RANK_MASK)


@kernel
def _name_sets(entries: Array, offsets: Array, named: Array) -> None:
    for filled in range(len(named)):
        named[filled, 2] = filled
        for entry in range(offsets[filled], offsets[filled + 1]):
            tag = mix_word(uint64((entries[entry] & _RANK_MASK) + 1))
            named[filled, 0] += tag
            named[filled, 1] += mix_word(tag)


@kernel
def _entries(keys: Array, ranks: Array, shape: Any, entries: Array) -> None:
    rows, columns, seed = shape
    for key in range(len(keys)):
        hashed = hash_key(keys, key, seed)
        for row in range(rows):
            entries[key * rows + row] = cell_of(hashed, row, columns) << _RANK_BITS | ranks[key]


@step
def _holds(ranks: Array, start: Any, stop: Any, rank: Any) -> Any:
    while stop - start > 1:
        middle = (start + stop) >> 1
        start, stop = (middle, stop) if ranks[uint64(middle)] <= rank else (start, middle)
    return ranks[uint64(start)] == rank


@kernel
def _query(keys: Array, shape: Any, frozen: Any, omitted: int, sets: Array, found: Array) -> None:
    """The signatures settle most keys. For the rest, try the first set's ranks, rarest first."""
    (rows, columns, seed), (cells, width, offsets, ranks, signatures) = shape, frozen
    for key in range(len(keys)):
        hashed, common, found[key] = hash_key(keys, key, seed), ~ZERO, omitted
        for row in range(rows):
            sets[row] = get_bits(cells, cell_of(hashed, row, columns) * width, width)
            common &= signatures[uint64(sets[row])]
            if row & 3 == 3 and not common:
                break
        for place in range(offsets[sets[0]], offsets[sets[0] + 1] if common else 0):
            rank, row = ranks[uint64(place)], 1
            if (common >> (rank & 63)) & ONE:
                while row < rows and _holds(
                    ranks, offsets[sets[row]], offsets[sets[row] + 1], rank
                ):
                    row += 1
                if row == rows:
                    found[key] = rank
                    break
