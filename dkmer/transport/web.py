"""fsspec's file system for HTTP, mended for servers as they are.

fsspec's own takes every failure for a missing file, and a whole file for the range it asked for.
"""

import errno
import re
from typing import Any
from urllib.parse import quote

import aiohttp
from fsspec.asyn import sync
from fsspec.implementations.http import HTTPFileSystem
from yarl import URL

_TIMEOUT = aiohttp.ClientTimeout(total=None, sock_connect=30, sock_read=60)
_PARTIAL_CONTENT, _BEYOND_THE_END = 206, 416
_MISSING = (404, 410)
_IN_URLS = "%/:?#[]@!$&'()*+,;="
_TOTAL_SIZE = re.compile(r"/(\d+)$")


async def _check_status(response: aiohttp.ClientResponse) -> None:
    """aiohttp calls this for every answer, also for those to fsspec's own requests."""
    if response.status in _MISSING:
        response.release()
        raise FileNotFoundError(str(response.url))
    if response.status != _BEYOND_THE_END:
        try:
            response.raise_for_status()
        except aiohttp.ClientResponseError as error:
            answer = f"the server answered {response.status} {response.reason}"
            raise OSError(errno.EPROTO, answer) from error


class WebFileSystem(HTTPFileSystem):
    """Its `info` also says whether the server has `ranges`."""

    def __init__(self, **options: Any) -> None:
        client = {
            "timeout": _TIMEOUT,
            "trust_env": True,
            "requote_redirect_url": False,
            **(options.pop("client_kwargs", None) or {}),
        }
        super().__init__(client_kwargs=client | {"raise_for_status": _check_status}, **options)

    def encode_url(self, url: str) -> URL:
        """What is escaped stays so, since a signature is of those very characters."""
        return URL(quote(re.sub("%(?![0-9A-Fa-f]{2})", "%25", url), _IN_URLS), encoded=True)

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        return sync(self.loop, self._ask_for_facts, path)

    def cat_file(self, path: str, start: int = 0, end: int | None = None, **_: Any) -> bytes:
        return sync(self.loop, self._download, path, start, end)

    async def _get_range(self, url: str, start: int, stop: int | None) -> aiohttp.ClientResponse:
        last = "" if stop is None else stop - 1
        wanted = {"Range": f"bytes={start}-{last}", "Accept-Encoding": "identity"}
        options = self.kwargs | {"headers": self.kwargs.get("headers", {}) | wanted}
        session = await self.set_session()
        return await session.get(self.encode_url(url), **options)

    async def _ask_for_facts(self, url: str) -> dict[str, Any]:
        """This asks for one byte. A HEAD would not show ranges, and a signed URL refuses it."""
        async with await self._get_range(url, 0, 1) as response:
            headers = response.headers
            has_ranges = response.status in (_PARTIAL_CONTENT, _BEYOND_THE_END)
            if response.status == _BEYOND_THE_END:
                size: int | None = 0
            elif has_ranges:
                total = _TOTAL_SIZE.search(headers.get("Content-Range", ""))
                size = int(total[1]) if total else None
            else:
                size = response.content_length
        if headers.get("Content-Encoding", "identity") != "identity":
            size = None  # The bytes arrive decompressed, and so are more than it says.
        stamps = {name: headers.get(name) for name in ("ETag", "Last-Modified")}
        ranges = has_ranges and size is not None
        return {"name": url, "type": "file", "size": size, "ranges": ranges, **stamps}

    async def _download(self, url: str, start: int, end: int | None) -> bytes:
        async with await self._get_range(url, start, end) as response:
            if response.status == _BEYOND_THE_END:
                return b""
            if response.status == _PARTIAL_CONTENT:
                return await response.read()
            # The server is sending the whole file.
            data = bytearray()
            position = 0
            async for block in response.content.iter_any():
                data += block[max(start - position, 0) : None if end is None else end - position]
                position += len(block)
                if end is not None and position >= end:
                    break
            return bytes(data)
