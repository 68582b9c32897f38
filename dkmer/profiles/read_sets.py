"""Sketch read sets with their abundances, counting each fragment once."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.engine.planning import rebatched, whole_runs
from dkmer.engine.read_task import ReadTask
from dkmer.engine.reading import Reading, read_samples
from dkmer.engine.runner import Runner
from dkmer.engine.sample_ids import SampleIds, assign_sample_ids
from dkmer.engine.shuffle import Piece, merge_partitions, partials_of
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.arithmetic import power
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.kernels.sorting import sort_rows
from dkmer.overlap.layout import SCANNED_FLANKS, flank_words
from dkmer.profiles import fragments
from dkmer.sequences.studying import SOUND_SCALE
from dkmer.sketches.bucketed.building import (
    COPIES,
    PARTIAL_BYTES,
    Part,
    SegmentBuilder,
    bin_starts,
    with_sample_ids,
)
from dkmer.sketches.bucketed.method import BucketMethod
from dkmer.sketches.bucketed.normalise import normalise
from dkmer.sketches.bucketed.segments import BucketSketches
from dkmer.store.scratch import Scratch

_ENOUGH_ROWS = 1000  # So many rows beside a consensus measure the error rate.
_ENOUGH_SHARE = 0.1  # of the rows


class ReadSets(NamedTuple):
    sketches: BucketSketches
    error_rates: Array
    """The share of wrong bases in each, or NaN if it is not known."""
    distinct_shares: Array
    """The share of each one's reads that are no duplicate, and overlap no mate."""

    @classmethod
    def of_sketches(cls, sketches: BucketSketches) -> "ReadSets":
        """Of reads that were sketched earlier, with their duplicates."""
        return cls(sketches, np.full(len(sketches), math.nan), np.ones(len(sketches)))


def sketch_read_sets(files: SampleFiles, method: BucketMethod, runner: Runner) -> ReadSets:
    """The method must keep abundances, and the files must be readable twice."""
    writer = runner.scratch()
    with runner.scratch() as scratch:
        # Each sequence in memory becomes a record, since reads are told apart by their records.
        files = files.with_sources(lambda source: source.with_titles())
        scan = partial(_scan, method)
        task = ReadTask(method.k, False, files.skip_bad, scan, scratch, runner.task_memory)
        task = replace(task, measures=True, studies_reads=True)
        reading = read_samples(files, task, runner, whole_runs=True)
        ids = assign_sample_ids(reading, method.k, with_details=True)
        by_quality = _error_rates_by_quality(reading, ids, method.k)
        partials = partials_of(reading, ids.by_local_id)
        segment = SegmentBuilder(ids.names)
        census = np.zeros((len(ids.names), fragments.CENSUS_COLUMNS), np.int64)

        def collect(result: tuple[Part, Array]) -> None:
            segment.add(result[0])
            census[:] += result[1]

        merge = partial(_merge, method, len(ids.names), writer)
        row_bytes = 8 * (SCANNED_FLANKS + flank_words(method) + fragments.TAG_COLUMNS)
        merge_partitions("Merging", partials, merge, row_bytes, COPIES, runner, collect)
    sketches = segment.finish(method, writer)
    sketches = replace(sketches, samples=replace(sketches.samples, packed_details=ids.details))
    measured = _measured_error_rates(census, method)
    distinct_shares = (census[:, fragments.KEPT] + 1) / (census[:, fragments.SEEN] + 1)
    # In shallow reads the only piles are of repeats, whose copies differ.
    rows = census[:, fragments.SOUND] + census[:, fragments.FAULTY]
    are_few = rows < _ENOUGH_SHARE * census[:, fragments.SEEN]
    go_by_quality = np.isnan(measured) | (are_few & ~np.isnan(by_quality))
    return ReadSets(sketches, np.where(go_by_quality, by_quality, measured), distinct_shares)


def _error_rates_by_quality(reading: Reading, ids: SampleIds, k: int) -> Array:
    """The even rate of errors that would spoil as many k-mers as the qualities say.

    Real errors lie close together, and so their own rate is higher.
    """
    sums = np.zeros((len(ids.names), 2))
    for task, report in (chunk for source in reading.sources for chunk in source):
        if (sample := ids.by_local_id[task][report.first_local_id]) >= 0:
            sums[sample] += report.qualities
    probed, sound = sums.T
    shares = sound / SOUND_SCALE / np.where(probed > 0, probed, math.nan)
    return np.asarray(1 - power(shares, 1 / k))


def _measured_error_rates(census: Array, method: BucketMethod) -> Array:
    rows = census[:, fragments.SOUND] + census[:, fragments.FAULTY]
    sound_shares = census[:, fragments.SOUND] / np.maximum(rows, 1)
    rates = 1 - power(sound_shares, 1 / max(2 * method.flank, 1))
    return np.where(rows >= _ENOUGH_ROWS, rates, math.nan)


def _scan(
    method: BucketMethod, batches: Iterator[Runs], memory: int
) -> Iterator[tuple[Array, Array]]:
    scanner = method.scanner()
    tagged = (
        fragments.tagged(rows, runs)
        for runs in whole_runs(map(fragments.with_true_names, batches), method.k)
        for rows in scanner.scan(runs._replace(sample_ids=np.arange(len(runs.ends))))
    )
    for rows in rebatched(tagged, min(memory // COPIES, PARTIAL_BYTES)):
        sort_rows(rows)
        yield rows, bin_starts(rows, method)


def _merge(
    method: BucketMethod, samples: int, writer: Scratch, partition: int, pieces: Iterator[Piece]
) -> tuple[Part, Array]:
    census = np.zeros((samples, fragments.CENSUS_COLUMNS), np.int64)
    rows = np.concatenate([with_sample_ids(piece) for piece in pieces])
    rows = fragments.without_repeated_fragments(rows, method, census)
    return Part.write(normalise(rows, method), method, samples, writer, partition), census
