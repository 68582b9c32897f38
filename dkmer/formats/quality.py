"""Reports of completeness and contamination: CheckM's, CheckV's, BUSCO's and the like."""

import contextlib
import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from dkmer.errors import InputError, warn
from dkmer.inputs.names import composed, without_endings
from dkmer.inputs.table_reader import DELIMITERS, SPACES, Row, TableFile, column_headed
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, plural
from dkmer.options import Table

_NAMES = ("bin_id", "name", "genome", "bin", "genome_id", "sample", "contig_id", "bins")
_HEADINGS = (
    (*_NAMES, "input_file", "accession", "fasta"),
    (
        "completeness",
        "completeness_general",
        "completeness_specific",
        "checkm_completeness",
        "scg_completeness",
        "percent_completion",
        "complete",
    ),
    ("contamination", "checkm_contamination", "scg_redundancy", "percent_redundancy", "duplicated"),
)
_UNDETERMINED = "not-determined"


class QualityReport:
    """The rows of a report, by genome."""

    def __init__(self, path: Table) -> None:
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
        self._width = len(header.cells)
        name, self._completeness, self._contamination = _columns(header)
        self._model, self._specific, self._verdict = (
            column_headed([heading], header.cells)
            for heading in ("completeness_model_used", "completeness_specific", "checkv_quality")
        )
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
        if unknown := [
            name for name, rows in zip(names, found, strict=True) if self._is_undetermined(rows[0])
        ]:
            warn(f"{label}: the completeness of {abbreviate(unknown)} is unknown, and counts as 0")
        return values

    def _find(self, name: str, file: str | None) -> list[Row]:
        """The rows that match the most of a sample's name, or else of its file's path."""
        for key in _keys(name) + (_keys(file) if file else []):
            if key in self._by_key:
                return self._by_key[key]
        return []

    def _is_undetermined(self, row: Row) -> bool:
        """CheckV gives no completeness for a virus that is unlike all it knows."""
        return self._verdict is not None and row.cell(self._verdict).lower() == _UNDETERMINED

    def _numbers(self, row: Row) -> tuple[float, float]:
        """With both of CheckM2's models in a report, each row says which one suits it."""
        is_specific = self._model is not None and "specific" in row.cell(self._model).lower()
        column = self._specific if is_specific and self._specific else self._completeness
        completeness = "0" if self._is_undetermined(row) else row.cell(column)
        if completeness.isdecimal() and row.cell(self._width).isdecimal():
            raise InputError(
                f"{self._label}: line {row.line}: it has more numbers than the header has "
                "headings; put quotes around a number with a decimal comma, or use a point"
            )
        return (
            _percentage(self._label, row.line, "completeness", completeness),
            _percentage(self._label, row.line, "contamination", row.cell(self._contamination)),
        )


def _keys(name: str) -> list[str]:
    """A name without its endings, and then with fewer and fewer of its folders."""
    name = composed(without_endings(name.replace("\\", "/")))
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
