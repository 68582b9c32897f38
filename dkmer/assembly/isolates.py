"""Read samples as genomes, whether they are assemblies or the reads of isolates."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.assembly.assembling import Assembly, assemble_all
from dkmer.engine.runner import Runner
from dkmer.errors import InputError, warn
from dkmer.genomes.building import GenomesRead, read_genomes
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.inputs.samples import Sample, SampleFiles
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate
from dkmer.sequences.sources import Source
from dkmer.store.details import Details, InputFile
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import Scratch, Spilled

_MANY_MIXED = 10


class Isolates(NamedTuple):
    """The genomes of some samples. Those of reads are their unitigs."""

    genomes: GenomeSet
    describe: Callable[[], SampleTable]
    """It gives their names and details, and warns of any name that it had to change."""

    def details(self) -> Details:
        """Those of the samples, for a caller that has no use for their names."""
        with warnings.catch_warnings(action="ignore"):
            return self.describe().details()


def read_isolates(
    files: SampleFiles,
    scratch: Scratch,
    runner: Runner,
    *,
    with_details: bool = False,
    keeps_refused: bool = False,
) -> Isolates:
    """With `keeps_refused`, reads that cannot be trusted give an empty genome."""
    first = read_genomes(files, scratch, runner, with_details)
    assembled = _assemblies_of(first, scratch, runner)
    if not assembled:
        return Isolates(first.genomes, first.describe)
    ids, assemblies = list(assembled), list(assembled.values())
    samples = list(first.files.samples)
    reads = [samples[sample] for sample in ids]
    _warn_of_mixtures(reads, assemblies)
    is_kept = np.ones(len(samples), bool)
    for sample, given, assembly in zip(ids, reads, assemblies, strict=True):
        is_kept[sample] = _is_kept(given, assembly, files.skip_bad, keeps_refused)
        samples[sample] = replace(given, sources=(_source_of(given.name, assembly),))
    kept = np.flatnonzero(is_kept)
    if not len(kept):
        raise InputError("every input is bad")

    unitigs = SampleFiles([samples[sample] for sample in ids])
    second = read_genomes(unitigs, scratch, runner, with_details)
    rows = np.arange(len(samples))
    rows[ids] = len(samples) + np.arange(len(ids))
    read_files = {
        int(kept.searchsorted(sample)): InputFile.all_of(given.sources)
        for sample, given in zip(ids, reads, strict=True)
        if is_kept[sample]
    }
    return Isolates(
        GenomeSet.concatenate([first.genomes, second.genomes]).select(rows[kept]),
        partial(_describe, first, second, rows, kept, read_files),
    )


def _assemblies_of(read: GenomesRead, scratch: Scratch, runner: Runner) -> dict[int, Assembly]:
    """What became of each sample that holds reads, by its id."""
    ids = np.flatnonzero(read.are_reads).tolist()
    if not ids:
        return {}
    read.check_records_are_genomes()
    samples = read.files.samples
    made = assemble_all([samples[sample] for sample in ids], scratch, runner)
    assembled = dict(zip(ids, made, strict=True))
    contigs = [one for one in ids if read.may_be_contigs[one] and assembled[one].has_no_overlaps]
    if contigs:
        warn(
            "these are taken as assemblies, since their records do not overlap, though they are as "
            f"short as reads: {abbreviate([samples[sample].name for sample in contigs])}"
        )
    return {sample: one for sample, one in assembled.items() if sample not in contigs}


def _is_kept(sample: Sample, assembly: Assembly, skip_bad: bool, keeps_refused: bool) -> bool:
    if assembly.refusal is None:
        return True
    if keeps_refused and (skip_bad or not assembly.is_damaged):
        return True
    if skip_bad:
        warn(f"left out {sample.name} ({assembly.refusal})")
        return False
    if assembly.is_damaged:
        raise InputError(assembly.refusal)
    labels = abbreviate([source.label for source in sample.sources])
    raise InputError(
        f"{labels}: {assembly.refusal}; only an isolate can be aligned, and --skip-bad leaves "
        "this one out"
    )


def _warn_of_mixtures(samples: list[Sample], assemblies: list[Assembly]) -> None:
    usable = [
        (one.name, made) for one, made in zip(samples, assemblies, strict=True) if made.unitigs
    ]
    if mixed := [f"{name} ({one.mixed:,.0f})" for name, one in usable if one.mixed >= _MANY_MIXED]:
        warn(
            "these reads disagree at many sites, which are not called, so they may be a mixture "
            f"of strains: {abbreviate(mixed)}"
        )
    if uneven := [name for name, one in usable if one.has_strays]:
        warn(
            "these reads have much sequence at another depth, so they may be a mixture of "
            f"organisms or a metagenome: {abbreviate(uneven)}"
        )


def _source_of(name: str, assembly: Assembly) -> Source:
    label = f"the unitigs of {name}"
    stored = assembly.unitigs
    if isinstance(stored, Spilled) and stored.shape[0]:
        return replace(Source.at(stored.path), label=label)
    text = stored.read().tobytes() if stored else b""
    return Source(label, "", len(text), data=text)


def _describe(
    first: GenomesRead,
    second: GenomesRead,
    rows: Array,
    kept: Array,
    read_files: dict[int, tuple[InputFile, ...]],
) -> SampleTable:
    given = first.describe()
    table = SampleTable.concatenate([given, second.describe()]).select(rows)
    samples = replace(table, names=given.names).select(kept)
    details = samples.details()
    files = [read_files.get(sample, own) for sample, own in enumerate(details.files)]
    return samples.with_details(replace(details, files=files))
