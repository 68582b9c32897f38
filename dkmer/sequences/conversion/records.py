"""What SAM, BAM and GFA have in common: records that a kernel writes as one line of text."""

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
GREATER, AT, EQUALS, NO_QUALITY = b">@=!"
_SLASH, _ONE, _TWO, _PLUS = b"/12+"


@step
def put_text(text: Array, start: int, stop: int, fasta: Array, to: int) -> int:
    """Copy some of the text. Returns where the copy ends."""
    for offset in range(uint64(stop - start)):
        fasta[uint64(to) + offset] = text[uint64(start) + offset]
    return to + stop - start


@step
def put_title(text: Array, start: int, stop: int, flag: int, fasta: Array, to: int) -> int:
    """Write a name, with /1 or /2 for a mate as samtools does. Returns where its line ends."""
    to = put_text(text, start, stop, fasta, to)
    mate = flag & (_FIRST_MATE | _SECOND_MATE)
    if (mate == _FIRST_MATE) | (mate == _SECOND_MATE):
        fasta[uint64(to)] = _SLASH
        fasta[uint64(to + 1)] = _ONE if mate == _FIRST_MATE else _TWO
        to += 2
    fasta[uint64(to)] = CR
    return to + 1


@step
def put_plus_line(fastq: Array, to: int) -> int:
    """End a read's bases. Returns where its quality starts."""
    fastq[uint64(to)] = CR
    fastq[uint64(to + 1)] = _PLUS
    fastq[uint64(to + 2)] = CR
    return to + 3


@step
def has_equals(letters: Array, start: int, stop: int) -> bool:
    """An aligner may write = for each base that is as in its reference."""
    found = False
    for at in range(uint64(start), uint64(stop)):
        found |= letters[at] == EQUALS
    return found


@step
def turn_round(fasta: Array, start: int, stop: int, quality: int) -> None:
    """Give a reversed read's letters and quality the direction in which it was sequenced."""
    for offset in range((stop - start + 1) // 2):
        left, right = uint64(start + offset), uint64(stop - 1 - offset)
        fasta[left], fasta[right] = _COMPLEMENTS[fasta[right]], _COMPLEMENTS[fasta[left]]
        left, right = uint64(quality + offset), uint64(quality + stop - start - 1 - offset)
        fasta[left], fasta[right] = fasta[right], fasta[left]
