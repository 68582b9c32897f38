"""GenBank, EMBL and GFF3, in which sequences follow their annotation."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import uint8, uint64

from dkmer.kernels.jit import Array, kernel
from dkmer.sequences.conversion.lines import LF, byte_table, skip_lines, whole_lines
from dkmer.sequences.conversion.losses import Losses
from dkmer.sequences.sources import Block
from dkmer.sequences.streams import DamagedError

_END = b"//"
_STATED_LENGTH = re.compile(rb"(\d+) +(bp|aa)\b", re.IGNORECASE)
_EMBL_VERSION = re.compile(rb"; SV (\d+);")
_RELEASE_HEADER = b"Genetic Sequence Data Bank"
_IS_LAYOUT = byte_table(b"0123456789 \t\r")
_STARTS_TITLE = byte_table(b">")
_ANY_BYTE = byte_table(bytes(range(256)))
_FASTA_MARKS = b">#;"  # The FASTA parser would take these for a title or a comment.


class _Keywords(NamedTuple):
    """The words that start the lines of a record that matter."""

    opening: bytes
    version: bytes
    description: bytes
    sequence: bytes


_GENBANK = _Keywords(b"LOCUS", b"VERSION", b"DEFINITION", b"ORIGIN")
_EMBL = _Keywords(b"ID", b"SV", b"DE", b"SQ")


def genbank_to_fasta(blocks: Iterable[Block], _: Losses) -> Iterator[Block]:
    return _Records(_GENBANK).to_fasta(blocks)


def embl_to_fasta(blocks: Iterable[Block], _: Losses) -> Iterator[Block]:
    return _Records(_EMBL).to_fasta(blocks)


def gff_to_fasta(blocks: Iterable[Block], _: Losses) -> Iterator[Block]:
    """The FASTA that ends a GFF3 file."""
    pieces = whole_lines(blocks)
    for text in pieces:
        at, skipped = skip_lines(np.frombuffer(text, uint8), 0, _STARTS_TITLE)
        yield b"\n" * skipped + text[at:]
        if at < len(text):
            yield from pieces
            return
    raise DamagedError("it has annotation and no sequence; give the FASTA file of its sequences")


class _Records:
    """Reads records line by line, with kernels for the annotation and for the sequence."""

    def __init__(self, keywords: _Keywords) -> None:
        self._keywords = keywords
        self._initials = byte_table(bytes(word[0] for word in (*keywords, _END)))
        self._opening = b""  # This is the open record's first line, and empty between records.
        self._name = b""
        self._description = b""
        self._letters: int | None = None  # It is None until the record's sequence starts.
        self._is_in_release_header = False
        self._has_length_in_name = False

    def to_fasta(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for text in whole_lines(blocks):
            pieces: list[Block] = []
            try:
                self._convert(text, pieces)
            except DamagedError:
                yield b"".join(pieces)
                raise
            yield b"".join(pieces)
        if self._opening:
            raise DamagedError(f"the file is cut short: {self._label} does not end with //")

    @property
    def _label(self) -> str:
        return f"the record {self._name[:100].decode(errors='replace')}".rstrip()

    def _convert(self, text: bytes, pieces: list[Block]) -> None:
        array = np.frombuffer(text, uint8)
        letters = np.empty(len(text), uint8)
        at = 0
        while at < len(text):
            if self._letters is not None:
                at, written, lines = _copy_sequence(array, at, letters)
                self._letters += written - lines
                _add_sequence(letters[:written].tobytes(), pieces)
            elif self._opening:
                initials = _ANY_BYTE if self._has_length_in_name else self._initials
                at, skipped = skip_lines(array, at, initials)
                pieces.append(b"\n" * skipped)
            if at < len(text):
                end = text.index(LF, at) + 1
                pieces.append(self._take_line(text[at:end]) + b"\n")
                at = end

    def _take_line(self, line: bytes) -> bytes:
        """Returns what the line becomes in FASTA, which is a title or nothing."""
        keywords = self._keywords
        keyword, *rest = line.split() or [b""]
        if not self._opening:
            self._between_records(line, keyword, rest)
        elif line.startswith(_END):
            self._close()
        elif self._letters is not None or keyword == keywords.opening:
            raise DamagedError(f"{self._label} is cut short: it does not end with //")
        elif keyword == b"source" and self._has_length_in_name:
            self._name = self._name.removesuffix(b"".join(rest).rpartition(b"..")[2])
            self._has_length_in_name = False
        elif keyword == keywords.version and rest not in ([], [b"."]):
            self._has_length_in_name = False
            self._name = rest[0]
        elif keyword == keywords.description:
            self._description = self._description or b" ".join(rest).removesuffix(b".")
        elif keyword == keywords.sequence:
            self._letters = 0
            return b">%s %s" % (self._name, self._description)
        return b""

    def _between_records(self, line: bytes, keyword: bytes, rest: list[bytes]) -> None:
        if keyword == self._keywords.opening:
            self._open(line, rest[0].rstrip(b";") if rest else b"")
        elif _RELEASE_HEADER in line:
            self._is_in_release_header = True
        elif keyword and not self._is_in_release_header:
            raise DamagedError(
                f"a record should start here, with {self._keywords.opening.decode()}"
            )

    def _open(self, line: bytes, name: bytes) -> None:
        version = _EMBL_VERSION.search(line)
        self._opening = line
        self._name = name + b"." + version[1] if version else name
        self._description = b""
        self._is_in_release_header = False
        # Prokka runs a long name and the length together. Its first feature has the length again.
        self._has_length_in_name = line.split()[2:3] == [b"bp"]
        stated = _STATED_LENGTH.search(line)
        if stated and stated[2].lower() == b"aa":
            raise DamagedError(f"{self._label} is protein, and dkmer reads DNA and RNA")

    def _close(self) -> None:
        if not self._letters:
            raise DamagedError(
                f"{self._label} has no sequence; download it in full, or give its FASTA file"
            )
        stated = _STATED_LENGTH.search(self._opening)
        # The length can run on from a name, so only the last digits are compared.
        if stated and stated[1] != b"0" and not stated[1].endswith(b"%d" % self._letters):
            raise DamagedError(
                f"{self._label} has {self._letters:,} bases, and its first line says "
                f"{stated[1].decode()[:20]}"
            )
        self._opening = b""
        self._letters = None


def _add_sequence(lines: bytes, pieces: list[Block]) -> None:
    if places := [lines.index(mark) for mark in _FASTA_MARKS if mark in lines]:
        pieces.append(lines[: min(places)])
        raise DamagedError(f"{chr(lines[min(places)])!r} is not a nucleotide")
    pieces.append(lines)


@kernel
def _copy_sequence(text: Array, at: int, letters: Array) -> tuple[int, int, int]:
    """Copy lines of sequence without their numbers and blanks, up to a line of another kind.

    Returns where that line starts, how many bytes were written, and how many lines they are.
    """
    written = lines = 0
    while at < len(text) and (_IS_LAYOUT[text[uint64(at)]] or text[uint64(at)] == LF):
        byte = 0
        while byte != LF:
            byte = text[uint64(at)]
            letters[uint64(written)] = byte
            written += not _IS_LAYOUT[byte]
            at += 1
        lines += 1
    return at, written, lines
