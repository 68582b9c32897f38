"""Check where a job is to run, and what it may use."""

import re

from dkmer.checks import check_int
from dkmer.errors import OptionError
from dkmer.options import RunOptions

_SIZE = re.compile(r"(?P<number>\d+\.?\d*)\s*(?P<prefix>[kmgt]?)(?P<binary>i?)b?")
_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


def check_options(options: RunOptions) -> None:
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
