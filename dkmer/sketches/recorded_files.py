"""The genomes of a store that keeps none, read from the files that it was sketched from."""

import os
from collections import defaultdict
from dataclasses import replace

import numpy as np

from dkmer.engine.runner import Runner
from dkmer.errors import InputError, StoreError
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.inputs.finding import sources_at
from dkmer.inputs.samples import Sample, SampleFiles
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate
from dkmer.sequences.sources import Source
from dkmer.sketches.method import Sketches
from dkmer.store.details import LENGTH, UNKNOWN, Details, InputFile
from dkmer.store.samples import SampleTable

_ADVICE = "give the sequence files in place of the store, or sketch them with --sequences"


def with_genomes(sketches: Sketches) -> Sketches:
    """The same sketches. If they have no genomes, they get ones that `read_recorded` fills in."""
    if sketches.genomes:
        return sketches
    samples = replace(sketches.samples, bases=np.zeros(len(sketches), np.int64))
    return replace(sketches, samples=samples, genomes=GenomeSet.unread(len(sketches)))


def read_recorded(genomes: GenomeSet, samples: SampleTable, ids: Array, runner: Runner) -> None:
    """Fill in the genomes, and the samples' bases, for those of these ids that are still unread."""
    ids = np.unique(ids[genomes.are_unread[ids]])
    if not len(ids):
        return
    wanted = samples.select(ids)
    details = wanted.details()
    are_known = np.array([*map(bool, details.files)]) & (details.extents[:, LENGTH] != UNKNOWN)
    if unknown := [wanted.names[one] for one in np.flatnonzero(~are_known)]:
        raise StoreError(
            f"this needs the sequences of {abbreviate(unknown)}, which the store neither keeps nor "
            f"knows a file of; {_ADVICE}"
        )
    assert wanted.packed_details
    stores = {getattr(array, "store", "") for _, array in wanted.packed_details.segments}
    folders = ["", *sorted(map(os.path.dirname, stores))]
    are_records = np.array([title is not None for title in details.titles])
    for own in (np.flatnonzero(~are_records), np.flatnonzero(are_records)):
        if len(own):
            names = [wanted.names[one] for one in own]
            genomes.fill(ids[own], _read_again(names, details.select(own), folders, runner))
    assert samples.bases is not None
    samples.bases[ids] = genomes.bases[ids]


def _read_again(names: list[str], stored: Details, folders: list[str], runner: Runner) -> GenomeSet:
    """Either all the samples are records, or none is."""
    from dkmer.assembly.isolates import read_isolates

    per_record = stored.titles[0] is not None
    first_names = dict(zip(reversed(stored.files), reversed(names), strict=True))
    samples = [
        Sample(name, tuple(source for file in files for source in _sources_of(file, folders)), True)
        for files, name in first_names.items()
    ]
    read = read_isolates(
        SampleFiles(samples, per_record), runner.scratch(), runner, with_details=True
    )
    found = defaultdict(list)
    for place, identity in enumerate(_identities(read.details())):
        found[identity].append(place)
    places = []
    for files, identity in zip(stored.files, _identities(stored), strict=True):
        if not found[identity]:
            changed = abbreviate([file.path for file in files])
            raise StoreError(
                f"{changed} has changed in size or time since it was sketched; {_ADVICE}"
            )
        places.append(found[identity].pop(0) if len(found[identity]) > 1 else found[identity][0])
    return read.genomes.select(np.array(places))


def _identities(details: Details) -> list[object]:
    """A sample is known by the names, sizes and times of its files, and a record by its own too."""
    return [
        (
            tuple((os.path.basename(file.location), file.size, file.version) for file in files),
            title is not None and (title, length),
        )
        for files, title, length in zip(
            details.files, details.titles, details.extents[:, LENGTH].tolist(), strict=True
        )
    ]


def _sources_of(file: InputFile, folders: list[str]) -> list[Source]:
    """A file that was moved along with its store is looked for in some folders."""
    paths = [file.location, *(os.path.join(folder, file.given) for folder in folders)]
    try:
        return sources_at(next(filter(os.path.isfile, paths), file.location))
    except InputError as error:
        raise StoreError(f"the store was sketched from {error}; {_ADVICE}") from error
