"""Sum rows of the matrix from panels.

A row needs only the classes that have its own bit. Their bits are added up for a tile of columns at
a time, in *digits*: digit d is a wide word with bit d of each column's count. A group of classes
goes through Harley and Seal's tree of carry-save adders, so a class costs about five operations
for 256 pairs. A class of weight w is added once for each set bit of w, at that bit's digit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int32, int64, uint16, uint64

from dkmer.kernels.bits import ONE, ZERO
from dkmer.kernels.intrinsics import (
    add_bits,
    append_bit,
    load_wide,
    store_wide,
    trailing_zeros,
    wide_zero,
)
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.lanes import WIDE_BITS, WIDE_WORDS
from dkmer.overlap.panels import Panel

_GROUP = 32  # classes that are added together
_GROUP_DIGITS = 5  # A group's sum stays in registers up to here, and then carries.
_FIELD = 16  # digits that are turned into numbers together
_ROWS = 256  # This many rows use each tile while it is in the cache.


class _Lists(NamedTuple):
    """For each row, its classes in order of the digit at which they are added."""

    classes: Array
    """Each digit's list is padded to whole groups with the number of an empty class."""
    offsets: Array
    """Where each row's list for each digit starts, and where the last one stops."""


class _Work(NamedTuple):
    tile: Array
    """A copy of one tile with the empty class after it, aligned so that it is quick to load."""
    digits: Array
    fields: Array
    """Sixteen wide words. Field f of word b is the count of column 16 f + b."""
    field_values: Array
    """The same memory, as uint16."""


