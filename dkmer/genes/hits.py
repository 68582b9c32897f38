"""Measure the members of a family against the place where its first was found, to their ends.

Here the genome is the pair's query, and the layout of the queries is its match.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64

from dkmer.alignment.blocks import BLAST, Block, add_block, score_of, skipped_before
from dkmer.alignment.extending.diagonals import Aligning
from dkmer.alignment.stacks import Stack, push
from dkmer.alignment.words import Sequences, count_mismatches, count_unknown, has_unknown
from dkmer.kernels.jit import Array, large_step, step

NEAR_END = 20
"""A copy that ends this close to the end of a contig may go on in another."""
_SCRAP = 8  # A hit of under one in so many of its bases is not worth a row for each allele.
_SHORT_END = 30  # An end of up to so many bases, and a tenth of its query, is always compared.
_LEAST_WRAPPED = 8  # Fewer bases could match at a contig's other end by chance.
_IDENTITY_MARGIN = 0.05  # A hit that is this far below the least identity is no part of a copy.


class Hit(NamedTuple):
    start: int
    end: int
    """These two are in the layout of the genome, on its first strand."""
    query_start: int
    query_end: int
    """These two are in the layout of the queries, on either strand."""
    equal: int
    columns: int
    score: int


HIT = np.dtype([(field, int64) for field in (*Hit._fields, "genome")])


class Frame(NamedTuple):
    """The ends of the genome's piece, and of a family's first member on the strand that was hit."""

    start: int
    end: int
    query_start: int
    query_end: int
    direction: int
    """On the second strand this is -1, and the members' offsets are turned round."""


class Wanted(NamedTuple):
    min_identity: float
    only_best: bool


@large_step
def add_hits(work: Aligning, frame: Frame, offsets: Array, wanted: Wanted, hits: Stack) -> int:
    """Add the hits of the alignment in hand. Returns how many bases the best covers, if any."""
    first = hits.height[0]
    best = _add_members(work, frame, offsets, hits)
    covered = best.query_end - best.query_start
    is_cut = min(best.start - frame.start, frame.end - best.end) < NEAR_END
    is_scrap = (
        len(offsets) > 1 and not is_cut and _SCRAP * covered < frame.query_end - frame.query_start
    )
    if is_scrap or best.equal < (wanted.min_identity - _IDENTITY_MARGIN) * best.columns:
        hits.height[0] = first
        return 0
    if wanted.only_best and covered == frame.query_end - frame.query_start:
        kept = first
        for row in range(first, hits.height[0]):
            hits.rows[kept] = hits.rows[row]
            kept += hits.rows[row].score == best.score
        hits.height[0] = kept
    # A circle's origin can leave too few bases for a seed at the contig's other end.
    before, after = best.query_start - frame.query_start, frame.query_end - best.query_end
    if best.start == frame.start:
        _add_wrapped(
            work, frame, Block(frame.end - before, frame.query_start, before, 0), offsets, hits
        )
    if best.end == frame.end:
        _add_wrapped(work, frame, Block(frame.start, best.query_end, after, 0), offsets, hits)
    return covered


@step
def _add_wrapped(work: Aligning, frame: Frame, rest: Block, offsets: Array, hits: Stack) -> None:
    if _LEAST_WRAPPED <= rest.length < (frame.end - frame.start) // 2:
        first = hits.height[0]
        work.blocks.height[0] = 0
        add_block(work.blocks, rest)
        best = _add_members(work, frame, offsets, hits)
        hits.height[0] = hits.height[0] if 5 * best.equal >= 4 * best.columns else first


@large_step
def _add_members(work: Aligning, frame: Frame, offsets: Array, hits: Stack) -> Hit:
    """Add a hit for each member. Returns the best, as if it were of the first."""
    rows = work.blocks.rows[: work.blocks.height[0]]
    longest = 0
    for row in range(len(rows)):
        longest = row if rows[row].length > rows[longest].length else longest
    best = Hit(0, 0, 0, 0, 0, 1, -(1 << 60))
    for member in range(len(offsets)):
        offset = frame.direction * offsets[member]
        hit = _measured(work.pair, rows, frame, offset)
        if len(rows) > 1:  # Where the first member needs gaps, another may need none.
            gapless = _measured(work.pair, rows[longest : longest + 1], frame, offset)
            hit = gapless if gapless.score >= hit.score else hit
        best = hit if hit.score > best.score else best
        new = push(hits)
        new.start, new.end, new.query_start, new.query_end, new.equal, new.columns, new.score = hit
        new.query_start += offset
        new.query_end += offset
    return best


@large_step
def _measured(pair: Sequences, rows: Array, frame: Frame, offset: int) -> Hit:
    """An alignment drops ends that score badly. Here they are compared too, as far as both go."""
    start, query_start = rows[0].query, rows[0].match
    end, query_end = rows[-1].query + rows[-1].length, rows[-1].match + rows[-1].length
    short = min((frame.query_end - frame.query_start) // 10, _SHORT_END)
    before = min(query_start - frame.query_start, start - frame.start)
    after = min(frame.query_end - query_end, frame.end - end)
    before *= before <= short or _are_alike(
        pair, start - before, query_start + offset - before, before
    )
    after *= after <= short or _are_alike(pair, end, query_end + offset, after)
    columns = differences = 0
    for row in range(len(rows)):
        earlier, later = before * (row == 0), after * (row == len(rows) - 1)
        here, there = rows[row].query - earlier, rows[row].match + offset - earlier
        length = earlier + rows[row].length + later
        columns += length - (count_unknown(pair, here, there, length) if has_unknown(pair) else 0)
        differences += count_mismatches(pair, here, there, length)
        if row:
            in_genome, in_query = skipped_before(rows, row)
            columns += in_genome + in_query
            differences += in_genome + in_query
    score = score_of(BLAST, columns, differences)
    return Hit(
        start - before,
        end + after,
        query_start - before,
        query_end + after,
        columns - differences,
        columns,
        score,
    )


@step
def _are_alike(pair: Sequences, here: int, there: int, length: int) -> bool:
    return 4 * count_mismatches(pair, here, there, length) <= length
