"""Align pairs of genomes: look up seeds, extend them, and keep a one-to-one set of alignments.

The query's seeds are taken in order, skipping those that the latest alignment covers. The first
round uses only seeds that the match has once, and so crosses most repeats from their flanks. Later
rounds try each free copy of the other seeds, in what is left of both genomes.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.alignment import free
from dkmer.alignment.blocks import BLOCK_COLUMNS, LENGTH, MATCH, QUERY, reverse_blocks
from dkmer.alignment.extension import NO_ROOM, Aligning, extend
from dkmer.alignment.free import FreeRanges, room_at
from dkmer.alignment.gaps import new_wavefronts
from dkmer.alignment.one_to_one import (
    CANDIDATE_COLUMNS,
    COUNT_COLUMNS,
    LEAST_SCORE,
    MATCH_ALIGNED,
    QUERY_ALIGNED,
    Candidates,
    add_candidate,
    keep_best,
)
from dkmer.alignment.seeds import (
    SEED_LENGTH,
    Seeded,
    SeededGenomes,
    genome_at,
    hash_of,
    is_reversed,
    may_have,
    position_of,
    slot_of,
)
from dkmer.alignment.words import WINDOW, Sequences, count_mismatches
from dkmer.engine.threads import stop_if_abandoned
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step

_ROUNDS = 4
# These three keep the time linear in a tandem repeat.
_MOST_ENTRIES = 64  # of the match's index that are looked at for a seed
_MOST_COPIES = 16  # of a seed that are extended in a round
_LONGEST_OVERLAP = 10_000  # bases that an alignment may reach back into the one before it

# A seed is extended only if this many bases on one side of it have at most this many mismatches.
_FLANK = 2 * WINDOW
_FLANK_MISMATCHES = 6

_FIRST_CAPACITY = 1 << 14
_BATCH_BASES = 1 << 31  # A call of the kernel takes about a second at the most.


class _Buffers(NamedTuple):
    """What the alignment of one pair is worked out in."""

    waves: Array
    blocks: Array
    found: Array
    candidates: Candidates
    edges: Array
    """Four rows, for the free ranges of both genomes and for those that are uncontested."""
    edge_counts: Array
    is_spent: Array
    """For each of the query's seeds, whether it is known to give no alignment."""

    @classmethod
    def of(cls, genomes: SeededGenomes, capacity: int) -> "_Buffers":
        edges = int(np.diff(genomes.edge_starts).max()) + capacity
        return cls(
            waves=new_wavefronts(),
            blocks=np.empty((capacity, len(BLOCK_COLUMNS)), int64),
            found=np.zeros(2, int64),
            candidates=Candidates(
                np.empty((capacity, len(CANDIDATE_COLUMNS)), int64), np.zeros(1, int64)
            ),
            edges=np.empty((4, edges), int64),
            edge_counts=np.zeros((4, 1), int64),
            is_spent=np.empty(np.diff(genomes.seed_starts).max(), bool),
        )


class Aligner:
    """Aligns pairs of some genomes. One thread may use it at a time."""

    def __init__(self, genomes: SeededGenomes) -> None:
        self._genomes = genomes
        self._buffers = _Buffers.of(genomes, _FIRST_CAPACITY)

    def align(self, first: Array, second: Array) -> Array:
        """A row of COUNT_COLUMNS for each pair of genomes, with `first` as the query."""
        genomes = self._genomes
        # The genomes themselves decide which one's seeds are walked, so both orders agree exactly.
        is_swapped = genomes.ranks[first] > genomes.ranks[second]
        queries = np.where(is_swapped, second, first)
        matches = np.where(is_swapped, first, second)
        order = np.argsort(matches, kind="stable")  # This keeps an index in the cache for a while.
        counts = np.empty((len(order), len(COUNT_COLUMNS)), int64)
        counts[order] = self._align_in_turn(queries[order], matches[order])
        return mirrored(counts, is_swapped)

    def _align_in_turn(self, queries: Array, matches: Array) -> Array:
        queries = as_kernel_array(queries, int64)
        matches = as_kernel_array(matches, int64)
        counts = np.empty((len(queries), len(COUNT_COLUMNS)), int64)
        batch = _BATCH_BASES // (4 * int(np.diff(self._genomes.byte_starts).max())) + 1
        done = 0
        while done < len(queries):
            stop_if_abandoned()
            stop = min(done + batch, len(queries))
            done += _align_pairs(
                self._genomes, queries[done:stop], matches[done:stop], self._buffers, counts[done:]
            )
            if done < stop:
                self._buffers = _Buffers.of(self._genomes, 4 * len(self._buffers.blocks))
        return counts


def mirrored(counts: Array, where: Array | bool = True) -> Array:
    """The counts of pairs with query and match exchanged, in all the rows or in some."""
    counts = counts.copy()
    of_query = counts[:, QUERY_ALIGNED].copy()
    np.copyto(counts[:, QUERY_ALIGNED], counts[:, MATCH_ALIGNED], where=where)
    np.copyto(counts[:, MATCH_ALIGNED], of_query, where=where)
    return counts


@kernel
def _align_pairs(
    genomes: SeededGenomes, queries: Array, matches: Array, buffers: _Buffers, counts: Array
) -> int:
    """Align pairs until one needs larger buffers. Returns how many were done."""
    for pair in range(len(queries)):
        query = genome_at(genomes, queries[pair])
        match = genome_at(genomes, matches[pair])
        work = _aligning(query, match, buffers, 0)
        uncontested = _aligning(query, match, buffers, 2)
        free.reset(work.query_free, query.edges)
        free.reset(work.match_free, match.edges)
        buffers.candidates.count[0] = 0
        buffers.found[0] = buffers.found[1] = 0
        for seed in range(uint64(len(query.seeds))):
            buffers.is_spent[seed] = False
        for column in range(counts.shape[1]):
            counts[pair, column] = 0
        for round in range(_ROUNDS):
            if not _find_candidates(work, query, match, round == 0, buffers):
                return pair
            if round and not buffers.candidates.count[0]:
                break
            if not keep_best(work, uncontested, buffers.candidates, counts[pair]):
                return pair
    return len(queries)


