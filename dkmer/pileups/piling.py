"""Pileups, which add. So chunks of reads give partial ones on any worker."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from dkmer.engine.planning import narrowed, whole_runs
from dkmer.engine.read_task import ReadTask
from dkmer.engine.reading import read_samples
from dkmer.engine.runner import Runner
from dkmer.engine.sample_ids import details_of, number_samples
from dkmer.engine.shuffle import Partial, partials_of
from dkmer.inputs.samples import Sample, SampleFiles
from dkmer.kernels.jit import Array
from dkmer.kernels.runs import Runs
from dkmer.kernels.sums import add_up
from dkmer.pileups.mapping import EVENTS, SHORTEST_PIECE, TOTALS, Mapper, map_reads
from dkmer.pileups.target import Target
from dkmer.store.scratch import Scratch, Stored

_MOST_EVENTS = 1 << 21  # So many wait to be added up.


class StoredTarget(NamedTuple):
    """A target that tasks can read."""

    packed: Stored
    index: Stored
    seed_length: int
    sparsity: int

    @classmethod
    def put(cls, target: Target, scratch: Scratch) -> "StoredTarget":
        return cls(
            scratch.put("target", target.packed), scratch.put("index", target.index), *target[2:]
        )

    @property
    def task_bytes(self) -> int:
        """The memory that it takes to map a sample's reads, and to call its bases."""
        return 64 * self.packed.shape[0] + 8 * self.index.shape[0] + 40 * _MOST_EVENTS

    def read(self) -> Target:
        return Target(self.packed.read(), self.index.read(), *self[2:])


class Pileup(NamedTuple):
    steps: Array
    """For each position of both strands, by how much the depth rises there."""
    events: Array
    """A row of each event and its count, in order."""
    totals: Array

    @classmethod
    def of(cls, partials: list[Partial], size: int) -> "Pileup":
        """The sum of partial pileups, each of which is in two arrays."""
        steps = np.zeros(size + 1, np.int32)
        totals = np.zeros(len(TOTALS), int64)
        events = [np.empty((0, 2), uint64)]
        for of_steps, of_events in zip(partials[::2], partials[1::2], strict=True):
            assert of_steps.sample_ids is not None
            if of_steps.sample_ids[of_steps.starts[0]] >= 0:
                steps += of_steps.rows.read()
                totals += of_events.starts
                events.append(of_events.rows.read())
        return cls(steps, add_up(np.concatenate(events), 0), totals)


def pile_up(
    sample: Sample, target: StoredTarget, scratch: Scratch, runner: Runner
) -> tuple[list[Partial], Array]:
    """The partial pileups of a sample's reads, and their extent."""
    builder = partial(_partial_pileups, target)
    task = ReadTask(SHORTEST_PIECE, False, False, builder, scratch, runner.task_memory, True)
    reading = read_samples(SampleFiles([sample]), task, runner, whole_runs=True, tasks_a_worker=1)
    numbering = number_samples(reading)
    return partials_of(reading, numbering.by_local_id), details_of(numbering).extents[0]


def _partial_pileups(
    stored: StoredTarget, batches: Iterator[Runs], memory: int
) -> Iterator[tuple[Array, Array]]:
    """For each chunk, yield its steps with its local id, and then its events with its totals."""
    target = stored.read()
    mapper = Mapper.of(target, _MOST_EVENTS)
    for local_id, own in groupby(batches, lambda runs: int(runs.sample_ids[0])):
        events = np.empty((0, 2), uint64)
        for runs in whole_runs(own, SHORTEST_PIECE):
            done = 0
            while (done := map_reads(target, runs.codes, runs.ends, done, mapper)) < runs.ends[-1]:
                events = _with_new_events(events, mapper)
        yield narrowed(mapper.steps), np.array([local_id])
        yield _with_new_events(events, mapper), mapper.totals.copy()
        mapper.steps.fill(0)
        mapper.totals.fill(0)


def _with_new_events(events: Array, mapper: Mapper) -> Array:
    new = mapper.events[: mapper.totals[EVENTS]]
    mapper.totals[EVENTS] = 0
    return add_up(np.concatenate([events, np.column_stack([new, np.ones_like(new)])]), 0).copy()
