"""Where text goes: standard output, a stream, or a file that appears only when it is complete."""

import contextlib
import io
import os
import pathlib
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from dkmer.engine.resuming import resumable
from dkmer.engine.runner import Runner
from dkmer.engine.schedulers import running
from dkmer.errors import OptionError, StoreError
from dkmer.formats.line_writer import frame_lines, record_lines
from dkmer.kernels.jit import Array
from dkmer.messages import reason
from dkmer.options import Destination, RunOptions
from dkmer.store.files import files_at
from dkmer.transport.urls import as_os_errors, is_url, is_web_address

Text = bytes | Array
STANDARD_OUTPUT = "-"
ALL_COLUMNS = "all"
_NOT_TEXT = re.compile(r"\.(bz2|xz|zst|zip|xlsx?|parquet|zarr|png|svg|pdf)$", re.IGNORECASE)


class Output:
    """An open destination. Text passes through `pack`, which a task may run, and then `write`."""

    def __init__(self, stream: Any, path: str | None) -> None:
        self.stream = stream
        self._path = path
        name = (path or "").lower()
        self.is_compressed = name.endswith(".gz")
        self.pack: Callable[[Text], Text] = _gzip_member if self.is_compressed else _as_it_is
        self.delimiter = "," if name.removesuffix(".gz").endswith(".csv") else "\t"
        self.rows = 0
        self.is_empty = True

    def write(self, text: Text, rows: int = 0) -> None:
        data = memoryview(text)  # type: ignore[arg-type]
        with _reporting(self._path), as_os_errors():
            if isinstance(self.stream, io.TextIOBase):
                self.stream.write(str(data, "utf-8"))
            else:
                self.stream.write(data)
        self.rows += rows
        self.is_empty &= not data.nbytes


def path_of(destination: Destination) -> str | None:
    """The file that a destination names, if any."""
    if isinstance(destination, str | os.PathLike):
        if destination == STANDARD_OUTPUT:
            return None
        return os.fspath(destination).removeprefix("file://")
    if not hasattr(destination, "write") or not hasattr(destination, "flush"):
        raise OptionError(f"the output must be a path or an open file, not {destination!r}")
    return None


def zarr_path_of(destination: Destination | None) -> str | None:
    """The destination's path if it ends in .zarr, which asks for arrays in place of text."""
    path = None if destination is None else path_of(destination)
    return path if path and path.rstrip("/").lower().endswith(".zarr") else None


def check_output(destination: Destination | None, force: bool, is_text: bool = True) -> None:
    """Fail before the work is done, if its result could not be written."""
    path = None if destination is None else path_of(destination)
    if path is None or _is_stream(path):
        return
    if not path:
        raise OptionError("the output's name is empty")
    if is_text and (ending := _NOT_TEXT.search(path)):
        raise OptionError(f"{path}: this writes text, plain or .gz, and no {ending[0]} file")
    if is_url(path):
        _check_url(path, force)
    else:
        _check_file(path, force)


def _check_url(url: str, force: bool) -> None:
    with _reporting(url):
        if is_web_address(url):
            raise OSError("the output must be on a file system or on S3")
        if files_at(url).exists(url) and not force:
            raise StoreError(f"{url} already exists; use --force to replace it")


def _check_file(path: str, force: bool) -> None:
    folders = pathlib.Path(os.path.realpath(path)).parents[:2]
    if os.path.exists(path) and any((folder / "zarr.json").exists() for folder in folders):
        raise StoreError(f"{path} is inside a store; choose another place")
    if os.path.isdir(path) or path.endswith(os.sep):
        raise StoreError(f"{path} is a folder; give a file's name")
    if os.path.exists(path) and not force:
        raise StoreError(f"{path} already exists; use --force to replace it")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise StoreError(f"cannot write {path}: there is no folder {os.path.dirname(path)}")


def check_not_read(destination: Destination | None, inputs: Iterable[Any]) -> None:
    """Not even --force lets a result take the place of what it was made from."""
    path = None if destination is None else path_of(destination)
    if path and os.path.exists(path) and not _is_stream(path):
        for source in inputs:
            is_file = isinstance(source, str | os.PathLike) and os.path.exists(source)
            if is_file and os.path.samefile(source, path):
                raise StoreError(f"{path} is also an input; choose another name for the output")


