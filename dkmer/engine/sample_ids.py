"""Settle, once everything is read, which samples there are and whose each partial row is."""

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
    numbers: list[Array]
    """For each reading task, each owner's sample, or -1 if its rows are to be dropped."""


def assign_sample_ids(
    samples: Sequence[Sample], reading: Reading, k: int, per_record: bool
) -> SampleIds:
    """Number the samples in the order given, and warn of those that are bad or hold no k-mer."""
    numbers = [np.full(len(task.has_kmers), -1, np.int64) for task in reading.tasks]
    names: list[str] = []
    files: list[str] = []
    errors, blank, sources = [], {}, iter(reading.sources)
    for sample in samples:
        chunks = [chunk for _ in sample.sources for chunk in next(sources)]
        if faults := [report.error for _, report in chunks if report.error]:
            errors.append(f"{sample.name} ({faults[0]})")
            continue
        titled = any(report.records for _, report in chunks)
        if per_record and titled:
            _add_records(chunks, names, numbers)
        else:
            for task, report in chunks:
                numbers[task][report.owner] = len(names)
            blank[len(names)] = not titled and not any(one.bare for one in sample.sources)
            names.append(sample.name)
        files += [sample.name] * (len(names) - len(files))
    if not names:
        raise InputError(f"every input is bad: {abbreviate(errors, 3)}")
    for error in errors:
        warn(f"left out {error}")
    names = safe_names(record_names(names, files) if per_record else names)
    has_kmers = np.zeros(len(names) + 1, bool)
    for report_of_task, owners in zip(reading.tasks, numbers, strict=True):
        has_kmers[owners[report_of_task.has_kmers]] = True
    _warn_of_empty(names, np.flatnonzero(~has_kmers[:-1]), blank, k)
    return SampleIds(names, has_kmers[:-1], numbers)


def _add_records(
    chunks: list[tuple[int, ChunkReport]], names: list[str], numbers: list[Array]
) -> None:
    """A chunk's first owner is the record that the chunk before it ended in."""
    for task, report in chunks:
        owners = np.arange(report.records + 1)
        numbers[task][report.owner + owners] = len(names) - 1 + owners
        names += report.names.decode(errors="backslashreplace").split("\n")[:-1]


def _warn_of_empty(names: list[str], empty: Array, blank: dict[int, bool], k: int) -> None:
    causes = {True: "no records in the file", False: f"no record has {k} A, C, G or T in a row"}
    for is_blank, cause in causes.items():
        if which := [names[n] for n in empty if blank.get(n, False) == is_blank]:
            warn(f"{plural(len(which), 'empty sample')} ({cause}): {abbreviate(which)}")
