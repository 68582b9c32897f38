"""How kernels hold a super-k-mer.

A super-k-mer is turned to the strand on which its minimizer is canonical. Its *flanks* are the
k - m bases before the minimizer and the k - m after it, as one bit string; the minimizer itself
follows from the hash. K-mer j, for j from 0 to k - m, is the minimizer with bases j to
j + k - m of the flanks around it. Those bases are its *context*, so (hash, j, context) names a
k-mer exactly.

A super-k-mer that is not maximal lacks its first `head` and last `tail` k-mers, and the bases
that only they cover are zero. Its *trim* is ``head | tail << 8``.

A key that is no k-mer, such as a FracMinHash hash, is a super-k-mer whose *window*, the most k-mers
that one holds, is 1: the top 32 bits are its hash and the rest its context. So kernels take the
flank and the window apart.

Where abundances are kept, all k-mers of a super-k-mer have the same one. A scanned row has it, less
one, in its trim from bit REPEATS up.

Rows of uint64 come in three layouts, each of which sorts into the order that its user needs:

    scanned    hash << 32 | sample,   trim,        flanks...
    grouped    hash << 32 | trim,     flanks...,   sample        (decoded rows have no sample)
    k-mer      hash << 32 | j,        context's high word,   its low word   (then any abundance)
"""

from typing import Any, Protocol

from numpy import int64, uint64

from dkmer.kernels.bits import get_bits
from dkmer.kernels.jit import Array, step

AMBIGUOUS = uint64(1 << 16)
"""In a scanned row's trim: some k-mer of it holds the minimizer twice, or on both strands."""
REPEATS = uint64(20)
TRIM = uint64((1 << 16) - 1)


class RowLayout(Protocol):
    """What the kernels need to know of a scheme's rows."""

    @property
    def flank(self) -> int:
        """The bases of a context."""

    @property
    def window(self) -> int: ...

    @property
    def abundance(self) -> bool: ...


def flank_words(form: RowLayout) -> int:
    """The words that hold a maximal super-k-mer less its minimizer."""
    return max(1, -(-(form.flank + form.window - 1) // 32))


def kmer_counts(trims: Array, window: int) -> Array:
    """How many k-mers each super-k-mer holds."""
    trims = trims.astype(int64)
    return window - (trims & 255) - ((trims >> 8) & 255)


@step
def kmer_range(trim: Any, window: Any) -> tuple[Any, Any]:
    """The first j of a super-k-mer and the one after its last."""
    return int64(trim) & 255, window - ((int64(trim) >> 8) & 255)


@step
def context_at(flanks: Array, j: Any, flank: Any) -> tuple[Any, Any]:
    """The high and the low word of k-mer j's context."""
    return (
        get_bits(flanks, 2 * j + 64, 2 * flank - 64),
        get_bits(flanks, 2 * j, 64 if flank > 32 else 2 * flank),
    )
