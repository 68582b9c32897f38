"""Extend an alignment from a seed, in one direction, for as long as that pays.

It follows one diagonal while the windows match well. Where they stop, it looks a little further on
for an *anchor*: a window that matches well on this diagonal or a near one. The bases up to the
anchor are a *bridge*, which is aligned properly, and it goes on from there. Last, it goes back to
its best score.

An insertion and a deletion close together look like a few SNPs on one diagonal. That hardly moves
an ANI, but it would spoil a count of SNPs. So while the genomes are near-identical, even a window
with a few mismatches is aligned properly, up to an anchor that has almost none.
"""

from dkmer.alignment.blocks import NUCMER, Block, add_block, score_of, score_of_indel
from dkmer.alignment.extending.anchors import HALF_WINDOW, range_to_anchor
from dkmer.alignment.extending.breaks import is_scaffold_gap, starts_inversion, up_to_inversion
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
from dkmer.alignment.extending.gaps import Range, align_range
from dkmer.alignment.words import (
    WINDOW,
    WORD,
    Sequences,
    count_mismatches,
)
from dkmer.kernels.jit import step

_GOOD_WORD = 9  # With up to this many mismatches, a word of bases does not lower the score.
_CLEAN_WORD = 2  # More mismatches than this are suspect between near-identical genomes.
_GOOD_ANCHOR = 7  # Unrelated windows have so few mismatches about once in 30 million.
_PATIENCE = 100  # An anchor must start within this many bases of the best score, as in nucmer.
_WIDE_BRIDGE = 32  # One that reaches this far beyond the best score may cross an inversion.
_BACK_UP = 12  # Bases can match by chance past an indel, so this many are aligned again.


@step
def extend_fast(work: Aligning, query: int, match: int, query_stop: int) -> int:
    """Align from two free positions onwards, and in the query no further than `query_stop`.

    The blocks are added to the stack, and their score is returned.
    """
    pair = work.pair
    start = query
    score = 0
    best = End(work.blocks.height[0], Block(query, match, 0, 0), 0)
    are_close = _are_close(work.found[0].length, work.found[0].score)
    rest = Range(query, match, 0, 0)
    while True:
        rest = with_room(work, rest, query_stop)
        is_near_identical = are_close and _is_near_identical(rest.query - start, score)
        sure = follow_diagonal(pair, rest, _CLEAN_WORD if is_near_identical else _GOOD_WORD)
        goes_on = sure.length == LONGEST_RUN
        if is_near_identical and not goes_on:
            rest = up_to_inversion(pair, rest, sure.length)
        whole = sure if goes_on else with_best_tail(pair, sure, rest, NUCMER)
        best = better_end(
            work, best, whole, score + score_of(NUCMER, whole.length, whole.mismatches)
        )
        if goes_on:
            score += _add_start(work, sure, sure.length)
            rest = after_bases(rest, sure.length, sure.length)
            continue
        patience = best.block.query + best.block.length + _PATIENCE - (rest.query + whole.length)
        bridge = _find_bridge(pair, rest, sure.length, whole.length, patience, is_near_identical)
        if not bridge.query_length or is_scaffold_gap(pair, bridge):
            break
        is_wide = bridge.query + bridge.query_length - whole.query - whole.length >= _WIDE_BRIDGE
        if is_wide and starts_inversion(
            pair, whole.query + whole.length, whole.match + whole.length
        ):
            break
        kept = bridge.query - rest.query
        score += _add_start(work, sure, kept)
        score += _add_bridge(work, bridge, is_near_identical)
        rest = after_bases(rest, kept + bridge.query_length, kept + bridge.match_length)
    finish(work, best)
    work.found[0].length += best.block.query + best.block.length - start
    work.found[0].score += best.score
    return best.score


@step
def _are_close(length: int, score: int) -> bool:
    """Whether a pair's alignments so far are about 99% identical, or too short to tell."""
    return _differences(length, score) <= 1000 + length // 100


@step
def _is_near_identical(length: int, score: int) -> bool:
    """Whether an alignment has at most ten differences, and one more for every 200 bases."""
    return _differences(length, score) <= 10 + length // 200


@step
def _differences(length: int, score: int) -> int:
    """About how many differences an alignment has."""
    return (score_of(NUCMER, length, 0) - score) // (
        score_of(NUCMER, 1, 0) - score_of(NUCMER, 1, 1)
    )


@step
def _find_bridge(
    pair: Sequences, rest: Range, sure: int, whole: int, patience: int, is_near_identical: bool
) -> Range:
    """The bases up to the next anchor, or an empty range if there is none.

    The first `sure` bases of `rest` stay as they are, and its first `whole` bases score best.
    """
    bridge = Range(rest.query, rest.match, 0, 0)
    if patience < 0:
        return bridge
    if is_near_identical:
        bridge = range_to_anchor(pair, after_bases(rest, sure, sure), WORD, 3 * WINDOW, _CLEAN_WORD)
    is_at_edge = min(rest.query_length, rest.match_length) - whole < HALF_WINDOW
    if bridge.query_length or is_at_edge:
        return bridge
    kept = max(whole - _BACK_UP, sure)
    return range_to_anchor(
        pair, after_bases(rest, kept, kept), whole - kept, patience, _GOOD_ANCHOR
    )


@step
def _add_start(work: Aligning, sure: Block, length: int) -> int:
    """Add a block that is lengthened to `length`, and return its score."""
    more = count_mismatches(
        work.pair, sure.query + sure.length, sure.match + sure.length, length - sure.length
    )
    add_block(work.blocks, Block(sure.query, sure.match, length, sure.mismatches + more))
    return score_of(NUCMER, length, sure.mismatches + more)


@step
def _add_bridge(work: Aligning, bridge: Range, exactly: bool) -> int:
    """Add the blocks of a bridge, and return their score."""
    first = work.blocks.height[0]
    align_range(work.pair, bridge, exactly, work.cells, work.blocks)
    score = 0
    diagonal = bridge.match - bridge.query
    for block in work.blocks.rows[first : work.blocks.height[0]]:
        score += score_of(NUCMER, block.length, block.mismatches)
        score += score_of_indel(NUCMER, abs(block.match - block.query - diagonal))
        diagonal = block.match - block.query
    return score
