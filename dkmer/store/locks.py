"""Keep two jobs from writing one store on a file system, also from two machines."""

import contextlib
import fcntl
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path

_LOCK, _CLAIM = ".dkmer-lock", ".dkmer-commit"
_MOUNTS = "/proc/self/mounts"
# With these options of Lustre and NFS, a lock succeeds and is seen on one machine only.
_LOCAL_LOCKS = {"localflock", "nolock", "local_lock=flock", "local_lock=all"}
_CLAIM_SECONDS = 300  # An older claim is that of a job that was killed within its commit.


class BusyError(OSError):
    """Another writer holds the lock, or got there first."""


@contextlib.contextmanager
def locked(folder: str) -> Iterator[bool]:
    """Be the folder's one writer until this block or the process ends.

    Yields whether that is certain, which it is not unless locks reach every machine.
    """
    path = os.path.join(folder, _LOCK)
    with open(path, "ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_held = os.path.samestat(os.fstat(file.fileno()), os.stat(path))
        except (BlockingIOError, FileNotFoundError) as error:
            raise BusyError from error
        except OSError:  # This file system has no locks.
            is_held = False
        else:
            if not is_held:  # The last writer has just removed this file; the next has another.
                raise BusyError
        try:
            yield is_held and not _mount_options(folder) & _LOCAL_LOCKS
        finally:
            with contextlib.suppress(OSError):
                os.remove(path)


@contextlib.contextmanager
def claimed(folder: str) -> Iterator[None]:
    """Be alone for the moment of a commit, without a lock.

    Of several machines that make one folder at once, exactly one succeeds on any file system.
    """
    claim = os.path.join(folder, _CLAIM)
    with contextlib.suppress(OSError):
        if time.time() - os.path.getmtime(claim) > _CLAIM_SECONDS:
            os.rmdir(claim)
    try:
        os.mkdir(claim)
    except FileExistsError as error:
        raise BusyError from error
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            os.rmdir(claim)


def _mount_options(folder: str) -> set[str]:
    """The options of the file system that a folder is on."""
    options_at = {}
    with contextlib.suppress(OSError, ValueError):
        for line in os.fsdecode(Path(_MOUNTS).read_bytes()).splitlines():
            _, place, _, options, *_ = line.split()
            place = re.sub(r"\\(\d{3})", lambda escape: chr(int(escape[1], 8)), place)
            options_at[Path(place)] = set(options.split(","))
    real = Path(os.path.realpath(folder))
    return next((options_at[one] for one in (real, *real.parents) if one in options_at), set())
