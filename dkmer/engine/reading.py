"""Share out the reading of a job's samples among tasks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.engine.read_task import MOST_CHUNKS, ReadTask, SourceReport, TaskLog, TaskReport
from dkmer.engine.runner import Runner
from dkmer.engine.worker_faults import is_readable
from dkmer.inputs.archives import TarMember
from dkmer.inputs.names import COMPRESSED_NAME, naming_path
from dkmer.inputs.samples import Sample, SampleFiles
from dkmer.sequences.chunks import COMPRESSION_RATIO, Chunk, split
from dkmer.sequences.sources import Source, Unreadable, check_all_unchanged
from dkmer.store.scratch import Scratch

_SMALLEST_TASK, _LARGEST_TASK = 1 << 23, 1 << 29  # bytes of text
_TASKS_A_WORKER = 8
_OPENING_COST = 1 << 16  # Opening a file takes as long as reading this many bytes.


class Reading(NamedTuple):
    """What all the tasks read."""

    files: SampleFiles
    """The samples, which are now settled."""
    tasks: list[TaskReport]
    sources: list[SourceReport]
    """A report for each of `files.sources`."""


def read_samples(
    files: SampleFiles,
    task: ReadTask,
    runner: Runner,
    whole_runs: bool,
    tasks_a_worker: int = _TASKS_A_WORKER,
) -> Reading:
    """Read every source, and then settle the samples if a tar's members were not yet known."""
    sources = files.sources
    # A file that is a whole sample has its lengths summed up by its own task.
    is_alone = [
        len(sample.sources) == 1 and not files.may_join(source)
        for sample in files.samples
        for source in sample.sources
    ]
    log = TaskLog(task.per_record)
    places = [place for place, one in enumerate(sources) if not isinstance(one, TarMember)]
    chunks = [Chunk(sources[place], is_sample=is_alone[place]) for place in places]
    size = runner.chunk_size or _task_size(
        [chunk.source for chunk in chunks], tasks_a_worker * runner.workers
    )
    reports = _read_files(chunks, size, task, runner, whole_runs, log)
    found = {place: [(sources[place], one)] for place, one in zip(places, reports, strict=True)}
    if len(places) < len(sources):
        from dkmer.engine.tar_reading import read_tars

        found |= read_tars(files, task, runner, log)
    check_all_unchanged(sources)
    if len(places) == len(sources):
        return Reading(files, log.tasks, reports)
    return _with_members(files, [found[place] for place in range(len(sources))], log)


def _with_members(
    files: SampleFiles, found: list[list[tuple[Source, SourceReport]]], log: TaskLog
) -> Reading:
    """Put in the place of each source what was found there."""
    by_source = iter(found)
    samples: list[Sample] = []
    for sample in files.samples:
        members = [member for _ in sample.sources for member, _ in next(by_source)]
        if sample.is_named or files.is_settled:
            samples.append(replace(sample, sources=tuple(members)))
        else:
            asked = sample.sources[0].location
            samples += [
                Sample("", (one,), is_from_folder=sample.is_from_folder or one.location != asked)
                for one in members
            ]
    files = files._replace(samples=samples)
    files = files if files.is_settled else files.settled()
    reports: dict[Source, list[SourceReport]] = {}
    for member, report in (both for members in reversed(found) for both in members):
        reports.setdefault(member, []).append(report)
    return Reading(files, log.tasks, [reports[source].pop() for source in files.sources])


def _read_files(
    wholes: list[Chunk], size: int, task: ReadTask, runner: Runner, whole_runs: bool, log: TaskLog
) -> list[SourceReport]:
    """An error in a chunk may only mean a wrong cut, so such a file is read again in one piece."""
    sources = portable([whole.source for whole in wholes], task.scratch, runner)
    wholes = [replace(whole, source=one) for whole, one in zip(wholes, sources, strict=True)]
    reports: list[SourceReport] = [[] for _ in wholes]
    plan = [
        (report, whole if chunk.is_whole else chunk)
        for report, whole in zip(reports, wholes, strict=True)
        for chunk in split(whole.source, size, whole_runs)
    ]
    _run(plan, size, task, runner, log)
    again = [
        (report, whole)
        for report, whole in zip(reports, wholes, strict=True)
        if len(report) > 1 and any(chunk.error for _, chunk in report)
    ]
    for report, _ in again:
        report.clear()
    _run(again, size, task, runner, log)
    return reports


def portable(sources: Sequence[Source], scratch: Scratch, runner: Runner) -> list[Source]:
    """The sources, with those that a worker could not open copied to scratch space."""
    if not runner.is_remote:
        return list(sources)
    runner.check_visible(
        {source.file.location for source in sources if source.is_portable and source.stamp}
    )
    return [_as_sent(one) if one.is_portable else scratch.copy_of(one) for one in sources]


def _as_sent(source: Source) -> Source:
    """A file that not even the client may read is a bad input, and no fault of a worker's."""
    if not source.stamp or is_readable(source.file):
        return source
    return Unreadable(source.label, source.location, 0, cause=f"{source.label}: permission denied")


def _task_size(sources: Sequence[Source], tasks: int) -> int:
    """How many bytes of text a task should read."""
    total = sum(_cost(Chunk(source)) for source in sources)
    return int(np.clip(-(-total // tasks), _SMALLEST_TASK, _LARGEST_TASK))


def _batched(chunks: Sequence[Chunk], size: int) -> list[list[Chunk]]:
    """The chunks in order, in batches of about `size` bytes of text."""
    batches: list[list[Chunk]] = []
    room = 0
    for chunk in chunks:
        cost = _cost(chunk)
        if room < cost // 2 or len(batches[-1]) == MOST_CHUNKS:
            batches.append([])
            room = size
        batches[-1].append(chunk)
        room -= cost
    return batches


def _run(
    plan: list[tuple[SourceReport, Chunk]], size: int, task: ReadTask, runner: Runner, log: TaskLog
) -> None:
    """Read chunks, each given with the report of its source, which it is added to."""
    batches = _batched([chunk for _, chunk in plan], size)
    if len(batches) < runner.workers:
        batches = [[replace(chunk, ahead=True) for chunk in batch] for batch in batches]
    collect = partial(log.add, sources=(report for report, _ in plan))
    runner.each("Reading", task, batches, collect, ahead=len(batches))


def _cost(chunk: Chunk) -> int:
    """About how many bytes of text a chunk has. A file's name is hint enough of compression."""
    if chunk.source.size is None:
        return _LARGEST_TASK
    size = (chunk.stop or chunk.source.size) - chunk.start
    if chunk.bgzf or COMPRESSED_NAME.search(naming_path(chunk.source.label)):
        size *= COMPRESSION_RATIO
    return size + _OPENING_COST
