"""Storage behind a URL, through fsspec."""

import contextlib
import errno
import glob
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeVar

from dkmer.errors import TransportError, warn
from dkmer.sequences.sources import Block
from dkmer.store.local import BusyError, RangeReader
from dkmer.store.uploads import CLEANING_SECONDS, Upload, call_s3, is_s3
from dkmer.transport.urls import facts_of, file_system, for_each, read_range, request

_Result = TypeVar("_Result")


class Remote:
    """An object store, or a web server that can only be read."""

    def __init__(self, url: str) -> None:
        self._files, _ = file_system(url)

    def exists(self, path: str) -> bool:
        return self.is_file(path) or bool(self.names_in(path))

    def is_file(self, path: str) -> bool:
        try:
            return bool(facts_of(path)["type"] == "file")
        except FileNotFoundError:
            return False

    def names_in(self, folder: str) -> list[str]:
        try:
            paths = request(folder, lambda files, inner: files.ls(inner, detail=False))
        except (FileNotFoundError, NotADirectoryError):
            return []
        skip = len(self._files._strip_protocol(folder))
        return [name for path in paths if (name := path[skip:].strip("/"))]

    def sizes_below(self, folder: str) -> dict[str, int]:
        objects = request(folder, lambda files, inner: files.find(inner, detail=True))
        skip = len(self._files._strip_protocol(folder))
        return {path[skip:].lstrip("/"): facts["size"] for path, facts in objects.items()}

    def size(self, path: str) -> int:
        return int(facts_of(path)["size"] or len(self.read(path)))

    def read(self, path: str) -> bytes:
        # Without this option, s3fs first asks for the object's size.
        options = {"max_concurrency": 1} if is_s3(self._files) else {}
        return bytes(request(path, lambda files, inner: files.cat_file(inner, **options)))

    def read_into(self, path: str, start: int, buffer: memoryview) -> int:
        data = read_range(path, start, start + len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def read_ranges(self, path: str, use: Callable[[RangeReader], _Result]) -> _Result:
        """Call `use` with a reader of the object."""
        facts = facts_of(path)
        if facts.get("ranges", True):
            return use((partial(read_range, path), facts["size"]))
        data = self.read(path)  # This server would send it all for each range.
        return use((lambda start, stop: data[start:stop], len(data)))

    def make_folder(self, folder: str, *, parents: bool = False) -> None:
        if not is_s3(self._files):  # S3 has no folders.
            request(folder, lambda files, inner: files.makedirs(inner, exist_ok=True))

    def write(self, path: str, blocks: Iterable[Block], *, durable: bool = False) -> None:
        with self.writing(path) as file:
            for block in blocks:
                file.write(block)

    @contextlib.contextmanager
    def writing(self, path: str) -> Iterator[Any]:
        """A file that is stored only if the block ends without an error."""
        upload = Upload(path)
        try:
            yield upload
            upload.finish()
        except BaseException:
            upload.abort()
            raise

    def swap(self, path: str, old: bytes | None, new: bytes) -> None:
        """On S3 the write is conditional, so of two at once exactly one succeeds."""
        exists = self.is_file(path)
        tag = facts_of(path).get("ETag") if exists else None
        if (self.read(path) if exists else None) != old:
            raise BusyError
        if not is_s3(self._files):
            self.write(path, [new])
            return
        condition: dict[str, Any] = {"IfNoneMatch": "*"} if old is None else {"IfMatch": tag}
        try:
            call_s3(path, "put_object", Body=new, **condition)
        except OSError as error:
            current = self._read_if_there(path)
            if current == new:  # A request that is sent again fails although the first one landed.
                return
            if current == old:
                raise
            raise BusyError(errno.EBUSY) from error

    def _read_if_there(self, path: str) -> bytes | None:
        return self.read(path) if self.is_file(path) else None

    def move(self, source: str, folder: str) -> None:
        """Objects cannot be renamed, so this copies a folder's, and leaves the source to remove."""

        def copy(name: str) -> None:
            _, origin = file_system(f"{source}/{name}")
            request(f"{folder}/{name}", lambda files, inner: files.cp_file(origin, inner))

        names = self.names_in(source)
        self.make_folder(folder)
        for_each(copy, names, [source] * len(names))

    def discard(self, path: str, bin_folder: str) -> None:
        self.remove(path)

    def remove(self, path: str) -> None:
        """Remove an object or all below a path, as far as that can be done."""
        with contextlib.suppress(OSError, TransportError):
            request(path, _remove, CLEANING_SECONDS)

    def locked(self, folder: str) -> contextlib.AbstractContextManager[None]:
        """There are no locks. This warns if the commit cannot make up for that."""
        risk = f"if two jobs write {folder} at once, one's result can be lost"
        if is_s3(self._files):
            if not _has_conditional_writes():
                warn(f"{risk}; upgrade aiobotocore to 2.16 or later, which has conditional writes")
        elif self._files.protocol != "memory":
            warn(f"{risk}, since dkmer can guard against that only on file systems and on S3")
        return contextlib.nullcontext()


def _remove(files: Any, inner: str) -> None:
    if not glob.has_magic(inner):
        files.rm(inner, recursive=True)
        return
    # fsspec's `rm` would take a name such as run[1].zarr for a pattern.
    inside = files.find(inner, withdirs=True, detail=True)
    for name, facts in sorted(inside.items(), reverse=True):
        if facts["type"] == "file":
            files.rm_file(name)
        elif not is_s3(files):
            files.rmdir(name)


def _has_conditional_writes() -> bool:
    """s3fs silently drops the arguments that its botocore does not know."""
    version = sys.modules["botocore"].__version__
    return tuple(map(int, version.split(".")[:3])) >= (1, 35, 69)
