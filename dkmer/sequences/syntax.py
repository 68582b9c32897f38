"""The FASTA and FASTQ state machine. It can stop and go on at any byte."""

from typing import Any

import numpy as np
from numpy import uint64

from dkmer.kernels.intrinsics import LANES, bytes_up_to, encode_bases, trailing_zeros
from dkmer.kernels.jit import Array, kernel, step

STATE = np.dtype(
    [
        (field, np.int64)
        for field in (
            "format",
            "mode",
            "after_comment",  # the mode that a comment line interrupted
            "records",  # titles seen
            "line_feeds",
            "returns",  # a file's lines end in one or the other, or in both
            "letters",  # of this FASTQ record's sequence
            "quality",  # characters of its quality, blanks among them
            "blanks",
            "breaks",  # times that a run was ended
            "run_start",  # of the open run, in the codes
            "filled",  # codes written
            "runs",
            "given",  # part of the open run was in an earlier block's runs
            "continues",  # so was part of this block's first run
            "name_bytes",
            "byte",  # the one that caused a fault
        )
    ]
)

UNKNOWN, FASTA, FASTQ = range(3)
BETWEEN, COMMENT, BEFORE_NAME, NAME, TITLE, LINE_START, SEQUENCE, PLUS, QUALITY = range(9)
FINE, NO_TITLE, NOT_A_BASE, WRONG_QUALITY = range(4)

# What a byte is within a sequence line; 0 to 3 are the bases.
_GAP, _BLANK, _NEWLINE, _OTHER = range(4, 8)
_KINDS = np.full(256, _OTHER, np.uint8)
for _kind, _letters in enumerate(
    (b"Aa", b"Cc", b"Gg", b"TtUu", b"NRYSWKMBDHVXnryswkmbdhvx-.*?~", b" \t\v\f\xc2\xa0", b"\r\n")
):
    _KINDS[list(_letters)] = _kind
_TAB, _LF, _CR, _SPACE, _HASH, _PLUS, _SEMICOLON, _GREATER, _AT = b"\t\n\r #+;>@"


@step
def _give_run(state: Any, ends: Array, records: Array) -> None:
    state.continues |= state.given
    ends[state.runs], records[state.runs] = state.filled, state.records
    state.runs += 1


@step
def _end_run(state: Any, k: Any, ends: Array, records: Array) -> None:
    """Keep the open run if it holds a k-mer, or else take it back."""
    if state.filled - state.run_start >= k:
        _give_run(state, ends, records)
        state.run_start = state.filled
    state.filled, state.given = state.run_start, 0
    state.breaks += 1


@step
def _take_bases(text: Array, at: Any, codes: Array, filled: Any) -> Any:
    """Encode the A, C, G and T from `at`, a vector at a time. Returns how many."""
    count = 0
    while at + count + LANES <= len(text):
        others = encode_bases(text, at + count, codes, filled + count)
        if others:
            return count + trailing_zeros(others)
        count += LANES
    return count


@step
def _skip_above(text: Array, at: Any, limit: Any) -> Any:
    """Pass over bytes above `limit`, a vector at a time. Returns where it stopped."""
    while at + LANES <= len(text):
        stops = bytes_up_to(text, at, limit)
        if stops:
            return at + trailing_zeros(stops)
        at += LANES
    return at


@step
def _is_mark(byte: Any) -> Any:
    """Part of a byte-order mark, which `cat` leaves mid-file, or DOS's end-of-file sign."""
    return (byte == 0xEF) | (byte == 0xBB) | (byte == 0xBF) | (byte == 0x1A)


@step
def _title_byte(state: Any, mode: Any, byte: Any, names: Array) -> Any:
    """Collect a record's name, the first word of its title. Returns the next mode."""
    if byte == _LF or byte == _CR or (mode == NAME and (byte == _SPACE or byte == _TAB)):
        if mode != TITLE:
            names[state.name_bytes] = _LF
            state.name_bytes += 1
        return LINE_START if byte == _LF or byte == _CR else TITLE
    if mode == TITLE or byte == _SPACE or byte == _TAB:
        return mode
    names[state.name_bytes] = byte
    state.name_bytes += 1
    return NAME


@kernel
def parse(
    text: Array, states: Array, k: int, named: bool,
    codes: Array, ends: Array, records: Array, names: Array,
) -> int:  # fmt: skip
    """Turn a block of text into runs, and if `named` into a line for each record's name.

    A run that is open at the end is cut there, and its last k - 1 bases start the next block's.
    Returns FINE or a fault.
    """
    state = states[0]
    carried = min(state.filled - state.run_start, k - 1)
    for base in range(carried):
        codes[base] = codes[state.filled - carried + base]
    state.filled, state.run_start, state.runs, state.name_bytes = carried, 0, 0, 0
    at, mode, state.continues = 0, state.mode, 0
    while True:
        if mode == SEQUENCE or mode == LINE_START:
            count = _take_bases(text, at, codes, state.filled)
            if count:
                at, mode = at + count, SEQUENCE
                state.filled += count
                state.letters += count
        elif mode == QUALITY:
            stop = _skip_above(text, at, _SPACE)
            state.quality += stop - at
            at = stop
        elif mode == TITLE or mode == PLUS or mode == COMMENT:
            at = _skip_above(text, at, _CR)
        if at == len(text):
            break
        byte = text[uint64(at)]
        kind, state.byte = _KINDS[byte], byte
        at += 1
        if mode == SEQUENCE and kind == _NEWLINE:
            mode = LINE_START
        elif (mode == SEQUENCE or mode == LINE_START) and kind <= _GAP:
            mode = SEQUENCE
            state.letters += 1
            if kind == _GAP:
                _end_run(state, k, ends, records)
            else:
                codes[state.filled] = kind
                state.filled += 1
        elif mode == SEQUENCE:
            if kind != _BLANK:
                return NOT_A_BASE
        elif mode == QUALITY:
            if kind != _NEWLINE:
                state.quality += 1
                state.blanks += kind == _BLANK
            elif state.letters == state.quality or state.letters == state.quality - state.blanks:
                mode = BETWEEN  # a blank is either an odd quality or spacing
            elif state.letters < state.quality - state.blanks:
                return WRONG_QUALITY
        elif mode == PLUS:
            if kind == _NEWLINE:
                mode, state.quality, state.blanks = QUALITY if state.letters else BETWEEN, 0, 0
        elif mode == COMMENT:
            if kind == _NEWLINE:
                mode = state.after_comment
        elif mode != BETWEEN and mode != LINE_START:
            mode = _title_byte(state, mode, byte, names)
        elif kind == _BLANK or kind == _NEWLINE or _is_mark(byte):
            pass
        elif (byte == _GREATER and state.format != FASTQ) or (byte == _AT and mode == BETWEEN):
            _end_run(state, k, ends, records)
            state.format = FASTA if byte == _GREATER else FASTQ
            state.records += 1
            mode, state.letters = BEFORE_NAME if named else TITLE, 0
        elif (byte == _SEMICOLON or byte == _HASH) and state.format != FASTQ:
            mode, state.after_comment = COMMENT, mode
        elif byte == _PLUS and state.format == FASTQ and mode == LINE_START:
            mode = PLUS
        else:
            return NO_TITLE if mode == BETWEEN else NOT_A_BASE
        state.line_feeds += byte == _LF
        state.returns += byte == _CR
    state.mode = mode
    if state.filled - state.run_start >= k:
        _give_run(state, ends, records)
        state.given = 1
    return FINE
