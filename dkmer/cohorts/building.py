"""Make a cohort: from samples, from some of another's, or from several."""

import os
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy import int64

from dkmer.assembly.isolates import read_isolates
from dkmer.cohorts.calling import call_genomes
from dkmer.cohorts.calls import SITE_BITS, CallSet
from dkmer.cohorts.reference import Reference, are_of_one_species, central_genome
from dkmer.cohorts.regions import Regions
from dkmer.cohorts.stored_cohort import COHORT, DIGEST, SNPS, StoredCohort
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store, make_store
from dkmer.errors import InputError, OptionError, StoreError, warn
from dkmer.formats.bed import BedFile
from dkmer.genomes.building import read_genomes
from dkmer.inputs.finding import find_samples
from dkmer.inputs.first_reads import Head
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, chose, did_you_mean, plural, summarise
from dkmer.options import RunOptions
from dkmer.sketches.mixed_inputs import Genomes, Inputs
from dkmer.store.appender import Appender
from dkmer.store.details import LENGTH, UNKNOWN
from dkmer.store.draft import Target
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import ArrayWriter
from dkmer.transport.urls import is_url

_OTHER_SPECIES = 0.04  # A sample with a larger share of SNPs is too far from the reference.
_NEARLY_WHOLE = 0.8
_TOO_LARGE = 1.5  # A sample with this many times the reference's bases is more than one genome.


@dataclass(frozen=True)
class CohortRequest:
    """The reference and the mask, as the user gave them."""

    reference_file: SampleFiles | None
    reference_name: str | None
    bed: BedFile | None

    @classmethod
    def of(cls, reference: Any, mask: Any) -> "CohortRequest":
        """A reference that is no file is the name of a sample."""
        bed = None if mask is None else BedFile(mask)
        given = None if reference is None else os.fspath(reference)
        if given is None or not (os.path.exists(given) or is_url(given) or given == "-"):
            return cls(None, given, bed)
        return cls(find_samples(given, {}), None, bed)

    def key(self, inputs: Inputs) -> Any:
        """All that a job depends on, or None if it cannot resume."""
        keys = [
            inputs.key({}),
            self.reference_file.key() if self.reference_file else [],
        ]
        return None if None in keys else [keys, self.reference_name, self.bed and self.bed.rows]

    def read_reference(self, runner: Runner) -> Reference | None:
        if self.reference_file is None:
            return None
        with runner.scratch() as scratch:
            read = read_isolates(self.reference_file, scratch, runner)
            names = read.describe().names
            if len(names) > 1:
                raise OptionError(f"the reference must be one genome, not {abbreviate(names)}")
            return Reference.of(names[0], read.genomes, 0)

    def reference_among(self, read: Genomes, runner: Runner) -> Reference:
        names = read.samples.names
        name = self.reference_name
        if name is not None and name not in names:
            raise InputError(
                f"the reference {name} is neither a file nor one of the samples, which are "
                f"{abbreviate(names)}{did_you_mean(name)}"
            )
        sample = central_genome(read.genomes, runner) if name is None else names.index(name)
        return Reference.of(names[sample], read.genomes, sample)

    def mask_of(self, reference: Reference) -> Regions:
        return reference.regions_of(self.bed) if self.bed else Regions()


def build_cohort(
    inputs: Inputs, wanted: CohortRequest, target: Target | None, run: RunOptions
) -> Store[StoredCohort]:
    def job(writer: ArrayWriter, runner: Runner) -> StoredCohort:
        reference = wanted.read_reference(runner)
        if reference:
            wanted.mask_of(reference)  # A wrong mask is refused before the samples are read.
        samples = _split_for(reference, inputs, runner)
        read = samples.genomes(runner, with_details=True, keeps_refused=True)
        reference = reference or wanted.reference_among(read, runner)
        return _called(reference, wanted.mask_of(reference), read, writer, runner)

    store = make_store(COHORT, job, target, run, wanted.key(inputs))
    cohort = store.content
    is_chosen = wanted.reference_file is None and wanted.reference_name is None
    summarise(
        f"aligned {plural(len(cohort), 'sample')} to {cohort.reference.name}"
        f"{', which was chosen as the reference' * is_chosen}, into "
        f"{target.path if target else 'memory'}"
    )
    return store


def append_to_cohort(
    before: Store[StoredCohort],
    inputs: Inputs,
    wanted: CohortRequest,
    target: Target,
    run: RunOptions,
) -> Store[StoredCohort]:
    """Call the samples that a cohort lacks, and add them as a segment."""
    earlier = before.content
    appender = Appender(earlier.samples)
    if inputs.lone_file:
        with running(run) as runner:
            inputs = _split_for(earlier.reference, inputs, runner)
    files = inputs.files and appender.unknown(inputs.files)
    unknown = replace(inputs, files=files if files and files.samples else None)

    def job(writer: ArrayWriter, runner: Runner) -> StoredCohort | None:
        _check_same_choices(earlier, wanted, target.path, runner)
        if not (unknown.files or unknown.stores or unknown.signatures):
            return None
        read = unknown.genomes(runner, with_details=True, keeps_refused=True)
        digests = read.genomes.digests
        ids, names = appender.new_among(
            read.samples,
            unknown.files.samples if unknown.files else [],
            lambda new, stored: digests[new] == earlier.facts[stored, DIGEST],
        )
        if not len(ids):
            return None
        samples = replace(read.samples.select(ids), names=names)
        new = Genomes(read.genomes.select(ids), samples, read.of_reads[ids])
        return _called(earlier.reference, earlier.mask, new, writer, runner)

    target = target._replace(after=before.manifest, appends=True)
    store = make_store(COHORT, job, target, run, wanted.key(unknown))
    added = plural(len(store.content) - len(earlier), "sample")
    summarise(f"added {added} to {target.path}, which has {len(store.content):,}")
    return store


