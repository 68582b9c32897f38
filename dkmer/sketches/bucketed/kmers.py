"""From super-k-mers back to k-mers, and to their letters."""

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.bits import LOW_HALF, ZERO, copy_bases, get_bits, put_bits
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.mmers import minimizer_of
from dkmer.overlap.layout import (
    BUCKET_FLANKS,
    CONTEXT_HIGH,
    CONTEXT_LOW,
    KEY,
    KMER_COLUMNS,
    RowLayout,
    context_at,
    kmer_counts,
    kmer_range,
)

STRAND_WORDS = 6
"""The size of the buffer of `both_strands`: two words for each strand, and two for a context."""
OTHER_STRAND, SPARE = 64, 128
"""Where the reverse complement and the spare words start in that buffer, in bases."""
SPARE_LOW, SPARE_HIGH = 4, 5
"""The numbers of the spare words."""

_LETTERS = np.frombuffer(b"ACGT", uint8).copy()


def expand(rows: Array, scheme: RowLayout) -> Array:
    """Turn bucket rows into a k-mer row for each of their k-mers."""
    kmers = np.empty((kmer_counts(rows[:, KEY], scheme.window).sum(), KMER_COLUMNS), uint64)
    _expand(rows, scheme.flank, scheme.window, kmers)
    return kmers


def letters_of_kmers(kmers: Array, k: int, m: int) -> Array:
    """The letters of k-mer rows, a row each, on the alphabetically smaller strand."""
    letters = np.empty((len(kmers), k), uint8)
    _to_letters(kmers, k, m, np.empty(STRAND_WORDS, uint64), letters)
    return letters


@step
def both_strands(kmer: Array, k: int, m: int, strands: Array) -> None:
    """Write a k-mer row's bases at base 0, and their reverse complement at OTHER_STRAND."""
    for word in range(SPARE_LOW):
        strands[word] = ZERO
    strands[SPARE_LOW], strands[SPARE_HIGH] = kmer[CONTEXT_LOW], kmer[CONTEXT_HIGH]
    # K-mer j has j bases of its context after the minimizer, and the others before it.
    after = int64(kmer[KEY] & LOW_HALF)
    before = k - m - after
    copy_bases(strands, 0, strands, SPARE, before, False)
    put_bits(strands, 2 * before, minimizer_of(kmer[KEY]), 2 * m)
    copy_bases(strands, before + m, strands, SPARE + before, after, False)
    copy_bases(strands, OTHER_STRAND, strands, 0, k, True)


@kernel
def _expand(rows: Array, flank: int, window: int, kmers: Array) -> None:
    count = 0
    for row in range(len(rows)):
        first, stop = kmer_range(rows[row, KEY], window)
        for j in range(first, stop):
            kmers[count, KEY] = (rows[row, KEY] & ~LOW_HALF) | uint64(j)
            high, low = context_at(rows[row, BUCKET_FLANKS:], j, flank)
            kmers[count, CONTEXT_HIGH], kmers[count, CONTEXT_LOW] = high, low
            count += 1


@kernel
def _to_letters(kmers: Array, k: int, m: int, strands: Array, letters: Array) -> None:
    for row in range(len(kmers)):
        both_strands(kmers[row], k, m, strands)
        start = 0  # The first base at which the strands differ decides between them.
        for base in range(k):
            forward = get_bits(strands, 2 * base, 2)
            backward = get_bits(strands, 2 * (OTHER_STRAND + base), 2)
            if forward != backward:
                start = 0 if forward < backward else OTHER_STRAND
                break
        for base in range(k):
            letters[row, base] = _LETTERS[get_bits(strands, 2 * (start + base), 2)]
