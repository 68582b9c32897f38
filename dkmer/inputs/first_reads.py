"""What the start of a file of reads says about all of it."""

import contextlib
import re
from typing import NamedTuple

import numpy as np

from dkmer.errors import InputError
from dkmer.inputs.archives import TarMember
from dkmer.kernels.arithmetic import power
from dkmer.sequences.chunks import FIRST_LOOK
from dkmer.sequences.decoding import decoded
from dkmer.sequences.formats import readable_format
from dkmer.sequences.sources import Source
from dkmer.sequences.streams import DamagedError, peek

_HEAD_BYTES = 1 << 20
_READ_NAME = re.compile(rb"[>@](\S*?)(/[12])?(\s|$)")
_PHRED_ZERO = 33
_LOWEST_QUALITY = 3  # Illumina writes 2 for "do not use", which is no probability.


class FirstReads(NamedTuple):
    is_interleaved: bool = False
    """Each read is followed by its mate."""
    error_rate: float | None = None
    """The share of wrong bases by their qualities, if they have any."""
    length: int = 0
    """Their mean length, or 0 if they cannot be seen."""


def first_reads(source: Source) -> FirstReads:
    """A damaged file gives the defaults here, and its error when it is read."""
    lines = _first_lines(source)
    is_fastq = len(lines) >= 4 and all(line.startswith(b"+") for line in lines[2::4])
    titles = lines[::4] if is_fastq else [line for line in lines if line.startswith(b">")]
    names = [match[1] if (match := _READ_NAME.match(title)) else b"" for title in titles]
    # A file in which every read has the same name is not interleaved.
    are_mates = all(one == mate for one, mate in zip(names[::2], names[1::2], strict=False))
    is_interleaved = are_mates and len(names) > 2 and names[1] != names[2]
    qualities = np.frombuffer(b"".join(lines[3::4]) if is_fastq else b"", np.uint8)
    scores = qualities[qualities >= _PHRED_ZERO + _LOWEST_QUALITY] - float(_PHRED_ZERO)
    error_rate = float(np.mean(power(10, -scores / 10))) if len(scores) else None
    bases = lines[1::4] if is_fastq else [line for line in lines if not line.startswith(b">")]
    return FirstReads(is_interleaved, error_rate, sum(map(len, bases)) // max(len(titles), 1))


def _first_lines(source: Source) -> list[bytes]:
    if isinstance(source, TarMember):  # It is at hand only as its tar passes.
        return []
    with contextlib.suppress(DamagedError, InputError):
        head, blocks = peek(decoded(source.blocks(), notes=[], lazily=True), FIRST_LOOK)
        format = readable_format(head)
        if format and format.to_fasta:
            blocks = format.to_fasta(blocks)
        text, _ = peek(blocks, _HEAD_BYTES)
        return text.splitlines()[: -1 if len(text) == _HEAD_BYTES else None]
    return []
