"""What a page rests on, in words: its inputs and options, and its samples' quality."""

import os
import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import dkmer
from dkmer.cohorts.stored_cohort import StoredCohort
from dkmer.comparison.columns import needs_alignment
from dkmer.comparison.pair_set import PairSet
from dkmer.comparison.pairs import Column
from dkmer.comparison.schemes import CohortScheme
from dkmer.engine.stores import Store
from dkmer.inputs.names import printable_text, without_query
from dkmer.messages import abbreviate, plural
from dkmer.options import InputOptions, flag_name, only
from dkmer.store.details import UNKNOWN

_WORDS = {
    "ani": "ANI",
    "aligned-ani": "aligned ANI",
    "total-ani": "total ANI",
    "max-ani": "ANI from k-mers",
    "snps": "SNPs",
    "mash": "Mash distance",
    "jaccard": "Jaccard index",
}
_MOST_INPUTS = 20


def words_for(metric: Column) -> str:
    return _WORDS.get(metric.name, metric.name.replace("-", " "))


def unknown_in_words(metric: Column) -> str:
    """Why a pair of sound samples has no value."""
    if metric.judged_by:
        return "too few sites in common"
    if metric.lowest:
        return f"below {metric.lowest}, or little shared"
    return "not aligned" if needs_alignment(metric) else "nothing shared"


class Provenance(NamedTuple):
    source: Store[Any]
    paths: list[str]
    """The inputs as the user gave them, if they were paths."""
    options: Mapping[str, Any]

    @property
    def cohort(self) -> StoredCohort | None:
        return self.source.content if isinstance(self.source.content, StoredCohort) else None

    def title(self, comparison: PairSet) -> str:
        scheme, count = comparison.scheme, len(comparison.samples)
        if not isinstance(scheme, CohortScheme):
            return (
                f"{plural(count, 'genome')}, by {words_for(comparison.selection.metric.symmetric)}"
            )
        imports = "each import counted once" if scheme.mask_recombination else "every SNP counted"
        core = f", in the {100 * scheme.core:g}% core" if scheme.core else ""
        return f"{plural(count, 'isolate')}, by SNPs{core}, with {imports}"

    def of(self, comparison: PairSet) -> dict[str, Any]:
        """Its share of a page's data."""
        statuses, reasons = self._troubles(comparison)
        return {
            "about": [
                [name, printable_text(text)] for name, text in self._about(comparison) if text
            ],
            "command": printable_text(shlex.join(self._command(comparison))),
            "statuses": statuses,
            "reasons": reasons,
            "quality": self._quality(comparison),
        }

    def _inputs(self) -> list[str]:
        """A URL's query can hold a secret."""
        stored = [self.source.label] if self.source.manifest else []
        return [*map(without_query, self.paths or stored)]

    def _about(self, comparison: PairSet) -> list[tuple[str, str]]:
        metric = comparison.selection.metric
        files = {
            without_query(file.path) for own in comparison.samples.details().files for file in own
        }
        how = comparison.scheme.describe(comparison.samples)
        is_estimated = "estimated from sketches " * (metric.name == "ani")
        rows = [
            ("Inputs", abbreviate(self._inputs(), _MOST_INPUTS)),
            ("Files", abbreviate(sorted(files), 2)),
            (
                "Compared",
                how if metric.judged_by else f"by {words_for(metric)}, {is_estimated}{how}",
            ),
        ]
        if cohort := self.cohort:
            masked = int((cohort.mask.stops - cohort.mask.starts).sum())
            sites = f"{plural(cohort.reference.length, 'site')}, of which {masked:,} are masked"
            rows.append(("Reference", f"{cohort.reference.name}: {sites}"))
        return [*rows, ("Made by", f"dkmer {dkmer.__version__}")]

    def _command(self, comparison: PairSet) -> list[str]:
        """That which gives the page's clusters, less the threshold."""
        scheme, metric = comparison.scheme, comparison.selection.metric
        flags: dict[str, Any] = dict(only(InputOptions, self.options))
        is_stored = self.source.manifest is not None and isinstance(self.source.content, PairSet)
        if isinstance(scheme, CohortScheme):
            flags |= (
                {}
                if is_stored
                else {
                    "core": scheme.core,
                    "keep_recombination": not scheme.mask_recombination or None,
                }
            )
        else:
            flags["metric"] = metric.name
            if comparison.alignments and not is_stored:
                flags["sensitive"] = comparison.alignments.screen.sensitive or None
                flags |= {
                    name: self.options.get(name)
                    for name in ("screen", "min_aligned", "both_aligned")
                }
            flags["no_align"] = (metric.name == "ani" and not is_stored) or None
        has_inputs = flags.keys() & {"samples", "from_file"}
        words = ["dkmer", "cluster", *(self._inputs() or ([] if has_inputs else ["INPUTS"]))]
        for name, value in flags.items():
            if value is False:
                words += {"paired": ["--unpaired"], "per_record": ["--per-file"]}.get(name, [])
            elif value is True:
                words.append(f"--{flag_name(name)}")
            elif value is not None:
                for one in value if isinstance(value, tuple | list) else [value]:
                    is_text = isinstance(one, str | os.PathLike | float | int)
                    words += [
                        f"--{flag_name(name)}",
                        without_query(str(one)) if is_text else "FILE",
                    ]
        return [*words, "--linkage", "single"]

    def _troubles(self, comparison: PairSet) -> tuple[list[str], list[str]]:
        """Each sample's status, and unless that is ok a sentence of which it is the subject."""
        statuses = ["ok"] * len(comparison.samples)
        reasons = [""] * len(statuses)
        quality = self.cohort.quality() if self.cohort else {}
        is_cohort = isinstance(comparison.scheme, CohortScheme)
        for sample in np.flatnonzero(comparison.samples.sizes == 0).tolist():
            share = f"only {quality['called'][sample]:.0%}" if quality else "under half"
            cause = f"{share} of the reference is called" if is_cohort else "it has no k-mer"
            statuses[sample], reasons[sample] = "failed", f"has failed, since {cause}."
        for sample in getattr(comparison.scheme, "mixed", ()):
            share = f", which is about {quality['minor'][sample]:.0%} of it" if quality else ""
            statuses[sample] = "mixed"
            reasons[sample] = f"is mixed with a second strain{share}. It links no clusters."
        return statuses, reasons

    def _quality(self, comparison: PairSet) -> list[tuple[str, list[str]]]:
        extents = comparison.samples.details().extents
        lengths, records, n50s = np.where(extents == UNKNOWN, np.nan, extents).T
        columns = [("length", lengths, ",.0f"), ("records", records, ",.0f"), ("N50", n50s, ",.0f")]
        if self.cohort:
            quality = self.cohort.quality()
            columns = [
                ("called", quality["called"], ".2%"),
                ("SNPs to the reference", quality["snps"], ",.0f"),
                ("depth", quality["depth"], "g"),
                ("mixed sites", quality["mixed"], ",.0f"),
            ]
        return [
            (heading, ["" if one != one else format(one, form) for one in values.tolist()])
            for heading, values, form in columns
        ]
