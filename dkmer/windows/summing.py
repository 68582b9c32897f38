"""The sums of the windows that pairs of samples share.

A *group* of queries is laid out in a table, with a lane for each, and each of their matches is then
compared with all the lanes at once. The table holds a slice of the hashes at a time, so it stays
in the cache, and a pair that can no longer be close enough is dropped between two slices.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int16, int64, uint16, uint64

from dkmer.kernels.bits import LOW_HALF, ONE
from dkmer.kernels.intrinsics import (
    add_shorts,
    choose_by_order,
    look_up_lanes,
    ones_in_lanes,
    prefetch,
    shorts_at,
    store_shorts,
    trailing_zeros,
)
from dkmer.kernels.jit import Array, kernel, step
from dkmer.windows.model import MOST_KMER_WEIGHT, MOST_SIDE, MOST_WEIGHT, Model
from dkmer.windows.sorting import MOST_COPIES

SUMS = 3
LANES = 64
MATCH_BYTES = 8 * (SUMS * LANES + 4)
"""The memory that each distinct sample of a call takes, besides its windows."""
_SLICE = 128  # windows of each lane
_PLANES = 6
_LEFT_MASK, _RIGHT_MASK, _LEFT_BITS, _RIGHT_BITS = 0, 1, 4, 6  # among a window's eight uint16
_FLUSH = 0xFFFF // (MOST_WEIGHT * 2 * MOST_SIDE)  # So many windows fit a sum of 16 bits.
_HITS = 256
_NO_HASH = 1 << 32
_PLACES = 1 << 15  # of the index, which is over twice the most rows
_FEW_LANES = 16
_WIDE_PAIRS = 12  # With fewer pairs for each match, most of the lanes would be idle.


class Lists(NamedTuple):
    """The windows of some samples. Those of sample s are the rows from ``starts[s]`` on.

    One row of no meaning follows the last.
    """

    words: Array
    """Two for each row."""
    planes: Array
    """The same rows, as eight uint16 each."""
    starts: Array
    stops: Array


class Rows(NamedTuple):
    """Pairs in order of query. Those of row r are the pairs from ``offsets[r]`` on."""

    queries: Array
    offsets: Array
    matches: Array
    limits: Array
    """For each row, the ratio of mismatches to bases above which a pair is not wanted."""


class _Table(NamedTuple):
    """A row has one window of each lane that has its minimizer. Further ones go in further rows."""

    vectors: Array
    """A record for each plane of each row, with a number for each lane."""
    numbers: Array
    """The same, by row, plane and lane."""
    next_rows: Array
    """The next row of the same minimizer, or 0. Row 0 is empty."""
    index: Array
    """A hash table of ``hash << 32 | first row``."""
    places: Array
    """For each row, the place of its minimizer in the index. Row 0 has the number of rows."""
    bests: Array
    """Records that `_add_copies` works in."""


class _Group(NamedTuple):
    """The state of the group in hand. Its distinct matches are numbered by *slots*."""

    rows: Array
    """For each lane, its row, and the next and the last of its query's windows."""
    slots: Array
    """For each sample, its slot or -1."""
    matches: Array
    """For each slot: its sample, its next window, and a bit for each lane that still wants it."""
    sums: Array
    hits: Array


