"""`help()` is enough to use any public name, and the options are declared once."""

import dataclasses
import doctest
import inspect
import re
import subprocess
import sys

import numpy as np
import pytest

import dkmer
from dkmer.api.result import Result
from dkmer.comparison.columns import COLUMNS
from dkmer.comparison.text import FORMATS
from dkmer.options import SketchOptions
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


def parameters_of(value):
    if inspect.isclass(value) and issubclass(value, Exception | Result):
        return []
    parameters = inspect.signature(value).parameters if callable(value) else []
    return sorted(name for name in parameters if name != "self")


@pytest.mark.parametrize("name", PUBLIC | MEMBERS)
def test_help_explains_each_parameter_and_the_result(name):
    value = (PUBLIC | MEMBERS)[name]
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


def test_the_declared_options_cover_the_methods():
    declared = SketchOptions.__annotations__
    assert dkmer.sketch.parameters["method"].choices == list(METHODS)
    taken = {"method", "min_count", "sequences"}
    for method in map(method_named, METHODS):
        taken |= {field.name for field in dataclasses.fields(method)} | method.sizing_options.keys()
    assert declared.keys() <= taken


def test_the_declared_choices_are_those_that_exist():
    declared = dkmer.compare.parameters
    assert declared["metric"].choices == [one.name for one in COLUMNS if one.is_metric]
    assert declared["format"].choices == list(FORMATS)


NEW_OPTION = """
import sys
from typing import Annotated
from dkmer import options

options.CohortOptions.__annotations__["shiny"] = Annotated[int | None, "How much to shine."]
import dkmer
from dkmer.cli.exits import run

for job in (dkmer.compare, dkmer.Collection.cluster, dkmer.Cohort.tree, dkmer.Cohort.export):
    assert "shiny: How much to shine." in job.__doc__
run(["cluster", "--help"])
run(["cluster", "a.fa", "--threshold", "1", "--shiny", "3"])
"""


def test_an_option_is_declared_in_one_place(here):
    """It then is a keyword, an entry in the help and a flag, and it reaches the job."""
    (here / "a.fa").write_text(">a\nACGT\n")
    done = subprocess.run([sys.executable, "-c", NEW_OPTION], capture_output=True, text=True)
    assert re.search(r"--shiny N +How much to shine", done.stdout), done.stderr
    assert "--shiny is for a cohort" in done.stderr


def test_an_unknown_keyword_is_refused():
    with pytest.raises(TypeError, match="treshold"):
        dkmer.compare({"a": "ACGT"}, treshold=0.9)
