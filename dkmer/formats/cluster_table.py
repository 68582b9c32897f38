"""Read a table that `cluster` wrote, also after a spreadsheet has saved it."""

from collections import Counter

import numpy as np

from dkmer.errors import InputError, warn
from dkmer.inputs.table_reader import DELIMITERS, SPACES, Row, TableFile
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate
from dkmer.options import Table

_MISSING = ("", "NA", "#N/A", "N/A", "n/a", "nan")
_HEADER_WITHIN = 20  # lines


class ClusterTable:
    def __init__(self, path: Table) -> None:
        table = _opened(path)
        self.label = table.label
        found = _header_and_rows(table)
        if not found:
            raise InputError(
                f"{table.label}: no line has the headings name and cluster, so it is no table from "
                "`dkmer cluster`"
            )
        header, rows = found
        self.headings = [cell.lower().replace(" ", "_") for cell in header.cells]
        name = self.headings.index("name")
        cluster = self.headings.index("cluster")
        rows = [row for row in rows if row.line > header.line]
        if nameless := [str(row.line) for row in rows if row.cell(cluster) and not row.cell(name)]:
            warn(
                f"{self.label}: left out the lines that have a cluster but no name, as when a "
                f"sample named NA was read as missing: {abbreviate(nameless)}"
            )
        self._rows = [row for row in rows if row.cell(name)]
        self.lines = [row.line for row in self._rows]
        self._texts: dict[str, list[str]] = {}
        names = self.texts("name")
        if len(set(names)) < len(names):
            twice = [name for name, count in Counter(names).items() if count > 1]
            raise InputError(f"{self.label}: it has several rows for {abbreviate(twice)}")

    def texts(self, heading: str) -> list[str]:
        if heading not in self.headings:
            raise InputError(f"{self.label}: it has no column {heading}")
        if heading not in self._texts:
            column = self.headings.index(heading)
            self._texts[heading] = [row.cell(column) for row in self._rows]
        return self._texts[heading]

    def numbers(self, heading: str) -> Array:
        """A column, with NaN for what is missing. A spreadsheet may write a decimal comma."""
        texts = self.texts(heading)
        values = {}
        for text in dict.fromkeys(texts):
            try:
                values[text] = np.nan if text in _MISSING else float(text.replace(",", "."))
            except ValueError:
                raise self._no_number(heading, texts.index(text)) from None
        return np.array([values[text] for text in texts], float)

    def whole_numbers(self, heading: str) -> Array:
        """A column of clusters, with 0 for none."""
        numbers = self.numbers(heading)
        is_known = ~np.isnan(numbers)
        is_wrong = is_known & ~((numbers >= 1) & (numbers < 2**53) & (np.floor(numbers) == numbers))
        # A separator of thousands would read as a decimal mark.
        is_wrong |= np.array([text[-4:-3] in (",", ".") for text in self.texts(heading)], bool)
        if is_wrong.any():
            raise self._no_number(heading, int(is_wrong.argmax()))
        return np.where(is_known, numbers, 0).astype(np.int64)

    def rows_named_in(self, heading: str) -> Array:
        """For a column of names, the row of each, or -1."""
        rows = {name: row for row, name in enumerate(self.texts("name"))}
        return np.array([rows.get(name, -1) for name in self.texts(heading)], np.int64)

    def rules(self) -> set[str]:
        """What the column `rule` says of how the table was made. It is empty without one."""
        return set(self.texts("rule")) - set(_MISSING) if "rule" in self.headings else set()

    def issued(self, levels: int) -> Array:
        """The highest number that each level has ever had, if the table says."""
        highest = np.zeros(levels, np.int64)
        texts = self.texts("issued") if "issued" in self.headings else []
        for text in set(texts) - set(_MISSING):
            try:
                numbers = [int(float(one.replace(",", "."))) for one in text.split("|")]
                highest = np.maximum(highest, np.reshape(numbers, levels))
            except (ValueError, OverflowError):
                raise self._no_number("issued", texts.index(text)) from None
        return highest

    def _no_number(self, heading: str, row: int) -> InputError:
        cell = self.texts(heading)[row][:50]
        return InputError(
            f"{self.label}: line {self.lines[row]}: {cell!r} is no number that {heading} can have"
        )


def is_cluster_table(path: str) -> bool:
    try:
        return _header_and_rows(_opened(path)) is not None
    except InputError:
        return False


def _opened(path: Table) -> TableFile:
    return TableFile(path, "a table of clusters", cells_span_lines=False)


def _header_and_rows(table: TableFile) -> tuple[Row, list[Row]] | None:
    return table.find(_is_header, [*DELIMITERS, SPACES], _HEADER_WITHIN)


def _is_header(row: Row) -> bool:
    return {"name", "cluster"} <= {cell.lower() for cell in row.cells}
