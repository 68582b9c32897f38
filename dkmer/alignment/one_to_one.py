"""Choose among alignments that overlap, so that no base of either genome is aligned twice.

The best alignment is kept whole. Each of the others keeps the parts that are still free in both
genomes, and competes with the score of those parts.

Where two alignments that are both kept overlap, there is a repeat whose copies could be paired
either way. A mismatch there lowers the identity, but as in MUMmer's dnadiff it is not called a SNP.
Nor are mismatches that crowd beside an indel, which could be aligned in other ways.

Assemblers leave neighbouring contigs overlapping a little. Such a short overlap is no repeat, so
both of its copies count towards the aligned fraction, and only one towards the identity.
"""

from typing import NamedTuple

from dkmer.alignment.blocks import LENGTH, MATCH, MISMATCHES, QUERY, score_of, score_of_indel
from dkmer.alignment.extension import Aligning
from dkmer.alignment.free import FreeRanges, has_overflowed, reset, room_at, take, take_overlap
from dkmer.alignment.words import count_mismatches
from dkmer.kernels.jit import Array, step

COUNT_COLUMNS = range(7)
"""What is counted of a pair."""
PAIRED = 0  # bases that face a base
UNEQUAL = 1  # mismatches among those
SNPS = 2  # SNPs among the mismatches
INDELS = 3
INDEL_BASES = 4  # bases of either genome that face a gap
QUERY_ALIGNED = 5  # bases of the query that are aligned
MATCH_ALIGNED = 6

_LONGEST_SHARED_END = 1000  # Contigs overlap by up to the length of a sequenced fragment.
_SCORING, _TAKING, _CALLING = range(3)  # What a walk along an alignment is for.

SCORE, FIRST_BLOCK, STOP_BLOCK = CANDIDATE_COLUMNS = range(3)
_IS_WHOLE = SCORE  # The row of an alignment that is kept says here whether it lost no part.
LEAST_SCORE = 195  # That of 65 equal bases, the least that nucmer aligns.


class Candidates(NamedTuple):
    """Alignments that are yet to be chosen from, as a heap with the best score first."""

    rows: Array
    count: Array
    """Its one element is the number of rows in use."""


@step
def add_candidate(heap: Candidates, score: int, first_block: int, stop_block: int) -> None:
    place = heap.count[0]
    heap.count[0] += 1
    while place and heap.rows[(place - 1) >> 1, SCORE] < score:
        _move(heap.rows, (place - 1) >> 1, place)
        place = (place - 1) >> 1
    heap.rows[place, SCORE] = score
    heap.rows[place, FIRST_BLOCK] = first_block
    heap.rows[place, STOP_BLOCK] = stop_block


@step
def _remove_best(heap: Candidates) -> None:
    heap.count[0] -= 1
    last = heap.count[0]
    place = 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += child + 1 < last and heap.rows[child + 1, SCORE] > heap.rows[child, SCORE]
        if heap.rows[child, SCORE] <= heap.rows[last, SCORE]:
            break
        _move(heap.rows, child, place)
        place = child
    _move(heap.rows, last, place)


@step
def _move(rows: Array, source: int, target: int) -> None:
    for column in range(rows.shape[1]):
        rows[target, column] = rows[source, column]


@step
def keep_best(work: Aligning, uncontested: Aligning, heap: Candidates, counts: Array) -> bool:
    """Empty the heap, adding what is kept to `counts`. Returns False if free ranges overflow.

    `uncontested` is like `work`, with free ranges of its own for calling SNPs.
    """
    reset(uncontested.query_free, work.query_free.edges[: work.query_free.count[0]])
    reset(uncontested.match_free, work.match_free.edges[: work.match_free.count[0]])
    candidates = heap.count[0]
    kept = candidates  # Those that are kept go to the rows that the heap leaves, from here on.
    while heap.count[0]:
        first = heap.rows[0, FIRST_BLOCK]
        stop = heap.rows[0, STOP_BLOCK]
        _remove_best(heap)
        query_start, query_stop = _span_of(work.blocks[first:stop], QUERY)
        match_start, match_stop = _span_of(work.blocks[first:stop], MATCH)
        is_whole = (
            room_at(work.query_free, query_start) >= query_stop - query_start
            and room_at(work.match_free, match_start) >= match_stop - match_start
        )
        if not is_whole:
            score = _walk(work, first, stop, _SCORING, counts)
            if score < LEAST_SCORE:
                continue
            if heap.count[0] and score < heap.rows[0, SCORE]:
                add_candidate(heap, score, first, stop)
                continue
            take_overlap(uncontested.query_free, work.query_free, query_start, query_stop)
            take_overlap(uncontested.match_free, work.match_free, match_start, match_stop)
        _walk(work, first, stop, _TAKING, counts)
        kept -= 1
        heap.rows[kept, _IS_WHOLE] = is_whole
        heap.rows[kept, FIRST_BLOCK] = first
        heap.rows[kept, STOP_BLOCK] = stop
    for row in range(kept, candidates):
        first = heap.rows[row, FIRST_BLOCK]
        stop = heap.rows[row, STOP_BLOCK]
        _walk(uncontested, first, stop, _CALLING, counts)
        if not heap.rows[row, _IS_WHOLE]:
            blocks = work.blocks[first:stop]
            counts[QUERY_ALIGNED] += _take_short_ends(work.query_free, blocks, QUERY)
            counts[MATCH_ALIGNED] += _take_short_ends(work.match_free, blocks, MATCH)
    return not (_has_overflowed(work) or _has_overflowed(uncontested))


