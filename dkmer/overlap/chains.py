"""Find which super-k-mers of a bucket have k-mers in common.

A *chain* is the super-k-mers that hold some k-mers, whose number is its weight. Only those with two
colours or more are listed.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.bits import ONE, get_bits
from dkmer.kernels.intrinsics import bit_length, trailing_zeros
from dkmer.kernels.jit import Array, kernel
from dkmer.overlap.buckets import Buckets
from dkmer.overlap.layout import RowLayout, context_at, kmer_range

_ITEMS = 1 << 15  # a batch ends with the bucket that passes this, and stays in the cache
_NARROW = 64  # super-k-mers; up to here, looking at every pair is the quicker way
_ODD, _OTHER_ODD = uint64(0x9E3779B97F4A7C15), uint64(0xD6E8FEB86659FD93)


class Chains(NamedTuple):
    """Chain c has weight ``weights[c]`` and the rows ``items[offsets[c]:offsets[c + 1]]``."""

    weights: Array
    offsets: Array
    items: Array


def chains_in(buckets: Buckets, edges: Array, form: RowLayout) -> Iterator[Chains]:
    """Batches, each good until the next is asked for. Bucket b is rows edges[b] to edges[b + 1]."""
    widths, sizes = np.diff(edges), buckets.stops - buckets.starts
    room = _ITEMS + form.window * int(widths.max()) + 1
    out = Chains(np.empty(room, int64), np.zeros(room + 1, int64), np.empty(room, int64))
    is_narrow = widths <= (_NARROW if form.flank <= 32 else 0)
    for find, chosen in ((_by_pairs, is_narrow), (_by_hashing, ~is_narrow)):
        which = np.flatnonzero(chosen)
        widest = int(widths[which].max(initial=0))
        work = np.empty((4, widest), int64), np.empty(4 * widest, int32)
        while len(which):
            done, count = find(
                buckets.rows, sizes, edges, which, form.flank, form.window, *work, tuple(out)
            )
            which = which[done:]
            yield Chains(out.weights[:count], out.offsets[: count + 1], out.items)


@kernel
def _by_pairs(
    rows: Array, sizes: Array, edges: Array, which: Array, flank: int, window: int, work: Array,
    partners: Array, out: Any,
) -> tuple[int, int]:  # fmt: skip
    """Returns how many buckets were done, and how many chains they have.

    Two super-k-mers share one stretch of k-mers: those between the last difference before the
    minimizer and the first after it. Sets of k-mers are masks, with bit j for k-mer j.
    """
    weights, offsets, items = out
    before, after, unclaimed, shared = work[0], work[1], work[2], work[3]
    done = chains = at = 0
    while done < len(which) and at < _ITEMS:
        base = edges[which[done]]
        count, done = uint64(edges[which[done] + 1] - base), done + 1
        for item in range(count):
            row = rows[uint64(base) + item]
            first, stop = kmer_range(row[0], window)
            before[item] = get_bits(row, 64, 2 * flank)
            after[item] = get_bits(row, 64 + 2 * flank, 2 * window - 2)
            unclaimed[item] = (1 << stop) - (1 << first)
        for item in range(count):
            own, found, cuts = unclaimed[item], uint64(0), 0
            for other in range(item + ONE, count if own else ONE):
                first = (bit_length(before[item] ^ before[other]) + 1) >> 1
                stop = (trailing_zeros(after[item] ^ after[other]) >> 1) + 1
                both = own & unclaimed[other] & -(1 << first) & ((1 << stop) - 1)
                unclaimed[other] ^= both
                partners[found], shared[found] = other, both
                found, cuts = found + uint64(both != 0), cuts | (both ^ (both << 1))
            cuts |= own ^ (own << 1)
            while own:
                j = trailing_zeros(own)
                weight = trailing_zeros(cuts >> (j + 1)) + 1
                own &= -(1 << (j + weight))
                items[uint64(at)], end = base + int64(item), at + 1
                for partner in range(found):
                    items[uint64(end)] = base + partners[partner]
                    end += (shared[partner] >> j) & 1
                if end - at > 1 or sizes[uint64(base) + item] > 1:
                    weights[uint64(chains)], offsets[uint64(chains + 1)] = weight, end
                    chains, at = chains + 1, end
    return done, chains


@kernel
def _by_hashing(
    rows: Array, sizes: Array, edges: Array, which: Array, flank: int, window: int, work: Array,
    slots: Array, out: Any,
) -> tuple[int, int]:  # fmt: skip
    """As `_by_pairs`, with a hash table of the contexts of each k-mer j in turn."""
    weights, offsets, items = out
    lows, highs, nexts, firsts = work[0], work[1], work[2], work[3]
    done = chains = at = 0
    while done < len(which) and at < _ITEMS:
        base = edges[which[done]]
        count, done = edges[which[done] + 1] - base, done + 1
        bits = bit_length(count) + 1
        for j in range(window):
            for slot in range(uint64(1 << bits)):
                slots[slot] = -1
            found = 0
            for item in range(count):
                start, stop = kmer_range(rows[base + item, 0], window)
                if not start <= j < stop:
                    continue
                high, low = context_at(rows[base + item, 1:], j, flank)
                slot = ((low + high * _OTHER_ODD) * _ODD) >> (64 - bits)
                first = slots[slot]
                while first >= 0 and (lows[first] != int64(low) or highs[first] != int64(high)):
                    slot = (slot + ONE) & uint64((1 << bits) - 1)
                    first = slots[slot]
                if first < 0:
                    slots[slot], firsts[found], nexts[item] = item, item, -1
                    lows[item], highs[item], found = low, high, found + 1
                else:
                    nexts[item], nexts[first] = nexts[first], item
            for chain in range(found):
                item = firsts[chain]
                if nexts[item] >= 0 or sizes[base + item] > 1:
                    while item >= 0:
                        items[at], item, at = base + item, nexts[item], at + 1
                    weights[chains], offsets[chains + 1], chains = 1, at, chains + 1
    return done, chains
