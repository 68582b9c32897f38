"""Reports of completeness and contamination: CheckM's, CheckM2's, or dRep's three columns."""

import contextlib
import math
import unicodedata
from collections.abc import Sequence
from typing import cast

import numpy as np

from dkmer.errors import InputError
from dkmer.inputs.names import without_endings
from dkmer.inputs.table_reader import DELIMITERS, SPACES, Row, TableFile, column_headed
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, plural

_HEADINGS = (
    ("bin_id", "name", "genome", "bin", "genome_id", "sample"),
    ("completeness", "completeness_general"),
    ("contamination",),
)


class QualityReport:
    """The rows of a report, by genome."""

    def __init__(self, path: str) -> None:
        table = TableFile(path, "a quality report", cells_span_lines=False)
        self._label = table.label
        # Any number of CheckM's log lines can come before the header.
        found = table.find(_columns, [*DELIMITERS, SPACES])
        if not found:
            raise InputError(
                f"{table.label}: no line has the headings of a quality report; give CheckM's "
                "table, CheckM2's quality_report.tsv, or the columns "
                "genome,completeness,contamination"
            )
        header, rows = found
        name, self._completeness, self._contamination = _columns(header)
        self._by_key: dict[str, list[Row]] = {}
        for row in rows:
            if row.line > header.line and row.cell(name):
                for key in _keys(row.cell(name)):
                    self._by_key.setdefault(key, []).append(row)

    def values(self, names: Sequence[str], files: Sequence[str | None]) -> Array:
        """A row for each sample, of its completeness and its contamination in percent.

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
            numbers = {self._numbers(row) for row in rows}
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
        return values

    def _find(self, name: str, file: str | None) -> list[Row]:
        """The rows that match the most of a sample's name, or else of its file's path."""
        for key in _keys(name) + (_keys(file) if file else []):
            if key in self._by_key:
                return self._by_key[key]
        return []

    def _numbers(self, row: Row) -> tuple[float, float]:
        return (
            _percentage(self._label, row.line, "completeness", row.cell(self._completeness)),
            _percentage(self._label, row.line, "contamination", row.cell(self._contamination)),
        )


def _keys(name: str) -> list[str]:
    """A name without its endings, and then with fewer and fewer of its folders."""
    name = unicodedata.normalize("NFC", without_endings(name.replace("\\", "/")))
    parts = name.split("/")
    return ["/".join(parts[first:]) for first in range(len(parts))]


def _columns(row: Row) -> list[int]:
    """If the row is a header, the columns of the name, the completeness and the contamination."""
    columns = [column_headed(accepted, row.cells) for accepted in _HEADINGS]
    return [] if None in columns else cast(list[int], columns)


def _percentage(label: str, line: int, heading: str, cell: str) -> float:
    """A spreadsheet may write a decimal comma, and a percent sign."""
    with contextlib.suppress(ValueError):
        value = float(cell.removesuffix("%").replace(",", "."))
        if 0 <= value < math.inf and (value <= 100 or heading == "contamination"):
            return value
    raise InputError(f"{label}: line {line}: the {heading} {cell[:50]!r} is not a percentage")
