"""Where an alignment must end although it could go on: at a scaffold's gap, and at an inversion.

In a consensus genome an N stands for one base. In a scaffold, a run of N has an arbitrary length,
and its flanks may even overlap. So a run is crossed only if the bases after it match on the same
diagonal as those before it.
"""

from numpy import uint64

from dkmer.alignment.blocks import Block
from dkmer.alignment.extending.gaps import Range
from dkmer.alignment.words import (
    COPY,
    WINDOW,
    WORD,
    Sequences,
    bases_at,
    count_equal,
    count_mismatches,
    differences,
    first_bases,
    has_unknown,
    next_copy,
    size_of,
    unknown_at,
)
from dkmer.kernels.bits import ZERO
from dkmer.kernels.intrinsics import bit_length, count_ones, trailing_zeros
from dkmer.kernels.jit import Array, large_step, step

_LONGEST_INDEL_AT_ONE_N = 10  # A longer one is taken for a gap that is written as a single N.
_LONGEST_INVERSION = 200  # The search for an anchor gives up within a longer one.
_ASTRAY = 4  # An alignment's end is seldom further than this from an inversion's.
_MOST_IN_INVERTED = 7  # Unrelated windows have so few mismatches about once in 30 million.


@step
def is_scaffold_gap(pair: Sequences, span: Range) -> bool:
    """Whether a range needs an indel that the unknown letters in it, or just before it, explain."""
    shift = abs(span.match_length - span.query_length)
    if shift == 0 or not has_unknown(pair):
        return False
    needs_run = shift <= _LONGEST_INDEL_AT_ONE_N
    return _has_gap(pair.query_unknown, span.query, span.query_length, needs_run) or _has_gap(
        pair.match_unknown, span.match, span.match_length, needs_run
    )


@step
def _has_gap(unknown: Array, start: int, length: int, needs_run: bool) -> bool:
    found = ZERO
    for done in range(-WINDOW // 2, length if len(unknown) else -WINDOW, WINDOW - 1):
        letters = bases_at(unknown, start + done) & first_bases(length - done)
        found |= _runs_in(letters) if needs_run else letters
    return found != ZERO


@step
def _runs_in(unknown: uint64) -> uint64:
    """Of a mask of unknown letters, those that another one follows."""
    return unknown & unknown >> uint64(2)


@step
def without_unknown_end(pair: Sequences, block: Block) -> Block:
    """The last block of an alignment, less any unknown letters at its end.

    A few bases can match by chance, so it also loses a run of N that too few bases follow.
    """
    length = block.length
    while length and has_unknown(pair):
        start = max(length - WINDOW, 0)
        unknown = unknown_at(pair, block.query + start, block.match + start)
        unknown &= first_bases(length - start)
        if _runs_in(unknown):
            length = start + (trailing_zeros(_runs_in(unknown)) >> 1)
        elif bit_length(unknown) == 2 * (length - start) - 1:
            length -= 1
        else:
            break
    if length == block.length:
        return block
    mismatches = count_mismatches(pair, block.query, block.match, length)
    return Block(block.query, block.match, length, mismatches)


@step
def up_to_inversion(pair: Sequences, rest: Range, skipped: int) -> Range:
    """A range, cut at its first mismatch after so many bases if an inversion starts there."""
    room = min(rest.query_length, rest.match_length, skipped + 2 * WORD) - skipped
    length = skipped + count_equal(pair, rest.query + skipped, rest.match + skipped, room)
    query = rest.query + length
    # On the other strand, the inverted bases end where they start on this one.
    end = size_of(pair.match) - (rest.match + length)
    stop = end - COPY + 1
    start = next_copy(pair, query, end - _LONGEST_INVERSION, stop)
    while start < stop and length < skipped + room:
        if count_mismatches(pair, query, start, end - start) <= (end - start) // WINDOW:
            return Range(rest.query, rest.match, length, length)
        start = next_copy(pair, query, start + 1, stop)
    return rest


@large_step
def starts_inversion(pair: Sequences, query: int, match: int) -> bool:
    """Whether the bases from two positions on are each other's other strand, with a few changes."""
    end = size_of(pair.match) - match
    window = bases_at(pair.query, query + _ASTRAY)
    fewest = WINDOW
    for start in range(end - _LONGEST_INVERSION, end - WINDOW):
        fewest = min(fewest, count_ones(differences(window, bases_at(pair.match, start))))
    return fewest <= _MOST_IN_INVERTED
