"""The kernel that aligns pairs: rounds of finding candidates and choosing among them.

The fast stage and the sensitive stage differ only in their seeds and in how they extend. Each pair
says which share of its query is left to the sensitive one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int32, int64

from dkmer.alignment.blocks import (
    ALIGNMENT,
    BLOCK,
    Alignment,
    alignment_in,
    match_span,
    skipped_before,
)
from dkmer.alignment.calling import SITE, Calling, mark_uncalled
from dkmer.alignment.candidates import Scope, Search, find_candidates
from dkmer.alignment.extending.bands import new_cells
from dkmer.alignment.extending.diagonals import FOUND, Aligning
from dkmer.alignment.measures import (
    MATCH_ALIGNED,
    PAIRED,
    QUERY_ALIGNED,
    TOTAL_EQUAL,
    UNEQUAL,
)
from dkmer.alignment.one_to_one import Choosing, keep_best, take_shared_ends
from dkmer.alignment.ranges import LINK, RangeSet, add_range, clear, most_buckets, range_set
from dkmer.alignment.seeds import Seeded, SeededGenomes, genome_at
from dkmer.alignment.stacks import Stack
from dkmer.alignment.views import add_edits, count_calls, count_columns, count_equal_bases
from dkmer.alignment.words import Sequences, size_of
from dkmer.kernels.jit import Array, kernel, large_step, step

_ROUNDS = 4
_SHORTEST_COPY = 30
_CLOSE = 0.02  # With a larger share of mismatches, the doubtful ones are too few to look for.

# Before a large pair is aligned, the seeds of a few stripes of the query are tried.
_STRIPES = 128
_STRIPE = 4096
_STRIPE_REACH = 16_384  # Their alignments reach at most this far beyond them.
_HOPEFUL = 0.7  # A pair goes on if that promises this much of the least aligned fraction.

# Each stack has its own row of the buffers' heights.
_QUERY_TAKEN, _MATCH_TAKEN, _QUERY_UNCALLED, _MATCH_UNCALLED = _RANGE_SETS = range(4)
_CANDIDATES, _KEPT, _CONTESTED, _BLOCKS, _SITES, _EDITS = range(4, 10)


JOB = np.dtype(
    [
        ("query", int64),
        ("match", int64),
        ("sensitive_share", float),
        ("min_aligned", float),  # A pair that plainly has less is not aligned.
        ("wants_total", int64),
        ("wants_places", int64),  # Doubtful sites are then looked for at any distance.
        ("distant", int64),  # The kernel writes here how many bases are in distant alignments.
        ("pieces", int64),  # It writes here in how many pieces both genomes are aligned.
    ]
)


class Buffers(NamedTuple):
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
    def of(cls, genomes: list[SeededGenomes], seeds: int, capacity: int) -> "Buffers":
        pieces = max(int(np.diff(some.edge_starts).max(initial=0)) for some in genomes) // 2
        size = 4 * max(int(np.diff(some.byte_starts).max(initial=0)) for some in genomes)
        buckets = most_buckets(size, pieces)
        return cls(
            cells=new_cells(),
            found=np.zeros(1, FOUND),
            is_spent=np.empty(seeds, bool),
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


class Stage(NamedTuple):
    """A pair with one kind of seeds. Its stages share all their buffers."""

    work: Aligning
    choosing: Choosing
    search: Search


@kernel
def align_pairs(
    exact: SeededGenomes,
    spaced: SeededGenomes,
    jobs: Array,
    buffers: Buffers,
    counts: Array,
    room_for_edits: Array,
) -> None:
    """Fill a row of counts for each row of JOB. Without room for edits, it lists none."""
    edits = Stack(room_for_edits, buffers.heights[_EDITS])
    edits.height[0] = buffers.done[0] = buffers.done[1] = 0
    for number in range(len(jobs)):
        job = jobs[number]
        own = counts[number]
        own[:] = 0
        fast = open_stage(genome_at(exact, job.query), genome_at(exact, job.match), buffers, True)
        query = genome_at(spaced, job.query)
        match = genome_at(spaced, job.match)
        _align_pair(fast, open_stage(query, match, buffers, True), job, own)
        _call_differences(fast, Stack(buffers.sites, buffers.heights[_SITES]), job, own)
        if len(room_for_edits):
            add_edits(fast.work, fast.choosing, edits)
            for edit in edits.rows[buffers.done[1] : edits.height[0]]:
                edit.pair = number
        if job.wants_total and own[PAIRED]:
            own[TOTAL_EQUAL] = 2 * (own[PAIRED] - own[UNEQUAL])
            job.pieces = 0
            for is_of_query in (True, False):
                first, second = (query, match) if is_of_query else (match, query)
                stage = open_stage(first, second, buffers, False)
                own[TOTAL_EQUAL] += _equal_in_the_rest(stage, is_of_query, job)
        buffers.done[0] = number + 1
        buffers.done[1] = edits.height[0]


@step
def _align_pair(fast: Stage, sensitive: Stage, job: Any, counts: Array) -> None:
    """Fill the stack of kept alignments, and count their columns."""
    is_hopeful = _is_hopeful(sensitive if job.sensitive_share == 1 else fast, job.min_aligned)
    clear_pair(fast, True)
    strand = fast.work.query_taken.size // 2
    border = int(job.sensitive_share * strand)
    if is_hopeful:
        _run_rounds(fast, border, strand, counts)
        _run_rounds(sensitive, 0, border, counts)
    job.distant = count_columns(fast.work, fast.choosing, counts)


@large_step
def _run_rounds(stage: Stage, start: int, stop: int, counts: Array) -> None:
    """Align a range of the query, and add to `counts` the ends that contigs share."""
    work, choosing, search = stage
    for round in range(_ROUNDS if start < stop else 0):
        if round == 0:
            search.is_spent[:] = False
        find_candidates(work, search, Scope(start, stop, start, stop, round == 0))
        if round and not search.candidates.height[0]:
            break
        keep_best(work, choosing)
        for row in choosing.contested.rows[: choosing.contested.height[0]]:
            match_start, match_end = match_span(work.blocks.rows, alignment_in(row))
            counts[QUERY_ALIGNED] += take_shared_ends(work.query_taken, row.start, row.end)
            counts[MATCH_ALIGNED] += take_shared_ends(work.match_taken, match_start, match_end)


@step
def _call_differences(stage: Stage, sites: Stack, job: Any, counts: Array) -> None:
    work, choosing, search = stage
    divergence = counts[UNEQUAL] / max(counts[PAIRED], 1)
    if divergence <= _CLOSE or job.wants_places:
        blocks = work.blocks.rows
        uncalled = choosing.query_uncalled
        calling = Calling(
            work.pair, search.query, search.match, blocks, sites, uncalled, divergence
        )
        for row in choosing.kept.rows[: choosing.kept.height[0]]:
            mark_uncalled(calling, alignment_in(row))
    count_calls(work, choosing, counts)


@step
def _equal_in_the_rest(stage: Stage, is_of_query: bool, job: Any) -> int:
    """Align what is left of one genome to all of the other, and return its equal bases.

    That genome is the stage's query. In the kept alignments, it may be the match.
    """
    work, choosing, search = stage
    _take_all_but_pieces(work.query_taken, search.query.edges)
    _take_all_but_pieces(work.match_taken, search.match.edges)
    clear(choosing.query_uncalled)
    clear(choosing.match_uncalled)
    kept = choosing.kept.height[0]
    for row in choosing.kept.rows[:kept]:
        job.pieces += _take_but_for_gaps(work, alignment_in(row), is_of_query)
    search.is_spent[:] = False
    strand = work.query_taken.size // 2
    find_candidates(work, search, Scope(0, strand, 0, strand, False))
    keep_best(work, choosing)
    equal = count_equal_bases(work, choosing.kept.rows[kept : choosing.kept.height[0]])
    choosing.kept.height[0] = kept
    return equal


@step
def _take_but_for_gaps(work: Aligning, alignment: Alignment, is_of_query: bool) -> int:
    """Take an alignment's bases in one genome, and return in how many pieces.

    A long insertion may be a copy, and so stays free.
    """
    pieces = 1
    blocks = work.blocks.rows
    start, end = (alignment.start, alignment.end) if is_of_query else match_span(blocks, alignment)
    for row in range(alignment.first + 1, alignment.stop):
        skipped = skipped_before(blocks, row)[0 if is_of_query else 1]
        if skipped >= _SHORTEST_COPY:
            next_start = blocks[row].query if is_of_query else blocks[row].match
            add_range(work.query_taken, start, next_start - skipped)
            start = next_start
            pieces += 1
    add_range(work.query_taken, start, end)
    return pieces


@step
def open_stage(query: Seeded, match: Seeded, buffers: Buffers, is_one_to_one: bool) -> Stage:
    """A pair with its buffers, which hold whatever was put in them last."""
    work = Aligning(
        Sequences(query.packed, match.packed, query.unknown, match.unknown),
        _range_set(buffers, _QUERY_TAKEN, query),
        _range_set(buffers, _MATCH_TAKEN, match),
        buffers.cells,
        Stack(buffers.blocks, buffers.heights[_BLOCKS]),
        buffers.found,
        query.is_spaced,
    )
    choosing = Choosing(
        Stack(buffers.candidates, buffers.heights[_CANDIDATES]),
        Stack(buffers.kept, buffers.heights[_KEPT]),
        Stack(buffers.contested, buffers.heights[_CONTESTED]),
        _range_set(buffers, _QUERY_UNCALLED, query),
        _range_set(buffers, _MATCH_UNCALLED, match),
        is_one_to_one,
    )
    is_spent = buffers.is_spent[: len(query.seeds)]
    return Stage(work, choosing, Search(query, match, is_spent, choosing.candidates))


@step
def _range_set(buffers: Buffers, number: int, genome: Seeded) -> RangeSet:
    share = len(buffers.links) // len(buffers.heads)
    links = Stack(buffers.links[number * share : (number + 1) * share], buffers.heights[number])
    return range_set(buffers.heads[number], links, size_of(genome.packed), len(genome.edges) // 2)


@large_step
def clear_pair(stage: Stage, has_new_match: bool) -> None:
    work, choosing, search = stage
    _take_all_but_pieces(work.query_taken, search.query.edges)
    clear(choosing.query_uncalled)
    if has_new_match:
        _take_all_but_pieces(work.match_taken, search.match.edges)
        clear(choosing.match_uncalled)
    choosing.kept.height[0] = 0
    choosing.candidates.height[0] = 0
    work.blocks.height[0] = 0
    work.found[0].length = 0
    work.found[0].score = 0


@large_step
def _take_all_but_pieces(taken: RangeSet, edges: Array) -> None:
    clear(taken)
    for edge in range(0, len(edges) + 1, 2):
        start = edges[edge - 1] if edge else 0
        add_range(taken, start, edges[edge] if edge < len(edges) else taken.size // 2)


@step
def _is_hopeful(stage: Stage, min_aligned: float) -> bool:
    """Whether the stripes of the query, which is the smaller genome, promise enough alignment."""
    work, choosing, search = stage
    spacing = work.query_taken.size // 2 // _STRIPES
    if spacing < 2 * _STRIPE:
        return True
    clear_pair(stage, True)
    search.is_spent[:] = False
    needed = _HOPEFUL * min_aligned * search.query.bases / spacing
    for start in range(0, _STRIPES * spacing, spacing):
        if needed <= 0:
            break
        stop = start + _STRIPE
        choosing.kept.height[0] = 0
        find_candidates(work, search, Scope(start, stop, 0, stop + _STRIPE_REACH, False))
        keep_best(work, choosing)
        for row in choosing.kept.rows[: choosing.kept.height[0]]:
            # The longer an alignment is, the more stripes would have found it.
            needed -= (row.end - row.start) / (_STRIPE + (row.end - row.start) / 2)
    return needed <= 0
