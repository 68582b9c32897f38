"""Lay genomes out for alignment, in a form that depends on neither contig order nor strand.

A *piece* is a contig, or a part of one between long gaps. Each piece is turned to the strand with
the smaller hash, and the pieces are put in order of that hash, with a little space between
them. The whole is followed by its reverse complement.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.engine.threads import reusable_words
from dkmer.genomes.stored_genomes import PackedGenomes, gaps_of, lengths_of
from dkmer.kernels.bits import (
    ODD_BITS,
    ONE,
    ZERO,
    copy_bases,
    get_bits,
    put_bits,
    reverse_complement,
)
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.keys import GOLDEN
from dkmer.kernels.kmers import mix_word

_LONGEST_HOP = 20  # An alignment can cross this many unknown letters in a row.
_MARGIN = 320  # A search for an anchor reads up to this many bases past a genome's end.
_SPACING = 16  # No seed has bases of two pieces.


class Layout(NamedTuple):
    """Genome g has the words from ``word_starts[g]`` and the edges from ``edge_starts[g]``."""

    words: Array
    word_starts: Array
    unknown: Array
    """Words like those, with a 1 for each letter of a short gap. Other genomes have no share."""
    unknown_starts: Array
    edges: Array
    """The start and the end of each piece, on the first strand."""
    edge_starts: Array
    first_entries: Array
    """For each piece in that order, where its first run is among the entries of all the genomes."""
    is_turned: Array
    bases: Array
    ranks: Array
    """The genomes' order by size, and then by their content alone."""


class _Runs(NamedTuple):
    """The runs of bases of all the genomes, in the order in which they were read."""

    lengths: Array
    sources: Array
    """Where each one's bases are in the packed words."""
    offsets: Array
    """Where each one starts in its piece."""
    pieces: Array
    gaps: Array
    """The unknown letters before each one, within its piece."""


def lay_out(packed: PackedGenomes) -> Layout:
    """A task can use only one layout at a time, since the next takes its memory."""
    runs, spans, genome_of_piece, first_entries = _find_pieces(packed)
    hashes = np.zeros((len(spans), 2), uint64)
    _hash_pieces(packed.words, runs, spans, hashes)
    is_turned = hashes[:, 1] < hashes[:, 0]
    hashes = hashes.min(axis=1)

    count = len(packed.starts)
    order = np.lexsort([hashes, genome_of_piece])
    widths = spans[order] + _SPACING
    piece_starts = genome_of_piece.searchsorted(np.arange(count + 1))
    before = np.append(0, np.cumsum(widths))
    places = np.empty(len(spans), int64)
    places[order] = _MARGIN + before[:-1] - before[piece_starts[genome_of_piece]]
    strand_words = (np.diff(before[piece_starts]) + 2 * _MARGIN + 31) // 32
    word_starts = np.append(0, np.cumsum(2 * strand_words))

    run_is_turned = is_turned[runs.pieces]
    from_end = spans[runs.pieces] - runs.offsets - runs.lengths
    starts = places[runs.pieces] + np.where(run_is_turned, from_end, runs.offsets)
    genome_of_run = genome_of_piece[runs.pieces]
    words = reusable_words("layout", int(word_starts[-1]))
    targets = 32 * word_starts[genome_of_run] + starts
    _copy_runs(packed.words, runs, targets, run_is_turned, word_starts, words)

    has_gaps = np.bincount(genome_of_run[runs.gaps > 0], minlength=count) > 0
    unknown_starts = np.append(0, np.cumsum(2 * strand_words * has_gaps))
    unknown = np.zeros(unknown_starts[-1], uint64)
    gap_starts = np.where(run_is_turned, starts + runs.lengths, starts - runs.gaps)
    _mark_gaps(gap_starts, runs.gaps, genome_of_run, unknown_starts, unknown)

    digests = np.zeros(count, uint64)
    np.add.at(digests, genome_of_piece, hashes)
    return Layout(
        words=words,
        word_starts=word_starts,
        unknown=unknown,
        unknown_starts=unknown_starts,
        edges=np.column_stack([places, places + spans])[order].reshape(-1),
        edge_starts=2 * piece_starts,
        first_entries=first_entries[order],
        is_turned=is_turned[order],
        bases=packed.bases.copy(),
        ranks=np.argsort(np.lexsort([digests, packed.bases])),
    )


def _find_pieces(packed: PackedGenomes) -> tuple[_Runs, Array, Array, Array]:
    """The runs; and for each piece, its length with its gaps, its genome and its first entry."""
    entries, genome_of_entry = packed.entries()
    lengths = lengths_of(entries)
    gaps = gaps_of(entries)
    # Every record ends with an entry of no length, so the entry before a first run has none.
    starts_piece = (np.append(0, lengths[:-1]) == 0) | (gaps > _LONGEST_HOP)
    is_run = lengths > 0
    lengths = lengths[is_run]
    starts_piece = starts_piece[is_run]
    genomes = genome_of_entry[is_run]
    pieces = np.cumsum(starts_piece) - 1
    gaps = np.where(starts_piece, 0, gaps[is_run])
    steps = lengths + gaps
    ends = np.cumsum(steps)
    ends -= (ends - steps)[starts_piece][pieces]
    spans = np.zeros(np.count_nonzero(starts_piece), int64)
    np.maximum.at(spans, pieces, ends)
    earlier_bases = np.cumsum(packed.bases) - packed.bases
    sources = np.cumsum(lengths) - lengths + (32 * packed.starts - earlier_bases)[genomes]
    runs = _Runs(lengths, sources, ends - lengths, pieces, gaps)
    return runs, spans, genomes[starts_piece], np.flatnonzero(is_run)[starts_piece]


