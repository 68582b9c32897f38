"""A count map is one or more layers, and a layer is shards: one structure for each range of hashes.

Shards are built apart, each in a task's memory, and are small enough to stay in the cache.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.blocks import HASHES
from dkmer.kernels.jit import Array
from dkmer.kernels.kmers import spell, to_keys
from dkmer.kernels.sorting import order_by_cell
from dkmer.structures.maps.countbf import CountBF

MOST_SHARDS = 1 << 16


class Structure(Protocol):
    """What a shard is. It is stored as a few integers and a string of bits."""

    def query(self, keys: Any) -> Array: ...

    def _arrays(self) -> tuple[Array, Array]: ...

    @classmethod
    def _from_arrays(cls, header: Array, words: Array) -> Self: ...


STRUCTURES: dict[str, type[Structure]] = {"countbf": CountBF}


class Layer(NamedTuple):
    """Shards that are asked for k-mers."""

    structure: str
    shards: Sequence[Structure]

    def query(self, kmers: Array, k: int) -> Array:
        """The answers for k-mers' numbers."""
        keys = kmers.copy()
        to_keys(keys, k)
        asked = np.column_stack([kmers, np.arange(len(kmers), dtype=uint64)])
        asked, starts = order_by_cell(asked, shards_of(keys, len(self.shards)), len(self.shards))
        answers = np.empty(len(kmers), int64)
        for shard in np.flatnonzero(np.diff(starts)).tolist():
            rows = asked[starts[shard] : starts[shard + 1]]
            answers[rows[:, -1].view(int64)] = self.shards[shard].query(spell(rows, k))
        return answers


def shard_count(amount: float, most: int) -> int:
    """How many shards hold an amount at `most` each. It depends on nothing but the data."""
    return min(max(-(-int(amount) // most), 1), MOST_SHARDS)


def shards_of(keys: Array, shards: int) -> Array:
    return ((keys[:, 0] >> uint64(32)) * uint64(shards) >> uint64(32)).astype(np.uint16)


def hashes_of(shard: int, shards: int) -> tuple[int, int]:
    """The range of hashes that a shard answers for."""
    return -(-shard * HASHES // shards), -(-(shard + 1) * HASHES // shards)
