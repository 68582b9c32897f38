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
_WORD = (
    r"(?:name|sample|id|file|path|genome|assembly|isolate|strain|accession|fast[aq]|fq|read|r|mate"
    r"|forward|reverse|input|sequence|contig|left|right|long|short|[12])s?"
)
_HEADING = re.compile(rf"(?![12]$){_WORD}(?:[ _.-]?{_WORD})*", re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_list(path: str) -> list[str]:
    """The paths in a list: one a line, or several with a delimiter between them."""
    sheet = _Sheet(path, name_columns=0)
    return [sheet.path_of(cell, row) for row in sheet.rows for cell in row.cells if cell]


def read_samples(path: str) -> list[tuple[str, list[str]]]:
    """The samples in a sheet: on each row a name, then one or more files."""
    sheet, samples = _Sheet(path, name_columns=1), []
    lines: dict[str, int] = {}
    for row in sheet.rows:
        name, *cells = row.cells
        where = f"{sheet.label}: line {row.line}"
        if not name or not any(cells) or (SEQUENCE_NAME.search(name) and sheet.is_other(name, row)):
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
        self.label, self._folder, self._skip = source.label, os.path.dirname(path), name_columns
        lines = [
            (number, line)
            for number, line in enumerate(re.split(r"\r\n|\r|\n", _text_of(source)), 1)
            if line.strip(_DELIMITERS + ' "\x1a') and not re.fullmatch(r'"?sep=."?', line.strip())
        ]
        # Names and paths can hold any delimiter, so the right one is the one that finds files.
        tried = lines[:20]
        delimiter = max(_DELIMITERS, key=lambda one: self._score(self._split(tried, one)))
        self.rows = self._data(self._split(lines, delimiter))
        if not self.rows:
            raise InputError(f"{self.label}: it names no files")

    def path_of(self, cell: str, row: _Row) -> str:
        if found := self._find(cell):
            return found
        hint = "; if this line is a header, start it with #" * (row is self.rows[0])
        raise InputError(f"{self.label}: line {row.line}: {cell[:300]!r}: no such file{hint}")

    def is_other(self, name: str, row: _Row) -> bool:
        """Whether a row's name is a file, and not one of the row's own."""
        own = (os.path.basename(cell) for cell in row.cells[1:])
        return self._find(name) is not None and name not in own

    def _find(self, cell: str) -> str | None:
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
        while rows and not any(row.cells[0] for row in rows if row.cells):
            rows = [_Row(row.line, row.cells[1:]) for row in rows if any(row.cells)]
        return rows

    def _score(self, rows: list[_Row]) -> tuple[int, int]:
        cells = [cell for row in rows for cell in row.cells[self._skip :] if cell]
        return sum(self._find(cell) is not None for cell in cells), len(cells)

    def _data(self, rows: list[_Row]) -> list[_Row]:
        """Drop comments, the header with any title above it, and columns that hold no files.

        Anything that may be a mistyped path is kept, so that it is reported.
        """
        comments = [row for row in rows if row.cells[0].startswith("#")]
        if hidden := [str(row.line) for row in comments if self._score([row])[0]]:
            warn(f"{self.label}: lines that start with # were passed over: {abbreviate(hidden)}")
        rows = [row for row in rows if not row.cells[0].startswith("#")]
        start = next((n for n, row in enumerate(rows) if any(row.cells[self._skip :])), 0)
        titles_hold_files = any(_looks_like_a_path(row.cells[0]) for row in rows[:start])
        if not rows or titles_hold_files or not self._is_header(rows[start]):
            return rows
        header, rows = rows[start].cells, rows[start + 1 :]
        for column, heading in enumerate(header[self._skip :], self._skip):
            cells = [row.cells[column] for row in rows if any(row.cells[column : column + 1])]
            is_files = any(_looks_like_a_path(cell) or self._find(cell) for cell in cells)
            if cells and not is_files and not _HEADING.fullmatch(heading):
                warn(f"{self.label}: the column {heading!r} holds no files, and was passed over")
                for row in rows:
                    row.cells[column : column + 1] = [""]
        return rows

    def _is_header(self, row: _Row) -> bool:
        """Its first cell, and one that stands over files, are made of the usual words alone."""
        first, *others = (bool(_HEADING.fullmatch(cell)) for cell in row.cells)
        if not first or any(map(_looks_like_a_path, row.cells)):
            return False
        return (
            any(others) and not row.cells[0][-1].isdigit()
            if self._skip
            else self._find(row.cells[0]) is None
        )


def _looks_like_a_path(cell: str) -> bool:
    return bool(SEQUENCE_NAME.search(cell) or COMPRESSED_NAME.search(cell) or "/" in cell)


def _text_of(source: Source) -> str:
    data = bytearray()
    try:
        for block in decoded(source.blocks()):
            data += block
            if data.startswith(b">"):
                raise InputError(f"{source.label}: this is sequence, not a list of files")
            if max(len(data), source.size or 0) > SHEET_BYTES:
                raise InputError(f"{source.label}: a list can have {SHEET_BYTES:,} bytes")
    except DamagedError as error:
        raise InputError(f"{source.label}: {error}") from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source.label}: this is a workbook; save it as CSV")
    if b"\0" in data:
        raise InputError(f"{source.label}: this is binary data, not a list of files")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        warn(f"{source.label} is not UTF-8, and was read as Windows-1252; check its accents")
        return data.decode("cp1252", errors="replace")
