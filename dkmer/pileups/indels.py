"""Short insertions and deletions, in the one form that VCF asks for."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import int64

from dkmer.kernels.jit import Array
from dkmer.pileups import events
from dkmer.pileups.events import DETAILS, KIND_SHIFT, PIECE, POSITION_SHIFT

_LONGEST_TRACT = 500

BasesIn = Callable[[int, int], bytes]
"""From a start and a stop, a code for each of the reference's bases there."""


class Indel(NamedTuple):
    """It deletes some bases from a place on, or inserts some before that."""

    place: int
    deleted: int
    inserted: bytes

    def with_tract(self, bases_in: BasesIn, first: int) -> tuple["Indel", int]:
        """The same as far left as it goes from `first` on, and the end of where it could lie."""
        low = max(self.place - _LONGEST_TRACT, first)
        before = bases_in(low, self.place)
        after = bases_in(self.place, self.place + self.deleted + _LONGEST_TRACT)
        unit = self.inserted or after[: self.deleted]
        left = _periodic(before[::-1], unit[::-1])
        right = _periodic(after[self.deleted :], unit)
        inserted = (before + self.inserted)[len(before) - left :][: len(self.inserted)]
        return Indel(self.place - left, self.deleted, inserted), self.place + self.deleted + right


def _periodic(bases: bytes, unit: bytes) -> int:
    """For how many of their first bases some bases repeat a unit."""
    unequal = (place for place, base in enumerate(bases) if base != unit[place % len(unit)])
    return next(unequal, len(bases))


def frequent_indels(rows: Array, least: Callable[[Array], Array]) -> Counter[tuple[Indel, int]]:
    """How many reads of each strand have each indel, among a pileup's events.

    `least` gives, for some positions, the count below which an event there is passed over.
    """
    words, counts = rows.view(int64).T
    kinds = words >> KIND_SHIFT & 3
    is_kept = (kinds != events.MISMATCH) & (counts > 1)
    rows, kinds = rows[is_kept], kinds[is_kept]
    positions = (rows[:, 0] >> np.uint64(POSITION_SHIFT)).view(int64)
    words, counts = rows.view(int64).T
    table = np.column_stack([counts, positions, kinds, words >> 1 & DETAILS, words & 1])
    table = table[counts >= least(positions)]
    found: Counter[tuple[Indel, int]] = Counter()
    pieces: dict[tuple[int, int, int], dict[int, tuple[int, int]]] = {}
    # The commonest bases of each piece come last, and so are the ones that stay.
    for count, position, kind, detail, strand in table[
        np.argsort(table[:, 0], kind="stable")
    ].tolist():
        if kind == events.DELETION:
            found[Indel(position, detail, b""), strand] = count
        else:
            key = position, detail >> events.LENGTH_SHIFT & 63, strand
            pieces.setdefault(key, {})[detail >> events.PIECE_SHIFT] = detail, count
    for (position, length, strand), own in pieces.items():
        if len(own) * PIECE >= length:
            bases = bytes(own[at // PIECE][0] >> 2 * (at % PIECE) & 3 for at in range(length))
            found[Indel(position, 0, bases), strand] = min(count for _, count in own.values())
    return found
