"""What SAM, BAM and GFA have in common: records that a kernel writes as one line of FASTA."""

import numpy as np
from numpy import uint8, uint64

from dkmer.kernels.jit import Array, step
from dkmer.sequences.conversion.lines import CR

FINE, MALFORMED, NO_SEQUENCE, WRONG_QUALITY = range(4)
"""How a kernel's conversion ends."""

# These are bits of a read's flag.
REVERSED, _FIRST_MATE, _SECOND_MATE = 0x10, 0x40, 0x80
NOT_PRIMARY = 0x100 | 0x800

_COMPLEMENTS = np.frombuffer(
    bytes.maketrans(b"ACGTURYKMBVDHacgturykmbvdh", b"TGCAAYRMKVBHDtgcaayrmkvbhd"), uint8
)
_GREATER, _SLASH, _ONE, _TWO = b">/12"


@step
def put_text(text: Array, start: int, stop: int, fasta: Array, to: int) -> int:
    """Copy some of the text. Returns where the copy ends."""
    for offset in range(uint64(stop - start)):
        fasta[uint64(to) + offset] = text[uint64(start) + offset]
    return to + stop - start


@step
def put_title(text: Array, start: int, stop: int, flag: int, fasta: Array, to: int) -> int:
    """Write a title, with /1 or /2 for a mate as samtools does. Returns where it ends."""
    fasta[uint64(to)] = _GREATER
    to = put_text(text, start, stop, fasta, to + 1)
    mate = flag & (_FIRST_MATE | _SECOND_MATE)
    if (mate == _FIRST_MATE) | (mate == _SECOND_MATE):
        fasta[uint64(to)] = _SLASH
        fasta[uint64(to + 1)] = _ONE if mate == _FIRST_MATE else _TWO
        to += 2
    fasta[uint64(to)] = CR
    return to + 1


@step
def turn_round(fasta: Array, start: int, stop: int) -> None:
    """Make the letters their reverse complement, which is how a reversed read was sequenced."""
    for offset in range((stop - start + 1) // 2):
        left, right = uint64(start + offset), uint64(stop - 1 - offset)
        fasta[left], fasta[right] = _COMPLEMENTS[fasta[right]], _COMPLEMENTS[fasta[left]]
