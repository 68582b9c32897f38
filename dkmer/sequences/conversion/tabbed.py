"""SAM and GFA, which have a record on each line and tabs between its fields."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.kernels.jit import Array, kernel, step
from dkmer.sequences.conversion.lines import (
    CR,
    LF,
    TAB,
    byte_table,
    field_end,
    next_line,
    whole_lines,
)
from dkmer.sequences.conversion.losses import NO_LINK, Losses
from dkmer.sequences.conversion.records import (
    AT,
    FINE,
    GREATER,
    MALFORMED,
    NO_QUALITY,
    NO_SEQUENCE,
    NOT_PRIMARY,
    REVERSED,
    WRONG_QUALITY,
    has_equals,
    put_plus_line,
    put_text,
    put_title,
    turn_round,
)
from dkmer.sequences.sources import Block
from dkmer.sequences.streams import DamagedError

_HASH, _STAR, _ZERO, _SEGMENT, _LINK, _EDGE, _SPACE = b"#*0SLE "
_IS_DIGIT = byte_table(b"0123456789")
_IS_FASTA_MARK = byte_table(b">#;+@")  # The parser would not take these for sequence.
_FIELDS_FROM_FLAG_TO_SEQUENCE = 8
_SAM_FAULTS = {
    MALFORMED: "this is no SAM record, which has eleven fields with tabs between them",
    WRONG_QUALITY: "the quality is not as long as the sequence; is the file cut short?",
}
_GFA_FAULTS = {
    MALFORMED: "this is no GFA line, which has a letter and then fields with tabs between them",
    NO_SEQUENCE: "this segment has no sequence; give the FASTA file of the graph's segments",
}
_Converter = Callable[[Array, Array], tuple[int, int, int, int]]


def sam_to_fastq(blocks: Iterable[Block], losses: Losses) -> Iterator[Block]:
    """The primary records, each on the strand that was sequenced."""
    return _converted(blocks, _sam_lines, _SAM_FAULTS, losses)


def gfa_to_fasta(blocks: Iterable[Block], losses: Losses) -> Iterator[Block]:
    """The segments of GFA 1 or 2."""
    has_segments = False
    for fasta in _converted(blocks, _gfa_lines, _GFA_FAULTS, losses):
        has_segments = has_segments or b">" in bytes(fasta)
        yield fasta
    if not has_segments:
        raise DamagedError("the graph has no segment, and so no sequence")


def _converted(
    blocks: Iterable[Block], convert: _Converter, faults: dict[int, str], losses: Losses
) -> Iterator[Block]:
    for text in whole_lines(blocks):
        fasta = np.empty(2 * len(text), uint8)  # A read without a quality is given one.
        written, bare_reads, overlap, fault = convert(np.frombuffer(text, uint8), fasta)
        losses.bare_reads += bare_reads
        losses.least_overlap = min(losses.least_overlap, overlap)
        yield fasta[:written].data
        if fault != FINE:
            raise DamagedError(faults[fault])


@step
def _later_field(text: Array, at: int, count: int) -> int:
    """Where the field `count` places after the one at `at` starts, or -1 if the line has none."""
    for _ in range(count):
        at = field_end(text, at) + 1
        if text[uint64(at - 1)] != TAB:
            return -1
    return at


@step
def _digits_at(text: Array, at: int) -> tuple[int, int]:
    """The value of the digits at `at`, or -1 if there are none; and where they end."""
    start = at
    number = 0
    while _IS_DIGIT[text[uint64(at)]]:
        number = min(10 * number + int64(text[uint64(at)]) - _ZERO, 1 << 40)  # type: ignore[assignment]
        at += 1
    return number if at > start else -1, at


@step
def _number_at(text: Array, at: int) -> int:
    """The value of a field of digits that is not the line's last, or -1 for any other field."""
    number, end = _digits_at(text, at)
    return number if text[uint64(end)] == TAB else -1


@step
def _overlap_of(text: Array, at: int) -> int:
    """By how much the segments overlap that a line links, or NO_LINK if it does not say."""
    kind = text[uint64(at)]
    field = _later_field(text, at, 5) if kind == _LINK or kind == _EDGE else -1
    if field < 0:
        return NO_LINK
    overlap = _digits_at(text, field)[0]
    if kind == _EDGE:  # GFA 2 gives where the overlap starts and ends.
        overlap -= _digits_at(text, _later_field(text, at, 4))[0]
    return overlap if overlap >= 0 else NO_LINK


