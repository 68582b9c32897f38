"""Samples and their sources, and how files become samples."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from dkmer.errors import warn
from dkmer.inputs.names import file_names
from dkmer.inputs.pairing import find_mates, holds_reads, is_index_of, may_have_mate
from dkmer.messages import abbreviate, chose, plural
from dkmer.sequences.sources import Source, changes_show
from dkmer.transport.fetching import STANDARD_INPUT
from dkmer.transport.urls import is_url


@dataclass(frozen=True)
class Sample:
    """Sources that are read as one set of k-mers. Per record, it is one file of many samples."""

    name: str
    sources: tuple[Source, ...]
    is_named: bool = False
    """The user chose its name, and so which files it has."""
    is_from_folder: bool = False
    metadata: tuple[tuple[str, str], ...] = ()
    """The headings and the cells of the other columns of its sheet."""


class SampleFiles(NamedTuple):
    """What a job is to read, and how."""

    samples: list[Sample]
    per_record: bool = False
    skip_bad: bool = False
    paired: bool | None = False
    """True joins mates by their files' names alone, and None only if their reads agree too."""
    whole_title: bool = False
    are_pooled: bool = False
    """All the samples are counted together, so it does not matter which file is whose."""
    is_settled: bool = True
    """The samples are known. With a tar among the sources, they are only once it has been read."""

    @property
    def sources(self) -> list[Source]:
        return [source for sample in self.samples for source in sample.sources]

    def with_sources(self, change: Callable[[Source], Source]) -> "SampleFiles":
        """The same samples, with what `change` makes of each of their sources."""
        samples = [replace(one, sources=tuple(map(change, one.sources))) for one in self.samples]
        return self._replace(samples=samples)

    def key(self, *options: Any) -> Any:
        """All that a job's result depends on, or None if a change to a file could go unnoticed."""
        if changes_show(self.sources):
            return [self, *options]
        return None

    def may_join(self, source: Source) -> bool:
        """Whether a file may yet turn out to be only a part of its sample."""
        return not self.is_settled and self.paired is not False and may_have_mate(source.location)

    def settled(self) -> "SampleFiles":
        """Pair and name the samples that are a file each, now that all the files are known."""
        single = [sample for sample in self.samples if not sample.is_named]
        locations = [sample.sources[0].location for sample in single]
        locations = ["stdin" if one == STANDARD_INPUT else one for one in locations]
        if self.paired is not False:
            single, locations = _paired(single, locations, bool(self.paired))
        names = file_names(locations)
        samples = [replace(one, name=name) for one, name in zip(single, names, strict=True)]
        samples += [_without_repeats(sample) for sample in self.samples if sample.is_named]
        return self._replace(samples=samples, is_settled=True)


def is_frame(given: Any) -> bool:
    """Whether it is a data frame, which is asked without importing pandas."""
    return hasattr(given, "columns") and hasattr(given, "to_csv")


def as_list(items: Any) -> list[Any]:
    """One item or many, as a list."""
    alone = isinstance(items, str | bytes | os.PathLike) or not isinstance(items, Iterable)
    return [items] if alone or is_frame(items) else list(items)


def _paired(
    single: Sequence[Sample], locations: Sequence[str], was_asked: bool
) -> tuple[list[Sample], list[str]]:
    """The samples with their mates joined, each with the path that it is to be named by."""
    pairs = find_mates([sample.sources[0] for sample in single], by_names_alone=was_asked)
    path_at = {place: path for path, places in pairs.items() for place in places}
    samples = []
    paths = []
    for place, sample in enumerate(single):
        path = path_at.get(place)
        if path is None and sample.is_from_folder and is_index_of(locations[place], pairs):
            chose("passed over the index reads")
        elif path is None:
            samples.append(sample)
            paths.append(locations[place])
        elif place == pairs[path][0]:
            sources = tuple(single[mate].sources[0] for mate in pairs[path])
            samples.append(_without_repeats(Sample(os.path.basename(path), sources)))
            paths.append(path)
    lone = [one.sources[0].label for place, one in enumerate(single) if place not in path_at]
    if was_asked and (lone := [label for label in lone if holds_reads(label) or not pairs]):
        warn(f"--paired found no mate for {plural(len(lone), 'file')}: {abbreviate(lone)}")
    if pairs and not was_asked:
        chose(f"joined the mates of {plural(len(pairs), 'sample')}")
    return samples, paths


def _without_repeats(sample: Sample) -> Sample:
    """A file that was read twice would double every count, and let every error pass --min-count."""
    if len(sample.sources) == 1:
        return sample
    distinct: dict[str, Source] = {}
    for source in sample.sources:
        is_local = source.stamp and not is_url(source.location)
        identity = os.path.realpath(source.location) if is_local else source.location
        if identity in distinct:
            warn(f"{source.label} is in the sample {sample.name} twice, and was read once")
        distinct.setdefault(identity, source)
    return replace(sample, sources=tuple(distinct.values()))
