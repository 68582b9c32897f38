"""Sketch read sets with their abundances, counting each fragment once."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.engine.planning import rebatched
from dkmer.engine.read_task import ReadTask
from dkmer.engine.reading import Reading, read_samples
from dkmer.engine.runner import Runner
from dkmer.engine.sample_ids import SampleIds, assign_sample_ids
from dkmer.engine.shuffle import Piece, merge_partitions, partials_of
from dkmer.inputs.first_reads import first_reads
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.arithmetic import power
from dkmer.kernels.bits import LOW_HALF
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.kernels.sorting import sort_rows
from dkmer.overlap.layout import KEY, SCANNED_FLANKS, flank_words
from dkmer.profiles import fragments
from dkmer.sketches.bucketed.building import COPIES, PARTIAL_BYTES, Part, SegmentBuilder, bin_starts
from dkmer.sketches.bucketed.method import BucketMethod
from dkmer.sketches.bucketed.normalise import normalise
from dkmer.sketches.bucketed.segments import BucketSketches
from dkmer.store.scratch import Scratch

_SAMPLE_ID, _FIRST_RECORD, _MATE_BITS, _CHUNK_COLUMNS = range(4)
"""What is known of each local id. In an interleaved file, a record's lowest bit says which mate."""
_ENOUGH_ROWS = 1000  # So many rows beside a consensus measure the error rate.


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
    """The method must keep abundances."""
    writer = runner.scratch()
    with runner.scratch() as scratch:
        # Each sequence in memory becomes a record, since reads are told apart by their records.
        files = scratch.readable_twice(files).with_sources(lambda source: source.with_titles())
        scan = partial(_scan, method)
        task = ReadTask(method.k, False, files.skip_bad, scan, scratch, runner.task_memory, True)
        reading = read_samples(files, task, runner, whole_runs=True)
        ids = assign_sample_ids(reading, method.k, with_details=True)
        chunks, by_quality = _chunks_and_error_rates(reading, ids)
        partials = partials_of(reading, chunks)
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
    return ReadSets(sketches, np.where(np.isnan(measured), by_quality, measured), distinct_shares)


def _chunks_and_error_rates(reading: Reading, ids: SampleIds) -> tuple[list[Array], Array]:
    """For each task a row for each local id; and each sample's error rate by its qualities."""
    chunks = [np.zeros((len(one), _CHUNK_COLUMNS), np.int64) for one in ids.by_local_id]
    for table, sample_ids in zip(chunks, ids.by_local_id, strict=True):
        table[:, _SAMPLE_ID] = sample_ids
    rates: list[list[float]] = [[] for _ in ids.names]
    for source, reports in zip(reading.files.sources, reading.sources, strict=True):
        if not reports or any(report.error for _, report in reports):
            continue
        start = first_reads(source)
        records = 0
        for task, report in reports:
            chunk = chunks[task][report.first_local_id]
            chunk[_FIRST_RECORD] = records
            chunk[_MATE_BITS] = start.is_interleaved
            records += report.records
        if start.error_rate is not None and chunk[_SAMPLE_ID] >= 0:
            rates[chunk[_SAMPLE_ID]].append(start.error_rate)
    return chunks, np.array([np.mean(own) if own else math.nan for own in rates])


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
        for runs in fragments.whole_runs(batches, method.k)
        for rows in scanner.scan(runs._replace(sample_ids=np.arange(len(runs.ends))))
    )
    for rows in rebatched(tagged, min(memory // COPIES, PARTIAL_BYTES)):
        sort_rows(rows)
        yield rows, bin_starts(rows, method)


def _merge(
    method: BucketMethod, samples: int, writer: Scratch, partition: int, pieces: Iterator[Piece]
) -> tuple[Part, Array]:
    census = np.zeros((samples, fragments.CENSUS_COLUMNS), np.int64)
    rows = np.concatenate([_numbered(piece) for piece in pieces])
    rows = fragments.without_repeated_fragments(rows, method, census)
    return Part.write(normalise(rows, method), method, samples, writer, partition), census


def _numbered(piece: Piece) -> Array:
    """A piece's rows with their sample ids, and with their fragments' numbers in the whole file."""
    chunks = piece.sample_ids.take((piece.rows[:, KEY] & LOW_HALF).view(np.int64), axis=0)
    rows = piece.rows.copy()
    rows[:, KEY] = (rows[:, KEY] & ~LOW_HALF) | chunks[:, _SAMPLE_ID].view(np.uint64)
    # A row holds how many titles of its chunk came before it, its own included.
    records = rows[:, fragments.FRAGMENT].view(np.int64) + chunks[:, _FIRST_RECORD] - 1
    rows[:, fragments.FRAGMENT] = records >> chunks[:, _MATE_BITS]
    return rows.compress(chunks[:, _SAMPLE_ID] >= 0, axis=0)
