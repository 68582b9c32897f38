"""Find the counts of keys in the rows of a table."""

import numpy as np
from numpy import int64

from dkmer.kernels.jit import Array, kernel
from dkmer.kernels.sorting import compare_rows


def look_up(rows: Array, asked: Array) -> Array:
    """The count in sorted `rows` of each of the sorted keys in the first columns of `asked`."""
    counts = np.zeros(len(asked), int64)
    _look_up(rows, asked, counts)
    return counts


@kernel
def _look_up(rows: Array, asked: Array, counts: Array) -> None:
    last, row = rows.shape[1] - 1, 0
    for one in range(len(asked)):
        while row < len(rows) and compare_rows(rows, row, asked, one, last) < 0:
            row += 1
        if row < len(rows) and compare_rows(rows, row, asked, one, last) == 0:
            counts[one] = rows[row, last]
