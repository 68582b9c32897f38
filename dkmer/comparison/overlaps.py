"""A comparison, and how it is stored. docs/format.md describes the layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from dkmer.comparison.count_scheme import CountScheme
from dkmer.comparison.metrics import JACCARD, Metric
from dkmer.comparison.selection import Selection
from dkmer.errors import StoreError
from dkmer.kernels.jit import Array
from dkmer.overlap.buckets import SATURATED
from dkmer.overlap.matrix import Matrix
from dkmer.overlap.rows import SHARED, Rows
from dkmer.sketches.registry import stored_method
from dkmer.sketches.scheme import Scheme
from dkmer.store.arrays import ZarrArray, records_of
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.samples import SampleTable

_MATCH_COLUMN, _FIRST_VALUE_COLUMN = 1, 2


@dataclass(frozen=True, eq=False)
class StoredMatrix:
    """Parts whose rows are a query, a match, and a value for each weighting, in order of query."""

    entries: Array
    parts: Sequence[ZarrArray]
    overhead: int = 0

    def rows(self, first: int, stop: int, memory: int, weighting: int = SHARED) -> Rows:
        offsets = np.append(0, np.cumsum(self.entries[first:stop]))
        columns = [_MATCH_COLUMN, _FIRST_VALUE_COLUMN + weighting]
        pieces = [np.empty((0, 2), np.int64)]
        start = int(self.entries[:first].sum())  # from the start of the part in hand
        for part in self.parts:
            low = max(start, 0)
            high = min(start + int(offsets[-1]), part.shape[0])
            if low < high:
                pieces.append(part.read(low, high)[:, columns])
            start -= part.shape[0]
        matches, values = np.concatenate(pieces).T
        return Rows(first, offsets, matches.astype(np.int32), values.copy())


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

    @classmethod
    def load(cls, manifest: Manifest) -> "Overlaps":
        fields = manifest.fields
        is_of_counts = fields["method"] == CountScheme.method
        parts = [manifest.array(record) for record in fields["parts"]]
        selection = Selection.from_record(fields["selection"])
        # A store does not say whether its metric was named, so the default counts as not named.
        chosen_metric = None if selection.metric is JACCARD else selection.metric.name
        return cls(
            manifest.parameters(CountScheme) if is_of_counts else stored_method(manifest),
            SampleTable.load(manifest, fields),
            StoredMatrix(manifest.array(fields["entries"]).read(), parts),
            selection,
            fields.get("queries", 0),
            chosen_metric,
        )

    def commit(self, draft: Draft) -> None:
        """Finish the store to which the matrix was written."""
        fields = {
            "format_version": max(self.scheme.format_version, 2 if self.queries else 1),
            **self.scheme.parameters(),
            **self.samples.write(draft, self.scheme.abundance),
            "selection": self.selection.record(),
            "queries": self.queries,
            "entries": draft.put("entries", self.matrix.entries).record(),
            "parts": records_of(cast(StoredMatrix, self.matrix).parts),
        }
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

    def has_weighting(self, weighting: int) -> bool:
        """Whether the pairs' values under a weighting are known exactly."""
        if weighting == SHARED:
            return True
        # No pair's sum is above the larger of its samples' own, so it fits a word if those do.
        return bool(self.scheme.abundance and self.samples.totals[:, weighting].max() < SATURATED)

    def check_has(self, metric: Metric, label: str) -> None:
        """Refuse a metric whose data this comparison lacks. Messages call it `label`."""
        if self.has_weighting(metric.weighting):
            return
        if self.scheme.abundance:
            raise StoreError(f"the counts of {label} are too large for {metric.name} to be exact")
        raise StoreError(
            f"{metric.name} needs abundances, which {label} lacks; sketch with --abundance"
        )

    def values_of(self, metric: Metric, counts: Array, query: Any, match: Any) -> Array:
        """A metric's values, from counts under its weighting. `query` and `match` index samples."""
        sizes = self.samples.totals[:, metric.weighting]
        return metric(counts, sizes[query], sizes[match], self.scheme.k)
