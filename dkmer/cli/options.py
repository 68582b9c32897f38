"""What the commands share: options, and the one way to write to standard error."""

import re
import time
from collections.abc import Callable
from typing import Any

import click

from dkmer.errors import OptionError

_Decorator = Callable[[Any], Any]
METRICS = (
    "jaccard", "containment", "max-containment", "ani", "max-ani", "mash",
    "weighted-jaccard", "bray-curtis", "angular",
)  # fmt: skip
"""Their own module would load NumPy."""
_STARTED = time.perf_counter()


def say(message: str) -> None:
    """Print one line. File names can hold anything, so control characters are spelled out."""
    shown = re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], message)
    click.echo(f"dkmer: {shown}", err=True)


def summarise(options: dict[str, Any], message: str) -> None:
    if not options["quiet"]:
        say(f"{message} ({time.perf_counter() - _STARTED:.1f} s)")


def opened(store: str, *kinds: Any) -> Any:
    """A store of one of these kinds."""
    from dkmer.api.opening import open_as

    return open_as(store, *kinds)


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
    return _option("--metric", "As for compare.", metavar="M", default=default, show_default=True)


def flag(names: str, help: str) -> _Decorator:
    return _option(names, help, is_flag=True)


debug = _option("--debug", "Show a traceback on error.", is_flag=True, expose_value=False)
force = flag("--force", "Replace the output if it exists.")
forward = flag("--forward", "Keep a k-mer apart from its reverse complement.")
min_count = number("--min-count", "Leave out k-mers with a lower count.", 1)
sample_min_count = number(
    "--min-count", "Leave out k-mers that a sample has less often, as in reads."
)

inputs = _together(
    once("--from-file", "A list of inputs, one a line.", "LIST"),
    once("--samples", "A sheet with a name, then its files, on each row.", "SHEET"),
    flag("--per-record", "Make a sample of each record, not of each file."),
    flag("--skip-bad", "Leave out, and list, the samples that cannot be read."),
)

sketching = _together(
    _option(
        "--method",
        "The kind of sketch: fracminhash is sourmash's, and iblt is for near-identical genomes.  "
        "[default: superkmer]",
        type=click.Choice(["superkmer", "fracminhash", "iblt"]),
    ),
    number("-k", "K-mer length, 1 to 64.  [default: 31]"),
    number(
        "--scaled", "Keep one k-mer in N; 1 keeps all.  [default: 100; fracminhash 1000; iblt 1]"
    ),
    flag("--abundance", "Keep how often each k-mer comes, for the weighted metrics."),
    sample_min_count,
    number("-m", "superkmer: minimizer length, 1 to 16.  [default: 15, or k if less]"),
    flag("--decycling", "superkmer: draw minimizers from a decycling set."),
    number("--max-diff", "iblt: by how many keys two samples may differ.  [default: 2000]"),
    fraction("--mutation-rate", "iblt: or by what share of their bases."),
    _option(
        "--keys",
        "iblt: kmers recovers every differing k-mer.  [default: syncmers]",
        type=click.Choice(["syncmers", "kmers"]),
    ),
    number("-z", "iblt: length of the z-mers that pick syncmers.  [default: about k/4]"),
    number("--checksum-bits", "iblt: kept in each cell, 0 to 32.  [default: 0]"),
)

querying = _together(
    number("-k", "K-mer length, which must be the store's."),
    number("--scaled", "Use one k-mer in N, if that is fewer than the store has."),
    sample_min_count,
    inputs,
)

text_output = _together(
    _option(
        "-o --output",
        "Write here, not to standard output; .csv has commas, .gz compresses.",
        metavar="OUT",
        default="-",
    ),
    force,
)

reporting = _together(
    _option(
        "--format",
        "How the result is written.  [default: pairs]",
        type=click.Choice(["pairs", "matrix", "phylip", "mash"]),
        default="pairs",
    ),
    _option(
        "--metric",
        f"What a matrix holds, and what --threshold and --top go by: {', '.join(METRICS)}. "
        "The last three use abundances.  [default: jaccard; mash for phylip and mash]",
        metavar="M",
    ),
    fraction("--threshold", "Keep pairs at least this close, 0 to 1."),
    number("--top", "Keep each sample's N closest."),
)

running = _together(
    number("--threads", "Threads to use.  [default: every allowed core]"),
    _option("--memory", "Memory budget, such as 4GB; on a cluster, a worker's.", metavar="SIZE"),
    _option("--scratch", "A folder for data that does not fit in memory.", metavar="DIR"),
    _option("--scheduler", "Run on the Dask cluster at this address.", metavar="ADDRESS"),
    _option("--scheduler-file", "Run on the Dask cluster that wrote this file.", metavar="FILE"),
    _option("--chunk-size", "Text that one task reads.  [default: automatic]", metavar="SIZE"),
    flag("-q --quiet", "Show no progress and no summary."),
    debug,
)
