"""Settle, once everything is read, which samples there are and which each local id stands for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dkmer.engine.reading import ChunkReport, Reading
from dkmer.errors import InputError, warn
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, plural
from dkmer.sequences.names import record_names, safe_names
from dkmer.sequences.samples import Sample


class SampleIds(NamedTuple):
    """The samples of a job."""

    names: list[str]
    has_kmers: Array
    """For each sample, whether it had a run."""
    by_local_id: list[Array]
    """For each reading task, the sample id of each local id, or -1 if its rows are dropped."""


class Numbering(NamedTuple):
    """The samples that were read, before their names are settled."""

    good: list[Sample]
    """The inputs without an error. When reading per record, each can give many samples."""
    names: list[str]
    origins: list[Sample]
    """For each sample, the input that it came from."""
    by_local_id: list[Array]
    without_records: set[int]


def number_samples(samples: Sequence[Sample], reading: Reading, per_record: bool) -> Numbering:
    """Number the samples in the order given, and warn of the bad ones, which are left out."""
    by_local_id = [np.full(len(task.has_kmers), -1, np.int64) for task in reading.tasks]
    good = []
    names: list[str] = []
    origins: list[Sample] = []
    errors = []
    without_records = set()
    chunks_by_source = iter(reading.sources)
    for sample in samples:
        chunks = [chunk for _ in sample.sources for chunk in next(chunks_by_source)]
        if faults := [report.error for _, report in chunks if report.error]:
            errors.append(f"{sample.name} ({faults[0]})")
            continue
        good.append(sample)
        has_records = any(report.records for _, report in chunks)
        if per_record and has_records:
            _add_records(chunks, names, by_local_id)
        else:
            sample_id = len(names)
            names.append(sample.name)
            for task, report in chunks:
                by_local_id[task][report.first_local_id] = sample_id
            if not has_records and not any(source.bare for source in sample.sources):
                without_records.add(sample_id)
        origins += [sample] * (len(names) - len(origins))
    if not names:
        raise InputError(f"every input is bad: {abbreviate(errors, 3)}")
    for error in errors:
        warn(f"left out {error}")
    return Numbering(good, names, origins, by_local_id, without_records)


def assign_sample_ids(
    samples: Sequence[Sample], reading: Reading, k: int, per_record: bool
) -> SampleIds:
    """Number and name the samples, and warn of those that are bad or hold no k-mer."""
    numbering = number_samples(samples, reading, per_record)
    names = numbering.names
    if per_record:
        names = record_names(names, [sample.name for sample in numbering.origins])
    names = safe_names(names)
    has_kmers = _samples_with_kmers(reading, numbering.by_local_id, len(names))
    _warn_of_empty(names, has_kmers, numbering.without_records, k)
    return SampleIds(names, has_kmers, numbering.by_local_id)


def _add_records(
    chunks: list[tuple[int, ChunkReport]], names: list[str], by_local_id: list[Array]
) -> None:
    """Make each record a sample. A chunk's first local id is the record that it starts within."""
    for task, report in chunks:
        offsets = np.arange(report.records + 1)
        by_local_id[task][report.first_local_id + offsets] = len(names) - 1 + offsets
        names += report.names.decode(errors="backslashreplace").split("\n")[:-1]


def _samples_with_kmers(reading: Reading, by_local_id: list[Array], samples: int) -> Array:
    has_kmers = np.zeros(samples + 1, bool)  # The extra place takes the sample id -1.
    for task, sample_ids in zip(reading.tasks, by_local_id, strict=True):
        has_kmers[sample_ids[task.has_kmers]] = True
    return has_kmers[:-1]


def _warn_of_empty(names: list[str], has_kmers: Array, without_records: set[int], k: int) -> None:
    empty = np.flatnonzero(~has_kmers).tolist()
    blank = [names[sample_id] for sample_id in empty if sample_id in without_records]
    short = [names[sample_id] for sample_id in empty if sample_id not in without_records]
    causes = {"no records in the file": blank, f"no record has {k} A, C, G or T in a row": short}
    for cause, affected in causes.items():
        if affected:
            warn(f"{plural(len(affected), 'empty sample')} ({cause}): {abbreviate(affected)}")
