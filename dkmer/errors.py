"""The errors and the warning that dkmer raises. Every layer may import this module."""

import numbers
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any


class DkmerError(Exception):
    """A job failed. The message says why, and is fit to show as it is."""


class InputError(DkmerError):
    """An input is missing, damaged, or not what it should be."""


class StoreError(DkmerError):
    """A store or output cannot be read or written."""


class OptionError(DkmerError, ValueError):
    """An option is out of range, or does not go with another."""


class TooDifferentError(DkmerError):
    """Two sets differ by more than their IBLTs can decode."""


class DkmerWarning(UserWarning):
    """The job went on, but its result may not be what was meant."""


def warn(message: str) -> None:
    """Warn, pointing at the line of the user's code that called into dkmer."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DkmerWarning, stacklevel=level)


def whole(name: str, value: Any, least: int, most: int | None = None) -> int:
    """An option's value as an int, if it is a whole number in range."""
    if isinstance(value, numbers.Integral) and least <= int(value) <= (most or 2**63 - 1):
        return int(value)
    allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise OptionError(f"{name} must be a whole number {allowed}, not {value!r}")


def some(items: Sequence[str], most: int = 5) -> str:
    """The first few items, for a message that must stay one readable line."""
    shown = ", ".join(item if len(item) <= 200 else item[:200] + "..." for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str) -> str:
    """'1 sample', '2,048 samples'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def reason(error: BaseException) -> str:
    """Why a system call failed, without the path that the caller names anyway."""
    text = getattr(error, "strerror", None)
    if text:
        return str(text[0].lower() + text[1:])
    if isinstance(error, FileNotFoundError):
        return "no such file or directory"
    return str(error) or type(error).__name__


def near(path: str) -> str:
    """For a path that does not exist, the end of a message that offers one which does."""
    import difflib

    folder, name = os.path.split(path.rstrip("/"))
    try:
        names = [] if os.path.exists(path) else os.listdir(folder or ".")[:20_000]
    except (OSError, ValueError):
        return ""
    found = difflib.get_close_matches(name, names, 1, 0.75)
    return f"; did you mean {os.path.join(folder, found[0])}?" if found else ""
