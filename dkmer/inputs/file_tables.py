"""Lists of files and sample sheets: their header, and the files that their rows name.

A table is read in three steps: its delimiter is chosen, its header is split off, and its columns
of files are chosen. A header is told by its words alone, in `headings.py`.
"""

import os
import re

from dkmer.errors import InputError, warn
from dkmer.inputs import headings
from dkmer.inputs.listed_paths import PathFinder
from dkmer.inputs.names import is_named_as_sequence
from dkmer.inputs.table_reader import DELIMITERS, Row, TableFile
from dkmer.messages import abbreviate
from dkmer.options import Table

_TRIED_ROWS = 20  # The delimiter and the header are looked for in this many rows.
_NO_FILE = re.compile(r"|[-.?\u2013\u2014]|#?n/?a|nan|none|null", re.IGNORECASE)


class FileTable:
    """A table of paths and other text: a sample sheet if it `has_names`, and else a list."""

    def __init__(self, path: Table, has_names: bool) -> None:
        table = TableFile(path, "a list of files")
        self.label = table.label
        self.finder = PathFinder(path)
        self._has_names = has_names
        self._first_file = 1 if has_names else 0  # Without a header, the files start here.
        self._in_both_folders: list[str] = []
        tried = [line for line in table.lines if line.strip()][: 2 * _TRIED_ROWS]
        delimiter = max(DELIMITERS, key=lambda one: self._score(table.rows(one, tried)))
        self.header, rows = self._split_off_header(table.rows(delimiter))
        self._check_header()
        self.rows = self._without_comments(rows)
        if not self.rows:
            raise InputError(f"{self.label}: it names no files")
        self.width = max(len(row.cells) for row in [self.header, *self.rows] if row)
        self.file_columns = self._choose_file_columns()

    def heading(self, column: int) -> str:
        return (self.header and self.header.cell(column)) or f"column {column + 1}"

    def holds_files(self, column: int) -> bool:
        """Whether a column names a sequence file, or a file that exists. Folders do not count."""
        cells = [row.cell(column) for row in self.rows]
        words = [cell for cell in cells[:_TRIED_ROWS] if not cell.isdigit()]
        return any(map(is_named_as_sequence, cells)) or any(map(self.finder.is_file, words))

    def is_no_file(self, cell: str) -> bool:
        """Whether a cell is empty, or says so. In a plain list, every word is a path."""
        if not (self._has_names or self.header):
            return not cell
        return bool(_NO_FILE.fullmatch(cell)) and not self.finder.is_file(cell)

    def paths_in(self, row: Row, skip_bad: bool) -> list[str]:
        """The row's files. With `skip_bad` a missing one is kept, and fails when it is read."""
        cells = [cell for cell in map(row.cell, self.file_columns) if not self.is_no_file(cell)]
        return [self._path_of(cell, row, skip_bad) for cell in cells]

    def warn_of_doubtful_paths(self) -> None:
        if self._in_both_folders:
            warn(
                f"{self.label}: there are other files of these names beside it, and those in the "
                f"current folder were read: {abbreviate(self._in_both_folders)}"
            )

    def _path_of(self, cell: str, row: Row, skip_bad: bool) -> str:
        places = self.finder.places(cell)
        if len(places) > 1 and not os.path.samefile(*places):
            self._in_both_folders.append(cell)
        if places:
            return places[0]
        if skip_bad:
            return cell
        may_be_header = row is self.rows[0] and not self.header
        hint = "; if this line is a header, start it with #" if may_be_header else ""
        cause = self.finder.broken_link(cell) or f"no such file{hint}"
        raise InputError(f"{self.label}: line {row.line}: {cell[:300]!r}: {cause}")

    def _score(self, rows: list[Row]) -> tuple[bool, int, int]:
        """How well a delimiter has cut some rows. The right one cuts the header, if there is one.

        Names and paths can hold any delimiter, so otherwise it is the one that finds most files.
        """
        header, _ = self._split_off_header(rows)
        first = 0 if header else self._first_file
        cells = [cell for row in rows for cell in row.cells[first:] if cell]
        found = sum(bool(self.finder.places(cell)) for cell in cells)
        return bool(header and any(header.cells[1:])), found, len(cells)

    def _split_off_header(self, rows: list[Row]) -> tuple[Row | None, list[Row]]:
        """The header and the rows below it, or None and all the rows.

        Comments can come before a header, and in a sheet so can a title. A comment is itself the
        header only if no other line is.
        """
        is_likely = headings.may_head_sheet if self._has_names else headings.may_head_list
        commented: tuple[Row | None, list[Row]] = None, rows
        is_first = True
        for place, row in enumerate(rows[:_TRIED_ROWS]):
            if row.is_comment:
                if headings.is_header(row.cells):
                    commented = row.uncommented(), rows[place + 1 :]
            elif headings.is_header(row.cells) or (is_first and is_likely(row.cells)):
                return row, rows[place + 1 :]
            elif not self._has_names or any(map(_is_written_as_path, row.cells)):
                break
            elif any(row.cells[1:]):
                is_first = False
        return commented

    def _check_header(self) -> None:
        """Refuse a header that could as well be a row of files, which would then be lost."""
        if not self.header or headings.is_header(self.header.cells):
            return
        for cell in self.header.cells[self._first_file :]:
            if self.finder.places(cell):
                usual = "sample,fasta" if self._has_names else "path"
                raise InputError(
                    f"{self.label}: line {self.header.line}: {cell!r} could be a heading, or the "
                    f"file or folder of that name; write ./{cell} to read it, or use a header "
                    f"such as {usual}"
                )

    def _without_comments(self, rows: list[Row]) -> list[Row]:
        hidden = [
            str(row.line)
            for row in rows
            if row.is_comment and any(map(self.finder.places, row.cells[self._first_file :]))
        ]
        if hidden:
            warn(f"{self.label}: lines that start with # were passed over: {abbreviate(hidden)}")
        return [row for row in rows if not row.is_comment]

    def _choose_file_columns(self) -> list[int]:
        if not self.header:
            columns = list(range(self._first_file, self.width))
            if self._has_names and len(used := [*filter(self._is_used, columns)]) > 1:
                self._warn_of_guess("it has no header", used)
            return columns
        return self._files_by_heading(self.header) or self._files_by_content(self.header)

    def _files_by_heading(self, header: Row) -> list[int]:
        files: list[int] = []
        for column in range(self.width):
            heading = header.cell(column)
            # A heading can stand for the cells after its own too, as in "sample,files".
            may_be = headings.may_mean_files(heading) if heading else column - 1 in files
            if headings.means_files(heading) or (may_be and self.holds_files(column)):
                files.append(column)
        return [one for one in files if not headings.is_last_resort(self.heading(one))] or files

    def _files_by_content(self, header: Row) -> list[int]:
        """The columns that hold files, or else the one column that can hold folders."""
        names = headings.name_column(header.cells) if self._has_names else None
        columns = [column for column in range(self.width) if column != names]
        likely = [column for column in columns if headings.may_mean_files(self.heading(column))]
        files = [column for column in columns if self.holds_files(column)]
        if not files:
            files = likely or columns
            if len(files) > 1:
                raise InputError(
                    f"{self.label}: line {header.line}: no heading says which column has the "
                    "files; give that column the heading path"
                )
        if self.width > 1 and not set(files) <= set(likely):
            self._warn_of_guess("no heading such as fasta or fastq_1 stands over files", files)
        return files

    def _is_used(self, column: int) -> bool:
        return not all(self.is_no_file(row.cell(column)) for row in self.rows)

    def _warn_of_guess(self, cause: str, columns: list[int]) -> None:
        names = abbreviate([self.heading(column) for column in columns])
        warn(f"{self.label}: {cause}, so these were all read as files: {names}")


def read_list(path: Table, skip_bad: bool = False) -> list[str]:
    """The paths in a list: one a line, or several with a delimiter between them."""
    table = FileTable(path, has_names=False)
    for column in range(table.width):
        if column not in table.file_columns:
            warn(f"{table.label}: the column {table.heading(column)!r} was passed over")
    paths = [path for row in table.rows for path in table.paths_in(row, skip_bad)]
    table.warn_of_doubtful_paths()
    return paths


def _is_written_as_path(cell: str) -> bool:
    """Whether a cell shows that its row is no title."""
    return is_named_as_sequence(cell) or cell.endswith("/")
