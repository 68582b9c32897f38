"""A comparison as text: pairs, a matrix, PHYLIP, PAF, or the columns of Mash or skani."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from dkmer.comparison.best_matches import BestMatches
from dkmer.comparison.blocks import row_blocks, square_block
from dkmer.comparison.metrics import JACCARD, MASH, Metric, known, mash_p_values
from dkmer.comparison.pairs import PairFinder, Pairs, RowRange, pair_columns, pair_headings
from dkmer.comparison.stored_comparison import Overlaps
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError, warn
from dkmer.formats.line_writer import NUMBER_BYTES, Labels, all_quoted, format_table
from dkmer.formats.output import Output, Text
from dkmer.inputs.names import plain_labels, safe_text
from dkmer.kernels.jit import Array
from dkmer.limits import MATRIX_CELLS
from dkmer.messages import abbreviate, plural
from dkmer.overlap.rows import SHARED


class _Lines(NamedTuple):
    text: Text
    rows: int
    best: BestMatches = BestMatches()


class TextFormat(ABC):
    """One of the values of `--format`. An instance lays out one comparison."""

    name: ClassVar[str]
    default_metric: ClassVar[Metric] = JACCARD
    is_square: ClassVar[bool] = False
    needs_alignment: ClassVar[bool] = False
    suits_cohorts: ClassVar[bool] = True
    row_noun: ClassVar[str | None] = None
    """What a row is, unless it is a pair."""

    def __init__(self, overlaps: Overlaps, delimiter: str, memory: int) -> None:
        self._overlaps = overlaps
        self._delimiter = delimiter
        self._memory = memory
        self._fields = self._name_fields()
        self._labels = Labels.of(self._fields)

    @classmethod
    def check_size(cls, rows: int, columns: int) -> None:
        if cls.is_square and rows * columns > MATRIX_CELLS:
            raise OptionError(
                f"a matrix of {rows:,} by {columns:,} has more than {MATRIX_CELLS:,} values, too "
                "many to be read as text; write --format pairs, with --threshold or --top if most "
                "samples are related, or store it with -o NAME.zarr"
            )

    @classmethod  # noqa: B027
    def check_has(cls, overlaps: Overlaps, label: str) -> None:
        """Refuse a comparison that lacks what this format needs. Messages call it `label`."""

    @classmethod
    def write(cls, overlaps: Overlaps, output: Output, runner: Runner) -> BestMatches:
        """Write each block of rows while the next ones are worked out."""
        layout = cls(overlaps, output.delimiter, runner.task_memory)
        headings = layout._headings()
        header = layout._delimiter.join(headings) + "\n" if headings else ""
        output.write(output.pack(header.encode()))
        blocks = row_blocks(overlaps, runner, dense=cls.is_square, text_bytes=layout._entry_bytes())
        task = partial(layout._packed_lines, output.pack)
        best = [BestMatches()]

        def write_lines(lines: _Lines) -> None:
            output.write(lines.text, lines.rows)
            best.append(lines.best)

        runner.each("Comparing", task, blocks, write_lines)
        return BestMatches.concatenate(best)

    def _name_fields(self) -> list[str]:
        return all_quoted(self._overlaps.samples.names, self._delimiter)

    def _packed_lines(self, pack: Callable[[Text], Text], rows: RowRange) -> _Lines:
        lines = self._lines(rows)
        return lines._replace(text=pack(lines.text))

    @abstractmethod
    def _headings(self) -> list[str]: ...

    @abstractmethod
    def _entry_bytes(self) -> int:
        """About the memory that the text of one entry of the matrix takes."""

    @abstractmethod
    def _lines(self, rows: RowRange) -> _Lines:
        """The text of a block of rows."""


class PairsFormat(TextFormat):
    name = "pairs"

    def __init__(self, overlaps: Overlaps, delimiter: str, memory: int) -> None:
        super().__init__(overlaps, delimiter, memory)
        self._find = PairFinder.for_table(overlaps, memory)
        lineages = all_quoted([one or "NA" for one in overlaps.lineages or []], delimiter)
        self._endings = [f"{delimiter}{lineage}\n".encode() for lineage in lineages]

    def _headings(self) -> list[str]:
        return pair_headings(self._overlaps) + (["lineage"] if self._endings else [])

    def _entry_bytes(self) -> int:
        if not self._overlaps.selection.keeps_all:
            return 0  # Few of the entries will be written.
        two_names = 2 * len(self._labels.text) // len(self._fields)
        lineage = 2 * max(map(len, self._endings), default=0)
        return two_names + 8 * (NUMBER_BYTES + 8) + lineage

    def _lines(self, rows: RowRange) -> _Lines:
        pairs = self._find(rows)
        text = self._text(pairs)
        if self._endings:
            text = self._with_lineages(text, pairs)
        return _Lines(text, len(pairs.query), BestMatches.among(pairs, self._overlaps))

    def _with_lineages(self, text: Text, pairs: Pairs) -> bytes:
        lines = bytes(text).split(b"\n")[:-1]
        columns = (pairs.match - self._overlaps.queries).tolist()
        return b"".join(line + self._endings[at] for line, at in zip(lines, columns, strict=True))

    def _text(self, pairs: Pairs) -> Text:
        numbers = list(pair_columns(pairs, self._overlaps).values())
        return self._table(pairs, numbers, self._delimiter * (len(numbers) + 1) + "\n")

    def _table(self, pairs: Pairs, numbers: list[Array], separators: str) -> Text:
        names = np.column_stack([pairs.query, pairs.match])
        return format_table(self._labels, names, np.column_stack(numbers), separators)


class MashFormat(PairsFormat):
    """The distance, its p-value, and the shared k-mers over the union."""

    name = "mash"
    suits_cohorts = False
    default_metric = MASH

    def _headings(self) -> list[str]:
        return []

    def _text(self, pairs: Pairs) -> Text:
        scheme = self._overlaps.scheme
        shared = known(pairs.counts[SHARED])
        query = self._overlaps.samples.sizes[pairs.query]
        match = self._overlaps.samples.sizes[pairs.match]
        distances = MASH(shared, query, match, scheme.k)
        p_values = mash_p_values(shared, query, match, scheme.k, scheme.scaled)
        numbers = [distances, p_values, shared, query + match - shared]
        return self._table(pairs, numbers, self._delimiter * 4 + "/\n")


class SkaniFormat(PairsFormat):
    """The columns of `skani dist`, with percentages. The match is the reference."""

    name = "skani"
    suits_cohorts = False
    needs_alignment = True
    _PERCENTAGES = 10_001  # From 0.00 to 100.00.

    def _name_fields(self) -> list[str]:
        """Each sample's file, and then every percentage."""
        samples = self._overlaps.samples
        paths = [
            safe_text(files[0].path) if files else name
            for name, files in zip(samples.names, samples.details().files, strict=True)
        ]
        percentages = [f"{number / 100:.2f}" for number in range(self._PERCENTAGES)]
        return all_quoted(paths, self._delimiter) + percentages

    def _titles(self, ids: Array) -> list[str]:
        """Those of the samples' first contigs, or the samples' names where none are kept."""
        assert self._overlaps.alignments is not None
        genomes = self._overlaps.alignments.genomes
        titles = [""] * len(ids) if genomes is None else genomes.first_titles(ids)
        names = self._overlaps.samples.names
        texts = [safe_text(title or names[one]) for title, one in zip(titles, ids, strict=True)]
        return all_quoted(texts, self._delimiter)

    def _headings(self) -> list[str]:
        fractions = ["Align_fraction_ref", "Align_fraction_query"]
        return ["Ref_file", "Query_file", "ANI", *fractions, "Ref_name", "Query_name"]

    def _text(self, pairs: Pairs) -> Text:
        samples = self._overlaps.samples
        values = pairs.aligned_values(samples)
        fractions = np.column_stack(
            [values.aligned_ani, values.match_aligned, values.query_aligned]
        )
        names = np.column_stack([pairs.match, pairs.query])
        percentages = np.rint(fractions * (self._PERCENTAGES - 1)).astype(np.int64)
        ids, places = np.unique(names.ravel(), return_inverse=True)
        places = places.reshape(names.shape)
        paths = [self._fields[one] for one in ids]
        labels = Labels.of(paths + self._titles(ids) + self._fields[len(samples) :])
        fields = np.column_stack([places, 2 * len(ids) + percentages, len(ids) + places])
        return format_table(labels, fields, np.empty((len(fields), 0)), self._delimiter * 6 + "\n")


