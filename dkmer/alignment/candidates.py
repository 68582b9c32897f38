"""Find the alignments to choose from: look up the query's seeds in the match, and extend them.

The seeds are taken in order, skipping those that the latest alignment covers. The first round uses
only seeds that the match has once, and so crosses most repeats from their flanks. Later rounds try
each free copy of the other seeds, in what is left of both genomes.
"""

from typing import NamedTuple

from numpy import uint64

from dkmer.alignment.blocks import Alignment, end_of, reverse_blocks
from dkmer.alignment.extending.diagonals import Aligning, scores_of
from dkmer.alignment.extending.fast import extend_fast
from dkmer.alignment.extending.sensitive import extend_with_care, is_promising
from dkmer.alignment.one_to_one import add_candidate
from dkmer.alignment.ranges import room_at
from dkmer.alignment.seeds import (
    SEED_LENGTH,
    Seeded,
    count_copies,
    entries_for,
    first_seed_from,
    hash_of,
    may_have,
    place_of_copy,
    position_of,
)
from dkmer.alignment.stacks import Stack
from dkmer.alignment.words import WINDOW, Sequences, differences_at
from dkmer.kernels.intrinsics import count_ones
from dkmer.kernels.jit import Array, large_step, step

# These two keep the time linear in a tandem repeat.
_MOST_COPIES = 16  # of a seed that are extended in a round
_LONGEST_OVERLAP = 10_000  # bases that an alignment may reach back into the one before it

# A seed is extended only if two windows on one side of it have at most this many mismatches.
_FLANK_MISMATCHES = 6


class Search(NamedTuple):
    query: Seeded
    match: Seeded
    is_spent: Array
    """For each of the query's seeds, whether it is known to give no alignment."""
    candidates: Stack


class Scope(NamedTuple):
    """Which of the query's seeds are tried, and how far their alignments may reach."""

    start: int
    stop: int
    lowest: int
    highest: int
    only_unique: bool


@large_step
def find_candidates(work: Aligning, search: Search, scope: Scope) -> None:
    """Extend the seeds in the query's free ranges."""
    seeds = search.query.seeds
    seed = 0
    covered = scope.start  # The latest alignment reaches this far in the query.
    position = scope.start
    while position < scope.stop:
        room = room_at(work.query_taken, position, scope.stop - position)
        if room > 0:
            seed = first_seed_from(search.query, seed, position)
            while seed < len(seeds) and position_of(seeds[uint64(seed)]) < position + room:
                if not search.is_spent[uint64(seed)]:
                    end = _try_seed(work, search, scope, seed, covered)
                    if end:
                        covered = end
                        seed = first_seed_from(search.query, seed, covered) - 1
                seed += 1
        position += abs(room)


@step
def _try_seed(work: Aligning, search: Search, scope: Scope, seed: int, covered: int) -> int:
    """Add a candidate for each free copy of a seed that gives an alignment.

    Returns where the best of them ends in the query, or 0.
    """
    own = search.query.seeds[uint64(seed)]
    copies = count_copies(search.match, own) if may_have(search.match, own) else 0
    if copies == 0 or (scope.only_unique and copies > 1):
        search.is_spent[uint64(seed)] = copies == 0
        return 0
    query = position_of(own)
    lowest = max(covered - _LONGEST_OVERLAP, scope.lowest)
    best_end = 0
    best_score = 0
    tried = 0
    for entry in entries_for(search.match, own):
        other = search.match.index[uint64(entry)]
        if hash_of(other) != hash_of(own) or tried == _MOST_COPIES:
            continue
        match = place_of_copy(search.match, own, other)
        if not _is_promising(work, query, match) or room_at(work.match_taken, match, 1) < 0:
            continue
        tried += 1
        first = work.blocks.height[0]
        score = extend_both_ways(work, query, match, lowest, scope.highest)
        stop = work.blocks.height[0]
        if score < scores_of(work).least or stop == first:
            work.blocks.height[0] = first
            continue
        blocks = work.blocks.rows
        alignment = Alignment(first, stop, blocks[first].query, end_of(blocks, stop - 1))
        add_candidate(search.candidates, alignment, score)
        if score > best_score:
            best_end = max(alignment.end, query + 1)
            best_score = score
    search.is_spent[uint64(seed)] = best_score == 0
    return best_end


@step
def _is_promising(work: Aligning, query: int, match: int) -> bool:
    """Whether the bases on one side of a seed match well too. It is far cheaper than extending."""
    pair = work.pair
    if work.is_sensitive:
        return is_promising(pair, query, match)
    before = _in_two_windows(pair, query - 2 * WINDOW, match - 2 * WINDOW)
    after = _in_two_windows(pair, query + SEED_LENGTH, match + SEED_LENGTH)
    return min(before, after) <= _FLANK_MISMATCHES


@step
def _in_two_windows(pair: Sequences, query: int, match: int) -> int:
    first = differences_at(pair, query, match)
    return count_ones(first) + count_ones(differences_at(pair, query + WINDOW, match + WINDOW))


@step
def extend_both_ways(work: Aligning, query: int, match: int, low: int, high: int) -> int:
    """Add the blocks from a seed, between two places in the query, and return their score."""
    query_size = work.query_taken.size
    match_size = work.match_taken.size
    first = work.blocks.height[0]
    score = 0
    # Backwards on one strand is forwards on the other.
    for is_backwards in (True, False):
        in_query = query_size - query if is_backwards else query
        in_match = match_size - match if is_backwards else match
        stop = query_size - low if is_backwards else high
        if work.is_sensitive:
            score += extend_with_care(work, in_query, in_match, stop)
        else:
            score += extend_fast(work, in_query, in_match, stop)
        if is_backwards:
            for block in work.blocks.rows[first : work.blocks.height[0]]:
                block.query = query_size - block.query - block.length
                block.match = match_size - block.match - block.length
            reverse_blocks(work.blocks, first)
    return score
