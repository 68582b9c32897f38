"""The set of ranges against a plain set of positions."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dkmer.alignment.ranges import LINK, add_range, clear, most_buckets, range_set, room_at
from dkmer.alignment.stacks import Stack
from dkmer.kernels.jit import kernel

STRAND = 500
SPANS = st.tuples(st.integers(1, STRAND - 61), st.integers(1, 60), st.booleans())


@kernel
def rooms_after(heads, links, pieces, spans, most, rooms):
    ranges = range_set(heads, links, len(rooms), pieces)
    clear(ranges)
    for row in range(len(spans)):
        add_range(ranges, spans[row, 0], spans[row, 1])
    for position in range(len(rooms)):
        rooms[position] = room_at(ranges, position, most)


@given(st.lists(SPANS, max_size=12), st.integers(0, 300), st.integers(1, 200))
def test_room_is_the_distance_to_the_next_range_on_either_strand(given_spans, pieces, most):
    spans = [(0, 1), (STRAND - 1, STRAND)]
    spans += [(STRAND * turn + at, STRAND * turn + at + size) for at, size, turn in given_spans]
    taken = {place for span in spans for place in range(*span)}
    taken |= {2 * STRAND - 1 - place for place in taken}
    heads = np.empty(most_buckets(2 * STRAND, pieces), np.int32)
    links = Stack(np.empty(2000, LINK), np.zeros(1, np.int64))
    rooms = np.empty(2 * STRAND, np.int64)
    rooms_after(heads, links, pieces, np.array(spans), most, rooms)
    for position, room in enumerate(rooms.tolist()):
        if position in taken:
            assert room < 0
            assert taken.issuperset(range(position, position - room))
        else:
            assert room == next((step for step in range(most) if position + step in taken), most)
