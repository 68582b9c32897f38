"""A set of ranges in a genome, such as those that alignments have taken.

A genome's positions run along one strand and then back along the other, so position p and
position ``size - 1 - p`` are the two bases of one pair. A range is on both strands at once.

The first strand is cut into equal buckets, and each bucket has a linked list of the ranges that
touch it. So neither adding a range nor looking one up takes longer when there are many.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, uint64

from dkmer.alignment.stacks import Stack, push
from dkmer.kernels.intrinsics import bit_length
from dkmer.kernels.jit import Array, large_step, step

LINK = np.dtype([("start", int32), ("stop", int32), ("next", int32)])
_LARGEST_BUCKET_BITS = 12
_NO_LINK = -1
_LOOK_AHEAD = 4096


class RangeSet(NamedTuple):
    heads: Array
    """The first link of each bucket."""
    links: Stack
    size: int
    """The positions of both strands together."""
    bucket_bits: int


def most_buckets(size: int, pieces: int) -> int:
    """How many buckets a genome of up to so many positions and pieces can have."""
    return (size // 2 >> _LARGEST_BUCKET_BITS) + pieces + 2


@step
def range_set(heads: Array, links: Stack, size: int, pieces: int) -> RangeSet:
    """A set for a genome of so many pieces. A bucket is never much longer than the mean piece."""
    bits = min(bit_length(size // 2 // (pieces + 1)), _LARGEST_BUCKET_BITS)
    return RangeSet(heads, links, size, bits)


@step
def clear(ranges: RangeSet) -> None:
    for bucket in range(uint64((ranges.size // 2 >> ranges.bucket_bits) + 1)):
        ranges.heads[bucket] = _NO_LINK
    ranges.links.height[0] = 0


@large_step
def add_range(ranges: RangeSet, start: int, stop: int) -> None:
    """Add a range of either strand. It may overlap others."""
    if 2 * start >= ranges.size:
        start, stop = ranges.size - stop, ranges.size - start
    for bucket in range(start >> ranges.bucket_bits, (stop - 1 >> ranges.bucket_bits) + 1):
        link = push(ranges.links)
        link.start = start
        link.stop = stop
        link.next = ranges.heads[uint64(bucket)]
        ranges.heads[uint64(bucket)] = ranges.links.height[0] - 1


@large_step
def room_at(ranges: RangeSet, position: int, most: int) -> int:
    """How many bases from a position on are in no range, up to `most`.

    If the position is in a range, the result is negative: minus the bases to that range's end.
    """
    is_forward = 2 * position < ranges.size
    bucket = (position if is_forward else ranges.size - 1 - position) >> ranges.bucket_bits
    width = 1 << ranges.bucket_bits
    seen = (bucket + 1) * width if is_forward else ranges.size - bucket * width
    room = most
    while True:
        number = ranges.heads[uint64(bucket)]
        while number != _NO_LINK:
            link = ranges.links.rows[uint64(number)]
            start = link.start if is_forward else ranges.size - link.stop
            stop = link.stop if is_forward else ranges.size - link.start
            if start <= position < stop:
                return position - stop
            room = min(room, start - position if start > position else room)
            number = link.next
        if seen >= position + room:
            return room
        seen += width
        bucket += 1 if is_forward else -1


@step
def free_until(ranges: RangeSet, known: int, wanted: int, limit: int) -> int:
    """Move on the end of a stretch that is `known` to be free, if that is before `wanted`.

    It moves well past `wanted` where it can, but not past `limit`, so most calls do nothing.
    """
    if known >= min(wanted, limit):
        return known
    return known + max(room_at(ranges, known, min(wanted + _LOOK_AHEAD, limit) - known), 0)
