"""Count each fragment of DNA once, however many reads were made of it, and measure read errors.

A *tagged* row is a scanned row with two more columns: its read's first and last bases, and the
number of its fragment, which mates share. The rows of one sample in one bucket are a *pile*.
"""

from collections.abc import Iterator

import numpy as np
from numpy import int64, uint64

from dkmer.engine.planning import joined_runs
from dkmer.kernels.bits import LOW_HALF, ODD_BITS, ZERO
from dkmer.kernels.intrinsics import count_ones
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.runs import PADDING, Runs
from dkmer.kernels.sorting import compare_rows, sort_rows
from dkmer.overlap.layout import KEY, SCANNED_FLANKS, SCANNED_TRIM, TRIM, RowLayout

TAG_COLUMNS = 2
FRAGMENT = -1
DEEPEST_PILE = 32
"""In a deeper pile many reads start at one place by chance, so none is taken for a duplicate."""
SEEN, KEPT, SOUND, FAULTY, CENSUS_COLUMNS = range(5)
"""A sample's census counts the rows of its shallow piles, and those of them that were kept. Of the
maximal rows in piles with a consensus, it counts those without an error and those with one."""

_END_BASES = 12  # This many bases at one end tell a read from the others in its pile.
_CONSENSUS_COPIES = 4


def whole_runs(batches: Iterator[Runs], k: int) -> Iterator[Runs]:
    """The same runs, none of them split between batches, so that each has its true ends."""
    held = None
    for batch in batches:
        runs = batch if held is None else joined_runs(held, batch, k)
        start = int(runs.ends[-2]) if len(runs.ends) > 1 else 0
        codes = runs.codes[start : runs.ends[-1] + PADDING].copy()
        if start:
            yield Runs(runs.codes, runs.ends[:-1], runs.sample_ids[:-1], False, runs.records[:-1])
        last = runs.ends[-1:] - start, runs.sample_ids[-1:].copy(), False, runs.records[-1:].copy()
        held = Runs(codes, *last)
    if held:
        yield held


def tagged(rows: Array, runs: Runs) -> Array:
    """Tag scanned rows that have their run's number as their sample. They get its local id."""
    out = np.empty((len(rows), rows.shape[1] + TAG_COLUMNS), uint64)
    out[:, :-TAG_COLUMNS] = rows
    _tag(runs, out)
    return out


def without_repeated_fragments(rows: Array, scheme: RowLayout, census: Array) -> Array:
    """The scanned rows of distinct fragments. This reorders `rows`, and adds to the census."""
    sort_rows(rows)
    is_kept = np.ones(len(rows), bool)
    flank_bases = 2 * scheme.flank if scheme.window > 1 else 0
    _sift(rows, flank_bases, is_kept, census)
    return rows[:, :-TAG_COLUMNS].compress(is_kept, axis=0)


@kernel
def _tag(runs: Runs, rows: Array) -> None:
    last = rows.shape[1] - 1
    for row in range(len(rows)):
        run = int64(rows[row, KEY] & LOW_HALF)
        start = runs.ends[run - 1] if run else 0
        stop = runs.ends[run]
        front = back = ZERO
        for base in range(min(_END_BASES, stop - start)):
            front = (front << 2) | uint64(runs.codes[uint64(start + base)] & 3)
            back = (back << 2) | uint64(runs.codes[uint64(stop - 1 - base)] & 3)
        rows[row, KEY] = (rows[row, KEY] & ~LOW_HALF) | uint64(runs.sample_ids[run])
        rows[row, last - 1] = (front << 32) | back
        rows[row, last] = runs.records[run]


@step
def _repeats_an_earlier(rows: Array, first: int, row: int) -> bool:
    """Either end of a read is enough, since an error can change the other."""
    last = rows.shape[1] - 1
    for earlier in range(first, row):
        ends = rows[row, last - 1] ^ rows[earlier, last - 1]
        if ends >> 32 == ZERO or ends & LOW_HALF == ZERO or rows[row, last] == rows[earlier, last]:
            return True
    return False


@step
def _copies(rows: Array, row: int, stop: int, is_kept: Array) -> tuple[int, int]:
    """How many kept rows from this one on have the same bases, and the row after them."""
    copies = 0
    end = row
    while end < stop and compare_rows(rows, row, rows, end, rows.shape[1] - TAG_COLUMNS) == 0:
        copies += is_kept[end]
        end += 1
    return copies, end


@step
def _mismatches(rows: Array, one: int, other: int) -> int:
    count = 0
    for column in range(SCANNED_FLANKS, rows.shape[1] - TAG_COLUMNS):
        bits = rows[one, column] ^ rows[other, column]
        count += count_ones((bits | (bits >> 1)) & ODD_BITS)
    return count


@step
def _count_errors(
    rows: Array, first: int, stop: int, flank_bases: int, is_kept: Array, census: Array
) -> None:
    """A maximal row that comes once, and is like the pile's commonest, has an error.

    A variant that comes several times is another strain's or another copy's.
    """
    consensus = first
    most = 0
    row = first
    while row < stop and rows[row, SCANNED_TRIM] & TRIM == ZERO:
        copies, end = _copies(rows, row, stop, is_kept)
        if copies > most:
            consensus = row
            most = copies
        row = end
    if most < _CONSENSUS_COPIES or most > 4 * DEEPEST_PILE:  # At such depth errors recur.
        return
    stop = row
    row = first
    while row < stop:
        copies, end = _copies(rows, row, stop, is_kept)
        if 2 * _mismatches(rows, row, consensus) < flank_bases:
            census[FAULTY if copies == 1 else SOUND] += copies
        row = end


@kernel
def _sift(rows: Array, flank_bases: int, is_kept: Array, census: Array) -> None:
    first = 0
    while first < len(rows):
        stop = first + 1
        while stop < len(rows) and rows[stop, KEY] == rows[first, KEY]:
            stop += 1
        own = census[int64(rows[first, KEY] & LOW_HALF)]
        if stop - first <= DEEPEST_PILE:
            own[SEEN] += stop - first
            for row in range(first, stop):
                is_kept[row] = not _repeats_an_earlier(rows, first, row)
                own[KEPT] += is_kept[row]
        if flank_bases and stop - first >= _CONSENSUS_COPIES:
            _count_errors(rows, first, stop, flank_bases, is_kept, own)
        first = stop
