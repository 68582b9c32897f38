"""The table of input formats: how each is named, recognised and cut, or why it is not read."""

import re
from dataclasses import dataclass

from dkmer.sequences import syntax

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_BLANKS_AND_COMMENTS = rb"(?:\xef\xbb\xbf)?(?:\s++|[;#][^\r\n]*+)*+"


@dataclass(frozen=True)
class Format:
    """All that dkmer knows of one format. Other code asks these fields, not which format it has."""

    name: str
    start: re.Pattern[bytes]
    """Matches the start of a file's text."""
    endings: tuple[str, ...] = ()
    """A file with one of these endings counts as sequence, and its sample's name drops it."""
    refusal: str | None = None
    """For a format that is recognised but not read, what to call it and what to do instead."""

    code: int = syntax.UNKNOWN
    """The parser's number for the format."""
    title_mark: str = ""
    """The character that starts a record."""
    misplaced_title: str = ""
    """What has gone wrong if that character comes where sequence should."""
    has_quality: bool = False
    """A record is complete only once its quality is as long as its sequence."""

    cut_pattern: re.Pattern[bytes] | None = None
    """A file is cut after the first byte of a match. Without a pattern it is read in one piece."""
    cut_reach: int = 0
    """How many bytes to search for a match."""
    mode_at_cut: int = syntax.BETWEEN
    """The parser's mode at such a cut."""
    mode_at_forced_cut: int | None = None
    """If no match is within reach, the file is cut on the spot in this mode; None forbids that."""
    cuts_inside_records: bool = False
    """A cut can split a run, so a chunk has to read on to finish its last k-mers."""

    @property
    def is_readable(self) -> bool:
        return self.refusal is None


_TABLE = (
    Format("BAM", re.compile(rb"BAM\x01"), refusal="BAM; convert it with `samtools fastq`"),
    Format("CRAM", re.compile(rb"CRAM"), refusal="CRAM; convert it with `samtools fastq`"),
    Format(
        "SAM",
        re.compile(rb"@(HD\tVN|SQ\tSN|RG\tID|PG\tID):"),
        refusal="SAM; convert it with `samtools fastq`",
    ),
    Format("GenBank", re.compile(rb"LOCUS\s"), refusal="GenBank; download or convert it as FASTA"),
    Format("EMBL", re.compile(rb"ID   "), refusal="EMBL; download or convert it as FASTA"),
    Format(
        "GFF", re.compile(rb"##gff-version"), refusal="GFF; give the FASTA file of its sequences"
    ),
    Format(
        "VCF", re.compile(rb"##fileformat=VCF"), refusal="VCF, which holds variants, not sequences"
    ),
    Format(
        "HTML",
        re.compile(rb"<(?i:!doctype|html|head|body|\?xml)"),
        refusal="HTML or XML; was it a download that failed?",
    ),
    Format(
        "zip",
        re.compile(rb"PK\x03\x04"),
        refusal="a zip archive; unpack it first, or if it is sourmash's use `dkmer import`",
    ),
    Format(
        "JSON",
        re.compile(rb'\[\s*\{\s*"'),
        refusal="JSON; for sourmash signatures, use `dkmer import`",
    ),
    Format("tar", re.compile(rb"(?s:.{257})ustar"), refusal="a tar archive; unpack it first"),
    Format(
        "Git LFS",
        re.compile(rb"version https://git-lfs"),
        refusal="a Git LFS pointer; fetch the file with `git lfs pull`",
    ),
    Format("RTF", re.compile(rb"\{\\rtf"), refusal="rich text; save it as plain text"),
    Format(
        "FASTA",
        re.compile(_BLANKS_AND_COMMENTS + b">"),
        endings=("fa", "fasta", "fna", "fas", "fsa", "ffn", "frn", "mfa"),
        code=syntax.FASTA,
        title_mark=">",
        misplaced_title=(
            "'>' within a sequence line; were files joined without a newline between them?"
        ),
        cut_pattern=re.compile(rb"[\r\n]"),
        cut_reach=1 << 16,  # A line that runs on for longer is taken to be sequence.
        mode_at_cut=syntax.LINE_START,
        mode_at_forced_cut=syntax.SEQUENCE,
        cuts_inside_records=True,
    ),
    Format(
        "FASTQ",
        re.compile(_BLANKS_AND_COMMENTS + b"@"),
        endings=("fq", "fastq"),
        code=syntax.FASTQ,
        title_mark="@",
        misplaced_title="a title comes where the '+' line and the quality should be",
        has_quality=True,
        # A quality can start with '@' too, so a title counts only with sequence and '+' after it.
        cut_pattern=re.compile(rb"[\r\n]@[^\r\n]*+(?:[\r\n]++[A-Za-z.\- \t]++)++[\r\n]++\+"),
        cut_reach=1 << 24,  # This is the longest read at which a file can be cut.
        mode_at_cut=syntax.BETWEEN,
    ),
)

FORMATS = {format.name: format for format in _TABLE}
"""The first match wins. FASTA and FASTQ come last, since SAM and GFF can start as they do."""

BARE = "FASTA"
"""Sequence without a title, as given in memory, is read as the lines of a record of this format."""


def readable_format(head: bytes) -> Format | None:
    """The format that a text with this start would be read as, if any."""
    for format in FORMATS.values():
        if format.is_readable and format.start.match(head):
            return format
    return None


def refused_format(head: bytes) -> Format | None:
    """The format of a text with this start, if it is one that is recognised but not read."""
    head = head.removeprefix(_BYTE_ORDER_MARK).lstrip()
    for format in FORMATS.values():
        if not format.is_readable and format.start.match(head):
            return format
    return None


def format_with_code(code: int) -> Format | None:
    """The format that the parser has found. It is None until the parser has seen a title."""
    return _BY_CODE.get(code)


_BY_CODE = {format.code: format for format in _TABLE if format.code != syntax.UNKNOWN}
