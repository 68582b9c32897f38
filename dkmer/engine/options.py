"""Where a job runs and what it may use."""

import os
import re
from typing import TypedDict

from dkmer.checks import check_int
from dkmer.errors import OptionError

_SIZE = re.compile(r"(?P<number>\d+\.?\d*)\s*(?P<prefix>[kmgt]?)(?P<binary>i?)b?")
_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


class RunOptions(TypedDict, total=False):
    """The keywords of every call that does work. None of them changes a result."""

    threads: int | None
    """By default, as many as the cores that the process is allowed."""
    memory: int | str | None
    """The budget, such as "4GB": of this process, or on a cluster of each worker."""
    scratch: str | os.PathLike[str] | None
    """A folder for data that does not fit. On a cluster every worker must see it."""
    scheduler: str | None
    """A Dask scheduler's address, or "threads" to stay here although a Client is active."""
    scheduler_file: str | os.PathLike[str] | None
    quiet: bool
    """Show no progress."""
    chunk_size: int | str | None
    """How much text a task reads. By default it follows from the input and the workers."""


def check_options(options: RunOptions) -> None:
    if unknown := sorted(set(options) - set(RunOptions.__annotations__)):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    if options.get("threads") is not None:
        check_int("threads", options["threads"], 1)
    if options.get("scheduler") and options.get("scheduler_file"):
        raise OptionError("give a scheduler or a scheduler file, not both")


def parse_size(size: int | str | None, name: str) -> int | None:
    """Bytes, from a number or from text such as 500MB, 4G or 1.5GiB."""
    if size is None:
        return None
    value = 0
    if match := _SIZE.fullmatch(str(size).strip().lower()):
        base = 1024 if match["binary"] else 1000
        value = int(float(match["number"]) * base ** _POWERS[match["prefix"]])
    if value < 1:
        raise OptionError(f"{name} must be a size such as 500MB or 4GB, not {size!r}")
    return value
