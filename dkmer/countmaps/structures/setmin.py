"""The Set-Min sketch of Shibuya, Belazzougui and Kucherov."""

from typing import Self

import numpy as np
from numpy import int64, uint64

from dkmer.checks import check_int
from dkmer.countmaps.structures.grid import GridShape, LabelGrid, cell_of
from dkmer.countmaps.structures.label_sets import (
    RANK_BITS,
    LabelSets,
    distinct_sets,
    run_starts,
    set_holds,
)
from dkmer.kernels.bits import ONE, ZERO, get_bits
from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.keys import Keys, as_keys, hash_key
from dkmer.kernels.packing import pack_numbers, unpack_numbers, width_of, words_for
from dkmer.kernels.sorting import sort_rows


class SetMin(LabelGrid):
    """A sketch of each key's label, in which each cell is a set of labels.

    A key's answer is the rarest label that all its cells hold. Keys are integers, rows of
    integers, or strings.

    Args:
        spectrum: For each label, which is any integer, the number of keys that have it. The
            commonest label is not stored: it is the answer when the sketch has no other.
        epsilon: Sizes the sketch so that its total error is expected to stay below this share of
            the sum of all keys' labels. It is above 0 and at most 1.
        rows: The number of rows, 1 to 255. With `columns`, it sets the size instead of `epsilon`.
        columns: The number of cells in a row, 1 to 2**32 - 1. Give it together with `rows`.
        seed: The seed of the hash functions, 0 to 2**32 - 1.

    Attributes:
        rows: The number of rows.
        columns: The number of cells in a row.
        seed: The seed of the hash functions.

    Raises:
        OptionError: An argument is out of range, only one of `rows` and `columns` is given, or
            neither is given and the spectrum is empty.
        InputError: The spectrum holds something other than 64-bit integers.

    Example:
        >>> sketch = dkmer.SetMin({1: 2, 7: 1}, rows=4, columns=100)
        >>> sketch.add(["ACGT", "GGCA", "TTAC"], [1, 7, 1])
        >>> sketch.query(["GGCA", "ACGT"]).tolist()
        [7, 1]
    """

    def _add_ranks(self, rows: Array, ranks: Array) -> None:
        stored = np.flatnonzero(ranks < len(self._labels) - 1)  # The commonest label is left out.
        entries = np.empty(len(stored) * self.rows, uint64)
        _make_entries(rows.take(stored, axis=0), ranks[stored], self._shape(), entries)
        self._include(entries)

    def merge(self, other: Self) -> None:
        """Add all the keys of another sketch to this one. The two may share keys.

        Args:
            other: A sketch that was made with the same arguments. It is not changed.

        Raises:
            OptionError: `other` is not a SetMin with the same `labels`, `rows`, `columns` and
                `seed`.
        """
        self._check_alike(other)
        self._include(np.concatenate(other._entries))

    def _labels_of(self, keys: Keys) -> Array:
        rows = as_keys(keys)
        ranks = np.empty(len(rows), int64)
        key_sets = np.empty(self.rows, int64)
        _query(rows, self._shape(), self._label_sets(), len(self._labels) - 1, key_sets, ranks)
        return self._labels[ranks]

    def expected_error(self) -> float:
        """Predict the error once all the spectrum's keys are in, by equation 4 of the paper.

        Returns:
            The expected sum, over all keys, of the distance between the answer and the label.
        """
        return self._spectrum.expected_error(self.rows, self.columns)

    def _clear(self) -> None:
        # The first array of entries is sorted and distinct, and the others are as they were added.
        self._entries = [np.empty(0, uint64)]
        self._sets: LabelSets | None = None

    def _include(self, entries: Array) -> None:
        self._entries.append(entries)
        self._sets = None
        # Sorting only when the new entries outnumber the old bounds both the memory and the work.
        sorted_entries, *new_entries = self._entries
        if sum(map(len, new_entries)) > 2 * len(sorted_entries):
            self._distinct_entries()

    def _distinct_entries(self) -> Array:
        if len(self._entries) > 1:
            entries = np.concatenate(self._entries)
            sort_rows(entries.reshape(-1, 1))
            self._entries = [entries[run_starts(entries)]]
        return self._entries[0].view(int64)

    def _label_sets(self) -> LabelSets:
        if self._sets is None:
            self._sets = distinct_sets(self._distinct_entries(), self.rows * self.columns)
        return self._sets

    def _arrays(self) -> tuple[Array, Array]:
        sets = self._label_sets()
        lengths = np.diff(sets.offsets)
        length_width = width_of(lengths)
        rank_width = width_of(sets.ranks)
        words = np.concatenate(
            [sets.cells, pack_numbers(lengths, length_width), pack_numbers(sets.ranks, rank_width)]
        )
        return self._header(len(lengths), length_width, rank_width), words

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self:
        sketch, (set_count, length_width, rank_width) = cls._from_header(header)
        cell_count = sketch.rows * sketch.columns
        set_width = (check_int("sets", set_count, 1, 64 * len(words) + 1) - 1).bit_length()
        lengths_start = words_for(cell_count, set_width)
        ranks_start = lengths_start + words_for(set_count, length_width)
        check_int("a rank's width", rank_width, 0, RANK_BITS)
        lengths = unpack_numbers(words[lengths_start:], set_count, length_width)
        # Ranks of no bits take no room, so nothing else limits how many there are.
        if lengths[0] or not lengths[1:].all() or lengths.max() > min(len(header), 1 << rank_width):
            raise ValueError("a set has a wrong length")
        ranks = unpack_numbers(words[ranks_start:], lengths.sum(), rank_width)
        last_set = unpack_numbers(words, cell_count, set_width).max() if set_width else 0
        if last_set >= set_count or ranks.max(initial=0) >= len(sketch._labels):
            raise ValueError("a cell has no set, or a rank no label")
        sketch._sets = LabelSets.of(words[:lengths_start], lengths, ranks)
        return sketch


@kernel
def _make_entries(keys: Array, ranks: Array, shape: GridShape, entries: Array) -> None:
    for key in range(len(keys)):
        hashed = hash_key(keys, key, shape.seed)
        for row in range(shape.rows):
            cell = cell_of(hashed, row, shape.columns)
            entries[key * shape.rows + row] = cell << RANK_BITS | ranks[key]


@kernel
def _query(
    keys: Array, shape: GridShape, sets: LabelSets, commonest: int, key_sets: Array, answers: Array
) -> None:
    """Find the rarest rank that is in all of each key's sets, or else the rank `commonest`.

    For most keys the sets' signatures share no bit, which settles it. For the others, the ranks of
    the first set are tried in turn. `key_sets` is working space for one key's set in each row.
    """
    for key in range(len(keys)):
        hashed = hash_key(keys, key, shape.seed)
        answers[key] = commonest
        shared_bits = ~ZERO
        for row in range(shape.rows):
            cell = cell_of(hashed, row, shape.columns)
            key_sets[row] = get_bits(sets.cells, cell * sets.width, sets.width)
            shared_bits &= sets.signatures[uint64(key_sets[row])]
            # A test after each row would be mispredicted, so only every fourth has one.
            if row & 3 == 3 and not shared_bits:
                break
        if not shared_bits:
            continue
        for place in range(sets.offsets[key_sets[0]], sets.offsets[key_sets[0] + 1]):
            rank = sets.ranks[uint64(place)]
            if (shared_bits >> (rank & 63)) & ONE:
                row = 1
                while row < shape.rows and set_holds(sets, key_sets[row], rank):
                    row += 1
                if row == shape.rows:
                    answers[key] = rank
                    break
