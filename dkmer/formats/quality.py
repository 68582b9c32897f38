"""Reports of completeness and contamination: CheckM's, CheckM2's, or dRep's three columns."""

import contextlib
import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dkmer.errors import InputError
from dkmer.inputs.names import without_endings
from dkmer.inputs.spreadsheets import text_of_sheet
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, plural
from dkmer.sequences.sources import Source

_CONTAMINATION_WEIGHT = 5
_NAME_HEADINGS = ("bin id", "name", "genome", "bin", "genome id", "sample")
_COMPLETENESS_HEADINGS = ("completeness", "completeness general")
_CONTAMINATION_HEADINGS = ("contamination",)
_DELIMITERS = ("\t", ",", ";", None)
"""None stands for the table that CheckM prints, whose columns are two or more spaces apart."""


class _Row(NamedTuple):
    line: int
    completeness: str
    contamination: str


class QualityReport:
    """The rows of a report, by genome."""

    def __init__(self, path: str) -> None:
        source = Source.at(path)
        self._label = source.label
        self._by_key: dict[str, list[_Row]] = {}
        for name, row in _read_rows(self._label, text_of_sheet(source, "a quality report")):
            for key in _keys(name):
                self._by_key.setdefault(key, []).append(row)

    def scores(self, names: Sequence[str], files: Sequence[str | None]) -> Array:
        """Each sample's completeness less five times its contamination, in percent.

        A sample is found under its name or its file, with or without folders and endings.
        """
        label = self._label
        found = [self._find(name, file) for name, file in zip(names, files, strict=True)]
        if missing := [name for name, rows in zip(names, found, strict=True) if not rows]:
            genomes = plural(len(missing), "genome")
            raise InputError(f"{label}: it has no row for {genomes}: {abbreviate(missing)}")
        values = np.empty((len(names), 2))
        users: dict[int, str] = {}
        for sample, (name, rows) in enumerate(zip(names, found, strict=True)):
            numbers = {_numbers(label, row) for row in rows}
            if len(numbers) > 1:
                lines = abbreviate([str(row.line) for row in rows])
                raise InputError(
                    f"{label}: {name} could be on any of the lines {lines}, which differ"
                )
            line = rows[0].line
            if users.setdefault(line, name) != name:
                raise InputError(
                    f"{label}: line {line} could be either {users[line]} or {name}; "
                    "write those names in full"
                )
            values[sample] = numbers.pop()
        completeness, contamination = values.T
        # Rounding makes scores that are equal on paper equal as floats, so that the N50 decides.
        return np.round(completeness - _CONTAMINATION_WEIGHT * contamination, 9)

    def _find(self, name: str, file: str | None) -> list[_Row]:
        """The rows that match the most of a sample's name, or else of its file's path."""
        for key in _keys(name) + (_keys(file) if file else []):
            if key in self._by_key:
                return self._by_key[key]
        return []


def _keys(name: str) -> list[str]:
    """A name without its endings, and then with fewer and fewer of its folders."""
    name = unicodedata.normalize("NFC", without_endings(name.replace("\\", "/")))
    parts = name.split("/")
    return ["/".join(parts[first:]) for first in range(len(parts))]


def _read_rows(label: str, text: str) -> list[tuple[str, _Row]]:
    """Find the header, which log lines or a title may come before, and read the rows below it."""
    lines = re.split(r"\r\n|\r|\n", text)
    for number, line in enumerate(lines, 1):
        if "contamination" not in line.lower():
            continue
        for delimiter in _DELIMITERS:
            if columns := _columns(_cells(label, number, line, delimiter)):
                return list(_rows_below(label, lines, number, delimiter, columns))
    raise InputError(
        f"{label}: no line has the headings of a quality report; give CheckM's table, CheckM2's "
        "quality_report.tsv, or the columns genome,completeness,contamination"
    )


def _rows_below(
    label: str, lines: list[str], header: int, delimiter: str | None, columns: list[int]
) -> Iterator[tuple[str, _Row]]:
    for number, line in enumerate(lines[header:], header + 1):
        cells = _cells(label, number, line, delimiter)
        cells += [""] * (max(columns) + 1 - len(cells))
        name, completeness, contamination = (cells[column] for column in columns)
        if name:
            yield name, _Row(number, completeness, contamination)


def _cells(label: str, number: int, line: str, delimiter: str | None) -> list[str]:
    try:
        if delimiter is None:
            cells = re.split(r" {2,}", line.strip())
        else:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{label}: line {number}: {error}") from error
    return [cell.strip().strip("\ufeff\u200b") for cell in cells]


def _columns(cells: list[str]) -> list[int] | None:
    """If these are headings, the columns of the name, the completeness and the contamination."""
    headings = [" ".join(re.findall("[a-z]+", cell.lower())) for cell in cells]
    columns = []
    for accepted in (_NAME_HEADINGS, _COMPLETENESS_HEADINGS, _CONTAMINATION_HEADINGS):
        column = next((headings.index(one) for one in accepted if one in headings), None)
        if column is None:
            return None
        columns.append(column)
    return columns


def _numbers(label: str, row: _Row) -> tuple[float, float]:
    return (
        _percentage(label, row.line, "completeness", row.completeness),
        _percentage(label, row.line, "contamination", row.contamination),
    )


def _percentage(label: str, line: int, heading: str, cell: str) -> float:
    """A spreadsheet may write a decimal comma, and a percent sign."""
    with contextlib.suppress(ValueError):
        value = float(cell.removesuffix("%").replace(",", "."))
        if 0 <= value < math.inf and (value <= 100 or heading == "contamination"):
            return value
    raise InputError(f"{label}: line {line}: the {heading} {cell[:50]!r} is not a percentage")
