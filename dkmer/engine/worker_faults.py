"""Tell a fault of one worker from a fault of the input."""

import os

from dkmer.engine.resources import surrounding_worker
from dkmer.errors import DkmerError, InputError
from dkmer.sequences.sources import Source
from dkmer.transport.urls import is_url


class WorkerError(DkmerError):
    """A worker cannot do its task, though another could. The message follows the worker's name."""

    @classmethod
    def cannot_see(cls, what: str) -> "WorkerError":
        return cls(
            f"cannot see {what}; the inputs, the stores and --scratch must be at the same paths on "
            "every machine, or on S3"
        )

    def of(self, worker: str) -> DkmerError:
        """The error as the user gets it."""
        return DkmerError(f"worker {worker} {self}")


def check_seen_here(source: Source, *, has_failed: bool = False) -> None:
    """On a worker, fail unless an input's file is there as the client has found it.

    A file system is asked before each read. A server is asked only after a read has failed.
    """
    file = source.file
    is_asked = file.stamp and (has_failed or not is_url(file.location))
    if not is_asked or not source.is_portable or not surrounding_worker():
        return
    try:
        size = Source.at(file.location).size
    except InputError as error:
        raise WorkerError.cannot_see(str(error)) from error
    if size != file.size:
        raise WorkerError.cannot_see(f"{file.location} as it was when the job began")
    if not is_readable(file):
        raise WorkerError.cannot_see(f"{file.location}: permission denied")


def is_readable(file: Source) -> bool:
    return is_url(file.location) or os.access(file.location, os.R_OK)
