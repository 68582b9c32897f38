"""The distinct super-k-mers of a range of buckets, each with the samples that hold it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkmer.kernels.jit import Array
from dkmer.structures.superkmer.scheme import Scheme


class Buckets(NamedTuple):
    """Super-k-mer i is ``rows[i]``, held by the samples ``holders[starts[i]:stops[i]]``."""

    rows: Array
    """Decoded rows, in order of hash."""
    starts: Array
    stops: Array
    holders: Array

    @classmethod
    def join(cls, pieces: Sequence["Buckets"], scheme: Scheme) -> "Buckets":
        """Interleave pieces, which may come from segments that cover the same hashes."""
        if len(pieces) == 1:
            return pieces[0]
        nothing = np.empty(0, np.int64)
        no_rows = np.empty((0, 1 + scheme.flank_words), np.uint64)
        pieces = [cls(no_rows, nothing, nothing, np.empty(0, np.int32)), *pieces]
        shifts = np.cumsum([0] + [len(piece.holders) for piece in pieces[:-1]])
        joined = cls(
            np.concatenate([piece.rows for piece in pieces]),
            np.concatenate([p.starts + shift for p, shift in zip(pieces, shifts, strict=True)]),
            np.concatenate([p.stops + shift for p, shift in zip(pieces, shifts, strict=True)]),
            np.concatenate([piece.holders for piece in pieces]),
        )
        return joined.take(np.argsort(joined.rows[:, 0] >> np.uint64(32), kind="stable"))

    def take(self, which: slice | Array) -> "Buckets":
        """Some of the super-k-mers."""
        return Buckets(self.rows[which], self.starts[which], self.stops[which], self.holders)

    def between(self, low: int, high: int) -> "Buckets":
        """The buckets whose hash is at least `low` and below `high`."""
        hashes = self.rows[:, 0] >> np.uint64(32)
        return self.take(slice(*hashes.searchsorted(np.array([low, high], np.uint64))))

    def held_by(self, sample: int) -> Array:
        """Whether the sample holds each super-k-mer."""
        places = np.flatnonzero(self.holders == sample)
        return places.searchsorted(self.stops) > places.searchsorted(self.starts)
