"""A comparison as text: pairs, a matrix, PHYLIP, PAF, or the columns of Mash or skani."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dkmer.comparison.best_matches import BestMatches
from dkmer.comparison.columns import ALIGNED_ANI, aligned_values, scaled_of
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Block, RowRange
from dkmer.comparison.squares import distances, square
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError, warn
from dkmer.formats.line_writer import NUMBER_BYTES, Labels, all_quoted, format_table
from dkmer.formats.newick import NEEDS_QUOTES
from dkmer.formats.output import Output, Text, chosen_columns
from dkmer.inputs.names import plain_labels, safe_text
from dkmer.kernels.jit import Array
from dkmer.limits import MATRIX_CELLS
from dkmer.messages import abbreviate, plural


class _Lines(NamedTuple):
    text: Text
    rows: int
    best: BestMatches = BestMatches()
    unknown: int = 0
    """How many of the pairs have no ANI."""


class Written(NamedTuple):
    """What was noted of the pairs as they were written."""

    best: BestMatches
    unknown: int = 0


class TextFormat(ABC):
    """One of the values of `--format`. An instance lays out one comparison."""

    name: ClassVar[str]
    default_metric: ClassVar[str | None] = None
    """The metric that goes with it, unless that is the comparison's own."""
    is_square: ClassVar[bool] = False
    is_aligned: ClassVar[bool] = False
    row_noun: ClassVar[str | None] = None
    """What a row is, unless it is a pair."""

    def __init__(
        self, comparison: PairSet, delimiter: str, memory: int, columns: Any = None
    ) -> None:
        self._comparison = comparison
        self._columns = chosen_columns(["query", "match", *comparison.headings], columns)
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

    @classmethod
    def check_has(cls, comparison: PairSet, label: str) -> None:
        """Refuse a comparison that lacks what this format needs. Messages call it `label`."""
        if not (cls.is_aligned or cls.default_metric):
            return
        if "shared" not in comparison.schema.columns:
            raise OptionError(f"a cohort is written as pairs, matrix or phylip, not {cls.name}")
        comparison.metric(cls.default_metric or ALIGNED_ANI.name, label)

    @classmethod
    def write(cls, comparison: PairSet, output: Output, runner: Runner, columns: Any) -> Written:
        """Write each block of rows while the next ones are worked out."""
        comparison = comparison.with_every_value() if cls.is_square else comparison
        layout = cls(comparison, output.delimiter, runner.task_memory, columns)
        headings = layout._headings()
        header = layout._delimiter.join(headings) + "\n" if headings else ""
        output.write(output.pack(header.encode()))
        computed = [
            one for one in headings if one in comparison.schema.columns and cls is PairsFormat
        ]
        size = layout._entry_bytes()
        blocks = comparison.plan(runner, computed, is_dense=cls.is_square, text_bytes=size)
        task = partial(layout._packed_lines, output.pack)
        best = [BestMatches()]
        unknown = []

        def write_lines(lines: _Lines) -> None:
            output.write(lines.text, lines.rows)
            best.append(lines.best)
            unknown.append(lines.unknown)

        runner.each("Comparing", task, blocks, write_lines, is_journaled=False)
        return Written(BestMatches.concatenate(best), sum(unknown))

    def _name_fields(self) -> list[str]:
        return all_quoted(self._comparison.samples.names, self._delimiter)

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

    def _name_fields(self) -> list[str]:
        """Each sample's name, and then any lineages."""
        lineages = [one or "NA" for one in self._comparison.lineages or []]
        return all_quoted(self._comparison.samples.names + lineages, self._delimiter)

    def _headings(self) -> list[str]:
        return self._columns

    def _entry_bytes(self) -> int:
        if not self._comparison.selection.keeps_all:
            return 0  # Few of the entries will be written.
        names = 2 * len(self._labels.text) // len(self._comparison.samples)
        return names + len(self._comparison.headings) * (NUMBER_BYTES + 8)

    def _lines(self, rows: RowRange) -> _Lines:
        pairs = self._comparison.wanted(rows, self._memory)
        text = self._text(pairs)
        unknown = np.count_nonzero(np.isnan(pairs.columns.get("ani", 0)))
        return _Lines(text, len(pairs), BestMatches.among(pairs, self._comparison), int(unknown))

    def _text(self, pairs: Block) -> Text:
        ids = {"query": pairs.query, "match": pairs.match}
        if "lineage" in self._columns:
            ids["lineage"] = len(self._comparison.samples) + pairs["lineage"]
        none = np.empty((len(pairs), 0), np.int32)
        names = np.column_stack([none, *(ids[one] for one in self._columns if one in ids)])
        numbers = np.column_stack([none, *(pairs[one] for one in self._columns if one not in ids)])
        separators = self._delimiter * (len(self._columns) - 1) + "\n"
        are_names = [heading in ids for heading in self._columns]
        return format_table(self._labels, names, numbers, separators, are_names)