@contextlib.contextmanager
def open_output(destination: Destination, force: bool, is_text: bool = True) -> Iterator[Output]:
    """Open a destination. A name that ends in .csv asks for commas, and .gz for compression."""
    check_output(destination, force, is_text)
    path = path_of(destination)
    with _opened(destination) as stream:
        output = Output(stream, path)
        # A binary writer, such as a zip's, uses the stream itself, so its errors are caught here.
        with contextlib.nullcontext() if is_text else _reporting(path):
            yield output
        if is_text and output.is_empty:
            output.write(output.pack(b""))  # An empty .gz file still needs a member.
        with _reporting(path):
            stream.flush()


@contextlib.contextmanager
def running_for(destination: Destination | None, key: Any, run: RunOptions) -> Iterator[Runner]:
    """The runner of a job that writes text. If that goes to a file, the job can resume.

    `key` is all that the text depends on, or None if that cannot be told.
    """
    path = None if destination is None else path_of(destination)
    with running(run) as runner:
        is_file = path is not None and not _is_stream(path)
        with resumable(path or "", key if is_file else None, runner):
            yield runner


def write_whole(text: Text, destination: Destination | None, force: bool) -> None:
    """Write text that is at hand, if there is a destination."""
    if destination is not None:
        with open_output(destination, force) as output:
            output.write(output.pack(text))


def check_has_columns(format: str, asked: object) -> None:
    if asked and format not in ("table", "pairs"):
        raise OptionError(f"{format} output has fixed columns, so it takes no --columns")


def chosen_columns(headings: Sequence[str], asked: str | Iterable[str] | None) -> list[str]:
    """Those of a table's headings that --columns asks for."""
    names = (
        [one.strip() for one in asked.split(",")] if isinstance(asked, str) else [*(asked or ())]
    )
    if names in ([], [ALL_COLUMNS]):
        return list(headings)
    names = [name if name in headings else name.replace("-", "_") for name in names]
    if unknown := [name for name in names if name not in headings]:
        raise OptionError(f"there is no column {unknown[0]!r}; choose from {', '.join(headings)}")
    return names


def write_records(
    frame: Any,
    destination: Destination | None,
    force: bool,
    columns: str | Iterable[str] | None = None,
) -> None:
    """Write a pandas frame, or some of its columns, with a header, if there is a destination."""
    if destination is not None:
        frame = frame[chosen_columns([*frame.columns], columns)] if columns else frame
        with open_output(destination, force) as output:
            header = record_lines([frame.columns], output.delimiter)
            output.write(output.pack(header + frame_lines(frame, output.delimiter)))


@contextlib.contextmanager
def _opened(destination: Destination) -> Iterator[Any]:
    path = path_of(destination)
    if path is None:
        stream: Any = sys.stdout if destination == STANDARD_OUTPUT else destination
        stream.flush()
        yield getattr(stream, "buffer", stream) if stream is sys.stdout else stream
        return
    with contextlib.ExitStack() as closing:
        with _reporting(path):
            opening = _in_place(path) if _is_stream(path) else files_at(path).writing(path)
            file = closing.enter_context(opening)
        yield file
        with _reporting(path):
            closing.close()


@contextlib.contextmanager
def _in_place(path: str) -> Iterator[Any]:
    file = open(path, "ab")  # noqa: SIM115
    try:
        yield file
    finally:
        with contextlib.suppress(OSError):  # All is flushed, or has failed already.
            file.close()


@contextlib.contextmanager
def _reporting(path: str | None) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise StoreError(f"cannot write {path or 'the output'}: {reason(error)}") from error


def _is_stream(path: str) -> bool:
    """Whether this is a pipe or a device, which is written to and never replaced."""
    special = os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
    return special or path.startswith(("/dev/std", "/dev/fd/"))


def _as_it_is(text: Text) -> Text:
    return text


def _gzip_member(text: Text) -> Text:
    """Members can be compressed apart, and end to end they are one gzip file."""
    from isal import igzip

    return igzip.compress(text, compresslevel=1, mtime=0)


@contextlib.contextmanager
def output_folder(path: str) -> Iterator[None]:
    """Make a folder, and take it back if it stays empty."""
    if path == "-":
        raise StoreError(f"{path}: the output must be a folder")
    if is_url(path):
        yield
        return
    is_new = not os.path.exists(path)
    try:
        os.makedirs(path, exist_ok=True)
    except OSError as error:
        raise StoreError(f"cannot make the folder {path}: {reason(error)}") from error
    try:
        yield
    finally:
        if is_new:
            with contextlib.suppress(OSError):
                os.rmdir(path)
