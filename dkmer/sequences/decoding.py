"""From stored bytes to plain text. Compression and encoding are told by content alone."""

import codecs
import itertools
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy import uint64

from dkmer.kernels.jit import Array, kernel
from dkmer.messages import plural
from dkmer.sequences.sources import BLOCK_SIZE, Block
from dkmer.sequences.streams import DamagedError, made_ahead, peek

BGZF_HEADER = re.compile(rb"\x1f\x8b\x08\x04.{6}\x06\x00BC\x02\x00(..)", re.DOTALL)
HEAD_SIZE = 512
_SMALL_GZIP = 1 << 23  # A gzip file below this size is decompressed at once,
_SMALL_TEXT = 1 << 25  # unless its text is larger than this.
_TINY_GZIP = 1 << 15  # Below this size, a kernel would cost more in waiting for the GIL.
_BGZF_HEADER_BYTES = 18
_BGZF_SMALLEST_BLOCK = 28
_BGZF_MOST_TEXT = 1 << 16  # bytes in a block
_BGZF_EMPTY_END = b"\x03" + bytes(9)  # An empty deflate stream, its checksum and its length.
_AHEAD = 16  # blocks
_DEEPEST = 3  # layers of compression
_LONGEST_HEADER = (
    80_000  # A gzip header's extra field has up to 64 KiB, besides a name and comment.
)

Notes = list[str]
"""What was odd about a file that could still be read."""

_COMPRESSIONS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bzip2": re.compile(rb"BZh[1-9]"),
    "xz": re.compile(rb"\xfd7zXZ\0"),
    "zstd": re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
}
_STREAM_MARKS = {
    "gzip": b"\x1f\x8b\x08",
    "bzip2": b"BZh",
    "xz": b"\xfd7zXZ",
    "zstd": b"\x28\xb5\x2f\xfd",
}
_WIDE_ENCODINGS = {
    "utf-32": re.compile(rb"\xff\xfe\0\0|\0\0\xfe\xff"),
    "utf-16": re.compile(rb"\xff\xfe|\xfe\xff"),
    "utf-16-le": re.compile(rb"[\t-~]\0[\t-~]\0"),
    "utf-16-be": re.compile(rb"\0[\t-~]\0[\t-~]"),
}


def compression_of(head: bytes) -> str | None:
    return next((name for name, magic in _COMPRESSIONS.items() if magic.match(head)), None)


def wide_encoding_of(head: bytes) -> str | None:
    return next((name for name, mark in _WIDE_ENCODINGS.items() if mark.match(head)), None)


def decoded(
    blocks: Iterable[Block],
    *,
    ahead: bool = False,
    notes: Notes | None = None,
    lazily: bool = False,
) -> Iterator[Block]:
    """A whole file's text, in ASCII or UTF-8. With `ahead`, another thread decompresses it.

    Other bytes after the compressed data are reported in `notes`, or without those are an error.
    With `lazily`, no more is decompressed than is asked for.
    """
    head, blocks = peek(blocks, HEAD_SIZE)
    for _ in range(_DEEPEST):
        if not (name := compression_of(head)):
            break
        at_once = name == "gzip" and not lazily
        text = gunzip(blocks, notes) if at_once else _streams(blocks, name, notes)
        head, blocks = peek(made_ahead(text, _AHEAD) if ahead else text, HEAD_SIZE)
    encoding = wide_encoding_of(head)
    return _recoded(blocks, encoding) if encoding else blocks


def gunzip(
    blocks: Iterable[Block], notes: Notes | None = None, *, to_the_end: bool = True
) -> Iterator[Block]:
    """The text of whole gzip members. With `to_the_end`, BGZF must have its end-of-file block.

    libdeflate is twice as fast as ISA-L but cannot stream, so it takes BGZF and small files.
    """
    head, blocks = peek(blocks, HEAD_SIZE)
    if BGZF_HEADER.match(head):
        yield from _bgzf(blocks, notes, to_the_end)
        return
    head, blocks = peek(blocks, _SMALL_GZIP)
    text = _single_member(head) if len(head) < _SMALL_GZIP else None
    if text is None:
        yield from _streams(blocks, "gzip", notes)
    else:
        yield text


def _single_member(data: bytes) -> Block | None:
    """The text of a small gzip file, if it is certain to be one sound member."""
    import deflate

    if not 0 < int.from_bytes(data[-4:], "little") <= _SMALL_TEXT:
        return None
    try:
        text = deflate.gzip_decompress(data)
    except (deflate.DeflateError, ValueError):
        return None
    # libdeflate stops silently after the first member. That member ends with the text's length,
    # so if those four bytes stand only at the end of the file, nothing was left unread.
    length = len(text).to_bytes(4, "little")
    if len(data) < _TINY_GZIP:
        return text if data.find(length) == len(data) - len(length) else None
    alone = data.endswith(length) and _count_word(np.frombuffer(data, np.uint8), *length) == 1
    return text if alone else None


@kernel
def _count_word(data: Array, first: int, second: int, third: int, fourth: int) -> int:
    """How often four bytes come in a row. Narrow types and no branches let the loop vectorise."""
    a, b, c, d = np.uint8(first), np.uint8(second), np.uint8(third), np.uint8(fourth)
    count = np.uint32(0)
    for at in range(uint64(len(data) - 3)):
        front = (data[at] == a) & (data[at + uint64(1)] == b)
        back = (data[at + uint64(2)] == c) & (data[at + uint64(3)] == d)
        count = np.uint32(count + np.uint32(front & back))
    return count  # type: ignore[return-value]


