"""fsspec's file system for HTTP, mended for servers as they are.

fsspec's own takes every failure for a missing file, and a whole file for the range it asked for.
"""

import errno
import re
from typing import Any

import aiohttp
from fsspec.implementations.http import HTTPFileSystem

_TIMEOUT = aiohttp.ClientTimeout(total=None, sock_connect=30, sock_read=60)
_PARTIAL_CONTENT, _BEYOND_THE_END = 206, 416
_MISSING = (404, 410)
_TOTAL_SIZE = re.compile(r"/(\d+)$")


class WebFileSystem(HTTPFileSystem):
    """Its `info` also says whether the server has `ranges`."""

    def __init__(self, **options: Any) -> None:
        client = {"timeout": _TIMEOUT, **(options.pop("client_kwargs", None) or {})}
        super().__init__(client_kwargs=client, **options)

    def _raise_not_found_for_status(self, response: aiohttp.ClientResponse, url: str) -> None:
        if response.status in _MISSING:
            raise FileNotFoundError(url)
        try:
            response.raise_for_status()
        except aiohttp.ClientResponseError as error:
            answer = f"the server answered {response.status} {response.reason}"
            raise OSError(errno.EPROTO, answer) from error

    async def _get_range(self, url: str, start: int, stop: int | None) -> aiohttp.ClientResponse:
        last = "" if stop is None else stop - 1
        wanted = {"Range": f"bytes={start}-{last}", "Accept-Encoding": "identity"}
        options = self.kwargs | {"headers": self.kwargs.get("headers", {}) | wanted}
        session = await self.set_session()
        response: aiohttp.ClientResponse = await session.get(self.encode_url(url), **options)
        return response

    async def _info(self, url: str, **_: Any) -> dict[str, Any]:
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
                self._raise_not_found_for_status(response, url)
                size = response.content_length
        if headers.get("Content-Encoding", "identity") != "identity":
            size = None  # The bytes arrive decompressed, and so are more than it says.
        stamps = {name: headers.get(name) for name in ("ETag", "Last-Modified")}
        ranges = has_ranges and size is not None
        return {"name": url, "type": "file", "size": size, "ranges": ranges, **stamps}

    async def _cat_file(
        self, url: str, start: int | None = None, end: int | None = None, **_: Any
    ) -> bytes:
        start = start or 0
        async with await self._get_range(url, start, end) as response:
            if response.status == _BEYOND_THE_END:
                return b""
            self._raise_not_found_for_status(response, url)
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
