"""Add up rows of keys and counts."""

from numpy import int64, uint64

from dkmer.errors import InputError
from dkmer.kernels.bits import ONE
from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.sorting import compare_rows, copy_row, sort_rows


def add_up(rows: Array, min_count: int, *, of_samples: bool = False) -> Array:
    """Each key once, in order, with the sum of its counts or else its number of distinct samples.

    Overwrites `rows`.
    """
    sort_rows(rows)
    count = _add_up(rows, min_count, of_samples)
    if count < 0:
        raise InputError("a k-mer's counts add up to more than 2**63 - 1")
    return rows[:count]


@kernel
def _add_up(rows: Array, min_count: int, of_samples: bool) -> int:
    last = rows.shape[1] - 1
    row = 0
    kept = 0
    while row < len(rows):
        first = row
        total = ONE if of_samples else rows[uint64(row), uint64(last)]
        row += 1
        while row < len(rows) and compare_rows(rows, first, rows, row, last) == 0:
            total += (
                uint64(rows[row, last] != rows[row - 1, last]) if of_samples else rows[row, last]
            )
            if int64(total) < 0:
                return -1
            row += 1
        copy_row(rows, kept, rows, first)
        rows[uint64(kept), uint64(last)] = total
        kept += int64(total) >= min_count
    return kept
