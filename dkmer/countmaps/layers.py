"""A count map is one or more layers, and a layer is shards: one structure for each range of hashes.

Shards are built apart, each in a task's memory, and are small enough to stay in the cache.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy import int64, uint64

from dkmer.countmaps.locom import minimizer_keys
from dkmer.countmaps.structures.bloom import BloomFilter
from dkmer.countmaps.structures.countbf import CountBF
from dkmer.countmaps.structures.csf import BCSF, CSF
from dkmer.countmaps.structures.minima import CountMin, MaxMin
from dkmer.countmaps.structures.setmin import SetMin
from dkmer.counts.parameters import Counting
from dkmer.kernels.blocks import HASHES
from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.keys import below
from dkmer.kernels.kmers import letters_of_keys, to_keys
from dkmer.kernels.sorting import copy_row

MOST_SHARDS = 1 << 16


class Structure(Protocol):
    """What a shard is. It is stored as a few integers and a string of bits."""

    def query(self, keys: Array) -> Array: ...

    def _arrays(self) -> tuple[Array, Array]: ...

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self: ...


STRUCTURES: dict[str, Any] = {
    "countbf": CountBF,
    "csf": CSF,
    "bcsf": BCSF,
    "setmin": SetMin,
    "maxmin": MaxMin,
    "countmin": CountMin,
    "bloom": BloomFilter,
}
"""The class of each structure, by its name in a store."""


class Layer(NamedTuple):
    """Shards that are asked for k-mers, or with `m` for their minimizers of that length."""

    structure: str
    shards: Sequence[Structure]
    m: int | None = None

    def query(self, kmers: Array, counting: Counting) -> Array:
        """The answers for k-mers' numbers."""
        if self.m is None:
            keys = kmers.copy()
            to_keys(keys, counting.k)
        else:
            keys = minimizer_keys(kmers, counting, self.m)
        starts = np.zeros(len(self.shards) + 2, int64)
        routed = np.empty_like(keys)
        places = np.empty(len(keys), int64)
        _route(keys, starts, routed, places)
        answers = np.empty(len(keys), int64)
        for shard, (start, stop) in zip(self.shards, pairwise(starts.tolist()), strict=False):
            if start < stop:
                shard_keys = routed[start:stop]
                if self.structure == "countbf":  # KmerCo hashes a k-mer's letters.
                    shard_keys = letters_of_keys(shard_keys, counting.k)
                answers[start:stop] = shard.query(shard_keys)
        return answers.take(places)


@kernel
def _route(keys: Array, starts: Array, routed: Array, places: Array) -> None:
    """Copy the keys to `routed` in order of shard, and note in `places` where each went.

    This is a counting sort. Shard s is counted in ``starts[s + 2]``, and ``starts[s + 1]`` then
    serves as its cursor, which leaves its start in ``starts[s]``.
    """
    shards = len(starts) - 2
    for row in range(uint64(len(keys))):
        places[row] = below(keys[row, 0], shards)  # It holds the shard until the last loop.
        starts[uint64(places[row] + 2)] += 1
    for shard in range(1, len(starts)):
        starts[shard] += starts[shard - 1]
    for row in range(uint64(len(keys))):
        cursor = uint64(places[row] + 1)
        places[row] = starts[cursor]
        copy_row(routed, starts[cursor], keys, row)
        starts[cursor] += 1


def counts_in(layers: Sequence[Layer], method: str, kmers: Array, counting: Counting) -> Array:
    """The counts of k-mers' numbers.

    FIL adds up its layers' answers, and AMB takes the first that is not 0. A last layer that is a
    Bloom filter is asked first, and a k-mer that it lacks gets 0.
    """
    if layers[-1].structure == "bloom":
        counts = layers[-1].query(kmers, counting)
        remaining = layers[:-1]
        undecided = np.flatnonzero(counts)
    else:
        counts = layers[0].query(kmers, counting)
        remaining = layers[1:]
        if not remaining:
            return counts
        if method == "fil":
            return counts + counts_in(remaining, method, kmers, counting)
        undecided = np.flatnonzero(counts == 0)
    counts[undecided] = counts_in(remaining, method, kmers.take(undecided, axis=0), counting)
    return counts


def shard_count(amount: float, most: int) -> int:
    """How many shards hold an amount at `most` each. It depends on nothing but the data."""
    return min(max(-(-int(amount) // most), 1), MOST_SHARDS)


def hashes_of(shard: int, shards: int) -> tuple[int, int]:
    """The range of hashes that a shard answers for. Both ends round up, to agree with `below`."""
    low = -(-shard * HASHES // shards)
    high = -(-(shard + 1) * HASHES // shards)
    return low, high
