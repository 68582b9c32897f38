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

Where abundances are kept, all k-mers of a super-k-mer have the same abundance. A scanned row holds
that abundance less one in its trim, from bit REPEATS up.

Rows of uint64 come in three layouts, each of which sorts into the order that its user needs:

    scanned    hash << 32 | sample,   trim,        flanks...
    bucket     hash << 32 | trim,     flanks...    (then the sample, while it is being encoded)
    k-mer      hash << 32 | j,        context's high word,   its low word   (then any abundance)
"""

from typing import Protocol

from numpy import int64, uint64

from dkmer.kernels.bits import get_bits
from dkmer.kernels.jit import Array, step

KEY = 0
"""The column that has the hash in its high half, in all three layouts."""
SCANNED_TRIM, SCANNED_FLANKS = 1, 2
BUCKET_FLANKS = 1
CONTEXT_HIGH, CONTEXT_LOW, KMER_ABUNDANCE = 1, 2, 3
KMER_COLUMNS = 3
"""The columns that name a k-mer, which are all those of a k-mer row without an abundance."""

TRIM = uint64((1 << 16) - 1)
"""The mask of the head and the tail in a scanned row's trim."""
AMBIGUOUS = uint64(1 << 16)
"""A flag in a scanned row's trim: one of its k-mers has the minimizer twice, or on both strands."""
REPEATS = uint64(20)
"""The bit of a scanned row's trim at which its abundance, less one, starts."""


class RowLayout(Protocol):
    """What the kernels need to know of a scheme's rows."""

    @property
    def flank(self) -> int:
        """The number of bases in a context."""

    @property
    def window(self) -> int:
        """The number of k-mers in a maximal super-k-mer."""

    @property
    def abundance(self) -> bool:
        """Whether abundances are kept."""


def flank_words(scheme: RowLayout) -> int:
    """How many words hold a maximal super-k-mer without its minimizer."""
    return max(1, -(-(scheme.flank + scheme.window - 1) // 32))


def kmer_counts(trims: Array, window: int) -> Array:
    """How many k-mers each super-k-mer holds."""
    trims = trims.astype(int64)
    return window - (trims & 255) - ((trims >> 8) & 255)


@step
def kmer_range(trim: uint64, window: int) -> tuple[int64, int64]:
    """The first j of a super-k-mer and the one after its last."""
    return int64(trim) & 255, window - ((int64(trim) >> 8) & 255)


@step
def context_at(flanks: Array, j: int, flank: int) -> tuple[uint64, uint64]:
    """The high and the low word of k-mer j's context."""
    return (
        get_bits(flanks, 2 * j + 64, 2 * flank - 64),
        get_bits(flanks, 2 * j, 64 if flank > 32 else 2 * flank),
    )
