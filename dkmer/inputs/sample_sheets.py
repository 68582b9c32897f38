"""The samples of a sheet: each one's name, the files of all its rows, and its metadata."""

import os
from dataclasses import dataclass, field

from dkmer.errors import InputError, warn
from dkmer.inputs import headings
from dkmer.inputs.file_tables import FileTable
from dkmer.inputs.names import SEQUENCE_NAME, file_names, numbered
from dkmer.inputs.table_reader import Row
from dkmer.messages import abbreviate
from dkmer.options import Table
from dkmer.transport.urls import is_url


@dataclass
class SheetSample:
    name: str
    paths: list[str] = field(default_factory=list)
    metadata: dict[str, str] = field(default_factory=dict)


def read_samples(path: Table, skip_bad: bool = False) -> list[SheetSample]:
    """The samples in order. Rows of one name are the lanes of one sample."""
    sheet = FileTable(path, has_names=True)
    name_column = _name_column(sheet)
    for row in sheet.rows:
        _check_name(sheet, row, name_column)
        _check_cells(sheet, row)
        _check_folders(sheet, row)
    paths = [sheet.paths_in(row, skip_bad) for row in sheet.rows]
    names = _names(sheet, name_column, paths)
    rows_by_name: dict[str, list[tuple[Row, list[str]]]] = {}
    for name, row, own in zip(names, sheet.rows, paths, strict=True):
        rows_by_name.setdefault(name, []).append((row, own))
    columns = _metadata_columns(sheet, name_column)
    samples = []
    for name, rows in rows_by_name.items():
        sample = SheetSample(name, [path for _, own in rows for path in own])
        for heading, column in columns.items():
            # Lanes can differ in their metadata, and then all its values are kept.
            values = dict.fromkeys(row.cell(column) for row, _ in rows)
            sample.metadata[heading] = "; ".join(filter(None, values))
        if sample.paths:
            samples.append(sample)
        elif skip_bad:
            warn(f"left out {name} ({sheet.label}: line {rows[0][0].line}: it has no file)")
        else:
            raise _incomplete(sheet, rows[0][0])
    sheet.warn_of_doubtful_paths()
    _warn_of_common_files(sheet, samples)
    return samples


def _name_column(sheet: FileTable) -> int | None:
    """Without a heading of names, a first column that tells the rows apart will do."""
    if not sheet.header:
        return 0
    others = ["" if one in sheet.file_columns else sheet.heading(one) for one in range(sheet.width)]
    if (column := headings.name_column(others)) is not None:
        return column
    cells = [row.cell(0) for row in sheet.rows]
    is_usable = 0 not in sheet.file_columns and all(cells) and len(set(cells)) == len(cells)
    guess = f"the column {sheet.heading(0)!r}" if is_usable else "their first files"
    warn(f"{sheet.label}: no heading is `sample` or `name`, so the samples are named by {guess}")
    return 0 if is_usable else None


def _names(sheet: FileTable, name_column: int | None, paths: list[list[str]]) -> list[str]:
    if name_column is not None:
        return [row.cell(name_column) for row in sheet.rows]
    for row, own in zip(sheet.rows, paths, strict=True):
        if not own:
            raise _incomplete(sheet, row)
    return file_names([own[0] if is_url(own[0]) else os.path.abspath(own[0]) for own in paths])


def _check_name(sheet: FileTable, row: Row, name_column: int | None) -> None:
    """Refuse a row that has no name, or that has one more file in the place of its name."""
    if name_column is None:
        return
    name = row.cell(name_column)
    is_another_file = (
        not sheet.header
        and SEQUENCE_NAME.search(name)
        and sheet.finder.places(name)
        and name not in map(os.path.basename, row.cells[1:])
    )
    if not name or is_another_file:
        raise _incomplete(sheet, row)


def _check_cells(sheet: FileTable, row: Row) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns."""
    beyond = range(len(sheet.header.cells) if sheet.header else sheet.width, sheet.width)
    if any(row.cell(column) for column in beyond if column not in sheet.file_columns):
        raise InputError(
            f"{sheet.label}: line {row.line}: it has more cells than the header; put quotes "
            "around a cell that holds a comma"
        )


def _check_folders(sheet: FileTable, row: Row) -> None:
    """Beside a file, a word such as UK is more likely to be metadata than the folder UK."""
    cells = [cell for cell in map(row.cell, sheet.file_columns) if not sheet.is_no_file(cell)]
    if len(cells) < 2:
        return
    for column in sheet.file_columns:
        cell = row.cell(column)
        is_word = "/" not in cell and not headings.may_mean_files(sheet.heading(column))
        if is_word and sheet.finder.is_folder(cell) and not all(map(sheet.finder.is_folder, cells)):
            raise InputError(
                f"{sheet.label}: line {row.line}: {cell!r} is a folder; write {cell}/ to read "
                "it, or give the sheet a header such as sample,fasta,country"
            )


def _incomplete(sheet: FileTable, row: Row) -> InputError:
    return InputError(
        f"{sheet.label}: line {row.line}: a row needs a name and then its files, with a comma, "
        "semicolon or tab between them. For files without names, use --from-file"
    )


def _metadata_columns(sheet: FileTable, name_column: int | None) -> dict[str, int]:
    """The other columns, by heading. It says so if one of them holds files."""
    columns = [
        column
        for column in range(sheet.width)
        if column != name_column and column not in sheet.file_columns
        if any(row.cell(column) for row in [sheet.header, *sheet.rows] if row)
    ]
    if unread := [repr(sheet.heading(one)) for one in columns if sheet.holds_files(one)]:
        warn(
            f"{sheet.label}: the files under {abbreviate(unread)} were kept as metadata and not "
            "read; a heading such as fasta or fastq_2 has them read"
        )
    return dict(zip(numbered([sheet.heading(one) for one in columns]), columns, strict=True))


def _warn_of_common_files(sheet: FileTable, samples: list[SheetSample]) -> None:
    """A file that is pooled into every sample is most likely a reference."""
    if len(samples) > 1 and any(len(sample.paths) > 1 for sample in samples):
        common = set.intersection(*(set(sample.paths) for sample in samples))
        if common:
            warn(
                f"{sheet.label}: every sample includes {abbreviate(sorted(common))}; under a "
                "heading such as `reference` it would not be read"
            )