class PafFormat(PairsFormat):
    """A row for each alignment of each pair, as minimap2 writes them."""

    name = "paf"
    suits_cohorts = False
    needs_alignment = True
    row_noun = "alignment"

    @classmethod
    def check_has(cls, overlaps: Overlaps, label: str) -> None:
        overlaps.genomes_of_alignments(label)

    @classmethod
    def write(cls, overlaps: Overlaps, output: Output, runner: Runner) -> BestMatches:
        from dkmer.comparison.alignment_rows import write_paf

        return BestMatches.among(write_paf(overlaps, output, runner), overlaps)


class MatrixFormat(TextFormat):
    name = "matrix"
    is_square = True

    def _headings(self) -> list[str]:
        return ["name", *self._fields[self._overlaps.queries :]]

    def _entry_bytes(self) -> int:
        return NUMBER_BYTES

    def _lines(self, rows: RowRange) -> _Lines:
        ids, values = self._values(rows)
        separators = self._delimiter * values.shape[1] + "\n"
        return _Lines(format_table(self._labels, ids[:, None], values, separators), len(ids))

    def _values(self, rows: RowRange) -> tuple[Array, Array]:
        """The sample ids of the rows that are written, and their values."""
        return np.arange(*rows), square_block(self._overlaps, self._memory, rows)


