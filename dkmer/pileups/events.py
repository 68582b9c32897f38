"""What a pileup keeps of the places where reads differ from the reference.

An *event* is one word: ``position << 33 | kind << 31 | detail << 1 | strand``. Its position is on
the first strand, and its strand is 1 for a read that was mapped to the second.

    MISMATCH    The detail is the read's base, and NEAR_END if it lies where a primer could.
    DELETION    The detail is how many bases the read lacks, from the position on.
    INSERTION   The read has further bases before the position. There is an event for each PIECE of
                those, with the detail ``piece number << 26 | their number << 20 | its bases``.
"""

from numpy import uint64

from dkmer.kernels.jit import step

MISMATCH, DELETION, INSERTION = range(3)
POSITION_SHIFT, KIND_SHIFT = 33, 31
DETAILS = (1 << 30) - 1
NEAR_END = 4
PIECE = 10
LENGTH_SHIFT, PIECE_SHIFT = 20, 26
LONGEST_INDEL = 50
END_MARGIN = 5
"""So many bases at a read's ends do not count, since an indel there would look like mismatches."""
PRIMER = 25
"""So many further bases may be an amplicon's primer."""


@step
def event_of(position: int, kind: int, detail: int, strand: int) -> uint64:
    return uint64(position) << POSITION_SHIFT | uint64(kind << KIND_SHIFT | detail << 1 | strand)
