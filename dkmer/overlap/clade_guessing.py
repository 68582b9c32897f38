"""Guess the clades of a collection.

Clades decide only how fast a comparison is. Any assignment of samples to clades gives the same
counts, so they are guessed from a small share of the buckets.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64

from dkmer.kernels.blocks import FIRST_HASH, HASHES
from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.keys import hashes_of_keys
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.clades import SMALLEST_CLADE, Clades, roots_of
from dkmer.overlap.sources import EXTENT_COLOURS, BucketSource

_VOTES = 24  # A sample's clade is guessed from about this many of its super-k-mers.
_MOST_VOTES = 1 << 23  # A larger collection makes do with fewer for each sample.
_COMMON = 1 / 16  # A super-k-mer is common in a clade if this share of the members have it.
_RELATED = 1 / 5  # Samples join a clade in which this share of their super-k-mers is common.


def guess_clades(source: BucketSource) -> Clades:
    """The clades depend on the samples alone, which a job that resumes relies on."""
    samples = source.sample_count
    extent = source.extent()
    if samples < 4 * SMALLEST_CLADE or not len(extent):
        return Clades.none(samples)
    # Colours are spread about evenly over the hashes, so a range this wide has enough votes.
    colours = max(int(extent[:, EXTENT_COLOURS].sum()), 1)
    width = source.hash_limit * min(_VOTES * samples, _MOST_VOTES) // colours
    first = int(extent[0, FIRST_HASH])
    if not _is_clonal(source.buckets(0, min(first + width // 8 + 1, HASHES))):
        return Clades.none(samples)
    return find_clades(source.buckets(0, min(first + width + 1, HASHES)), samples)


class _Ballot(NamedTuple):
    """The state of each sample's vote for its leader."""

    leaders: Array
    margins: Array
    """By how many votes each sample's leader is ahead."""


def _is_clonal(buckets: Buckets) -> bool:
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
    leaders = roots_of(ballot.leaders)
    rows, colours = buckets.rows_and_colours()
    return Clades.from_leaders(_join_relatives(leaders, superkmer_of_row[rows], colours))


def _join_relatives(leaders: Array, superkmers: Array, colours: Array) -> Array:
    """Let a leader and its followers follow a larger group that has many of their super-k-mers.

    The first vote splits a diverse species, whose first few samples share too little to follow one
    another. Sample ``colours[i]`` has super-k-mer ``superkmers[i]``.
    """
    samples = len(leaders)
    sizes = np.bincount(leaders, minlength=samples)
    keys, colour_counts = np.unique(superkmers * samples + leaders[colours], return_counts=True)
    superkmers, groups = np.divmod(keys, samples)

    # A group's rank is its size, with ties by leader. Following only higher ranks makes no circle.
    ranks = sizes[groups] * samples + groups
    is_common = (colour_counts >= _COMMON * sizes[groups]) & (sizes[groups] >= SMALLEST_CLADE)
    highest = np.zeros(superkmers.max(initial=0) + 1, int64)
    np.maximum.at(highest, superkmers[is_common], ranks[is_common])

    is_vote = highest[superkmers] > ranks
    choices = groups[is_vote] * samples + highest[superkmers[is_vote]] % samples
    choices, choice_of_vote = np.unique(choices, return_inverse=True)
    voters, chosen = np.divmod(choices, samples)
    votes = np.bincount(choice_of_vote, colour_counts[is_vote], len(choices))
    is_enough = votes >= _RELATED * np.bincount(groups, colour_counts, samples)[voters]
    joined = leaders.copy()
    joined[voters[is_enough]] = chosen[is_enough]
    return joined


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
