"""A comparison, and how it is stored. docs/format.md describes the layout."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from dkmer.alignment.measures import TOTAL_EQUAL, AlignedValues
from dkmer.checks import check_fraction
from dkmer.comparison.cohort_scheme import COMPARED, CohortScheme
from dkmer.comparison.count_scheme import CountScheme
from dkmer.comparison.metrics import ALIGNED_ANI, COHORT_SNPS, JACCARD, SNPS, Metric
from dkmer.comparison.selection import Selection
from dkmer.engine.stores import Kind
from dkmer.errors import OptionError, StoreError
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.kernels.jit import Array
from dkmer.options import (
    DEFAULT_MIN_ALIGNED,
    DEFAULT_SCREEN,
    SENSITIVE_SCREEN,
    AlignOptions,
    flag_name,
)
from dkmer.overlap.buckets import SATURATED
from dkmer.overlap.matrix import Matrix
from dkmer.overlap.rows import SHARED, WEIGHTINGS, Rows
from dkmer.sketches.registry import stored_method
from dkmer.sketches.scheme import Scheme
from dkmer.store.arrays import records_of
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import ArrayWriter, Stored

if TYPE_CHECKING:
    from dkmer.alignment.aligner import Aim

QUERY_COLUMN, MATCH_COLUMN, FIRST_VALUE_COLUMN = range(3)
_OWN_SCHEMES = {scheme.method: scheme for scheme in (CountScheme, CohortScheme)}


@dataclass(frozen=True, eq=False)
class StoredMatrix:
    """Parts whose rows are a query, a match, and a value for each weighting, in order of query."""

    entries: Array
    parts: Sequence[Stored]
    overhead: int = 0
    writer: ArrayWriter | None = None
    """If the parts are in scratch space, this reference keeps them there."""

    @classmethod
    def load(cls, manifest: Manifest, record: dict[str, Any]) -> "StoredMatrix":
        parts = [manifest.array(part) for part in record["parts"]]
        return cls(manifest.array(record["entries"]).read(), parts)

    def record(self, draft: Draft) -> dict[str, Any]:
        """Put the row sizes in the draft that has the parts, and return the manifest's fields."""
        return {
            "entries": draft.put("entries", self.entries).record(),
            "parts": records_of(self.parts),
        }

    def table(self, first: int, stop: int) -> Array:
        """The stored rows of the queries from `first` up to `stop`."""
        start = int(self.entries[:first].sum())  # from the start of the part in hand
        count = int(self.entries[first:stop].sum())
        pieces = [self.parts[0].read(0, 0)]
        for part in self.parts:
            low = max(start, 0)
            high = min(start + count, part.shape[0])
            if low < high:
                pieces.append(part.read(low, high))
            start -= part.shape[0]
        return np.concatenate(pieces)

    def rows(
        self, first: int, stop: int, memory: int, weighting: int = SHARED, first_column: int = 0
    ) -> Rows:
        table = self.table(first, stop)
        offsets = np.append(0, np.cumsum(self.entries[first:stop]))
        matches = table[:, MATCH_COLUMN].astype(np.int32)
        return Rows(first, offsets, matches, table[:, FIRST_VALUE_COLUMN + weighting].copy())


