"""From what the user names to samples and their sources."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from dkmer.errors import InputError, OptionError, warn
from dkmer.messages import abbreviate, did_you_mean, plural, reason
from dkmer.sequences.chunks import format_of
from dkmer.sequences.names import PROTEIN_NAME, SEQUENCE_NAME, file_names
from dkmer.sequences.sheets import read_list, read_samples
from dkmer.sequences.sources import STANDARD_INPUT, Source, as_os_errors, file_system, is_url

Path = str | os.PathLike[str]
_Content = str | bytes | os.PathLike[str]
InputsLike = Path | Iterable[Path] | Mapping[str, _Content | Iterable[_Content]]


@dataclass(frozen=True)
class Sample:
    """Sources that are read as one set of k-mers. Per record, it is one file of many samples."""

    name: str
    sources: tuple[Source, ...]


class SampleFiles(NamedTuple):
    """What a job is to read, and how."""

    samples: list[Sample]
    per_record: bool
    skip_bad: bool

    @property
    def sources(self) -> list[Source]:
        return [source for sample in self.samples for source in sample.sources]

    def key(self, *options: Any) -> Any:
        """All that a job's result depends on, or None if a change to a file could go unnoticed."""
        if all(source.stamp or source.size == 0 for source in self.sources):
            return [self, *options]
        return None


def find_samples(
    inputs: InputsLike | None,
    from_file: Path | None = None,
    sheet: Path | None = None,
    per_record: bool = False,
    skip_bad: bool = False,
) -> SampleFiles:
    """The samples of inputs, a list of files and a sample sheet, in that order."""
    named = []
    paths = []
    if isinstance(inputs, Mapping):
        named = [Sample(str(name), _sources(str(name), value)) for name, value in inputs.items()]
    elif inputs is not None:
        paths = [os.fspath(path) for path in as_list(inputs)]
    if from_file is not None:
        paths += read_list(os.fspath(from_file))
    if sheet is not None:
        for name, files in read_samples(os.fspath(sheet)):
            named.append(Sample(name, tuple(_source(file, skip_bad) for file in _files_in(files))))
    if per_record and named:
        raise OptionError("--per-record names samples by their titles; give it files, not names")
    sources = [_source(path, skip_bad) for path in _files_in(paths)]
    if not sources and not named:
        raise OptionError("no input: give files, folders, --from-file or --samples")
    if [*paths, from_file, sheet].count(STANDARD_INPUT) > 1:
        raise OptionError("standard input can be read only once")
    locations = [source.location for source in sources]
    names = file_names(["stdin" if path == STANDARD_INPUT else path for path in locations])
    samples = [Sample(name, (source,)) for name, source in zip(names, sources, strict=True)]
    return SampleFiles(samples + named, per_record, skip_bad)


def as_list(items: Any) -> list[Any]:
    """One item or many, as a list."""
    alone = isinstance(items, str | bytes | os.PathLike) or not isinstance(items, Iterable)
    return [items] if alone else list(items)


def _source(path: str, skip_bad: bool) -> Source:
    try:
        return Source.at(path)
    except InputError as error:
        if not skip_bad:
            raise InputError(f"{error}{did_you_mean(path)}") from error
        # This source fails when it is read, and is then left out like any other bad one.
        return Source(path, path if is_url(path) else os.path.abspath(path), 0)


def _sources(name: str, contents: _Content | Iterable[_Content]) -> tuple[Source, ...]:
    """A named sample's files, and one more source for all its sequences in memory."""
    sequences = []
    files = []
    for content in as_list(contents):
        if isinstance(content, str | bytes):
            sequences.append(content)
        elif isinstance(content, os.PathLike):
            files.append(Source.at(os.fspath(content)))
        else:
            kind = type(content).__name__
            raise InputError(f"{name}: give sequences as str or bytes, files as Path, not {kind}")
    if files and not sequences:
        return tuple(files)
    return (*files, Source.in_memory(name, sequences))


def _files_in(paths: Iterable[str]) -> Iterator[str]:
    """The paths, with each folder replaced by the sequence files in and below it."""
    for path in paths:
        inside = _walk_url(path) if is_url(path) else _walk(path)
        if inside is None:
            yield path
            continue
        sequence_files = [file for file in inside if _holds_sequence(file)]
        if not sequence_files:
            raise InputError(f"{path}: no FASTA or FASTQ files are in this folder")
        if others := [os.path.basename(file) for file in sorted(set(inside) - set(sequence_files))]:
            count = plural(len(others), "file")
            warn(f"{path}: passed over {count} of other kinds: {abbreviate(others)}")
        yield from sequence_files


def _walk(folder: str) -> list[str] | None:
    """The files below a folder, less hidden ones and those of stores; None if it is no folder."""

    def fail(error: OSError) -> None:
        raise InputError(f"{error.filename}: {reason(error)}") from error

    if folder == STANDARD_INPUT or not os.path.isdir(folder):
        return None
    if os.path.exists(os.path.join(folder, "zarr.json")):
        raise InputError(f"{folder}: is a store, where sequence files are needed")
    paths = []
    seen = set()  # Links can lead to a folder twice, or in a circle.
    for parent, folders, files in os.walk(folder, onerror=fail, followlinks=True):
        real = os.path.realpath(parent)
        if real in seen or "zarr.json" in files:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths += [os.path.join(parent, name) for name in files if not name.startswith(".")]
    return sorted(paths)


def _walk_url(url: str) -> list[str] | None:
    """The objects below a URL, less hidden ones; None if it is no folder."""
    if url.startswith("http") or "::" in url:  # A web page's links are no folder.
        return None
    files, inner = file_system(url)
    try:
        with as_os_errors():
            if not files.isdir(inner):
                return None
            below = [path[len(inner) :].lstrip("/") for path in files.find(inner)]
    except OSError as error:
        raise InputError(f"{url}: {reason(error)}") from error
    if "zarr.json" in below:
        raise InputError(f"{url}: is a store, where sequence files are needed")
    return sorted(f"{url.rstrip('/')}/{path}" for path in below if "/." not in f"/{path}")


def _holds_sequence(path: str) -> bool:
    """A file named as sequence counts whatever is in it, so that a damaged one is reported."""
    if SEQUENCE_NAME.search(path):
        return True
    if PROTEIN_NAME.search(path) or not (is_url(path) or os.path.isfile(path)):
        return False
    return format_of(Source.at(path)) is not None