def _bgzf(blocks: Iterator[Block], notes: Notes | None, to_the_end: bool) -> Iterator[Block]:
    """The text of BGZF, whose members each state their size and can be decompressed alone."""
    data = b""
    texts = []
    last_was_empty = True
    for block in blocks:
        data += block
        view = memoryview(data)
        at = 0
        while header := BGZF_HEADER.match(data, at):
            stop = at + int.from_bytes(header[1], "little") + 1
            if stop > len(data):
                break
            texts.append(_bgzf_member(view[at:stop]))
            last_was_empty = data.endswith(_BGZF_EMPTY_END, at, stop)
            at = stop
            if len(texts) == BLOCK_SIZE // _BGZF_MOST_TEXT:
                yield b"".join(texts)
                texts.clear()
        yield b"".join(texts)
        texts.clear()
        data = data[at:]
        if not header and len(data) >= _BGZF_HEADER_BYTES:
            break  # Ordinary gzip follows.
    if to_the_end and not last_was_empty and not _begins_like_a_stream(data, "gzip"):
        raise DamagedError("its BGZF data is cut short: the end-of-file block is missing")
    if data:
        yield from _streams(itertools.chain([data], blocks), "gzip", notes)


def _bgzf_member(member: memoryview) -> Block:
    import deflate

    text_bytes = int.from_bytes(member[-4:], "little")
    try:
        if len(member) < _BGZF_SMALLEST_BLOCK or text_bytes > _BGZF_MOST_TEXT:
            raise ValueError("impossible size")
        return deflate.gzip_decompress(member)
    except (deflate.DeflateError, ValueError) as error:
        raise DamagedError("its BGZF data is corrupt") from error


def _decompressor(name: str) -> Callable[[], Any]:
    """A function that makes a decompressor for one stream of this compression."""
    if name == "gzip":
        from isal import igzip_lib

        return lambda: igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)
    if name == "bzip2":
        import bz2

        return bz2.BZ2Decompressor
    if name == "xz":
        import lzma

        return lzma.LZMADecompressor
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    # Genome archives use `zstd --long=31`, whose window is larger than the default limit.
    return lambda: zstd.ZstdDecompressor(options={zstd.DecompressionParameter.window_log_max: 31})


def _streams(blocks: Iterable[Block], name: str, notes: Notes | None) -> Iterator[Block]:
    """Any number of compressed streams, end to end.

    The standard file classes take a damaged later stream for trailing garbage, and drop it.
    """
    new_stream = _decompressor(name)
    blocks = iter(blocks)
    data = b""
    while data := _start_of_stream(data, blocks):
        if not _begins_like_a_stream(data, name):
            _pass_over(itertools.chain([data], blocks), name, notes)
            return
        stream = new_stream()
        yield _decompressed(stream, data, name)
        while not stream.eof:
            more = next(blocks, None) if stream.needs_input else b""
            # ISA-L can ask for input while it still holds output.
            text = _decompressed(stream, more or b"", name)
            if more is None and not text and not stream.eof:
                raise DamagedError(f"its {name} data is cut short")
            yield text
        data = stream.unused_data


def _start_of_stream(data: bytes, blocks: Iterator[Block]) -> bytes:
    """Enough bytes to hold the next stream's header, since ISA-L cannot take one in two pieces."""
    data = data.lstrip(b"\0")  # Tapes and xz pad with zeros.
    while len(data) < _LONGEST_HEADER and (block := next(blocks, None)) is not None:
        data = (data + block).lstrip(b"\0")
    return data


def _decompressed(stream: Any, data: Block, name: str) -> bytes:
    try:
        return stream.decompress(data, BLOCK_SIZE)  # type: ignore[no-any-return]
    except MemoryError:
        raise
    except Exception as error:  # Each library has its own class.
        raise DamagedError(f"its {name} data is corrupt") from error


def _begins_like_a_stream(data: bytes, name: str) -> bool:
    """Whether the bytes start as a stream does, allowing for a cut or for one damaged byte."""
    mark = _STREAM_MARKS[name]
    wrong = sum(byte != wanted for byte, wanted in zip(data, mark, strict=False))
    is_near = wrong <= 1 if len(data) >= len(mark) else bool(data) and wrong == 0
    return is_near or compression_of(data) is not None


def _pass_over(blocks: Iterable[Block], name: str, notes: Notes | None) -> None:
    """Report what follows the last stream. If another stream lies in it, sequence would be lost."""
    count = 0
    mark = _STREAM_MARKS[name]
    tail = b""
    for block in blocks:
        count += len(block)
        tail = tail[-len(mark) :] + block
        if notes is None or mark in tail:
            raise DamagedError(f"its {name} data is corrupt: other bytes follow a whole stream")
    assert notes is not None
    notes.append(f"passed over {plural(count, 'byte')} after the end of the {name} data")


def _recoded(blocks: Iterable[Block], encoding: str) -> Iterator[Block]:
    try:
        for text in codecs.iterdecode((bytes(block) for block in blocks), encoding):
            yield text.encode()
    except UnicodeError as error:
        raise DamagedError(f"its {encoding.upper()} text is cut short or corrupt") from error
