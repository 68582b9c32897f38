"""The table that `samples` prints, and the lists of names that `select` reads."""

import re
from collections.abc import Container
from typing import TYPE_CHECKING, Any

from dkmer.errors import InputError
from dkmer.inputs.headings import name_rank
from dkmer.inputs.names import numbered, safe_text
from dkmer.inputs.spreadsheets import DELIMITERS, lines_of, split_rows, text_of_sheet
from dkmer.sequences.sources import Source
from dkmer.store.details import UNKNOWN
from dkmer.store.samples import SampleTable

if TYPE_CHECKING:
    import pandas

OWN_COLUMNS = ("name", "files", "length", "records", "n50", "kmers")
_BETWEEN_FILES = ";"
_NEGATIVE_NUMBER = re.compile(r"-[\d.,]+")  # It starts as a formula does, and can do no harm.


def sample_frame(samples: SampleTable) -> "pandas.DataFrame":
    """A row for each sample. Its metadata is text, exactly as the sheet had it."""
    import pandas

    details = samples.details()
    joined = {
        files: _BETWEEN_FILES.join(file.path for file in files) or None
        for files in set(details.files)
    }
    columns: list[Any] = [samples.names, [joined[files] for files in details.files]]
    columns += [pandas.arrays.IntegerArray(one.copy(), one == UNKNOWN) for one in details.extents.T]
    columns += [samples.sizes, *details.metadata.values()]
    headings = numbered([*OWN_COLUMNS, *details.metadata])
    return pandas.DataFrame(dict(zip(headings, columns, strict=True)))


def printable(frame: "pandas.DataFrame") -> "pandas.DataFrame":
    """The frame with NA for what is missing, and with no cell that a spreadsheet would run."""

    def cell(value: Any) -> Any:
        is_safe = not isinstance(value, str) or _NEGATIVE_NUMBER.fullmatch(value)
        return value if is_safe else safe_text(value)

    filled = frame.astype(object).where(frame.notna(), "NA")
    return filled.map(cell).set_axis(numbered([*map(safe_text, frame.columns)]), axis=1)


def read_names(path: str, known: Container[str]) -> list[str]:
    """The names in a file: one a line, or in a table's first column, or in that headed `name`.

    A name can hold any delimiter, so the reading is taken that finds the most `known` ones.
    """
    source = Source.at(path)
    lines = lines_of(text_of_sheet(source, "a list of names"))
    readings = [[line.strip().strip("\ufeff") for line in lines if line.strip()]]
    for delimiter in DELIMITERS:
        rows = split_rows(source.label, lines, delimiter)
        ranks = [name_rank(cell) for cell in rows[0].cells] if rows else []
        headed = [(rank, place) for place, rank in enumerate(ranks) if rank is not None]
        column = min(headed)[1] if headed else 0
        readings.append([row.cell(column) for row in rows if row.cell(column)])

    def score(names: list[str]) -> tuple[int, int]:
        return sum(name in known for name in names), -len(names)

    names = [name for name in max(readings, key=score) if name in known or name[0] != "#"]
    if names and names[0] not in known and name_rank(names[0]) is not None:
        del names[0]
    if not names:
        raise InputError(f"{source.label}: it has no names")
    return list(dict.fromkeys(names))
