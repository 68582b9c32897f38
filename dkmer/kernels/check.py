"""Kernels that use all that the quick loader relies on. A Numba that it does not know must pass.

This runs twice in processes of its own, first to compile and then to load. So code that crashes, or
that works only beside Numba, fails the check and not a job.
"""

import sys
from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.intrinsics import count_ones
from dkmer.kernels.jit import Array, kernel, large_step, step
from dkmer.kernels.sums import add_up

_ROW = np.dtype([("count", int64), ("share", float)])


class _Table(NamedTuple):
    rows: Array
    words: Array
    factor: float
    is_wanted: bool


@step
def _ones(words: Array, row: int) -> int:
    return count_ones(words[row, 0] ^ words[row, 1] >> uint64(1))


@large_step
def _fill(table: _Table, row: int) -> None:
    if row == len(table.rows):
        raise IndexError("no such row")
    table.rows[row].count = _ones(table.words, row)
    table.rows[row].share = table.factor * row


@kernel
def _fill_all(table: _Table, stop: int) -> tuple[int, float, bool]:
    for row in range(stop):
        _fill(table, row)
    return table.rows[stop - 1].count, table.rows[stop - 1].share, table.is_wanted


def passes() -> bool:
    words = np.random.default_rng(0).integers(1 << 64, size=(5000, 2), dtype=uint64)
    table = _Table(np.zeros(len(words), _ROW), words, 0.5, True)
    ones = np.bitwise_count(words[:, 0] ^ words[:, 1] >> uint64(1))
    is_right = _fill_all(table, 5000) == (ones[-1], 2499.5, True)
    is_right &= np.array_equal(table.rows["count"], ones)
    keys, counts = np.unique(words[:, 0] >> uint64(54), return_counts=True)
    summed = add_up(np.column_stack([words[:, 0] >> uint64(54), np.ones(5000, uint64)]), 0)
    is_right &= np.array_equal(summed.T, [keys, counts])
    try:
        _fill_all(table, 5001)
    except IndexError as error:
        return is_right and error.args == ("no such row",)
    return False


if __name__ == "__main__":
    sys.exit(not passes() or ("loaded" in sys.argv and "numba" in sys.modules))
