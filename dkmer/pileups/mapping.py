"""Map reads of any length, and add them to a pileup.

A read's *anchors* are its seeds that the reference has once. Most short reads fit their first
anchor's diagonal. For the others, anchors on nearby diagonals are chained, the bases between them
are aligned, and the chain's ends are extended. That gives one or more *pieces* of the read.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint16, uint64

from dkmer.alignment.blocks import BLOCK, Block, add_block, block_in, reverse_blocks, skipped_before
from dkmer.alignment.extending.bands import (
    DIAGONALS,
    TOO_COSTLY,
    Band,
    Costs,
    cost_at,
    fill_band,
    new_cells,
    trace_back,
)
from dkmer.alignment.extending.gaps import Range, align_range
from dkmer.alignment.stacks import Stack
from dkmer.alignment.words import (
    Sequences,
    bases_at,
    count_equal,
    count_mismatches,
    size_of,
    whole_word_at,
)
from dkmer.kernels.bits import ONE, reverse_complement
from dkmer.kernels.intrinsics import prefetch, word_at
from dkmer.kernels.jit import Array, kernel, large_step, step
from dkmer.pileups import events
from dkmer.pileups.events import END_MARGIN, LONGEST_INDEL, PIECE, PRIMER, event_of
from dkmer.pileups.target import PADDING, Target, home_of, position_of, seed_at

SHORTEST_PIECE = 32
LONGEST_PART = 1 << 16
"""A longer read is mapped in parts."""
LONG_READ = 700
BASES, MAPPED, IN_LONG_READS, EVENTS = TOTALS = range(4)
"""What is counted as reads are mapped. The first three are of bases."""

_FITTING_MISMATCHES = 2
_LOOKAHEAD = 8  # A chain passes over up to so many anchors that belong elsewhere.
_LONGEST_GAP = 200  # Between two anchors that are further apart, each is extended by itself.
_STRONG_CHAIN = 6  # anchors
_CLIP_MARGIN = 20  # An alignment can run on by chance for this many bases beyond its true end.
_MOST_DIFFERENT = 0.25
_OWN_CHAIN = 2000  # A shorter chain of a long read may be of a mobile element that lies elsewhere.
_STEP, _UNSURE = 64, 16  # An extension aligns so many bases at a time, and the last ones again.
_PENALTY, _DROP = 3, 30  # An equal base scores 1.
_AHEAD = 4  # reads
_QUERY, _MATCH, _CHAIN = range(3)


class Mapper(NamedTuple):
    """A pileup that is being filled, and room for the read in hand."""

    steps: Array
    """For each position of both strands, by how much the depth rises there."""
    events: Array
    totals: Array
    read: Array
    """Its packed bases. It is as long as both their strands need."""
    words: Array
    """The same memory as uint64."""
    halves: Array
    """The same memory as uint16."""
    anchors: Array
    blocks: Stack
    cells: Array
    ahead: Array
    """The first seeds of the next reads."""

    @classmethod
    def of(cls, target: Target, most_events: int) -> "Mapper":
        words = np.zeros((LONGEST_PART + 2 * PADDING) // 16, uint64)
        return cls(
            np.zeros(4 * len(target.packed) + 1, np.int32),
            np.empty(most_events + 2 * LONGEST_PART, uint64),
            np.zeros(len(TOTALS), int64),
            words.view(np.uint8),
            words,
            words.view(uint16),
            np.empty((LONGEST_PART, 3), int64),
            Stack(np.empty(LONGEST_PART, BLOCK), np.zeros(1, int64)),
            new_cells(),
            np.zeros(2 * _AHEAD, uint64),
        )


@kernel
def map_reads(target: Target, codes: Array, ends: Array, done: int, mapper: Mapper) -> int:
    """Map the runs from the base `done` on, until the events are full. Returns where it stopped."""
    for run in range(np.searchsorted(ends, done + 1), len(ends)):
        _look_ahead(target, codes, ends, run, mapper)
        is_long = ends[run] - (ends[run - 1] if run else 0) > LONG_READ
        while done < ends[run]:
            if mapper.totals[EVENTS] + 2 * LONGEST_PART > len(mapper.events):
                return done
            length = min(ends[run] - done, LONGEST_PART)
            mapper.totals[BASES] += length
            mapper.totals[IN_LONG_READS] += length * is_long
            _map_read(target, _packed(target, codes, done, length, mapper), length, mapper)
            done += length
    return done


@step
def _look_ahead(target: Target, codes: Array, ends: Array, run: int, mapper: Mapper) -> None:
    """Fetch the memory that later reads need: first their seeds' entries, and then their places."""
    if run + 2 * _AHEAD >= len(ends):
        return
    start = ends[run + 2 * _AHEAD - 1]
    length = min(ends[run + 2 * _AHEAD] - start, 64)
    packed = _packed(target, codes, start, length, mapper).query
    seed, query = uint64(0), PADDING
    while not seed and query <= PADDING + length - target.seed_length:
        seed = seed_at(target, packed, query)
        query += 1
    prefetch(target.index, home_of(target, seed))
    mapper.ahead[run % (2 * _AHEAD)] = seed
    match = position_of(target, mapper.ahead[(run + _AHEAD) % (2 * _AHEAD)])
    prefetch(target.packed, match >> 2)
    prefetch(target.packed, (match >> 2) + 40)
    prefetch(mapper.steps, match)
    prefetch(mapper.steps, match + ends[run + _AHEAD] - ends[run + _AHEAD - 1] - 2 * END_MARGIN)


