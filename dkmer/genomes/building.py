"""Read samples as whole genomes, on the engine."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.engine.read_task import ReadTask
from dkmer.engine.reading import Reading, read_samples
from dkmer.engine.runner import Runner
from dkmer.engine.sample_ids import (
    FEWEST_READS,
    Numbering,
    details_of,
    number_samples,
    sample_names,
)
from dkmer.errors import InputError
from dkmer.genomes import packing
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.inputs.first_reads import LONGEST_READ
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.jit import Array
from dkmer.limits import GENOME_LETTERS
from dkmer.sequences.reader import EVERY_RUN
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import Scratch, Stored


class GenomesRead(NamedTuple):
    """The genomes of the samples that could be read."""

    files: SampleFiles
    """Those samples, in a form that can be read again."""
    genomes: GenomeSet
    describe: Callable[[], SampleTable]
    """It gives their names and any details, and warns of names that it had to change."""
    are_reads: Array
    """Which samples hold reads, or seem to."""
    may_be_contigs: Array
    """Which of those only seem to, by their short records. The others' genomes mean nothing."""

    def check_records_are_genomes(self) -> None:
        if self.files.per_record and self.are_reads.any():
            raise InputError(
                f"{self.describe().names[int(self.are_reads.argmax())]} holds reads, so its "
                "records are no genomes; leave out --per-record"
            )


def read_genomes(
    files: SampleFiles, scratch: Scratch, runner: Runner, with_details: bool = False
) -> GenomesRead:
    """Pack each sample into scratch space. With `skip_bad`, it warns of any left out."""
    files = scratch.readable_twice(files)
    titled = [
        replace(sample, sources=tuple(source.with_titles() for source in sample.sources))
        for sample in files.samples
    ]
    task = ReadTask(
        EVERY_RUN,
        files.per_record,
        files.skip_bad,
        packing.pack_genomes,
        scratch,
        runner.task_memory,
        with_details,
    )
    reading = read_samples(files._replace(samples=titled), task, runner, whole_runs=True)
    numbering = number_samples(reading)
    parts: list[Stored] = []
    tables = []
    ids = []
    for report, by_local_id in zip(reading.tasks, numbering.by_local_id, strict=True):
        for words, table in report.partials:
            # What comes before a file's first title has a local id too, but is no sample's record.
            table = table[table[:, packing.RECORDS] > 0]
            ids.append(by_local_id[table[:, packing.LOCAL_ID]])
            tables.append(_in_part(table, len(parts)))
            parts.append(words)
    table = _one_row_a_sample(tables, ids, len(numbering.names), parts, scratch)
    are_short = table[:, packing.RECORDS] >= FEWEST_READS
    are_short &= table[:, packing.LONGEST] <= LONGEST_READ
    are_reads = numbering.hold_reads() | are_short
    are_too_long = table[:, packing.LENGTH] + 32 * table[:, packing.ENTRIES] > GENOME_LETTERS
    _check_sizes(are_too_long & ~are_reads, numbering.names)
    return GenomesRead(
        reading.files._replace(samples=numbering.good),
        _genome_set(table, parts, scratch),
        partial(_describe, reading, numbering, table[:, packing.BASES], with_details),
        are_reads,
        are_short & ~numbering.hold_reads() & ~are_too_long,
    )


def _describe(
    reading: Reading, numbering: Numbering, bases: Array, with_details: bool
) -> SampleTable:
    samples = SampleTable.of_sizes(sample_names(reading, numbering), bases)
    return samples.with_details(details_of(numbering)) if with_details else samples


def _in_part(table: Array, part: int) -> Array:
    """A packer's table, with the number of its part in place of the local ids."""
    table = table.copy()
    table[:, packing.LOCAL_ID] = part
    return table


def _genome_set(table: Array, parts: list[Stored], scratch: Scratch) -> GenomeSet:
    return GenomeSet(table[:, : packing.LENGTH].copy(), parts, [scratch])


def _one_row_a_sample(
    tables: list[Array], ids: list[Array], count: int, parts: list[Stored], scratch: Scratch
) -> Array:
    """A sample of several files has a row for each. Those are joined, into a new part."""
    all_ids = np.concatenate([np.empty(0, np.int64), *ids])
    rows = np.concatenate([np.empty((0, len(packing.COLUMNS)), np.int64), *tables])
    order = np.argsort(all_ids, kind="stable")
    starts = all_ids[order].searchsorted(np.arange(count + 1))
    table = np.zeros((count, rows.shape[1]), np.int64)
    has_rows = np.diff(starts) > 0
    table[has_rows] = rows[order[starts[:-1][has_rows]]]
    files = _genome_set(rows, parts, scratch)
    for sample in np.flatnonzero(np.diff(starts) > 1):
        joined = packing.join_genomes(files.read(order[starts[sample] : starts[sample + 1]]))
        table[sample] = _in_part(packing.describe(joined), len(parts))
        parts.append(scratch.put("joined", joined.words))
    return table


def _check_sizes(are_too_long: Array, names: list[str]) -> None:
    too_long = np.flatnonzero(are_too_long)
    if len(too_long):
        raise InputError(
            f"{names[too_long[0]]}: a genome to align can have {GENOME_LETTERS:,} bases, less 32 "
            "for each contig and gap; compare it with --no-align"
        )
