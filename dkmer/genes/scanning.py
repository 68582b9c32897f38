"""Stream genomes past an index of the queries, and extend each hit as the sensitive stage does.

The queries are laid out as the contigs of one genome, and the seeds of each family's first member
are indexed on both strands. Every place of a genome is looked up, so a long query needs a seed only
every few bases. A seed has the pattern 110 repeated over 17 bases, which finds nearly every 100
bases of 85% identity.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.alignment.blocks import end_of
from dkmer.alignment.candidates import extend_both_ways
from dkmer.alignment.layout import Layout
from dkmer.alignment.rounds import Buffers, Stage, clear_pair, open_stage
from dkmer.alignment.seeds import (
    Seeded,
    SeededGenomes,
    entries_for,
    genome_at,
    hash_of,
    indexed,
    may_have,
    position_of,
    slot_of,
    spaced_seeds,
)
from dkmer.alignment.stacks import NoRoomError, Stack
from dkmer.alignment.words import WINDOW, Sequences, bases_at, differences_at, size_of
from dkmer.engine.threads import stop_if_abandoned
from dkmer.genes.families import Families
from dkmer.genes.hits import HIT, Frame, Wanted, add_hits
from dkmer.kernels.intrinsics import count_ones, prefetch
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.keys import GOLDEN

_SPAN = 17
_PATTERN = uint64(sum(3 << 2 * base for base in range(_SPAN) if base % 3 != 2))
_SEEDS_A_QUERY = 200  # A query of 80% identity keeps a dozen of these.
_LONGEST_STEP = 16
_FLANK_MISMATCHES = 10  # A seed is extended if a window on one side of it has no more than this.
_LEAST_SCORE = 50
_MOST_FAILURES = 8  # A seed of low complexity is given up after so many. A query has others.
_BATCH = 1024
_BYTES_A_SEED = 32
_FIRST_CAPACITY = 1 << 14


class QueryIndex(NamedTuple):
    seeded: SeededGenomes
    """The queries as one genome. Each of its seeds is as it reads on its own strand."""
    pieces: Array
    """For each entry of the index, twice the number of its family, and 1 on the second strand."""
    families: Families


class _Scan(NamedTuple):
    """What is known of the genome in hand."""

    reached: Array
    """For each family and strand, where its last alignment ends."""
    failures: Array
    """For each slot of the index, how often its seeds were extended in vain."""
    wanted: Wanted
    hits: Stack


def index_bytes(lengths: Array) -> int:
    """The memory that the index of queries of these lengths takes while it is made."""
    return _BYTES_A_SEED * 2 * int(_steps_and_counts(lengths)[1].sum()) + int(lengths.sum())


def index_queries(layout: Layout, families: Families) -> QueryIndex:
    starts, ends = families.edges.T
    steps, counts = _steps_and_counts(ends - starts)
    seeds = np.empty(2 * counts.sum(), uint64)
    _list_seeds(layout.words.view(np.uint8), np.column_stack([starts, steps, counts]), seeds)
    seeded = indexed(layout, seeds, np.array([0, len(seeds)]), is_spaced=True)
    pieces = np.empty(len(seeds), np.int32)
    _find_pieces(seeded, np.repeat(np.arange(len(counts), dtype=np.int32), counts), pieces)
    return QueryIndex(seeded._replace(seeds=seeded.index), pieces, families)


def _steps_and_counts(lengths: Array) -> tuple[Array, Array]:
    """How far apart the seeds of each piece are, and how many it has on one strand."""
    steps = np.clip(lengths // _SEEDS_A_QUERY, 1, _LONGEST_STEP)
    return steps, np.maximum((lengths - _SPAN) // steps + 1, 0)


def find_hits(layout: Layout, index: QueryIndex, wanted: Wanted) -> Array:
    """The rows of HIT of all the genomes of a layout."""
    genomes = spaced_seeds(layout, np.zeros_like(layout.bases))
    reached = np.empty(index.families.edges.size, int64)
    failures = np.empty(len(index.seeded.slots), np.uint8)
    batch = np.empty(_BATCH, uint64)
    found = [np.empty(0, HIT)]
    capacity = _FIRST_CAPACITY
    done = 0
    while done < len(layout.bases):
        stop_if_abandoned()
        buffers = Buffers.of([genomes, index.seeded], 0, capacity)
        hits = np.empty(capacity, HIT)
        try:
            scan = _Scan(reached, failures, wanted, Stack(hits, np.zeros(1, int64)))
            _scan(genomes, done, index, buffers, scan, batch)
        except NoRoomError:
            capacity *= 1 if buffers.done[0] else 4
        found.append(hits[: buffers.done[1]].copy())
        done += int(buffers.done[0])
    return np.concatenate(found)


@step
def _seed_at(packed: Array, position: int) -> uint64:
    hashed = (bases_at(packed, position) & _PATTERN) * GOLDEN >> uint64(32)
    return hashed << uint64(32) | uint64(position << 1)


@kernel
def _list_seeds(packed: Array, pieces: Array, seeds: Array) -> None:
    """List the first strand's seeds, and then the second's. A piece is a start, step and count."""
    half = len(seeds) // 2
    at = 0
    for piece in range(len(pieces)):
        for number in range(pieces[piece, 2]):
            position = pieces[piece, 0] + number * pieces[piece, 1]
            seeds[at] = _seed_at(packed, position)
            seeds[half + at] = _seed_at(packed, size_of(packed) - _SPAN - position)
            at += 1


@kernel
def _find_pieces(seeded: SeededGenomes, piece_of_seed: Array, pieces: Array) -> None:
    """Fill in `QueryIndex.pieces`. The seeds of a slot are in the order of their list."""
    queries = genome_at(seeded, 0)
    half = len(piece_of_seed)
    for number in range(len(queries.seeds)):
        entry = queries.slots[slot_of(queries, queries.seeds[number])]
        queries.slots[slot_of(queries, queries.seeds[number])] += 1
        pieces[entry] = 2 * piece_of_seed[number % half] + number // half
    # Each slot has now moved on to where the next one starts.
    for slot in range(len(queries.slots) - 1, -1, -1):
        queries.slots[slot] = queries.slots[slot - 1] if slot else 0


@kernel
def _scan(
    genomes: SeededGenomes,
    first: int,
    index: QueryIndex,
    buffers: Buffers,
    scan: _Scan,
    batch: Array,
) -> None:
    """Add the hits of the genomes from `first` on. It stops once they are some 10^8 bases."""
    queries, hits = genome_at(index.seeded, 0), scan.hits
    for number in range(first, len(genomes.bases)):
        genome = genome_at(genomes, number)
        stage = open_stage(genome, queries, buffers, False)
        clear_pair(stage, number == first)
        scan.reached[:] = 0
        scan.failures[:] = 0
        for edge in range(0, len(genome.edges), 2):
            stop = genome.edges[edge + 1] - _SPAN + 1
            for start in range(genome.edges[edge], stop, _BATCH):
                seeds = batch[: _list_likely(genome.packed, start, queries, batch[: stop - start])]
                _fetch_copies(queries, index.pieces, scan.failures, seeds)
                for seed in seeds:
                    _try_seed(stage, index, seed, edge, scan)
        for hit in hits.rows[buffers.done[1] : hits.height[0]]:
            hit.genome = number
        buffers.done[0] += 1
        buffers.done[1] = hits.height[0]
        if genomes.byte_starts[number + 1] - genomes.byte_starts[first] > 1 << 26:
            break


@step
def _list_likely(packed: Array, start: int, queries: Seeded, batch: Array) -> uint64:
    """Of the seeds from a position on, list those that may be in the index. Returns how many.

    That is hard to guess, so no branch depends on it.
    """
    for place in range(len(batch)):
        batch[uint64(place)] = _seed_at(packed, start + place)
        prefetch(queries.presence, int64(slot_of(queries, batch[uint64(place)])))
    count = uint64(0)
    for seed in batch:
        batch[count] = seed
        count += uint64(may_have(queries, seed))
    return count


@step
def _fetch_copies(queries: Seeded, pieces: Array, failures: Array, seeds: Array) -> None:
    """Bring all that these seeds will need into the cache. Each step needs the one before it."""
    for seed in seeds:
        prefetch(queries.slots, int64(slot_of(queries, seed)))
        prefetch(failures, int64(slot_of(queries, seed)))
    for seed in seeds:
        first = int64(queries.slots[slot_of(queries, seed)])
        prefetch(queries.index, first)
        prefetch(pieces, first)
    for seed in seeds:
        if failures[slot_of(queries, seed)] == _MOST_FAILURES:
            continue
        for entry in entries_for(queries, seed):
            byte = position_of(queries.index[uint64(entry)]) >> 2
            prefetch(queries.packed, byte)
            prefetch(queries.unknown, byte if len(queries.unknown) else 0)


@step
def _try_seed(stage: Stage, index: QueryIndex, seed: uint64, edge: int, scan: _Scan) -> None:
    """Add the hits of each family that has a genome's seed, unless its last has reached that."""
    work = stage.work
    queries = stage.search.match
    position = position_of(seed)
    slot = slot_of(queries, seed)
    if scan.failures[slot] == _MOST_FAILURES:
        return
    has_tried = has_found = False
    for entry in range(uint64(queries.slots[slot]), uint64(queries.slots[slot + uint64(1)])):
        other = queries.index[entry]
        if hash_of(other) != hash_of(seed):
            continue
        if not _is_promising(work.pair, position, position_of(other)):
            continue
        piece = index.pieces[entry]
        if position < scan.reached[piece]:
            continue
        has_tried = True
        work.blocks.height[0] = 0
        score = extend_both_ways(work, position, position_of(other), 0, size_of(work.pair.query))
        if score >= _LEAST_SCORE and work.blocks.height[0]:
            scan.reached[piece] = end_of(work.blocks.rows, work.blocks.height[0] - 1)
            has_found |= _add_family(stage, index.families, piece, edge, scan)
    scan.failures[slot] += has_tried and not has_found


@step
def _add_family(stage: Stage, families: Families, piece: int, edge: int, scan: _Scan) -> bool:
    """Add the hits of the alignment in hand. Returns whether they have much of their queries."""
    family, size = piece >> 1, size_of(stage.work.pair.match)
    start, end = families.edges[family, 0], families.edges[family, 1]
    low, high, direction = (size - end, size - start, -1) if piece & 1 else (start, end, 1)
    edges = stage.search.query.edges
    frame = Frame(edges[edge], edges[edge + 1], low, high, direction)
    offsets = families.offsets[families.starts[family] : families.starts[family + 1]]
    return 4 * add_hits(stage.work, frame, offsets, scan.wanted, scan.hits) >= end - start


@step
def _is_promising(pair: Sequences, position: int, in_queries: int) -> bool:
    before = count_ones(differences_at(pair, position - WINDOW, in_queries - WINDOW))
    after = count_ones(differences_at(pair, position + _SPAN, in_queries + _SPAN))
    return min(before, after) <= _FLANK_MISMATCHES