@step
def _packed(target: Target, codes: Array, start: int, length: int, mapper: Mapper) -> Sequences:
    """Pack a read's first strand, from the position PADDING on."""
    for number in range(uint64((length + 7) >> 3)):
        eight = word_at(codes, start + 8 * int64(number)) & uint64(0x0303030303030303)
        eight = (eight | eight >> 6) & uint64(0x000F000F000F000F)
        eight = (eight | eight >> 12) & uint64(0x000000FF000000FF)
        mapper.halves[uint64(PADDING // 8) + number] = uint16(eight | eight >> 24)
    size = (length + 31) // 32 * 64 + 4 * PADDING
    return Sequences(mapper.read[: size // 4], target.packed, mapper.read[:0], mapper.read[:0])


@step
def _map_read(target: Target, pair: Sequences, length: int, mapper: Mapper) -> None:
    count = 0
    for query in range(PADDING, PADDING + length - target.seed_length + 1):
        seed = seed_at(target, pair.query, query)
        match = position_of(target, seed) if seed else 0
        if not match:
            continue
        start = match - (query - PADDING)
        if not count and length <= LONG_READ and _has_room(pair, start, length):
            mismatches = count_mismatches(pair, PADDING, start, length)
            if mismatches <= _FITTING_MISMATCHES:
                mapper.blocks.height[0] = 0
                add_block(mapper.blocks, Block(PADDING, start, length, mismatches))
                _add_piece(pair, length, mapper)
                return
        mapper.anchors[count, _QUERY] = query
        mapper.anchors[count, _MATCH] = match
        mapper.anchors[count, _CHAIN] = -1
        count += 1
    if count:
        _map_chains(pair, length, _keep_strong_chains(mapper.anchors, count, length), mapper)


@step
def _has_room(pair: Sequences, match: int, length: int) -> bool:
    return match >= 0 and match + length + PADDING // 2 + _STEP <= size_of(pair.match)


@step
def _follows(anchors: Array, first: int, second: int) -> bool:
    in_read = anchors[second, _QUERY] - anchors[first, _QUERY]
    in_match = anchors[second, _MATCH] - anchors[first, _MATCH]
    return bool(in_match > 0 and abs(in_match - in_read) <= LONGEST_INDEL + in_read // 16)


@large_step
def _keep_strong_chains(anchors: Array, count: int, length: int) -> int:
    """Chain the anchors, and keep those of the chains that no much longer one outweighs.

    A chain is known by its first anchor's number, and by its size, as ``number << 20 | size``.
    """
    longest = first = 0
    while first < count:
        last, size, later = first, 1, first + 1
        anchors[first, _CHAIN] = first << 20
        while later < min(last + 1 + _LOOKAHEAD, count):
            if _follows(anchors, last, later):
                anchors[later, _CHAIN] = first << 20
                last = later
                size += 1
            later += 1
        span = anchors[last, _QUERY] - anchors[first, _QUERY]
        size *= length <= LONG_READ or span >= min(length // 3, _OWN_CHAIN)
        for anchor in range(first, last + 1):
            anchors[anchor, _CHAIN] += size if anchors[anchor, _CHAIN] >= 0 else 0
        longest = max(longest, size)
        first = last + 1
    # An error can make a seed of another copy of a repeat, and a long read has many errors.
    least = _STRONG_CHAIN if length > LONG_READ else min(longest // 3 + 1, _STRONG_CHAIN)
    kept = 0
    for anchor in range(count):
        if anchors[anchor, _CHAIN] >= 0 and anchors[anchor, _CHAIN] & (1 << 20) - 1 >= least:
            for column in range(3):
                anchors[kept, column] = anchors[anchor, column]
            kept += 1
    return kept


@step
def _are_joined(anchors: Array, first: int) -> bool:
    """Whether the bases from an anchor to the next are aligned end to end."""
    in_read = anchors[first + 1, _QUERY] - anchors[first, _QUERY]
    in_match = anchors[first + 1, _MATCH] - anchors[first, _MATCH]
    is_near = max(in_read, in_match) <= _LONGEST_GAP and abs(in_match - in_read) <= LONGEST_INDEL
    return bool(is_near and anchors[first, _CHAIN] == anchors[first + 1, _CHAIN])


@large_step
def _map_chains(pair: Sequences, length: int, count: int, mapper: Mapper) -> None:
    size, match_size = size_of(pair.query), size_of(pair.match)
    for position in range(PADDING, PADDING + length, 32):
        turned = reverse_complement(whole_word_at(pair.query, position), 32)
        mapper.words[(size - position) // 32 - 1] = turned
    anchors, blocks = mapper.anchors, mapper.blocks
    free = PADDING  # The pieces so far end here.
    anchor = 0
    while anchor < count:
        query, match = anchors[anchor, _QUERY], anchors[anchor, _MATCH]
        blocks.height[0] = 0
        _extend(pair, size - query, match_size - match, size - free, mapper)
        for row in blocks.rows[: blocks.height[0]]:
            row.query = size - row.query - row.length
            row.match = match_size - row.match - row.length
        reverse_blocks(blocks, 0)
        while anchor + 1 < count and _are_joined(anchors, anchor):
            anchor += 1
            in_read, in_match = anchors[anchor, _QUERY] - query, anchors[anchor, _MATCH] - match
            align_range(pair, Range(query, match, in_read, in_match), True, mapper.cells, blocks)
            query, match = query + in_read, match + in_match
        anchor += 1
        stop = anchors[anchor, _QUERY] if anchor < count else PADDING + length
        free = _extend(pair, query, match, stop, mapper)
        if blocks.height[0]:
            _add_piece(pair, length, mapper)


@large_step
def _extend(pair: Sequences, query: int, match: int, stop: int, mapper: Mapper) -> int:
    """Add the blocks of the best alignment from two positions on. Returns its end in the read."""
    blocks = mapper.blocks
    score = best = 0
    best_height, best_end = blocks.height[0], query
    while query < stop and score > best - _DROP and _has_room(pair, match, _STEP):
        reach = min(stop - query, _STEP)
        sure = stop if query + reach == stop else query + reach - _UNSURE
        first = blocks.height[0]
        _add_path(pair, query, match, reach, mapper)
        if blocks.height[0] == first or blocks.rows[first].query >= sure:
            break
        height = first
        while height < blocks.height[0] and blocks.rows[height].query < sure:
            row = blocks.rows[height]
            height += 1
            row.length = min(row.length, sure - row.query)
            skipped = row.query - query + row.match - match
            score -= skipped + _PENALTY * (skipped > 0)
            query, match = row.query, row.match
            while query < row.query + row.length:
                equal = count_equal(pair, query, match, row.query + row.length - query)
                score += equal
                if score > best:
                    best, best_height, best_end = score, height, query + equal
                is_mismatch = query + equal < row.query + row.length
                score -= _PENALTY * is_mismatch
                query, match = query + equal + is_mismatch, match + equal + is_mismatch
        blocks.height[0] = height
    blocks.height[0] = best_height
    if best:
        blocks.rows[best_height - 1].length = best_end - blocks.rows[best_height - 1].query
    return best_end


@step
def _add_path(pair: Sequences, query: int, match: int, reach: int, mapper: Mapper) -> None:
    """Add the blocks of the cheapest alignment of the read's next bases."""
    mismatches = count_mismatches(pair, query, match, reach)
    if mismatches <= _FITTING_MISMATCHES:
        add_block(mapper.blocks, Block(query, match, reach, mismatches))
        return
    band = Band(query, match, -DIAGONALS // 2, Costs(1, 1, 1), mapper.cells)
    fill_band(pair, band, reach + DIAGONALS // 4 + 1)
    least, end = min(cost_at(band, reach, reach), TOO_COSTLY - 1), reach
    for in_match in range(max(reach - DIAGONALS // 2, 1), reach + DIAGONALS // 2):
        cost = cost_at(band, reach, in_match)
        end = in_match if cost < least else end
        least = min(cost, least)
    trace_back(pair, band, reach, end, mapper.blocks)


@large_step
def _add_piece(pair: Sequences, length: int, mapper: Mapper) -> None:
    """Add the blocks in hand to the pileup, less a margin at each end."""
    rows = mapper.blocks.rows[: mapper.blocks.height[0]]
    first, last = rows[0].query, rows[-1].query + rows[-1].length
    start = first + (END_MARGIN if first < PADDING + END_MARGIN else _CLIP_MARGIN)
    stop = last - (END_MARGIN if last > PADDING + length - END_MARGIN else _CLIP_MARGIN)
    earlier_events = mapper.totals[EVENTS]
    low = high = -1
    for number in range(len(rows)):
        block = block_in(rows[number])
        query = max(block.query, start)
        end = min(block.query + block.length, stop)
        if query >= end:
            continue
        shift = block.match - block.query
        if low < 0:
            low = query + shift
        else:
            in_read, in_match = skipped_before(rows, number)
            _add_indel(pair, block, in_read, in_match, mapper)
        high = end + shift
        while block.mismatches:
            query += count_equal(pair, query, query + shift, end - query)
            if query >= end:
                break
            is_near_end = min(query - start, stop - 1 - query) < PRIMER
            _add_mismatch(pair, query, query + shift, is_near_end, mapper)
            query += 1
    is_alike = mapper.totals[EVENTS] - earlier_events <= _MOST_DIFFERENT * (stop - start)
    if low >= 0 and is_alike and last - first >= SHORTEST_PIECE:
        mapper.steps[uint64(low)] += 1
        mapper.steps[uint64(high)] -= 1
        mapper.totals[MAPPED] += last - first
    else:
        mapper.totals[EVENTS] = earlier_events


@step
def _add_event(position: int, kind: int, detail: int, strand: int, mapper: Mapper) -> None:
    mapper.events[uint64(mapper.totals[EVENTS])] = event_of(position, kind, detail, strand)
    mapper.totals[EVENTS] += 1


@step
def _add_mismatch(
    pair: Sequences, query: int, match: int, is_near_end: bool, mapper: Mapper
) -> None:
    size = size_of(pair.match)
    strand = int(2 * match >= size)
    base: int = int64(bases_at(pair.query, query)) & 3 ^ 3 * strand
    position = size - 1 - match if strand else match
    _add_event(position, events.MISMATCH, base | events.NEAR_END * is_near_end, strand, mapper)


@step
def _add_indel(pair: Sequences, after: Block, inserted: int, deleted: int, mapper: Mapper) -> None:
    """Add what lies between a block and the one before it."""
    size = size_of(pair.match)
    strand = int(2 * after.match >= size)
    position = size - after.match if strand else after.match - deleted
    if deleted:
        _add_event(position, events.DELETION, min(deleted, 63), strand, mapper)
    first = size_of(pair.query) - after.query if strand else after.query - inserted
    for done in range(0, min(inserted, 63), PIECE):
        mask = (ONE << uint64(2 * min(inserted - done, PIECE))) - ONE
        bases: int = int64(bases_at(pair.query, first + done) & mask)
        detail = (
            done // PIECE << events.PIECE_SHIFT | min(inserted, 63) << events.LENGTH_SHIFT | bases
        )
        _add_event(position, events.INSERTION, detail, strand, mapper)
