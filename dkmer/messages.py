"""Pieces of messages. Every layer may import this module."""

import contextlib
import contextvars
import os
from collections.abc import Iterator, Sequence


def abbreviate(items: Sequence[str], most: int = 5) -> str:
    """The first few items, for a message that must stay one readable line."""
    shown = ", ".join(item if len(item) <= 200 else item[:200] + "..." for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def plural(count: int, noun: str) -> str:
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


def broken_link(path: str) -> str:
    """If the path is a link that leads nowhere, a phrase that says so."""
    path = path.rstrip("/")
    if os.path.islink(path) and not os.path.exists(path):
        return f"the link is broken; it points to {os.readlink(path)}"
    return ""


def did_you_mean(path: str) -> str:
    """For a path that does not exist, the end of a message that offers one which does."""
    import difflib

    folder, name = os.path.split(path.rstrip("/"))
    try:
        names = [] if os.path.lexists(path.rstrip("/")) else os.listdir(folder or ".")[:20_000]
    except (OSError, ValueError):
        return ""
    found = difflib.get_close_matches(name, names, 1, 0.75)
    return f"; did you mean {os.path.join(folder, found[0])}?" if found else ""


_summaries: contextvars.ContextVar[list[str]] = contextvars.ContextVar("summaries")
_choices: contextvars.ContextVar[dict[str, None]] = contextvars.ContextVar("choices")


def summarise(message: str) -> None:
    """Say in one line what a call has done, in case the caller is collecting summaries."""
    _summaries.get([]).append(message)


def chose(choice: str) -> None:
    """Note what dkmer has chosen in the user's place. A command adds that to its summary."""
    _choices.get({})[choice] = None


@contextlib.contextmanager
def collecting_choices() -> Iterator[dict[str, None]]:
    """Yield a dictionary whose keys become the choices, each once."""
    token = _choices.set({})
    try:
        yield _choices.get()
    finally:
        _choices.reset(token)


@contextlib.contextmanager
def collecting_summaries() -> Iterator[list[str]]:
    """Yield a list that receives the summaries. That of the outermost call comes last."""
    summaries: list[str] = []
    token = _summaries.set(summaries)
    try:
        yield summaries
    finally:
        _summaries.reset(token)
