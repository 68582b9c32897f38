"""Lists of files and sample sheets, as editors and spreadsheets save them."""

import csv
import os
import re
import unicodedata
from typing import NamedTuple

from dkmer.errors import InputError, warn
from dkmer.limits import SHEET_BYTES
from dkmer.messages import abbreviate
from dkmer.sequences.decoding import DamagedError, decoded
from dkmer.sequences.names import COMPRESSED_NAME, SEQUENCE_NAME
from dkmer.sequences.sources import Source, is_url

_DELIMITERS = "\t,;"
_TRIED_LINES = 20  # The delimiter is chosen by this many lines.
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .xls
# A heading is made of these words, as in "sample_id" or "fastq 2".
_WORD = (
    r"(?:name|sample|id|file|path|genome|assembly|isolate|strain|accession|fast[aq]|fq|read|r|mate"
    r"|forward|reverse|input|sequence|contig|left|right|long|short|[12])s?"
)
_HEADING = re.compile(rf"(?![12]$){_WORD}(?:[ _.-]?{_WORD})*", re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Score(NamedTuple):
    """How well some rows read as paths. A greater score is better."""

    files_found: int
    cells: int


def read_list(path: str) -> list[str]:
    """The paths in a list: one a line, or several with a delimiter between them."""
    sheet = _Sheet(path, name_columns=0)
    return [sheet.path_of(cell, row) for row in sheet.rows for cell in row.cells if cell]


def read_samples(path: str) -> list[tuple[str, list[str]]]:
    """The samples in a sheet: on each row a name, then one or more files."""
    sheet = _Sheet(path, name_columns=1)
    samples = []
    lines: dict[str, int] = {}
    for row in sheet.rows:
        name, *cells = row.cells
        where = f"{sheet.label}: line {row.line}"
        if not name or not any(cells) or sheet.starts_with_another_file(row):
            raise InputError(
                f"{where}: a row needs a name and then its files, with a comma, semicolon or tab "
                "between them. For files without names, use --from-file"
            )
        if lines.setdefault(name, row.line) != row.line:
            raise InputError(
                f"{where}: {name!r} is on line {lines[name]} too; put all its files on one line"
            )
        samples.append((name, [sheet.path_of(cell, row) for cell in cells if cell]))
    return samples


class _Sheet:
    """The rows of a table whose cells, after `name_columns`, are paths."""

    def __init__(self, path: str, name_columns: int) -> None:
        source = Source.at(path)
        self.label = source.label
        self._folder = os.path.dirname(path)
        self._name_columns = name_columns
        lines = [
            (number, line)
            for number, line in enumerate(re.split(r"\r\n|\r|\n", text_of_sheet(source)), 1)
            if _has_content(line)
        ]
        # Names and paths can hold any delimiter, so the right one is the one that finds files.
        tried = lines[:_TRIED_LINES]
        delimiter = max(_DELIMITERS, key=lambda mark: self._score(self._split(tried, mark)))
        self.rows = self._data(self._split(lines, delimiter))
        if not self.rows:
            raise InputError(f"{self.label}: it names no files")

    def path_of(self, cell: str, row: _Row) -> str:
        if path := self._find(cell):
            return path
        hint = "; if this line is a header, start it with #" if row is self.rows[0] else ""
        raise InputError(f"{self.label}: line {row.line}: {cell[:300]!r}: no such file{hint}")

    def starts_with_another_file(self, row: _Row) -> bool:
        """Whether a row's name is a sequence file, and not that of one of the row's paths."""
        name, *paths = row.cells
        if not SEQUENCE_NAME.search(name) or self._find(name) is None:
            return False
        return name not in map(os.path.basename, paths)

    def _find(self, cell: str) -> str | None:
        """The file that a cell names, from the working folder or else from the sheet's."""
        if is_url(cell):
            return cell
        spellings = [cell, os.path.expanduser(cell), cell.replace("\\", "/")]
        spellings += [unicodedata.normalize("NFC", cell), unicodedata.normalize("NFD", cell)]
        for folder in ("", self._folder):
            for spelling in spellings:
                if cell and os.path.exists(path := os.path.join(folder, spelling)):
                    return path
        return None

    def _split(self, lines: list[tuple[int, str]], delimiter: str) -> list[_Row]:
        rows = []
        for number, line in lines:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{self.label}: line {number}: {error}") from error
            rows.append(_Row(number, [cell.strip().strip("\ufeff\u200b") for cell in cells]))
        # A table in a spreadsheet need not start in the first column.
        while rows and not any(row.cells[0] for row in rows if row.cells):
            rows = [_Row(row.line, row.cells[1:]) for row in rows if any(row.cells)]
        return rows

    def _score(self, rows: list[_Row]) -> _Score:
        cells = [cell for row in rows for cell in self._path_cells(row) if cell]
        return _Score(sum(self._find(cell) is not None for cell in cells), len(cells))

    def _path_cells(self, row: _Row) -> list[str]:
        return row.cells[self._name_columns :]

    def _data(self, rows: list[_Row]) -> list[_Row]:
        """Drop comments, the header with any title above it, and columns that hold no files.

        Anything that may be a mistyped path is kept, so that it is reported.
        """
        comments = [row for row in rows if row.cells[0].startswith("#")]
        if hidden := [str(row.line) for row in comments if self._score([row]).files_found]:
            warn(f"{self.label}: lines that start with # were passed over: {abbreviate(hidden)}")
        rows = [row for row in rows if not row.cells[0].startswith("#")]
        start = next((n for n, row in enumerate(rows) if any(self._path_cells(row))), 0)
        titles_hold_files = any(_looks_like_a_path(row.cells[0]) for row in rows[:start])
        if not rows or titles_hold_files or not self._is_header(rows[start]):
            return rows
        header, *rows = rows[start:]
        self._clear_other_columns(header, rows)
        return rows

    def _clear_other_columns(self, header: _Row, rows: list[_Row]) -> None:
        """Empty each column that neither its heading nor its cells show to be of files."""
        for column, heading in enumerate(self._path_cells(header), self._name_columns):
            cells = [row.cells[column] for row in rows if any(row.cells[column : column + 1])]
            is_files = any(_looks_like_a_path(cell) or self._find(cell) for cell in cells)
            if cells and not is_files and not _HEADING.fullmatch(heading):
                warn(f"{self.label}: the column {heading!r} holds no files, and was passed over")
                for row in rows:
                    row.cells[column : column + 1] = [""]

    def _is_header(self, row: _Row) -> bool:
        """A header's first cell, and one that stands over files, are of the usual words alone."""
        first, *others = row.cells
        if not _HEADING.fullmatch(first) or any(map(_looks_like_a_path, row.cells)):
            return False
        if not self._name_columns:
            return self._find(first) is None
        # A first cell such as "sample1" is a name, although it is made of the usual words.
        return any(map(_HEADING.fullmatch, others)) and not first[-1].isdigit()


def _has_content(line: str) -> bool:
    """Spreadsheets write lines of empty cells, and Excel a line that names the delimiter."""
    is_empty = not line.strip(_DELIMITERS + ' "\x1a')
    return not is_empty and not re.fullmatch(r'"?sep=."?', line.strip())


def _looks_like_a_path(cell: str) -> bool:
    return bool(SEQUENCE_NAME.search(cell) or COMPRESSED_NAME.search(cell) or "/" in cell)


def text_of_sheet(source: Source, noun: str = "a list of files") -> str:
    """The text of a small table. Messages call it `noun`."""
    data = bytearray()
    try:
        for block in decoded(source.blocks()):
            data += block
            if data.startswith(b">"):
                raise InputError(f"{source.label}: this is sequence, not {noun}")
            if max(len(data), source.size or 0) > SHEET_BYTES:
                raise InputError(f"{source.label}: a list can have {SHEET_BYTES:,} bytes")
    except DamagedError as error:
        raise InputError(f"{source.label}: {error}") from error
    if data.startswith(_WORKBOOK_STARTS):
        raise InputError(f"{source.label}: this is a workbook; save it as CSV")
    if b"\0" in data:
        raise InputError(f"{source.label}: this is binary data, not {noun}")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        warn(f"{source.label} is not UTF-8, and was read as Windows-1252; check its accents")
        return data.decode("cp1252", errors="replace")
