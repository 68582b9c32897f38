"""The options that several commands share."""

from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

from dkmer.errors import OptionError
from dkmer.options import (
    AlignOptions,
    InputOptions,
    Option,
    OptionGroup,
    SketchOptions,
    Unchosen,
    flag_name,
)

_Decorator = Callable[[Any], Any]
METRICS = (
    "jaccard", "containment", "max-containment", "ani", "max-ani", "mash",
    "weighted-jaccard", "bray-curtis", "angular",
    "aligned-ani", "aligned-fraction", "max-aligned-fraction", "snps", "total-ani",
)  # fmt: skip
"""The metrics' own module would load NumPy, so a test holds this list to it."""


def _together(*decorators: _Decorator) -> _Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _option(names: str, help: str, **settings: Any) -> _Decorator:
    return click.option(*names.split(), help=help, **settings)


def once(names: str, help: str, metavar: str) -> _Decorator:
    """An option that someone might repeat, expecting every value to count."""

    def only(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> Any:
        if len(values) > 1:
            raise OptionError(f"{names} can be given only once")
        return values[0] if values else None

    return _option(names, help, metavar=metavar, multiple=True, callback=only)


def number(names: str, help: str, default: int | None = None) -> _Decorator:
    return _option(names, help, type=int, metavar="N", default=default, show_default=True)


def fraction(names: str, help: str, default: float | None = None) -> _Decorator:
    return _option(names, help, type=float, metavar="X", default=default, show_default=True)


def store_output(metavar: str) -> _Decorator:
    return _together(
        _option("-o --output", "Where to write.", required=True, metavar=metavar), force
    )


def metric(default: str) -> _Decorator:
    def marked(context: click.Context, option: click.Parameter, name: str) -> str:
        is_given = context.get_parameter_source("metric") is not ParameterSource.DEFAULT
        return name if is_given else Unchosen(name)

    settings = {"default": default, "show_default": True, "callback": marked}
    return _option("--metric", "As for compare.", metavar="M", **settings)


def format(*choices: str) -> _Decorator:
    """The first choice is the default."""
    help = f"How the result is written.  [default: {choices[0]}]"
    return _option("--format", help, type=click.Choice(choices), default=choices[0])


def flag(names: str, help: str) -> _Decorator:
    return _option(names, help, is_flag=True)


def declared(group: type[OptionGroup], *names: str) -> _Decorator:
    """The flags of these options of a group, or of all of them."""
    options = group.declared()
    return _together(*(_declared(name, options[name]) for name in names or options))


def _declared(name: str, option: Option) -> _Decorator:
    spelling = f"-{name}" if len(name) == 1 else f"--{flag_name(name)}"
    if option.choices:
        return _option(spelling, option.help, type=click.Choice(option.choices))
    if option.metavar:
        return once(spelling, option.help, option.metavar)
    make: dict[type, Callable[[str, str], _Decorator]] = {bool: flag, int: number, float: fraction}
    return make[option.type](spelling, option.help)


debug = _option("--debug", "Show a traceback on error.", is_flag=True, expose_value=False)
force = flag("--force", "Replace the output if it exists.")
forward = flag("--forward", "Keep a k-mer apart from its reverse complement.")
min_count = number("--min-count", "Leave out k-mers with a lower count.", 1)
max_count = number("--max-count", "Leave out k-mers with a higher count.")


inputs = declared(InputOptions)
sketching = declared(
    SketchOptions, *(one for one in SketchOptions.declared() if one != "sequences")
)
"""For a command that keeps no sketches. It reads whole sequences if it needs them."""
aligning = declared(AlignOptions)
querying = _together(
    number("-k", "K-mer length, which must be the store's."),
    number("--scaled", "Use one k-mer in N, if that is fewer than the store has."),
    declared(SketchOptions, "min_count"),
    inputs,
)

text_output = _together(
    _option(
        "-o --output",
        "Write to this file. A .csv has commas, and a .gz is compressed.",
        metavar="OUT",
        default="-",
    ),
    force,
)

reporting = _together(
    format("pairs", "matrix", "phylip", "mash", "skani", "paf"),
    _option(
        "--metric",
        f"What a matrix holds, and what --threshold and --top go by: {', '.join(METRICS)}. "
        "The last five imply --align, and total-ani --sensitive.  "
        "[default: jaccard; mash for the formats phylip and mash; aligned-ani with --align]",
        metavar="M",
    ),
    fraction("--threshold", "Keep pairs at least this close: 0 to 1, or a number of SNPs."),
    number("--top", "Keep each sample's N closest matches."),
    aligning,
)

running = _together(
    number("--threads", "Threads to use.  [default: every allowed core]"),
    _option(
        "--memory", "The memory budget, such as 4GB. On a cluster, each worker's.", metavar="SIZE"
    ),
    _option("--scratch", "A folder for data that does not fit in memory.", metavar="DIR"),
    _option("--scheduler", "Run on the Dask cluster at this address.", metavar="ADDRESS"),
    _option("--scheduler-file", "Run on the Dask cluster that wrote this file.", metavar="FILE"),
    _option("--chunk-size", "Text that one task reads.  [default: automatic]", metavar="SIZE"),
    flag("-q --quiet", "Show no progress and no summary."),
    debug,
)
