"""What makes a command, and the one way to write to standard error."""

import inspect
import re
import sys
import time
from collections.abc import Callable
from typing import Any

import click

from dkmer.cli.terminal import View, shown_as
from dkmer.errors import OptionError
from dkmer.messages import collecting_choices, collecting_summaries
from dkmer.options import flag_name

Words = tuple[str, ...]
_STARTED = time.perf_counter()
DEBUG = click.Option(
    ["--debug"], is_flag=True, expose_value=False, help="Show an error's traceback."
)


def say(message: str) -> None:
    """Print one line. File names can hold anything, so control characters are escaped."""
    shown = re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], message)
    click.echo(f"dkmer: {shown}", err=True)


class Command(click.Command):
    """A command whose flags are the options of a public job, which is imported only if it is run.

    It ends by printing the last summary, its own or that of what it called.
    """

    def __init__(
        self,
        function: Callable[..., None],
        usage: str,
        example: str,
        of: str | None,
        view: View | None,
    ) -> None:
        name = function.__name__.rstrip("_")
        help = inspect.getdoc(function)
        super().__init__(
            name, callback=function, help=help, epilog=f"Example: dkmer {name} {example}"
        )
        self._function = function
        self._usage = usage
        self._view = view
        self._jobs = (function.__name__ if of is None else of).split()

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        if not self.params:
            from dkmer.cli.flags import parameters_for

            self.params = [*parameters_for(self._function, self._usage, self._jobs), DEBUG]
        return super().get_params(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from dkmer.cli.flags import in_sections

        for title, parameters in in_sections(self.get_params(ctx)).items():
            if records := [record for one in parameters if (record := one.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(records)

    def invoke(self, ctx: click.Context) -> None:
        from dkmer.kernels.jit import before_compiling

        if sys.stderr.isatty() and not ctx.meta.get("quiet"):
            before_compiling.append(
                lambda: say("compiling for this machine, which is done only once")
            )
        with (
            collecting_summaries() as summaries,
            collecting_choices() as choices,
            shown_as(self._view, ctx.params),
        ):
            super().invoke(ctx)
        if summaries and not ctx.meta.get("quiet"):
            say(f"{'; '.join([summaries[-1], *choices])} ({time.perf_counter() - _STARTED:.1f} s)")


def command(
    usage: str, example: str, of: str | None = None, view: View | None = None
) -> Callable[[Callable[..., None]], Command]:
    """Make a command of a function, which gets the arguments and then the options by name.

    `usage` has a word for each argument, and then perhaps "-o" and a word for the output. The
    options are those of the jobs that `of` names, and by default of the one with the same name.
    `view` is how its table is shown on a terminal.
    """
    return lambda function: Command(function, usage, example, of, view)


def open_as(path: str, *kinds: str) -> Any:
    """Open a store, which must be of one of these kinds."""
    from dkmer.api.stores import result_of, store_of

    return result_of(store_of(path, *kinds))


def options_for(method: Any, options: dict[str, Any], store: str) -> dict[str, Any]:
    """The options that were given, if the method of this kind of store takes them all."""
    given = {
        name: value
        for name, value in options.items()
        if value is not None and (value is not False or name in method.parameters)
    }
    if foreign := given.keys() - method.parameters.keys():
        kind = method.__self__.info()["kind"]
        raise OptionError(f"--{flag_name(min(foreign))} is not for a {kind}, which {store} is")
    return given
