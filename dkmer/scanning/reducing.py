"""Build a part from each batch of k-mers, and join each sample's parts in a tree."""

import itertools
from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.inputs.samples import SampleFiles
from dkmer.scanning.distinct import pooled_parts, sample_parts
from dkmer.scanning.kmers import Bases, Scanning
from dkmer.scanning.parts import Part, Pickles, SampleParts, read_parts
from dkmer.scanning.reducer import Reducer, checked, pickled
from dkmer.store.scratch import Scratch

POOLED = "all"
_PARTS_AT_A_TIME = 16  # A task joins this many, and holds only two at once.


def reduce_samples(
    files: SampleFiles, scanning: Scanning, reducer: Reducer, distinct: bool, runner: Runner
) -> dict[str, Any]:
    """The result of each sample, or if the files are pooled the one result of them all."""
    with runner.scratch() as scratch:
        if distinct and files.are_pooled:
            samples = [SampleParts(POOLED, pooled_parts(files, scanning, reducer, scratch, runner))]
        elif distinct:
            samples = sample_parts(files, scanning, reducer, scratch, runner)
        else:
            make = partial(_built, scanning, reducer)
            samples = read_parts(files, scanning.k, make, scratch, runner)
        groups = [[(one.name, part) for part in one.parts] for one in samples]
        groups = [[*itertools.chain(*groups)]] if files.are_pooled else groups
        names = [POOLED] if files.are_pooled else [one.name for one in samples]
        while any(len(group) > 1 for group in groups):
            groups = _one_level_up(groups, reducer, scratch, runner)
        nothing = (scanning.none, np.empty(0, np.int64))[: 1 + distinct]
        return {
            name: _loaded(*group[0]) if group else checked(reducer.built([nothing]), name)
            for name, group in zip(names, groups, strict=True)
        }


_Named = tuple[str, Part]
"""A part, and what messages call the samples that it is of."""


def _built(scanning: Scanning, reducer: Reducer, pieces: Iterator[tuple[int, Bases]]) -> Pickles:
    # Each array is made while the one before is still held. If all were freed between samples,
    # the memory would go back to the system, and touching it anew would take a third of the time.
    batches = ((one, scanning.as_given(scanning.rows_of(bases))) for one, bases in pieces)
    for local_id, own in itertools.groupby(batches, itemgetter(0)):
        yield local_id, pickled(reducer.built((kmers,) for _, kmers in own))


def _one_level_up(
    groups: list[list[_Named]], reducer: Reducer, scratch: Scratch, runner: Runner
) -> list[list[_Named]]:
    branches = [
        [
            group[start : start + _PARTS_AT_A_TIME]
            for start in range(0, len(group), _PARTS_AT_A_TIME)
        ]
        for group in groups
    ]
    work = [branch for own in branches for branch in own if len(branch) > 1]
    joined = iter(runner.map("Merging", partial(_join, reducer, scratch), work))
    return [[next(joined) if len(one) > 1 else one[0] for one in own] for own in branches]


def _join(reducer: Reducer, scratch: Scratch, branch: list[_Named]) -> _Named:
    first, last = branch[0][0], branch[-1][0]
    whose = first if first == last else "the pooled samples"
    result = checked(reducer.joined(_loaded(*one) for one in branch), whose)
    return whose, Part.put(pickled(result), scratch)


def _loaded(whose: str, part: Part) -> Any:
    return checked(part.load(), whose)
