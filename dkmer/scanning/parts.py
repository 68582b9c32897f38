"""Keep users' objects in scratch space, many to an array, until their samples are known."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from dkmer.engine.runner import Runner
from dkmer.engine.shuffle import build_partials
from dkmer.inputs.samples import SampleFiles
from dkmer.kernels.jit import Array
from dkmer.scanning.kmers import Bases, by_local_id
from dkmer.store.scratch import Scratch, Stored

_ARRAY_BYTES = 1 << 23

Pickles = Iterator[tuple[int, bytes]]
"""Pickled objects, each behind its local id."""


class Part(NamedTuple):
    """Where a pickled object lies."""

    array: Stored
    start: int
    stop: int

    @classmethod
    def put(cls, data: bytes, scratch: Scratch) -> "Part":
        return cls(scratch.put("part", np.frombuffer(data, np.uint8)), 0, len(data))

    @property
    def size(self) -> int:
        return self.stop - self.start

    def load(self) -> Any:
        """A copy of its own, so that a task that changes it can still run twice."""
        return pickle.loads(self.array.read(self.start, self.stop).data)


class SampleParts(NamedTuple):
    name: str
    parts: list[Part]
    """They are in the order of the sample's text."""


def read_parts(
    files: SampleFiles,
    k: int,
    make: Callable[[Iterator[tuple[int, Bases]]], Pickles],
    scratch: Scratch,
    runner: Runner,
) -> list[SampleParts]:
    """Read the samples, and let `make` turn the bases of each task into objects."""
    builder = partial(_packed, make)
    ids, partials = build_partials(files, k, builder, scratch, runner, with_details=False)
    samples = [SampleParts(name, []) for name in ids.names]
    for array, table, sample_ids in partials:
        assert sample_ids is not None
        for local_id, start, stop in table.tolist():
            if sample_ids[local_id] >= 0:
                samples[sample_ids[local_id]].parts.append(Part(array, start, stop))
    return samples


def as_they_are(pieces: Iterator[tuple[int, Bases]]) -> Pickles:
    """As `make`, this keeps the bases themselves."""
    return ((local_id, cloudpickle.dumps(bases)) for local_id, bases in pieces)


def in_groups(
    items: Iterable[Any], size_of: Callable[[Any], int], most: int
) -> Iterator[list[Any]]:
    """The items in order, in groups that end once they have this size."""
    group, size = [], 0
    for item in items:
        group.append(item)
        size += size_of(item)
        if size >= most:
            yield group
            group, size = [], 0
    if group:
        yield group


def _packed(make: Callable[..., Pickles], batches: Any, _: int) -> Iterator[tuple[Array, Array]]:
    """Arrays of bytes, each with rows of a local id, a start and a stop."""
    for group in in_groups(make(by_local_id(batches)), lambda one: len(one[1]), _ARRAY_BYTES):
        local_ids, pickles = zip(*group, strict=True)
        sizes = [len(one) for one in pickles]
        table = np.column_stack([local_ids, np.cumsum(sizes) - sizes, np.cumsum(sizes)])
        yield np.frombuffer(b"".join(pickles), np.uint8), table
