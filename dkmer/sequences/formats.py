"""The table of input formats: how each is named, recognised and cut, or why it is not read."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from dkmer.sequences import syntax
from dkmer.sequences.conversion.annotated import embl_to_fasta, genbank_to_fasta, gff_to_fasta
from dkmer.sequences.conversion.bam import bam_to_fastq
from dkmer.sequences.conversion.lines import BYTE_ORDER_MARK
from dkmer.sequences.conversion.losses import Losses
from dkmer.sequences.conversion.tabbed import gfa_to_fasta, sam_to_fastq
from dkmer.sequences.sources import Block

_SAM_RECORD = rb"[!-=?A-~][!-~]*+\t\d++\t[!-~]++\t\d++\t\d++\t(\*\t|\d++[MIDNSHP=X])"
_GFF_FEATURE = rb"[^>@\s]\S*+\t[^\t\n]*+\t[^\t\n]++\t\d++\t\d++\t[^\t\n]++\t[-+.?]\t"
_GFA_LINE = rb"(H\r?\n|S\t\S++\t(\d++\t)?[A-Za-z*]|L\t\S++\t[+-]\t)"
_BLANKS_AND_COMMENTS = rb"(?:\xef\xbb\xbf)?(?:\s++|[;#][^\r\n]*+)*+"
# The oldest kind of tar has no mark, but a name and then some octal numbers.
_TAR_HEADER = rb"(?s:.{257})ustar|[^\0](?s:.{98})\0[ 0-7\0]{48}[ 0-7]{6}[ \0]"
_ARCHIVE_ADVICE = "which is read only from a file of its own that is not named as sequence"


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
    is_sourmash_index: bool = False
    holds_reads: bool = False
    may_lack_sequence: bool = False
    """A sound file can be annotation alone, and is then passed over in a folder."""

    convert: Callable[[Iterable[Block], Losses], Iterator[Block]] | None = None
    """For a format that the parser does not know, what turns its text into FASTA or FASTQ."""
    has_lines: bool = True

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


def _sourmash_index(noun: str, start: bytes) -> Format:
    refusal = f"{noun}; if it is sourmash's, convert it with `sourmash sig cat FILE -o OUT.zip`"
    return Format(noun, re.compile(start), refusal=refusal, is_sourmash_index=True)


_TABLE = (
    Format("tar", re.compile(_TAR_HEADER), refusal=f"a tar archive, {_ARCHIVE_ADVICE}"),
    Format(
        "BAM",
        re.compile(rb"BAM\x01"),
        endings=("bam",),
        convert=bam_to_fastq,
        has_lines=False,
        holds_reads=True,
    ),
    Format("CRAM", re.compile(rb"CRAM"), refusal="CRAM; convert it with `samtools fastq`"),
    Format(
        "SAM",
        re.compile(rb"@(HD|SQ|RG|PG)\t[A-Z][A-Za-z]:|@CO\t.*\n@|" + _SAM_RECORD),
        endings=("sam",),
        convert=sam_to_fastq,
        holds_reads=True,
        cut_pattern=re.compile(rb"\n"),
        cut_reach=1 << 24,
    ),
    Format(
        "GenBank",
        re.compile(rb"LOCUS\s|\S+ +Genetic Sequence Data Bank"),
        endings=("gb", "gbk", "gbff", "gbf", "genbank"),
        convert=genbank_to_fasta,
    ),
    Format("EMBL", re.compile(rb"ID   "), endings=("embl",), convert=embl_to_fasta),
    Format(
        "GFF",
        re.compile(rb"##gff-version|" + _BLANKS_AND_COMMENTS + _GFF_FEATURE),
        endings=("gff", "gff3"),
        convert=gff_to_fasta,
        may_lack_sequence=True,
    ),
    Format(
        "GFA",
        re.compile(_BLANKS_AND_COMMENTS + rb"H\t[A-Za-z]{2}:|" + _BLANKS_AND_COMMENTS + _GFA_LINE),
        endings=("gfa",),
        convert=gfa_to_fasta,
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
        refusal=f"a zip archive, {_ARCHIVE_ADVICE}",
    ),
    _sourmash_index("a sequence Bloom tree", rb'(?s)\{.*?"(index_type|factory|nodes)"\s*:'),
    _sourmash_index("an LCA database", rb'(?s)\{.*?"sourmash_lca"'),
    _sourmash_index("a manifest", rb"# SOURMASH-MANIFEST"),
    _sourmash_index("an SQLite database", rb"SQLite format 3"),
    Format(
        "JSON",
        re.compile(rb'(\[\s*)?\{\s*"'),
        refusal="JSON; for sourmash signatures, use `dkmer import`",
    ),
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
        holds_reads=True,
        has_quality=True,
        # A quality can start with '@' too, so a title counts only with sequence and '+' after it.
        cut_pattern=re.compile(rb"[\r\n]@[^\r\n]*+(?:[\r\n]++[A-Za-z.\- \t]++)++[\r\n]++\+"),
        cut_reach=1 << 24,  # This is the longest read at which a file can be cut.
        mode_at_cut=syntax.BETWEEN,
    ),
)

FORMATS = {format.name: format for format in _TABLE}
"""The first match wins. FASTA and FASTQ come last, since tar, SAM and GFF can start as they do."""

BARE = "FASTA"
"""Sequence without a title, as given in memory, is read as the lines of a record of this format."""


def format_of_head(head: bytes) -> Format | None:
    """The format of a text with this start, whether or not it is one that is read."""
    stripped = head.removeprefix(BYTE_ORDER_MARK).lstrip()
    return next((format for format in FORMATS.values() if format.start.match(stripped)), None)


def readable_format(head: bytes) -> Format | None:
    """The format that a text with this start would be read as, if any."""
    format = format_of_head(head)
    return format if format and format.is_readable else None


def format_with_code(code: int) -> Format | None:
    """The format that the parser has found. It is None until the parser has seen a title."""
    return _BY_CODE.get(code)


_BY_CODE = {format.code: format for format in _TABLE if format.code != syntax.UNKNOWN}
