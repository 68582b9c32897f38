"""Add up rows of keys and counts, and find counts in them."""

import numpy as np
from numpy import int64, uint64

from dkmer.errors import InputError
from dkmer.kernels.bits import ONE
from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.sorting import compare_rows, copy_row, sort_rows

_DENSE = 1 << 16  # counts below this are few enough to have a bin each


def add_up(rows: Array, min_count: int, *, of_samples: bool = False) -> Array:
    """Each key once, in order, with the sum of its counts or else its number of distinct samples.

    Overwrites `rows`.
    """
    sort_rows(rows)
    count = _add_up(rows, min_count, of_samples)
    if count < 0:
        raise InputError("a k-mer's counts add up to more than 2**63 - 1")
    return rows[:count]


def spectrum_of(counts: Array) -> Array:
    """Rows of a count and the number of k-mers that have it, in order of count."""
    small = np.bincount(np.minimum(counts.view(int64), _DENSE), minlength=_DENSE + 1)
    large = np.unique(counts[counts >= _DENSE].astype(int64), return_counts=True)
    present = np.flatnonzero(small[:_DENSE])
    return np.concatenate([np.column_stack([present, small[present]]), np.column_stack(large)])


def add_spectra(spectra: list[Array]) -> Array:
    rows = np.concatenate([np.empty((0, 2), int64), *spectra])
    return add_up(rows.view(uint64), 0).view(int64).copy()


def look_up(rows: Array, asked: Array) -> Array:
    """The count in sorted `rows` of each of the sorted keys in the first columns of `asked`."""
    counts = np.zeros(len(asked), int64)
    _look_up(rows, asked, counts)
    return counts


@kernel
def _add_up(rows: Array, min_count: int, of_samples: bool) -> int:
    last, row, kept = rows.shape[1] - 1, 0, 0
    while row < len(rows):
        first, total = row, ONE if of_samples else rows[uint64(row), uint64(last)]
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


@kernel
def _look_up(rows: Array, asked: Array, counts: Array) -> None:
    last, row = rows.shape[1] - 1, 0
    for one in range(len(asked)):
        while row < len(rows) and compare_rows(rows, row, asked, one, last) < 0:
            row += 1
        if row < len(rows) and compare_rows(rows, row, asked, one, last) == 0:
            counts[one] = rows[row, last]
