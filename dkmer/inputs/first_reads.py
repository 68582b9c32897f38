"""What the start of a file of reads says about all of it."""

import contextlib

from dkmer.errors import InputError
from dkmer.inputs.archives import TarMember
from dkmer.sequences.chunks import FIRST_LOOK
from dkmer.sequences.conversion.losses import Losses
from dkmer.sequences.decoding import decoded
from dkmer.sequences.formats import readable_format
from dkmer.sequences.sources import Source
from dkmer.sequences.streams import DamagedError, peek

_HEAD_BYTES = 1 << 20


def first_read_length(source: Source) -> int:
    """The mean length of the first reads. A damaged file gives 0, and its error when it is read."""
    lines = _first_lines(source)
    is_fastq = len(lines) >= 4 and all(line.startswith(b"+") for line in lines[2::4])
    titles = lines[::4] if is_fastq else [line for line in lines if line.startswith(b">")]
    bases = lines[1::4] if is_fastq else [line for line in lines if not line.startswith(b">")]
    return sum(map(len, bases)) // max(len(titles), 1)


def _first_lines(source: Source) -> list[bytes]:
    if isinstance(source, TarMember):  # It is at hand only as its tar passes.
        return []
    with contextlib.suppress(DamagedError, InputError):
        head, blocks = peek(decoded(source.blocks(), notes=[], lazily=True), FIRST_LOOK)
        format = readable_format(head)
        if format and format.convert:
            blocks = format.convert(blocks, Losses())
        text, _ = peek(blocks, _HEAD_BYTES)
        lines = text.splitlines()[: -1 if len(text) == _HEAD_BYTES else None]
        # A converter leaves a blank line for each one that it passes over.
        return [line for line in lines if line] if format and format.convert else lines
    return []
