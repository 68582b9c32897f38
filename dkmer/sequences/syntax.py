"""The FASTA and FASTQ state machine. It can stop and go on at any byte.

`parse` alternates between two things. It passes over the bytes that cannot change its mode, a
vector at a time, and then it gives one byte to the step for that mode. Such a step returns the
next mode, or a fault. Faults are negative, so that they differ from every mode.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from dkmer.kernels.intrinsics import bytes_up_to, encode_bases, trailing_zeros
from dkmer.kernels.jit import Array, kernel, step
from dkmer.kernels.lanes import LANES
from dkmer.limits import DESCRIPTION_BYTES
from dkmer.sequences import studying
from dkmer.sequences.studying import end_name, hash_name, place_probe, probe

STATE = np.dtype(
    [
        (field, np.int64)
        for field in (
            "format",
            "mode",
            "after_comment",  # The mode that a comment line interrupted.
            "records",  # How many titles there have been.
            "line_feeds",  # A file's lines end in line feeds, in returns, or in both.
            "returns",
            "letters",  # The length of this record's sequence so far.
            "quality",  # The length of its quality so far, with any blanks.
            "blanks",  # How many characters of that quality are blanks.
            "breaks",  # How many times a run was ended.
            "run_start",  # Where the open run starts in the codes.
            "filled",  # How many codes this block has.
            "runs",  # How many runs this block has.
            "was_emitted",  # Part of the open run was among an earlier block's runs.
            "continues",  # Part of this block's first run was among an earlier block's runs.
            "name_bytes",  # How many bytes of names this block has.
            "description_bytes",  # How many bytes of this title have been kept after its name.
            "ended",  # How many lengths this block has.
            "dashes",  # How many gaps of an alignment there have been.
            "run_mark",  # What this record's runs get in the buffer `records`.
            *studying.FIELDS,
            "byte",  # The latest byte that was looked at alone, and so the cause of a fault.
        )
    ]
)
State = Any
"""One record of the type STATE. Kernels read its fields as attributes, and Python by key."""

UNKNOWN, FASTA, FASTQ = range(3)

# The modes say where in a record the parser is.
BETWEEN = 0  # Before the first title, or after a complete FASTQ record.
COMMENT = 1
BEFORE_NAME = 2
NAME = 3  # In the first word of a title.
TITLE = 4  # In the part of a title that is not kept.
LINE_START = 5  # Where sequence, a title, a comment or FASTQ's '+' may come.
SEQUENCE = 6
PLUS = 7
QUALITY = 8
DESCRIPTION = 9  # In the part of a title that is kept after its first word.
HASHED_NAME = 10  # In the name of a read that is studied.

FINE = 0
NO_TITLE, NOT_A_BASE, WRONG_QUALITY = -1, -2, -3

# The kinds of byte within a sequence line. The kinds 0 to 3 are the bases' codes.
_GAP, _BLANK, _NEWLINE, _OTHER = range(4, 8)
_KINDS = np.full(256, _OTHER, np.uint8)
for _code, _letters in enumerate((b"Aa", b"Cc", b"Gg", b"TtUu")):
    _KINDS[list(_letters)] = _code
_KINDS[list(b"NRYSWKMBDHVXnryswkmbdhvx-.*?~")] = _GAP
_KINDS[list(b" \t\v\f\xc2\xa0")] = _BLANK  # The last two bytes are UTF-8's no-break space.
_KINDS[list(b"\r\n")] = _NEWLINE
_TAB, _LF, _CR, _SPACE, _HASH, _PLUS, _SEMICOLON, _GREATER, _AT, _DASH = b"\t\n\r #+;>@-"


class Buffers(NamedTuple):
    """Where `parse` puts what it finds in a block. The state says how much of each is filled."""

    codes: Array
    """uint8, the 2-bit code of each base of each run."""
    ends: Array
    """int64, where each run ends in the codes."""
    records: Array
    """int64, how many titles came before each run, or else the hash of its read's name."""
    names: Array
    """uint8, a line for each record's title."""
    lengths: Array
    """int64, for each title, the letters between the title before and this one."""