@step
def _sequence_fault(text: Array, start: int, stop: int) -> int:
    if stop == start or (stop == start + 1 and text[uint64(start)] == _STAR):
        return NO_SEQUENCE
    is_marked = _IS_FASTA_MARK[text[uint64(start)]] or _IS_FASTA_MARK[text[uint64(stop - 1)]]
    return MALFORMED if is_marked else FINE


@step
def _put_read(text: Array, at: int, fasta: Array, to: int) -> tuple[int, int]:
    """Convert the SAM record at `at`. Returns where its FASTQ ends, and FINE or a fault."""
    flag_start = _later_field(text, at, 1)
    flag = _number_at(text, flag_start) if flag_start >= 0 else -1
    start = _later_field(text, flag_start, _FIELDS_FROM_FLAG_TO_SEQUENCE) if flag >= 0 else -1
    quality = _later_field(text, start, 1) if start >= 0 else -1
    if quality < 0:
        return to, MALFORMED
    if flag & NOT_PRIMARY:
        return to, FINE
    stop = quality - 1
    fault = _sequence_fault(text, start, stop)
    if fault != FINE or has_equals(text, start, stop):
        return to, NO_SEQUENCE if fault == FINE else fault
    quality_length = field_end(text, quality) - quality
    while text[uint64(quality + quality_length - 1)] == _SPACE:  # A tab comes before the field.
        quality_length -= 1
    has_no_quality = quality_length == 1 and text[uint64(quality)] == _STAR
    if quality_length != stop - start and not has_no_quality:
        return to, WRONG_QUALITY
    fasta[uint64(to)] = AT
    to = put_title(text, at, flag_start - 1, flag, fasta, to + 1)
    length = stop - start
    copy = put_plus_line(fasta, put_text(text, start, stop, fasta, to))
    if has_no_quality:
        fasta[copy : copy + length] = NO_QUALITY
    else:
        put_text(text, quality, quality + length, fasta, copy)
    if flag & REVERSED:
        turn_round(fasta, to, to + length, copy)
    return copy + length, FINE


@step
def _put_segment(text: Array, at: int, fasta: Array, to: int) -> tuple[int, int]:
    """Convert the GFA line at `at`. Returns where its FASTA ends, and FINE or a fault."""
    if text[uint64(at + 1)] != TAB:
        return to, MALFORMED
    if text[uint64(at)] != _SEGMENT:
        return to, FINE
    after_name = _later_field(text, at, 2)
    if after_name < 0:
        return to, NO_SEQUENCE
    has_length = _number_at(text, after_name) >= 0  # GFA 2 has it before the sequence.
    start = _later_field(text, after_name, 1) if has_length else after_name
    stop = field_end(text, start)
    fault = _sequence_fault(text, start, stop)
    if fault != FINE:
        return to, fault
    fasta[uint64(to)] = GREATER
    to = put_title(text, at + 2, after_name - 1, 0, fasta, to + 1)
    return put_text(text, start, stop, fasta, to), FINE


@step
def _is_blank(text: Array, at: int) -> bool:
    while (text[uint64(at)] == _SPACE) | (text[uint64(at)] == TAB):
        at += 1
    return bool((text[uint64(at)] == LF) | (text[uint64(at)] == CR))


@step
def _convert_lines(text: Array, fasta: Array, is_sam: bool) -> tuple[int, int, int, int]:
    """Returns how many bytes were written, the two fields of `Losses`, and FINE or a fault."""
    at = written = bare_reads = 0
    overlap = NO_LINK
    while at < len(text):
        first = text[uint64(at)]
        fault = FINE
        is_blank = _is_blank(text, at)
        if is_sam and not is_blank and first != AT:
            written, fault = _put_read(text, at, fasta, written)
            if fault == NO_SEQUENCE:
                bare_reads += 1
                fault = FINE
        elif not is_sam and not is_blank and first != _HASH:
            written, fault = _put_segment(text, at, fasta, written)
            overlap = min(overlap, _overlap_of(text, at))
        if fault != FINE:
            return written, bare_reads, overlap, fault
        fasta[uint64(written)] = LF
        written += 1
        at = next_line(text, at)
    return written, bare_reads, overlap, FINE


@kernel
def _sam_lines(text: Array, fasta: Array) -> tuple[int, int, int, int]:
    return _convert_lines(text, fasta, True)


@kernel
def _gfa_lines(text: Array, fasta: Array) -> tuple[int, int, int, int]:
    return _convert_lines(text, fasta, False)