class PhylipFormat(MatrixFormat):
    name = "phylip"
    default_metric = MASH

    def __init__(self, overlaps: Overlaps, delimiter: str, memory: int) -> None:
        if overlaps.queries:
            raise OptionError("phylip is square, and a search is not; use --format matrix")
        metric = overlaps.selection.metric
        if not metric.is_distance:
            warn(f"{metric.name} is a similarity, and programs read PHYLIP as distances")
        # An empty sample has no distances, and no program that reads PHYLIP takes NA.
        self._is_kept = overlaps.samples.sizes > 0
        if empty := [overlaps.samples.names[one] for one in np.flatnonzero(~self._is_kept)]:
            warn(
                f"left {plural(len(empty), 'empty sample')} out of the matrix: {abbreviate(empty)}"
            )
        super().__init__(overlaps, "\t", memory)

    def _name_fields(self) -> list[str]:
        """Relaxed PHYLIP has no quoting, so a name would end at its first space."""
        return plain_labels(self._overlaps.samples.names, r"\s", "PHYLIP")

    def _headings(self) -> list[str]:
        return [str(self._is_kept.sum())]

    def _values(self, rows: RowRange) -> tuple[Array, Array]:
        ids, values = super()._values(rows)
        if self._is_kept.all():
            return ids, values
        return ids[self._is_kept[ids]], values[np.ix_(self._is_kept[ids], self._is_kept)]


FORMATS: dict[str, type[TextFormat]] = {
    format.name: format
    for format in (PairsFormat, MatrixFormat, PhylipFormat, MashFormat, SkaniFormat, PafFormat)
}


def format_named(name: str) -> type[TextFormat]:
    if name not in FORMATS:
        raise OptionError(f"unknown format {name!r}; choose from {', '.join(FORMATS)}")
    return FORMATS[name]
