"""Settle, once everything is read, which samples there are and which each local id stands for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkmer.engine.read_task import SourceReport
from dkmer.engine.reading import Reading
from dkmer.errors import InputError, warn
from dkmer.inputs.first_reads import LONGEST_READ
from dkmer.inputs.names import record_names, safe_names
from dkmer.inputs.samples import Sample
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, plural
from dkmer.sequences.lengths import ChunkLengths, Extent, extent_of, joined_lengths
from dkmer.store.details import N50, RECORDS, Details, InputFile, PackedDetails

FEWEST_READS = 10_000
"""A FASTA file with this many short records holds reads."""


class SampleIds(NamedTuple):
    """The samples of a job."""

    names: list[str]
    kmers: Array
    """For each sample, how many k-mers it had, counting repeats."""
    by_local_id: list[Array]
    """For each reading task, the sample id of each local id, or -1 if its rows are dropped."""
    details: PackedDetails | None
    are_reads: Array = np.empty(0, bool)
    """Which samples hold reads, by their format or their many short records. Empty if unknown."""
    files: Sequence[Sample] = ()
    """Each sample's sources, unless samples are records."""


class _Input(NamedTuple):
    """A sample, or per record a file, that was read without an error."""

    sample: Sample
    sources: list[SourceReport]
    records: int
    """If each of its records is a sample, how many those are."""


class Numbering(NamedTuple):
    """The samples that were read, before their names are settled."""

    inputs: list[_Input]
    names: list[str]
    """Of a record, this is its title."""
    by_local_id: list[Array]
    without_records: set[int]

    @property
    def good(self) -> list[Sample]:
        return [one.sample for one in self.inputs]

    def hold_reads(self) -> Array:
        """For each sample, whether one of its files has a format of reads."""
        found = [
            any(chunk.holds_reads for source in one.sources for _, chunk in source)
            for one in self.inputs
        ]
        return np.repeat(found, [one.records or 1 for one in self.inputs])


def number_samples(reading: Reading) -> Numbering:
    """Number the samples in the order given, and warn of odd ones. Bad ones are left out."""
    by_local_id = [np.full(len(task.kmers), -1, np.int64) for task in reading.tasks]
    inputs = []
    names: list[str] = []
    errors = []
    without_records = set()
    reports = iter(reading.sources)
    for sample in reading.files.samples:
        sources = [next(reports) for _ in sample.sources]
        chunks = [chunk for source in sources for chunk in source]
        if faults := [report.error for _, report in chunks if report.error]:
            errors.append(f"{sample.name} ({faults[0]})")
            continue
        records = sum(report.records for _, report in chunks)
        inputs.append(_Input(sample, sources, records if reading.files.per_record else 0))
        if inputs[-1].records:
            _add_records(chunks, names, by_local_id)
        else:
            sample_id = len(names)
            names.append(sample.name)
            for task, report in chunks:
                by_local_id[task][report.first_local_id] = sample_id
            if not records and not any(source.bare for source in sample.sources):
                without_records.add(sample_id)
    if not names:
        raise InputError(f"every input is bad: {abbreviate(errors, 3)}")
    for error in errors:
        warn(f"left out {error}")
    _warn_of_oddities(inputs)
    return Numbering(inputs, names, by_local_id, without_records)


def sample_names(reading: Reading, numbering: Numbering) -> list[str]:
    """The names as a store holds them."""
    names = numbering.names
    if reading.files.per_record:
        files = [one.sample.name for one in numbering.inputs for _ in range(one.records or 1)]
        # A file without records is a sample under its own name.
        titles = [
            "" if place in numbering.without_records else name for place, name in enumerate(names)
        ]
        names = record_names(titles, files, reading.files.whole_title)
    return safe_names(names)


