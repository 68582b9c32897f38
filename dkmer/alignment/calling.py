"""Tell which differences between close genomes are real, and leave the other places uncalled.

A mismatch is no SNP in any of these places:

- An alignment that is not *anchored*: it lies in a repeat, and may pair two different copies.
- An alignment of *paralogues*, which differ far more than the rest and have other neighbours.
- A *knot* of mismatches, with no long run of equal bases between them, if it is crowded or reaches
  an indel or an end. Such bases could be aligned in other ways.
- A tandem repeat next to an indel or an end, if another diagonal explains the mismatch.

A *stretch* is a part of an alignment on one diagonal, from an indel or an end to the next.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.alignment.blocks import (
    Alignment,
    Block,
    diagonal_of,
    end_of,
    match_span,
    skipped_before,
    tally_of,
)
from dkmer.alignment.ranges import RangeSet, add_range
from dkmer.alignment.seeds import (
    SEED_LENGTH,
    Seeded,
    count_copies,
    distance_to_edge,
    entries_for,
    first_seed_from,
    hash_of,
    place_of_copy,
    position_of,
)
from dkmer.alignment.stacks import Stack, push
from dkmer.alignment.words import (
    COPY,
    STRIDE,
    WORD,
    Sequences,
    bytes_above,
    changed_in_word,
    count_mismatches,
    counts_by_word,
    exchanged,
    next_copy,
    size_of,
)
from dkmer.kernels.bits import ODD_BITS, ONE, ZERO
from dkmer.kernels.intrinsics import trailing_zeros
from dkmer.kernels.jit import Array, step

SITE = np.dtype([("query", int64)])

_LONGEST_REPEAT = 50_000  # A longer alignment needs no anchor.
_PARALOGUE_RATIO = 10  # Paralogues differ this many times as much as the rest of their genomes.
_SHORT_ALIGNMENT = 1500  # Few bases are in shorter ones, so there even one mismatch is a sign.
_CLEAR_RUN = 12  # So many bases are equal by chance once in 17 million tries.
_CLEAR_RUN_AT_EDGE = 8  # These are all the bases that a contig has left, so there is only one try.
_CROWD = 4  # mismatches in a knot
_CROWD_GROWTH = 300  # A crowd is one larger for each mismatch that a pair has in so many bases.
_TANDEM_REACH = 1152  # Another diagonal is looked for up to this far from an alignment's own.
_TANDEM_PROOF = 56  # bases that must match on it, with one mismatch at the most
_MOST_UNEXPLAINED = 2  # After so many mismatches that no other diagonal explains, none is tried.


class Calling(NamedTuple):
    pair: Sequences
    query: Seeded
    match: Seeded
    blocks: Array
    sites: Stack
    """The mismatches of the stretch in hand, as rows of SITE."""
    uncalled: RangeSet
    """Ranges of the query."""
    divergence: float
    """The pair's share of mismatches."""