def window_sums(model: Model, lists: Lists, rows: Rows) -> tuple[Array, Array]:
    """Which pairs may be within their limits, and a row for each of the sums of those."""
    lengths = np.diff(rows.offsets)
    # The rows of one species end in the same match, and so come to lie side by side.
    order = np.argsort(rows.matches[rows.offsets[1:] - 1], kind="stable")
    groups = np.arange(len(order)) // LANES
    distinct = np.zeros(len(order) // LANES + 1, int64)
    _count_matches(rows, order, np.full(len(lists.starts), -1), distinct)
    is_wide = (np.bincount(groups, lengths[order], len(distinct)) >= _WIDE_PAIRS * distinct)[groups]
    sums = np.empty((SUMS, len(rows.matches)), int64)
    are_kept = np.empty(len(rows.matches), bool)
    for lanes, run, own in (
        (LANES, _sum_wide, order[is_wide]),
        (_FEW_LANES, _sum_narrow, order[~is_wide]),
    ):
        if len(own):
            table, group = _buffers(lanes, len(lists.starts))
            run(model, lists, rows, own, table, group, sums, are_kept)
    return are_kept, sums


def _buffers(lanes: int, samples: int) -> tuple[_Table, _Group]:
    most_rows = lanes * (_SLICE + MOST_COPIES) + 1
    record = np.dtype([("lanes", int16, (lanes,))])
    spare = np.zeros(most_rows * _PLANES * lanes + LANES, uint16)
    numbers = spare[-spare.ctypes.data % 64 // 2 :][: most_rows * _PLANES * lanes]  # It is aligned.
    table = _Table(
        vectors=numbers.view(record),
        numbers=numbers.reshape(most_rows, _PLANES, lanes),
        next_rows=np.zeros(most_rows, int64),
        places=np.zeros(most_rows, int64),
        index=np.zeros(_PLACES, uint64),
        bests=np.empty(2 * MOST_COPIES, record),
    )
    group = _Group(
        rows=np.empty((lanes, 3), int64),
        slots=np.full(samples, -1),
        matches=np.empty((samples, 3), int64),
        sums=np.empty(samples * SUMS * lanes, int64),
        hits=np.empty(_HITS + 1, int64),
    )
    return table, group


@kernel
def _count_matches(rows: Rows, order: Array, last_group: Array, distinct: Array) -> None:
    """How many distinct matches each group of rows would have."""
    for place in range(len(order)):
        group = place // LANES
        count = 0
        for pair in range(
            uint64(rows.offsets[order[place]]), uint64(rows.offsets[order[place] + 1])
        ):
            count += last_group[uint64(rows.matches[pair])] != group
            last_group[uint64(rows.matches[pair])] = group
        distinct[group] += count


@step
def _hash_at(lists: Lists, window: Any) -> int:
    return int64(lists.words[uint64(window) << ONE] >> 32)


@step
def _end_of_copies(lists: Lists, window: int, stop: int) -> int:
    """The first window after this one that has another minimizer."""
    end = window + 1
    while end < stop and _hash_at(lists, end) == _hash_at(lists, window):
        end += 1
    return end


@step
def _row_in(entry: uint64) -> int:
    return int64(entry & LOW_HALF)


@step
def _place_of(table: _Table, hash: int) -> uint64:
    """Where a hash is in the index, or else the free place for it."""
    last = uint64(_PLACES - 1)
    place = uint64(hash) & last
    while (table.index[place] != 0) & (int64(table.index[place] >> 32) != hash):
        place = place + uint64(1) & last
    return place


@step
def _new_row(table: _Table, row: int) -> int:
    """Empty the row after this one, and return it."""
    table.next_rows[row + 1] = 0
    for plane in range(2):
        store_shorts(table.vectors, (row + 1) * _PLANES + plane, shorts_at(table.vectors, 0))
    return row + 1


@step
def _fill_table(lists: Lists, lanes: int, group: _Group, table: _Table) -> int:
    """Lay out the lanes' next slice of windows. Returns the hash before which that ends."""
    bound = _NO_HASH
    for lane in range(lanes):
        if group.rows[lane, 1] + _SLICE < group.rows[lane, 2]:
            bound = min(bound, _hash_at(lists, group.rows[lane, 1] + _SLICE - 1) + 1)
    for row in range(1, table.places[0]):
        table.index[table.places[row]] = 0
    used = 0
    for lane in range(lanes):
        window, stop = group.rows[lane, 1], group.rows[lane, 2]
        while window < stop and _hash_at(lists, window) < bound:
            end = _end_of_copies(lists, window, stop)
            place = _place_of(table, _hash_at(lists, window))
            row = 0
            for copy in range(window, end if end - window <= MOST_COPIES else window):
                if not table.index[place]:
                    used = _new_row(table, used)
                    table.index[place] = uint64(_hash_at(lists, window)) << 32 | uint64(used)
                elif row and not table.next_rows[row]:
                    used = table.next_rows[row] = _new_row(table, used)
                row = table.next_rows[row] if row else _row_in(table.index[place])
                table.places[row] = place
                for plane in range(_PLANES):
                    column = plane if plane < 2 else plane + 2
                    table.numbers[uint64(row), plane, lane] = lists.planes[uint64(copy), column]
            window = end
        group.rows[lane, 1] = window
    table.places[0] = used + 1
    return bound


@step
def _compare_side(vectors: Array, at: int, planes: Array, window: int, right: int) -> Any:
    """The bases of one side that each lane has in common with a window, and their mismatches."""
    own = planes[uint64(window)]
    mask = shorts_at(vectors, at + right) & own[_LEFT_MASK + right]
    low = shorts_at(vectors, at + 2 + 2 * right) ^ own[_LEFT_BITS + 2 * right]
    high = shorts_at(vectors, at + 3 + 2 * right) ^ own[_LEFT_BITS + 2 * right + 1]
    bases = ones_in_lanes(mask)
    mismatches = ones_in_lanes((low | high) & mask)
    # A side with too many has met an indel or the end of the homology, and counts as having fewer.
    counted = (bases >> 2) + 1
    return bases, choose_by_order(counted + 1, mismatches, counted, mismatches)


@step
def _compare(model: Model, table: _Table, row: int, lists: Lists, window: int) -> Any:
    """For each lane of a row: a score that is 0 if it is dropped, and what it adds to the sums."""
    left_bases, left = _compare_side(table.vectors, row * _PLANES, lists.planes, window, 0)
    right_bases, right = _compare_side(table.vectors, row * _PLANES, lists.planes, window, 1)
    bases = left_bases + right_bases
    mismatches = left + right
    score = bases + model.slack - mismatches * 4
    score = choose_by_order(bases, model.side, 0, choose_by_order(score, 0, 0, score))
    weights = choose_by_order(score, 1, 0, look_up_lanes(model.weights, mismatches))
    lower = choose_by_order(weights, MOST_KMER_WEIGHT, weights, MOST_KMER_WEIGHT)
    # The first k-mer takes as many bases as a side, and each further one takes one.
    kmers = bases - (model.side - 1)
    return score, (lower * kmers, weights * bases, weights * mismatches)


@step
def _chosen(left: Any, right: Any, if_less: Any, otherwise: Any) -> Any:
    """`choose_by_order` for each of the three sums."""
    return (
        choose_by_order(left, right, if_less[0], otherwise[0]),
        choose_by_order(left, right, if_less[1], otherwise[1]),
        choose_by_order(left, right, if_less[2], otherwise[2]),
    )


@step
def _added(sums: Any, terms: Any) -> Any:
    return sums[0] + terms[0], sums[1] + terms[1], sums[2] + terms[2]


@step
def _terms_of_closest(model: Model, table: _Table, row: int, lists: Lists, window: int) -> Any:
    """What each lane's closest window of the row's minimizer adds. Of equals, it is the first."""
    score, terms = _compare(model, table, row, lists, window)
    while table.next_rows[uint64(row)]:
        row = table.next_rows[uint64(row)]
        other_score, other_terms = _compare(model, table, row, lists, window)
        terms = _chosen(score, other_score, other_terms, terms)
        score = choose_by_order(score, other_score, other_score, score)
    return terms


@step
def _flush(sums: Any, group: _Group, slot: int) -> None:
    lanes = len(group.rows)
    add_shorts(group.sums, SUMS * slot * lanes, sums[0])
    add_shorts(group.sums, (SUMS * slot + 1) * lanes, sums[1])
    add_shorts(group.sums, (SUMS * slot + 2) * lanes, sums[2])


@step
def _add_copies(
    model: Model,
    table: _Table,
    first_row: int,
    lists: Lists,
    start: int,
    stop: int,
    group: _Group,
    slot: int,
) -> None:
    """Of several windows of one minimizer, two count if each is the other's closest.

    The first pass notes each one's best key, and the second adds the pairs that have both. A key
    is a score, less the other window's number to break ties.
    """
    zero = shorts_at(table.vectors, 0)
    nothing = zero, zero, zero
    for is_adding in range(2):
        row = first_row
        number = 0
        while row:
            sums = nothing
            for copy in range(stop - start):
                score, terms = _compare(model, table, row, lists, start + copy)
                of_row = shorts_at(table.bests, number) if is_adding or copy else zero
                of_copy = (
                    shorts_at(table.bests, MOST_COPIES + copy) if is_adding or number else zero
                )
                row_key, copy_key = score * 64 - copy, score * 64 - number
                if is_adding:
                    terms = _chosen(copy_key, of_copy, nothing, terms)
                    sums = _added(sums, _chosen(row_key, of_row, nothing, terms))
                else:
                    store_shorts(
                        table.bests, number, choose_by_order(of_row, row_key, row_key, of_row)
                    )
                    store_shorts(
                        table.bests,
                        MOST_COPIES + copy,
                        choose_by_order(of_copy, copy_key, copy_key, of_copy),
                    )
            if is_adding:
                _flush(sums, group, slot)
            row = table.next_rows[row]
            number += 1


@step
def _list_hits(
    lists: Lists, table: _Table, window: int, stop: int, bound: int, hits: Array
) -> tuple[int, int]:
    """List windows with their rows, up to one that needs more care. Returns that, and the count."""
    count = uint64(0)
    hash = uint64(_hash_at(lists, window))
    for at in range(uint64(window), uint64(stop)):
        entry = table.index[hash & uint64(_PLACES - 1)]
        following = uint64(_hash_at(lists, at + ONE))
        is_plain = (entry == 0) | (entry >> 32 == hash)
        if not (is_plain & (following != hash) & (hash < uint64(bound))):
            return int64(at), int64(count)
        # To spare a branch, each window is listed, and the next overwrites one without a row.
        hits[count] = int64(entry << 32 | at)
        count += uint64(entry != 0)
        hash = following
    return stop, int64(count)


@step
def _add_match(
    model: Model, lists: Lists, table: _Table, bound: int, group: _Group, slot: int
) -> None:
    """Add a match's windows that come before the hash `bound`."""
    window, stop = group.matches[slot, 1], lists.stops[group.matches[slot, 0]]
    zero = shorts_at(table.vectors, 0)
    while window < stop:
        end = min(window + _HITS, stop)
        count = 0
        while window < end:
            window, listed = _list_hits(lists, table, window, end, bound, group.hits[count:])
            count += listed
            if window < end and _hash_at(lists, window) >= bound:
                end = stop = window
            elif window < end:
                row = _row_in(table.index[_place_of(table, _hash_at(lists, window))])
                after = _end_of_copies(lists, window, stop)
                if after - window == 1:
                    group.hits[count] = row << 32 | window
                    count += row != 0
                elif after - window <= MOST_COPIES:
                    _add_copies(model, table, row, lists, window, after, group, slot)
                window = after
        for first in range(0, count, _FLUSH):
            sums = zero, zero, zero
            for hit in group.hits[first : min(first + _FLUSH, count)]:
                terms = _terms_of_closest(model, table, hit >> 32, lists, hit & 0xFFFFFFFF)
                sums = _added(sums, terms)
            _flush(sums, group, slot)
    group.matches[slot, 1] = window


@step
def _is_beyond(model: Model, group: _Group, slot: int, lane: int, limit: float, rest: int) -> bool:
    """Whether a pair's ratio ends above the limit, whatever its `rest` of windows are like."""
    lanes = len(group.rows)
    excess = (
        group.sums[(SUMS * slot + 2) * lanes + lane]
        - limit * group.sums[(SUMS * slot + 1) * lanes + lane]
    )
    if not excess > 0:
        return False
    allowed = limit * 2 * model.side
    relief = 0.0
    for mismatches in range(min(int(allowed) + 1, len(model.weights))):
        relief = max(relief, model.weights[mismatches] * (allowed - mismatches))
    return excess > rest * relief


@step
def _open_group(lists: Lists, rows: Rows, own: Array, group: _Group) -> int:
    """Give the rows their lanes, and their matches slots. Returns the number of those."""
    count = 0
    for lane in range(len(own)):
        row = own[lane]
        group.rows[lane, 0] = row
        group.rows[lane, 1] = lists.starts[rows.queries[row]]
        group.rows[lane, 2] = lists.stops[rows.queries[row]]
        for pair in range(uint64(rows.offsets[row]), uint64(rows.offsets[row + 1])):
            match = uint64(rows.matches[pair])
            if group.slots[match] < 0:
                group.slots[match] = count
                group.matches[count, 0] = match
                group.matches[count, 1] = lists.starts[match]
                group.matches[count, 2] = 0
                count += 1
            group.matches[uint64(group.slots[match]), 2] |= 1 << lane
    for place in range(count * SUMS * len(group.rows)):
        group.sums[place] = 0
    return count


@step
def _close_group(
    model: Model, rows: Rows, own: Array, group: _Group, sums: Array, are_kept: Array
) -> None:
    lanes = len(group.rows)
    for lane in range(len(own)):
        limit = rows.limits[own[lane]]
        for pair in range(uint64(rows.offsets[own[lane]]), uint64(rows.offsets[own[lane] + 1])):
            slot = group.slots[uint64(rows.matches[pair])]
            is_kept = group.matches[uint64(slot), 2] >> lane & 1 != 0
            are_kept[pair] = is_kept = is_kept and not _is_beyond(
                model, group, slot, lane, limit, 0
            )
            for number in range(SUMS * is_kept):
                sums[number, pair] = group.sums[uint64((SUMS * slot + number) * lanes + lane)]


def _sum(
    model: Model,
    lists: Lists,
    rows: Rows,
    order: Array,
    table: _Table,
    group: _Group,
    sums: Array,
    are_kept: Array,
) -> None:
    """Sum the pairs of some rows, as many rows at a time as the table has lanes."""
    for first in range(0, len(order), len(group.rows)):
        own = order[first : first + len(group.rows)]
        slots = _open_group(lists, rows, own, group)
        bound = 0
        while bound < _NO_HASH:
            bound = _fill_table(lists, len(own), group, table)
            for slot in range(slots):
                wanting = group.matches[slot, 2]
                following = 2 * group.matches[min(slot + 1, slots - 1), 1]
                for word in range(following, following + _SLICE, 8):
                    prefetch(lists.words, word)
                if wanting:
                    _add_match(model, lists, table, bound, group, slot)
                rest = lists.stops[group.matches[slot, 0]] - group.matches[slot, 1]
                # While one lane wants the match, the others cost nothing, and are not looked at.
                while wanting:
                    lane = trailing_zeros(wanting)
                    if not _is_beyond(model, group, slot, lane, rows.limits[own[lane]], rest):
                        break
                    wanting &= wanting - 1
                group.matches[slot, 2] = wanting
        _close_group(model, rows, own, group, sums, are_kept)
        for slot in range(slots):
            group.slots[group.matches[slot, 0]] = -1


_sum_wide = kernel(_sum)
_sum_narrow = kernel(_sum)
