"""Cut a plain or BGZF file into chunks that are read apart.

Where a record or line starts cannot be known for sure from the middle of a file. So each cut is
a guess, which the chunks on both sides make alike, and which the earlier one proves by arriving
there in the right state. If a proof fails, the file is read in one piece instead.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from dkmer.sequences import syntax
from dkmer.sequences.decoding import (
    BGZF_HEADER,
    HEAD_SIZE,
    DamagedError,
    compression_of,
    decoded,
    gunzip,
    peek,
    wide_encoding_of,
)
from dkmer.sequences.sources import Block, Source

LONGEST_LINE = 1 << 16  # a FASTA line that runs on for longer is taken to be sequence
LONGEST_READ = 1 << 24
_FIRST_LOOK = 1 << 12
_BGZF_REACH = (1 << 16) + 18
_FIRST_TITLE = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s++|[;#][^\r\n]*+)*+([>@])")
_NEWLINE = re.compile(rb"[\r\n]")
_FASTQ_RECORD = re.compile(rb"[\r\n]@[^\r\n]*+(?:[\r\n]++[A-Za-z.\- \t]++)++[\r\n]++\+")


class Cut(NamedTuple):
    """Where the text after a chunk's nominal edge really changes hands."""

    skip: int
    mode: int | None
    """The parser's mode there; None at the end of the file."""


@dataclass(frozen=True)
class Chunk:
    """A range of a file's stored bytes, or with no `stop` all of them."""

    source: Source
    start: int = 0
    stop: int | None = None
    format: int = syntax.UNKNOWN
    bgzf: bool = False
    ahead: bool = False
    """There is a core to spare for decompressing it."""

    @property
    def is_whole(self) -> bool:
        return self.stop is None

    def text(self, buffer: bytearray | None = None) -> Iterator[Block]:
        """The text between the nominal edges."""
        if self.is_whole and not self.source.bare:
            return decoded(self.source.blocks(buffer=buffer), ahead=self.ahead)
        return self._text(self.start, self.stop, buffer)

    def text_after(self) -> Iterator[Block]:
        """The text from the nominal end onwards."""
        assert self.stop is not None
        return self._text(self.stop, self.source.size, None)

    def first_cut(self) -> Cut:
        return self.cut_in(self._text(self.start, self.source.size, None))[0]

    def cut_in(self, blocks: Iterator[Block]) -> tuple[Cut, Iterator[Block]]:
        """The first cut in some text, and the text again."""
        fasta = self.format == syntax.FASTA
        pattern, farthest = (_NEWLINE, LONGEST_LINE) if fasta else (_FASTQ_RECORD, LONGEST_READ)
        size = 0
        while size < farthest:
            size = min(16 * size or _FIRST_LOOK, farthest)
            head, blocks = peek(blocks, size)
            if found := pattern.search(head):
                mode = syntax.LINE_START if fasta else syntax.BETWEEN
                return Cut(found.start() + 1, mode), blocks
            if len(head) < size:
                return Cut(len(head), None), blocks
        if fasta:
            return Cut(0, syntax.SEQUENCE), blocks
        raise DamagedError("no record starts near the cut")

    def _text(self, start: int, stop: int | None, buffer: bytearray | None) -> Iterator[Block]:
        blocks = self.source.blocks(start, stop, buffer)
        if self.bgzf and start != stop:
            return gunzip(blocks, to_the_end=stop == self.source.size)
        return blocks


def format_of(source: Source) -> int:
    """FASTA, FASTQ or UNKNOWN, by how a file starts."""
    try:
        return format_by_head(peek(decoded(source.blocks()), _FIRST_LOOK)[0])
    except DamagedError:
        return syntax.UNKNOWN


def format_by_head(head: bytes) -> int:
    found = _FIRST_TITLE.match(head)
    return {b">": syntax.FASTA, b"@": syntax.FASTQ}[found[1]] if found else syntax.UNKNOWN


def split(source: Source, size: int, whole_runs: bool = False) -> list[Chunk]:
    """Chunks of about `size` bytes of text, or one for the whole if it cannot be cut.

    FASTQ is cut between records, and FASTA anywhere: so with `whole_runs`, not at all.
    """
    whole = [Chunk(source)]
    if source.size is None or source.size <= size // 3:
        return whole
    head, blocks = peek(source.blocks(), HEAD_SIZE)
    bgzf = not source.bare and BGZF_HEADER.match(head) is not None
    try:
        head = peek(gunzip(blocks) if bgzf else blocks, _FIRST_LOOK)[0]
    except DamagedError:
        return whole
    kind = syntax.FASTA if source.bare else format_by_head(head)
    if kind == syntax.UNKNOWN or compression_of(head) or wide_encoding_of(head):
        return whole
    if whole_runs and kind == syntax.FASTA:
        return whole
    count = min(-(-source.size * (3 if bgzf else 1) // size), source.size)
    edges = {source.size * number // count for number in range(count)}
    if bgzf:
        edges = {_next_bgzf_block(source, edge) for edge in edges}
    ranges = list(pairwise(sorted(edges | {source.size})))
    return [Chunk(source, *edge, kind, bgzf) for edge in ranges] if len(ranges) > 1 else whole


def _next_bgzf_block(source: Source, start: int) -> int:
    found = BGZF_HEADER.search(peek(source.blocks(start), _BGZF_REACH)[0])
    return start + found.start() if found else 0
