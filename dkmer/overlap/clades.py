"""Groups of samples that hold most of their k-mers in common.

Clades decide only how fast a comparison is. Any assignment of samples to clades gives the same
counts, so they are guessed from a small share of the buckets.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, int64

from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.keys import hashes_of_keys
from dkmer.overlap.buckets import Buckets

SMALLEST_CLADE = 16


class Clades(NamedTuple):
    """Clade c is the samples ``members[offsets[c]:offsets[c + 1]]``."""

    of_sample: Array
    """Each sample's clade, or -1."""
    offsets: Array
    members: Array

    @classmethod
    def none(cls, samples: int) -> "Clades":
        return cls(np.full(samples, -1, int32), np.zeros(1, int64), np.empty(0, int32))

    @classmethod
    def from_leaders(cls, leaders: Array) -> "Clades":
        """Samples that follow one leader, directly or not, are a clade if there are enough."""
        while (leaders[leaders] != leaders).any():
            leaders = leaders[leaders]
        sizes = np.bincount(leaders, minlength=len(leaders))
        large = sizes >= SMALLEST_CLADE
        of_sample = np.where(large, np.cumsum(large) - 1, -1)[leaders].astype(int32)
        members = np.argsort(of_sample, kind="stable")[np.count_nonzero(of_sample < 0) :]
        return cls(of_sample, np.append(0, np.cumsum(sizes[large])), members.astype(int32))


def is_clonal(buckets: Buckets) -> bool:
    """Whether super-k-mers have enough colours for clades to be worth looking for."""
    distinct = len(np.unique(hashes_of_keys(buckets.rows)))
    return bool((buckets.stops - buckets.starts).sum() >= 4 * distinct)


def find_clades(buckets: Buckets, samples: int) -> Clades:
    """Each sample follows the one that is most often the lowest colour of its super-k-mers."""
    leaders, kinds = (
        np.arange(samples),
        np.unique(hashes_of_keys(buckets.rows), return_inverse=True),
    )
    lowest, leads = np.full(len(kinds[0]), samples), np.zeros(samples, int64)
    _vote(buckets.starts, buckets.stops, buckets.colours, kinds[1], lowest, leaders, leads)
    return Clades.from_leaders(leaders)


@kernel
def _vote(
    starts: Array, stops: Array, colours: Array, kinds: Array, lowest: Array, leaders: Array,
    leads: Array,
) -> None:  # fmt: skip
    """Boyer and Moore's majority vote. A leader never has a higher number than its follower.

    Rows of one kind are the same super-k-mer in different segments.
    """
    for row in range(len(starts)):
        for place in range(starts[row], stops[row]):
            lowest[kinds[row]] = min(lowest[kinds[row]], colours[place])
    for row in range(len(starts)):
        for place in range(starts[row], stops[row]):
            sample, candidate = colours[place], lowest[kinds[row]]
            if leads[sample] == 0:
                leaders[sample] = candidate
            leads[sample] += 1 if leaders[sample] == candidate else -1
