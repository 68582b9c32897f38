"""The samples of a sheet: each one's name, the files of all its rows, and its metadata."""

import os
from dataclasses import dataclass, field

from dkmer.errors import InputError, warn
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
    for row in sheet.rows:
        _check_row(sheet, row)
    paths = [sheet.paths_in(row, skip_bad) for row in sheet.rows]
    rows_by_name: dict[str, list[tuple[Row, list[str]]]] = {}
    for name, row, own in zip(_names(sheet, paths), sheet.rows, paths, strict=True):
        rows_by_name.setdefault(name, []).append((row, own))
    columns = _metadata_columns(sheet)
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


def _names(sheet: FileTable, paths: list[list[str]]) -> list[str]:
    if sheet.name_column is not None:
        return [row.cell(sheet.name_column) for row in sheet.rows]
    for row, own in zip(sheet.rows, paths, strict=True):
        if not own:
            raise _incomplete(sheet, row)
    return file_names([own[0] if is_url(own[0]) else os.path.abspath(own[0]) for own in paths])


def _check_row(sheet: FileTable, row: Row) -> None:
    """Refuse a row that has no name, or whose cells may have slipped into the wrong columns."""
    if sheet.name_column is not None:
        name = row.cell(sheet.name_column)
        is_another_file = (
            not sheet.header
            and SEQUENCE_NAME.search(name)
            and sheet.find(name)
            and name not in map(os.path.basename, row.cells[1:])
        )
        if not name or is_another_file:
            raise _incomplete(sheet, row)
    beyond = range(len(sheet.header.cells) if sheet.header else sheet.width, sheet.width)
    if any(row.cell(column) for column in beyond if column not in sheet.file_columns):
        raise InputError(
            f"{sheet.label}: line {row.line}: it has more cells than the header; put quotes "
            "around a cell that holds a comma"
        )


def _incomplete(sheet: FileTable, row: Row) -> InputError:
    return InputError(
        f"{sheet.label}: line {row.line}: a row needs a name and then its files, with a comma, "
        "semicolon or tab between them. For files without names, use --from-file"
    )


def _metadata_columns(sheet: FileTable) -> dict[str, int]:
    """The other columns, by heading. It says so if one of them holds files."""
    columns = [
        column
        for column in range(sheet.width)
        if column != sheet.name_column and column not in sheet.file_columns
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
