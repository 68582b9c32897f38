"""The seeds of genomes, and an index to look them up in.

An *exact* seed is a canonical 16-mer. A *spaced* seed has the pattern 110 repeated over 20 bases,
so in one frame of three it passes over the third bases of codons, which differ most. Either is
chosen by the hash of its middle 16 bases, and is kept in one word:
``hash << 32 | position << 1 | is_reversed``.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint8, uint16, uint32, uint64

from dkmer.alignment.layout import Layout
from dkmer.alignment.words import size_of
from dkmer.engine.threads import reusable_words
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.bits import LOW_HALF, ONE, get_bits, reverse_complement
from dkmer.kernels.intrinsics import count_ones, trailing_zeros
from dkmer.kernels.jit import Array, kernel, large_step, step
from dkmer.kernels.keys import GOLDEN
from dkmer.kernels.mmers import hash_mmer, mark_small_mmers

SEED_LENGTH = 16
SPACED_LENGTH = 20
_SPACED_BASES = sum(3 << 2 * base for base in range(SPACED_LENGTH) if base % 3 != 2)
_SPARSEST = 128  # One 16-mer in this many is an exact seed.
_SPARSEST_SPACED = 16
_MOST_SPACED = 1 << 20  # A very large genome gets sparser seeds, so as to have this many.
_FEWEST_SEEDS = 4096  # A small genome gets denser seeds, so as to have this many.
_FEWEST_DENSE = 16_384  # With so many, a piece of 40 bases has a seed too.
_TILE_WORDS = 1 << 10
_GUESSES = 8
_SAMPLED_SEEDS = 128
_MOST_ENTRIES = 64  # Looking at no more of a slot keeps the time linear in a tandem repeat.


class SeededGenomes(NamedTuple):
    """Genomes that are ready to be aligned. Each `*_starts` says where a genome's share begins."""

    packed: Array
    byte_starts: Array
    unknown: Array
    unknown_starts: Array
    bases: Array
    edges: Array
    edge_starts: Array
    seeds: Array
    index: Array
    seed_starts: Array
    slots: Array
    presence: Array
    slot_starts: Array
    is_spaced: bool


class Seeded(NamedTuple):
    """One genome's share."""

    packed: Array
    """Both strands, four bases a byte."""
    unknown: Array
    """Packed likewise, with a 1 for each unknown letter within a piece. Without any it is empty."""
    bases: int
    edges: Array
    seeds: Array
    """In order of position."""
    index: Array
    """The same seeds in order of slot, which is the low bits of the hash."""
    slots: Array
    """Where each slot starts in the index, and last where they end. Slots are a power of two."""
    presence: Array
    """For each slot, a bit for each of its seeds, by which most absent seeds are known at once."""
    is_spaced: bool