@dataclass(frozen=True)
class Screen:
    """Which pairs are aligned, and which of those count as aligned."""

    screen: float
    """The least max-ani of their sketches."""
    min_aligned: float
    """The least share of either genome that must align."""
    sensitive: bool = False
    both_aligned: bool = False

    @classmethod
    def of(
        cls, options: AlignOptions, metric: Metric | None, is_implied: bool = False
    ) -> "Screen | None":
        """The screen that the options and a metric ask for, or None if nothing is to be aligned."""
        is_sensitive = bool(options.sensitive or (metric and metric.needs_sensitive))
        if not (options.align or is_implied or is_sensitive or (metric and metric.needs_alignment)):
            if options.given:
                raise OptionError(f"{flag_name(min(options.given))} needs --align")
            return None
        screen = options.given.get("screen", SENSITIVE_SCREEN if is_sensitive else DEFAULT_SCREEN)
        min_aligned = options.given.get("min_aligned", DEFAULT_MIN_ALIGNED)
        return cls(
            check_fraction("screen", screen),
            check_fraction("min-aligned", min_aligned),
            is_sensitive,
            bool(options.both_aligned),
        )

    @property
    def count_columns(self) -> int:
        """How many of the aligner's counts a pair keeps."""
        return TOTAL_EQUAL + self.sensitive

    def record(self) -> dict[str, Any]:
        """What a store's manifest and `info` say of it."""
        return {name: one for name, one in dataclasses.asdict(self).items() if one is not False}

    def aim(self, selection: Selection) -> "Aim":
        """What the aligner must work out, for the pairs within a selection's threshold."""
        from dkmer.alignment.aligner import Aim

        aim = Aim(self.min_aligned, self.sensitive)
        if selection.threshold is not None and selection.metric is ALIGNED_ANI:
            return aim._replace(least_ani=selection.threshold)
        if selection.threshold is not None and selection.metric is SNPS:
            return aim._replace(most_snps=selection.threshold)
        return aim

    def are_enough(self, values: AlignedValues) -> Array:
        """Which pairs count as aligned."""
        return values.are_enough(self.min_aligned, self.both_aligned)

    def check_matches(self, options: AlignOptions, label: str) -> None:
        """Refuse options that contradict the way in which the comparison `label` was aligned."""
        for name, stored in dataclasses.asdict(self).items():
            asked = options.given.get(name, stored)
            if asked != stored and stored is False:
                raise StoreError(f"{label} was aligned without --{flag_name(name)}")
            if asked != stored:
                raise StoreError(
                    f"{label} was aligned with {flag_name(name)} {stored}, not {asked}"
                )

    def made_stricter(self, options: AlignOptions, label: str) -> "Screen":
        """This screen of the comparison `label`, with whatever the options ask beyond it."""
        asked = check_fraction("min-aligned", options.min_aligned or 0)
        stricter = replace(
            self,
            min_aligned=max(self.min_aligned, asked),
            both_aligned=self.both_aligned or bool(options.both_aligned),
        )
        stricter.check_matches(options, label)
        return stricter


class Alignments(NamedTuple):
    """The aligned pairs of a comparison."""

    screen: Screen
    matrix: StoredMatrix
    """Each row ends in the aligner's counts. In all against all, a pair is there both ways."""
    genomes: GenomeSet | None = None
    """Those of the comparison's samples. A store does not keep them."""
    unaligned: int = 0
    """How many pairs passed the screen, but did not align."""