def assign_sample_ids(reading: Reading, k: int, with_details: bool) -> SampleIds:
    """Number and name the samples, and warn of those without a k-mer."""
    numbering = number_samples(reading)
    names = sample_names(reading, numbering)
    kmers = _kmers_of_samples(reading, numbering.by_local_id, len(names))
    warn_of_empty(names, kmers > 0, numbering.without_records, k)
    if not with_details:
        return SampleIds(names, kmers, numbering.by_local_id, None)
    details = details_of(numbering)
    extents = details.extents
    are_reads = (extents[:, RECORDS] >= FEWEST_READS) & (extents[:, N50] <= LONGEST_READ)
    are_reads |= numbering.hold_reads() & (extents[:, RECORDS] > 1)
    return SampleIds(
        names,
        kmers,
        numbering.by_local_id,
        PackedDetails.of(details),
        are_reads,
        () if reading.files.per_record else numbering.good,
    )


def details_of(numbering: Numbering) -> Details:
    files = []
    titles: list[str | None] = []
    extents = []
    rows: list[dict[str, str]] = []
    for one in numbering.inputs:
        count = one.records or 1
        titles += numbering.names[len(titles) : len(titles) + count] if one.records else [None]
        files += [InputFile.all_of(one.sample.sources, one.records)] * count
        extents.append(_extents(one))
        rows += [dict(one.sample.metadata)] * count
    headings = dict.fromkeys(heading for one in numbering.good for heading, _ in one.metadata)
    metadata = {heading: [row.get(heading) or None for row in rows] for heading in headings}
    return Details(files, np.concatenate(extents), titles, metadata)


def _extents(one: _Input) -> Array:
    """A row for each of the input's samples."""
    chunks = []
    for source, report in zip(one.sample.sources, one.sources, strict=True):
        if source.bare:
            chunks += [ChunkLengths.of(source.bare_lengths())]
            continue
        for _, chunk in report:
            if isinstance(chunk.lengths, Extent):
                return np.array([chunk.lengths])
            chunks += [chunk.lengths] if chunk.lengths else []
    if not one.records:
        return np.array([extent_of(chunks)])
    lengths, counts = joined_lengths(chunks)
    return np.column_stack([lengths, counts, lengths])


def _warn_of_oddities(inputs: list[_Input]) -> None:
    by_note: dict[str, list[str]] = {}
    with_dashes = []
    for one in inputs:
        for source, report in zip(one.sample.sources, one.sources, strict=True):
            for note in dict.fromkeys(note for _, chunk in report for note in chunk.notes):
                by_note.setdefault(note, []).append(source.label)
            if any(chunk.has_dashes for _, chunk in report):
                with_dashes.append(source.label)
    for note, labels in by_note.items():
        warn(f"{abbreviate(labels)}: {note}")
    if with_dashes:
        warn(
            f"{abbreviate(with_dashes)}: the k-mers across the gaps (-) of an alignment are lost; "
            "remove the gaps first, as `seqkit seq -g` does"
        )


def _add_records(chunks: SourceReport, names: list[str], by_local_id: list[Array]) -> None:
    """Make each record a sample. A chunk's first local id is the record that it starts within."""
    for task, report in chunks:
        offsets = np.arange(report.records + 1)
        by_local_id[task][report.first_local_id + offsets] = len(names) - 1 + offsets
        names += report.names.decode(errors="backslashreplace").split("\n")[:-1]


def _kmers_of_samples(reading: Reading, by_local_id: list[Array], samples: int) -> Array:
    kmers = np.zeros(samples + 1, np.int64)  # The extra place takes the sample id -1.
    for task, sample_ids in zip(reading.tasks, by_local_id, strict=True):
        np.add.at(kmers, sample_ids, task.kmers)
    return kmers[:-1]


def warn_of_empty(names: list[str], has_kmers: Array, without_records: set[int], k: int) -> None:
    empty = np.flatnonzero(~has_kmers).tolist()
    blank = [names[sample_id] for sample_id in empty if sample_id in without_records]
    short = [names[sample_id] for sample_id in empty if sample_id not in without_records]
    causes = {"no records in the file": blank, f"no record has {k} A, C, G or T in a row": short}
    for cause, affected in causes.items():
        if affected:
            warn(f"{plural(len(affected), 'empty sample')} ({cause}): {abbreviate(affected)}")
