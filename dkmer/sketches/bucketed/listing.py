"""List the k-mers of a sample, or those that two samples do or do not share."""

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.kernels.jit import Array
from dkmer.kernels.sorting import sort_rows
from dkmer.overlap.layout import KMER_COLUMNS, kmer_counts
from dkmer.overlap.sources import HashRange, hash_ranges
from dkmer.sketches.bucketed.kmers import expand
from dkmer.sketches.bucketed.segments import BucketReader
from dkmer.sketches.kmer_lists import KmerList


def listing_ranges(reader: BucketReader, runner: Runner) -> list[HashRange]:
    """Ranges of hashes whose k-mers fit a task as letters. There is always one."""
    scheme = reader.layout
    growth = scheme.window * (3 * scheme.k + 100) // 64 + 1
    return hash_ranges(reader, runner, growth) or [(0, 0)]


def kmers_of_sample(reader: BucketReader, hashes: HashRange) -> list[KmerList]:
    """The k-mers of the reader's one sample."""
    scheme = reader.layout
    buckets = reader.buckets(*hashes)
    keys = scheme.decode_kmers(expand(buckets.rows, scheme))
    if not scheme.abundance:
        return [KmerList(keys)]
    counts = buckets.counts[buckets.starts].repeat(kmer_counts(buckets.rows[:, 0], scheme.window))
    return [KmerList(keys, counts.view(np.uint64))]


def kmers_of_pair(
    reader: BucketReader, pair: tuple[int, int], shared: bool, hashes: HashRange
) -> list[KmerList]:
    """The k-mers that both samples have; or those of the first alone, and of the second alone."""
    scheme = reader.layout
    buckets = reader.buckets(*hashes)
    in_first = buckets.has_colour(pair[0])
    in_second = buckets.has_colour(pair[1])
    # Super-k-mers that differ can still have k-mers in common, which sorting brings together.
    kmers, sides = _sorted_with_sides(
        expand(buckets.rows[in_first & ~in_second], scheme),
        expand(buckets.rows[in_second & ~in_first], scheme),
    )
    equals_next = (kmers[1:] == kmers[:-1]).all(axis=1)
    if shared:
        of_equal_rows = expand(buckets.rows[in_first & in_second], scheme)
        both = np.concatenate([of_equal_rows, kmers[1:][equals_next]])
        sort_rows(both)
        return [KmerList(scheme.decode_kmers(both))]
    is_alone = np.ones(len(kmers), bool)
    is_alone[1:] &= ~equals_next
    is_alone[:-1] &= ~equals_next
    return [KmerList(scheme.decode_kmers(kmers[is_alone & (sides == side)])) for side in (0, 1)]


def _sorted_with_sides(first: Array, second: Array) -> tuple[Array, Array]:
    """The k-mer rows of both in order, and for each 0 if it is the first's or 1 if not."""
    table = np.empty((len(first) + len(second), KMER_COLUMNS + 1), np.uint64)
    table[:, :KMER_COLUMNS] = np.concatenate([first, second])
    table[:, KMER_COLUMNS] = np.arange(len(table)) >= len(first)
    sort_rows(table)
    return table[:, :KMER_COLUMNS], table[:, KMER_COLUMNS]
