"""Which hashes a FracMinHash sketch keeps, and the rows that hold them.

A hash is stored as a super-k-mer with a window of 1, so that buckets serve both methods.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy import uint64

from dkmer.checks import check_int
from dkmer.formats.sourmash.signature import max_hash_for
from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import DEFAULT_K, MOST_K
from dkmer.limits import MOST_SCALED
from dkmer.overlap.layout import REPEATS
from dkmer.sketches.scheme import Scheme

DEFAULT_SCALED = 1000


_HALF = uint64(32)


@dataclass(frozen=True)
class HashScheme(Scheme):
    """The k-mers whose own hash is small, kept as that hash."""

    method: ClassVar[str] = "fracminhash"
    flank = 16
    window = 1

    k: int = DEFAULT_K
    scaled: int = DEFAULT_SCALED
    abundance: bool = False

    def __post_init__(self) -> None:
        for name, most in (("k", MOST_K), ("scaled", MOST_SCALED)):
            object.__setattr__(self, name, check_int(name, getattr(self, name), 1, most))
        object.__setattr__(self, "abundance", bool(self.abundance))

    @property
    def max_hash(self) -> int:
        return max_hash_for(self.scaled)

    @property
    def threshold(self) -> int:
        """The top 32 bits of every hash that is kept are below this."""
        return (self.max_hash >> 32) + 1

    def cuts(self, count: int) -> Array:
        return np.arange(count + 1) * self.threshold // count

    def keeps(self, hashes: Array, flanks: Array) -> Array:
        return (hashes.view(uint64) << _HALF | flanks) <= self.max_hash


def rows_of(hashes: Array, sample_id: int, abundances: Array | None) -> Array:
    """The scanned rows of one sample's hashes."""
    rows = np.zeros((len(hashes), 3), uint64)
    rows[:, 0] = (hashes & ~LOW_HALF) | uint64(sample_id)
    rows[:, 2] = hashes & LOW_HALF
    if abundances is not None:
        rows[:, 1] = (abundances - 1).astype(uint64) << REPEATS
    return rows


def hashes_of(rows: Array) -> Array:
    """The hashes of rows. Half of each starts the first column, and half is the last column."""
    return (rows[:, 0] & ~LOW_HALF) | rows[:, -1]
