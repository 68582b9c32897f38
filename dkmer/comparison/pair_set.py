"""A comparison: its samples, its sources of columns, and which of its pairs are wanted."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from dkmer.checks import check_fraction
from dkmer.comparison.columns import (
    COHORT_COUNTS,
    TAXONOMY,
    OfCounts,
    columns_for,
    metric_named,
    needs_abundances,
    needs_alignment,
    needs_sensitive,
)
from dkmer.comparison.listings import Listing, Overlap, PairTable, exact_overlaps
from dkmer.comparison.pairs import Block, Column, Coverage, Pairs, RowRange, Schema, Source
from dkmer.comparison.screen import Screen
from dkmer.comparison.selection import Selection
from dkmer.engine.planning import split_by_cost
from dkmer.engine.runner import Runner
from dkmer.errors import OptionError, StoreError
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array
from dkmer.options import AlignOptions
from dkmer.overlap.matrix import Matrix
from dkmer.sketches.scheme import Scheme
from dkmer.store.samples import SampleTable

Result = TypeVar("Result")

_CACHED_ENTRIES = 1 << 18  # A block of this size stays in the cache from summing to text.
_BYTES_AN_ENTRY = 100  # before any text
_BYTES_AN_ALIGNED_ENTRY = 400


class Alignments(NamedTuple):
    """The aligned pairs of a comparison."""

    screen: Screen
    pairs: PairTable
    """In all against all, a pair is there both ways."""
    unaligned: int
    """How many pairs passed the screen, but did not align."""


@dataclass(frozen=True, eq=False)
class PairSet:
    """It holds no matrix. Its readers walk through blocks of rows, each of which is a task."""

    scheme: Scheme
    samples: SampleTable
    related: Listing
    """Every pair of which anything is known."""
    selection: Selection
    queries: int = 0
    """In a search, this many first samples are the rows, and the others are the columns."""
    sources: Sequence[Source] = ()
    """These measure more of the related pairs."""
    coverage: Coverage = Coverage()  # noqa: RUF009 - It is a tuple.
    alignments: Alignments | None = None
    """With these, only the aligned pairs are listed."""
    genomes: GenomeSet | None = None
    """Those of the samples. A stored comparison does not keep them."""
    lineages: list[str | None] | None = None
    """In a search with a taxonomy, the lineage of each sample. A store does not keep them."""
    warned_of: set[int] = dataclasses.field(default_factory=set)
    """The queries that a warning of too few k-mers has named, so that it comes only once."""

    @classmethod
    def of_overlaps(
        cls, scheme: Scheme, samples: SampleTable, matrix: Matrix, queries: int = 0
    ) -> "PairSet":
        selection = Selection(metric_named(scheme.default_metric))
        return cls(scheme, samples, Overlap(matrix, scheme, samples, queries), selection, queries)

    @property
    def shape(self) -> tuple[int, int]:
        return self.queries or len(self.samples), len(self.samples) - self.queries

    @property
    def is_complete(self) -> bool:
        """Whether every pair of samples is wanted."""
        return self.selection.keeps_all and not self.queries

    @property
    def is_ranked(self) -> bool:
        """Whether each query lists its own matches, closest first, and not each pair once."""
        return bool(self.selection.top or self.queries)

    @property
    def listed(self) -> Listing:
        return self.alignments.pairs if self.alignments else self.related

    @property
    def measured(self) -> list[str]:
        """All that its sources measure."""
        return list(dict.fromkeys(name for one in self.schema.sources for name in one.names))

    @cached_property
    def schema(self) -> Schema:
        sources = [self.listed, *self.sources]
        measured = {name for source in sources for name in source.names}
        measured |= {TAXONOMY} if self.lineages else set()
        return Schema(self.samples, self.scheme, columns_for(measured), sources, self.coverage)

    @property
    def headings(self) -> list[str]:
        """Those of a table of its pairs, after the query and the match."""
        chosen = self.selection.metric.heading
        return [
            heading
            for heading, column in self.schema.columns.items()
            if column.shown == "always" or (column.shown == "if chosen" and heading == chosen)
        ]

    def metric(self, name: str | None, label: str = "this comparison") -> Column:
        """The best that it has for a metric, by default its own. Messages call it `label`."""
        asked = metric_named(name) if name else self.selection.metric
        column = self.schema.columns.get(asked.heading)
        if column and needs_alignment(asked) and not needs_alignment(column):
            column = column if column.needs in COHORT_COUNTS else None  # An estimate will not do.
        if column and not needs_abundances(column):
            return column
        if column and column.needs in exact_overlaps(self.scheme, self.samples):
            return column
        if COHORT_COUNTS[0] in self.measured:
            raise OptionError(f"a cohort has only the metric snps, and no {asked.name}")
        if needs_sensitive(asked) and self.alignments:
            raise StoreError(f"{label} has no {asked.name}; compare with --sensitive")
        if needs_alignment(asked):
            raise StoreError(
                f"{asked.name} needs alignments, which {label} lacks; compare with --align"
            )
        if not needs_abundances(asked):
            raise StoreError(f"{asked.name} needs {asked.needs}, which {label} lacks")
        if self.scheme.abundance:
            raise StoreError(f"the counts of {label} are too large for {asked.name} to be exact")
        raise StoreError(
            f"{asked.name} needs abundances, which {label} lacks; sketch with --abundance"
        )

    def select(
        self, metric: Column, threshold: float | None = None, top: int | None = None
    ) -> "PairSet":
        return replace(self, selection=Selection(metric, threshold, top))

    def with_coverage(self, options: AlignOptions) -> "PairSet":
        """With what the options ask to align of a pair, for it to have an estimated ANI."""
        asked = {name: one for name, one in options.items() if name in Coverage._fields}
        coverage = self.coverage._replace(**cast(Any, asked))
        check_fraction("min-aligned", coverage.min_aligned)
        return replace(self, coverage=coverage)

    def with_every_value(self) -> "PairSet":
        """Unless its metric comes from alignments, it lists the pairs that did not align too."""
        if self.alignments and not needs_alignment(self.selection.metric):
            return replace(self, alignments=None)
        return self

    def genomes_of_alignments(self, label: str) -> GenomeSet:
        """The genomes that this comparison was aligned from. Messages call it `label`."""
        if self.alignments is None:
            raise StoreError(f"{label} has no alignments; compare with --align")
        if self.genomes is None:
            raise StoreError(
                f"{label} keeps what was counted of its alignments, but not their places; compare "
                "the sequence files, or a store that was sketched with --sequences"
            )
        return self.genomes

    def plan(
        self,
        runner: Runner,
        headings: Iterable[str] = (),
        *,
        is_dense: bool = False,
        text_bytes: int = 0,
        wanted: int = _CACHED_ENTRIES,
    ) -> list[RowRange]:
        """Prepare the sources of the metric and of these columns, and cut the rows into blocks.

        A block has `wanted` entries, or more if that pays, or fewer if memory is short.
        `text_bytes` is what an entry takes when it is written.
        """
        is_by_overlap = isinstance(self.selection.metric.formula, OfCounts) and not any(headings)
        sources = () if is_by_overlap or self.alignments else self.sources
        for source in sources:
            source.prepare(runner)
        rows, columns = self.shape
        entries = np.full(rows, columns) if is_dense else self.listed.entries[:rows]
        entry_bytes = _BYTES_AN_ALIGNED_ENTRY if self.alignments else _BYTES_AN_ENTRY
        fitting = runner.task_memory // 2 // (entry_bytes + 2 * text_bytes)
        unit = max((source.rows_at_once for source in sources), default=1)
        least = 4 * unit * int(entries.max()) * (unit > 1)
        most = min(max(wanted, self.related.overhead, least), fitting)
        if least // 2 > most or rows < 2 * unit * runner.workers:
            unit = 1
        costs = np.add.reduceat(entries, np.arange(0, rows, unit), dtype=np.int64)
        ranges = split_by_cost(costs, most, runner.workers, 1 << 13)
        return [(first * unit, min(stop * unit, rows)) for first, stop in ranges]

    def rows(self, rows: RowRange, memory: int, first_match: int = 0) -> Block:
        """All the pairs of some rows, but perhaps not those that the selection rules out.

        A pair is there in both directions, and so can a sample be with itself.
        """
        pairs = self.listed.pairs(rows, first_match, self.selection, memory // 2)
        return self.schema.block(pairs, memory // 2)

    def narrowed(self, pairs: Block, which: Array) -> Block:
        """Some of the pairs of some rows, less any that a source can tell are not selected."""
        pairs = pairs.take(which)
        for source in () if self.alignments else self.sources:
            pairs = source.narrow(pairs, self.selection)
        return pairs

    def wanted(self, rows: RowRange, memory: int) -> Block:
        """The selected pairs of some rows, in the order of a table."""
        selection = self.selection
        if self.is_ranked:
            pairs = self.rows(rows, memory)
            pairs = self.narrowed(
                pairs, (pairs.match != pairs.query) & (pairs.match >= self.queries)
            )
            ranks = self.samples.name_ranks[pairs.match]
            values = pairs[(selection.metric.judged_by or selection.metric).heading]
            seconds = pairs["jaccard"] if selection.metric.stand_in else None
            return pairs.take(selection.closest_first(pairs.query, values, ranks, seconds))
        # A pair is listed once, under its earlier sample, if it is close in either direction.
        pairs = self.rows(rows, memory, rows[0])
        pairs = self.narrowed(pairs, pairs.match > pairs.query)
        if selection.keeps_all:
            return pairs
        return pairs.take(selection.is_close(pairs[selection.metric.symmetric.heading]))

    def each_block(
        self,
        convert: Callable[[Block], Result],
        consume: Callable[[Result], object],
        runner: Runner,
        headings: Iterable[str] = (),
    ) -> None:
        """Tasks `convert` the wanted pairs, of which they read the metric and these columns."""
        task = partial(_convert_wanted, self, runner.task_memory, convert)
        runner.each("Comparing", task, self.plan(runner, headings), consume)

    def all_wanted(self, headings: Sequence[str], runner: Runner) -> Pairs:
        blocks: list[Pairs] = []
        self.each_block(partial(Pairs.only, headings=headings), blocks.append, runner, headings)
        return Pairs.concatenate(blocks)


def _convert_wanted(
    comparison: PairSet, memory: int, convert: Callable[[Block], Result], rows: RowRange
) -> Result:
    return convert(comparison.wanted(rows, memory))
