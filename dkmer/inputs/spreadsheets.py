"""Small tables, as editors and spreadsheets save them."""

import csv
import re
from typing import Any, NamedTuple

from dkmer.errors import InputError, warn
from dkmer.limits import SHEET_BYTES
from dkmer.sequences.decoding import Notes, decoded
from dkmer.sequences.sources import Source
from dkmer.sequences.streams import DamagedError

DELIMITERS = "\t,;"
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .xls


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def lines_of(text: str) -> list[str]:
    return re.split(r"\r\n|\r|\n", text)


def split_rows(label: str, lines: list[str], delimiter: str) -> list[Row]:
    """The rows that have content. A quoted cell can span lines if the table's quoting is sound."""
    rows = []
    reader = csv.reader((f"{line}\n" for line in lines), **_dialect(delimiter), strict=True)
    try:
        number = 1
        for cells in reader:
            rows.append(Row(number, cells))
            number = reader.line_num + 1
    except csv.Error:
        rows = [_lone_row(label, number, line, delimiter) for number, line in enumerate(lines, 1)]
    rows = [
        Row(number, [cell.strip().strip("\ufeff\u200b") for cell in cells])
        for number, cells in rows
        if _has_content(lines[number - 1]) or _has_content("".join(cells[1:]))
    ]
    # A table in a spreadsheet need not start in the first column.
    while rows and not any(row.cell(0) for row in rows):
        rows = [Row(row.line, row.cells[1:]) for row in rows if any(row.cells)]
    return rows


def _dialect(delimiter: str) -> dict[str, Any]:
    return {"delimiter": delimiter, "skipinitialspace": True}


def _lone_row(label: str, number: int, line: str, delimiter: str) -> Row:
    try:
        return Row(number, next(csv.reader([line], **_dialect(delimiter))))
    except csv.Error as error:
        raise InputError(f"{label}: line {number}: {error}") from error


def _has_content(line: str) -> bool:
    """Spreadsheets write lines of empty cells, and Excel a line that names the delimiter."""
    is_empty = not line.strip(DELIMITERS + ' "\x1a')
    return not is_empty and not re.fullmatch(r'"?sep=."?', line.strip())


def text_of_sheet(source: Source, noun: str = "a list of files") -> str:
    """The text of a small table. Messages call it `noun`."""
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
