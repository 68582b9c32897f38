"""How colour classes are held: as a stream of short sums of terms.

With n samples, term t < n is sample t, term n + c is all of clade c, and term ~t takes sample t
away. So a colour class that has most of a clade costs only a term for each member that it lacks.

With abundances, each term also has a *value*. A clade's value is 1, so a member with a higher
abundance is taken away from its clade and added again with its own value.

A class adds its weight to the matrix at every pair of a row term and a column term. In the stream
it is a header of three words, then its row terms, then its column terms. If it has no column terms,
its row terms serve as both.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.jit import Array, kernel, step

WEIGHT, ROW_COUNT, COLUMN_COUNT, HEADER_WORDS = range(4)


class ColourClasses(NamedTuple):
    """Colour classes, end to end. A class is known by its *position*, where its header starts."""

    stream: Array
    values: Array
    """The value of each term, at the same place as the term. It is empty without abundances."""

    @classmethod
    def join(cls, batches: Sequence["ColourClasses"]) -> "ColourClasses":
        """Put any number of batches end to end."""
        if len(batches) == 1:
            return batches[0]
        return cls(
            np.concatenate([np.empty(0, int32), *(batch.stream for batch in batches)]),
            np.concatenate([np.empty(0, int64), *(batch.values for batch in batches)]),
        )

    @classmethod
    def with_room(cls, words: int, has_values: bool) -> "ColourClasses":
        """Buffers for a kernel to write classes in."""
        return cls(np.empty(words, int32), np.empty(words if has_values else 0, int64))

    def room_like(self, factor: int = 1) -> "ColourClasses":
        """Buffers that are `factor` times as long as these."""
        return self.with_room(factor * len(self.stream), len(self.values) > 0)

    def cut(self, words: int) -> "ColourClasses":
        """A copy of the first words, which must end with a class."""
        return ColourClasses(self.stream[:words].copy(), self.values[:words].copy())


def split_sides(classes: ColourClasses, queries: int, samples: int) -> ColourClasses:
    """For a search, make the first `queries` samples the row terms and the others the columns."""
    out = classes.room_like(2)
    return out.cut(_split_sides(classes, queries, samples, out))


@step
def without_sign(number: int | int64) -> uint64:
    """Turn both n and ~n into n, without a branch. The number must fit an int32."""
    return uint64(number ^ (number >> 31))


@step
def row_terms(stream: Array, position: int) -> tuple[uint64, uint64]:
    """Where the row terms of a class start and stop."""
    start = position + HEADER_WORDS
    return uint64(start), uint64(start + stream[uint64(position + ROW_COUNT)])


@step
def column_terms(stream: Array, position: int | int64) -> tuple[uint64, uint64]:
    """Where the column terms of a class start and stop."""
    start = position + HEADER_WORDS
    middle = start + stream[uint64(position + ROW_COUNT)]
    columns = stream[uint64(position + COLUMN_COUNT)]
    return uint64(middle if columns else start), uint64(middle + columns)


@step
def next_class(stream: Array, position: int) -> int:
    terms = stream[uint64(position + ROW_COUNT)] + stream[uint64(position + COLUMN_COUNT)]
    return position + HEADER_WORDS + terms


@step
def copy_word(classes: ColourClasses, place: int | uint64, out: ColourClasses, at: int) -> int:
    """Copy a word of the stream, and any value of it. Returns the next place in `out`."""
    out.stream[uint64(at)] = classes.stream[uint64(place)]
    if len(classes.values):
        out.values[uint64(at)] = classes.values[uint64(place)]
    return at + 1


@step
def copy_class(classes: ColourClasses, position: int, out: ColourClasses, at: int) -> int:
    """Copy a whole class. Returns the next position in `out`."""
    words = next_class(classes.stream, position) - position
    for offset in range(uint64(words)):
        out.stream[uint64(at) + offset] = classes.stream[uint64(position) + offset]
    for offset in range(uint64(words if len(classes.values) else 0)):
        out.values[uint64(at) + offset] = classes.values[uint64(position) + offset]
    return at + words


@step
def close_class(stream: Array, position: int, weight: int, middle: int, end: int) -> int:
    """Write the header of a class whose row terms stop at `middle` and column terms at `end`.

    Returns the next position. A class that lacks either kind of term adds nothing, and is dropped.
    """
    if middle == position + HEADER_WORDS or end == middle:
        return position
    stream[position + WEIGHT] = weight
    stream[position + ROW_COUNT] = middle - position - HEADER_WORDS
    stream[position + COLUMN_COUNT] = end - middle
    return end


@kernel
def _split_sides(classes: ColourClasses, queries: int, samples: int, out: ColourClasses) -> int:
    """A clade can have both queries and subjects, so its term goes on both sides."""
    stream = classes.stream
    position = at = 0
    while position < len(stream):
        start, stop = row_terms(stream, position)
        middle = at + HEADER_WORDS
        for place in range(start, stop):
            if not queries <= int64(without_sign(stream[place])) < samples:
                middle = copy_word(classes, place, out, middle)
        end = middle
        for place in range(start, stop):
            if int64(without_sign(stream[place])) >= queries:
                end = copy_word(classes, place, out, end)
        at = close_class(out.stream, at, stream[position + WEIGHT], middle, end)
        position = next_class(stream, position)
    return at
