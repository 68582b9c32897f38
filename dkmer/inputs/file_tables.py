"""Lists of files and sample sheets: their header, their columns, and the files that they name."""

import os
import re
import unicodedata
from collections.abc import Iterator

from dkmer.errors import InputError, warn
from dkmer.inputs import headings
from dkmer.inputs.names import COMPRESSED_NAME, SEQUENCE_NAME
from dkmer.inputs.table_reader import DELIMITERS, Row, TableFile
from dkmer.messages import abbreviate, broken_link
from dkmer.options import Table
from dkmer.transport.urls import is_url

_TRIED_ROWS = 20  # The delimiter and the header are looked for in this many lines.
_NO_FILE = re.compile(r"|[-.?\u2013\u2014]|#?n/?a|nan|none|null", re.IGNORECASE)


class FileTable:
    """A table of paths and other text: a sample sheet if it `has_names`, and else a list."""

    def __init__(self, path: Table, has_names: bool) -> None:
        table = TableFile(path, "a list of files")
        self.label = table.label
        self._folder = os.path.dirname(path) if isinstance(path, str | os.PathLike) else ""
        self._has_names = has_names
        self._in_both_folders: list[str] = []
        tried = [line for line in table.lines if line.strip()][: 2 * _TRIED_ROWS]
        delimiter = max(DELIMITERS, key=lambda one: self._score(table.rows(one, tried)))
        self.header, rows = self._split_off_header(table.rows(delimiter))
        self.rows = self._without_comments(rows)
        if not self.rows:
            raise InputError(f"{self.label}: it names no files")
        self.width = max(len(row.cells) for row in [self.header, *self.rows] if row)
        self.name_column, self.file_columns = self._choose_columns()

    def heading(self, column: int) -> str:
        return (self.header and self.header.cell(column)) or f"column {column + 1}"

    def find(self, cell: str) -> str | None:
        """The file or folder that a cell names, from the working folder or else the sheet's."""
        return next(self._places(cell), None)

    def holds_files(self, column: int) -> bool:
        """Whether a column names a file that exists, or a sequence file. Folders do not count."""
        cells = [row.cell(column) for row in self.rows]
        return any(map(_is_named_as_sequence, cells)) or any(
            not cell.isdigit() and (path := self.find(cell)) and not os.path.isdir(path)
            for cell in cells[:_TRIED_ROWS]
        )

    def paths_in(self, row: Row, skip_bad: bool) -> list[str]:
        """The row's files. With `skip_bad` a missing one is kept, and fails when it is read."""
        cells = [cell for cell in map(row.cell, self.file_columns) if not self._is_no_file(cell)]
        paths = [self._path_of(cell, row, skip_bad) for cell in cells]
        has_files = not all(map(os.path.isdir, paths))
        for column in self.file_columns if has_files and self._has_names else ():
            cell = row.cell(column)
            is_word = "/" not in cell and not headings.may_mean_files(self.heading(column))
            if is_word and cell in cells and os.path.isdir(self.find(cell) or ""):
                raise InputError(
                    f"{self.label}: line {row.line}: {cell!r} is a folder; write {cell}/ to read "
                    "it, or give the sheet a header such as sample,fasta,country"
                )
        return paths

    def warn_of_doubtful_paths(self) -> None:
        if self._in_both_folders:
            warn(
                f"{self.label}: there are other files of these names beside it, and those in the "
                f"current folder were read: {abbreviate(self._in_both_folders)}"
            )

    def _path_of(self, cell: str, row: Row, skip_bad: bool) -> str:
        places = list(self._places(cell))
        if len(places) > 1 and not os.path.samefile(*places):
            self._in_both_folders.append(cell)
        if places or skip_bad:
            return places[0] if places else cell
        cause = broken_link(cell) or broken_link(os.path.join(self._folder, cell))
        if not cause:
            may_be_header = row is self.rows[0] and not self.header
            hint = "; if this line is a header, start it with #" if may_be_header else ""
            cause = f"no such file{hint}"
        raise InputError(f"{self.label}: line {row.line}: {cell[:300]!r}: {cause}")

    def _places(self, cell: str) -> Iterator[str]:
        if is_url(cell):
            yield cell
        elif cell:
            spellings = [cell, os.path.expanduser(cell), cell.replace("\\", "/")]
            spellings += [unicodedata.normalize("NFC", cell), unicodedata.normalize("NFD", cell)]
            for folder in dict.fromkeys(["", self._folder]):
                paths = (os.path.join(folder, spelling) for spelling in dict.fromkeys(spellings))
                if path := next(filter(os.path.exists, paths), None):
                    yield path

    def _is_no_file(self, cell: str) -> bool:
        """Whether a cell is empty, or says so. In a plain list, every word is a path."""
        if not (self._has_names or self.header):
            return not cell
        return bool(_NO_FILE.fullmatch(cell)) and not os.path.isfile(self.find(cell) or "")

    def _score(self, rows: list[Row]) -> tuple[int, bool, int]:
        """Names and paths can hold any delimiter, so the right one is the one that finds files."""
        header, _ = self._split_off_header(rows)
        first = int(self._has_names and not header)
        cells = [cell for row in rows for cell in row.cells[first:] if cell]
        return sum(self.find(cell) is not None for cell in cells), bool(header), len(cells)

    def _split_off_header(self, rows: list[Row]) -> tuple[Row | None, list[Row]]:
        """The header, which a title can come before, and the rows below it.

        Anything that may be a mistyped path stays among the rows, so that it is reported.
        """
        is_first = True
        for place, row in enumerate(rows[:_TRIED_ROWS]):
            is_comment = row.cell(0).startswith("#")
            if self._is_header(row, is_first and not is_comment):
                # A comment is the header only if no other line is.
                header, below = self._split_off_header(rows[place + 1 :] if is_comment else [])
                if header:
                    return header, below
                cells = [row.cell(0).lstrip("# "), *row.cells[1:]]
                return Row(row.line, cells), rows[place + 1 :]
            if not is_comment:
                if not self._has_names or any(map(self._may_be_a_path, row.cells)):
                    break
                is_first &= not any(row.cells[1:])
        return None, rows

    def _is_header(self, row: Row, is_first: bool) -> bool:
        """Whether a row holds headings. A row of data that is taken for them would be lost.

        The first row needs less evidence than a comment, or than a row further down.
        """
        cells = [cell for cell in row.cells if cell]
        if any(map(_is_named_as_sequence, cells)):
            return False
        has_name_heading = any(map(headings.means_names, cells))
        has_file_heading = any(map(headings.is_only_a_heading, cells))
        if not self._has_names:
            # In a list, any cell may be a path, so none of a header's may exist.
            if any(map(self.find, cells)):
                return False
            if is_first:
                return has_name_heading or any(map(headings.may_mean_files, cells))
            return has_name_heading and has_file_heading
        if len(cells) < 2:
            return False
        if has_name_heading and has_file_heading:
            return True  # As in "sample,fasta".
        if not is_first:
            return False
        if headings.means_names(row.cell(0)):
            # As in "sample,data". A folder called `genomes` does not make "sample,genomes" data.
            return not any(self.find(one) for one in cells[1:] if not headings.may_mean_files(one))
        return has_file_heading and not any(map(self.find, cells[1:]))  # As in "barcode,fasta".

    def _may_be_a_path(self, cell: str) -> bool:
        return _is_named_as_sequence(cell) or self.find(cell) is not None

    def _without_comments(self, rows: list[Row]) -> list[Row]:
        comments = [row for row in rows if row.cell(0).startswith("#")]
        if hidden := [
            str(row.line) for row in comments if any(map(self.find, row.cells[self._has_names :]))
        ]:
            warn(f"{self.label}: lines that start with # were passed over: {abbreviate(hidden)}")
        return [row for row in rows if not row.cell(0).startswith("#")]

    def _choose_columns(self) -> tuple[int | None, list[int]]:
        """The column of the names, if there is one, and those of the files."""
        if not self.header:
            files = list(range(self._has_names, self.width))
            if self._has_names and len(used := [*filter(self._is_used, files)]) > 1:
                self._warn_of_guess("it has no header", used)
            return (0 if self._has_names else None), files
        files = self._files_by_heading(self.header)
        if not files:
            files = self._files_by_content(self.header)
            if self.width > 1 and not all(
                headings.may_mean_files(self.heading(one)) for one in files
            ):
                self._warn_of_guess("no heading such as fasta or fastq_1 stands over files", files)
        return (self._name_by_heading(files) if self._has_names else None), files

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
        """The columns with files, or else those with folders, or else the likeliest one."""
        columns = list(range(self.width))
        if self._has_names and (name := headings.name_column(header.cells)) is not None:
            columns.remove(name)
        likely = [column for column in columns if headings.may_mean_files(self.heading(column))]
        return (
            [column for column in columns if self.holds_files(column)]
            or [one for one in likely or columns if self.find(self.rows[0].cell(one))][:1]
            or (likely or columns)[:1]
        )

    def _name_by_heading(self, files: list[int]) -> int | None:
        """Without a heading of names, a first column that tells the rows apart will do."""
        others = ["" if column in files else self.heading(column) for column in range(self.width)]
        name = headings.name_column(others)
        if name is not None:
            return name
        cells = [row.cell(0) for row in self.rows]
        is_usable = 0 not in files and all(cells) and len(set(cells)) == len(cells)
        guess = f"the column {self.heading(0)!r}" if is_usable else "their first files"
        warn(f"{self.label}: no heading is `sample` or `name`, so the samples are named by {guess}")
        return 0 if is_usable else None

    def _is_used(self, column: int) -> bool:
        return not all(self._is_no_file(row.cell(column)) for row in self.rows)

    def _warn_of_guess(self, cause: str, columns: list[int]) -> None:
        names = abbreviate([self.heading(column) for column in columns])
        warn(f"{self.label}: {cause}, so these were all read as files: {names}")


def read_list(path: Table, skip_bad: bool = False) -> list[str]:
    """The paths in a list: one a line, or several with a delimiter between them."""
    sheet = FileTable(path, has_names=False)
    for column in range(sheet.width):
        if column not in sheet.file_columns:
            warn(f"{sheet.label}: the column {sheet.heading(column)!r} was passed over")
    paths = [path for row in sheet.rows for path in sheet.paths_in(row, skip_bad)]
    sheet.warn_of_doubtful_paths()
    return paths


def _is_named_as_sequence(cell: str) -> bool:
    return bool(SEQUENCE_NAME.search(cell) or COMPRESSED_NAME.search(cell))
