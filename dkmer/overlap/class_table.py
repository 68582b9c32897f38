"""Recognise a colour class that has been seen before.

Each term has a 128-bit *tag*, which is a hash of it. The sum of its terms' tags names a class,
whatever their order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.bits import ONE, ZERO
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import mix_word
from dkmer.overlap.terms import (
    HEADER_WORDS,
    ROW_COUNT,
    WEIGHT,
    ColourClasses,
    copy_class,
    next_class,
)

LOW, HIGH = range(2)
"""The two words of a tag."""
_LOW_SEED, _HIGH_SEED = uint64(0x9E3779B97F4A7C15), uint64(0xD6E8FEB86659FD93)
_MOST_WEIGHT = (1 << 31) - 1
_MERGED_CLASSES = 1 << 18


class ClassTable(NamedTuple):
    """The latest colour classes, in a hash table by tag with linear probing."""

    slots: Array
    """The number of a colour class, or -1. The length is a power of two."""
    tags: Array
    """The sum of the tags of each colour class."""
    positions: Array
    """Where each colour class is in the stream."""

    @classmethod
    def empty(cls, classes: int) -> "ClassTable":
        slots = np.full(1 << (3 * classes).bit_length(), -1, int32)
        return cls(slots, np.empty((classes, 2), uint64), np.empty(classes, int32))


def merge_equal(batches: Sequence[ColourClasses]) -> ColourClasses:
    """Make one class of those that have the same terms, as far as a small table finds them."""
    classes = ColourClasses(*map(np.concatenate, zip(*batches, strict=True)))
    position = at = 0
    while position < len(classes.stream):
        table = ClassTable.empty(min(_MERGED_CLASSES, len(classes.stream)))
        position, at = _merge(classes, position, table, at)
    return ColourClasses(classes.stream[:at], classes.values[:at])


@step
def tag_of(term: int | int64) -> tuple[uint64, uint64]:
    number = uint64(2 * term + 1)  # It is never 0, whose tag would be 0.
    return mix_word(number * _LOW_SEED), mix_word(number * _HIGH_SEED)


@step
def with_value(low: uint64, high: uint64, value: int) -> tuple[uint64, uint64]:
    """The tag of a term that has a value."""
    return mix_word(low + uint64(value)), mix_word(high + uint64(value))


@step
def look_up(table: ClassTable, low: uint64, high: uint64) -> tuple[uint64, int64]:
    """Find a tag's slot. Returns that, and the colour class in it or -1."""
    mask = uint64(len(table.slots) - 1)
    slot = low & mask
    colour_class = int64(table.slots[slot])
    while colour_class >= 0 and (
        table.tags[uint64(colour_class), LOW] != low
        or table.tags[uint64(colour_class), HIGH] != high
    ):
        slot = (slot + ONE) & mask
        colour_class = int64(table.slots[slot])
    return slot, colour_class


@step
def add_weight(table: ClassTable, colour_class: int64, weight: int, stream: Array) -> bool:
    """Add to the weight of a class in the table. Returns False if that would overflow."""
    place = uint64(table.positions[uint64(colour_class)] + WEIGHT)
    if stream[place] + weight > _MOST_WEIGHT:
        return False
    stream[place] += weight
    return True


@step
def insert(
    table: ClassTable, slot: uint64, colour_class: int, low: uint64, high: uint64, position: int
) -> None:
    table.slots[slot] = colour_class
    table.tags[colour_class, LOW], table.tags[colour_class, HIGH] = low, high
    table.positions[colour_class] = position


@kernel
def _merge(classes: ColourClasses, position: int, table: ClassTable, at: int) -> tuple[int, int]:
    """Read from `position` and write from `at`, until the table is full. Returns the next ones."""
    stream = classes.stream
    count = 0
    while position < len(stream) and count < len(table.positions):
        end = next_class(stream, position)
        columns = position + HEADER_WORDS + stream[position + ROW_COUNT]
        low = high = ZERO
        for place in range(uint64(position + HEADER_WORDS), uint64(end)):
            # A term has another tag as a column than as a row.
            tag_low, tag_high = tag_of(2 * stream[place] + (place >= uint64(columns)))
            if len(classes.values):
                tag_low, tag_high = with_value(tag_low, tag_high, classes.values[place])
            low += tag_low
            high += tag_high
        slot, colour_class = look_up(table, low, high)
        if colour_class < 0:
            insert(table, slot, count, low, high, at)
            count += 1
            at = copy_class(classes, position, classes, at)
        elif not add_weight(table, colour_class, stream[position + WEIGHT], stream):
            break
        position = end
    return position, at
