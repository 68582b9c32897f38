"""Lay genomes out for alignment, in a form that depends on neither contig order nor strand.

A *piece* is a contig, or a part of one between long gaps. Each piece is turned to the strand with
the smaller hash, and the pieces are put in order of that hash, too far apart for an alignment to
hop. The whole is followed by its reverse complement.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.alignment.extension import LONGEST_HOP
from dkmer.alignment.genomes import PackedGenomes, gaps_of, lengths_of
from dkmer.kernels.bits import copy_bases, get_bits, reverse_complement
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.kmers import mix_word

_MARGIN = 320  # A search for an anchor reads up to this many bases past a genome's end.
_SPACING = LONGEST_HOP + 1
_HASHED_BASES = 32


class Layout(NamedTuple):
    """Genome g has the words from ``word_starts[g]`` and the edges from ``edge_starts[g]``."""

    words: Array
    word_starts: Array
    edges: Array
    """The start and the end of each run of bases, on the first strand."""
    edge_starts: Array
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


def lay_out(packed: PackedGenomes) -> Layout:
    runs, spans, genome_of_piece = _find_pieces(packed)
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
    words = np.zeros(word_starts[-1], uint64)
    targets = 32 * word_starts[genome_of_run] + starts
    _copy_runs(packed.words, runs, targets, run_is_turned, word_starts, words)

    edges = np.column_stack([starts, starts + runs.lengths])[np.argsort(targets)].reshape(-1)
    edge_starts = 2 * genome_of_run.searchsorted(np.arange(count + 1))
    digests = np.zeros(count, uint64)
    np.add.at(digests, genome_of_piece, hashes)
    ranks = np.argsort(np.lexsort([digests, packed.bases]))
    return Layout(words, word_starts, edges, edge_starts, ranks)


def _find_pieces(packed: PackedGenomes) -> tuple[_Runs, Array, Array]:
    """The runs; and for each piece, its length with its gaps and its genome."""
    entries, genome_of_entry = packed.entries()
    lengths = lengths_of(entries)
    gaps = gaps_of(entries)
    # Every record ends with an entry of no length, so the entry before a first run has none.
    starts_piece = (np.append(0, lengths[:-1]) == 0) | (gaps > LONGEST_HOP)
    is_run = lengths > 0
    lengths = lengths[is_run]
    starts_piece = starts_piece[is_run]
    genomes = genome_of_entry[is_run]
    pieces = np.cumsum(starts_piece) - 1
    steps = lengths + np.where(starts_piece, 0, gaps[is_run])
    ends = np.cumsum(steps)
    ends -= (ends - steps)[starts_piece][pieces]
    spans = np.zeros(np.count_nonzero(starts_piece), int64)
    np.maximum.at(spans, pieces, ends)
    earlier_bases = np.cumsum(packed.bases) - packed.bases
    sources = np.cumsum(lengths) - lengths + (32 * packed.starts - earlier_bases)[genomes]
    return _Runs(lengths, sources, ends - lengths, pieces), spans, genomes[starts_piece]


@step
def _hash_word(bases: uint64, place: int) -> uint64:
    return mix_word(bases + uint64(place + 1) * uint64(0x9E3779B97F4A7C15))


@kernel
def _hash_pieces(words: Array, runs: _Runs, spans: Array, hashes: Array) -> None:
    """Hash each piece as it is, and as its reverse complement would be."""
    for run in range(len(runs.lengths)):
        piece = runs.pieces[run]
        length = runs.lengths[run]
        source = runs.sources[run]
        offset = runs.offsets[run]
        turned_offset = spans[piece] - offset - length
        forward = _hash_word(uint64(length), -offset - 2)
        backward = _hash_word(uint64(length), -turned_offset - 2)
        for done in range(0, length, _HASHED_BASES):
            count = min(length - done, _HASHED_BASES)
            forward += _hash_word(get_bits(words, 2 * (source + done), 2 * count), offset + done)
            last = get_bits(words, 2 * (source + length - done - count), 2 * count)
            backward += _hash_word(reverse_complement(last, count), turned_offset + done)
        hashes[piece, 0] += forward
        hashes[piece, 1] += backward


@kernel
def _copy_runs(
    source: Array, runs: _Runs, targets: Array, is_turned: Array, word_starts: Array, words: Array
) -> None:
    """Write each run to its place on the first strand, and then each genome's second strand."""
    for run in range(len(targets)):
        copy_bases(
            words, targets[run], source, runs.sources[run], runs.lengths[run], is_turned[run]
        )
    for genome in range(len(word_starts) - 1):
        both = words[word_starts[genome] : word_starts[genome + 1]]
        for word in range(uint64(len(both) // 2)):
            both[uint64(len(both) - 1) - word] = reverse_complement(both[word], 32)
