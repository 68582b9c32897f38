"""A command's arguments and flags, made from the declarations of the jobs that it stands for."""

import inspect
import operator
import os
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import IO, Any, Literal

import click
from click.shell_completion import CompletionItem

import dkmer
from dkmer.api.jobs import Parameter
from dkmer.errors import OptionError
from dkmer.options import (
    CohortOptions,
    InputOptions,
    MethodOptions,
    RunOptions,
    TuningOptions,
    flag_name,
)

_PYTHON_ONLY = {"ax"}
_TEXT_OUTPUT = "Write to this file. A .csv has commas, and a .gz is compressed."


_SECTIONS = {
    "Output": ["format", "columns", "force"],
    "Choices that dkmer otherwise makes": ["metric", "linkage", "paired", "per_record"],
    "Input": InputOptions.__annotations__,
    "Alignment": ["screen", "min_aligned", "both_aligned"],
    "Cohorts": CohortOptions.__annotations__,
    "Sketches": MethodOptions.__annotations__,
    "Tuning one method": TuningOptions.__annotations__,
    "Running": [*RunOptions.__annotations__, "debug", "help"],
}
"""A flag is in the first section that names it. All others come before these."""


def in_sections(flags: Iterable[click.Parameter]) -> dict[str, list[click.Parameter]]:
    """A command's flags under the titles of its help. Where nothing is sketched, -k is its own."""
    sections: dict[str, list[click.Parameter]] = {title: [] for title in ("Options", *_SECTIONS)}
    flags = [flag for flag in flags if isinstance(flag, click.Option)]
    sketches = any(flag.name == "scaled" for flag in flags)
    for flag in flags:
        name = "help" if "--help" in flag.opts else flag.name
        title = next((title for title, names in _SECTIONS.items() if name in names), "Options")
        sections["Options" if title == "Sketches" and not sketches else title].append(flag)
    return sections


def parameters_for(function: Callable[..., None], usage: str, jobs: list[str]) -> list[Any]:
    """Where several jobs have an option, the first one's declaration stands, with all choices."""
    words, _, output = usage.partition(" -o ")
    names = list(inspect.signature(function).parameters)[: len(words.split())]
    flags: list[Any] = [*map(_argument, names, words.split())]
    declarations: dict[str, list[Parameter]] = {}
    for job in jobs:
        for name, one in operator.attrgetter(job)(dkmer).parameters.items():
            is_option = one.declared.kind is one.declared.KEYWORD_ONLY or name in (
                "output",
                "sample",
            )
            if is_option and name not in _PYTHON_ONLY:
                declarations.setdefault(name, []).append(one)
    for name, (first, *others) in declarations.items():
        if name == "output":
            flags.append(_output(first, output))
        elif name != "quiet":
            choices = first.choices + [choice for one in others for choice in one.choices]
            flags.append(_flag(name, first, list(dict.fromkeys(choices)), declarations))
    own = getattr(function, "__click_params__", [])
    return [*flags, *own, _quiet("quiet" in declarations)]


def _argument(name: str, word: str) -> click.Argument:
    if "..." in word:
        return click.Argument([name], nargs=-1, metavar=word, shell_complete=_offer_files)
    is_required = not word.startswith("[")
    return click.Argument([name], is_required, metavar=word, shell_complete=_offer_files)


def _output(parameter: Parameter, word: str) -> click.Option:
    make = partial(click.Option, ["-o", "--output"], shell_complete=_offer_files)
    if IO in parameter.types:
        return make(default="-", metavar="OUT", help=_TEXT_OUTPUT)
    return make(required=True, metavar=word, help="Where to write.")


def _flag(name: str, parameter: Parameter, choices: list[str], names: Iterable[str]) -> Any:
    types = parameter.types
    help = re.sub(
        r"`(\w+)`",
        lambda found: f"--{flag_name(found[1])}" if found[1] in names else found[1],
        parameter.help,
    )
    spelling = f"-{name}" if len(name) == 1 else f"--{flag_name(name)}"
    make = partial(click.Option, [spelling], help=help, show_default=True)
    if types == {bool} and parameter.metavar:
        return click.Option([f"{spelling}/{parameter.metavar}"], default=None, help=help)
    if types == {bool}:
        return make(is_flag=True)
    if types in ({int}, {float}, {Literal}):
        kind = click.Choice(choices) if choices else int if int in types else float
        metavar = None if choices else "N" if int in types else "X"
        return make(type=kind, metavar=metavar, default=parameter.declared.default)
    metavar = parameter.metavar or ("FILE" if os.PathLike in types else name.upper())
    offer = partial(_offer_choices, choices) if choices else _offer_files
    make = partial(make, metavar=metavar, shell_complete=offer)
    if choices or name in RunOptions.__annotations__:
        return make()
    takes_several = Iterable in types and os.PathLike in types
    return make(multiple=True, callback=None if takes_several else _only_value)


def _only_value(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> Any:
    """Someone who repeats an option expects every value to count."""
    if len(values) > 1:
        raise OptionError(f"{option.opts[0]} can be given only once")
    return values[0] if values else None


def _quiet(is_passed_on: bool) -> click.Option:
    def note(context: click.Context, option: click.Parameter, is_quiet: bool) -> bool:
        context.meta["quiet"] = is_quiet
        return is_quiet

    return click.Option(
        ["-q", "--quiet"],
        is_flag=True,
        callback=note,
        expose_value=is_passed_on,
        help="Show no progress and no summary.",
    )


def _offer_files(context: click.Context, parameter: click.Parameter, typed: str) -> list[Any]:
    return [CompletionItem(typed, type="file")]


def _offer_choices(choices: list[str], context: Any, parameter: Any, typed: str) -> list[str]:
    return [choice for choice in choices if choice.startswith(typed)]
