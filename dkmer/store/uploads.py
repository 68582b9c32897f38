"""Write one object behind a URL: in one request if it is small, and otherwise in parts."""

import contextlib
import io
from typing import Any

from dkmer.errors import TransportError
from dkmer.transport.urls import as_os_errors, file_system, request

CLEANING_SECONDS = 5  # Cleaning up often follows an outage, and should not wait for it to end.
_PART_BYTES = 1 << 24
_PARTS_OF_A_SIZE = 2000  # S3 takes 10,000 parts, so their size doubles after this many.


def is_s3(files: Any) -> bool:
    return hasattr(files, "call_s3")


def call_s3(url: str, method: str, patience: float | None = None, **options: Any) -> Any:
    """One of S3's own requests, about the object at the URL."""

    def make(files: Any, inner: str) -> Any:
        bucket, key, _ = files.split_path(inner)
        return files.call_s3(method, Bucket=bucket, Key=key, **options)

    return request(url, make, patience)


class Upload(io.RawIOBase):
    """A file that becomes the object on `finish`, or nothing on `abort`."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._held = bytearray()
        self._size = 0
        self._parts: _S3Parts | _OtherParts | None = None
        self._part_count = 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def write(self, block: Any) -> int:
        data = memoryview(block)
        data = data.cast("B") if data.nbytes else memoryview(b"")
        self._size += len(data)
        rest = data
        while rest:
            room = (_PART_BYTES << self._part_count // _PARTS_OF_A_SIZE) - len(self._held)
            self._held += rest[:room]
            if len(rest) >= room:
                self._send_part()
            rest = rest[room:]
        return len(data)

    def finish(self) -> None:
        if self._parts is None:
            data = bytes(self._held)
            request(self._url, lambda files, inner: files.pipe_file(inner, data))
            return
        if self._held:
            self._send_part()
        self._parts.finish()

    def abort(self) -> None:
        if self._parts:
            with contextlib.suppress(OSError, TransportError):
                self._parts.abort()

    def _send_part(self) -> None:
        if self._parts is None:
            kind = _S3Parts if is_s3(file_system(self._url)[0]) else _OtherParts
            self._parts = kind(self._url)
        self._parts.send(self._held)
        self._part_count += 1
        self._held = bytearray()


class _S3Parts:
    """A multipart upload. Each part is tried again by itself, which s3fs's own file cannot do."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._id = call_s3(url, "create_multipart_upload")["UploadId"]
        self._sent: list[dict[str, Any]] = []

    def send(self, data: bytearray) -> None:
        number = len(self._sent) + 1
        answer = call_s3(self._url, "upload_part", UploadId=self._id, PartNumber=number, Body=data)
        self._sent.append({"PartNumber": number, "ETag": answer["ETag"]})

    def finish(self) -> None:
        parts = {"Parts": self._sent}
        call_s3(self._url, "complete_multipart_upload", UploadId=self._id, MultipartUpload=parts)

    def abort(self) -> None:
        call_s3(self._url, "abort_multipart_upload", CLEANING_SECONDS, UploadId=self._id)


class _OtherParts:
    """fsspec's own file, for any other kind of URL."""

    def __init__(self, url: str) -> None:
        self._file = request(url, lambda files, inner: files.open(inner, "wb", autocommit=False))

    def send(self, data: bytearray) -> None:
        with as_os_errors():
            self._file.write(data)

    def finish(self) -> None:
        with as_os_errors():
            self._file.close()
            self._file.commit()

    def abort(self) -> None:
        with as_os_errors():
            self._file.discard()
            self._file.closed = True
