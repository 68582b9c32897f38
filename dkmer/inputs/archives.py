"""The members of zip and tar archives, as sources. Nothing is unpacked to disk.

A member's label and location are its fsspec address, such as ``zip://data/a.fna::genomes.zip``.
A zip's members are read in any order. A tar's come only as one stream, from `tar_members`.
"""

import contextlib
import re
import stat
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from dkmer.errors import InputError
from dkmer.messages import reason
from dkmer.sequences.chunks import head_of
from dkmer.sequences.decoding import decoded
from dkmer.sequences.formats import format_of_head
from dkmer.sequences.sources import BLOCK_SIZE, Block, Source
from dkmer.sequences.streams import BlockFile, DamagedError
from dkmer.transport.urls import as_os_errors

ADDRESS = re.compile(r"(zip|tar)://(.*?)::(.+)", re.DOTALL)
"""The kind of archive, a path or a pattern within it, and the archive."""

_LOCAL_HEADER = struct.Struct("<4s22xHH")  # It has a mark, and the lengths of two later fields.
_LOCAL_MARK = b"PK\x03\x04"
_GZIP_HEADER = b"\x1f\x8b\x08" + bytes(7)
_UTF8_NAME = 0x800
_ENCRYPTED, _LINK = -1, -2  # The others are a zip's own numbers for its methods of compression.
_STORED, _DEFLATED = 0, 8
_WHOLE_STREAMS = (12, 93, 95)  # bzip2, zstd and xz are in a zip as they would be in a file.
_TAR_BLOCK = 512


@dataclass(frozen=True, kw_only=True)
class Member(Source):
    """A file in an archive."""

    archive: Source
    path: str

    @classmethod
    def within(
        cls, kind: str, archive: Source, path: str, size: int, stamp: str, **own: Any
    ) -> Any:
        label, location = (f"{kind}://{path}::{one}" for one in (archive.label, archive.location))
        return cls(label, location, size, stamp=stamp, archive=archive, path=path, **own)

    @property
    def can_be_cut(self) -> bool:
        return False

    @property
    def file(self) -> Source:
        return self.archive


@dataclass(frozen=True, kw_only=True)
class ZipMember(Member):
    """It has all that is needed to read it, since a large zip's directory is slow to parse."""

    offset: int
    stored_size: int
    method: int
    checksum: int

    @property
    def is_link(self) -> bool:
        return self.method == _LINK

    def blocks(
        self, start: int = 0, stop: int | None = None, buffer: bytearray | None = None
    ) -> Iterator[Block]:
        """The member, still compressed. Deflated data is wrapped as gzip, for libdeflate."""
        if self.method not in (_STORED, _DEFLATED, *_WHOLE_STREAMS):
            causes = {_ENCRYPTED: "encrypted", _LINK: "a link"}
            cause = causes.get(self.method, "compressed in a rare way")
            raise InputError(f"{self.label}: it is {cause}; unpack the archive first")
        start = self._data_start()
        stored = self.archive.blocks(start, start + self.stored_size, buffer)
        if self.method == _DEFLATED:
            yield _GZIP_HEADER
            yield from stored
            yield struct.pack("<II", self.checksum, (self.size or 0) % 2**32)
        else:
            yield from self._checked(stored) if self.method == _STORED else stored

    def _data_start(self) -> int:
        end = self.offset + _LOCAL_HEADER.size
        if 0 <= self.offset <= end + self.stored_size <= (self.archive.size or 0):
            header = b"".join(map(bytes, self.archive.blocks(self.offset, end)))
            mark, name_bytes, extra_bytes = _LOCAL_HEADER.unpack(header)
            if mark == _LOCAL_MARK:
                return int(end + name_bytes + extra_bytes)
        raise InputError(f"{self.label}: the archive is corrupt")

    def _checked(self, blocks: Iterator[Block]) -> Iterator[Block]:
        from isal import isal_zlib

        checksum = 0
        for block in blocks:
            checksum = isal_zlib.crc32(block, checksum)
            yield block
        if checksum != self.checksum:
            raise InputError(f"{self.label}: it is corrupt, since its checksum is wrong")


@dataclass(frozen=True, kw_only=True)
class TarMember(Member):
    """A file in a tar. Until the tar has been read, it can also be a folder or a pattern."""

    @classmethod
    def asked_for(cls, archive: Source, path: str) -> "TarMember":
        return cls.within("tar", archive, path, archive.size or 0, archive.stamp)  # type: ignore[no-any-return]


