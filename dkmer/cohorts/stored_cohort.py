"""A cohort, and how it is stored. docs/format.md describes the layout."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy import int64

from dkmer.cohorts.calls import UNITS as CALL_UNITS
from dkmer.cohorts.calls import CallSet
from dkmer.cohorts.evidence import UNITS, EvidenceSet
from dkmer.cohorts.reference import Reference
from dkmer.cohorts.regions import Regions
from dkmer.engine.runner import Runner
from dkmer.engine.stores import Kind
from dkmer.errors import StoreError, warn
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate
from dkmer.store.arrays import ZarrArray
from dkmer.store.details import UNKNOWN
from dkmer.store.draft import Draft
from dkmer.store.manifest import Manifest
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import ArrayWriter

SNPS, DIGEST, DEPTH, MIXED, MINOR, IS_MIXTURE, HAS_INDELS = FACTS = range(7)
"""The columns of a cohort's facts. From the depth on, they can be UNKNOWN."""


@dataclass(frozen=True, eq=False)
class StoredCohort:
    """Samples with their calls. A sample's size is the number of its called sites."""

    reference: Reference
    mask: Regions
    """The user's. The calls do not depend on it, so they can lie within it."""
    samples: SampleTable
    facts: Array
    calls: CallSet
    evidence: EvidenceSet

    @classmethod
    def load(cls, manifest: Manifest) -> "StoredCohort":
        fields = manifest.fields
        reference = Reference.load(manifest, fields["reference"])
        edges = manifest.array(fields["mask"]).read().astype(int64).clip(0, reference.length)
        mask = Regions.of(edges[::2], edges[1::2])
        return cls.concatenate(
            [cls._load_segment(manifest, record, reference, mask) for record in fields["segments"]]
        )

    @classmethod
    def _load_segment(
        cls, manifest: Manifest, record: dict[str, Any], reference: Reference, mask: Regions
    ) -> "StoredCohort":
        samples = SampleTable.load(manifest, record)
        facts = manifest.array(record["facts"]).read()
        calls = CallSet.load(manifest, record, reference.length, CALL_UNITS)
        if "evidence" in record:
            evidence = EvidenceSet.load(manifest, record["evidence"], reference.length, UNITS)
        else:
            evidence = EvidenceSet.none(len(samples), reference.length)
            facts = np.pad(facts, [(0, 0), (0, len(FACTS) - MINOR)], constant_values=UNKNOWN)
        counts = {len(samples), len(calls.table), len(evidence.table)}
        if len(counts) > 1 or facts.shape != (len(samples), len(FACTS)):
            raise ValueError("its calls and samples do not match")
        return cls(reference, mask, samples, facts, calls, evidence)

    @classmethod
    def concatenate(cls, cohorts: Sequence["StoredCohort"]) -> "StoredCohort":
        """The samples of cohorts that have one reference and one mask."""
        return replace(
            cohorts[0],
            samples=SampleTable.concatenate([one.samples for one in cohorts]),
            facts=np.concatenate([one.facts for one in cohorts]),
            calls=CallSet.concatenate([one.calls for one in cohorts]),
            evidence=EvidenceSet.concatenate([one.evidence for one in cohorts]),
        )

    def rewrite(self, writer: ArrayWriter, runner: Runner) -> "StoredCohort":
        """The same cohort, with its calls and their evidence in new parts."""
        calls = self.calls.rewrite(writer, runner)
        return replace(self, calls=calls, evidence=self.evidence.rewrite(writer, runner))

    def commit(self, draft: Draft) -> None:
        """Finish the store to which the calls were written, as one segment."""
        segment = self.samples.write(draft, False) | self.calls.record(draft, "table")
        segment["evidence"] = self.evidence.record(draft, "evidence")
        segment["facts"] = draft.put("facts", self.facts).record()
        if draft.target.appends and draft.target.after:
            fields = {name: draft.target.after.fields[name] for name in ("reference", "mask")}
        else:
            mask = draft.put("mask", self.mask.edges).record()
            fields = {"reference": self.reference.record(draft), "mask": mask}
        draft.commit({**fields, "segments": [segment]})

    def __len__(self) -> int:
        return len(self.samples)

    def select(self, ids: Array) -> "StoredCohort":
        return replace(
            self,
            samples=self.samples.select(ids),
            facts=self.facts[ids],
            calls=self.calls.select(ids),
            evidence=self.evidence.select(ids),
        )

    def fingerprint(self) -> list[Any] | None:
        """What tells this cohort from any other, or None if it is not in a store."""
        if not all(isinstance(part, ZarrArray) for part in self.calls.parts):
            return None
        return [list(self.calls.parts), self.calls.table, "\n".join(self.samples.names)]

    @cached_property
    def never_called(self) -> Regions:
        return self.mask.union(self.reference.unknown)

    @property
    def is_usable(self) -> Array:
        """Whether each sample has half of the sites that can be called. The others have failed."""
        callable_sites = self.never_called.closed_up(np.array(self.reference.length))
        return (2 * self.samples.sizes >= callable_sites) & (self.samples.sizes > 0)

    @property
    def are_mixed(self) -> Array:
        """Whether each sample, unless it has failed, shows a second strain."""
        return (self.facts[:, IS_MIXTURE] > 0) & self.is_usable

    def quality(self) -> dict[str, Array]:
        """The columns that `samples` adds."""
        of_reads = np.where(self.facts[:, DEPTH:] == UNKNOWN, np.nan, self.facts[:, DEPTH:])
        return {
            "called": self.samples.sizes / self.reference.length,
            "snps": self.facts[:, SNPS],
            "depth": of_reads[:, 0] / 10,
            "mixed": of_reads[:, 1],
            "status": np.select([self.are_mixed, self.is_usable], ["mixed", "ok"], "failed"),
            "minor": of_reads[:, 2] / 1000,
        }

    def warn_of_failed(self, consequence: str = "their distances are NA") -> None:
        shares = self.quality()["called"]
        failed = np.flatnonzero(~self.is_usable)
        if names := [f"{self.samples.names[one]} ({shares[one]:.0%})" for one in failed]:
            warn(
                "under half of the reference is called in these samples, so "
                f"{consequence}: {abbreviate(names, 20)}"
            )

    def check_matches(self, label: str, reference: Reference, mask: Regions, other: str) -> None:
        """Refuse the reference and the mask of `other`, unless they are those of this cohort."""
        if not self.reference.is_same_as(reference):
            which = "another " if reference.name == self.reference.name else ""
            raise StoreError(
                f"{label} has the reference {self.reference.name}, and {other} has {which}"
                f"{reference.name}; call all the samples against one"
            )
        if not np.array_equal(self.mask.edges, mask.edges):
            raise StoreError(f"{label} has another --mask than {other}; give all the samples one")


COHORT = Kind("cohort", "a cohort", "snps", StoredCohort.load)
