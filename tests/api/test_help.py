"""`help()` is enough to use any public name, and the options are declared once."""

import dataclasses
import doctest
import inspect
import re

import numpy as np
import pytest

import dkmer
from dkmer.api.result import Result
from dkmer.engine.options import RunOptions
from dkmer.options import AlignOptions, ClusterOptions, InputOptions, SketchOptions
from dkmer.sketches.registry import METHODS, method_named

PUBLIC = {name: getattr(dkmer, name) for name in dkmer.__all__}
MEMBERS = {
    f"{name}.{attribute}": getattr(kind, attribute)
    for name, kind in PUBLIC.items()
    if inspect.isclass(kind) and not issubclass(kind, Exception)
    for attribute in dir(kind)
    if not attribute.startswith("_")
}
WITH_EXAMPLES = [
    name
    for name, value in PUBLIC.items()
    if name in ("compare", "count", "demo", "merge", "open", "sketch")
    or (inspect.isclass(value) and not issubclass(value, Exception))
]
CONSTRUCTORS = {
    f"{name}.__init__": kind.__init__
    for name, kind in PUBLIC.items()
    if inspect.isclass(kind) and issubclass(kind, Result)
}
"""A result's parameters are explained here, and a structure's in the docstring of its class."""


def parameters_of(value):
    if inspect.isclass(value) and issubclass(value, Exception | Result):
        return []
    names = []
    for name, parameter in inspect.signature(value).parameters.items() if callable(value) else []:
        if parameter.kind is parameter.VAR_KEYWORD:
            names += [f"**{name}", *RunOptions.__annotations__]
        elif name != "self":
            names.append(name)
    return sorted(names)


@pytest.mark.parametrize("name", PUBLIC | MEMBERS | CONSTRUCTORS)
def test_help_explains_each_parameter_and_the_result(name):
    value = (PUBLIC | MEMBERS | CONSTRUCTORS)[name]
    text = inspect.getdoc(value)
    assert text
    section = re.search(r"(?m)^Args:\n((?:    .*\n?)*)", text)
    explained = re.findall(r"(?m)^    ([\w*]+): \S", section[1]) if section else []
    assert sorted(explained) == parameters_of(value)
    if inspect.isroutine(value) and inspect.signature(value).return_annotation is not None:
        assert "\nReturns:\n" in text
    if "threads" in explained:
        assert "\nRaises:\n" in text


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, value in (PUBLIC | MEMBERS).items()
        if name in WITH_EXAMPLES or ">>>" in (value.__doc__ or "")
    ],
)
def test_examples_give_what_they_show(name, here):
    text = inspect.getdoc((PUBLIC | MEMBERS)[name])
    test = doctest.DocTestParser().get_doctest(text, {"dkmer": dkmer, "np": np}, name, None, 0)
    report = []
    results = doctest.DocTestRunner().run(test, out=report.append)
    assert (results.failed, results.attempted > 0) == (0, True), "".join(report)


@pytest.mark.parametrize(
    ("name", "groups"),
    [
        ("sketch", [SketchOptions, InputOptions]),
        ("compare", [SketchOptions, InputOptions, AlignOptions]),
        ("cluster", [SketchOptions, InputOptions, AlignOptions, ClusterOptions]),
        ("Collection.compare", [AlignOptions]),
        ("Collection.cluster", [AlignOptions, ClusterOptions]),
        ("Comparison.cluster", [AlignOptions, ClusterOptions]),
        ("count", [InputOptions]),
        ("classify", [InputOptions]),
        ("Collection.search", [InputOptions, AlignOptions]),
        ("Collection.gather", [InputOptions]),
    ],
)
def test_signatures_have_the_declared_options(name, groups):
    parameters = inspect.signature((PUBLIC | MEMBERS)[name]).parameters
    for group in groups:
        declared = dataclasses.asdict(group())
        if name != "sketch":  # The others read whole sequences when they need them.
            declared.pop("sequences", None)
        assert {option: parameters[option].default for option in declared} == declared


def test_the_declared_options_cover_the_methods():
    declared = SketchOptions.declared()
    assert list(declared["method"].choices) == list(METHODS)
    taken = {"method", "min_count", "sequences"}
    for method in map(method_named, METHODS):
        taken |= {field.name for field in dataclasses.fields(method)} | method.sizing_options.keys()
    assert declared.keys() <= taken