@step
def mark_uncalled(calling: Calling, alignment: Alignment) -> None:
    """Add to the uncalled ranges the places of an alignment whose differences cannot be trusted."""
    is_long = alignment.end - alignment.start >= min(_LONGEST_REPEAT, calling.query.bases // 2)
    if not is_long and (not _is_anchored(calling, alignment) or _is_paralogue(calling, alignment)):
        add_range(calling.uncalled, alignment.start, alignment.end)
        return
    blocks = calling.blocks
    start = alignment.start
    calling.sites.height[0] = 0
    for row in range(alignment.first, alignment.stop):
        first = max(blocks[row].query, alignment.start)
        end = min(end_of(blocks, row), alignment.end)
        diagonal = diagonal_of(blocks, row)
        if blocks[row].mismatches:
            _list_mismatches(calling, Block(first, first + diagonal, end - first, 0))
        is_last = row + 1 == alignment.stop
        if is_last or skipped_before(blocks, row + 1) != (0, 0):
            if calling.sites.height[0]:
                stretch = Block(start, start + diagonal, end - start, calling.sites.height[0])
                _mark_knots(calling, stretch)
                _mark_tandem_ends(calling, stretch)
            calling.sites.height[0] = 0
            start = end if is_last else blocks[row + 1].query


@step
def _is_anchored(calling: Calling, alignment: Alignment) -> bool:
    """Whether an alignment holds seeds that each genome has only once.

    A contig's end or a SNP can hide one copy of a seed. So where there are repeated seeds too, it
    takes two such seeds that do not overlap.
    """
    query = calling.query
    match_start, match_end = match_span(calling.blocks, alignment)
    first_unique = 0
    has_repeats = False
    for seed in query.seeds[first_seed_from(query, 0, alignment.start) :]:
        if position_of(seed) + SEED_LENGTH > alignment.end:
            break
        copies = count_copies(calling.match, seed)
        if copies > 1 or (copies and count_copies(query, seed) > 1):
            has_repeats = True
        elif copies and match_start <= _place_of_only_copy(calling.match, seed) < match_end:
            first_unique = first_unique or position_of(seed)
            if position_of(seed) >= first_unique + SEED_LENGTH:
                return True
    return first_unique > 0 and not has_repeats


@step
def _is_paralogue(calling: Calling, alignment: Alignment) -> bool:
    """Whether an alignment is far more divergent than its pair, and ends where both go on unalike.

    If each genome lacks the other's copy of a repeat, that is the only sign that they are two.
    """
    tally = tally_of(calling.pair, calling.blocks, alignment)
    by_chance = 0 if tally.paired < _SHORT_ALIGNMENT else 2
    if tally.mismatches <= by_chance + _PARALOGUE_RATIO * calling.divergence * tally.paired:
        return False
    match_start, match_end = match_span(calling.blocks, alignment)
    for query, match, beyond in (
        (alignment.start, match_start, -WORD),
        (alignment.end, match_end, 0),
    ):
        is_unalike = (
            count_mismatches(calling.pair, query + beyond, match + beyond, WORD) > WORD // 4
        )
        if is_unalike and _distance_to_edge(calling, query, match) >= WORD:
            return True
    return False


@step
def _place_of_only_copy(match: Seeded, seed: uint64) -> int:
    for entry in entries_for(match, seed):
        other = match.index[uint64(entry)]
        if hash_of(other) == hash_of(seed):
            return place_of_copy(match, seed, other)
    return -1


@step
def _list_mismatches(calling: Calling, block: Block) -> None:
    end = block.query + block.length
    for done in range(0, block.length, STRIDE):
        query = block.query + done
        match = block.match + done
        words = bytes_above(counts_by_word(calling.pair, query, match, STRIDE)[0], 0)
        while words:
            word = WORD * (trailing_zeros(words) >> 3)
            changed = changed_in_word(calling.pair, query + word, match + word, ZERO)
            mask = (changed | changed >> ONE) & ODD_BITS
            while mask:
                site = query + word + (trailing_zeros(mask) >> 1)
                if site >= end:
                    return
                push(calling.sites).query = site
                mask &= mask - ONE
            words &= words - ONE


@step
def _mark_knots(calling: Calling, stretch: Block) -> None:
    sites = calling.sites.rows
    end = stretch.query + stretch.length
    crowd = _CROWD + int64(_CROWD_GROWTH * calling.divergence)
    first = 0
    for last in range(stretch.mismatches):
        high = sites[uint64(last)].query + 1
        if last + 1 < stretch.mismatches and sites[uint64(last + 1)].query - high < _CLEAR_RUN:
            continue
        low = sites[uint64(first)].query
        count = last + 1 - first
        first = last + 1
        reaches_start = _is_near(calling, stretch, 0, low - stretch.query)
        reaches_end = _is_near(calling, stretch, stretch.length, end - high)
        if count >= crowd or reaches_start or reaches_end:
            # Beside several mismatches, an indel is in doubt too.
            low = stretch.query if reaches_start and count > 1 else low
            high = end if reaches_end and count > 1 else high
            add_range(calling.uncalled, low, high)


@step
def _is_near(calling: Calling, stretch: Block, offset: int, run: int) -> bool:
    """Whether a run of equal bases is too short to part a knot from one end of its stretch."""
    if not _CLEAR_RUN_AT_EDGE <= run < _CLEAR_RUN:
        return run < _CLEAR_RUN
    return _distance_to_edge(calling, stretch.query + offset, stretch.match + offset) > 0


@step
def _distance_to_edge(calling: Calling, query: int, match: int) -> int:
    return min(distance_to_edge(calling.query, query), distance_to_edge(calling.match, match))


@step
def _mark_tandem_ends(calling: Calling, stretch: Block) -> None:
    """Walk in from both ends of a stretch, while other diagonals explain its mismatches."""
    pair = calling.pair
    end = stretch.query + stretch.length
    for is_from_start in (True, False):
        explained = 0  # This many bases from the end in hand are in doubt.
        unexplained = 0
        for number in range(stretch.mismatches):
            site = calling.sites.rows[number if is_from_start else stretch.mismatches - 1 - number]
            query = site.query
            match = query + stretch.match - stretch.query
            length = query + 1 - stretch.query if is_from_start else end - query
            if is_from_start:  # On the other strand, the bases up to the start follow the site.
                query = size_of(pair.query) - 1 - query
                match = size_of(pair.match) - 1 - match
            if _has_other_diagonal(pair, query, match, length):
                explained = length
            else:
                unexplained += 1
                if unexplained == _MOST_UNEXPLAINED:
                    break
        if explained:
            start = stretch.query if is_from_start else end - explained
            add_range(calling.uncalled, start, start + explained)


@step
def _has_other_diagonal(pair: Sequences, query: int, match: int, length: int) -> bool:
    """Whether either genome's bases from a mismatch on are found nearby in the other genome."""
    back = max(COPY - length, 0)
    length = min(length + back, _TANDEM_PROOF)
    for is_exchanged in (False, True):
        both = exchanged(pair) if is_exchanged else pair
        own = (match if is_exchanged else query) - back
        other = (query if is_exchanged else match) - back
        stop = min(other + _TANDEM_REACH, size_of(both.match) - STRIDE)
        place = next_copy(both, own, max(other - _TANDEM_REACH, STRIDE), stop)
        while place < stop:
            if count_mismatches(both, own, place, length) <= 1:
                return True
            place = next_copy(both, own, place + 1, stop)
    return False
