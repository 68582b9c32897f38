"""Plan the partitions of a bag of batches."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from dkmer.engine.options import check_options, parse_size
from dkmer.engine.schedulers import running
from dkmer.errors import InputError, warn
from dkmer.inputs.names import safe_names
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.jit import Array
from dkmer.options import RunOptions
from dkmer.scanning.kmers import Scanning, by_local_id
from dkmer.scanning.parts import Part, as_they_are, in_groups, read_parts
from dkmer.sequences.chunks import Chunk, split
from dkmer.sequences.reader import Reader
from dkmer.store.scratch import Scratch

_PARTITION_BYTES = 1 << 24


class Batch(NamedTuple):
    """Some of the k-mers of a sample."""

    sample: str
    kmers: Array


Partition = Callable[[], Iterator[Batch]]


def partitions_of(files: SampleFiles, scanning: Scanning, run: RunOptions) -> list[Partition]:
    """Files are read only by their partitions, unless it takes reading to know the samples."""
    check_options(run)
    size = parse_size(run.get("chunk_size"), "chunk size") or _PARTITION_BYTES
    has_pipe = any(source.size is None for source in files.sources)
    if files.per_record or files.skip_bad or not files.is_settled or has_pipe:
        with running(run) as runner:
            scratch = runner.scratch()
            samples = read_parts(files, scanning.k, as_they_are, scratch, runner)
        parts = ((one.name, part) for one in samples for part in one.parts)
        groups = list(in_groups(parts, lambda one: one[1].size, size)) or [[]]
        return [partial(_batches_of_parts, group, scanning, scratch) for group in groups]
    names = safe_names([sample.name for sample in files.samples])
    chunks = (
        (name, chunk)
        for name, sample in zip(names, files.samples, strict=True)
        for source in sample.sources
        for chunk in split(source, size)
    )
    groups = list(in_groups(chunks, lambda one: _size_of(one[1], size), size))
    return [partial(_batches_of_chunks, group, scanning) for group in groups]


def _size_of(chunk: Chunk, most: int) -> int:
    return (chunk.source.size or 0) if chunk.is_whole else most


def _batches_of_parts(
    parts: list[tuple[str, Part]], scanning: Scanning, _: Scratch
) -> Iterator[Batch]:
    """The scratch space is passed along, so that it lasts as long as the bag."""
    for name, part in parts:
        yield Batch(name, scanning.as_given(scanning.rows_of(part.load())))


def _batches_of_chunks(chunks: list[tuple[str, Chunk]], scanning: Scanning) -> Iterator[Batch]:
    reader = Reader(scanning.k, per_record=False)
    for name, chunk in chunks:
        try:
            for _, bases in by_local_id(reader.read(chunk, 0)):
                yield Batch(name, scanning.as_given(scanning.rows_of(bases)))
        except InputError as error:
            if chunk.is_whole:
                raise
            raise InputError(
                f"{error} (counted from byte {chunk.start:,}); if the file is sound it was cut "
                "badly, and a chunk_size above its size has it read whole"
            ) from error
        for note in reader.notes:
            warn(f"{chunk.source.label}: {note}")
