"""Choose among alignments that overlap, so that no base of either genome is aligned twice.

The best candidate is kept whole. Any other that overlaps what is kept falls into the parts that are
still free in both genomes, and each part competes again with its own score.

If a part is left that is worth keeping, the overlap is a repeat whose copies could be paired
either way. It is *contested*. A mismatch there lowers the identity, but as in MUMmer's dnadiff it
is not called a SNP.

Assemblers leave neighbouring contigs overlapping a little. Such a short overlap is no repeat, so
both of its copies count towards the aligned fraction, and only one towards the identity.
"""

from typing import NamedTuple

from numpy import uint64

from dkmer.alignment.blocks import (
    Alignment,
    alignment_in,
    diagonal_of,
    end_of,
    match_span,
    put_alignment,
    score_of_tally,
    tally_of,
)
from dkmer.alignment.extending.diagonals import Aligning, scores_of
from dkmer.alignment.ranges import RangeSet, add_range, free_until, room_at
from dkmer.alignment.stacks import Stack, push
from dkmer.kernels.jit import Array, large_step, step

_LONGEST_SHARED_END = 1000  # Contigs overlap by up to the length of a sequenced fragment.


class Choosing(NamedTuple):
    """The stacks have rows of ALIGNMENT."""

    candidates: Stack
    """A heap, with the best score first."""
    kept: Stack
    contested: Stack
    """The candidates of this round that lost some bases, and had a part left."""
    query_uncalled: RangeSet
    """Where a difference is neither a SNP nor an indel."""
    match_uncalled: RangeSet
    is_one_to_one: bool
    """If not, any number of alignments may have the same bases of the match."""


@large_step
def add_candidate(heap: Stack, alignment: Alignment, score: int) -> None:
    place = heap.height[0]
    push(heap)
    while place and heap.rows[(place - 1) >> 1].score < score:
        heap.rows[place] = heap.rows[(place - 1) >> 1]
        place = (place - 1) >> 1
    put_alignment(heap.rows[place], alignment, score)


@step
def _remove_best(heap: Stack) -> None:
    heap.height[0] -= 1
    last = heap.height[0]
    place = 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += child + 1 < last and heap.rows[child + 1].score > heap.rows[child].score
        if heap.rows[child].score <= heap.rows[last].score:
            break
        heap.rows[place] = heap.rows[child]
        place = child
    heap.rows[place] = heap.rows[last]


@large_step
def keep_best(work: Aligning, choosing: Choosing) -> None:
    """Empty the heap of candidates, and take the bases of those that are kept."""
    heap = choosing.candidates
    choosing.contested.height[0] = 0
    while heap.height[0]:
        best = alignment_in(heap.rows[0])
        score = heap.rows[0].score
        _remove_best(heap)
        match_start, match_end = match_span(work.blocks.rows, best)
        if _is_free(work.query_taken, best.start, best.end) and _is_free(
            work.match_taken, match_start, match_end
        ):
            add_range(work.query_taken, best.start, best.end)
            if choosing.is_one_to_one:
                add_range(work.match_taken, match_start, match_end)
            put_alignment(push(choosing.kept), best, score)
        elif _add_free_parts(work, best, heap):
            _copy_ranges(work.query_taken, choosing.query_uncalled, best.start, best.end)
            _copy_ranges(work.match_taken, choosing.match_uncalled, match_start, match_end)
            put_alignment(push(choosing.contested), best, score)


@step
def _is_free(ranges: RangeSet, start: int, stop: int) -> bool:
    return room_at(ranges, start, stop - start) == stop - start


@step
def _add_free_parts(work: Aligning, alignment: Alignment, heap: Stack) -> bool:
    """Make candidates of an alignment's free parts. Returns whether any scored enough."""
    count = heap.height[0]
    blocks = work.blocks.rows
    part = first_free_part(blocks, alignment, work.query_taken, work.match_taken)
    while part.start < part.end:
        score = score_of_tally(scores_of(work), tally_of(work.pair, blocks, part))
        if score >= scores_of(work).least:
            add_candidate(heap, part, score)
        part = first_free_part(blocks, after(alignment, part), work.query_taken, work.match_taken)
    return heap.height[0] > count


@large_step
def _copy_ranges(source: RangeSet, target: RangeSet, start: int, stop: int) -> None:
    """Add to `target` what `source` has between two positions."""
    while start < stop:
        room = room_at(source, start, stop - start)
        if room < 0:
            add_range(target, start, min(start - room, stop))
        start += abs(room)


@step
def after(alignment: Alignment, part: Alignment) -> Alignment:
    """What is left of an alignment after one of its parts."""
    return Alignment(part.stop - 1, alignment.stop, part.end, alignment.end)


@large_step
def first_free_part(
    blocks: Array, alignment: Alignment, of_query: RangeSet, of_match: RangeSet
) -> Alignment:
    """The first part of an alignment that is outside both sets. It is empty if there is none."""
    first, start = _first_free_base(blocks, alignment, of_query, of_match)
    if start >= alignment.end:
        return Alignment(first, first, start, start)
    match_end = match_span(blocks, alignment)[1]
    query_free = start
    match_free = start + diagonal_of(blocks, first)
    end = start
    stop = first
    while stop < alignment.stop:
        diagonal = diagonal_of(blocks, stop)
        block_end = min(end_of(blocks, stop), alignment.end)
        query_free = free_until(of_query, query_free, block_end, alignment.end)
        match_free = free_until(of_match, match_free, block_end + diagonal, match_end)
        reached = min(block_end, query_free, match_free - diagonal)
        if reached <= blocks[uint64(stop)].query:
            break
        end = reached
        stop += 1
        if reached < block_end:
            break
    return Alignment(first, stop, start, end)


@step
def _first_free_base(
    blocks: Array, alignment: Alignment, of_query: RangeSet, of_match: RangeSet
) -> tuple[int, int]:
    """The row of its block and its place in the query, or else the alignment's end."""
    for row in range(alignment.first, alignment.stop):
        query = max(blocks[uint64(row)].query, alignment.start)
        while query < min(end_of(blocks, row), alignment.end):
            match = query + diagonal_of(blocks, row)
            room = min(room_at(of_query, query, 1), room_at(of_match, match, 1))
            if room > 0:
                return row, query
            query -= room
    return alignment.stop, alignment.end


@large_step
def take_shared_ends(taken: RangeSet, start: int, stop: int) -> int:
    """Take the short ends that an alignment lost in the other genome. Returns their bases."""
    longest = min(_LONGEST_SHARED_END, stop - start)
    total = 0
    # Seen from the other strand, the alignment starts at its other end.
    for position in (start, taken.size - stop):
        room = room_at(taken, position, longest + 1)
        if 0 < room <= longest:
            add_range(taken, position, position + room)
            total += room
    return total
