"""A comparison as text: pairs, a matrix, PHYLIP, or the columns of `mash dist`."""

import re
from collections.abc import Sequence

import numpy as np

from dkmer.errors import OptionError, warn
from dkmer.formats.tables import NUMBER_BYTES, Labels, format_table, quoted
from dkmer.kernels.jit import Array
from dkmer.sequences.names import numbered
from dkmer.structures.iblt.scheme import IbltScheme
from dkmer.structures.overlap.metrics import METRICS, known, mash_p_values
from dkmer.structures.overlap.selection import Pairs, Selection
from dkmer.structures.superkmer.scheme import Scheme

DEFAULT_METRICS = {"pairs": "jaccard", "matrix": "jaccard", "phylip": "mash", "mash": "mash"}
"""The formats, each with the metric that it takes when none is given."""

SQUARE = ("matrix", "phylip")
PAIR_COLUMNS = (
    "query", "match", "shared", "query_kmers", "match_kmers",
    "jaccard", "query_containment", "match_containment", "ani", "mash",
)  # fmt: skip


def check_format(format: str, keeps_all: bool = True) -> None:
    if format not in DEFAULT_METRICS:
        raise OptionError(f"unknown format {format!r}; choose from {', '.join(DEFAULT_METRICS)}")
    if format in SQUARE and not keeps_all:
        raise OptionError(f"{format} output has every pair, so it takes no threshold and no top")


def pair_numbers(pairs: Pairs, sizes: Array, k: int) -> list[Array]:
    """The columns of PAIR_COLUMNS after the two names."""
    shared, query, match = pairs.shared, sizes[pairs.query], sizes[pairs.match]
    jaccard, ani, mash = (
        METRICS[name](shared, query, match, k) for name in ("jaccard", "ani", "mash")
    )
    count = known(shared) if shared.min(initial=0) < 0 else shared
    return [count, query, match, jaccard, count / query, count / match, ani, mash]


class Layout:
    """One format, for one set of samples."""

    def __init__(
        self,
        format: str,
        selection: Selection,
        names: Sequence[str],
        sizes: Array,
        scheme: Scheme | IbltScheme,
        delimiter: str,
    ) -> None:
        self.metric, self.is_square = METRICS[selection.metric], format in SQUARE
        self._format, self._sizes, self._scheme = format, sizes, scheme
        if format == "phylip":
            self._delimiter, fields = "\t", self._phylip_names(names)
        else:
            self._delimiter, fields = delimiter, [quoted(name, delimiter) for name in names]
        self._labels = Labels.of(fields)
        self._header = {
            "pairs": self._delimiter.join(PAIR_COLUMNS) + "\n",
            "matrix": self._delimiter.join(["name", *fields]) + "\n" if self.is_square else "",
            "phylip": f"{len(names)}\n",
            "mash": "",
        }[format]
        line = 2 * len(self._labels.text) // len(names) + 8 * (NUMBER_BYTES + 8)
        self.entry_bytes = NUMBER_BYTES if self.is_square else line * selection.keeps_all
        """About the memory that the text of one entry of the matrix takes."""

    def header(self) -> bytes:
        return self._header.encode()

    def square_text(self, first: int, values: Array) -> Array:
        """The lines of the rows from `first`."""
        names = np.arange(first, first + len(values))[:, None]
        return format_table(self._labels, names, values, self._delimiter * values.shape[1] + "\n")

    def pairs_text(self, pairs: Pairs) -> Array:
        k, delimiter = self._scheme.k, self._delimiter
        if self._format == "mash":
            counts = known(pairs.shared), self._sizes[pairs.query], self._sizes[pairs.match]
            chance = mash_p_values(*counts, k, self._scheme.scaled)
            union = counts[1] + counts[2] - counts[0]
            numbers = [METRICS["mash"](*counts, k), chance, counts[0], union]
            separators = delimiter * 4 + "/\n"
        else:
            numbers, separators = pair_numbers(pairs, self._sizes, k), delimiter * 9 + "\n"
        names = np.column_stack(pairs[:2])
        return format_table(self._labels, names, np.column_stack(numbers), separators)

    def _phylip_names(self, names: Sequence[str]) -> list[str]:
        """Relaxed PHYLIP has no quoting: a name ends at the first space."""
        if not self.metric.is_distance:
            warn(f"{self.metric.name} is a similarity, and programs read PHYLIP as distances")
        return numbered([re.sub(r"\s", "_", name) for name in names])
