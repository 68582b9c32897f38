"""Which bases of a genome are still free to be aligned.

A genome's positions run along one strand and then back along the other, so position p and
position ``size - 1 - p`` are the two bases of one pair. The free ranges are kept for the first
strand, as their sorted edges: a start, an end, the next start, and so on.
"""

from typing import NamedTuple

from numpy import uint64

from dkmer.kernels.jit import Array, step

_FAR = 1 << 40


class FreeRanges(NamedTuple):
    edges: Array
    """The edges in use, and then room for more."""
    count: Array
    """Its one element is the number of edges in use."""
    size: int
    """The positions of both strands together."""


@step
def reset(free: FreeRanges, edges: Array) -> None:
    for edge in range(uint64(len(edges))):
        free.edges[edge] = edges[edge]
    free.count[0] = len(edges)


@step
def _edges_up_to(free: FreeRanges, position: int) -> int:
    """How many edges are at or before a position. If that is odd, the position is free."""
    low = 0
    size = free.count[0]
    # The number of turns depends on the size alone, so no branch here is hard to guess.
    while size:
        half = size >> 1
        low += (size - half) * (free.edges[uint64(low + half)] <= position)
        size = half
    return low


@step
def room_at(free: FreeRanges, position: int) -> int:
    """How many bases are free from a position on. If none is, minus how many are not."""
    is_forward = 2 * position < free.size
    base = position if is_forward else free.size - 1 - position
    edge = _edges_up_to(free, base)
    if is_forward:
        distance = free.edges[edge] - base if edge < free.count[0] else _FAR
    else:
        distance = base + 1 - free.edges[edge - 1] if edge else _FAR
    return distance if edge & 1 else -distance


@step
def take(free: FreeRanges, start: int, stop: int) -> None:
    """Mark a range that is all free as taken. If the edges are full, `has_overflowed` tells."""
    if has_overflowed(free):
        return
    if 2 * start >= free.size:
        start, stop = free.size - stop, free.size - start
    edge = _edges_up_to(free, start)
    later = free.edges[edge : free.count[0]]
    moved = free.edges[edge + 2 :]
    for place in range(len(later) - 1, -1, -1):
        moved[uint64(place)] = later[uint64(place)]
    free.edges[edge] = start
    free.edges[edge + 1] = stop
    free.count[0] += 2


@step
def take_overlap(free: FreeRanges, other: FreeRanges, start: int, stop: int) -> None:
    """Between two positions, take from `free` whatever is not free in `other`."""
    while start < stop:
        room = room_at(free, start)
        other_room = room_at(other, start)
        length = min(abs(room), abs(other_room), stop - start)
        if room > 0 and other_room < 0:
            take(free, start, start + length)
        start += length


@step
def has_overflowed(free: FreeRanges) -> bool:
    return free.count[0] + 2 > len(free.edges)