@step
def _hash_word(bases: uint64, place: int | int64) -> uint64:
    mixed = bases + uint64(place + 1) * GOLDEN
    return (mixed ^ (mixed >> uint64(29))) * (mixed | ONE)


@step
def _word_from(words: Array, word: int, bits: uint64) -> uint64:
    """The 64 bits from a bit of a word. Loops of this run in vector lanes, unlike `get_bits`."""
    return (words[word] >> bits) | ((words[word + ONE] << ONE) << (uint64(63) - bits))


@step
def _hash_strand(words: Array, start: int, length: int, offset: int, is_turned: bool) -> uint64:
    """Hash a run, or its reverse complement, that starts at `offset` in its piece."""
    whole = length // 32
    rest = length % 32
    first = start + rest if is_turned else start
    own = words[first // 32 :]
    total = _hash_word(uint64(length), -offset - 2)
    if is_turned:
        for word in range(uint64(whole)):
            bases = reverse_complement(_word_from(own, word, uint64(2 * (first % 32))), 32)
            total += _hash_word(bases, offset + whole - 1 - int64(word))
        last = reverse_complement(get_bits(words, 2 * start, 2 * rest), rest) if rest else ZERO
    else:
        for word in range(uint64(whole)):
            bases = _word_from(own, word, uint64(2 * (first % 32)))
            total += _hash_word(bases, offset + int64(word))
        last = get_bits(words, 2 * (start + 32 * whole), 2 * rest)
    return mix_word(total + _hash_word(last, offset + whole))


@kernel
def _hash_pieces(words: Array, runs: _Runs, spans: Array, hashes: Array) -> None:
    """Hash each piece as it is, and as its reverse complement would be."""
    for run in range(len(runs.lengths)):
        piece = runs.pieces[run]
        length = runs.lengths[run]
        offset = runs.offsets[run]
        for strand in range(2):
            hashes[piece, strand] += _hash_strand(
                words, runs.sources[run], length, offset, strand == 1
            )
            offset = spans[piece] - offset - length


@step
def _copy_run(
    words: Array, target: int, source: Array, start: int, length: int, turn: bool
) -> None:
    """As `copy_bases`, but most of it a whole word of the target at a time."""
    head = min(-target % 32, length)
    whole = (length - head) // 32
    tail = length - head - 32 * whole
    first = start + (tail if turn else head)
    stop = first + 32 * whole
    copy_bases(words, target, source, stop if turn else start, head, turn)
    copy_bases(words, target + length - tail, source, start if turn else stop, tail, turn)
    into = words[(target + head) // 32 :]
    own = source[first // 32 :]
    bits = uint64(2 * (first % 32))
    if turn:
        for word in range(uint64(whole)):
            into[uint64(whole - 1) - word] = reverse_complement(_word_from(own, word, bits), 32)
    else:
        for word in range(uint64(whole)):
            into[word] = _word_from(own, word, bits)


@kernel
def _copy_runs(
    source: Array, runs: _Runs, targets: Array, is_turned: Array, word_starts: Array, words: Array
) -> None:
    """Write each run to its place on the first strand, and then each genome's second strand."""
    for genome in range(len(word_starts) - 1):
        words[word_starts[genome] : (word_starts[genome] + word_starts[genome + 1]) // 2] = 0
    for run in range(len(targets)):
        _copy_run(words, targets[run], source, runs.sources[run], runs.lengths[run], is_turned[run])
    for genome in range(len(word_starts) - 1):
        middle = (word_starts[genome] + word_starts[genome + 1]) // 2
        first = words[word_starts[genome] : middle]
        second = words[middle:]
        for word in range(uint64(len(first))):
            second[word] = reverse_complement(first[uint64(len(first) - 1) - word], 32)


@kernel
def _mark_gaps(
    starts: Array, lengths: Array, genomes: Array, word_starts: Array, words: Array
) -> None:
    """Write a 1 for each letter of each gap, on both strands."""
    for gap in range(len(starts)):
        length = lengths[gap]
        if length:
            own = words[word_starts[genomes[gap]] : word_starts[genomes[gap] + 1]]
            ones = ODD_BITS >> uint64(64 - 2 * length)
            put_bits(own, 2 * starts[gap], ones, 2 * length)
            put_bits(own, 64 * len(own) - 2 * (starts[gap] + length), ones, 2 * length)