@dataclass(frozen=True, eq=False)
class Overlaps:
    """A comparison: its samples, what they share, and which pairs are wanted."""

    scheme: Scheme
    samples: SampleTable
    matrix: Matrix
    selection: Selection
    queries: int = 0
    """In a search, this many first samples are the rows, and the others are the columns."""
    chosen_metric: str | None = None
    """The metric that the user named. Without one, each format takes its own default."""
    alignments: Alignments | None = None
    """With these, only the aligned pairs are listed."""
    lineages: list[str | None] | None = None
    """In a search with a taxonomy, the lineage of each column. A store does not keep them."""
    warned_of: set[int] = dataclasses.field(default_factory=set)
    """The queries that a warning of too few k-mers has named, so that no other does."""

    @classmethod
    def load(cls, manifest: Manifest) -> "Overlaps":
        fields = manifest.fields
        own_scheme = _OWN_SCHEMES.get(fields["method"])
        alignments = None
        if record := fields.get("alignments"):
            flags = record.get("sensitive", False), record.get("both_aligned", False)
            screen = Screen(record["screen"], record["min_aligned"], *flags)
            matrix = StoredMatrix.load(manifest, record)
            alignments = Alignments(screen, matrix, unaligned=record.get("unaligned", 0))
        selection = Selection.from_record(fields["selection"])
        if own_scheme is CohortScheme:
            selection = replace(selection, metric=COHORT_SNPS)
        # Of a store that does not say whether its metric was named, the default was not.
        is_named = fields.get("is_metric_named", selection.metric is not JACCARD)
        return cls(
            manifest.parameters(own_scheme) if own_scheme else stored_method(manifest),
            SampleTable.load(manifest, fields),
            StoredMatrix.load(manifest, fields),
            selection,
            fields.get("queries", 0),
            selection.metric.name if is_named else None,
            alignments,
        )

    def commit(self, draft: Draft) -> None:
        """Finish the store to which the matrix was written."""
        fields = {
            **self.scheme.parameters(),
            **self.samples.write(draft, self.scheme.abundance),
            "selection": self.selection.record(),
            "is_metric_named": self.chosen_metric is not None,
            "queries": self.queries,
            **cast(StoredMatrix, self.matrix).record(draft),
        }
        if self.alignments:
            screen, matrix, _, unaligned = self.alignments
            fields["alignments"] = screen.record() | matrix.record(draft) | {"unaligned": unaligned}
        draft.commit(fields)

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
    def is_sensitive(self) -> bool:
        return bool(self.alignments and self.alignments.screen.sensitive)

    @property
    def is_of_cohort(self) -> bool:
        return isinstance(self.scheme, CohortScheme)

    @property
    def listed(self) -> Matrix:
        """The matrix whose entries are the pairs that can be listed."""
        return self.alignments.matrix if self.alignments else self.matrix

    @property
    def weightings(self) -> Sequence[int]:
        """Those that a stored pair has a value for."""
        if self.is_of_cohort:
            return [SHARED, COMPARED]
        return WEIGHTINGS if self.scheme.abundance else [SHARED]

    def has_weighting(self, weighting: int) -> bool:
        """Whether the pairs' values under a weighting are known exactly."""
        if weighting == SHARED or self.is_of_cohort:
            return True
        # No pair's sum is above the larger of its samples' own, so it fits a word if those do.
        return bool(self.scheme.abundance and self.samples.totals[:, weighting].max() < SATURATED)

    def check_has(self, metric: Metric, label: str) -> None:
        """Refuse a metric whose data this comparison lacks. Messages call it `label`."""
        if metric.needs_alignment and not self.alignments:
            raise StoreError(
                f"{metric.name} needs alignments, which {label} lacks; compare with --align"
            )
        if metric.needs_sensitive and not self.is_sensitive:
            raise StoreError(f"{label} has no {metric.name}; compare with --sensitive")
        if self.has_weighting(metric.weighting):
            return
        if self.scheme.abundance:
            raise StoreError(f"the counts of {label} are too large for {metric.name} to be exact")
        raise StoreError(
            f"{metric.name} needs abundances, which {label} lacks; sketch with --abundance"
        )

    def genomes_of_alignments(self, label: str) -> GenomeSet:
        """The genomes that this comparison was aligned from. Messages call it `label`."""
        if self.alignments is None:
            raise StoreError(f"{label} has no alignments; compare with --align")
        if self.alignments.genomes is None:
            raise StoreError(
                f"{label} keeps what was counted of its alignments, but not their places; compare "
                "the sequence files, or a store that was sketched with --sequences"
            )
        return self.alignments.genomes

    def values_of(self, metric: Metric, counts: Array, query: Any, match: Any) -> Array:
        """A metric's values, from counts under its weighting. `query` and `match` index samples."""
        sizes = self.samples.totals[:, metric.weighting]
        return metric(counts, sizes[query], sizes[match], self.scheme.k)


COMPARISON = Kind("comparison", "a comparison", "compare", Overlaps.load)
