"""The few things that dkmer asks of storage, on a file system or behind a URL.

A fault that may pass is waited out, and is a TransportError if it lasts. Any other failure is an
OSError. An object appears whole or not at all.
"""

import os

from dkmer.store.local import Local
from dkmer.store.remote import Remote
from dkmer.transport.urls import is_url

_LOCAL = Local()


def absolute(path: str) -> str:
    """A path that means the same in every process."""
    path = path.removeprefix("file://")
    return path.rstrip("/") if is_url(path) else os.path.abspath(path)


def files_at(path: str) -> Local | Remote:
    return Remote(path) if is_url(path) else _LOCAL
