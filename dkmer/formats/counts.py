"""K-mers with counts as text, in the forms of KMC and Jellyfish, and lists of k-mers."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
from numpy import int64, uint8, uint64

from dkmer.errors import InputError
from dkmer.formats.line_writer import NUMBER_BYTES, put_whole
from dkmer.formats.output import path_of
from dkmer.inputs.names import SEQUENCE_NAME
from dkmer.kernels.jit import Array, as_kernel_array, kernel, step
from dkmer.options import Destination
from dkmer.sequences.decoding import decoded
from dkmer.sequences.sources import BLOCK_SIZE, Block, Source
from dkmer.sequences.streams import DamagedError

SEPARATORS = {"kmc": "\t", "jellyfish": " ", "fasta": ">"}
"""As `kmc_tools dump`, `jellyfish dump -c`, and `jellyfish dump`, which puts counts first."""

_LONGEST_LINE = 1 << 16
_FIRST_KMER = re.compile(rb'^(?:\xef\xbb\xbf)?[ \t"]*([ACGTUacgtu]+)(?![A-Za-z])', re.MULTILINE)
_HEADING = re.compile(rb'(?i)(?:\xef\xbb\xbf)?\s*"?(k-?mers?|sequences?|seq)\b[^\r\n]*')
_LF, _TITLE, _COMMENT, _ZERO = b"\n>#0"
_OTHER, _BASE, _BLANK, _NEWLINE, _DIGIT = range(5)
_KINDS = np.full(256, _OTHER, uint8)
_KINDS[list(b"ACGTUacgtu")] = _BASE
_KINDS[list(b' \t,;"\xef\xbb\xbf')] = _BLANK  # The last three bytes are a byte-order mark.
_KINDS[list(b"\r\n")] = _NEWLINE
_KINDS[list(b"0123456789")] = _DIGIT
_WRONG_LENGTH, _WRONG_LETTER, _NO_COUNT, _HUGE_COUNT = range(1, 5)

# The places in the parser's state.
_AT = 0  # Where the current line starts.
_ROWS = 1  # How many k-mers this text has given.
_TITLED = 2  # The count in a FASTA title whose k-mer is still to come, or -1.


def count_format(destination: Destination) -> str:
    """The format that the output's name suggests."""
    return "fasta" if SEQUENCE_NAME.search(path_of(destination) or "") else "kmc"


def count_lines(letters: Array, counts: Array, separator: str) -> Array:
    """A line of each k-mer and its count, or for the separator > a FASTA record."""
    text = np.empty(len(letters) * (letters.shape[1] + NUMBER_BYTES + 2), uint8)
    letters = as_kernel_array(letters, uint8)
    counts = as_kernel_array(counts, int64)
    return text[: _format(letters, counts, ord(separator), text)]


def histogram_lines(counts: Array, kmers: Array, separator: str) -> bytes:
    rows = zip(counts.tolist(), kmers.tolist(), strict=True)
    return "".join(f"{count}{separator}{number}\n" for count, number in rows).encode()


def length_of_first_kmer(head: bytes) -> int | None:
    match = _FIRST_KMER.search(head.replace(b"\r", b"\n"))
    return len(match[1]) if match else None


def read_counts(source: Source, k: int) -> Iterator[tuple[Array, Array]]:
    """Batches of k-mers' letters with their counts. A count of 0 is left out."""
    for letters, counts in _parsed(source.label, text_of(source), k, counted=True):
        yield letters[counts > 0], counts[counts > 0]


def read_kmers(label: str, text: Iterable[Block], k: int) -> Iterator[Array]:
    """Batches of the letters of the k-mer that starts each line."""
    return (letters for letters, _ in _parsed(label, text, k, counted=False))


def text_of(source: Source) -> Iterator[Block]:
    try:
        yield from decoded(source.blocks(buffer=bytearray(BLOCK_SIZE)))
    except DamagedError as error:
        raise InputError(f"{source.label}: {error}") from error


