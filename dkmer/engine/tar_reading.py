"""Read each tar once, as a stream, and share its members among the workers as they pass.

Which members are samples depends on those that lie beside them, and those may come later. So every
member that may be one is read, and the choice is made at the end.
"""

import contextlib
import itertools
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dkmer.engine.read_task import (
    MOST_CHUNKS,
    ChunkReport,
    ReadTask,
    SourceReport,
    TaskLog,
    TaskReport,
)
from dkmer.engine.runner import Runner
from dkmer.errors import DkmerError, InputError, warn
from dkmer.inputs.archives import PassingMember, TarMember, is_pattern, lies_in, tar_members
from dkmer.inputs.folders import (
    format_in_folder,
    is_annotation_alone,
    is_hidden,
    sample_files,
    visible,
)
from dkmer.inputs.samples import SampleFiles
from dkmer.messages import abbreviate, plural
from dkmer.sequences.chunks import Chunk
from dkmer.sequences.formats import Format
from dkmer.sequences.sources import Block, Source
from dkmer.sequences.streams import made_ahead

_SMALLEST_BATCH, _LARGEST_BATCH = 1 << 21, 1 << 25  # bytes of members
_MOST_BATCHES = 8  # in a round; one thread unpacks the stream, and more would only wait for it
_HEAD_BLOCKS = 2

Members = list[tuple[Source, SourceReport]]


class _Request(NamedTuple):
    """One mention of a tar, or of something in it, and what has passed of that."""

    asked: TarMember
    is_alone: Callable[[Source], bool]
    """Whether a member will be a sample by itself."""
    members: dict[str, tuple[TarMember, SourceReport]]
    formats: dict[str, Format | None]
    """For each file of a folder, its format if it may be a sample."""
    links: list[str]


class _Batch(NamedTuple):
    chunks: list[Chunk]
    sources: list[SourceReport]
    report: TaskReport | None = None
    """A member that is too large to hold has been read already, as it passed."""


@dataclass(frozen=True)
class _Span:
    """A task's chunks. The journal knows them by their place, which is far quicker to digest."""

    archive: Source
    start: int
    stop: int
    chunks: list[Chunk] = field(compare=False)


def _read_span(task: ReadTask, span: _Span) -> TaskReport:
    return task(span.chunks)


def read_tars(
    files: SampleFiles, task: ReadTask, runner: Runner, log: TaskLog
) -> dict[int, Members]:
    """For each of the sources that is in a tar, by its place, the members that it stands for."""
    requests: dict[Source, dict[int, _Request]] = defaultdict(dict)
    owners = (sample for sample in files.samples for _ in sample.sources)
    for place, (source, sample) in enumerate(zip(files.sources, owners, strict=True)):
        if isinstance(source, TarMember):
            is_alone = partial(_is_alone, files, sample.is_named)
            requests[source.archive][place] = _Request(source, is_alone, {}, {}, [])
    found = {}
    for archive, own in requests.items():
        fault = None
        try:
            _Stream(archive, list(own.values()), task, runner).read(log)
        except InputError as error:
            fault = error
        for place, request in own.items():
            try:
                if fault:
                    raise fault
                found[place] = _chosen(request, task.skip_bad)
            except InputError as error:
                if not task.skip_bad:
                    raise
                found[place] = [(request.asked, [(0, ChunkReport(0, 0, b"", str(error)))])]
    return found


def _is_alone(files: SampleFiles, is_named: bool, member: Source) -> bool:
    return not (is_named or files.may_join(member))


def _chosen(request: _Request, skip_bad: bool) -> Members:
    asked = request.asked
    label = asked.label if asked.path else asked.archive.label
    if request.links:
        links = plural(len(request.links), "link")
        warn(f"{label}: passed over {links} in the archive: {abbreviate(request.links)}")
    if asked.path in request.members:
        paths = [asked.path]
    elif asked.path and not request.formats:
        raise InputError(f"{label}: no such file or folder in the archive")
    else:
        inside = visible(request.formats)
        formats = {path: format for path in inside if (format := request.formats[path])}
        paths = sample_files(label, inside, formats, lambda path: False)
    members: Members = [request.members[path] for path in paths]
    for _, ((_, chunk),) in [] if skip_bad else members:
        if chunk.error:
            raise InputError(chunk.error)
    return members


