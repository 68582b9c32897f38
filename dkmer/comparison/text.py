"""A comparison as text: pairs, a matrix, PHYLIP, or the columns of `mash dist`."""

import re
from collections.abc import Sequence

import numpy as np

from dkmer.comparison.metrics import METRICS, Metric, known, mash_p_values
from dkmer.comparison.overlaps import Overlaps
from dkmer.comparison.selection import Pairs
from dkmer.errors import OptionError, warn
from dkmer.formats.tables import NUMBER_BYTES, Labels, all_quoted, format_table
from dkmer.kernels.jit import Array
from dkmer.limits import MATRIX_CELLS
from dkmer.overlap.rows import SHARED
from dkmer.sequences.names import numbered

DEFAULT_METRICS = {"pairs": "jaccard", "matrix": "jaccard", "phylip": "mash", "mash": "mash"}
"""The formats, each with the metric that it takes when none is given."""

SQUARE = ("matrix", "phylip")
_PAIR_COLUMNS = (
    "query", "match", "shared", "query_kmers", "match_kmers",
    "jaccard", "query_containment", "match_containment", "ani", "mash",
)  # fmt: skip


def check_format(format: str, keeps_all: bool = True) -> None:
    if format not in DEFAULT_METRICS:
        raise OptionError(f"unknown format {format!r}; choose from {', '.join(DEFAULT_METRICS)}")
    if format in SQUARE and not keeps_all:
        raise OptionError(f"{format} output has every pair, so it takes no threshold and no top")


def check_size(format: str, rows: int, columns: int) -> None:
    if format in SQUARE and rows * columns > MATRIX_CELLS:
        raise OptionError(
            f"a matrix of {rows:,} by {columns:,} has more than {MATRIX_CELLS:,} values, too many "
            "to be read as text; write --format pairs, with --threshold or --top if most samples "
            "are related, or store it with -o NAME.zarr"
        )


def pair_columns(metric: Metric) -> list[str]:
    weighted = [] if metric.weighting == SHARED else [metric.name.replace("-", "_")]
    return [*_PAIR_COLUMNS, *weighted]


def pair_numbers(pairs: Pairs, totals: Array, metric: Metric, k: int) -> list[Array]:
    """The values of `pair_columns` after the two names."""
    shared, query, match = pairs.shared, totals[pairs.query, SHARED], totals[pairs.match, SHARED]
    jaccard, ani, mash = (
        METRICS[name](shared, query, match, k) for name in ("jaccard", "ani", "mash")
    )
    count = known(shared) if shared.min(initial=0) < 0 else shared
    numbers = [count, query, match, jaccard, count / query, count / match, ani, mash]
    if metric.weighting != SHARED:
        sizes = (totals[samples, metric.weighting] for samples in pairs[:2])
        numbers.append(metric(pairs.weighted, next(sizes), next(sizes), k))
    return numbers


class Layout:
    """One format, for one comparison."""

    def __init__(self, format: str, overlaps: Overlaps, delimiter: str) -> None:
        names, selection = overlaps.names, overlaps.selection
        self.metric, self.is_square = METRICS[selection.metric], format in SQUARE
        self._format, self._totals, self._scheme = format, overlaps.totals, overlaps.scheme
        if format == "phylip" and overlaps.queries:
            raise OptionError("phylip is square, and a search is not; use --format matrix")
        if format == "phylip":
            self._delimiter, fields = "\t", self._phylip_names(names)
        else:
            self._delimiter, fields = delimiter, all_quoted(names, delimiter)
        self._labels = Labels.of(fields)
        headings = {
            "pairs": pair_columns(self.metric),
            "matrix": ["name", *fields[overlaps.queries :]],
            "phylip": [str(len(names))],
        }.get(format)
        self._header = self._delimiter.join(headings) + "\n" if headings else ""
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
            sizes = self._totals[:, SHARED]
            counts = known(pairs.shared), sizes[pairs.query], sizes[pairs.match]
            chance = mash_p_values(*counts, k, self._scheme.scaled)
            union = counts[1] + counts[2] - counts[0]
            numbers = [METRICS["mash"](*counts, k), chance, counts[0], union]
            separators = delimiter * 4 + "/\n"
        else:
            numbers = pair_numbers(pairs, self._totals, self.metric, k)
            separators = delimiter * (len(numbers) + 1) + "\n"
        names = np.column_stack(pairs[:2])
        return format_table(self._labels, names, np.column_stack(numbers), separators)

    def _phylip_names(self, names: Sequence[str]) -> list[str]:
        """Relaxed PHYLIP has no quoting: a name ends at the first space."""
        if not self.metric.is_distance:
            warn(f"{self.metric.name} is a similarity, and programs read PHYLIP as distances")
        return numbered([re.sub(r"\s", "_", name) for name in names])
