"""BAM, once it is decompressed. pysam would take a call from Python for every read."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.jit import Array, kernel, step
from dkmer.sequences.conversion.lines import CR, LF
from dkmer.sequences.conversion.losses import Losses
from dkmer.sequences.conversion.records import (
    AT,
    FINE,
    MALFORMED,
    NO_QUALITY,
    NOT_PRIMARY,
    REVERSED,
    has_equals,
    put_plus_line,
    put_title,
    turn_round,
)
from dkmer.sequences.sources import BLOCK_SIZE, Block
from dkmer.sequences.streams import BlockFile, DamagedError

_MAGIC_BYTES = _NUMBER_BYTES = 4
# These are the offsets of a record's fields. It starts with the number of its other bytes.
_NAME_LENGTH, _OPERATIONS, _FLAG, _LENGTH, _NAME = 12, 16, 18, 20, 36
_LETTERS = np.frombuffer(b"=ACMGRSVTWYHKDBN", uint8)
_LETTER_PAIRS = np.column_stack([np.repeat(_LETTERS, 16), np.tile(_LETTERS, 16)])
_HIGHEST_SCORE = 93  # A read without qualities has 255 for each.


def bam_to_fastq(blocks: Iterable[Block], losses: Losses) -> Iterator[Block]:
    """The primary records, each on the strand that was sequenced."""
    file = BlockFile(blocks)
    _skip_header(file)
    rest = b""
    records = 0
    while more := file.read(max(BLOCK_SIZE, len(rest))):
        data = rest + more
        fastq = np.empty(len(data) * 2, uint8)
        used, written, count, bare, fault = _convert(np.frombuffer(data, uint8), fastq)
        records += count
        losses.bare_reads += bare
        yield fastq[:written].data
        if fault != FINE:
            raise DamagedError(f"record {records + 1:,}: it is corrupt")
        rest = data[used:]
    if rest:
        raise DamagedError(f"record {records + 1:,}: the file is cut short")


def _skip_header(file: BlockFile) -> None:
    def number() -> int:
        data = file.read(_NUMBER_BYTES)
        if len(data) < _NUMBER_BYTES:
            raise DamagedError("its BAM header is cut short or corrupt")
        return int.from_bytes(data, "little")

    file.skip(_MAGIC_BYTES)
    file.skip(number())  # This is the header's text.
    for _ in range(number()):
        file.skip(number())  # Each reference has a name, and then a length.
        number()


@step
def _number(data: Array, at: int, size: int) -> int:
    value = 0
    for byte in range(size):
        value |= int64(data[uint64(at + byte)]) << 8 * byte  # type: ignore[assignment]
    return value


@step
def _is_name(data: Array, start: int, stop: int) -> bool:
    """Whether the bytes are free of line ends, and a zero follows them."""
    is_clean = data[uint64(stop)] == 0
    for at in range(uint64(start), uint64(stop)):
        is_clean &= data[at] > CR
    return is_clean  # type: ignore[no-any-return]


@step
def _put_read(data: Array, start: int, length: int, flag: int, fastq: Array, to: int) -> int:
    """Write the bases at `start` and their quality. Returns where that ends, or -1 for none."""
    pairs = (length + 1) // 2
    for pair in range(pairs):
        letters = _LETTER_PAIRS[data[uint64(start + pair)]]
        fastq[uint64(to + 2 * pair)] = letters[0]
        fastq[uint64(to + 2 * pair + 1)] = letters[1]
    if length == 0 or has_equals(fastq, to, to + length):
        return -1
    quality = put_plus_line(fastq, to + length)
    for base in range(uint64(length)):
        score = data[uint64(start + pairs) + base]
        fastq[uint64(quality) + base] = NO_QUALITY + (
            score if score <= _HIGHEST_SCORE else uint8(0)
        )
    if flag & REVERSED:
        turn_round(fastq, to, to + length, quality)
    fastq[uint64(quality + length)] = LF
    return quality + length + 1


@kernel
def _convert(data: Array, fastq: Array) -> tuple[int, int, int, int, int]:
    """Convert the whole records at the start of `data`.

    Returns how many bytes were used and written, how many records those are, how many of them had
    no bases, and FINE or a fault.
    """
    at = written = count = bare = 0
    while at + _NAME <= len(data):
        end = at + _NUMBER_BYTES + _number(data, at, 4)
        length = _number(data, at + _LENGTH, 4)
        name_end = at + _NAME + _number(data, at + _NAME_LENGTH, 1) - 1
        start = name_end + 1 + 4 * _number(data, at + _OPERATIONS, 2)
        if name_end < at + _NAME or start + (length + 1) // 2 + length > end:
            return at, written, count, bare, MALFORMED
        if end > len(data):
            break
        if not _is_name(data, at + _NAME, name_end):
            return at, written, count, bare, MALFORMED
        flag = _number(data, at + _FLAG, 2)
        if not flag & NOT_PRIMARY:
            fastq[uint64(written)] = AT
            to = put_title(data, at + _NAME, name_end, flag, fastq, written + 1)
            to = _put_read(data, start, length, flag, fastq, to)
            bare += to < 0
            written = max(written, to)
        at = end
        count += 1
    return at, written, count, bare, FINE