@kernel
def parse(text: Array, states: Array, k: int, title_mode: int, buffers: Buffers) -> int:
    """Turn a block of text into runs.

    Each title starts in `title_mode`. TITLE passes over it, and BEFORE_NAME keeps it as a line.
    HASHED_NAME studies reads: it hashes each one's name, and probes its qualities.

    A run that is open at the end is cut there, and its last k - 1 bases start the next block's.
    Returns FINE or a fault.
    """
    state = states[0]
    _begin_block(state, k, buffers.codes)
    at = 0
    mode: int = state.mode
    while True:
        at, mode = _skip_ahead(state, mode, text, at, buffers.codes)
        if at == len(text):
            break
        byte = text[uint64(at)]
        kind = _KINDS[byte]
        state.byte = byte
        at += 1
        if mode == SEQUENCE and kind == _NEWLINE:  # This is by far the most common case.
            mode = LINE_START
        elif (mode == SEQUENCE or mode == LINE_START) and kind <= _GAP:
            mode = _sequence_letter(state, kind, k, buffers)
        elif mode == SEQUENCE:
            mode = SEQUENCE if kind == _BLANK else NOT_A_BASE
        elif mode == QUALITY:
            probe(state, text, at - 1, at - (kind == _NEWLINE))
            mode = _quality_byte(state, kind)
        elif mode == PLUS:
            mode = _plus_line_byte(state, kind)
            if title_mode == HASHED_NAME and mode == QUALITY:
                place_probe(state, k)
        elif mode == HASHED_NAME:
            end_name(state)
            mode = LINE_START if kind == _NEWLINE else TITLE
        elif mode == COMMENT:
            mode = state.after_comment if kind == _NEWLINE else COMMENT
        elif mode != BETWEEN and mode != LINE_START:
            mode = _title_byte(state, mode, byte, buffers.names)
        else:
            mode = _line_start_byte(state, mode, byte, k, title_mode, buffers)
        if mode < 0:
            return mode
        state.line_feeds += byte == _LF
        state.returns += byte == _CR
    state.mode = mode
    if state.filled - state.run_start >= k:
        _emit_run(state, buffers)
        state.was_emitted = 1
    return FINE


@step
def _begin_block(state: State, k: int, codes: Array) -> None:
    """Empty the buffers, except for the last k - 1 bases of the open run."""
    carried = max(min(state.filled - state.run_start, k - 1), 0)
    for base in range(carried):
        codes[base] = codes[state.filled - carried + base]
    state.filled = carried
    state.run_start = 0
    state.runs = 0
    state.name_bytes = 0
    state.ended = 0
    state.continues = 0


@step
def _skip_ahead(state: State, mode: int, text: Array, at: int, codes: Array) -> tuple[int, int]:
    """Take in the bytes that need no decision. Returns where they end, and the mode there."""
    if mode == SEQUENCE or mode == LINE_START:
        count = _take_bases(text, at, codes, state.filled)
        if count:
            at += count
            mode = SEQUENCE
            state.filled += count
            state.letters += count
    elif mode == QUALITY:
        stop = skip_above(text, at, _SPACE)
        probe(state, text, at, stop)
        state.quality += stop - at
        at = stop
    elif mode == TITLE or mode == PLUS or mode == COMMENT:
        at = skip_above(text, at, _CR)
    elif mode == HASHED_NAME:
        at = hash_name(state, text, at)
    return at, mode


@step
def _take_bases(text: Array, at: int, codes: Array, filled: int) -> int:
    """Encode the A, C, G and T from `at`, a vector at a time. Returns how many there were."""
    count = 0
    while at + count + LANES <= len(text):
        others = encode_bases(text, at + count, codes, filled + count)
        if others:
            return count + trailing_zeros(others)
        count += LANES
    return count


@step
def skip_above(text: Array, at: int, limit: int) -> int:
    """Pass over bytes above `limit`, a vector at a time. Returns where it stopped."""
    while at + LANES <= len(text):
        stops = bytes_up_to(text, at, limit)
        if stops:
            return at + trailing_zeros(stops)
        at += LANES
    return at


