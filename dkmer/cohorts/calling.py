"""Call a cohort's samples: assemblies by aligning them, and reads by mapping them."""

from functools import partial

import numpy as np
from numpy import int64

from dkmer.cohorts.assembly_calls import call_genomes
from dkmer.cohorts.calls import Calls, CallSet
from dkmer.cohorts.evidence import EvidenceSet
from dkmer.cohorts.isolates import Isolates
from dkmer.cohorts.read_sets import Mapped, map_read_sets
from dkmer.cohorts.reference import Reference
from dkmer.cohorts.regions import Regions
from dkmer.cohorts.stored_cohort import DEPTH, DIGEST, FACTS, HAS_INDELS, SNPS, StoredCohort
from dkmer.engine.runner import Runner
from dkmer.errors import InputError, warn
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate
from dkmer.store.details import RECORDS, UNKNOWN
from dkmer.store.samples import SampleTable

_OTHER_SPECIES = 0.04  # A sample with a larger share of SNPs is too far from the reference.
_TOO_LARGE = 1.5  # An assembly with this many times the reference's bases is more than one genome.
# A FASTA file with so many records, and so many times the reference's bases, may hold long reads.
_MANY_RECORDS, _LEAST_DEPTH = 20, 3


def call_isolates(
    reference: Reference, mask: Regions, isolates: Isolates, runner: Runner
) -> StoredCohort:
    """The cohort of some samples, in scratch space. With `skip_bad`, it can lack some."""
    details = isolates.samples.details()
    mapped = _mapped_among(isolates, details.extents[:, RECORDS], reference, runner)
    read_sets = {sample: one for sample, one in mapped.items() if isinstance(one, Mapped)}
    assemblies = np.setdiff1d(np.arange(len(isolates.samples)), [*mapped])
    ids = np.array([*assemblies, *read_sets], int64)
    if not len(ids):
        raise InputError(f"every input is bad: {abbreviate([*map(str, mapped.values())], 3)}")
    for sample in sorted(mapped.keys() - read_sets.keys()):
        warn(f"left out {isolates.samples.names[sample]} ({mapped[sample]})")

    scratch = runner.scratch()
    sets = call_genomes(reference, isolates.genomes.select(assemblies), scratch, runner)
    facts = np.full((len(isolates.samples), len(FACTS)), UNKNOWN)
    facts[:, DIGEST], facts[:, HAS_INDELS] = isolates.genomes.digests, True
    for sample, one in read_sets.items():
        calls = Calls.of(1, one.calls.differences, Regions(one.calls.edges))
        number = len(isolates.samples) + sample
        sets.append(
            (
                CallSet.written(calls, reference.length, scratch, number),
                EvidenceSet.written([one.evidence], reference.length, scratch, number),
            )
        )
        minor = UNKNOWN if np.isnan(one.facts.minor) else round(1000 * one.facts.minor)
        facts[sample, DIGEST] = one.facts.digest
        facts[sample, DEPTH:HAS_INDELS] = (
            round(10 * one.facts.depth),
            one.facts.mixed,
            minor,
            one.facts.is_mixture,
        )
        details.extents[sample] = one.extent

    order, kept = np.argsort(ids), np.sort(ids)
    all_calls = CallSet.concatenate([calls for calls, _ in sets], scratch).select(order)
    evidence = EvidenceSet.concatenate([evidence for _, evidence in sets], scratch).select(order)
    task = partial(_count_calls, all_calls, mask)
    sites, facts[kept, SNPS] = np.concatenate(runner.map("Counting", task, all_calls.batches())).T
    samples = SampleTable.of_sizes(isolates.samples.select(kept).names, sites)
    cohort = StoredCohort(
        reference,
        mask,
        samples.with_details(details.select(kept)),
        facts[kept],
        all_calls,
        evidence,
    )
    troubles = [
        read_sets[sample].trouble if sample in read_sets else None for sample in kept.tolist()
    ]
    bases = np.where(np.isin(kept, assemblies), isolates.genomes.bases[kept], 0)
    _warn_of_troubles(cohort, troubles, bases)
    return cohort


def _mapped_among(
    isolates: Isolates, records: Array, reference: Reference, runner: Runner
) -> dict[int, Mapped | str]:
    """Map the samples that hold reads. For a FASTA file, only its depth tells that."""
    bases = isolates.genomes.bases
    is_deep = (bases > _LEAST_DEPTH * reference.length) & (records >= _MANY_RECORDS)
    is_fasta = bases > 0
    ids = [
        one
        for one in isolates.files
        if is_deep[one] or (isolates.are_reads[one] and not is_fasta[one])
    ]
    if not ids:
        return {}
    results = map_read_sets(
        [isolates.files[one] for one in ids], reference, isolates.skip_bad, runner
    )
    return {
        sample: one
        for sample, one in zip(ids, results, strict=True)
        if not (is_fasta[sample] and isinstance(one, Mapped) and one.facts.depth < _LEAST_DEPTH)
    }


def _count_calls(stored: CallSet, mask: Regions, ids: Array) -> Array:
    """A row for each sample: its called sites outside the mask, and its SNPs among those."""
    calls = stored.read(ids).without_regions(mask)
    sites = mask.closed_up(np.array(stored.length)) - calls.uncalled_counts()
    return np.column_stack([sites, calls.difference_counts])


def _warn_of_troubles(cohort: StoredCohort, troubles: list[str | None], bases: Array) -> None:
    names = cohort.samples.names
    reference = cohort.reference
    if named := [
        f"{name} ({trouble})" for name, trouble in zip(names, troubles, strict=True) if trouble
    ]:
        warn(f"these reads are not a good isolate of {reference.name}: {abbreviate(named, 20)}")
    cohort.warn_of_failed()
    if mixed := [names[one] for one in np.flatnonzero(cohort.are_mixed)]:
        warn(f"these are mixtures of strains, and so link no clusters: {abbreviate(mixed, 20)}")
    is_far = cohort.facts[:, SNPS] > _OTHER_SPECIES * cohort.samples.sizes
    if far := [names[one] for one in np.flatnonzero(is_far & cohort.is_usable)]:
        warn(
            f"these differ from {reference.name} in over {_OTHER_SPECIES:.0%} of their sites, so "
            f"they may be of another species: {abbreviate(far)}"
        )
    is_large = bases > _TOO_LARGE * reference.length
    if large := [names[one] for one in np.flatnonzero(is_large & cohort.is_usable)]:
        warn(
            f"these are far larger than {reference.name}, and may be mixtures: {abbreviate(large)}"
        )