@step
def _is_doubtful(blocks: Array, row: int, first: int, stop: int) -> bool:
    """Whether a block lies beside an indel, and has a mismatch in every eight bases."""
    if blocks[row, MISMATCHES] < max(2, blocks[row, LENGTH] // 8):
        return False
    diagonal = blocks[row, MATCH] - blocks[row, QUERY]
    before = blocks[max(row - 1, first)]
    after = blocks[min(row + 1, stop - 1)]
    return before[MATCH] - before[QUERY] != diagonal or after[MATCH] - after[QUERY] != diagonal


@step
def _span_of(blocks: Array, genome: int) -> tuple[int, int]:
    """Where an alignment starts and stops in the QUERY or in the MATCH."""
    return blocks[0, genome], blocks[-1, genome] + blocks[-1, LENGTH]


@step
def _take_short_ends(free: FreeRanges, blocks: Array, genome: int) -> int:
    """Take the short ends that an alignment lost to another. Returns how many bases they have."""
    start, stop = _span_of(blocks, genome)
    taken = 0
    # Seen from the other strand, the alignment starts at its other end.
    for position in (start, free.size - stop):
        room = room_at(free, position)
        if 0 < room <= min(_LONGEST_SHARED_END, stop - start):
            take(free, position, position + room)
            taken += room
    return taken


@step
def _has_overflowed(work: Aligning) -> bool:
    return has_overflowed(work.query_free) or has_overflowed(work.match_free)


@step
def _walk(work: Aligning, first: int, stop: int, purpose: int, counts: Array) -> int:
    """Go through the free parts of an alignment, and return their score."""
    blocks = work.blocks
    score = 0
    row = first
    offset = 0  # into the block of this row
    while row < stop:
        query = blocks[row, QUERY] + offset
        match = blocks[row, MATCH] + offset
        query_room = room_at(work.query_free, query)
        match_room = room_at(work.match_free, match)
        if query_room < 0 or match_room < 0:
            offset -= min(query_room, match_room)
            if offset >= blocks[row, LENGTH]:
                row += 1
                offset = 0
            continue
        # One part runs from here until either genome is no longer free.
        query_start = query
        match_start = match
        query_end = query + query_room
        match_end = match + match_room
        while True:
            length = min(blocks[row, LENGTH] - offset, query_end - query, match_end - match)
            mismatches = blocks[row, MISMATCHES]
            if length < blocks[row, LENGTH]:
                mismatches = count_mismatches(work.pair, query, match, length)
            score += score_of(length, mismatches)
            if purpose == _TAKING:
                counts[PAIRED] += length
                counts[UNEQUAL] += mismatches
            elif purpose == _CALLING and not _is_doubtful(blocks, row, first, stop):
                counts[SNPS] += mismatches
            query += length
            match += length
            offset += length
            if offset < blocks[row, LENGTH]:
                break
            row += 1
            offset = 0
            if row == stop or blocks[row, QUERY] >= query_end or blocks[row, MATCH] >= match_end:
                break
            query_gap = blocks[row, QUERY] - query
            match_gap = blocks[row, MATCH] - match
            if query_gap and match_gap:  # The alignment hopped here, over bases that are not free.
                break
            score += score_of_indel(query_gap + match_gap)
            if purpose == _TAKING:
                counts[INDELS] += query_gap + match_gap > 0
                counts[INDEL_BASES] += query_gap + match_gap
            query += query_gap
            match += match_gap
        if purpose == _TAKING and query > query_start and match > match_start:
            take(work.query_free, query_start, query)
            take(work.match_free, match_start, match)
            counts[QUERY_ALIGNED] += query - query_start
            counts[MATCH_ALIGNED] += match - match_start
    return score
