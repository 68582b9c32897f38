"""Tell which samples a store lacks, whatever the others are called this time.

A file's name depends on the other files of its run, so a sample is known by where it came from.
"""

import functools
import os
from collections import defaultdict
from collections.abc import Hashable, Iterator

import numpy as np

from dkmer.errors import InputError, warn
from dkmer.inputs.names import distinct_beginnings, possible_names, safe_text, words_of
from dkmer.inputs.samples import Sample, SampleFiles
from dkmer.kernels.jit import Array
from dkmer.messages import abbreviate, plural
from dkmer.store.details import Details, InputFile
from dkmer.store.samples import AreSame, SampleTable
from dkmer.transport.urls import is_url


class Appender:
    """A store's samples, by everything that can tell one. It serves one append."""

    def __init__(self, earlier: SampleTable) -> None:
        self._names = earlier.names
        self._details = earlier.details()
        self._real_folder = functools.cache(os.path.realpath)
        self._by_name = {name: sample for sample, name in enumerate(self._names)}
        self._by_place: dict[Hashable, list[int]] = defaultdict(list)
        self._by_title: dict[str, list[int]] = defaultdict(list)
        place_of = functools.cache(self._place)
        for sample, (files, title) in enumerate(self._rows(self._details)):
            if files:
                self._by_place[place_of(files)].append(sample)
            if title is not None:
                self._by_title[title].append(sample)
        self._met: set[int] = set()
        """The stored samples that an input has turned out to be."""

    def unknown(self, files: SampleFiles) -> SampleFiles:
        """The samples that have to be read: all but those whose path, size and time are stored."""
        if not files.is_settled:
            return files
        samples = []
        outdated = []
        for sample in files.samples:
            stored = self._stored_as(sample, files.per_record)
            self._met.update(stored)
            if not stored:
                samples.append(sample)
            elif self._has_other_metadata(stored[0], sample):
                outdated.append(sample.name)
        if outdated:
            warn(
                f"the store keeps its earlier metadata for {abbreviate(outdated)}; to change that, "
                "take them out with `dkmer select --exclude` and append again"
            )
        return files._replace(samples=samples)

    def new_among(
        self, read: SampleTable, given: list[Sample], are_same: AreSame
    ) -> tuple[Array, list[str]]:
        """The ids of the samples that were read and that the store lacks, and names that it lacks.

        `are_same` takes the ids of samples that were read, and those of stored ones.
        """
        details = read.details()
        named = {safe_text(sample.name) for sample in given if sample.is_named}
        ids = np.array(self._new_ids(read.names, details, named, are_same), np.int64)
        details = details.select(ids)
        names = self._told_apart([read.names[sample] for sample in ids], details.titles)
        names = self._behind_their_files(names, details, given)
        self._check_not_taken(names, details, named)
        return ids, names

    @staticmethod
    def _rows(details: Details) -> Iterator[tuple[tuple[InputFile, ...], str | None]]:
        return zip(details.files, details.titles, strict=True)

    def _place(self, files: tuple[InputFile, ...]) -> Hashable:
        """Where files lie, however their folders were spelt. Two links to a file are two places."""
        places = []
        for file in files:
            folder, name = os.path.split(file.location)
            places.append(file.location if is_url(folder) else (self._real_folder(folder), name))
        return tuple(places)

    def _stored_as(self, sample: Sample, per_record: bool) -> list[int]:
        """The stored samples that reading this one would give again, if that is certain."""
        files = InputFile.all_of(sample.sources)
        if len(files) < len(sample.sources) or not all(file.version for file in files):
            return []
        versions = [(file.size, file.version) for file in files]
        stored = [
            one
            for one in self._by_place.get(self._place(files), [])
            if [(file.size, file.version) for file in self._details.files[one]] == versions
            if bool(self._details.files[one][0].records) == per_record
            if not sample.is_named or self._names[one] == safe_text(sample.name)
        ]
        # Some of a file's records may have been taken out of the store.
        is_whole = not stored or len(stored) >= self._details.files[stored[0]][0].records
        return stored if is_whole else []

    def _has_other_metadata(self, stored: int, sample: Sample) -> bool:
        columns = self._details.metadata
        return any(
            (columns[heading][stored] if heading in columns else None) != (value or None)
            for heading, value in sample.metadata
        )

    def _new_ids(
        self, names: list[str], details: Details, named: set[str], are_same: AreSame
    ) -> list[int]:
        """Each stored sample answers for one input, so that a copy of a file is still added."""
        pairs = [
            (sample, stored)
            for sample, (files, title) in enumerate(self._rows(details))
            for stored in dict.fromkeys(self._likely(names[sample], files, title, named))
        ]
        # A sample of the very same name has the first claim.
        pairs.sort(key=lambda pair: names[pair[0]] != self._names[pair[1]])
        samples, originals = np.array(pairs, np.int64).reshape(-1, 2).T
        same = are_same(samples, originals)
        known = set()
        for (sample, stored), is_same in zip(pairs, same, strict=True):
            is_free = stored not in self._met or names[sample] == self._names[stored]
            if is_same and is_free and sample not in known:
                known.add(sample)
                self._met.add(stored)
        return [sample for sample in range(len(names)) if sample not in known]

    def _likely(
        self, name: str, files: tuple[InputFile, ...], title: str | None, named: set[str]
    ) -> Iterator[int]:
        """The stored samples that an input may be, if it has their content."""
        names = [name]
        if title is not None:
            yield from self._by_title.get(title, [])
            # A stored title that differs is another record's, though the first words agree.
            first_word = safe_text(title.partition(" ")[0])
            names = [
                one
                for one in (name, first_word)
                if one in self._by_name and self._details.titles[self._by_name[one]] is None
            ]
        elif files and name not in named:
            yield from self._by_place.get(self._place(files), [])
            names += possible_names(files[0].location)
        yield from (self._by_name[one] for one in names if one in self._by_name)

    def _told_apart(self, names: list[str], titles: list[str | None]) -> list[str]:
        """Give a record more of its title, if its name is how a stored one begins."""
        groups = defaultdict(list)
        for place, title in enumerate(titles):
            if title and len(words_of(title)) > 1:
                groups[title.partition(" ")[0]].append(place)
        stored = defaultdict(list)
        for name, title in zip(self._names, self._details.titles, strict=True):
            if (first_word := (title or name).partition(" ")[0]) in groups:
                stored[first_word].append(title or name)
        names = list(names)
        for first_word, others in stored.items():
            places = groups[first_word]
            beginnings = distinct_beginnings([titles[place] or "" for place in places] + others)
            for place, beginning in zip(places, beginnings, strict=False):
                if beginning.startswith(f"{names[place]} "):
                    names[place] = safe_text(beginning)
        return names

    def _behind_their_files(
        self, names: list[str], details: Details, given: list[Sample]
    ) -> list[str]:
        """As in one run, a record goes behind its file's name if another file's is called alike."""
        file_names = {one.sources[0].location: one.name for one in given}
        renamed = []
        for name, (own, title) in zip(names, self._rows(details), strict=True):
            alike = [*self._by_title.get(title or "", []), self._by_name.get(name)]
            is_in_another_file = (
                title is not None
                and own
                and any(
                    one in self._met and self._place(self._details.files[one]) != self._place(own)
                    for one in alike
                    if one is not None
                )
            )
            file_name = file_names.get(own[0].location) if is_in_another_file else None
            renamed.append(safe_text(f"{file_name}/{name}") if file_name else name)
        return renamed

    def _check_not_taken(self, names: list[str], details: Details, named: set[str]) -> None:
        """A new sample may have neither a stored one's name, nor its title or its file."""
        clashes = []
        taken = set(self._names)
        for name, (files, title) in zip(names, self._rows(details), strict=True):
            if title is not None:
                same = self._by_title.get(title, [])
            else:
                here = [] if name in named else self._by_place.get(self._place(files), [])
                same = [one for one in here if self._details.titles[one] is None]
            changed = [one for one in same if one not in self._met]
            if name in taken or changed:
                clashes.append(self._names[changed[0]] if changed else name)
            taken.add(name)
        if clashes:
            per_record = any(title is not None for title in details.titles)
            other_way = (
                "give the records other titles" if per_record else "--samples gives other names"
            )
            raise InputError(
                f"other content under {plural(len(clashes), 'name')} already in use: "
                f"{abbreviate(clashes)}; nothing was added; {other_way}, and "
                "`dkmer select --exclude` takes the old ones out"
            )
