"""Groups of samples that hold most of their k-mers in common.

Clans decide only how fast a comparison is. Any assignment of samples to clans gives the same
counts, so they are guessed from a small share of the buckets.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, int64

from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.keys import hashes_of_keys
from dkmer.structures.superkmer.buckets import Buckets

SMALLEST_CLAN = 16


class Clans(NamedTuple):
    """Clan c is the samples ``members[offsets[c]:offsets[c + 1]]``."""

    of_sample: Array
    """Each sample's clan, or -1."""
    offsets: Array
    members: Array

    @classmethod
    def none(cls, samples: int) -> "Clans":
        return cls(np.full(samples, -1, int32), np.zeros(1, int64), np.empty(0, int32))

    @classmethod
    def from_leaders(cls, leaders: Array) -> "Clans":
        """Samples that follow one leader, directly or not, are a clan if there are enough."""
        while (leaders[leaders] != leaders).any():
            leaders = leaders[leaders]
        sizes = np.bincount(leaders, minlength=len(leaders))
        large = sizes >= SMALLEST_CLAN
        of_sample = np.where(large, np.cumsum(large) - 1, -1)[leaders].astype(int32)
        members = np.argsort(of_sample, kind="stable")[np.count_nonzero(of_sample < 0) :]
        return cls(of_sample, np.append(0, np.cumsum(sizes[large])), members.astype(int32))


def is_clonal(buckets: Buckets) -> bool:
    """Whether super-k-mers have enough holders for clans to be worth looking for."""
    distinct = len(np.unique(hashes_of_keys(buckets.rows)))
    return bool((buckets.stops - buckets.starts).sum() >= 4 * distinct)


def find_clans(buckets: Buckets, samples: int) -> Clans:
    """Each sample follows the one that is most often the lowest holder of its super-k-mers."""
    leaders, kinds = (
        np.arange(samples),
        np.unique(hashes_of_keys(buckets.rows), return_inverse=True),
    )
    lowest, leads = np.full(len(kinds[0]), samples), np.zeros(samples, int64)
    _vote(buckets.starts, buckets.stops, buckets.holders, kinds[1], lowest, leaders, leads)
    return Clans.from_leaders(leaders)


@kernel
def _vote(
    starts: Array, stops: Array, holders: Array, kinds: Array, lowest: Array, leaders: Array,
    leads: Array,
) -> None:  # fmt: skip
    """Boyer and Moore's majority vote. A leader never has a higher number than its follower.

    Rows of one kind are the same super-k-mer in different segments.
    """
    for row in range(len(starts)):
        for place in range(starts[row], stops[row]):
            lowest[kinds[row]] = min(lowest[kinds[row]], holders[place])
    for row in range(len(starts)):
        for place in range(starts[row], stops[row]):
            sample, candidate = holders[place], lowest[kinds[row]]
            if leads[sample] == 0:
                leaders[sample] = candidate
            leads[sample] += 1 if leaders[sample] == candidate else -1
