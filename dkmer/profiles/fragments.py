"""Count each fragment of DNA once, however many reads were made of it, and measure read errors.

A *tagged* row is a scanned row with two more columns: its read's first and last bases, and the
hash of its name, which mates share. The rows of one sample in one bucket are a *pile*.
"""

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.bits import LOW_HALF, ODD_BITS, ZERO
from dkmer.kernels.intrinsics import count_ones
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.runs import Runs
from dkmer.kernels.sorting import compare_rows, sort_rows
from dkmer.overlap.layout import KEY, SCANNED_FLANKS, SCANNED_TRIM, TRIM, RowLayout

TAG_COLUMNS = 2
DEEPEST_PILE = 32
"""In a deeper pile many reads start at one place by chance, so none is taken for a duplicate."""
SEEN, KEPT, SOUND, FAULTY, CENSUS_COLUMNS = range(5)
"""A sample's census counts the rows of its shallow piles, and those of them that were kept. Of the
maximal rows in piles with a consensus, it counts those without an error and those with one."""

_END_BASES = 12  # This many bases at one end tell a read from the others in its pile.
_CONSENSUS_COPIES = 4
_DEEPEST_CONSENSUS = 200  # In a deeper pile errors recur, or it is of an adapter.
_ERRORS_APART = 6  # Mismatches that lie closer on average are no errors.
_MOST_NAMESAKES = 8  # A name that more runs of a batch have is no name of a fragment.


def with_true_names(runs: Runs) -> Runs:
    """The same runs, with 0 for a name that many have, as from a simulator or a converter."""
    slots = runs.records & 0xFFFF
    is_common = np.bincount(slots)[slots] > _MOST_NAMESAKES
    return runs._replace(records=np.where(is_common, 0, runs.records))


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
    _sift(rows, flank_bases, np.empty(DEEPEST_PILE, int64), is_kept, census)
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
def _are_one_fragment(rows: Array, one: int, other: int) -> bool:
    """Either end of a read is enough, since an error can change the other."""
    name = rows.shape[1] - 1
    ends = rows[one, name - 1] ^ rows[other, name - 1]
    are_mates = rows[one, name] == rows[other, name] and rows[one, name] != ZERO
    return bool(ends >> 32 == ZERO or ends & LOW_HALF == ZERO or are_mates)


@step
def _keep_distinct(rows: Array, first: int, stop: int, leaders: Array, is_kept: Array) -> int:
    """Keep the first row of each fragment in a pile. Returns how many those are.

    A read and the mate of its duplicate are one fragment too, so the groups are joined in full.
    """
    for row in range(stop - first):
        leaders[row] = row
        for earlier in range(row):
            if _are_one_fragment(rows, first + row, first + earlier):
                low = min(leaders[row], leaders[earlier])
                high = max(leaders[row], leaders[earlier])
                for member in range(row + 1):
                    leaders[member] = low if leaders[member] == high else leaders[member]
    kept = 0
    for row in range(stop - first):
        is_kept[first + row] = leaders[row] == row
        kept += leaders[row] == row
    return kept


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
    if most < _CONSENSUS_COPIES:
        return
    stop = row
    row = first
    while row < stop:
        copies, end = _copies(rows, row, stop, is_kept)
        if _ERRORS_APART * _mismatches(rows, row, consensus) <= flank_bases:
            census[FAULTY if copies == 1 else SOUND] += copies
        row = end


@kernel
def _sift(rows: Array, flank_bases: int, leaders: Array, is_kept: Array, census: Array) -> None:
    first = 0
    while first < len(rows):
        stop = first + 1
        while stop < len(rows) and rows[stop, KEY] == rows[first, KEY]:
            stop += 1
        own = census[int64(rows[first, KEY] & LOW_HALF)]
        if stop - first <= DEEPEST_PILE:
            own[SEEN] += stop - first
            own[KEPT] += _keep_distinct(rows, first, stop, leaders, is_kept)
        if flank_bases and _CONSENSUS_COPIES <= stop - first <= _DEEPEST_CONSENSUS:
            _count_errors(rows, first, stop, flank_bases, is_kept, own)
        first = stop