def seeded_bytes(genomes: GenomeSet) -> Array:
    """About the memory that each genome takes, at the peak of being seeded."""
    bases = genomes.bases
    may_have_gaps = genomes.entry_counts > 2
    seeds = np.maximum(bases // _SPARSEST, np.minimum(bases, 2 * _FEWEST_SEEDS))
    return (3 + 2 * may_have_gaps) * bases // 4 + 24 * seeds + 256 * genomes.entry_counts


def spaced_sparsity(bases: Array, is_dense: bool = False) -> Array:
    """One place in how many is a spaced seed, in genomes of these sizes."""
    sparsity = np.clip(bases // (_FEWEST_DENSE if is_dense else _FEWEST_SEEDS), 2, _SPARSEST_SPACED)
    return np.maximum(sparsity, bases // _MOST_SPACED)


def exact_seeds(layout: Layout) -> SeededGenomes:
    return _seeded(layout, np.clip(layout.bases // _FEWEST_SEEDS, 2, _SPARSEST), is_spaced=False)


def spaced_seeds(layout: Layout, sparsity: Array) -> SeededGenomes:
    """One place in so many of each genome is a seed. A genome with a sparsity of 0 gets none."""
    return _seeded(layout, sparsity, is_spaced=True)


def _seeded(layout: Layout, sparsity: Array, is_spaced: bool) -> SeededGenomes:
    thresholds = np.where(sparsity > 0, (1 << 32) // np.maximum(sparsity, 1), 0)
    masks = np.empty(_TILE_WORDS, uint32)
    seed_starts = np.zeros(len(thresholds) + 1, int64)
    capacity = int((17 * np.diff(layout.word_starts) * thresholds >> 32).sum()) + 16 * _TILE_WORDS
    while True:
        seeds = reusable_words(f"seeds {is_spaced}", capacity)
        if _list_seeds(
            layout.words,
            layout.words.view(uint32),
            layout.word_starts,
            thresholds,
            is_spaced,
            masks,
            seeds,
            seed_starts,
        ):
            break
        capacity *= 2  # Only a short tandem repeat can have so many more seeds than expected.
    return indexed(layout, seeds, seed_starts, is_spaced)


def indexed(layout: Layout, seeds: Array, seed_starts: Array, is_spaced: bool) -> SeededGenomes:
    """The genomes of a layout with these seeds, and an index of each one's."""
    slot_counts = 1 << (np.frexp(np.diff(seed_starts) + 1)[1].astype(int64) - 1)
    slot_starts = np.append(0, np.cumsum(slot_counts + 1))
    genomes = SeededGenomes(
        packed=layout.words.view(uint8),
        byte_starts=8 * layout.word_starts,
        unknown=layout.unknown.view(uint8),
        unknown_starts=8 * layout.unknown_starts,
        bases=layout.bases,
        edges=layout.edges,
        edge_starts=layout.edge_starts,
        seeds=seeds,
        index=reusable_words(f"index {is_spaced}", int(seed_starts[-1])),
        seed_starts=seed_starts,
        slots=np.zeros(slot_starts[-1], uint32),
        presence=np.zeros(slot_starts[-1], uint16),
        slot_starts=slot_starts,
        is_spaced=is_spaced,
    )
    _index_seeds(genomes)
    return genomes


def share_few_seeds(genomes: SeededGenomes, queries: Array, matches: Array, share: float) -> Array:
    """For each pair, whether the match has less than this share of a sample of the query's seeds.

    That cannot be told if the match's seeds are much sparser, and the answer is then no.
    """
    densities = np.diff(genomes.seed_starts) / np.maximum(genomes.bases, 1)
    kept = np.minimum(densities[matches] / np.maximum(densities[queries], 1e-9), 1)
    shares = np.where(kept < 0.5, 0, share * kept)
    are_few = np.empty(len(shares), bool)
    _mark_few(genomes, np.column_stack([queries, matches]), shares, are_few)
    return are_few


@kernel
def _mark_few(genomes: SeededGenomes, pairs: Array, shares: Array, are_few: Array) -> None:
    for pair in range(len(pairs)):
        seeds = genome_at(genomes, pairs[pair, 0]).seeds
        match = genome_at(genomes, pairs[pair, 1])
        sample = seeds[:: len(seeds) // _SAMPLED_SEEDS + 1]
        needed = shares[pair] * len(sample)
        for seed in sample:
            needed -= may_have(match, seed) and count_copies(match, seed) > 0
            if needed <= 0:
                break
        are_few[pair] = needed > 0


@step
def hash_of(seed: uint64) -> uint64:
    return seed >> uint64(32)


@step
def position_of(seed: uint64) -> int:
    return int64((seed & LOW_HALF) >> ONE)


@step
def _is_reversed(seed: uint64) -> uint64:
    return seed & ONE


@step
def slot_of(genome: Seeded, seed: uint64) -> uint64:
    return hash_of(seed) & uint64(len(genome.slots) - 2)


@step
def _presence_bit(seed: uint64) -> uint64:
    return ONE << ((hash_of(seed) * GOLDEN) >> uint64(60))


@step
def may_have(genome: Seeded, seed: uint64) -> bool:
    return genome.presence[slot_of(genome, seed)] & _presence_bit(seed) != 0


@step
def entries_for(genome: Seeded, seed: uint64) -> range:
    """The entries of a genome's index among which the copies of a seed are."""
    slot = slot_of(genome, seed)
    first = int64(genome.slots[slot])
    return range(first, min(int64(genome.slots[slot + ONE]), first + _MOST_ENTRIES))


@step
def count_copies(genome: Seeded, seed: uint64) -> int:
    copies = 0
    for entry in entries_for(genome, seed):
        copies += hash_of(genome.index[uint64(entry)]) == hash_of(seed)
    return copies


@step
def place_of_copy(genome: Seeded, seed: uint64, copy: uint64) -> int:
    """Where a genome's copy of another's seed starts, on the strand where the two read alike."""
    if _is_reversed(copy) == _is_reversed(seed):
        return position_of(copy)
    length = SPACED_LENGTH if genome.is_spaced else SEED_LENGTH
    return size_of(genome.packed) - position_of(copy) - length


@large_step
def first_seed_from(genome: Seeded, low: int, position: int) -> int:
    """The first seed from `low` on that is at or after a position.

    Seeds are evenly spread, so a guess from the distance spares most visits to memory.
    """
    seeds = genome.seeds
    seeds_a_base = 2 * len(seeds) / size_of(genome.packed)
    high = len(seeds)
    guess = low
    for _ in range(_GUESSES):
        if low >= high:
            return low
        guess = min(max(guess, low), high - 1)
        distance = position - position_of(seeds[uint64(guess)])
        low, high = (guess + 1, high) if distance > 0 else (low, guess)
        guess += int64(distance * seeds_a_base) + (1 if distance > 0 else -1)
    while low < high:
        middle = (low + high) >> 1
        is_before = position_of(seeds[uint64(middle)]) < position
        low, high = (middle + 1, high) if is_before else (low, middle)
    return low


@large_step
def distance_to_edge(genome: Seeded, position: int) -> int:
    """How far a position of either strand is from the nearest end of a piece."""
    position = min(position, size_of(genome.packed) - position)
    low = 1
    high = len(genome.edges) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if genome.edges[middle] < position else (low, middle)
    return min(position - genome.edges[low - 1], genome.edges[low] - position)


@step
def genome_at(genomes: SeededGenomes, genome: int) -> Seeded:
    first_seed = genomes.seed_starts[genome]
    stop_seed = genomes.seed_starts[genome + 1]
    first_slot = genomes.slot_starts[genome]
    stop_slot = genomes.slot_starts[genome + 1]
    return Seeded(
        genomes.packed[genomes.byte_starts[genome] : genomes.byte_starts[genome + 1]],
        genomes.unknown[genomes.unknown_starts[genome] : genomes.unknown_starts[genome + 1]],
        genomes.bases[genome],
        genomes.edges[genomes.edge_starts[genome] : genomes.edge_starts[genome + 1]],
        genomes.seeds[first_seed:stop_seed],
        genomes.index[first_seed:stop_seed],
        genomes.slots[first_slot:stop_slot],
        genomes.presence[first_slot:stop_slot],
        genomes.is_spaced,
    )


@kernel
def _list_seeds(
    words: Array,
    halves: Array,
    word_starts: Array,
    thresholds: Array,
    is_spaced: bool,
    masks: Array,
    seeds: Array,
    seed_starts: Array,
) -> bool:
    """List the seeds of each genome's first strand. Returns False if they do not fit.

    `halves` is the words as uint32, with 16 bases in each.
    """
    length = SPACED_LENGTH if is_spaced else SEED_LENGTH
    pattern = uint64(_SPACED_BASES) if is_spaced else LOW_HALF
    middle = uint32(pattern >> uint64(length - SEED_LENGTH))
    count = 0
    for genome in range(len(thresholds)):
        bases = words[word_starts[genome] :]
        strand_halves = word_starts[genome + 1] - word_starts[genome]
        previous = (-1, -1)
        for first in range(0, strand_halves if thresholds[genome] else 0, len(masks)):
            size = min(len(masks), strand_halves - first)
            if count + 16 * size > len(seeds):
                return False
            tile = halves[2 * word_starts[genome] + first :]
            mark_small_mmers(tile, size, SEED_LENGTH, thresholds[genome], masks, middle)
            tile_start = count
            count = _list_positions(masks, size, 16 * first, seeds, count)
            count, previous = _hash_positions(
                bases, length, pattern, seeds, tile_start, count, previous
            )
        seed_starts[genome + 1] = count
    return True


@step
def _list_positions(masks: Array, size: int, origin: int, seeds: Array, count: int) -> int:
    """Write the position of each marked base, and return the new count."""
    for half in range(size):
        mask = uint64(masks[uint64(half)])
        stop = count + count_ones(mask)
        # Two are written whether or not they are there, which spares a hard-to-guess branch.
        for place in range(2):
            seeds[uint64(count + place)] = origin + 16 * half + trailing_zeros(mask)
            mask &= mask - ONE
        count += 2
        while mask:
            seeds[uint64(count)] = origin + 16 * half + trailing_zeros(mask)
            mask &= mask - ONE
            count += 1
        count = stop
    return count


@step
def _hash_positions(
    bases: Array,
    length: int,
    pattern: uint64,
    seeds: Array,
    first: int,
    stop: int,
    previous: tuple[int, int],
) -> tuple[int, tuple[int, int]]:
    """Turn positions into seeds. Returns the new count, and the hashes of the last two seeds.

    A palindrome has no strand, and a third copy in a row adds nothing. Both are dropped.
    """
    count = first
    for place in range(uint64(first), uint64(stop)):
        position = max(int(int64(seeds[place])) - (length - SEED_LENGTH) // 2, 0)
        forward = get_bits(bases, 2 * position, 2 * length) & pattern
        backward = reverse_complement(forward, length) & pattern
        canonical = min(forward, backward)
        hashed = int64(hash_mmer(uint32(canonical ^ (canonical >> uint64(32)) * GOLDEN)))
        seeds[uint64(count)] = hashed << 32 | position << 1 | (backward < forward)
        count += ((hashed != previous[0]) | (hashed != previous[1])) & (forward != backward)
        previous = (previous[1], hashed)
    return count, previous


@kernel
def _index_seeds(genomes: SeededGenomes) -> None:
    """Fill each genome's index by a counting sort. A slot's seeds stay in order of position."""
    for number in range(len(genomes.bases)):
        genome = genome_at(genomes, number)
        for seed in range(uint64(len(genome.seeds))):
            slot = slot_of(genome, genome.seeds[seed])
            genome.slots[slot] += 1
            genome.presence[slot] |= _presence_bit(genome.seeds[seed])
        for later in range(1, len(genome.slots)):
            genome.slots[later] += genome.slots[later - 1]
        for seed in range(len(genome.seeds) - 1, -1, -1):
            slot = slot_of(genome, genome.seeds[uint64(seed)])
            genome.slots[slot] -= 1
            genome.index[genome.slots[slot]] = genome.seeds[uint64(seed)]