@step
def _aligning(query: Seeded, match: Seeded, buffers: _Buffers, row: int) -> Aligning:
    """A pair with its buffers. Its free ranges take two rows of edges, from `row` on."""
    return Aligning(
        Sequences(query.packed, match.packed),
        FreeRanges(buffers.edges[row], buffers.edge_counts[row], 4 * len(query.packed)),
        FreeRanges(buffers.edges[row + 1], buffers.edge_counts[row + 1], 4 * len(match.packed)),
        buffers.waves,
        buffers.blocks,
        buffers.found,
    )


@step
def _find_candidates(
    work: Aligning, query: Seeded, match: Seeded, only_unique: bool, buffers: _Buffers
) -> bool:
    """Extend the seeds in the query's free ranges. Returns False if the blocks overflow."""
    row = 0
    seed = 0
    covered = 0  # The latest alignment reaches this far in the query.
    for edge in range(0, work.query_free.count[0], 2):
        stop = work.query_free.edges[edge + 1]
        seed = _first_seed_from(query.seeds, seed, max(work.query_free.edges[edge], covered))
        while seed < len(query.seeds) and position_of(query.seeds[uint64(seed)]) < stop:
            end = 0
            if may_have(match, query.seeds[uint64(seed)]) and not buffers.is_spent[uint64(seed)]:
                row, end = _try_seed(work, query, seed, match, only_unique, covered, buffers, row)
                if row == NO_ROOM:
                    return False
            seed += 1
            if end:
                covered = end
                seed = _first_seed_from(query.seeds, seed, covered)
    return True


@step
def _first_seed_from(seeds: Array, low: int, position: int) -> int:
    """The first seed from `low` on that is at or after a position. It is usually near."""
    stride = 1
    while low + stride <= len(seeds) and position_of(seeds[uint64(low + stride - 1)]) < position:
        low += stride
        stride *= 2
    while stride > 1:
        stride >>= 1
        if low + stride <= len(seeds) and position_of(seeds[uint64(low + stride - 1)]) < position:
            low += stride
    return low


@step
def _try_seed(
    work: Aligning,
    query: Seeded,
    seed: int,
    match: Seeded,
    only_unique: bool,
    covered: int,
    buffers: _Buffers,
    row: int,
) -> tuple[int, int]:
    """Add a candidate for each free copy of a seed that gives an alignment.

    Returns the next row of blocks, and where the best of them ends in the query, or 0.
    """
    own = query.seeds[uint64(seed)]
    slot = slot_of(match, own)
    first = int64(match.slots[slot])
    stop = min(int64(match.slots[slot + uint64(1)]), first + _MOST_ENTRIES)
    copies = 0
    for entry in range(uint64(first), uint64(stop)):
        copies += hash_of(match.index[entry]) == hash_of(own)
    if only_unique and copies > 1:
        return row, 0
    best_score = 0
    best_end = 0
    tried = 0
    for entry in range(first, stop if copies else first):
        other = match.index[uint64(entry)]
        if hash_of(other) != hash_of(own) or tried == _MOST_COPIES:
            continue
        position = position_of(other)
        if is_reversed(other) != is_reversed(own):
            position = work.match_free.size - position - SEED_LENGTH
        if not _is_promising(work.pair, position_of(own), position):
            continue
        if room_at(work.match_free, position) < 0:
            continue
        tried += 1
        stop_row, score = _extend_both_ways(
            work, position_of(own), position, covered - _LONGEST_OVERLAP, row
        )
        if stop_row == NO_ROOM:
            return NO_ROOM, 0
        if score >= LEAST_SCORE:
            add_candidate(buffers.candidates, score, row, stop_row)
            row = stop_row
            if score > best_score:
                best_score = score
                best_end = work.blocks[row - 1, QUERY] + work.blocks[row - 1, LENGTH]
    buffers.is_spent[uint64(seed)] = best_score == 0
    return row, best_end


@step
def _is_promising(pair: Sequences, query: int, match: int) -> bool:
    """Whether the bases on one side of a seed match well too. It is far cheaper than `extend`."""
    before = count_mismatches(pair, query - _FLANK, match - _FLANK, _FLANK)
    after = count_mismatches(pair, query + SEED_LENGTH, match + SEED_LENGTH, _FLANK)
    return min(before, after) <= _FLANK_MISMATCHES


@step
def _extend_both_ways(
    work: Aligning, query: int, match: int, query_start: int, row: int
) -> tuple[int, int]:
    """As `extend`, but backwards too, and then no further than `query_start`."""
    query_size = work.query_free.size
    match_size = work.match_free.size
    first_row = row
    score = 0
    # Backwards on one strand is forwards on the other.
    for is_backwards in (True, False):
        row, gain = extend(
            work,
            query_size - query if is_backwards else query,
            match_size - match if is_backwards else match,
            query_size - query_start if is_backwards else query_size,
            row,
        )
        if row == NO_ROOM:
            break
        score += gain
        if is_backwards:
            for block in range(first_row, row):
                length = work.blocks[block, LENGTH]
                work.blocks[block, QUERY] = query_size - work.blocks[block, QUERY] - length
                work.blocks[block, MATCH] = match_size - work.blocks[block, MATCH] - length
            reverse_blocks(work.blocks, first_row, row)
    return row, score
