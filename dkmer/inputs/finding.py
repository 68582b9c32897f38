"""From what the user names to samples and their sources."""

import functools
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from dkmer.errors import InputError, OptionError, warn
from dkmer.inputs.archives import (
    ADDRESS,
    TarMember,
    archive_kind,
    inner_path,
    lies_in,
    zip_members,
)
from dkmer.inputs.file_tables import read_list
from dkmer.inputs.folders import (
    choose_samples,
    files_below,
    regular_file,
    visible,
)
from dkmer.inputs.names import SEQUENCE_NAME
from dkmer.inputs.sample_sheets import read_samples
from dkmer.inputs.samples import Sample, SampleFiles, as_list, is_frame
from dkmer.messages import abbreviate, did_you_mean, plural
from dkmer.options import Content, InputOptions, InputsLike
from dkmer.sequences.chunks import head_of
from dkmer.sequences.formats import format_of_head
from dkmer.sequences.sources import Source, Unreadable
from dkmer.transport.fetching import STANDARD_INPUT
from dkmer.transport.urls import for_each, is_url

_TABLE_NAME = re.compile(r"\.(?:csv|tsv|(?P<list>txt|list|lst))$", re.IGNORECASE)


def with_tables_as_options(inputs: Any, options: InputOptions) -> tuple[Any, InputOptions]:
    """A sample sheet or a list of files can stand among the inputs, in place of its option."""
    if inputs is None or isinstance(inputs, Mapping):
        return inputs, options
    others = []
    tables: Any = dict(options)
    for item in as_list(inputs):
        is_path = isinstance(item, str | os.PathLike)
        named = _TABLE_NAME.search(os.fspath(item)) if is_path else None
        if not (is_frame(item) or (named and _holds_text(os.fspath(item)))):
            others.append(item)
            continue
        if named and head_of(Source.at(os.fspath(item))).startswith(
            (b"query\tmatch", b"query,match")
        ):
            raise InputError(
                f"{os.fspath(item)} is a table of pairs, and this needs genomes; give those, or a "
                "comparison that was stored with -o NAME.zarr"
            )
        option = "from_file" if named and named["list"] else "samples"
        if tables.setdefault(option, item) is not item:
            raise OptionError("give one sample sheet and one list of files at the most")
    return others, tables


def _holds_text(path: str) -> bool:
    """Whether it is a file in none of the formats that dkmer knows by their start."""
    source = regular_file(path)
    return source is not None and bool(source.size) and not format_of_head(head_of(source))


def lone_file(files: SampleFiles | None, options: InputOptions) -> Source | None:
    """The only input, if that is one file whose records may be samples, and nothing says so."""
    if files is None or len(files.sources) > 1 or {"per_record", "from_file"} & options.keys():
        return None
    (sample,) = files.samples
    is_alone = files.is_settled and not (sample.is_named or sample.is_from_folder)
    return sample.sources[0] if is_alone else None


def listed_inputs(inputs: Any, options: InputOptions) -> list[Any]:
    """The inputs that were given outright, and then those in the list."""
    given = [] if inputs is None or isinstance(inputs, Mapping) else as_list(inputs)
    texts = [
        one
        for one in (*given, options.get("from_file"), options.get("samples"))
        if isinstance(one, str)
    ]
    if texts.count(STANDARD_INPUT) > 1:
        raise OptionError("standard input can be read only once")
    if options.get("from_file") is None:
        return given
    return given + read_list(options.get("from_file"), options.get("skip_bad", False))


def find_samples(
    inputs: InputsLike | None, options: InputOptions, are_pooled: bool = False
) -> SampleFiles:
    """The samples of inputs, a list of files and a sample sheet, in that order.

    If they `are_pooled`, it does not matter which file is whose.
    """
    inputs, options = with_tables_as_options(inputs, options)
    if options.get("per_record", False) and options.get("paired", False):
        raise OptionError("--per-record makes a sample of each record, and --paired of two files")
    if options.get("whole_title", False) and not options.get("per_record", False):
        raise OptionError("--whole-title needs --per-record")
    finder = _Finder(options.get("skip_bad", False))
    paths = [os.fspath(path) for path in listed_inputs(inputs, options)]
    named = _named_samples(inputs, options, finder)
    if options.get("per_record", False) and named:
        raise OptionError("--per-record names samples by their titles; give it files, not names")
    single = [
        Sample("", (source,), is_from_folder=source.label != path)
        for path, sources in zip(paths, for_each(finder.sources_at, paths, paths), strict=True)
        for source in sources
    ]
    if not single and not named:
        raise OptionError("no input: give files, folders, --from-file or --samples")
    files = SampleFiles(
        single + named,
        bool(options.get("per_record")),
        options.get("skip_bad", False),
        options.get("paired", False if are_pooled or options.get("per_record") else None),
        options.get("whole_title", False),
        are_pooled,
        is_settled=False,
    )
    has_tar = any(isinstance(source, TarMember) for source in files.sources)
    return files if has_tar else files.settled()