def add_panel(panel: Panel, first_row: int, first_column: int, sums: Array) -> None:
    """Add what a panel's classes give to some consecutive members' rows.

    `sums` has a row for each member from `first_row`, and a column for every bit of every tile.
    The tiles before that of member `first_column` are left out.
    """
    classes = len(panel.weights)
    weight_digits = int(panel.weights.max()).bit_length()
    most_listed = sum(np.count_nonzero(panel.weights >> bit & 1) for bit in range(weight_digits))
    height = min(len(sums), _ROWS)
    lists = _Lists(
        classes=np.empty((height, most_listed + weight_digits * _GROUP), uint16),
        offsets=np.zeros((height, weight_digits + 1), int32),
    )
    digits = max(int(panel.weights.sum()).bit_length(), weight_digits + _GROUP_DIGITS)
    fields = _aligned_zeros(_FIELD)
    work = _Work(_aligned_zeros(classes + 1), _aligned_zeros(digits), fields, fields.view(uint16))
    for top in range(0, len(sums), height):
        rows = sums[top : top + height]
        _list_classes(panel, first_row + top, len(rows), lists)
        _add_tiles(panel, first_row + top, first_column // WIDE_BITS, lists, work, rows)


def _aligned_zeros(wide_words: int) -> Array:
    words = np.zeros((wide_words + 1) * WIDE_WORDS, uint64)
    start = -words.ctypes.data // words.itemsize % WIDE_WORDS
    return words[start : start + wide_words * WIDE_WORDS]


@kernel
def _list_classes(panel: Panel, first_row: int, height: int, lists: _Lists) -> None:
    classes = len(panel.weights)
    stop_row = first_row + height
    for digit in range(lists.offsets.shape[1] - 1):
        for row in range(height):
            lists.offsets[row, digit + 1] = lists.offsets[row, digit]
        for word in range(first_row >> 6, (stop_row + 63) >> 6):
            lowest = 64 * word
            in_range = ~ZERO << max(first_row - lowest, 0) & ~ZERO >> max(lowest + 64 - stop_row, 0)
            for number in range(classes):
                if not (panel.weights[number] >> digit) & 1:
                    continue
                bits = panel.bits[word // WIDE_WORDS, number, word % WIDE_WORDS] & in_range
                while bits:
                    member = uint64(lowest + trailing_zeros(bits) - first_row)
                    bits &= bits - ONE
                    end = lists.offsets[member, digit + 1]
                    lists.classes[member, uint64(end)] = number
                    lists.offsets[member, digit + 1] = end + 1
        for row in range(height):
            while lists.offsets[row, digit + 1] % _GROUP:
                lists.classes[row, lists.offsets[row, digit + 1]] = classes
                lists.offsets[row, digit + 1] += 1


@step
def _add_two(ones: Any, tile: Array, classes: Array, at: int) -> tuple[Any, Any]:
    first = load_wide(tile, int64(classes[uint64(at)]))
    second = load_wide(tile, int64(classes[uint64(at + 1)]))
    return add_bits(ones, first, second)


@step
def _add_four(ones: Any, twos: Any, tile: Array, classes: Array, at: int) -> tuple[Any, Any, Any]:
    """Add four classes to two digits. Returns those, and what carries into the third."""
    ones, first = _add_two(ones, tile, classes, at)
    ones, second = _add_two(ones, tile, classes, at + 2)
    twos, carries = add_bits(twos, first, second)
    return ones, twos, carries


@step
def _add_sixteen(low_digits: Any, tile: Array, classes: Array, at: int) -> tuple[Any, Any]:
    """Add sixteen classes to four digits. Returns those, and what carries into the fifth."""
    ones, twos, fours, eights = low_digits
    ones, twos, first = _add_four(ones, twos, tile, classes, at)
    ones, twos, second = _add_four(ones, twos, tile, classes, at + 4)
    fours, first_eights = add_bits(fours, first, second)
    ones, twos, first = _add_four(ones, twos, tile, classes, at + 8)
    ones, twos, second = _add_four(ones, twos, tile, classes, at + 12)
    fours, second_eights = add_bits(fours, first, second)
    eights, carries = add_bits(eights, first_eights, second_eights)
    return (ones, twos, fours, eights), carries


@step
def _add_list(classes: Array, start: int, stop: int, digit: int, work: _Work) -> None:
    """Add whole groups of classes to the digits, from `digit` up."""
    digits = work.digits
    low_digits = (
        load_wide(digits, digit),
        load_wide(digits, digit + 1),
        load_wide(digits, digit + 2),
        load_wide(digits, digit + 3),
    )
    sixteens = load_wide(digits, digit + 4)
    for at in range(start, stop, _GROUP):
        low_digits, first = _add_sixteen(low_digits, work.tile, classes, at)
        low_digits, second = _add_sixteen(low_digits, work.tile, classes, at + 16)
        sixteens, carries = add_bits(sixteens, first, second)
        for higher in range(digit + _GROUP_DIGITS, len(digits) // WIDE_WORDS):
            total, carries = add_bits(load_wide(digits, higher), carries, wide_zero())
            store_wide(digits, higher, total)
    for number in range(4):
        store_wide(digits, digit + number, low_digits[number])
    store_wide(digits, digit + 4, sixteens)


@step
def _move_counts(work: _Work, sums: Array, first_column: int) -> None:
    """Add the counts that the digits spell to a tile of a row, and clear the digits."""
    digit_count = len(work.digits) // WIDE_WORDS
    for lowest in range(0, digit_count, _FIELD):
        for bit in range(_FIELD):
            numbers = wide_zero()
            for digit in range(min(lowest + _FIELD, digit_count) - 1, lowest - 1, -1):
                numbers = append_bit(numbers, load_wide(work.digits, digit), bit)
            store_wide(work.fields, bit, numbers)
        for field in range(_FIELD):
            for bit in range(_FIELD):
                count = int64(work.field_values[uint64(_FIELD * bit + field)])
                sums[uint64(first_column + _FIELD * field + bit)] += count << lowest
    for digit in range(digit_count):
        store_wide(work.digits, digit, wide_zero())


@kernel
def _add_tiles(
    panel: Panel, first_row: int, first_tile: int, lists: _Lists, work: _Work, sums: Array
) -> None:
    for tile in range(first_tile, len(panel.bits)):
        for number in range(len(panel.weights)):
            store_wide(work.tile, number, load_wide(panel.bits[tile], number))
        columns = uint64(WIDE_BITS * tile), uint64(min(WIDE_BITS * (tile + 1), len(panel.biases)))
        for row in range(len(sums)):
            for digit in range(lists.offsets.shape[1] - 1):
                start, stop = lists.offsets[row, digit], lists.offsets[row, digit + 1]
                _add_list(lists.classes[row], start, stop, digit, work)
            _move_counts(work, sums[row], WIDE_BITS * tile)
            if panel.base:
                of_row = panel.base + panel.biases[first_row + row]
                for column in range(columns[0], columns[1]):
                    sums[row, column] += of_row + panel.biases[column]
