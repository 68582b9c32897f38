"""Radix sort of rows of uint64, first column first. One source serves keys of any width."""

from typing import Any

import numpy as np
from numpy import int64, uint32, uint64

from dkmer.kernels.bits import ZERO
from dkmer.kernels.intrinsics import bit_length, copy_words, prefetch
from dkmer.kernels.jit import Array, kernel, step

_DIGIT_BITS = 11
_COUNTERS = (1 << _DIGIT_BITS) + 1
_FEW = 12  # Up to this many rows, insertion sort is quicker.
_UNROLLED_COLUMNS = 4
_WORDS_A_LINE = 8  # of the processor's cache

# The fields of a range of rows that waits on the stack to be sorted.
_START, _STOP, _COLUMN = range(3)
_RANGE_FIELDS = 3


def sort_rows(rows: Array, ordered_bits: int = 0) -> None:
    """Sort a C-ordered two-dimensional array in place.

    The rows may be known to be in order already, by so many high bits of their first column.
    """
    count, width = rows.shape
    spare, work = sorting_space(count, width)
    sort_first_rows(rows, count, ordered_bits, spare, work)


def without_repeats(ordered: Array) -> Array:
    """A new array of the distinct ones of some sorted numbers, none of which is negative."""
    if len(ordered) and ordered[0] == ordered[-1]:  # This is so for the sample ids of most files.
        return ordered[:1].copy()
    return ordered[np.diff(ordered, prepend=-1) != 0]


