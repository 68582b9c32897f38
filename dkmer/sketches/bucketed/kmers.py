"""From super-k-mers back to k-mers, and to their letters."""

from typing import Any

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.bits import LOW_HALF, ZERO, copy_bases, get_bits, put_bits
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.mmers import minimizer_of
from dkmer.overlap.layout import (
    RowLayout,
    context_at,
    kmer_counts,
    kmer_range,
)
from dkmer.sketches.superkmer.scheme import SuperkmerScheme

STRAND_WORDS = 6
OTHER_STRAND, SPARE = 64, 128  # positions, in bases, within the buffer that `both_strands` fills
_LETTERS = np.frombuffer(b"ACGT", uint8).copy()


def expand(rows: Array, scheme: RowLayout) -> Array:
    """The k-mer rows of decoded rows."""
    kmers = np.empty((kmer_counts(rows[:, 0], scheme.window).sum(), 3), uint64)
    _expand(rows, scheme.flank, scheme.window, kmers)
    return kmers


def to_letters(kmers: Array, scheme: SuperkmerScheme) -> Array:
    """The letters of k-mer rows, a row each, on the alphabetically smaller strand."""
    letters = np.empty((len(kmers), scheme.k), uint8)
    _to_letters(kmers, scheme.k, scheme.m, np.empty(STRAND_WORDS, uint64), letters)
    return letters


@step
def both_strands(kmer: Array, k: Any, m: Any, strands: Array) -> None:
    """Write a k-mer row's bases at base 0, and their reverse complement at OTHER_STRAND."""
    for word in range(4):
        strands[word] = ZERO
    strands[4], strands[5] = kmer[2], kmer[1]
    after = int64(kmer[0] & LOW_HALF)
    before = k - m - after
    copy_bases(strands, 0, strands, SPARE, before, False)
    put_bits(strands, 2 * before, minimizer_of(kmer[0]), 2 * m)
    copy_bases(strands, before + m, strands, SPARE + before, after, False)
    copy_bases(strands, OTHER_STRAND, strands, 0, k, True)


@kernel
def _expand(rows: Array, flank: int, window: int, kmers: Array) -> None:
    count = 0
    for row in range(len(rows)):
        first, stop = kmer_range(rows[row, 0], window)
        for j in range(first, stop):
            kmers[count, 0] = (rows[row, 0] & ~LOW_HALF) | uint64(j)
            kmers[count, 1], kmers[count, 2] = context_at(rows[row, 1:], j, flank)
            count += 1


@kernel
def _to_letters(kmers: Array, k: int, m: int, strands: Array, letters: Array) -> None:
    for row in range(len(kmers)):
        both_strands(kmers[row], k, m, strands)
        start = 0
        for base in range(k):
            forward = get_bits(strands, 2 * base, 2)
            backward = get_bits(strands, 2 * (OTHER_STRAND + base), 2)
            if forward != backward:
                start = 0 if forward < backward else OTHER_STRAND
                break
        for base in range(k):
            letters[row, base] = _LETTERS[get_bits(strands, 2 * (start + base), 2)]