@dataclass(frozen=True, kw_only=True)
class PassingMember(TarMember):
    """A tar's member with its content, which is at hand only as the stream passes."""

    content: Any = field(compare=False, repr=False)
    """Its blocks: a list, or an iterator that serves once."""

    @property
    def is_portable(self) -> bool:
        return False

    def blocks(
        self, start: int = 0, stop: int | None = None, buffer: bytearray | None = None
    ) -> Iterator[Block]:
        return iter(self.content)


def archive_kind(source: Source) -> str | None:
    """Whether a file is a zip or a tar. A pipe cannot be looked into, and counts as neither."""
    format = format_of_head(head_of(source)) if source.size else None
    return format.name if format and format.name in ("zip", "tar") else None


def inner_path(name: str) -> str:
    """A path within an archive, as it would be below the folder that it is unpacked in."""
    return "/".join(part for part in name.replace("\\", "/").split("/") if part not in ("", "."))


def is_pattern(asked: str) -> bool:
    return any(mark in asked for mark in "*?[")


def lies_in(path: str, asked: str) -> bool:
    """Whether a member is in a folder of its archive, or matches a pattern."""
    return not asked or path.startswith(f"{asked}/") or fnmatchcase(path, asked)


def zip_members(archive: Source) -> dict[str, ZipMember]:
    """The files in a zip, by path."""
    import zipfile

    try:
        with as_os_errors(), archive.open() as file, zipfile.ZipFile(file) as opened:
            entries = [entry for entry in opened.infolist() if not entry.is_dir()]
    except OSError as error:
        raise InputError(
            f"{archive.label}: the zip archive is cut short or corrupt ({reason(error)})"
        ) from error
    return {
        _zip_path(entry): ZipMember.within(
            "zip",
            archive,
            _zip_path(entry),
            entry.file_size,
            stamp=f"{entry.CRC:08x}",
            offset=entry.header_offset,
            stored_size=entry.compress_size,
            method=_zip_method(entry),
            checksum=entry.CRC,
        )
        for entry in entries
    }


def _zip_path(entry: Any) -> str:
    """Many programs write names as UTF-8, and do not set the flag that says so."""
    if not entry.flag_bits & _UTF8_NAME:
        with contextlib.suppress(UnicodeError):
            return inner_path(entry.filename.encode("cp437").decode())
    return inner_path(entry.filename)


def _zip_method(entry: Any) -> int:
    if stat.S_ISLNK(entry.external_attr >> 16):
        return _LINK
    return _ENCRYPTED if entry.flag_bits & 1 else int(entry.compress_type)


def tar_members(archive: Source) -> Iterator[tuple[TarMember, Iterator[Block] | None]]:
    """The files and links in a tar, compressed or not, in the order in which they lie.

    A member comes with its blocks, which are good until the next is asked for. A link has none.
    """
    import tarfile

    with _reporting(archive):
        file: Any = BlockFile(decoded(archive.blocks(buffer=bytearray(BLOCK_SIZE))))
        with tarfile.open(fileobj=file, mode="r:") as opened:
            while entry := opened.next():
                opened.members.clear()  # type: ignore[attr-defined]
                if not entry.isdir():
                    path = inner_path(entry.name)
                    member = TarMember.within("tar", archive, path, entry.size, str(entry.mtime))
                    # Only a sparse file needs tarfile's own reader, which is slow to set up.
                    content = opened.extractfile(entry) if entry.issparse() else file
                    blocks = _blocks_of(content, entry.size, archive)
                    yield member, blocks if entry.isreg() else None
        _check_end(file)


def _blocks_of(content: Any, size: int, archive: Source) -> Iterator[Block]:
    with _reporting(archive):
        for left in range(size, 0, -BLOCK_SIZE):
            block = content.read(min(left, BLOCK_SIZE))
            if len(block) < min(left, BLOCK_SIZE):
                raise DamagedError("the tar archive is cut short or corrupt")
            yield block


@contextlib.contextmanager
def _reporting(archive: Source) -> Iterator[None]:
    import tarfile

    try:
        yield
    except DamagedError as error:
        raise InputError(f"{archive.label}: {error}") from error
    except (tarfile.TarError, ValueError, OverflowError, IndexError) as error:
        raise InputError(f"{archive.label}: the tar archive is cut short or corrupt") from error


def _check_end(file: BlockFile) -> None:
    """tarfile takes a damaged or missing header for the end, and says nothing."""
    if file.latest != bytes(_TAR_BLOCK):
        raise DamagedError("the tar archive is cut short or corrupt")
    while block := file.read(BLOCK_SIZE):
        if block.strip(b"\0"):
            raise DamagedError("more follows the end of the tar archive; were two of them joined?")
