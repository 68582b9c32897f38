"""Extend an alignment between distant genomes, with the scores of BLAST.

It follows one diagonal while that scores well. Where it stops, a band is aligned for a little way,
and the cheapest path through that is followed, but for its last bases: an indel there would not yet
have shown. It ends when the score has dropped far below its best (X-drop), and goes back to that.
"""

from dkmer.alignment.blocks import BLAST, Block, add_block, block_in, score_of, score_of_indel
from dkmer.alignment.extending.bands import (
    DIAGONALS,
    TOO_COSTLY,
    Band,
    Costs,
    cost_at,
    fill_band,
    trace_back,
)
from dkmer.alignment.extending.breaks import is_scaffold_gap, starts_inversion
from dkmer.alignment.extending.diagonals import (
    LONGEST_RUN,
    Aligning,
    End,
    after_bases,
    better_end,
    finish,
    follow_diagonal,
    with_best_tail,
    with_room,
)
from dkmer.alignment.extending.gaps import Range
from dkmer.alignment.seeds import SPACED_LENGTH
from dkmer.alignment.words import Sequences, count_mismatches
from dkmer.kernels.jit import large_step, step

_AROUND_SEED = 96
_MOST_AROUND_SEED = 40  # A seed is extended if the bases around it have so few mismatches.
_FLANK, _MOST_NEARBY = 6, 7  # So is one of a short piece, by so many bases on each side.
_GOOD_WORD = 12  # With up to this many mismatches, a word of bases does not lower the score.
_DROP = 60  # A larger drop would join genes across bases that ANIb leaves out.
_SUSPECT_DROP = 12  # From this one on, an inversion is looked for.
_TURNS = 72
_UNSURE = 24  # The bases at the end of a path that are aligned again.

# With these, a path's score is the bases that it passes in both genomes, less its cost.
_COSTS = Costs(BLAST.equal - BLAST.mismatch, -BLAST.indel, BLAST.equal // 2 - BLAST.indel_base)


@step
def is_promising(pair: Sequences, query: int, match: int) -> bool:
    before = (_AROUND_SEED - SPACED_LENGTH) // 2
    around = count_mismatches(pair, query - before, match - before, _AROUND_SEED)
    nearby = count_mismatches(pair, query - _FLANK, match - _FLANK, SPACED_LENGTH + 2 * _FLANK)
    return around <= _MOST_AROUND_SEED or nearby <= _MOST_NEARBY


@large_step
def extend_with_care(work: Aligning, query: int, match: int, query_stop: int) -> int:
    """Align from two free positions onwards, and in the query no further than `query_stop`.

    The blocks are added to the stack, and their score is returned.
    """
    score = 0
    best = End(work.blocks.height[0], Block(query, match, 0, 0), 0)
    rest = Range(query, match, 0, 0)
    tested = 0
    while score > best.score - _DROP:
        rest = with_room(work, rest, query_stop)
        sure = follow_diagonal(work.pair, rest, _GOOD_WORD)
        score += score_of(BLAST, sure.length, sure.mismatches)
        best = better_end(work, best, sure, score)
        add_block(work.blocks, sure)
        rest = after_bases(rest, sure.length, sure.length)
        if sure.length == LONGEST_RUN:
            continue
        turns = min(rest.query_length, rest.match_length, _TURNS)
        first = work.blocks.height[0]
        path = _add_path(work, rest, turns)
        if not path.query_length or is_scaffold_gap(work.pair, path):
            best = _best_on_diagonal(work, rest, first, best, score)
            break
        wanted = turns - _UNSURE if turns == _TURNS else 2 * turns
        rest, score, best = _follow_path(work, rest, first, wanted, score, best)
        if turns < _TURNS:
            break
        end = best.block.query + best.block.length
        if score < best.score - _SUSPECT_DROP and end > tested:
            tested = end
            if starts_inversion(work.pair, end, best.block.match + best.block.length):
                break
    finish(work, best)
    return best.score


@step
def _add_path(work: Aligning, rest: Range, turns: int) -> Range:
    """Add the blocks of the cheapest path over twice `turns` bases, and return its range."""
    band = Band(rest.query, rest.match, -DIAGONALS // 2, _COSTS, work.cells)
    fill_band(work.pair, band, turns + 1)
    least = TOO_COSTLY
    end = 0
    reach = DIAGONALS // 4
    lowest = max(turns - reach + 1, 2 * turns - rest.match_length)
    for in_query in range(lowest, min(turns + reach, rest.query_length) + 1):
        cost = cost_at(band, in_query, 2 * turns - in_query)
        end = in_query if cost < least else end
        least = min(cost, least)
    if end:
        trace_back(work.pair, band, end, 2 * turns - end, work.blocks)
    return Range(rest.query, rest.match, end, 2 * turns - end)


@step
def _follow_path(
    work: Aligning, rest: Range, first: int, wanted: int, score: int, best: End
) -> tuple[Range, int, End]:
    """Keep the blocks from row `first` on, as far as they lie within the `wanted` first bases.

    Returns what is left of the range, the score there, and the best end so far.
    """
    stop = work.blocks.height[0]
    start = rest.query + rest.match
    for row in range(first, stop):
        block = block_in(work.blocks.rows[row])
        work.blocks.height[0] = row
        length = min(block.length, wanted - (block.query + block.match - start) // 2)
        # An indel is taken with at least one base after it, so that each path makes headway.
        length = max(length, 1) if row == first else length
        if length <= 0:
            break
        score += score_of_indel(BLAST, block.query - rest.query)
        score += score_of_indel(BLAST, block.match - rest.match)
        within = Range(block.query, block.match, block.length, block.length)
        best = _best_on_diagonal(work, within, row, best, score)
        mismatches = block.mismatches
        if length < block.length:
            mismatches = count_mismatches(work.pair, block.query, block.match, length)
        add_block(work.blocks, Block(block.query, block.match, length, mismatches))
        score += score_of(BLAST, length, mismatches)
        rest = after_bases(
            rest, block.query + length - rest.query, block.match + length - rest.match
        )
        if length < block.length:
            break
    return rest, score, best


@step
def _best_on_diagonal(work: Aligning, within: Range, row: int, best: End, score: int) -> End:
    """The better of `best`, and of ending in a range's first bases, with a block in this row."""
    if score + BLAST.equal * within.query_length <= best.score:
        return best
    block = with_best_tail(work.pair, Block(within.query, within.match, 0, 0), within, BLAST)
    score += score_of(BLAST, block.length, block.mismatches)
    return End(row, block, score) if score > best.score else best