class MashFormat(PairsFormat):
    """The distance, its p-value, and the shared k-mers over the union."""

    name = "mash"
    default_metric = "mash"

    def _headings(self) -> list[str]:
        return []

    def _text(self, pairs: Block) -> Text:
        shared = pairs["shared"]
        union = pairs["query_kmers"] + pairs["match_kmers"] - shared
        numbers = np.column_stack([pairs["mash"], self._p_values(pairs, union), shared, union])
        names = np.column_stack([pairs.query, pairs.match])
        return format_table(self._labels, names, numbers, self._delimiter * 4 + "/\n")

    def _p_values(self, pairs: Block, union: Array) -> Array:
        """The chance that random sequences of these sizes share as much (Ondov et al. 2016)."""
        from scipy.special import betainc

        scheme = self._comparison.scheme
        scaled = 1.0 * scaled_of(pairs)
        first, second = (
            1 / (1 + 4.0**scheme.k / (pairs[sizes] * scaled))
            for sizes in ("query_kmers", "match_kmers")
        )
        by_chance = first * second / (first + second - first * second)
        return betainc(pairs["shared"], union - pairs["shared"] + 1, by_chance)


class SkaniFormat(PairsFormat):
    """The columns of `skani dist`, with percentages. The match is the reference."""

    name = "skani"
    is_aligned = True
    _PERCENTAGES = 10_001  # From 0.00 to 100.00.

    def _name_fields(self) -> list[str]:
        """Each sample's file, and then every percentage."""
        samples = self._comparison.samples
        paths = [
            safe_text(files[0].path) if files else name
            for name, files in zip(samples.names, samples.details().files, strict=True)
        ]
        percentages = [f"{number / 100:.2f}" for number in range(self._PERCENTAGES)]
        return all_quoted(paths, self._delimiter) + percentages

    def _titles(self, ids: Array) -> list[str]:
        """Those of the samples' first contigs, or the samples' names where none are kept."""
        genomes = self._comparison.genomes
        titles = [""] * len(ids) if genomes is None else genomes.first_titles(ids)
        names = self._comparison.samples.names
        texts = [safe_text(title or names[one]) for title, one in zip(titles, ids, strict=True)]
        return all_quoted(texts, self._delimiter)

    def _headings(self) -> list[str]:
        fractions = ["Align_fraction_ref", "Align_fraction_query"]
        return ["Ref_file", "Query_file", "ANI", *fractions, "Ref_name", "Query_name"]

    def _text(self, pairs: Block) -> Text:
        samples = self._comparison.samples
        values = aligned_values(pairs)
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
    is_aligned = True
    row_noun = "alignment"

    @classmethod
    def check_has(cls, comparison: PairSet, label: str) -> None:
        super().check_has(comparison, label)
        comparison.genomes_of_alignments(label)

    @classmethod
    def write(cls, comparison: PairSet, output: Output, runner: Runner, columns: Any) -> Written:
        from dkmer.comparison.alignment_rows import write_paf

        return Written(BestMatches.among(write_paf(comparison, output, runner), comparison))


class MatrixFormat(TextFormat):
    name = "matrix"
    is_square = True

    def _headings(self) -> list[str]:
        return ["name", *self._fields[self._comparison.queries :]]

    def _entry_bytes(self) -> int:
        return NUMBER_BYTES

    def _lines(self, rows: RowRange) -> _Lines:
        ids, values, is_missing = self._values(rows)
        separators = self._delimiter * values.shape[1] + "\n"
        text = format_table(self._labels, ids[:, None], values, separators)
        if self._comparison.selection.metric.heading != "ani":
            return _Lines(text, len(ids))
        once = is_missing if self._comparison.queries else np.triu(is_missing, rows[0] + 1)
        return _Lines(text, len(ids), unknown=int(np.count_nonzero(once)))

    def _values(self, rows: RowRange) -> tuple[Array, Array, Array]:
        """The sample ids of the rows that are written, their values, and which pairs have none."""
        values = square(self._comparison, self._memory, rows)
        return np.arange(*rows), values, np.isnan(values)


class PhylipFormat(MatrixFormat):
    """Its values are distances, so a similarity is subtracted from 1."""

    name = "phylip"

    def __init__(self, comparison: PairSet, delimiter: str, memory: int, columns: Any) -> None:
        if comparison.queries:
            raise OptionError("phylip is square, and a search is not; use --format matrix")
        # An empty sample has no distances, and no program that reads PHYLIP takes NA.
        self._is_kept = comparison.samples.sizes > 0
        if empty := [comparison.samples.names[one] for one in np.flatnonzero(~self._is_kept)]:
            warn(
                f"left {plural(len(empty), 'empty sample')} out of the matrix: {abbreviate(empty)}"
            )
        super().__init__(comparison, "\t", memory)

    def _name_fields(self) -> list[str]:
        """Relaxed PHYLIP has no quoting, and nor do the trees that are made from it."""
        return plain_labels(self._comparison.samples.names, NEEDS_QUOTES, "PHYLIP")

    def _headings(self) -> list[str]:
        return [str(self._is_kept.sum())]

    def _values(self, rows: RowRange) -> tuple[Array, Array, Array]:
        values, is_missing = distances(self._comparison, self._memory, rows)
        is_written = self._is_kept[slice(*rows)]
        if not self._is_kept.all():
            values = values[np.ix_(is_written, self._is_kept)]
        return np.arange(*rows)[is_written], values, is_missing


FORMATS: dict[str, type[TextFormat]] = {
    format.name: format
    for format in (PairsFormat, MatrixFormat, PhylipFormat, MashFormat, SkaniFormat, PafFormat)
}
