"""Radix sort of rows of uint64, first column first. One source serves keys of any width."""

from typing import Any

import numpy as np
from numpy import int64, uint32, uint64

from dkmer.kernels.bits import ZERO
from dkmer.kernels.intrinsics import bit_length
from dkmer.kernels.jit import Array, kernel, step

_DIGIT_BITS = 11
_COUNTERS = (1 << _DIGIT_BITS) + 1
_FEW = 12  # up to this many rows, insertion is quicker


def sort_rows(rows: Array) -> None:
    """Sort a C-ordered two-dimensional array in place."""
    sort_first_rows(rows, len(rows), *sorting_space(*rows.shape))


def sorting_space(count: int, width: int) -> tuple[Array, Array]:
    """The buffers that `sort_first_rows` needs for up to `count` rows."""
    # Waiting ranges are disjoint and longer than _FEW, which bounds the stack.
    work = np.empty(_COUNTERS + 3 * (count // _FEW + 1), int64)
    return np.empty((count + 1, width), uint64), work


@step
def copy_row(target: Array, to: Any, source: Array, row: Any) -> None:
    """Most rows are short, and a loop of unknown length would be prepared for long ones."""
    to, row, width = uint64(to), uint64(row), source.shape[1]
    for column in range(4):
        if column < width:
            target[to, column] = source[row, column]
    for column in range(4, width):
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
def _insertion_sort(rows: Array, start: Any, stop: Any, spare: Array) -> None:
    width, held = rows.shape[1], spare.shape[0] - 1
    for row in range(start + 1, stop):
        if compare_rows(rows, row - 1, rows, row, width) > 0:
            copy_row(spare, held, rows, row)
            hole = row
            while hole > start and compare_rows(rows, hole - 1, spare, held, width) > 0:
                copy_row(rows, hole, rows, hole - 1)
                hole -= 1
            copy_row(rows, hole, spare, held)


@step
def _distribute(
    rows: Array, start: Any, stop: Any, column: Any, top: Any, spare: Array, ends: Array
) -> Any:
    """Order rows by the digit below bit `top`. Returns the number of bins; fills in their ends."""
    bits = min(top, bit_length(stop - start) - 1, _DIGIT_BITS)
    shift, mask = top - bits, uint64((1 << bits) - 1)
    for digit in range(1 << bits):
        ends[digit] = 0
    for row in range(uint64(start), uint64(stop)):
        ends[(rows[row, column] >> shift) & mask] += 1
    total = start
    for digit in range(1 << bits):
        ends[digit], total = total, total + ends[digit]
    for row in range(uint64(start), uint64(stop)):
        place = (rows[row, column] >> shift) & mask
        copy_row(spare, ends[place], rows, row)
        ends[place] += 1
    for row in range(uint64(start), uint64(stop)):
        copy_row(rows, row, spare, row)
    return 1 << bits


@kernel
def sort_first_rows(rows: Array, count: int, spare: Array, work: Array) -> None:
    """Most significant digit first, skipping the bits in which a range does not vary.

    `work` holds the counters, then a stack of (start, stop, column).
    """
    work[_COUNTERS], work[_COUNTERS + 1], work[_COUNTERS + 2] = 0, count, 0
    top = _COUNTERS + 3
    while top > _COUNTERS:
        top -= 3
        start, stop, column = work[top], work[top + 1], work[top + 2]
        varying = ZERO
        while column < rows.shape[1] and stop - start > 1:
            for row in range(uint64(start), uint64(stop)):
                varying |= rows[row, uint64(column)] ^ rows[uint64(start), uint64(column)]
            if varying != ZERO:
                break
            column += 1
        if varying == ZERO:
            continue
        bins = _distribute(rows, start, stop, uint64(column), bit_length(varying), spare, work)
        for digit in range(bins):
            end = work[digit]
            if end - start > _FEW:
                work[top], work[top + 1], work[top + 2] = start, end, column
                top += 3
            else:
                _insertion_sort(rows, start, end, spare)
            start = end


def order_by_bin(rows: Array, cells: Array, count: int) -> tuple[Array, Array]:
    """The rows in order of their uint16 cell, and where each of `count` cells starts."""
    ordered, starts = np.empty_like(rows), np.zeros(count + 2, uint32)
    _scatter(rows, cells, starts, ordered)
    return ordered, starts[:-1]


@kernel
def _scatter(rows: Array, cells: Array, ends: Array, ordered: Array) -> None:
    for row in range(uint64(len(rows))):
        ends[uint64(cells[row]) + uint64(2)] += 1
    for cell in range(1, len(ends)):
        ends[cell] += ends[cell - 1]
    for row in range(uint64(len(rows))):
        cell = uint64(cells[row]) + uint64(1)
        copy_row(ordered, ends[cell], rows, row)
        ends[cell] += 1
