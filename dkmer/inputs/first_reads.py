"""What the first records of a file say about all of it."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from dkmer.errors import InputError
from dkmer.inputs.archives import TarMember, tar_members
from dkmer.sequences.chunks import FIRST_LOOK
from dkmer.sequences.conversion.losses import Losses
from dkmer.sequences.decoding import decoded
from dkmer.sequences.formats import readable_format
from dkmer.sequences.sources import Block, Source
from dkmer.sequences.streams import DamagedError, peek
from dkmer.transport.urls import for_each

LONGEST_READ = 600
"""Short reads are no longer than this."""
DRAFT_BYTES = 1 << 24
"""The text of a bacterial draft is shorter than this."""
_HEAD_BYTES = 1 << 18
_SCRAP, _LONG_CONTIG = 1000, 50_000  # Whole genomes do not come in both of these lengths.
_PROBED_RECORDS, _PROBE = 20, 24
_MANY_RECORDS = 400  # The head of a file of short reads has at least this many.
_MATE_NUMBER = re.compile(rb"[/._:-][12fr]$", re.IGNORECASE)
# This is how assemblers and sequence archives name the contigs of a draft.
_CONTIG_TITLE = re.compile(
    rb"\b(?:node|contig|ctg|u?tig|scaffold|scf|edge|k\d+)[_.-]?\d|whole genome shotgun|\bdepth=",
    re.IGNORECASE,
)


class Head(NamedTuple):
    """The first records of a file. One that is damaged or cannot be read twice shows none."""

    titles: Sequence[bytes] = ()
    sequences: Sequence[bytes] = ()
    holds_reads: bool = False
    is_all: bool = False

    @classmethod
    def of(cls, source: Source, size: int = _HEAD_BYTES) -> "Head":
        """A tar's member is at hand only as its tar passes, and so needs `heads_of`."""
        is_at_hand = source.size is not None and not isinstance(source, TarMember)
        return cls.of_blocks(source.blocks(), size) if is_at_hand else cls()

    @classmethod
    def of_blocks(cls, stored: Iterable[Block], size: int = _HEAD_BYTES) -> "Head":
        with contextlib.suppress(DamagedError, InputError):
            start, blocks = peek(decoded(iter(stored), notes=[], lazily=True), FIRST_LOOK)
            format = readable_format(start)
            if format and format.convert:
                blocks = format.convert(blocks, Losses())
            text, _ = peek(blocks, size)
            is_all = len(text) < size
            lines = text.splitlines()[: None if is_all else -1]
            # A converter leaves a blank line for each one that it passes over.
            lines = [line for line in lines if line] if format and format.convert else lines
            holds_reads = bool(format and format.holds_reads)
            if len(lines) >= 4 and all(line.startswith(b"+") for line in lines[2::4]):
                return cls(lines[::4], lines[1::4], holds_reads, is_all)
            starts = [number for number, line in enumerate(lines) if line.startswith(b">")]
            records = pairwise([*starts, len(lines)])
            sequences = [b"".join(lines[start + 1 : stop]) for start, stop in records]
            return cls([lines[start] for start in starts], sequences, holds_reads, is_all)
        return cls()

    @property
    def lengths(self) -> list[int]:
        return [*map(len, self.sequences)]

    @property
    def has_relatives(self) -> bool:
        """Whether much of its first records is in other records too, as it is not in one genome."""
        records = [one.upper() for one in self.sequences[:_PROBED_RECORDS] if len(one) >= _SCRAP]
        found = [
            any(own[at : at + _PROBE] in other for other in records if other is not own)
            for own in records
            for at in range(len(own) // 10, len(own) - _PROBE, len(own) // 5)
        ]
        return 4 * sum(found) > len(found)

    @property
    def mean_length(self) -> int:
        return sum(self.lengths) // max(len(self.lengths), 1)

    @property
    def has_short_reads(self) -> bool:
        are_reads = self.holds_reads or len(self.titles) >= _MANY_RECORDS
        return are_reads and self.mean_length <= LONGEST_READ

    @property
    def has_contigs(self) -> bool:
        """Whether its records have the names, or else the lengths, of a draft's contigs."""
        if self.titles and all(map(_CONTIG_TITLE.search, self.titles)):
            return True
        scraps = sum(length < _SCRAP for length in self.lengths)
        has_long = max(self.lengths, default=0) >= _LONG_CONTIG
        return self.is_all and has_long and 10 * scraps >= len(self.lengths)

    def fragments(self) -> set[bytes]:
        """The names of its reads, without the ending that tells the two mates apart."""
        return {_MATE_NUMBER.sub(b"", title.split()[0]) for title in self.titles if title.strip()}


def heads_of(sources: Sequence[Source]) -> dict[Source, Head]:
    """A tar is read once more, up to the last member that is asked for."""
    heads = dict(
        zip(sources, for_each(Head.of, sources, [one.location for one in sources]), strict=True)
    )
    in_tars: dict[Source, set[Source]] = defaultdict(set)
    for source in sources:
        if isinstance(source, TarMember) and source.archive.size is not None:
            in_tars[source.archive].add(source)
    for archive, wanted in in_tars.items():
        for member, blocks in tar_members(archive):
            if blocks and member in wanted:
                heads[member] = Head.of_blocks(blocks)
                wanted.remove(member)
            if not wanted:
                break
    return heads
