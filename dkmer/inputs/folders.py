"""Which of the files in a folder or an archive are samples."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from dkmer.errors import InputError, warn
from dkmer.inputs.derived import derived_files
from dkmer.inputs.names import PROTEIN_NAME, SIDECAR_NAME, format_by_name
from dkmer.messages import abbreviate, plural, reason
from dkmer.sequences.chunks import FIRST_LOOK, head_of
from dkmer.sequences.conversion.losses import Losses
from dkmer.sequences.decoding import decoded
from dkmer.sequences.formats import Format, readable_format
from dkmer.sequences.sources import Source
from dkmer.sequences.streams import DamagedError
from dkmer.transport.fetching import STANDARD_INPUT
from dkmer.transport.retrying import retrying
from dkmer.transport.urls import (
    is_chained,
    is_url,
    is_web_address,
    request,
)

_STORE_MARK = "zarr.json"
_HIDDEN = re.compile(r"(^|/)(\.[^./]|__MACOSX/)")
# A title is followed by a line of nucleotides, perhaps after comments and empty records.
_SEQUENCE_AFTER_TITLE = re.compile(
    rb"[>@][^\r\n]*+(?:\s++|[>;#][^\r\n]*+)++[-.*?~ \tACGTUNRYSWKMBDHVX]++(?:[\r\n]|\Z)",
    re.IGNORECASE,
)
_FIRST_TITLE = re.compile(rb"(?:\xef\xbb\xbf|\s++|[;#][^\r\n]*+)*+")
_LINE_OF_A_RECORD = re.compile(rb"(?m)^[^@\s]")


def files_below(path: str) -> list[str] | None:
    """The files below a folder or a URL, less hidden ones and those of stores; None for a file."""
    if is_url(path):
        return _walk_url(path)
    try:
        return retrying(path, lambda: _walk(path))
    except OSError as error:
        raise InputError(f"{error.filename}: {reason(error)}") from error


def is_hidden(path: str) -> bool:
    """Whether a path within a folder or an archive is that of a hidden file."""
    return _HIDDEN.search(path) is not None


def visible(paths: Iterable[str]) -> list[str]:
    """The paths within a folder or an archive in order, less hidden ones and those of stores."""
    paths = sorted(paths)
    stores = tuple(
        path.removesuffix(_STORE_MARK) for path in paths if path.endswith(f"/{_STORE_MARK}")
    )
    return [path for path in paths if not is_hidden(path) and not path.startswith(stores)]


def regular_file(path: str) -> Source | None:
    """A pipe or a broken link in a folder is not looked into."""
    return Source.at(path) if is_url(path) or os.path.isfile(path) else None


def format_in_folder(path: str, source_at: Callable[[str], Source | None]) -> Format | None:
    """The format of a file that may be a sample, or None for a file of another kind.

    A file named as sequence counts whatever is in it, so that a damaged one is reported.
    """
    if SIDECAR_NAME.search(path):
        return None
    named = format_by_name(path)
    if named and not PROTEIN_NAME.search(path):
        return named
    source = source_at(path)
    head = head_of(source) if source else b""
    format = readable_format(head)
    return format if format and _shows_sequence(head, format) else None


def _shows_sequence(head: bytes, format: Format) -> bool:
    """Many other files start with '>' or '@', and a sequence dictionary is a SAM header alone."""
    is_all = len(head) < FIRST_LOOK
    if format.convert:
        return not (is_all and head.startswith(b"@")) or bool(_LINE_OF_A_RECORD.search(head))
    title = _FIRST_TITLE.match(head)
    text = head[title.end() if title else 0 :]
    has_long_title = not is_all and not re.search(rb"[\r\n]", text)
    return has_long_title or _SEQUENCE_AFTER_TITLE.match(text) is not None


def is_annotation_alone(source: Source, format: Format) -> bool:
    """Whether a file is of a format that need not have sequence, and has none."""
    if not format.may_lack_sequence or format.convert is None:
        return False
    is_read_to_the_end = False

    def text() -> Iterable[bytes]:
        nonlocal is_read_to_the_end
        yield from map(bytes, decoded(source.blocks(), notes=[]))
        is_read_to_the_end = True

    try:
        return not any(b">" in bytes(block) for block in format.convert(text(), Losses()))
    except DamagedError:
        return is_read_to_the_end


def sample_files(
    label: str,
    paths: Sequence[str],
    formats: Mapping[str, Format],
    lacks_sequence: Callable[[str], bool],
) -> list[str]:
    """Choose among a folder's files, given the formats of those that may be samples.

    One warning names all the others.
    """
    # Looking for a file's sequence is slow, so it waits until the file is known to matter.
    derived = derived_files(formats)
    empty = {path for path in formats.keys() - derived if lacks_sequence(path)}
    if empty:
        formats = {path: format for path, format in formats.items() if path not in empty}
        derived = derived_files(formats)
    chosen = [path for path in paths if path in formats and path not in derived]
    others = [path for path in paths if path not in formats]
    if not chosen:
        hint = f"; it has {_names(others)}" if others else ""
        raise InputError(
            f"{label}: no FASTA or FASTQ files are in it, nor sequences in another format{hint}"
        )
    reports = []
    if others:
        reports.append(f"{plural(len(others), 'file')} of other kinds: {_names(others)}")
    if derived:
        count = plural(len(derived), "file")
        reports.append(f"{count} derived from a genome in the same folder: {_names(derived)}")
    if reports:
        warn(f"{label}: passed over {'; and '.join(reports)}")
    return chosen


def choose_samples(
    label: str, paths: Sequence[str], source_at: Callable[[str], Source | None]
) -> list[str]:
    """The files of a folder that are samples. `source_at` gives None for one not to be opened."""
    found = {path: format_in_folder(path, source_at) for path in paths}
    formats = {path: format for path, format in found.items() if format}

    def lacks_sequence(path: str) -> bool:
        source = source_at(path) if formats[path].may_lack_sequence else None
        return source is not None and is_annotation_alone(source, formats[path])

    return sample_files(label, paths, formats, lacks_sequence)


def _names(paths: Iterable[str]) -> str:
    return abbreviate([os.path.basename(path) for path in sorted(paths)])


def _walk(folder: str) -> list[str] | None:
    def fail(error: OSError) -> None:
        raise error

    if folder == STANDARD_INPUT or not os.path.isdir(folder):
        return None
    if os.path.exists(os.path.join(folder, _STORE_MARK)):
        raise InputError(f"{folder}: is a store, where sequence files are needed")
    paths = []
    seen = set()  # Links can lead to a folder twice, or in a circle.
    for parent, folders, files in os.walk(folder, onerror=fail, followlinks=True):
        real = os.path.realpath(parent)
        if real in seen or _STORE_MARK in files:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths += [os.path.join(parent, name) for name in files if not name.startswith(".")]
    return sorted(paths)


def _walk_url(url: str) -> list[str] | None:
    def paths_within(files: Any, inner: str) -> list[str] | None:
        # fsspec's `isdir` answers False for any failure. An empty object can mark a folder.
        facts = files.info(inner)
        if facts["type"] != "directory" and (facts["size"] or not files.isdir(inner)):
            return None
        return [path[len(inner) :].lstrip("/") for path in files.find(inner)]

    if is_web_address(url) or is_chained(url):  # A web page's links are no folder.
        return None
    try:
        below = request(url, paths_within)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{url}: {reason(error)}") from error
    if below is None:
        return None
    if _STORE_MARK in below:
        raise InputError(f"{url}: is a store, where sequence files are needed")
    return [f"{url.rstrip('/')}/{path}" for path in visible(below)]