def sources_at(path: str) -> list[Source]:
    """The file at a path or an address, or the sequence files in a folder or an archive."""
    return list(_Finder(skip_bad=False).sources_at(path))


def _named_samples(inputs: Any, options: InputOptions, finder: "_Finder") -> list[Sample]:
    samples = []
    if isinstance(inputs, Mapping):
        for name, contents in inputs.items():
            samples.append(Sample(str(name), _sources(str(name), contents, finder), is_named=True))
    if options.get("samples") is not None:
        rows = list(read_samples(options.get("samples"), options.get("skip_bad", False)))
        paths = [path for row in rows for path in row.paths]
        found = iter(for_each(finder.sources_at, paths, paths))
        for row in rows:
            sources = tuple(source for _ in row.paths for source in next(found))
            metadata = tuple(row.metadata.items())
            samples.append(Sample(row.name, sources, is_named=True, metadata=metadata))
    return samples


def _sources(
    name: str, contents: Content | Iterable[Content], finder: "_Finder"
) -> tuple[Source, ...]:
    """A named sample's files, and one more source for all its sequences in memory."""
    sequences = []
    files: list[Source] = []
    for content in as_list(contents):
        if isinstance(content, str | bytes):
            sequences.append(content)
        elif isinstance(content, os.PathLike):
            files += finder.sources_at(os.fspath(content))
        else:
            kind = type(content).__name__
            raise InputError(f"{name}: give sequences as str or bytes, files as Path, not {kind}")
    if files and not sequences:
        return tuple(files)
    return (*files, Source.in_memory(name, sequences))


class _Finder:
    """Finds the sources at a path. With `skip_bad`, a fault waits until the source is read."""

    def __init__(self, skip_bad: bool) -> None:
        self._skip_bad = skip_bad
        # A list can name thousands of the members of one archive.
        self._archive_at = functools.cache(Source.at)
        self._zip_members = functools.cache(zip_members)

    def sources_at(self, path: str) -> Sequence[Source]:
        """The file itself, or the sequence files in a folder or an archive."""
        inside = None if ADDRESS.fullmatch(path) else files_below(path)
        if inside is not None:
            files = choose_samples(path, inside, regular_file)
            return for_each(self._file, files, files)
        try:
            return list(self._file_or_members(path))
        except InputError as error:
            return [self._unreadable(path, error)]

    def _file(self, path: str) -> Source:
        try:
            return Source.at(path)
        except InputError as error:
            return self._unreadable(path, error)

    def _unreadable(self, path: str, error: InputError) -> Source:
        if not self._skip_bad:
            raise InputError(f"{error}{'' if is_url(path) else did_you_mean(path)}") from error
        return Unreadable(
            path, path if is_url(path) else os.path.abspath(path), 0, cause=str(error)
        )

    def _file_or_members(self, path: str) -> Iterator[Source]:
        if address := ADDRESS.fullmatch(path):
            kind, asked, file = address[1], inner_path(address[2]), self._archive_at(address[3])
        else:
            file = Source.at(path)
            # Looking into every file of a long list would be slow.
            kind, asked = None if SEQUENCE_NAME.search(path) else archive_kind(file), ""
        if kind == "zip":
            yield from self._in_zip(path, file, asked)
        else:
            yield TarMember.asked_for(file, asked) if kind == "tar" else file

    def _in_zip(self, label: str, archive: Source, asked: str) -> list[Source]:
        members = self._zip_members(archive)
        if asked in members:
            return [members[asked]]
        inside = [path for path in visible(members) if lies_in(path, asked)]
        if asked and not inside:
            raise InputError(f"{label}: no such file or folder in the archive")
        if links := [path for path in inside if members[path].is_link]:
            count = plural(len(links), "link")
            warn(f"{label}: passed over {count} in the archive: {abbreviate(links)}")
            inside = [path for path in inside if not members[path].is_link]
        return [members[path] for path in choose_samples(label, inside, members.get)]
