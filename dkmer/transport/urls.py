"""Requests to whatever is behind a URL, through fsspec."""

import copy
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from dkmer.errors import DkmerError, InputError
from dkmer.transport.retrying import retrying

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_REQUESTS_AT_ONCE = 16
_URL = re.compile(r"[a-z][a-z0-9+]+(://|::)")


def is_url(path: str) -> bool:
    return ":" in path and _URL.match(path) is not None


def is_web_address(path: str) -> bool:
    return path.startswith(("http://", "https://"))


def is_chained(path: str) -> bool:
    """Whether it is a URL within another, such as zip://genome.fa::genomes.zip."""
    return is_url(path) and "::" in path


def file_system(url: str) -> tuple[Any, str]:
    """fsspec's file system for a URL, and the path within it."""
    import fsspec

    if is_web_address(url):
        from dkmer.transport.web import WebFileSystem

        return WebFileSystem(), url
    is_s3 = url.startswith(("s3://", "s3a://"))
    options = {"use_listings_cache": False} if is_s3 else {}
    try:
        return fsspec.core.url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        missing = is_s3 and isinstance(error, ImportError)
        cause = "S3 needs dkmer's s3 extra; `pip install s3fs` adds it" if missing else error
        raise InputError(f"{url}: {cause}") from error


def request(
    url: str, make: Callable[[Any, str], _Result], patience: float | None = None
) -> _Result:
    """Call `make` with a URL's file system and path, again if it fails in a way that may pass.

    Any other failure is an OSError.
    """

    def attempt() -> _Result:
        with as_os_errors():
            files, inner = file_system(url)
            files.invalidate_cache()  # Other processes write there too.
            return make(files, inner)

    try:
        return retrying(url, attempt, patience)
    except FileNotFoundError as error:
        # This is a routine answer, and fsspec keeps it in a reference cycle. Its traceback would
        # hold all the callers' frames, and so their scratch folders, until garbage is collected.
        # So the traceback is dropped, and a copy outside the cycle is raised.
        error.__traceback__ = None
        raise copy.copy(error) from None


def facts_of(url: str) -> dict[str, Any]:
    return dict(request(url, lambda files, inner: files.info(inner)))


def read_range(url: str, start: int, stop: int) -> bytes:
    """One request's bytes, which are fewer if the object ends before `stop`."""
    if stop <= start:
        return b""
    return bytes(request(url, lambda files, inner: files.cat_file(inner, start=start, end=stop)))


def for_each(
    function: Callable[[_Item], _Result], items: Sequence[_Item], paths: Sequence[str]
) -> list[_Result]:
    """The results in order. If the items' paths are on servers, many are asked for at once."""
    if len(paths) < 2 or not all(is_url(path) and not is_chained(path) for path in paths):
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE, thread_name_prefix="dkmer-request")
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def as_os_errors() -> Iterator[None]:
    """Raise OSError for the errors that each URL's library has for no login or no connection."""
    try:
        yield
    except (OSError, DkmerError, MemoryError):
        raise
    except Exception as error:
        raise OSError(str(error) or type(error).__name__) from error
