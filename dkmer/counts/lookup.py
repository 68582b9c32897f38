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
    """Both sides are sorted, so one pass over each finds every key."""
    words = rows.shape[1] - 1  # The count follows the key's words.
    row = 0
    for query in range(len(asked)):
        while row < len(rows) and compare_rows(rows, row, asked, query, words) < 0:
            row += 1
        if row < len(rows) and compare_rows(rows, row, asked, query, words) == 0:
            counts[query] = rows[row, words]