def _parsed(
    label: str, text: Iterable[Block], k: int, counted: bool
) -> Iterator[tuple[Array, Array]]:
    """Batches of letters and counts. Without `counted`, the counts have no meaning."""
    state = np.zeros(3, int64)
    state[_TITLED] = -1
    lines_before = 0
    for lines in _whole_lines(label, text):
        heading = None if lines_before else _HEADING.match(lines)
        state[_AT] = heading.end() if heading else 0
        state[_ROWS] = 0
        room = len(lines) // (k + 1) + 1
        letters = np.empty((room, k), uint8)
        counts = np.empty(room, int64)
        if fault := _parse(np.frombuffer(lines, uint8), counted, state, letters, counts):
            shown = lines[state[_AT] :].splitlines()[0][:100].decode(errors="backslashreplace")
            line = lines_before + _lines_in(lines[: state[_AT]]) + 1
            raise InputError(f"{label}: line {line:,}: {shown!r}: {_describe(fault, k)}")
        lines_before += _lines_in(lines)
        yield letters[: state[_ROWS]], counts[: state[_ROWS]]
    if state[_TITLED] >= 0:
        raise InputError(f"{label}: the file is cut short: its last count has no k-mer")


def _describe(fault: int, k: int) -> str:
    causes = {
        _WRONG_LENGTH: f"its k-mer is not {k} letters long",
        _WRONG_LETTER: "its k-mer has a letter other than A, C, G and T",
        _NO_COUNT: "it should be a k-mer and a whole count, as KMC and Jellyfish dump them",
        _HUGE_COUNT: "its count is more than 2**63 - 1",
    }
    return causes[fault]


def _lines_in(text: bytes) -> int:
    return text.count(b"\n") or text.count(b"\r")


def _whole_lines(label: str, blocks: Iterable[Block]) -> Iterator[bytes]:
    """The text in pieces that each end with a newline, which the parser relies on to stop."""
    rest = b""
    for block in blocks:
        rest += block
        # A return at the very end may be the first half of a CRLF.
        stop = rest.rfind(b"\n") + 1 or rest.rfind(b"\r", 0, -1) + 1
        if stop:
            yield rest[:stop]
            rest = rest[stop:]
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"{label}: it has a line far too long for a list of k-mers")
    yield rest + b"\n"


@step
def _past(text: Array, at: int, kind: int) -> int:
    """Where the bytes of this kind that start at `at` end."""
    while _KINDS[text[uint64(at)]] == kind:
        at += 1
    return at


@step
def _count_at(text: Array, at: int) -> tuple[int, int]:
    """The count that ends a line, or a fault's number made negative; and where it stopped."""
    start = _past(text, at, _BLANK)
    stop = _past(text, start, _DIGIT)
    count = 0
    for place in range(start, stop):
        digit = int64(text[place]) - _ZERO
        if count > (2**63 - 1 - digit) // 10:
            return -_HUGE_COUNT, stop
        count = 10 * count + digit
    at = _past(text, stop, _BLANK)
    if stop == start or _KINDS[text[at]] != _NEWLINE:
        return -_NO_COUNT, at
    return count, at


@kernel
def _parse(text: Array, counted: bool, state: Array, letters: Array, counts: Array) -> int:
    """Parse whole lines. Returns 0, or the fault of the line that starts at state[_AT]."""
    k = letters.shape[1]
    at = state[_AT]
    while at < len(text):
        state[_AT] = at
        start = _past(text, at, _BLANK)
        at = _past(text, start, _BASE)
        count = state[_TITLED]
        if counted and text[start] == _TITLE and count < 0:
            state[_TITLED], at = _count_at(text, start + 1)
            if state[_TITLED] < 0:
                return -state[_TITLED]
        elif _KINDS[text[start]] != _NEWLINE and text[start] != _COMMENT:
            if _KINDS[text[at]] != _BLANK and _KINDS[text[at]] != _NEWLINE:
                return _NO_COUNT if counted and at == start else _WRONG_LETTER
            if at - start != k:
                return _WRONG_LENGTH
            if counted and count < 0:
                count, at = _count_at(text, at)
                if count < 0:
                    return -count
            row = state[_ROWS]
            for place in range(uint64(k)):
                letters[uint64(row), place] = text[uint64(start) + place]
            counts[row] = count
            state[_ROWS] = row + 1
            state[_TITLED] = -1
        while _KINDS[text[uint64(at)]] != _NEWLINE:
            at += 1
        at += 1
    return 0


@kernel
def _format(letters: Array, counts: Array, separator: int, text: Array) -> int:
    at = 0
    k = letters.shape[1]
    for row in range(uint64(len(letters))):
        if separator == _TITLE:
            text[uint64(at)] = _TITLE
            at = put_whole(text, at + 1, uint64(counts[row])) + 1
            text[uint64(at - 1)] = _LF
        for place in range(uint64(k)):
            text[uint64(at) + place] = letters[row, place]
        at += k
        if separator != _TITLE:
            text[uint64(at)] = separator
            at = put_whole(text, at + 1, uint64(counts[row]))
        text[uint64(at)] = _LF
        at += 1
    return at
