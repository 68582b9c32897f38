"""Lists of the names of samples, which `select` reads."""

from collections.abc import Container

from dkmer.errors import InputError
from dkmer.inputs.headings import means_names, name_column
from dkmer.inputs.table_reader import DELIMITERS, TableFile


def read_names(path: str, known: Container[str]) -> list[str]:
    """The names in a file: one a line, or in a table's first column, or in that headed `name`.

    A name can hold any delimiter, so the reading is taken that finds the most `known` ones.
    """
    table = TableFile(path, "a list of names")
    readings = [[line.strip().strip("\ufeff") for line in table.lines if line.strip()]]
    for delimiter in DELIMITERS:
        rows = table.rows(delimiter)
        column = name_column(rows[0].cells if rows else []) or 0
        readings.append([row.cell(column) for row in rows if row.cell(column)])

    def score(names: list[str]) -> tuple[int, int]:
        return sum(name in known for name in names), -len(names)

    names = [name for name in max(readings, key=score) if name in known or name[0] != "#"]
    if names and names[0] not in known and means_names(names[0]):
        del names[0]
    if not names:
        raise InputError(f"{table.label}: it has no names")
    return list(dict.fromkeys(names))