class _Stream:
    """One pass over a tar. A thread collects the next round of batches while this one is read."""

    def __init__(
        self, archive: Source, requests: list[_Request], task: ReadTask, runner: Runner
    ) -> None:
        self._archive = archive
        self._task = replace(task, skip_bad=True)  # A bad member may turn out to be no sample.
        self._runner = runner
        self._by_path = defaultdict(list)
        for request in requests:
            self._by_path[request.asked.path].append(request)
        self._patterns = [path for path in self._by_path if is_pattern(path)]
        self._round = min(2 * runner.workers, _MOST_BATCHES)
        # Two rounds are in memory at a time, and a batch can end with a member of its own size.
        self._most_held = min(runner.task_memory // (8 * self._round), _LARGEST_BATCH)
        share = np.clip((archive.size or 0) // (4 * self._round), _SMALLEST_BATCH, _LARGEST_BATCH)
        self._batch_bytes = min(runner.chunk_size or int(share), self._most_held)
        self._is_over = threading.Event()
        self._chunks_sent = 0

    def read(self, log: TaskLog) -> None:
        batches = self._batches()
        rounds = iter(lambda: list(itertools.islice(batches, self._round)), [])
        with contextlib.ExitStack() as ending:
            coming = ending.enter_context(contextlib.closing(made_ahead(rounds, 1)))
            ending.callback(self._is_over.set)
            for batches_at_hand in coming:
                self._read_round(batches_at_hand, log)

    def _read_round(self, batches: list[_Batch], log: TaskLog) -> None:
        for batch in batches:
            if batch.report:
                log.add(batch.report, iter(batch.sources))
        held = [batch for batch in batches if not batch.report]
        collect = partial(log.add, sources=(one for batch in held for one in batch.sources))
        spans = [self._next_span(batch.chunks) for batch in held]
        self._runner.each("Reading", partial(_read_span, self._task), spans, collect, len(spans))
        batches.clear()

    def _next_span(self, chunks: list[Chunk]) -> _Span:
        start = self._chunks_sent
        self._chunks_sent += len(chunks)
        return _Span(self._archive, start, self._chunks_sent, chunks)

    def _batches(self) -> Iterator[_Batch]:
        batch = _Batch([], [])
        size = 0
        for member, blocks in tar_members(self._archive):
            self._stop_if_over()
            requests = self._requests_for(member.path)
            if blocks is None or not requests:
                for request in requests:
                    request.links.append(member.path)
                continue
            is_large = (member.size or 0) > self._most_held
            held = list(itertools.islice(blocks, _HEAD_BLOCKS if is_large else None))
            passing = _passing(member, held)
            requests = _those_that_want(passing, requests, is_large)
            if requests and is_large:
                yield self._read_here(member, itertools.chain(held, blocks), requests)
                continue
            for request in requests:
                batch.chunks.append(Chunk(passing, is_sample=request.is_alone(member)))
                batch.sources.append(_new_report(request, member))
                size += member.size or 0
                if size >= self._batch_bytes or len(batch.chunks) == MOST_CHUNKS:
                    yield batch
                    batch = _Batch([], [])
                    size = 0
        if batch.chunks:
            yield batch

    def _requests_for(self, path: str) -> list[_Request]:
        """Those for the member itself, for a folder above it, or for a pattern that it matches."""
        places = {path}
        if not is_hidden(path):
            parts = path.split("/")
            places.update("/".join(parts[:depth]) for depth in range(len(parts)))
            places.update(pattern for pattern in self._patterns if lies_in(path, pattern))
        return [request for place in sorted(places) for request in self._by_path.get(place, [])]

    def _read_here(
        self, member: TarMember, blocks: Iterator[Block], requests: list[_Request]
    ) -> _Batch:
        request, *others = requests
        if others:
            raise InputError(f"{member.label}: it is named twice, and is too large to read twice")

        def watched() -> Iterator[Block]:
            for block in blocks:
                self._stop_if_over()
                yield block

        chunk = Chunk(_passing(member, watched()), is_sample=request.is_alone(member))
        return _Batch([], [_new_report(request, member)], self._task([chunk]))

    def _stop_if_over(self) -> None:
        if self._is_over.is_set():
            raise DkmerError("the job was stopped")


def _those_that_want(
    member: PassingMember, requests: list[_Request], is_only_head: bool
) -> list[_Request]:
    """A member that is named outright is always read, and one in a folder if it may be a sample."""
    in_folders = [request for request in requests if request.asked.path != member.path]
    if not in_folders:
        return requests
    format = format_in_folder(member.path, lambda path: member)
    if format and not is_only_head and is_annotation_alone(member, format):
        format = None
    for request in in_folders:
        request.formats[member.path] = format
    return [request for request in requests if format or request.asked.path == member.path]


def _passing(member: TarMember, content: list[Block] | Iterator[Block]) -> PassingMember:
    return PassingMember(**vars(member), content=content)


def _new_report(request: _Request, member: TarMember) -> SourceReport:
    """A later member of the same path takes the earlier one's place, as it would on disk."""
    report: SourceReport = []
    request.members[member.path] = member, report
    return report
