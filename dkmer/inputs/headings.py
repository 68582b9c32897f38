"""What the headings of a sample sheet say of their columns, whatever their case and punctuation."""

import re
from collections.abc import Sequence

from dkmer.inputs.names import is_named_as_sequence

_LONGEST = 60
_NAMES = (
    "sample", "name", "id", "isolate", "genome", "strain", "bin", "mag", "specimen", "biosample",
    "accession", "assembly", "run", "library", "label", "alias",
)  # fmt: skip
"""Of several columns that could name the samples, the one that comes first here does."""
_NAME = re.compile(rf"({'|'.join(_NAMES)})s?(?:id|name|accession)?s?")

_FILE_WORDS = r"fast[aq]|fq|file(?:name)?|path|url|r[12]|(?:read|mate)s?[12]"
_OTHER_WORDS = (
    r"genome|assembly|assemblies|contig|scaffold|sequence|seq|input|read|mate|pair|paired|single"
    r"|forward|reverse|fwd|rev|left|right|long|short|raw|trimmed|local|full|to|gz"
    r"|illumina|nanopore|ont|pacbio|hifi|fa|fna|bam|sam|gbk|gbff|genbank|embl|gff3?|gfa"
    r"|folder|dir|directory|sample|l(?:ane)?\d+|[12]"
)
_MAY_BE_FILES = re.compile(rf"(?:(?:{_FILE_WORDS}|{_OTHER_WORDS})s?)+")
_FILES = re.compile(rf"(?:(?:{_OTHER_WORDS})s?)*(?:{_FILE_WORDS}).*")
_PLAINLY_SEQUENCE = ("assembly", "assemblies", "reads", "contigs")


def is_header(cells: Sequence[str]) -> bool:
    """Whether a row is a header beyond doubt: it has one heading of names and another of files."""
    name = name_column(cells)
    if name is None or any(map(is_named_as_sequence, cells)):
        return False
    return any(_is_file_heading(cell) for column, cell in enumerate(cells) if column != name)


def may_head_sheet(cells: Sequence[str]) -> bool:
    """Whether a sheet's first row has one of the two, as in `sample,data` or `barcode,fasta`."""
    if not any(cells[1:]) or "/" in cells[1] or any(map(is_named_as_sequence, cells)):
        return False
    is_plain = any(means_files(cell) or _squeezed(cell) in _PLAINLY_SEQUENCE for cell in cells)
    return is_plain or means_names(cells[0])


def may_head_list(cells: Sequence[str]) -> bool:
    """Whether a list's first row has a heading, such as `path` or `genomes`."""
    if any(map(is_named_as_sequence, cells)):
        return False
    return any(means_names(cell) or _is_file_heading(cell) for cell in cells)


def means_names(heading: str) -> bool:
    return name_column([heading]) is not None


def name_column(header: Sequence[str]) -> int | None:
    """The best of the columns whose headings can stand over names."""
    matches = [_NAME.fullmatch(_squeezed(heading)) for heading in header]
    words = [match[1] if match else "" for match in matches]
    return next((words.index(word) for word in _NAMES if word in words), None)


def may_mean_files(heading: str) -> bool:
    """Under a heading such as `assembly` or `reads` there can be files, accessions or counts."""
    squeezed = _squeezed(heading)
    return _MAY_BE_FILES.fullmatch(squeezed) is not None and squeezed not in ("sample", "samples")


def means_files(heading: str) -> bool:
    """Under a heading such as `fastq_1` or `path` there are files, whatever the cells look like."""
    return may_mean_files(heading) and _FILES.fullmatch(_squeezed(heading)) is not None


def is_last_resort(heading: str) -> bool:
    """Beside other files, a column `genome` holds a name or a reference."""
    return _squeezed(heading) in ("genome", "genomes")


def _is_file_heading(cell: str) -> bool:
    """A cell such as `genome1` is more likely to be a path."""
    return means_files(cell) or (may_mean_files(cell) and not cell[-1].isdigit())


def _squeezed(heading: str) -> str:
    return re.sub(r"[\s#*_.()-]", "", heading).casefold() if len(heading) <= _LONGEST else ""
