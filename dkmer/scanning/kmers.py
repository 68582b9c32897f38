"""From runs of bases to arrays of k-mers, as users' functions get them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import uint8, uint64

from dkmer.checks import check_int
from dkmer.kernels.bits import ZERO
from dkmer.kernels.jit import Array, as_kernel_array, kernel
from dkmer.kernels.keys import hash_key, hashes_of_keys
from dkmer.kernels.kmers import MOST_K, key_words, lesser
from dkmer.kernels.runs import PADDING, Runs


class Bases(NamedTuple):
    """Some runs of one sample, as in `Runs`."""

    codes: Array
    ends: Array

    def as_runs(self) -> Runs:
        return Runs(self.codes, self.ends, np.zeros(len(self.ends), np.int64))


def by_local_id(batches: Iterator[Runs]) -> Iterator[tuple[int, Bases]]:
    """The codes are still the reader's own, and change when it reads on."""
    for runs in batches:
        changes = np.flatnonzero(np.diff(runs.sample_ids)) + 1
        for first, stop in pairwise([0, *changes.tolist(), len(runs.ends)]):
            start = runs.ends[first - 1] if first else 0
            codes = runs.codes[start : runs.ends[stop - 1] + PADDING]
            yield int(runs.sample_ids[first]), Bases(codes, runs.ends[first:stop] - start)


@dataclass(frozen=True)
class Scanning:
    """Which k-mers are wanted."""

    k: int
    scaled: int
    forward: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", check_int("k", self.k, 1, MOST_K))
        object.__setattr__(self, "scaled", check_int("scaled", self.scaled, 1))

    def rows_of(self, bases: Bases) -> Array:
        """A new array with a row for each k-mer, in their order."""
        count = int(bases.ends[-1]) - len(bases.ends) * (self.k - 1)
        rows = np.empty((count, key_words(self.k)), uint64)
        codes = as_kernel_array(bases.codes, uint8)
        fill, out = (_fill_wide, rows) if self.k > 32 else (_fill_narrow, rows.reshape(-1))
        fill(codes, as_kernel_array(bases.ends), self.k, bool(self.forward), out)
        return rows if self.scaled == 1 else rows[: _keep_below(rows, self._limit)].copy()

    def are_kept(self, rows: Array) -> Array:
        return np.asarray(hashes_of_keys(rows) <= self._limit)

    def as_given(self, rows: Array) -> Array:
        """A k-mer of up to 32 bases is one number, and not a row of one."""
        return np.ascontiguousarray(rows if self.k > 32 else rows[:, 0])

    @property
    def none(self) -> Array:
        return self.as_given(np.empty((0, key_words(self.k)), uint64))

    @property
    def _limit(self) -> np.uint64:
        return uint64((2**64 - 1) // self.scaled)


@kernel
def _fill_narrow(codes: Array, ends: Array, k: int, forward: bool, numbers: Array) -> None:
    mask = ~ZERO >> (64 - 2 * k)
    never = ~ZERO if forward else ZERO  # It makes the other strand lose.
    top = uint64(2 * k - 2)
    start = ZERO
    for run in range(len(ends)):
        own = other = ZERO
        first = start + uint64(k - 1)
        for at in range(start, first):
            own = (own << 2) | uint64(codes[at])
            other = (other >> 2) | ((uint64(codes[at]) ^ uint64(3)) << top)
        skipped = uint64((run + 1) * (k - 1))
        for at in range(first, uint64(ends[run])):
            code = uint64(codes[at])
            own = (own << 2) | code
            other = (other >> 2) | ((code ^ uint64(3)) << top)
            numbers[at - skipped] = min(own & mask, other | never)
        start = uint64(ends[run])


@kernel
def _fill_wide(codes: Array, ends: Array, k: int, forward: bool, rows: Array) -> None:
    mask = ~ZERO >> (128 - 2 * k)
    never = ~ZERO if forward else ZERO
    start = row = ZERO
    for run in range(len(ends)):
        high = low = other_high = other_low = ZERO
        first = start + uint64(k - 1)
        for at in range(start, uint64(ends[run])):
            code = uint64(codes[at])
            high = ((high << 2) | (low >> 62)) & mask
            low = (low << 2) | code
            other_low = (other_low >> 2) | (other_high << 62)
            other_high = (other_high >> 2) | ((code ^ uint64(3)) << (2 * k - 66))
            if at >= first:
                rows[row, 1], rows[row, 0] = lesser(
                    high, low, other_high | never, other_low | never
                )
                row += uint64(1)
        start = uint64(ends[run])


@kernel
def _keep_below(rows: Array, limit: uint64) -> int:
    """Move the rows whose hash is within the limit to the front. Returns how many they are."""
    kept = 0
    for row in range(len(rows)):
        if hash_key(rows, row, 0) <= limit:
            for column in range(rows.shape[1]):
                rows[kept, column] = rows[row, column]
            kept += 1
    return kept
