"""The table that `samples` prints, as a data frame."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from dkmer.inputs.names import numbered, safe_text
from dkmer.store.details import UNKNOWN
from dkmer.store.samples import SampleTable

if TYPE_CHECKING:
    import pandas

_OWN_COLUMNS = ("name", "files", "length", "records", "n50")
_BETWEEN_FILES = ";"
_NEGATIVE_NUMBER = re.compile(r"-[\d.,]+")  # It starts as a formula does, and can do no harm.


def sample_frame(samples: SampleTable, measures: Mapping[str, Any]) -> "pandas.DataFrame":
    """A row for each sample, with these measures. Its metadata is text, as the sheet had it."""
    import pandas

    details = samples.details()
    joined = {
        files: _BETWEEN_FILES.join(file.path for file in files) or None
        for files in set(details.files)
    }
    columns: list[Any] = [samples.names, [joined[files] for files in details.files]]
    columns += [pandas.arrays.IntegerArray(one.copy(), one == UNKNOWN) for one in details.extents.T]
    columns += [*measures.values(), *details.metadata.values()]
    headings = numbered([*_OWN_COLUMNS, *measures, *details.metadata])
    return pandas.DataFrame(dict(zip(headings, columns, strict=True)))


def printable(frame: "pandas.DataFrame") -> "pandas.DataFrame":
    """The frame with NA for what is missing, and with no cell that a spreadsheet would run."""

    def cell(value: Any) -> Any:
        is_safe = not isinstance(value, str) or _NEGATIVE_NUMBER.fullmatch(value)
        return value if is_safe else safe_text(value)

    filled = frame.astype(object).where(frame.notna(), "NA")
    return filled.map(cell).set_axis(numbered([*map(safe_text, frame.columns)]), axis=1)
