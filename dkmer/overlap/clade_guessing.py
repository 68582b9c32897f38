"""Guess the clades of a collection, by label propagation between samples and k-mers.

Any assignment of samples to clades gives the same counts, so a small share of the buckets is
enough. What makes a comparison slow is k-mers with many colours, so just those are looked at.
Super-k-mers would not do: in a diverse species, most have one colour though their k-mers have many.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.blocks import FIRST_HASH, HASHES
from dkmer.kernels.jit import Array, kernel
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.chains import chains_in
from dkmer.overlap.clades import SMALLEST_CLADE, Clades
from dkmer.overlap.layout import KEY, TRIM, RowLayout
from dkmer.overlap.sources import EXTENT_COLOURS, BucketSource

_VOTES = 24  # The average sample has at least this many k-mers to vote on its clade.
_LEAST_SHARE = 64  # One bucket in this many votes, so that small samples among large ones are seen.
_MOST_VOTES = 1 << 23  # A larger collection makes do with fewer.
_QUORUM = 6  # A label needs one vote in this many to win by the size of its group.
_ROUNDS = 4


class _Ballots(NamedTuple):
    """Election e has the voters ``voters[offsets[e]:offsets[e + 1]]``."""

    offsets: Array
    voters: Array

    @classmethod
    def of(cls, elections: Array, voters: Array, count: int) -> "_Ballots":
        offsets = np.append(0, np.cumsum(np.bincount(elections, minlength=count)))
        return cls(offsets, voters[np.argsort(elections, kind="stable")])


def guess_clades(source: BucketSource) -> Clades:
    """The clades depend on the samples alone, which a job that resumes relies on."""
    samples = source.sample_count
    extent = source.extent()
    if samples < SMALLEST_CLADE or not len(extent):
        return Clades.none(samples)
    # Colours are spread about evenly over the hashes, so a range this wide has enough votes.
    colours = max(int(extent[:, EXTENT_COLOURS].sum()), 1)
    votes = min(max(_VOTES * samples, colours // _LEAST_SHARE), _MOST_VOTES)
    stop = int(extent[0, FIRST_HASH]) + source.hash_limit * votes // colours + 1
    # Samples of a coarse density have all their colours in the lowest hashes, and can give more.
    later_blocks = extent[np.cumsum(extent[:, EXTENT_COLOURS]).searchsorted(4 * votes) + 1 :]
    stop = int(later_blocks[:, FIRST_HASH].min(initial=stop - 1)) + 1
    buckets = _middle_kmers(source.buckets(0, min(stop, HASHES)), source.layout)
    return Clades.from_labels(_propagate(*_common_kmers(buckets, source.layout), samples))


def _middle_kmers(buckets: Buckets, layout: RowLayout) -> Buckets:
    """Trim each super-k-mer to its middle k-mer, since the others would vote much alike."""
    head, tail = layout.window // 2, (layout.window - 1) // 2
    keys = buckets.rows[:, KEY]
    kept = buckets.take(np.flatnonzero((keys & 255 <= head) & (keys >> 8 & 255 <= tail)))
    kept.rows[:, KEY] = kept.rows[:, KEY] & ~TRIM | uint64(head | tail << 8)
    return kept


def _common_kmers(buckets: Buckets, layout: RowLayout) -> tuple[Array, Array]:
    """For each colour of each k-mer that has enough for a clade: the k-mer's number, and it."""
    kmers, colours = [np.empty(0, int32)], [np.empty(0, int32)]
    count = 0
    for chains in chains_in(buckets, layout):
        rows = chains.items[: chains.offsets[-1]]
        sizes = np.add.reduceat(buckets.stops[rows] - buckets.starts[rows], chains.offsets[:-1])
        is_common = sizes >= SMALLEST_CLADE
        sizes = sizes[is_common]
        common = buckets.take(rows[is_common.repeat(np.diff(chains.offsets))])
        kmers.append(np.arange(count, count + len(sizes), dtype=int32).repeat(sizes))
        colours.append(common.rows_and_colours()[1])
        count += len(sizes)
    return np.concatenate(kmers), np.concatenate(colours)


def _propagate(kmers: Array, colours: Array, samples: int) -> Array:
    """Let each k-mer take a label from its colours, and then each sample from its k-mers."""
    labels = np.arange(samples)
    if not len(kmers):
        return labels
    kmer_labels = np.empty(kmers[-1] + 1, int64)
    of_kmers = _Ballots.of(kmers, colours, len(kmer_labels))
    of_samples = _Ballots.of(colours, kmers, samples)
    tally = np.zeros(samples, int64)
    for _ in range(_ROUNDS):
        sizes = np.bincount(labels, minlength=samples)
        _elect(of_kmers, labels, sizes, tally, kmer_labels)
        _elect(of_samples, kmer_labels, sizes, tally, labels)
    return labels


@kernel
def _elect(ballots: _Ballots, labels: Array, sizes: Array, tally: Array, winners: Array) -> None:
    """Let voters vote for their labels. `tally` is zero between elections.

    Votes beyond the quorum do not count, and ties go to the label of more samples, then to the
    lower. So the lineages of a species join its largest, while a chimera or a shared gene has too
    few votes to join two species.
    """
    for election in range(len(winners)):
        voters = ballots.voters[ballots.offsets[election] : ballots.offsets[election + 1]]
        for voter in voters:
            tally[labels[voter]] += 1
        quorum = len(voters) // _QUORUM + 1
        best = (0, 0, 0)
        for voter in voters:
            label = labels[voter]
            standing = (min(tally[label], quorum), sizes[label], -label)
            tally[label] = 0
            if standing > best:
                best = standing
                winners[election] = label
