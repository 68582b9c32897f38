"""Make a cohort: from samples, from some of another's, or from several."""

import os
from dataclasses import dataclass, replace
from typing import Any

from dkmer.assembly.isolates import read_isolates
from dkmer.cohorts.calling import call_isolates
from dkmer.cohorts.isolates import Isolates, split_for
from dkmer.cohorts.reference import Reference
from dkmer.cohorts.regions import Regions
from dkmer.cohorts.stored_cohort import COHORT, DIGEST, StoredCohort
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store, make_store
from dkmer.errors import OptionError, StoreError
from dkmer.formats.bed import BedFile
from dkmer.inputs.finding import find_samples
from dkmer.inputs.samples import SampleFiles
from dkmer.messages import abbreviate, plural, summarise
from dkmer.options import RunOptions
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.store.appender import Appender
from dkmer.store.draft import Target
from dkmer.store.scratch import ArrayWriter
from dkmer.transport.urls import is_url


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
            reference = Reference.of(names[0], read.genomes, 0)
        return reference.with_genes_of(self.reference_file.samples[0])

    def mask_of(self, reference: Reference) -> Regions:
        return reference.regions_of(self.bed) if self.bed else Regions()


def build_cohort(
    inputs: Inputs, wanted: CohortRequest, target: Target | None, run: RunOptions
) -> Store[StoredCohort]:
    def job(writer: ArrayWriter, runner: Runner) -> StoredCohort:
        reference = wanted.read_reference(runner)
        if reference:
            wanted.mask_of(reference)  # A wrong mask is refused before the samples are read.
        isolates = Isolates.of(split_for(reference, inputs, runner), runner)
        if wanted.reference_name is not None:
            reference = isolates.reference_named(wanted.reference_name, runner)
        reference = reference or isolates.central_reference(runner)
        cohort = call_isolates(reference, wanted.mask_of(reference), isolates, runner)
        return cohort.rewrite(writer, runner)

    if wanted.bed and wanted.reference_file is None and wanted.reference_name is None:
        raise OptionError("--mask has places in one genome, so it needs that as the --reference")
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
            inputs = split_for(earlier.reference, inputs, runner)
    files = inputs.files and appender.unknown(inputs.files)
    unknown = replace(inputs, files=files if files and files.samples else None)

    def job(writer: ArrayWriter, runner: Runner) -> StoredCohort | None:
        _check_same_choices(earlier, wanted, target.path, runner)
        if not (unknown.files or unknown.stores or unknown.signatures):
            return None
        isolates = Isolates.of(unknown, runner)
        called = call_isolates(earlier.reference, earlier.mask, isolates, runner)
        ids, names = appender.new_among(
            called.samples,
            unknown.files.samples if unknown.files else [],
            lambda new, stored: called.facts[new, DIGEST] == earlier.facts[stored, DIGEST],
        )
        if not len(ids):
            return None
        new = called.select(ids)
        return replace(new, samples=replace(new.samples, names=names)).rewrite(writer, runner)

    target = target._replace(after=before.manifest, appends=True)
    store = make_store(COHORT, job, target, run, wanted.key(unknown))
    added = plural(len(store.content) - len(earlier), "sample")
    summarise(f"added {added} to {target.path}, which has {len(store.content):,}")
    return store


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


def copy_cohort(
    cohort: StoredCohort, target: Target | None, run: RunOptions
) -> Store[StoredCohort]:
    """Write a cohort as one segment. Without a target, nothing is copied."""
    if target is None:
        return Store(COHORT, cohort)

    return make_store(COHORT, cohort.rewrite, target, run, cohort.fingerprint())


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
