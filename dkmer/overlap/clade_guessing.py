"""Guess the clades of a collection, by label propagation between samples and k-mers.

Any assignment of samples to clades gives the same counts, so a small share of the buckets is
enough. What makes a comparison slow is k-mers with many colours, so just those are looked at.
Super-k-mers would not do: in a diverse species, most have one colour though their k-mers have many.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.blocks import FIRST_HASH
from dkmer.kernels.jit import Array, kernel
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.chains import chains_in
from dkmer.overlap.clades import SMALLEST_CLADE, Clades
from dkmer.overlap.layout import KEY, TRIM, RowLayout
from dkmer.overlap.sources import EXTENT_COLOURS, BucketSource, HashRange

_VOTES = 24  # The average sample should have this many k-mers to vote on its clade.
_LEAST_SHARE, _MOST_SHARE = 64, 8  # But between one bucket in 64 and one in 8 votes.
_MOST_VOTES = 1 << 23  # A larger collection makes do with fewer.
_PIECE_VOTES = 1 << 18  # The buckets are decoded in pieces of about this many colours.
_QUORUM = 6  # A label needs one vote in this many to win by the size of its group.
_ROUNDS = 4


class _Ballots(NamedTuple):
    """The voters of some elections, end to end. Voter v votes for ``labels[v]``."""

    voter_counts: Array
    voters: Array
    labels: Array


def guess_clades(source: BucketSource) -> Clades:
    """The clades depend on the samples alone, which a job that resumes relies on."""
    samples = source.sample_count
    if samples < SMALLEST_CLADE or not len(source.extent()):
        return Clades.none(samples)
    pieces = (source.buckets(low, high) for low, high in _voting_ranges(source))
    return Clades.from_labels(_propagate(*_common_kmers(pieces, source.layout), samples))


def _voting_ranges(source: BucketSource) -> list[HashRange]:
    """Ranges with about equal numbers of colours, spread from the first block to the last.

    Samples of a coarse density have only low hashes, and can crowd the others out of those.
    """
    extent = source.extent()
    before = np.append(0, np.cumsum(extent[:, EXTENT_COLOURS]))
    colours = int(before[-1])
    votes = max(_VOTES * source.sample_count, colours // _LEAST_SHARE)
    votes = min(votes, colours // _MOST_SHARE, _MOST_VOTES)
    count = votes // _PIECE_VOTES + 2
    width = votes / count
    last_start = np.clip(before[-2], votes - width, colours - width)
    starts = np.linspace(0, last_start, count)
    hashes = np.append(extent[:, FIRST_HASH], source.hash_limit).clip(max=source.hash_limit)
    ranges = np.interp(np.column_stack([starts, starts + width]), before, hashes)
    return [(int(low), int(high)) for low, high in ranges]


def _middle_kmers(buckets: Buckets, layout: RowLayout) -> Buckets:
    """Trim each super-k-mer to its middle k-mer, since the others would vote much alike."""
    head, tail = layout.window // 2, (layout.window - 1) // 2
    keys = buckets.rows[:, KEY]
    kept = buckets.take(np.flatnonzero((keys & 255 <= head) & (keys >> 8 & 255 <= tail)))
    kept.rows[:, KEY] = kept.rows[:, KEY] & ~TRIM | uint64(head | tail << 8)
    return kept


def _common_kmers(pieces: Iterable[Buckets], layout: RowLayout) -> tuple[Array, Array]:
    """The middle k-mers that have colours enough for a clade: how many each has, and which."""
    sizes, colours = [np.empty(0, int64)], [np.empty(0, int32)]
    for buckets in (_middle_kmers(piece, layout) for piece in pieces):
        for chains in chains_in(buckets, layout):
            rows = chains.items[: chains.offsets[-1]]
            size = np.add.reduceat(buckets.stops[rows] - buckets.starts[rows], chains.offsets[:-1])
            is_common = size >= SMALLEST_CLADE
            common = buckets.take(rows[is_common.repeat(np.diff(chains.offsets))])
            sizes.append(size[is_common])
            colours.append(common.rows_and_colours()[1])
    return np.concatenate(sizes), np.concatenate(colours)


def _propagate(colour_counts: Array, colours: Array, samples: int) -> Array:
    """Let each k-mer take a label from its colours, and then each sample from its k-mers."""
    labels, kmer_labels = np.arange(samples), np.zeros_like(colour_counts)
    kmer_counts = np.bincount(colours, minlength=samples)
    kmers = np.arange(len(kmer_labels), dtype=int32).repeat(colour_counts)
    kmers = kmers[np.argsort(colours, kind="stable")]
    tally = np.zeros(samples, int64)
    for _ in range(_ROUNDS if len(kmers) else 0):
        sizes = np.bincount(labels, minlength=samples)
        _elect(_Ballots(colour_counts, colours, labels), sizes, tally, kmer_labels)
        _elect(_Ballots(kmer_counts, kmers, kmer_labels), sizes, tally, labels)
    return labels


@kernel
def _elect(ballots: _Ballots, sizes: Array, tally: Array, winners: Array) -> None:
    """Find the label that wins each election that has voters. `tally` is zero between elections.

    Votes beyond the quorum do not count, and ties go to the label of more samples, then to the
    lower. So the lineages of a species join its largest, while a chimera or a shared gene has too
    few votes to join two species.
    """
    start = 0
    for election in range(len(winners)):
        voters = ballots.voters[start : start + ballots.voter_counts[election]]
        start += len(voters)
        for voter in voters:
            tally[ballots.labels[voter]] += 1
        quorum = len(voters) // _QUORUM + 1
        best = (0, 0, 0)
        for voter in voters:
            label = ballots.labels[voter]
            standing = (min(tally[label], quorum), sizes[label], -label)
            tally[label] = 0
            if standing > best:
                best = standing
                winners[election] = label
