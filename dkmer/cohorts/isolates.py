"""A cohort's inputs, whose assemblies are read whole, and whose reads are left to be mapped."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dkmer.assembly.isolates import read_isolates
from dkmer.cohorts.reference import Reference, are_of_one_species, central_genome
from dkmer.engine.runner import Runner
from dkmer.errors import InputError
from dkmer.genomes.building import read_genomes
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.inputs.first_reads import Head
from dkmer.inputs.names import safe_names
from dkmer.inputs.samples import Sample, SampleFiles
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, chose, did_you_mean
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.store.details import LENGTH
from dkmer.store.samples import SampleTable

_NEARLY_WHOLE = 0.8
_ASSEMBLED = 5  # So many read sets are assembled at a time, to choose a reference among them.


class Isolates(NamedTuple):
    genomes: GenomeSet
    """That of a sample in a format of reads is empty."""
    samples: SampleTable
    files: dict[int, Sample]
    """By id, for the samples that are whole files."""
    are_reads: Array
    """Which samples are in a format of reads, or have as many short records as reads have."""
    skip_bad: bool

    @classmethod
    def of(cls, inputs: Inputs, runner: Runner) -> "Isolates":
        sets, tables, files = [], [], {}
        are_reads = np.empty(0, bool)
        if not inputs.files or inputs.stores or inputs.signatures:
            genomes, samples = replace(inputs, files=None).genomes(runner)
            sets, tables, are_reads = [genomes], [samples], np.zeros(len(samples), bool)
        if inputs.files:
            read = read_genomes(inputs.files, runner.scratch(), runner, with_details=True)
            read.check_records_are_genomes()
            files = (
                {} if read.files.per_record else dict(enumerate(read.files.samples, len(are_reads)))
            )
            sets.append(read.genomes)
            tables.append(read.describe())
            are_reads = np.append(are_reads, read.are_reads)
        samples = SampleTable.concatenate(tables)
        if len(tables) > 1:
            samples = replace(samples, names=safe_names(samples.names))
        skip_bad = bool(inputs.files and inputs.files.skip_bad)
        return cls(GenomeSet.concatenate(sets), samples, files, are_reads, skip_bad)

    def reference_named(self, name: str, runner: Runner) -> Reference:
        names = self.samples.names
        if name not in names:
            raise InputError(
                f"the reference {name} is neither a file nor one of the samples, which are "
                f"{abbreviate(names)}{did_you_mean(name)}"
            )
        sample = names.index(name)
        if not self.are_reads[sample]:
            return Reference.of(name, self.genomes, sample).with_genes_of(self.files.get(sample))
        return Reference.of(
            name,
            read_isolates(SampleFiles([self.files[sample]]), runner.scratch(), runner).genomes,
            0,
        )

    def central_reference(self, runner: Runner) -> Reference:
        """One of the assemblies, or without any the unitigs of one of the first few by name."""
        ids = np.flatnonzero(~self.are_reads & (self.genomes.bases > 0))
        genomes = self.genomes.select(ids)
        waiting = [
            one for one in np.argsort(self.samples.name_ranks).tolist() if self.are_reads[one]
        ]
        while waiting and not genomes.bases.any():
            ids, waiting = np.array(waiting[:_ASSEMBLED]), waiting[_ASSEMBLED:]
            files = SampleFiles([self.files[one] for one in ids.tolist()], skip_bad=self.skip_bad)
            with warnings.catch_warnings(action="ignore"):  # Mapping will say what is wrong.
                genomes = read_isolates(files, runner.scratch(), runner, keeps_refused=True).genomes
        if not genomes.bases.any():
            raise InputError(
                "no sample is an assembly, or has short reads that can be assembled, so there is "
                "no reference; give one with --reference"
            )
        central = central_genome(genomes, runner)
        reference = Reference.of(self.samples.names[ids[central]], genomes, central)
        return reference.with_genes_of(self.files.get(int(ids[central])))


def split_for(reference: Reference | None, inputs: Inputs, runner: Runner) -> Inputs:
    """A lone file is many samples if most of its records are about as long as the reference.

    Without one, it is if they align with each other, as the contigs of a draft do not.
    """
    source = inputs.lone_file
    if source is None or source.size is None or Head.of(source).has_short_reads:
        return inputs
    records = inputs.per_record()
    assert records.files
    with runner.scratch() as scratch, warnings.catch_warnings(action="ignore"):
        read = read_genomes(records.files, scratch, runner, with_details=True)
        lengths = read.describe().details().extents[:, LENGTH]
        if reference:
            are_whole = bool(np.mean(lengths >= _NEARLY_WHOLE * reference.length) > 0.5)
        else:
            are_whole = are_of_one_species(read.genomes, runner)
    if len(lengths) < 2 or not are_whole:
        return inputs
    chose(f"each record of {source.label} is a sample")
    return records
