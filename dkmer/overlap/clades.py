"""Find clades: sets of samples that have most of their k-mers in common.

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
    """The clade of each sample, or -1 if it is in none."""
    offsets: Array
    members: Array

    @classmethod
    def none(cls, samples: int) -> "Clades":
        """Put no sample in a clade."""
        return cls(np.full(samples, -1, int32), np.zeros(1, int64), np.empty(0, int32))

    @classmethod
    def from_leaders(cls, leaders: Array) -> "Clades":
        """Make a clade of the samples that follow one leader, directly or not, if they are many."""
        while (leaders[leaders] != leaders).any():
            leaders = leaders[leaders]
        sizes = np.bincount(leaders, minlength=len(leaders))
        is_large = sizes >= SMALLEST_CLADE
        clade_of_leader = np.where(is_large, np.cumsum(is_large) - 1, -1)
        of_sample = clade_of_leader[leaders].astype(int32)
        without_clade = np.count_nonzero(of_sample < 0)
        members = np.argsort(of_sample, kind="stable")[without_clade:]
        return cls(of_sample, np.append(0, np.cumsum(sizes[is_large])), members.astype(int32))


class _Ballot(NamedTuple):
    """The state of each sample's vote for its leader."""

    leaders: Array
    margins: Array
    """By how many votes each sample's leader is ahead."""


def is_clonal(buckets: Buckets) -> bool:
    """Whether super-k-mers have enough colours for clades to be worth looking for."""
    distinct = len(np.unique(hashes_of_keys(buckets.rows)))
    return bool((buckets.stops - buckets.starts).sum() >= 4 * distinct)


def find_clades(buckets: Buckets, samples: int) -> Clades:
    """Let each sample follow the one that is most often the lowest colour of its super-k-mers."""
    # A super-k-mer has a row in each segment that holds it, and those rows must count as one.
    distinct, superkmer_of_row = np.unique(hashes_of_keys(buckets.rows), return_inverse=True)
    lowest_colours = np.full(len(distinct), samples)
    ballot = _Ballot(leaders=np.arange(samples), margins=np.zeros(samples, int64))
    _vote(buckets, superkmer_of_row, lowest_colours, ballot)
    return Clades.from_leaders(ballot.leaders)


@kernel
def _vote(
    buckets: Buckets, superkmer_of_row: Array, lowest_colours: Array, ballot: _Ballot
) -> None:
    """Hold Boyer and Moore's majority vote for each sample.

    A leader never has a higher number than its follower, so leaders cannot form a circle.
    """
    for row in range(len(buckets.starts)):
        superkmer = superkmer_of_row[row]
        for place in range(buckets.starts[row], buckets.stops[row]):
            lowest_colours[superkmer] = min(lowest_colours[superkmer], buckets.colours[place])
    for row in range(len(buckets.starts)):
        candidate = lowest_colours[superkmer_of_row[row]]
        for place in range(buckets.starts[row], buckets.stops[row]):
            sample = buckets.colours[place]
            if ballot.margins[sample] == 0:
                ballot.leaders[sample] = candidate
            ballot.margins[sample] += 1 if ballot.leaders[sample] == candidate else -1
