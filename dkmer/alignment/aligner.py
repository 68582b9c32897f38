"""Align pairs of genomes: find candidates, keep a one-to-one set of them, and call differences.

The result of a pair is its list of alignments. `views.py` makes counts or edits of that.
"""

import contextlib
from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from dkmer.alignment.bands import new_cells
from dkmer.alignment.blocks import ALIGNMENT, BLOCK, alignment_in, match_span
from dkmer.alignment.calling import SITE, Calling, mark_uncalled
from dkmer.alignment.candidates import Scope, Search, find_candidates
from dkmer.alignment.extension import FOUND, Aligning
from dkmer.alignment.measures import (
    COUNT_COLUMNS,
    MATCH_ALIGNED,
    PAIRED,
    QUERY_ALIGNED,
    UNEQUAL,
    mirrored,
)
from dkmer.alignment.one_to_one import Choosing, keep_best, take_shared_ends
from dkmer.alignment.ranges import LINK, RangeSet, add_range, clear, most_buckets, range_set
from dkmer.alignment.seeds import Seeded, SeededGenomes, genome_at
from dkmer.alignment.stacks import NoRoomError, Stack
from dkmer.alignment.views import EDIT, add_edits, count_calls, count_columns
from dkmer.alignment.words import Sequences, size_of
from dkmer.engine.threads import stop_if_abandoned
from dkmer.kernels.jit import Array, kernel, large_step, step

_ROUNDS = 4
_CLOSE = 0.02  # With a larger share of mismatches, the doubtful ones are too few to look for.

# Before a large pair is aligned, the seeds of a few stripes of the query are tried.
_STRIPES = 128
_STRIPE = 4096
_STRIPE_REACH = 16_384  # Their alignments reach at most this far beyond them.
_HOPEFUL = 0.7  # A pair goes on if that promises this much of the least aligned fraction.

_FIRST_CAPACITY = 1 << 14
_EDITS_A_BLOCK = 8
_BATCH_BASES = 1 << 31  # A call of the kernel takes about a second at the most.

# Each stack has its own row of the buffers' heights.
_QUERY_TAKEN, _MATCH_TAKEN, _QUERY_UNCALLED, _MATCH_UNCALLED = _RANGE_SETS = range(4)
_CANDIDATES, _KEPT, _CONTESTED, _BLOCKS, _SITES, _EDITS = range(4, 10)


