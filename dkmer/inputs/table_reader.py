"""The one reader of tables, as editors, spreadsheets and other programs save them.

It turns a file into rows of text. What the columns mean is left to the modules for sample sheets,
lists, quality reports and lineages.
"""

import contextlib
import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from dkmer.errors import InputError, warn
from dkmer.limits import SHEET_BYTES
from dkmer.sequences.decoding import Notes, decoded
from dkmer.sequences.sources import Source
from dkmer.sequences.streams import DamagedError

DELIMITERS = ("\t", ",", ";")
SPACES = "  "
"""As a delimiter, this stands for two or more spaces, which line up the columns of a printout."""
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .xls


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class TableFile:
    """A table whose delimiter is not known yet. Messages call it `noun`."""

    def __init__(self, path: str, noun: str, cells_span_lines: bool = True) -> None:
        source = Source.at(path)
        self.label = source.label
        self._cells_span_lines = cells_span_lines
        self.lines = re.split(r"\r\n|\r|\n", _text_of(source, noun))

    def rows(self, delimiter: str, lines: list[str] | None = None) -> list[Row]:
        """The rows that have content. To try a delimiter, give only a few of the `lines`."""
        lines = self.lines if lines is None else lines
        rows = [
            Row(number, [cell.strip().strip("\ufeff\u200b") for cell in cells])
            for number, cells in self._split(lines, delimiter)
            if _has_content(lines[number - 1]) or _has_content("".join(cells[1:]))
        ]
        # A table in a spreadsheet need not start in the first column.
        while rows and not any(row.cell(0) for row in rows):
            rows = [Row(row.line, row.cells[1:]) for row in rows if any(row.cells)]
        return rows

    def find(
        self, test: Callable[[Row], object], delimiters: Iterable[str], within: int | None = None
    ) -> tuple[Row, list[Row]] | None:
        """The first row that passes a test, such as a header, and all the rows of the table.

        The delimiter is the first one that gives such a row `within` so many lines.
        """
        for delimiter in delimiters:
            if row := next(filter(test, self.rows(delimiter, self.lines[:within])), None):
                return row, self.rows(delimiter)
        return None

    def _split(self, lines: list[str], delimiter: str) -> list[Row]:
        """A quoted cell can span lines only if all of the table's quoting is sound."""
        if self._cells_span_lines and delimiter != SPACES:
            with contextlib.suppress(csv.Error):
                return list(_quoted_rows(lines, delimiter))
        return [self._lone_row(number, line, delimiter) for number, line in enumerate(lines, 1)]

    def _lone_row(self, number: int, line: str, delimiter: str) -> Row:
        if delimiter == SPACES:
            return Row(number, re.split(" {2,}", line.strip()))
        try:
            return Row(number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
        except csv.Error as error:
            raise InputError(f"{self.label}: line {number}: {error}") from error


def plain_heading(cell: str) -> str:
    """A heading's words in lower case, so that `Bin Id` and `#bin-id` are both `bin_id`."""
    return "_".join(re.findall("[a-z]+", cell.lower()))


def column_headed(accepted: Iterable[str], header: Sequence[str]) -> int | None:
    """The column of the first of these plain headings that a header has."""
    headings = [plain_heading(cell) for cell in header]
    return next((headings.index(one) for one in accepted if one in headings), None)


def _quoted_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    ended = (f"{line}\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    for cells in reader:
        yield Row(number, cells)
        number = reader.line_num + 1


def _has_content(line: str) -> bool:
    """Spreadsheets write lines of empty cells, and Excel a line that names the delimiter."""
    is_empty = not line.strip('\t,; "\x1a')
    return not is_empty and not re.fullmatch(r'"?sep=."?', line.strip())


def _text_of(source: Source, noun: str) -> str:
    data = bytearray()
    notes: Notes = []
    try:
        for block in decoded(source.blocks(), notes=notes):
            data += block
            if data.startswith(b">"):
                raise InputError(f"{source.label}: this is sequence, not {noun}")
            if max(len(data), source.size or 0) > SHEET_BYTES:
                raise InputError(f"{source.label}: a list can have {SHEET_BYTES:,} bytes")
    except DamagedError as error:
        raise InputError(f"{source.label}: {error}") from error
    for note in notes:
        warn(f"{source.label}: {note}")
    if data.startswith(_WORKBOOK_STARTS):
        raise InputError(f"{source.label}: this is a workbook; save it as CSV")
    if b"\0" in data:
        raise InputError(f"{source.label}: this is binary data, not {noun}")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        warn(f"{source.label} is not UTF-8, and was read as Windows-1252; check its accents")
        return data.decode("cp1252", errors="replace")
