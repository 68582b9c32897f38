"""What is made of a pair's list of alignments: its counts, or each of its edits."""

import numpy as np
from numpy import int32, int64, uint8

from dkmer.alignment.blocks import (
    Alignment,
    Block,
    alignment_in,
    block_of,
    tally_of,
)
from dkmer.alignment.extending.diagonals import Aligning
from dkmer.alignment.measures import (
    INDEL_BASES,
    INDELS,
    MATCH_ALIGNED,
    PAIRED,
    QUERY_ALIGNED,
    SNPS,
    UNEQUAL,
)
from dkmer.alignment.one_to_one import Choosing, after, first_free_part
from dkmer.alignment.stacks import Stack, push
from dkmer.alignment.words import (
    WHOLE_WINDOW,
    WINDOW,
    Sequences,
    count_unknown,
    differences_at,
    has_unknown,
    unknown_at,
)
from dkmer.kernels.bits import ONE
from dkmer.kernels.intrinsics import trailing_zeros
from dkmer.kernels.jit import Array, large_step, step

EQUAL, MISMATCH, INSERTION, DELETION = b"=XID"
"""The kinds of edit, as in a CIGAR string. An insertion has bases of the query alone."""
UNKNOWN = ord("N")
"""The kind for letters that face an unknown one, or are unknown."""

_DISTANT = 0.89  # An alignment with a lower identity is distant.

EDIT = np.dtype(
    [
        ("query", int64),
        ("match", int64),
        ("pair", int32),
        ("length", int32),
        ("kind", uint8),
        ("is_called", bool),
        ("is_first", bool),  # of its alignment
    ],
    align=True,
)


@step
def count_columns(work: Aligning, choosing: Choosing, counts: Array) -> int:
    """Add to a row of COUNT_COLUMNS all that the identity and the aligned fractions need.

    Returns the paired bases of the alignments that are *distant*.
    """
    distant = 0
    blocks = work.blocks.rows
    for row in choosing.kept.rows[: choosing.kept.height[0]]:
        alignment = alignment_in(row)
        tally = tally_of(work.pair, blocks, alignment)
        paired = tally.paired - unknown_in(work.pair, blocks, alignment)
        in_query = alignment.end - alignment.start - tally.paired
        counts[PAIRED] += paired
        counts[UNEQUAL] += tally.mismatches
        counts[INDEL_BASES] += tally.indel_bases
        counts[QUERY_ALIGNED] += paired + in_query
        counts[MATCH_ALIGNED] += paired + tally.indel_bases - in_query
        distant += paired * (paired - tally.mismatches < _DISTANT * (paired + tally.indel_bases))
    return distant


@step
def count_equal_bases(work: Aligning, rows: Array) -> int:
    """The equal bases in some rows of ALIGNMENT."""
    count = 0
    for row in rows:
        tally = tally_of(work.pair, work.blocks.rows, alignment_in(row))
        unknown = unknown_in(work.pair, work.blocks.rows, alignment_in(row))
        count += tally.paired - tally.mismatches - unknown
    return count


@large_step
def unknown_in(pair: Sequences, blocks: Array, alignment: Alignment) -> int:
    count = 0
    for row in range(alignment.first, alignment.stop if has_unknown(pair) else 0):
        block = block_of(pair, blocks, alignment, row)
        count += count_unknown(pair, block.query, block.match, block.length)
    return count


@step
def count_calls(work: Aligning, choosing: Choosing, counts: Array) -> None:
    """Add to a row of COUNT_COLUMNS the SNPs and indels, which lie outside the uncalled ranges."""
    for row in choosing.kept.rows[: choosing.kept.height[0]]:
        alignment = alignment_in(row)
        part = _first_called_part(work, choosing, alignment)
        while part.start < part.end:
            tally = tally_of(work.pair, work.blocks.rows, part)
            counts[SNPS] += tally.mismatches
            counts[INDELS] += tally.indels
            part = _first_called_part(work, choosing, after(alignment, part))


@step
def _first_called_part(work: Aligning, choosing: Choosing, alignment: Alignment) -> Alignment:
    return first_free_part(
        work.blocks.rows, alignment, choosing.query_uncalled, choosing.match_uncalled
    )


@step
def add_edits(work: Aligning, choosing: Choosing, edits: Stack) -> None:
    """Add a row of EDIT for each run of one kind, one alignment after another."""
    for row in choosing.kept.rows[: choosing.kept.height[0]]:
        rest = alignment_in(row)
        first = edits.height[0]
        while rest.start < rest.end:
            called = _first_called_part(work, choosing, rest)
            before = Alignment(
                rest.first, min(called.first + 1, rest.stop), rest.start, called.start
            )
            for is_called in (False, True):
                _add_part(work, called if is_called else before, is_called, edits, first)
            rest = after(rest, called)
        edits.rows[first].is_first = True


@step
def _add_part(work: Aligning, part: Alignment, is_called: bool, edits: Stack, first: int) -> None:
    """Add a part of the alignment whose edits start at row `first`, and any indel before it."""
    for row in range(part.first, part.stop):
        block = block_of(work.pair, work.blocks.rows, part, row)
        if block.length <= 0:
            continue
        if edits.height[0] > first:
            last = edits.rows[edits.height[0] - 1]
            query = last.query + last.length
            match = last.match + last.length
            is_within = is_called and row > part.first
            _add_edit(edits, Block(query, match, block.query - query, 0), INSERTION, is_within)
            _add_edit(edits, Block(block.query, match, block.match - match, 0), DELETION, is_within)
        done = 0
        while done < block.length:
            query = block.query + done
            match = block.match + done
            kind, length = _next_run(work.pair, query, match, block.length - done)
            _add_edit(edits, Block(query, match, length, 0), kind, is_called)
            done += length


@step
def _next_run(pair: Sequences, query: int, match: int, most: int) -> tuple[int, int]:
    """The kind of the next column, and for how many columns it stays the same, at the least."""
    unknown = unknown_at(pair, query, match)
    unequal = differences_at(pair, query, match)
    if (unknown | unequal) & ONE:
        others = WHOLE_WINDOW & ~(unknown if unknown & ONE else unequal)
        length = min(trailing_zeros(others) >> 1, WINDOW, most)
        return UNKNOWN if unknown & ONE else MISMATCH, length
    done = 0
    while not unknown | unequal and done + WINDOW < most:
        done += WINDOW
        unknown = unknown_at(pair, query + done, match + done)
        unequal = differences_at(pair, query + done, match + done)
    return EQUAL, min(done + (trailing_zeros(unknown | unequal) >> 1), most)


@step
def _add_edit(edits: Stack, place: Block, kind: int, is_called: bool) -> None:
    if place.length:
        edit = push(edits)
        edit.query = place.query
        edit.match = place.match
        edit.length = place.length
        edit.kind = kind
        edit.is_called = is_called
        edit.is_first = False