class _Buffers(NamedTuple):
    """What the alignment of one pair is worked out in."""

    cells: Array
    found: Array
    is_spent: Array
    heights: Array
    done: Array
    """How many pairs the kernel has finished, and how many edits those have."""
    heads: Array
    links: Array
    """This and `heads` have an equal share for each set of ranges."""
    candidates: Array
    kept: Array
    contested: Array
    blocks: Array
    sites: Array

    @classmethod
    def of(cls, genomes: SeededGenomes, capacity: int) -> "_Buffers":
        pieces = int(np.diff(genomes.edge_starts).max(initial=0)) // 2
        buckets = most_buckets(4 * int(np.diff(genomes.byte_starts).max(initial=0)), pieces)
        return cls(
            cells=new_cells(),
            found=np.zeros(1, FOUND),
            is_spent=np.empty(np.diff(genomes.seed_starts).max(initial=0), bool),
            heights=np.zeros((_EDITS + 1, 1), int64),
            done=np.zeros(2, int64),
            heads=np.empty((len(_RANGE_SETS), buckets), int32),
            links=np.empty(len(_RANGE_SETS) * (buckets + pieces + capacity), LINK),
            candidates=np.empty(capacity // 2, ALIGNMENT),
            kept=np.empty(capacity // 2, ALIGNMENT),
            contested=np.empty(capacity // 2, ALIGNMENT),
            blocks=np.empty(2 * capacity, BLOCK),
            sites=np.empty(4 * capacity, SITE),
        )


class Aligner:
    """Aligns pairs of some genomes. One thread may use it at a time."""

    def __init__(self, genomes: SeededGenomes, min_aligned: float = 0) -> None:
        """A pair that plainly has less than `min_aligned` of either genome aligned gets zeros."""
        self._genomes = genomes
        self._min_aligned = float(min_aligned)
        self._capacity = _FIRST_CAPACITY
        self._buffers = _Buffers.of(genomes, self._capacity)

    def is_swapped(self, first: Array, second: Array) -> Array:
        """The genomes themselves decide which one is the query, so both orders agree exactly."""
        return self._genomes.ranks[first] > self._genomes.ranks[second]

    def align(self, first: Array, second: Array) -> Array:
        """A row of COUNT_COLUMNS for each pair of genomes, with `first` as the query."""
        pairs = self._oriented(first, second)
        # This order keeps a match's index in the cache for a while.
        order = np.argsort(pairs[:, 1], kind="stable")
        counts, _ = self._align_in_turn(pairs[order], wants_edits=False)
        return mirrored(counts[np.argsort(order)], self.is_swapped(first, second))

    def edits(self, first: Array, second: Array) -> Array:
        """The rows of EDIT of each pair in turn. Where a pair is swapped, its query is `second`."""
        return self._align_in_turn(self._oriented(first, second), wants_edits=True)[1]

    def _oriented(self, first: Array, second: Array) -> Array:
        """A row of the query and the match for each pair."""
        pairs = np.column_stack([first, second]).astype(int64)
        return np.where(self.is_swapped(first, second)[:, None], pairs[:, ::-1], pairs)

    def _align_in_turn(self, pairs: Array, wants_edits: bool) -> tuple[Array, Array]:
        """The pairs' counts and edits. The buffers grow if even one pair does not fit them."""
        counts = np.empty((len(pairs), len(COUNT_COLUMNS)), int64)
        edits = [np.empty(0, EDIT)]
        batch = _BATCH_BASES // (4 * int(np.diff(self._genomes.byte_starts).max(initial=1))) + 1
        done = 0
        while done < len(pairs):
            stop_if_abandoned()
            room = np.empty(_EDITS_A_BLOCK * self._capacity * wants_edits, EDIT)
            with contextlib.suppress(NoRoomError):
                some = pairs[done : done + batch]
                _align_pairs(
                    self._genomes, some, self._min_aligned, self._buffers, counts[done:], room
                )
            pairs_done, edits_done = self._buffers.done.tolist()
            edits.append(room[:edits_done])
            edits[-1]["pair"] += done
            done += pairs_done
            if not pairs_done:
                self._capacity *= 4
                self._buffers = _Buffers.of(self._genomes, self._capacity)
        return counts, np.concatenate(edits)


@kernel
def _align_pairs(
    genomes: SeededGenomes,
    pairs: Array,
    min_aligned: float,
    buffers: _Buffers,
    counts: Array,
    room_for_edits: Array,
) -> None:
    """Fill a row of counts for each pair. Without room for edits, it spends no time on those."""
    edits = Stack(room_for_edits, buffers.heights[_EDITS])
    edits.height[0] = buffers.done[0] = buffers.done[1] = 0
    for number in range(len(pairs)):
        query = genome_at(genomes, pairs[number, 0])
        match = genome_at(genomes, pairs[number, 1])
        work, choosing = _open_pair(query, match, buffers)
        search = Search(query, match, buffers.is_spent[: len(query.seeds)], choosing.candidates)
        sites = Stack(buffers.sites, buffers.heights[_SITES])
        _align_pair(work, choosing, search, sites, min_aligned, counts[number])
        if len(room_for_edits):
            add_edits(work, choosing, edits)
            for edit in edits.rows[buffers.done[1] : edits.height[0]]:
                edit.pair = number
        buffers.done[0] = number + 1
        buffers.done[1] = edits.height[0]


@step
def _align_pair(
    work: Aligning,
    choosing: Choosing,
    search: Search,
    sites: Stack,
    min_aligned: float,
    counts: Array,
) -> None:
    """Find a pair's alignments and its uncalled ranges, and fill its counts."""
    query = search.query
    match = search.match
    for column in range(len(counts)):
        counts[column] = 0
    _choose_alignments(work, choosing, search, min_aligned, counts)
    count_columns(work, choosing, counts)
    divergence = counts[UNEQUAL] / max(counts[PAIRED], 1)
    if divergence <= _CLOSE:
        uncalled = choosing.query_uncalled
        calling = Calling(work.pair, query, match, work.blocks.rows, sites, uncalled, divergence)
        for row in choosing.kept.rows[: choosing.kept.height[0]]:
            mark_uncalled(calling, alignment_in(row))
    count_calls(work, choosing, counts)


@step
def _open_pair(query: Seeded, match: Seeded, buffers: _Buffers) -> tuple[Aligning, Choosing]:
    """A pair with its buffers, which hold whatever was put in them last."""
    work = Aligning(
        Sequences(query.packed, match.packed, query.unknown, match.unknown),
        _range_set(buffers, _QUERY_TAKEN, query),
        _range_set(buffers, _MATCH_TAKEN, match),
        buffers.cells,
        Stack(buffers.blocks, buffers.heights[_BLOCKS]),
        buffers.found,
    )
    choosing = Choosing(
        Stack(buffers.candidates, buffers.heights[_CANDIDATES]),
        Stack(buffers.kept, buffers.heights[_KEPT]),
        Stack(buffers.contested, buffers.heights[_CONTESTED]),
        _range_set(buffers, _QUERY_UNCALLED, query),
        _range_set(buffers, _MATCH_UNCALLED, match),
    )
    return work, choosing


@step
def _range_set(buffers: _Buffers, number: int, genome: Seeded) -> RangeSet:
    share = len(buffers.links) // len(buffers.heads)
    links = Stack(buffers.links[number * share : (number + 1) * share], buffers.heights[number])
    return range_set(buffers.heads[number], links, size_of(genome.packed), len(genome.edges) // 2)


@large_step
def _clear(work: Aligning, choosing: Choosing, search: Search) -> None:
    _take_all_but_pieces(work.query_taken, search.query.edges)
    _take_all_but_pieces(work.match_taken, search.match.edges)
    clear(choosing.query_uncalled)
    clear(choosing.match_uncalled)
    choosing.kept.height[0] = 0
    choosing.candidates.height[0] = 0
    work.blocks.height[0] = 0
    work.found[0].length = 0
    work.found[0].score = 0
    for seed in range(uint64(len(search.is_spent))):
        search.is_spent[seed] = False


@large_step
def _take_all_but_pieces(taken: RangeSet, edges: Array) -> None:
    clear(taken)
    for edge in range(0, len(edges) + 1, 2):
        start = edges[edge - 1] if edge else 0
        add_range(taken, start, edges[edge] if edge < len(edges) else taken.size // 2)


@step
def _choose_alignments(
    work: Aligning, choosing: Choosing, search: Search, min_aligned: float, counts: Array
) -> None:
    """Fill the stack of kept alignments, and add to `counts` the ends that contigs share."""
    is_hopeful = _is_hopeful(work, choosing, search, min_aligned)
    _clear(work, choosing, search)
    strand = work.query_taken.size // 2
    for round in range(_ROUNDS if is_hopeful else 0):
        find_candidates(work, search, Scope(0, strand, strand, round == 0))
        if round and not search.candidates.height[0]:
            break
        keep_best(work, choosing)
        for row in choosing.contested.rows[: choosing.contested.height[0]]:
            start, end = match_span(work.blocks.rows, alignment_in(row))
            counts[QUERY_ALIGNED] += take_shared_ends(work.query_taken, row.start, row.end)
            counts[MATCH_ALIGNED] += take_shared_ends(work.match_taken, start, end)


@step
def _is_hopeful(work: Aligning, choosing: Choosing, search: Search, min_aligned: float) -> bool:
    """Whether the stripes of the query, which is the smaller genome, promise enough alignment."""
    spacing = work.query_taken.size // 2 // _STRIPES
    if spacing < 2 * _STRIPE:
        return True
    _clear(work, choosing, search)
    needed = _HOPEFUL * min_aligned * search.query.bases / spacing
    for start in range(0, _STRIPES * spacing, spacing):
        if needed <= 0:
            break
        stop = start + _STRIPE
        choosing.kept.height[0] = 0
        find_candidates(work, search, Scope(start, stop, stop + _STRIPE_REACH, False))
        keep_best(work, choosing)
        for row in choosing.kept.rows[: choosing.kept.height[0]]:
            # The longer an alignment is, the more stripes would have found it.
            needed -= (row.end - row.start) / (_STRIPE + (row.end - row.start) / 2)
    return needed <= 0
