"""Find which super-k-mers of a bucket have k-mers in common.

A *chain* is a list of the super-k-mers that have some k-mers in common, and its *weight* is the
number of those k-mers. Only chains with two colours or more are listed.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.bits import ONE, get_bits
from dkmer.kernels.intrinsics import bit_length, trailing_zeros
from dkmer.kernels.jit import Array, kernel, step
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.layout import BUCKET_FLANKS, KEY, RowLayout, context_at, kmer_range

_BATCH_ITEMS = 1 << 15  # A batch ends with the bucket that passes this, so it stays in the cache.
_NARROW = 64  # In a bucket of up to this many super-k-mers, trying every pair is the quicker way.
_MULTIPLIER = uint64(0x9E3779B97F4A7C15)
_HIGH_MULTIPLIER = uint64(0xD6E8FEB86659FD93)


class Chains(NamedTuple):
    """Chain c has the weight ``weights[c]`` and the rows ``items[offsets[c]:offsets[c + 1]]``."""

    weights: Array
    offsets: Array
    items: Array


class _Superkmers(NamedTuple):
    """The input of both kernels. Bucket b is ``rows[edges[b]:edges[b + 1]]``."""

    rows: Array
    colour_counts: Array
    edges: Array
    flank: int
    window: int


class _PairWork(NamedTuple):
    """The buffers of `_by_pairs`. A set of k-mers is a mask, with bit j for k-mer j."""

    before: Array
    """For each super-k-mer of the bucket, the flank before its minimizer."""
    after: Array
    """For each, the flank after its minimizer."""
    unclaimed: Array
    """For each, the k-mers that no earlier super-k-mer has put in a chain."""
    partners: Array
    """The later super-k-mers that share k-mers with the current one."""
    shared: Array
    """For each partner, the k-mers that it shares."""

    @classmethod
    def of_width(cls, width: int) -> "_PairWork":
        before, after, unclaimed, shared = np.empty((4, width), int64)
        return cls(before, after, unclaimed, np.empty(width, int32), shared)


class _HashWork(NamedTuple):
    """The buffers of `_by_hashing`, in which super-k-mers with one context form a linked list."""

    slots: Array
    """A hash table with linear probing. A slot holds the first super-k-mer of a list, or -1."""
    taken: Array
    """The slot of each list, in the order in which the lists were begun."""
    lows: Array
    """For each super-k-mer, the low word of the context."""
    highs: Array
    """Likewise, the high word."""
    nexts: Array
    """For each super-k-mer, the next in its list, or -1."""

    @classmethod
    def of_width(cls, width: int) -> "_HashWork":
        taken, lows, highs, nexts = np.empty((4, width), int64)
        return cls(np.empty(8 * width, int32), taken, lows, highs, nexts)


_Work = TypeVar("_Work", _PairWork, _HashWork)


def chains_in(buckets: Buckets, scheme: RowLayout) -> Iterator[Chains]:
    """Yield the chains in batches, each of which is overwritten by the next."""
    if not len(buckets.rows):
        return
    hashes = buckets.hashes
    edges = np.flatnonzero(np.concatenate([[True], hashes[1:] != hashes[:-1], [True]]))
    colour_counts = buckets.stops - buckets.starts
    superkmers = _Superkmers(buckets.rows, colour_counts, edges, scheme.flank, scheme.window)
    widths = np.diff(edges)
    room = _BATCH_ITEMS + scheme.window * int(widths.max()) + 1
    out = Chains(np.empty(room, int64), np.zeros(room + 1, int64), np.empty(room, int64))
    # `_by_pairs` needs each flank to fit one word.
    is_narrow = (widths <= _NARROW) & (scheme.flank <= 32)

    narrow = np.flatnonzero(is_narrow)
    pair_work = _PairWork.of_width(widths[narrow].max(initial=0))
    yield from _batches(_by_pairs, superkmers, narrow, pair_work, out)
    wide = np.flatnonzero(~is_narrow)
    hash_work = _HashWork.of_width(widths[wide].max(initial=0))
    yield from _batches(_by_hashing, superkmers, wide, hash_work, out)


def _batches(
    find: Callable[[_Superkmers, Array, _Work, Chains], tuple[int, int]],
    superkmers: _Superkmers,
    bucket_numbers: Array,
    work: _Work,
    out: Chains,
) -> Iterator[Chains]:
    while len(bucket_numbers):
        done, count = find(superkmers, bucket_numbers, work, out)
        bucket_numbers = bucket_numbers[done:]
        yield Chains(out.weights[:count], out.offsets[: count + 1], out.items)


@step
def _load_bucket(superkmers: _Superkmers, first_row: int, width: uint64, work: _PairWork) -> None:
    flank_bits = 2 * superkmers.flank
    for item in range(width):
        row = superkmers.rows[uint64(first_row) + item]
        first, stop = kmer_range(row[KEY], superkmers.window)
        work.before[item] = get_bits(row, 64 * BUCKET_FLANKS, flank_bits)
        work.after[item] = get_bits(row, 64 * BUCKET_FLANKS + flank_bits, 2 * superkmers.window - 2)
        work.unclaimed[item] = (1 << stop) - (1 << first)


@step
def _claim_shared_kmers(item: int, width: uint64, work: _PairWork) -> tuple[uint64, int]:
    """Take a super-k-mer's unclaimed k-mers from the later ones, and list those as its partners.

    Two super-k-mers share one range of k-mers: those that lie between their last difference before
    the minimizer and their first difference after it. Returns the number of partners, and the
    *cuts*: a mask with a bit wherever a shared range, or one of the super-k-mer's own, starts or
    stops.
    """
    kmers = work.unclaimed[item]
    partners = uint64(0)
    cuts = kmers ^ (kmers << 1)
    for other in range(item + ONE, width):
        first = (bit_length(work.before[item] ^ work.before[other]) + 1) >> 1
        stop = (trailing_zeros(work.after[item] ^ work.after[other]) >> 1) + 1
        shared = kmers & work.unclaimed[other] & -(1 << first) & ((1 << stop) - 1)
        work.unclaimed[other] ^= shared
        cuts |= shared ^ (shared << 1)
        # To spare a branch, each is listed, and the next overwrites one that shares nothing.
        work.partners[partners] = other
        work.shared[partners] = shared
        partners += uint64(shared != 0)
    return partners, cuts


@kernel
def _by_pairs(
    superkmers: _Superkmers, bucket_numbers: Array, work: _PairWork, out: Chains
) -> tuple[int, int]:
    """Find chains by comparing every two super-k-mers of a bucket, until the batch is full.

    Returns how many buckets were done, and how many chains they have.
    """
    done = chains = at = 0
    while done < len(bucket_numbers) and at < _BATCH_ITEMS:
        first_row = superkmers.edges[bucket_numbers[done]]
        width = uint64(superkmers.edges[bucket_numbers[done] + 1] - first_row)
        done += 1
        _load_bucket(superkmers, first_row, width, work)
        for item in range(width):
            kmers = work.unclaimed[item]
            if not kmers:
                continue
            partners, cuts = _claim_shared_kmers(item, width, work)
            # All k-mers from one cut up to the next have the same partners, so they make one chain.
            while kmers:
                j = trailing_zeros(kmers)
                weight = trailing_zeros(cuts >> (j + 1)) + 1
                kmers &= -(1 << (j + weight))
                out.items[uint64(at)] = first_row + int64(item)
                end = at + 1
                for partner in range(partners):
                    # A partner that lacks k-mer j is overwritten by the next.
                    out.items[uint64(end)] = first_row + work.partners[partner]
                    end += (work.shared[partner] >> j) & 1
                if end - at > 1 or superkmers.colour_counts[uint64(first_row) + item] > 1:
                    out.weights[uint64(chains)] = weight
                    out.offsets[uint64(chains + 1)] = end
                    chains += 1
                    at = end
    return done, chains


@step
def _link_equal_contexts(
    superkmers: _Superkmers, first_row: int, width: int, j: int, work: _HashWork
) -> int:
    """Link the super-k-mers of a bucket that have the same k-mer j. Returns the number of lists."""
    slot_bits = bit_length(width) + 2
    for slot in range(uint64(1 << slot_bits)):
        work.slots[slot] = -1
    lists = 0
    for item in range(uint64(width)):
        row = superkmers.rows[uint64(first_row) + item]
        start, stop = kmer_range(row[KEY], superkmers.window)
        if not start <= j < stop:
            continue
        high, low = context_at(row[BUCKET_FLANKS:], j, superkmers.flank)
        work.lows[item], work.highs[item] = low, high
        slot = ((low + high * _HIGH_MULTIPLIER) * _MULTIPLIER) >> (64 - slot_bits)
        while True:
            # To spare a branch, a super-k-mer that finds its slot empty is compared with itself.
            first = uint64(work.slots[slot]) if work.slots[slot] >= 0 else item
            if not (work.lows[first] ^ int64(low)) | (work.highs[first] ^ int64(high)):
                break
            slot = (slot + ONE) & uint64((1 << slot_bits) - 1)
        work.nexts[item] = work.slots[slot]
        work.slots[slot] = item
        work.taken[uint64(lists)] = slot
        lists += first == item
    return lists


@kernel
def _by_hashing(
    superkmers: _Superkmers, bucket_numbers: Array, work: _HashWork, out: Chains
) -> tuple[int, int]:
    """Find chains of weight 1 with a hash table, for each j in turn, until the batch is full.

    Returns how many buckets were done, and how many chains they have.
    """
    done = chains = at = 0
    while done < len(bucket_numbers) and at < _BATCH_ITEMS:
        first_row = superkmers.edges[bucket_numbers[done]]
        width = superkmers.edges[bucket_numbers[done] + 1] - first_row
        done += 1
        for j in range(superkmers.window):
            lists = _link_equal_contexts(superkmers, first_row, width, j, work)
            for number in range(lists):
                item = int64(work.slots[work.taken[number]])
                if work.nexts[item] >= 0 or superkmers.colour_counts[first_row + item] > 1:
                    while item >= 0:
                        out.items[at] = first_row + item
                        at += 1
                        item = work.nexts[item]
                    out.weights[chains] = 1
                    out.offsets[chains + 1] = at
                    chains += 1
    return done, chains
