"""How a comparison is stored. docs/format.md describes the layout."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from dkmer.comparison.columns import COHORT_COUNTS, OVERLAPS, metric_named
from dkmer.comparison.listings import PairTable, write_part
from dkmer.comparison.pair_set import Alignments, PairSet
from dkmer.comparison.pairs import Coverage, RowRange
from dkmer.comparison.schemes import CohortScheme, CountScheme
from dkmer.comparison.screen import Screen
from dkmer.comparison.selection import Selection
from dkmer.engine.runner import Runner
from dkmer.engine.stores import Kind
from dkmer.kernels.jit import Array
from dkmer.sketches.registry import stored_method
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import ArrayWriter, Stored

_OWN_SCHEMES = {scheme.method: scheme for scheme in (CountScheme, CohortScheme)}
_STORED_ENTRIES = 1 << 22


def load_comparison(manifest: Manifest) -> PairSet:
    fields = manifest.fields
    own_scheme = _OWN_SCHEMES.get(fields["method"])
    scheme = manifest.parameters(own_scheme) if own_scheme else stored_method(manifest)
    implied = list(COHORT_COUNTS if own_scheme is CohortScheme else OVERLAPS[:1])
    implied += OVERLAPS[1:] if scheme.abundance else []
    alignments = None
    if record := fields.get("alignments"):
        flags = record.get("sensitive", False), record.get("both_aligned", False)
        screen = Screen(record["screen"], record["min_aligned"], *flags)
        aligned = PairTable.load(manifest, record, implied + list(screen.counts))
        alignments = Alignments(screen, aligned, record.get("unaligned", 0))
    chosen = fields["selection"]
    selection = Selection(metric_named(chosen["metric"]), chosen["threshold"], chosen["top"])
    # Before format version 5, a comparison whose metric was not named has the default of that time.
    is_named = fields.get("is_metric_named", "columns" in fields or chosen["metric"] != "jaccard")
    if selection.keeps_all and not is_named:
        selection = Selection(metric_named(scheme.default_metric))
    is_all_aligned = alignments and not selection.keeps_all
    related = aligned if is_all_aligned else PairTable.load(manifest, fields, implied)
    samples = SampleTable.load(manifest, fields)
    queries = fields.get("queries", 0)
    coverage = Coverage(**fields.get("coverage", {}))
    comparison = PairSet(scheme, samples, related, selection, queries, (), coverage, alignments)
    metric = comparison.schema.columns[selection.metric.heading]
    return replace(comparison, selection=replace(selection, metric=metric))


@dataclass(frozen=True)
class WrittenComparison:
    """A comparison whose pairs are in a draft."""

    comparison: PairSet

    def commit(self, draft: Draft) -> None:
        comparison = self.comparison
        fields = {
            **comparison.scheme.parameters(),
            **comparison.samples.write(draft, comparison.scheme.abundance),
            "selection": comparison.selection.record(),
            "coverage": comparison.coverage._asdict(),
            "queries": comparison.queries,
            **cast(PairTable, comparison.related).record(draft),
        }
        if comparison.alignments:
            screen, pairs, unaligned = comparison.alignments
            fields["alignments"] = screen.record() | pairs.record(draft) | {"unaligned": unaligned}
        draft.commit(fields)


def write_comparison(comparison: PairSet, draft: ArrayWriter, runner: Runner) -> WrittenComparison:
    """Put the wanted pairs in a draft. If all are wanted, it gets the whole rows of the matrix."""
    if not comparison.alignments:
        samples = replace(comparison.samples, bases=None)
        related = _write_listed(comparison, "rows", draft, runner)
        return WrittenComparison(replace(comparison, samples=samples, related=related))
    related = aligned = _write_listed(comparison, "aligned", draft, runner)
    if comparison.selection.keeps_all:  # Then the pairs that did not align are kept as well.
        unaligned = replace(comparison, alignments=None).select(metric_named("jaccard"))
        related = _write_listed(unaligned, "rows", draft, runner)
    alignments = comparison.alignments._replace(pairs=aligned)
    return WrittenComparison(replace(comparison, related=related, alignments=alignments))


def _write_listed(comparison: PairSet, name: str, draft: ArrayWriter, runner: Runner) -> PairTable:
    blocks = comparison.plan(runner, comparison.measured, wanted=_STORED_ENTRIES)
    task = partial(_write_block, comparison, name, draft, runner.task_memory)
    return PairTable.of_parts(comparison.measured, runner.map("Comparing", task, blocks), draft)


def _write_block(
    comparison: PairSet, name: str, draft: ArrayWriter, memory: int, rows: RowRange
) -> tuple[Array, Stored]:
    pairs = (comparison.rows if comparison.is_complete else comparison.wanted)(rows, memory)
    return write_part(pairs.table(comparison.measured), rows, name, draft)


def count_stored_pairs(comparison: PairSet) -> int:
    """How many pairs a stored comparison lists."""
    entries = comparison.listed.entries
    if not comparison.is_complete:
        return int(entries.sum())
    diagonal = 0 if comparison.alignments else int(np.count_nonzero(entries))
    return (int(entries.sum()) - diagonal) // 2


COMPARISON = Kind("comparison", "a comparison", "compare", load_comparison)
