"""The names by which a user picks samples, given outright or in a list."""

import difflib
from collections import Counter
from collections.abc import Collection

from dkmer.errors import InputError, OptionError
from dkmer.inputs.headings import name_column
from dkmer.inputs.names import composed
from dkmer.inputs.table_reader import DELIMITERS, TableFile
from dkmer.messages import abbreviate
from dkmer.options import Table

_HEADER_WITHIN = 20  # rows
_MOST_SUGGESTED_FROM = 100_000  # names, among which one like a mistyped name is looked for


def read_names(path: Table, known: Collection[str]) -> list[str]:
    """The names in a file: one a line, or in a table's first column, or in that headed `name`.

    A name can hold any delimiter, so the reading is taken that finds the most `known` ones.
    """
    table = TableFile(path, "a list of names")
    lines = [[line.strip().strip("\ufeff")] for line in table.lines if line.strip()]
    readings = [_names_in(lines, known)]
    readings += [_names_in([row.cells for row in table.rows(one)], known) for one in DELIMITERS]
    names = max(readings, key=lambda names: (sum(name in known for name in names), -len(names)))
    if not names:
        raise InputError(f"{table.label}: it has no names")
    return list(dict.fromkeys(names))


def _names_in(rows: list[list[str]], known: Collection[str]) -> list[str]:
    """The names below the header, if there is one, spelt as the `known` ones are."""
    column = 0
    for place, cells in enumerate(rows[:_HEADER_WITHIN]):
        if any(cell in known for cell in cells):
            break
        if (headed := name_column(cells)) is not None:
            column, rows = headed, rows[place + 1 :]
            break
    accented = {composed(name): name for name in known if not name.isascii()}
    names = [cells[column] for cells in rows if column < len(cells) and cells[column]]
    names = [name if name in known else accented.get(composed(name), name) for name in names]
    return [name for name in names if name in known or not name.startswith("#")]


class NameIndex:
    """Finds samples by their names. `label` is what messages call their store."""

    def __init__(self, names: list[str], label: str) -> None:
        self._names = names
        self._label = label
        self._ids = {name: sample for sample, name in enumerate(names)}

    def id_of(self, name: str) -> int:
        if name in self._ids:
            return self._ids[name]
        names = self._names
        similar = difflib.get_close_matches(str(name), names[:_MOST_SUGGESTED_FROM], 3)
        hint = f"did you mean {' or '.join(similar)}?" if similar else f"it has {abbreviate(names)}"
        raise InputError(f"no sample {name!r} in {self._label}; {hint}")

    def selected(self, wanted: list[str], from_file: Table | None, exclude: bool) -> list[int]:
        """The ids of these names and of those in the file, or with `exclude` of all the others."""
        if twice := [name for name, count in Counter(wanted).items() if count > 1]:
            raise OptionError(f"a sample can be selected only once: {abbreviate(twice)}")
        if from_file is not None:
            wanted = list(dict.fromkeys(wanted + read_names(from_file, self._ids)))
        if not wanted:
            raise OptionError("select at least one sample")
        ids = [self.id_of(name) for name in wanted]
        if exclude:
            ids = sorted(set(range(len(self._names))) - set(ids))
        if not ids:
            raise OptionError(f"that would leave no sample of {self._label}")
        return ids
