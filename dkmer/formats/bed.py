"""Read the ranges of a BED file."""

import re
from collections.abc import Mapping

import numpy as np

from dkmer.errors import InputError, warn
from dkmer.inputs.table_reader import DELIMITERS, Row, TableFile, plain_heading
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate
from dkmer.options import Table

_PLACE = re.compile(r"\d+(\.0|(\.\d+)?[eE]\+?\d+)?", re.ASCII)  # R writes 1e+04, and pandas 1000.0.
_NO_RANGES = ("track", "browser")


class BedFile:
    """Rows of a contig, a start and a stop. Places count from 0, and the stop is not included."""

    def __init__(self, path: Table) -> None:
        table = TableFile(path, "a BED file", cells_span_lines=False)
        self._label = table.label
        found = table.find(_is_range, (*DELIMITERS, " "))
        rows = found[1] if found else table.rows("\t")
        rows = [row for row in rows if not _is_remark(row.cell(0))]
        if rows and "start" in plain_heading(rows[0].cell(1)):
            del rows[0]
        for row in rows:
            if not _is_range(row):
                raise InputError(
                    f"{self._label}: line {row.line}: a row of BED is a contig, a start and an "
                    "end, of which the last two are whole numbers"
                )
        if not rows:
            warn(f"{self._label} has no ranges, so nothing is masked")
        self.rows = [(row.line, row.cell(0), *_places_in(row)) for row in rows]

    def ranges_in(self, lengths: Mapping[str, int], genome: str) -> Array:
        """The contigs' numbers, the starts and the stops, in a genome with these contigs."""
        numbers = {name: number for number, name in enumerate(lengths)}
        for line, contig, start, stop in self.rows:
            if contig not in lengths:
                cause = f"{genome} has no contig {contig}; it has {abbreviate(list(lengths))}"
            elif start >= stop:
                cause = "its end must be above its start, since BED counts from 0"
            elif stop > lengths[contig]:
                cause = f"{contig} has only {lengths[contig]:,} bases in {genome}"
            else:
                continue
            raise InputError(f"{self._label}: line {line}: {cause}")
        ranges = [(numbers[contig], start, stop) for _, contig, start, stop in self.rows]
        return np.array(ranges, np.int64).reshape(-1, 3).T


def _is_range(row: Row) -> bool:
    return all(
        _PLACE.fullmatch(cell) and float(cell).is_integer() for cell in map(row.cell, (1, 2))
    )


def _places_in(row: Row) -> tuple[int, int]:
    return int(float(row.cell(1))), int(float(row.cell(2)))


def _is_remark(cell: str) -> bool:
    return cell.startswith("#") or cell.partition(" ")[0] in _NO_RANGES
