"""Find the colour classes that each row of the matrix needs.

Both `touching` and `index_rows` take an array `row_of`. For each column, which is a sample or a
clade, it gives the row that is being summed for that column, or -1 if there is none.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.kernels.jit import Array, kernel, step
from dkmer.overlap.terms import ColourClasses


class RowIndex(NamedTuple):
    """Row r is a term of the colour classes ``classes[offsets[r]:offsets[r + 1]]``."""

    offsets: Array
    classes: Array
    """Colour class c is listed as ~c if its term takes the row's sample away."""
    values: Array
    """The value of the row's term in each of those classes. It is empty without abundances."""


def touching(
    batches: Iterable[ColourClasses], row_of: Array, most_terms: float
) -> Iterator[ColourClasses]:
    """Yield the colour classes that have a term with a row, in rounds of about `most_terms`."""
    pending: list[ColourClasses] = []
    for batch in batches:
        kept = ColourClasses._make(np.empty_like(array) for array in batch)
        count = _keep_touching(batch, row_of, kept)
        pending.append(kept.first(count))
        if sum(len(classes.terms) for classes in pending) > most_terms:
            yield ColourClasses.join(pending)
            pending.clear()
    yield ColourClasses.join(pending)


def index_rows(classes: ColourClasses, row_of: Array, rows: int) -> RowIndex:
    """List the colour classes of each of `rows` rows, by a counting sort."""
    offsets = np.zeros(rows + 2, int64)
    _index(classes, row_of, RowIndex(offsets, np.empty(0, int32), np.empty(0, int64)))
    entries = np.cumsum(offsets, out=offsets)[-1]
    values = np.empty(entries if len(classes.values) else 0, int64)
    index = RowIndex(offsets, np.empty(entries, int32), values)
    _index(classes, row_of, index)
    return index


@step
def without_sign(number: int | int64) -> uint64:
    """Turn both n and ~n into n, without a branch. The number must fit an int32."""
    return uint64(number ^ (number >> 31))


@kernel
def _keep_touching(classes: ColourClasses, row_of: Array, kept: ColourClasses) -> int:
    """Copy the colour classes that have a term with a row into `kept`. Returns how many."""
    count = at = 0
    kept.offsets[0] = 0
    for colour_class in range(len(classes.weights)):
        start = uint64(classes.offsets[colour_class])
        stop = uint64(classes.offsets[colour_class + 1])
        # The AND of the terms' rows stays negative only if every one of them is -1.
        all_rows = -1
        for place in range(start, stop):
            all_rows &= row_of[without_sign(classes.terms[place])]
        if all_rows < 0:
            continue
        for place in range(start, stop):
            kept.terms[uint64(at)] = classes.terms[place]
            if len(classes.values):
                kept.values[uint64(at)] = classes.values[place]
            at += 1
        kept.weights[count] = classes.weights[colour_class]
        kept.offsets[count + 1] = at
        count += 1
    return count


@kernel
def _index(classes: ColourClasses, row_of: Array, index: RowIndex) -> None:
    """Do one pass of the counting sort.

    Given an index with no room, it counts row r's entries in ``offsets[r + 2]``. The running sum of
    those counts has the row's start in ``offsets[r + 1]``, which the second pass moves to its end.
    """
    is_counting = len(index.classes) == 0
    for colour_class in range(len(classes.offsets) - 1):
        start = uint64(classes.offsets[colour_class])
        stop = uint64(classes.offsets[colour_class + 1])
        for place in range(start, stop):
            term = classes.terms[place]
            row = row_of[without_sign(term)]
            if row < 0:
                continue
            if is_counting:
                index.offsets[row + 2] += 1
                continue
            entry = index.offsets[row + 1]
            index.classes[entry] = colour_class ^ (term >> 31)  # It takes the term's sign.
            if len(index.values):
                index.values[entry] = classes.values[place]
            index.offsets[row + 1] = entry + 1
