"""BAM, once it is decompressed. pysam would take a call from Python for every read."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.jit import Array, kernel, step
from dkmer.sequences.conversion.lines import CR, LF
from dkmer.sequences.conversion.records import (
    FINE,
    MALFORMED,
    NO_SEQUENCE,
    NOT_PRIMARY,
    REVERSED,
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
_FAULTS = {MALFORMED: "it is corrupt", NO_SEQUENCE: "this read has no sequence"}


def bam_to_fasta(blocks: Iterable[Block]) -> Iterator[Block]:
    """The primary records, each on the strand that was sequenced."""
    file = BlockFile(blocks)
    _skip_header(file)
    rest = b""
    records = 0
    while more := file.read(max(BLOCK_SIZE, len(rest))):
        data = rest + more
        fasta = np.empty(len(data) * 2, uint8)
        used, written, count, fault = _convert(np.frombuffer(data, uint8), fasta)
        records += count
        yield fasta[:written].data
        if fault != FINE:
            raise DamagedError(f"record {records + 1:,}: {_FAULTS[fault]}")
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


@kernel
def _convert(data: Array, fasta: Array) -> tuple[int, int, int, int]:
    """Convert the whole records at the start of `data`.

    Returns how many bytes were used and written, how many records those are, and FINE or a fault.
    """
    at = written = count = 0
    while at + _NAME <= len(data):
        end = at + _NUMBER_BYTES + _number(data, at, 4)
        length = _number(data, at + _LENGTH, 4)
        name_end = at + _NAME + _number(data, at + _NAME_LENGTH, 1) - 1
        start = name_end + 1 + 4 * _number(data, at + _OPERATIONS, 2)
        if name_end < at + _NAME or start + (length + 1) // 2 + length > end:
            return at, written, count, MALFORMED
        if end > len(data):
            break
        if not _is_name(data, at + _NAME, name_end):
            return at, written, count, MALFORMED
        flag = _number(data, at + _FLAG, 2)
        if not flag & NOT_PRIMARY:
            if length == 0:
                return at, written, count, NO_SEQUENCE
            written = put_title(data, at + _NAME, name_end, flag, fasta, written)
            for pair in range((length + 1) // 2):
                letters = _LETTER_PAIRS[data[uint64(start + pair)]]
                fasta[uint64(written + 2 * pair)] = letters[0]
                fasta[uint64(written + 2 * pair + 1)] = letters[1]
            if flag & REVERSED:
                turn_round(fasta, written, written + length)
            fasta[uint64(written + length)] = LF
            written += length + 1
        at = end
        count += 1
    return at, written, count, FINE