def sorting_space(count: int, width: int) -> tuple[Array, Array]:
    """The buffers that `sort_first_rows` needs for up to `count` rows."""
    # Waiting ranges are disjoint and longer than _FEW, which bounds the stack.
    work = np.empty(_COUNTERS + _RANGE_FIELDS * (count // _FEW + 1), int64)
    return np.empty((count + 1, width), uint64), work


@step
def copy_row(target: Array, to: Any, source: Array, row: Any) -> None:
    """Copy a row. The first columns are unrolled, since most rows are too short to vectorise."""
    to, row = uint64(to), uint64(row)
    width = source.shape[1]
    for column in range(_UNROLLED_COLUMNS):
        if column < width:
            target[to, column] = source[row, column]
    for column in range(_UNROLLED_COLUMNS, width):
        target[to, column] = source[row, column]


@step
def compare_rows(left: Array, i: Any, right: Array, j: Any, columns: Any) -> int:
    """-1, 0 or 1 as row i is less than, equal to or greater than row j in the first columns."""
    i, j = uint64(i), uint64(j)
    for column in range(uint64(columns)):
        if left[i, column] != right[j, column]:
            return -1 if left[i, column] < right[j, column] else 1
    return 0


@step
def insertion_sort(rows: Array, start: int, stop: int, spare: Array) -> None:
    """Sort rows that are few, or are nearly in order."""
    width = rows.shape[1]
    aside = spare.shape[0] - 1  # The row that is being inserted waits in this spare row.
    for row in range(start + 1, stop):
        if compare_rows(rows, row - 1, rows, row, width) > 0:
            copy_row(spare, aside, rows, row)
            hole = row
            while hole > start and compare_rows(rows, hole - 1, spare, aside, width) > 0:
                copy_row(rows, hole, rows, hole - 1)
                hole -= 1
            copy_row(rows, hole, spare, aside)


@step
def _distribute(
    rows: Array, start: int, stop: int, column: uint64, top: int, spare: Array, ends: Array
) -> tuple[int, int]:
    """Order rows by the digit below bit `top`, and fill in where each bin ends.

    Returns the number of bins, and the size of the largest.
    """
    bits = min(top, bit_length(stop - start) + 1, _DIGIT_BITS)
    shift = top - bits
    mask = uint64((1 << bits) - 1)
    for digit in range(1 << bits):
        ends[digit] = 0
    for row in range(uint64(start), uint64(stop)):
        ends[(rows[row, column] >> shift) & mask] += 1
    total = start
    largest = 0
    for digit in range(uint64(1 << bits)):
        size = ends[digit]
        largest = max(largest, size)
        ends[digit] = total  # This is the bin's start, and becomes its end as the bin fills.
        total += size
    for row in range(uint64(start), uint64(stop)):
        place = (rows[row, column] >> shift) & mask
        copy_row(spare, ends[place], rows, row)
        ends[place] += 1
    copy_words(rows, spare, start * rows.shape[1], (stop - start) * rows.shape[1])
    return 1 << bits, largest


@step
def _push_range(work: Array, top: int, start: int, stop: int, column: int) -> int:
    """Put a range on the stack. Returns the stack's new top."""
    work[top + _START] = start
    work[top + _STOP] = stop
    work[top + _COLUMN] = column
    return top + _RANGE_FIELDS


@step
def _end_of_run(rows: Array, start: int, count: int, bits: int) -> int:
    """Where the rows end whose first column has the same high bits as that of the row `start`."""
    stop = start + 1 if bits else count
    while stop < count and not (rows[uint64(stop), 0] ^ rows[uint64(start), 0]) >> (64 - bits):
        stop += 1
    return stop


@kernel
def sort_first_rows(rows: Array, count: int, ordered_bits: int, spare: Array, work: Array) -> None:
    """Sort by the most significant digit first, skipping the bits in which a range does not vary.

    `work` holds the counters, and after them the stack of ranges that are still to be sorted.
    """
    top = _COUNTERS
    start = 0
    while start < count:
        stop = _end_of_run(rows, start, count, ordered_bits)
        if stop - start > _FEW:
            top = _push_range(work, top, start, stop, 0)
        else:
            insertion_sort(rows, start, stop, spare)
        start = stop
    while top > _COUNTERS:
        top -= _RANGE_FIELDS
        start = work[top + _START]
        stop = work[top + _STOP]
        column = work[top + _COLUMN]
        varying = ZERO
        while column < rows.shape[1] and stop - start > 1:
            for row in range(uint64(start), uint64(stop)):
                varying |= rows[row, uint64(column)] ^ rows[uint64(start), uint64(column)]
            if varying != ZERO:
                break
            column += 1
        if varying == ZERO:
            continue
        top_bit = bit_length(varying)
        bins, largest = _distribute(rows, start, stop, uint64(column), top_bit, spare, work)
        if largest <= _FEW:
            # One pass finishes all the bins, with fewer mispredicted branches than one for each.
            bins = 1
            work[0] = stop
        for digit in range(bins):
            end = work[digit]
            if largest > _FEW and end - start > _FEW:
                top = _push_range(work, top, start, end, column)
            else:
                insertion_sort(rows, start, end, spare)
            start = end


def order_by_bin(rows: Array, bins: Array, count: int) -> tuple[Array, Array]:
    """The rows in order of their uint16 bin, and the `count + 1` edges of the bins among them."""
    ordered = np.empty_like(rows)
    edges = np.zeros(count + 2, uint32)
    _scatter(rows, bins, edges, ordered)
    return ordered, edges[:-1]


@kernel
def _scatter(rows: Array, bins: Array, edges: Array, ordered: Array) -> None:
    """A counting sort that needs only one array of counters.

    The size of bin b is counted at b + 2, so the running sum leaves its start at b + 1. That
    counter advances as the bin fills, and finishes as the start of bin b + 1.
    """
    for row in range(uint64(len(rows))):
        edges[uint64(bins[row]) + uint64(2)] += 1
    for place in range(1, len(edges)):
        edges[place] += edges[place - 1]
    for row in range(uint64(len(rows))):
        counter = uint64(bins[row]) + uint64(1)
        copy_row(ordered, edges[counter], rows, row)
        prefetch(ordered, int64(edges[counter]) * rows.shape[1] + _WORDS_A_LINE)
        edges[counter] += 1
