"""The one way to write to standard error, and the summary with which a command ends."""

import re
import time
from collections.abc import Callable
from typing import Any

import click

from dkmer.messages import collecting_summaries

_STARTED = time.perf_counter()


def say(message: str) -> None:
    """Print one line. File names can hold anything, so control characters are escaped."""
    shown = re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], message)
    click.echo(f"dkmer: {shown}", err=True)


class Command(click.Command):
    """A command that ends by printing the last summary, its own or that of what it called."""

    def invoke(self, ctx: click.Context) -> None:
        with collecting_summaries() as summaries:
            super().invoke(ctx)
        if summaries and not ctx.params.get("quiet"):
            say(f"{summaries[-1]} ({time.perf_counter() - _STARTED:.1f} s)")


def command(example: str, name: str | None = None) -> Callable[[Callable[..., None]], Command]:
    """Make a command of a function. Its help ends with the example."""
    return click.command(name, cls=Command, epilog=f"Example: {example}")


def open_as(path: str, *kinds: str) -> Any:
    """Open a store, which must be of one of these kinds."""
    from dkmer.api.result import store_of
    from dkmer.api.stores import kind_named, result_of

    return result_of(store_of(path, *map(kind_named, kinds)))