def _split_for(reference: Reference | None, inputs: Inputs, runner: Runner) -> Inputs:
    """A lone file is many samples if most of its records are about as long as the reference.

    Without one, it is if they align with each other, as the contigs of a draft do not.
    """
    source = inputs.lone_file
    if source is None or source.size is None or Head.of(source).has_short_reads:
        return inputs
    records = inputs.per_record()
    with runner.scratch() as scratch, warnings.catch_warnings(action="ignore"):
        read = read_genomes(cast(SampleFiles, records.files), scratch, runner, with_details=True)
        lengths = read.describe().details().extents[:, LENGTH]
        if reference:
            are_whole = bool(np.mean(lengths >= _NEARLY_WHOLE * reference.length) > 0.5)
        else:
            are_whole = are_of_one_species(read.genomes, runner)
    if len(lengths) < 2 or not are_whole:
        return inputs
    chose(f"each record of {source.label} is a sample")
    return records


def _check_same_choices(
    cohort: StoredCohort, wanted: CohortRequest, label: str, runner: Runner
) -> None:
    own = cohort.reference
    if wanted.reference_name not in (None, own.name):
        raise OptionError(
            f"{label} has the reference {own.name}, not {wanted.reference_name}; leave out "
            "--reference"
        )
    reference = wanted.read_reference(runner) or own
    mask = wanted.mask_of(reference) if wanted.bed else cohort.mask
    try:
        cohort.check_matches(label, reference, mask, "this command")
    except StoreError as error:  # The command must change, so there is nothing to resume.
        raise OptionError(str(error)) from None


def _called(
    reference: Reference, mask: Regions, read: Genomes, writer: ArrayWriter, runner: Runner
) -> StoredCohort:
    calls = call_genomes(reference, read.genomes, writer, runner)
    task = partial(_count_calls, calls, mask)
    sites, snps = np.concatenate(runner.map("Counting", task, calls.batches())).T
    of_reads = np.nan_to_num(np.rint(read.of_reads * [10, 1]), nan=UNKNOWN).astype(int64)
    samples = SampleTable.of_sizes(read.samples.names, sites)
    cohort = StoredCohort(
        reference,
        mask,
        replace(samples, packed_details=read.samples.packed_details),
        np.column_stack([snps, read.genomes.digests, of_reads]),
        calls,
    )
    cohort.warn_of_failed()
    _warn_of_strangers(cohort, read.genomes.bases)
    return cohort


def _count_calls(stored: CallSet, mask: Regions, ids: Array) -> Array:
    """A row for each sample: its called sites outside the mask, and its SNPs among those."""
    calls = stored.read(ids).without_regions(mask)
    uncalled = calls.uncalled()
    missing = np.bincount(uncalled.starts >> SITE_BITS, uncalled.stops - uncalled.starts, len(ids))
    sites = mask.closed_up(np.array(stored.length)) - missing.astype(int64)
    return np.column_stack([sites, calls.difference_counts])


def _warn_of_strangers(cohort: StoredCohort, bases: Array) -> None:
    names = cohort.samples.names
    reference = cohort.reference
    is_far = cohort.facts[:, SNPS] > _OTHER_SPECIES * cohort.samples.sizes
    if far := [names[one] for one in np.flatnonzero(is_far & cohort.is_usable)]:
        warn(
            f"these differ from {reference.name} in over {_OTHER_SPECIES:.0%} of their sites, so "
            f"they may be of another species: {abbreviate(far)}"
        )
    is_large = bases > _TOO_LARGE * reference.length
    if large := [names[one] for one in np.flatnonzero(is_large & cohort.is_usable)]:
        warn(
            f"these are far larger than {reference.name}, so they may be a mixture, or long reads "
            f"that should be given as FASTQ: {abbreviate(large)}"
        )


def copy_cohort(
    cohort: StoredCohort, target: Target | None, run: RunOptions
) -> Store[StoredCohort]:
    """Write a cohort as one segment. Without a target, nothing is copied."""
    if target is None:
        return Store(COHORT, cohort)

    def job(writer: ArrayWriter, runner: Runner) -> StoredCohort:
        return replace(cohort, calls=cohort.calls.rewrite(writer, runner))

    return make_store(COHORT, job, target, run, cohort.fingerprint())


def join_cohorts(
    stores: list[Store[StoredCohort]], target: Target | None, run: RunOptions
) -> Store[StoredCohort]:
    """Make one cohort of several, with each sample once."""
    first = stores[0]
    for store in stores:
        other = store.content
        first.content.check_matches(first.label, other.reference, other.mask, store.label)
        target = target and (store.replaced_by(target) if store.is_at(target) else target)
    joined = StoredCohort.concatenate([store.content for store in stores])
    digests = joined.facts[:, DIGEST]
    kept = joined.samples.first_of_each_name(
        lambda later, earlier: digests[later] == digests[earlier],
        "to keep both, call one under another name",
    )
    return copy_cohort(joined.select(kept), target, run)
