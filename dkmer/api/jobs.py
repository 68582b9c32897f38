"""Make a public job of a function, whose signature and docstring are its one declaration.

A function takes groups of options as ``**options: Unpack[Group]``, which editors complete. From
that, `job` makes the signature and the help that Python shows, and checks what every job must. The
command line makes its flags from the same `Parameter`s.
"""

import functools
import inspect
import os
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import NoneType, UnionType
from typing import (
    IO,
    Any,
    Concatenate,
    Literal,
    NamedTuple,
    ParamSpec,
    TypeVar,
    Union,
    cast,
    get_args,
    get_origin,
)

from dkmer.errors import OptionError
from dkmer.options import MetricOption, RunOptions, SelectionOptions, flag_name

_Function = TypeVar("_Function", bound=Callable[..., Any])

_Rest = ParamSpec("_Rest")
_Result = TypeVar("_Result")

_SHARED_HELP = {
    "inputs": "Sequence files, folders and URLs, one or many. Or a mapping from each sample's name "
    "to its sequences (str or bytes) or its files (Path).",
    "output": 'Where to write the text: a path, an open file, or "-" for standard output. A name '
    "that ends in .csv is comma-separated, and one that ends in .gz is compressed.",
    "force": "Replace the output if it exists. The old one stays until the new one is complete.",
    "metric": get_args(MetricOption.__annotations__["metric"])[1],
    "threshold": get_args(SelectionOptions.__annotations__["threshold"])[1],
    "top": get_args(SelectionOptions.__annotations__["top"])[1],
    "k": "The length of a k-mer, 1 to 64.",
    "color_by": "Colour the samples by this column of their metadata, or by a table of clusters. "
    "In Python it can also be a Series or a mapping, from names to values.",
    "range": "The lowest and the highest value of a heat map's colours, or of a histogram.",
}
_AFTER_ARGS = re.compile(r"\n\n(?=(?:Returns|Raises|Example):\n)|\Z")
_WIDTH = 88


class Parameter(NamedTuple):
    """An argument of a job, or one of its options."""

    declared: inspect.Parameter
    help: str
    metavar: str | None = None

    @property
    def types(self) -> set[Any]:
        """Those that it can have. A name that is given as text stands for a path or a result."""
        members = _members_of(self.declared.annotation)
        kinds = {get_origin(one) or one for one in members} - {NoneType}
        return {one if isinstance(one, type) or one is Literal else os.PathLike for one in kinds}

    @property
    def choices(self) -> list[str]:
        """The values that are offered. Unless it can be any str too, they are the only ones."""
        members = _members_of(self.declared.annotation)
        return [value for one in members if get_origin(one) is Literal for value in get_args(one)]


def _members_of(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def job(function: _Function) -> _Function:
    """Mark a public function or method. It gets only those of its options that have been set."""
    signature = inspect.signature(function)
    head, *tail = _AFTER_ARGS.split(inspect.cleandoc(function.__doc__ or ""), maxsplit=1)
    summary, _, arguments = head.partition("\n\nArgs:\n")
    entries = re.findall(r"(?m)^    (\w+): (.*(?:\n {8}.*)*)", arguments)
    helps = _SHARED_HELP | {name: " ".join(text.split()) for name, text in entries}
    parameters = {one.declared.name: one for one in _parameters_of(signature, helps)}
    shown = signature.replace(parameters=[one.declared for one in parameters.values()])

    @functools.wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        given = shown.bind(*arguments, **keywords).arguments
        _check(given, parameters)
        # A comparison keeps the options that it was made with.
        options = dict(getattr(next(iter(given.values()), None), "_run", {}))
        options = {name: value for name, value in options.items() if name in parameters}
        for name, value in keywords.items():
            is_set = value is not None and value is not parameters[name].declared.default
            if is_set or name in signature.parameters:
                options[name] = value
        return function(*arguments, **options)

    explained = [_entry(name, one.help) for name, one in parameters.items() if name != "self"]
    run.__doc__ = "\n\n".join([summary, "\n".join(["Args:", *explained]), *tail])
    vars(run).update(__signature__=shown, parameters=parameters)
    return cast(_Function, run)


def as_method(
    function: Callable[Concatenate[Any, _Rest], _Result],
) -> Callable[Concatenate[Any, _Rest], _Result]:
    """A job is also a method of what it takes first. This tells type checkers so."""
    return function


def _parameters_of(signature: inspect.Signature, helps: dict[str, str]) -> Iterator[Parameter]:
    """A function's own, then the options of its groups, and last those of how it runs."""
    for name, declared in signature.parameters.items():
        if declared.kind is not declared.VAR_KEYWORD:
            yield Parameter(declared, helps.get(name, ""))
            continue
        group = get_args(declared.annotation)[0].__annotations__
        for option in sorted(group, key=RunOptions.__annotations__.__contains__):
            kind, *texts = get_args(group[option])
            default = False if kind is bool else None
            keyword = inspect.Parameter(option, declared.KEYWORD_ONLY, default=default)
            yield Parameter(keyword.replace(annotation=kind), *texts)


def _check(given: Mapping[str, Any], parameters: Mapping[str, Parameter]) -> None:
    """Refuse a value that is not among the choices, and an output that is one of the inputs."""
    from dkmer.formats.output import check_not_read

    outputs = []
    inputs = []
    for name, value in given.items():
        types, choices = parameters[name].types, parameters[name].choices
        if types == {Literal} and value is not None and value not in choices:
            raise OptionError(
                f"unknown {flag_name(name)} {value!r}; choose from {', '.join(choices)}"
            )
        if IO in types:
            outputs.append(value)
        elif (os.PathLike in types and name != "scheduler") or name == "self":
            inputs.append(value)
    for output in outputs:
        check_not_read(output, _paths_in(inputs))


def _paths_in(given: Any) -> Iterator[Any]:
    """Yield the paths of files and of results' stores, however they are nested."""
    if isinstance(given, Mapping | list | tuple):
        items: Iterable[Any] = given.values() if isinstance(given, Mapping) else given
        for item in items:
            yield from _paths_in(item)
    else:
        yield given._store.label if hasattr(given, "_store") else given


@functools.cache
def _entry(name: str, help: str) -> str:
    return textwrap.fill(
        f"{name}: {help}", _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8
    )
