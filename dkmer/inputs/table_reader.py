"""The one reader of tables, as editors, spreadsheets and other programs save them.

It turns a file into rows of text. What the columns mean is left to the modules for sample sheets,
lists, quality reports and lineages.
"""

import contextlib
import csv
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from dkmer.errors import InputError, warn
from dkmer.inputs.samples import is_frame
from dkmer.limits import SHEET_BYTES
from dkmer.options import Table
from dkmer.sequences.decoding import Notes, decoded
from dkmer.sequences.sources import Source
from dkmer.sequences.streams import DamagedError

DELIMITERS = ("\t", ",", ";")
SPACES = "  "
"""As a delimiter, this stands for two or more spaces, which line up the columns of a printout."""
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .xls
# A table has few accents. Given more code pages, charset-normalizer often misreads Western ones.
_CODE_PAGES = ["cp1252", "cp1251"]
_PART_BYTES = 1 << 22


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        return self.cell(0).startswith("#")

    def uncommented(self) -> "Row":
        return Row(self.line, [self.cell(0).lstrip("# "), *self.cells[1:]])


class TableFile:
    """A table whose delimiter is not known yet. Messages call it `noun`.

    With `in_parts` it holds only its first few megabytes, and `later_rows` gives the rest.
    """

    def __init__(
        self, table: Table, noun: str, cells_span_lines: bool = True, in_parts: bool = False
    ) -> None:
        self._cells_span_lines = cells_span_lines
        self._margin = 0
        self._parts: Iterator[str] = iter([])
        if is_frame(table):
            self.label, text = f"the data frame given as {noun}", _text_of_frame(table)
        elif not isinstance(table, str | os.PathLike):
            raise InputError(f"give {noun} as a path or a data frame, not {type(table).__name__}")
        else:
            source = Source.at(os.fspath(table))
            self.label = source.label
            self._parts = _parts_of(source, noun, in_parts)
            text = next(self._parts)
        self.lines = _lines_of(text)

    def rows(self, delimiter: str, lines: list[str] | None = None) -> list[Row]:
        """The rows that have content. To try a delimiter, give only a few of the `lines`."""
        lines = self.lines if lines is None else lines
        rows = [
            Row(number, [cell.strip().strip("\ufeff\u200b") for cell in cells])
            for number, cells in self._split(lines, delimiter)
            if _has_content(lines[number - 1]) or _has_content("".join(cells[1:]))
        ]
        # A table in a spreadsheet need not start in the first column.
        self._margin = 0
        while rows and not any(row.cell(0) for row in rows):
            self._margin += 1
            rows = [Row(row.line, row.cells[1:]) for row in rows if any(row.cells)]
        return rows

    def later_rows(self, delimiter: str, width: int) -> Iterator[Row]:
        """The first cells of the rows that come after the `lines`."""
        stop = self._margin + width
        lines = itertools.chain.from_iterable(_lines_of(text)[:-1] for text in self._parts)
        for number, line in enumerate(lines, len(self.lines)):
            cells = line.split(delimiter, stop)[:stop]
            if any('"' in cell for cell in cells):
                cells = self._lone_row(number, line, delimiter).cells
            yield Row(number, [cell.strip() for cell in cells[self._margin : stop]])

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
        if '"' not in line:
            return Row(number, line.split(delimiter))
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
    return not is_empty and not ("sep=" in line and re.fullmatch(r'"?sep=."?', line.strip()))


def _lines_of(text: str) -> list[str]:
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _text_of_frame(frame: Any) -> str:
    """Labels count as the first column or the header, unless they only number the cells."""
    has_labels = frame.index.name is not None or frame.index.dtype.kind not in "iu"
    is_named = any(plain_heading(str(one)) == "name" for one in frame.columns)
    label = frame.index.name or ("label" if is_named else "name")
    has_header = frame.columns.dtype.kind not in "iu"
    return str(frame.to_csv(sep="\t", index=has_labels, index_label=label, header=has_header))


def _parts_of(source: Source, noun: str, in_parts: bool) -> Iterator[str]:
    """The text, whole or in parts of whole lines."""
    encoding = "utf-8-sig"
    for data in _bytes_of(source, noun, in_parts):
        if data.startswith(_WORKBOOK_STARTS):
            raise InputError(f"{source.label}: this is a workbook; save it as CSV")
        if b"\0" in data:
            raise InputError(f"{source.label}: this is binary data, not {noun}")
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            encoding = _code_page_of(data, source.label)
            text = data.decode(encoding)
        yield text


def _code_page_of(data: bytearray, label: str) -> str:
    from charset_normalizer import from_bytes

    match = from_bytes(bytes(data), cp_isolation=_CODE_PAGES).best()
    if match is None:
        raise InputError(f"{label}: its encoding is unknown; save it as UTF-8")
    warn(f"{label} is not UTF-8, and was read as {match.encoding}; check its accents")
    return match.encoding


def _bytes_of(source: Source, noun: str, in_parts: bool) -> Iterator[bytearray]:
    data = bytearray()
    notes: Notes = []
    is_first = True
    try:
        for block in decoded(source.blocks(), notes=notes):
            data += block
            if is_first and data.startswith(b">"):
                raise InputError(f"{source.label}: this is sequence, not {noun}")
            if max(len(data), 0 if in_parts else source.size or 0) > SHEET_BYTES:
                raise InputError(f"{source.label}: a list can have {SHEET_BYTES:,} bytes")
            if in_parts and len(data) > _PART_BYTES and (end := data.rfind(b"\n") + 1):
                yield data[:end]
                del data[:end]
                is_first = False
    except DamagedError as error:
        raise InputError(f"{source.label}: {error}") from error
    for note in notes:
        warn(f"{source.label}: {note}")
    yield data if is_first else data + b"\n"
