"""Cut a plain or BGZF file into chunks that are read apart.

Where a record or line starts cannot be known for sure from the middle of a file. So each cut is
a guess, which the chunks on both sides make alike, and which the earlier one proves by arriving
there in the right state. If a proof fails, the file is read in one piece instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from dkmer.sequences.decoding import (
    BGZF_HEADER,
    HEAD_SIZE,
    Notes,
    compression_of,
    decoded,
    gunzip,
    wide_encoding_of,
)
from dkmer.sequences.formats import BARE, FORMATS, Format, readable_format
from dkmer.sequences.sources import Block, Source
from dkmer.sequences.streams import DamagedError, peek

COMPRESSION_RATIO = 3  # Sequence files are about this many times as large once decompressed.
FIRST_LOOK = 1 << 12  # A format is told by this many bytes.
_BGZF_REACH = (1 << 16) + 18  # The largest block and the next header fit in this many bytes.


class Cut(NamedTuple):
    """Where the text after a chunk's nominal edge really changes hands."""

    skip: int
    """How many bytes of text after the edge still belong to the earlier chunk."""
    mode: int | None
    """The parser's mode there; None at the end of the file."""


@dataclass(frozen=True)
class Chunk:
    """A range of a file's stored bytes, or with no `stop` all of them."""

    source: Source
    start: int = 0
    stop: int | None = None
    format_name: str = ""
    """The file's key in FORMATS. It is known only for a file that is cut."""
    bgzf: bool = False
    ahead: bool = False
    """There is a core to spare for decompressing it."""
    is_sample: bool = False
    """No other chunk belongs to its sample."""

    @property
    def is_whole(self) -> bool:
        return self.stop is None

    @property
    def format(self) -> Format:
        return FORMATS[self.format_name]

    def text(self, buffer: bytearray | None = None, notes: Notes | None = None) -> Iterator[Block]:
        """The text between the nominal edges."""
        if self.is_whole and not self.source.bare:
            return decoded(self.source.blocks(buffer=buffer), ahead=self.ahead, notes=notes)
        return self._text(self.start, self.stop, buffer)

    def text_after(self) -> Iterator[Block]:
        """The text from the nominal end onwards."""
        assert self.stop is not None
        return self._text(self.stop, self.source.size, None)

    def first_cut(self) -> Cut:
        """The cut at which this chunk takes over from the one before it."""
        cut, _ = self.cut_in(self._text(self.start, self.source.size, None))
        return cut

    def cut_in(self, blocks: Iterator[Block]) -> tuple[Cut, Iterator[Block]]:
        """The first cut in some text, and the text again."""
        format = self.format
        assert format.cut_pattern is not None
        size = 0
        while size < format.cut_reach:
            size = min(max(16 * size, FIRST_LOOK), format.cut_reach)
            head, blocks = peek(blocks, size)
            if match := format.cut_pattern.search(head):
                return Cut(match.start() + 1, format.mode_at_cut), blocks
            if len(head) < size:
                return Cut(len(head), None), blocks
        if format.mode_at_forced_cut is None:
            raise DamagedError("no record starts near the cut")
        return Cut(0, format.mode_at_forced_cut), blocks

    def _text(self, start: int, stop: int | None, buffer: bytearray | None) -> Iterator[Block]:
        blocks = self.source.blocks(start, stop, buffer)
        if self.bgzf and start != stop:
            return gunzip(blocks, to_the_end=stop == self.source.size)
        return blocks


def head_of(source: Source) -> bytes:
    """Enough of a file's text to tell its format, or nothing if it does not decompress."""
    try:
        return peek(decoded(source.blocks(), notes=[], lazily=True), FIRST_LOOK)[0]
    except DamagedError:
        return b""


def split(source: Source, size: int, whole_runs: bool = False) -> list[Chunk]:
    """Chunks of about `size` bytes of text, or one for the whole if it cannot be cut.

    With `whole_runs`, a format that is cut inside its records is not cut at all.
    """
    whole = [Chunk(source)]
    if source.size is None or not source.can_be_cut or source.size <= size // COMPRESSION_RATIO:
        return whole
    head, blocks = peek(source.blocks(), HEAD_SIZE)
    bgzf = not source.bare and BGZF_HEADER.match(head) is not None
    try:
        head, _ = peek(gunzip(blocks) if bgzf else blocks, FIRST_LOOK)
    except DamagedError:
        return whole
    if compression_of(head) or wide_encoding_of(head):
        return whole
    format = FORMATS[BARE] if source.bare else readable_format(head)
    if format is None or format.cut_pattern is None:
        return whole
    if whole_runs and format.cuts_inside_records:
        return whole
    text_bytes = source.size * COMPRESSION_RATIO if bgzf else source.size
    count = min(-(-text_bytes // size), source.size)
    edges = {source.size * number // count for number in range(count)}
    if bgzf:
        edges = {_next_bgzf_block(source, edge) for edge in edges}
    ranges = pairwise(sorted(edges | {source.size}))
    chunks = [Chunk(source, start, stop, format.name, bgzf) for start, stop in ranges]
    return chunks if len(chunks) > 1 else whole


def _next_bgzf_block(source: Source, start: int) -> int:
    """Where the next block starts. If none does, this is 0, which is an edge already."""
    data, _ = peek(source.blocks(start), _BGZF_REACH)
    header = BGZF_HEADER.search(data)
    return start + header.start() if header else 0