@step
def _sequence_letter(state: State, kind: int, k: int, buffers: Buffers) -> int:
    """A base extends the open run, and a letter such as N ends it."""
    state.letters += 1
    if kind == _GAP:
        state.dashes += state.byte == _DASH
        _end_run(state, k, buffers)
    else:
        buffers.codes[state.filled] = kind
        state.filled += 1
    return SEQUENCE


@step
def _quality_byte(state: State, kind: int) -> int:
    """A quality can span lines and start with '@', so only its length tells where it ends."""
    if kind != _NEWLINE:
        state.quality += 1
        state.blanks += kind == _BLANK
        return QUALITY
    # Blanks are either odd quality values or mere spacing, so both readings are accepted.
    without_blanks = state.quality - state.blanks
    if state.letters == state.quality or state.letters == without_blanks:
        return BETWEEN
    return WRONG_QUALITY if state.letters < without_blanks else QUALITY


@step
def _plus_line_byte(state: State, kind: int) -> int:
    """The quality follows FASTQ's '+' line, unless the sequence was empty."""
    if kind != _NEWLINE:
        return PLUS
    state.quality = 0
    state.blanks = 0
    return QUALITY if state.letters else BETWEEN


@step
def _title_byte(state: State, mode: int, byte: int, names: Array) -> int:
    """Collect a record's title: all of its first word, and the start of the rest."""
    ends_line = byte == _LF or byte == _CR
    is_blank = byte == _SPACE or byte == _TAB
    if ends_line or (mode == DESCRIPTION and state.description_bytes == DESCRIPTION_BYTES):
        if mode != TITLE:
            names[state.name_bytes] = _LF
            state.name_bytes += 1
        return LINE_START if ends_line else TITLE
    if mode == TITLE or (mode == BEFORE_NAME and is_blank):
        return mode
    names[state.name_bytes] = _SPACE if is_blank else byte
    state.name_bytes += 1
    if mode == DESCRIPTION or is_blank:
        state.description_bytes += 1
        return DESCRIPTION
    return NAME


@step
def _line_start_byte(
    state: State, mode: int, byte: int, k: int, title_mode: int, buffers: Buffers
) -> int:
    """The first byte of a line that is not sequence says what the line is."""
    kind = _KINDS[byte]
    if kind == _BLANK or kind == _NEWLINE or _is_mark(byte):
        return mode
    if (byte == _GREATER and state.format != FASTQ) or (byte == _AT and mode == BETWEEN):
        _end_run(state, k, buffers)
        state.format = FASTA if byte == _GREATER else FASTQ
        state.records += 1
        buffers.lengths[state.ended] = state.letters
        state.ended += 1
        state.description_bytes = 0
        state.letters = 0
        state.name_hash = 0
        state.name_tail = 0
        state.run_mark = state.records
        return title_mode
    if (byte == _SEMICOLON or byte == _HASH) and state.format != FASTQ:
        state.after_comment = mode
        return COMMENT
    if byte == _PLUS and state.format == FASTQ and mode == LINE_START:
        return PLUS
    return NO_TITLE if mode == BETWEEN else NOT_A_BASE


@step
def _is_mark(byte: int) -> bool:
    """Whether it is DOS's end-of-file sign, or of a byte-order mark, which `cat` leaves inside."""
    return (byte == 0xEF) | (byte == 0xBB) | (byte == 0xBF) | (byte == 0x1A)


@step
def _end_run(state: State, k: int, buffers: Buffers) -> None:
    """Keep the open run if it holds a k-mer, or else take it back."""
    if state.filled - state.run_start >= k:
        _emit_run(state, buffers)
        state.run_start = state.filled
    state.filled = state.run_start
    state.was_emitted = 0
    state.breaks += 1


@step
def _emit_run(state: State, buffers: Buffers) -> None:
    state.continues |= state.was_emitted
    buffers.ends[state.runs] = state.filled
    buffers.records[state.runs] = state.run_mark
    state.runs += 1
