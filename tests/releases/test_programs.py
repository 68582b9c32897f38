"""A program that follows the manual of release 3 keeps working.

The folder `release_3` has a frozen copy of that manual's programs, and of the names in its two
references. They pin what a program can rely on, and not wording, warnings or default values.
Edit them only for a breaking change, whose upgrade step is in CHANGELOG.md.
"""

import glob
import inspect
import json
import operator
import os
import re
import runpy
import shlex
import shutil
from pathlib import Path

import click
import pytest

import dkmer
from dkmer.cli.commands import dkmer_command
from dkmer.options import TuningOptions

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
RELEASE = Path(__file__).parent / "release_3"
NAMES = json.loads((RELEASE / "names.json").read_text())
# Some pages use the names of a reader's own files, and the demo's files stand in for those.
STAND_INS = {
    "genomes": "bins",
    "isolates": "outbreak",
    "isolate.fa": "new/isolate.fa",
    "genes.fa": "queries/genes.fa",
}


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    dkmer.demo(folder, examples=True)
    (folder / "species.csv").write_text("alpha_99,Alpha prima\nalpha,Alpha prima\n")
    return folder


@pytest.fixture
def playground(examples, here):
    """A working folder with the files of the demo."""
    shutil.copytree(examples, here, dirs_exist_ok=True)


@pytest.fixture
def own_files(playground):
    shutil.rmtree("genomes.zarr")
    for name, stand_in in STAND_INS.items():
        os.rename(stand_in, name)


def commands_of(page):
    """Each command's words, and the columns of the table that it writes, if it writes one."""
    text = (RELEASE / f"{page}.txt").read_text()
    for line, columns in re.findall(r"(?m)^dkmer (.*)(?:\n  (.*))?", text):
        words = [one for word in shlex.split(line) for one in sorted(glob.glob(word)) or [word]]
        yield words, columns.split()


def first_line_of_result(words, printed):
    text = Path(words[words.index("-o") + 1]).read_text() if "-o" in words else printed
    return text.partition("\n")[0]


@pytest.mark.parametrize("page", sorted(path.stem for path in RELEASE.glob("*.txt")))
def test_commands_run_and_their_tables_keep_their_columns(page, cli, request):
    request.getfixturevalue("own_files" if page == "readme" else "playground")
    commands = list(commands_of(page))
    assert commands
    for words, columns in commands:
        status, printed, messages = cli(*words)
        assert status == 0, (words, messages)
        # As CHANGELOG.md says, the matrix of `locate` has no column for a query that is absent.
        if columns := [column for column in columns if column != "geneC"]:
            header = re.split("[\t,]", first_line_of_result(words, printed))
            assert header[: len(columns)] == columns, words


def test_the_python_page_runs_and_its_frames_keep_their_columns(playground):
    results = runpy.run_path(RELEASE / "python.py")
    for name, columns in NAMES["frames"].items():
        assert results[name].columns[: len(columns)].tolist() == columns, name


def test_the_page_on_own_sketches_runs(playground):
    assert len(runpy.run_path(RELEASE / "own_sketch.py")["lost"]) == 2 * 31


def test_the_readmes_python_runs(own_files):
    assert runpy.run_path(RELEASE / "readme.py")["matrix"].shape == (6, 6)


# CHANGELOG.md has the upgrade step for these.
OF_SKETCH_ALONE = set(TuningOptions.__annotations__)


def test_functions_and_methods_take_the_arguments_that_they_took():
    for name, parameters in NAMES["calls"].items():
        signature = inspect.signature(operator.attrgetter(name)(dkmer))
        by_place = parameters["by_place"]
        named = slice(by_place[:1] == ["self"], len(by_place))
        assert list(signature.parameters)[named] == by_place[named], name
        by_name = set(parameters["by_name"]) - (set() if name == "sketch" else OF_SKETCH_ALONE)
        signature.bind(*by_place, **dict.fromkeys(by_name))


def test_other_public_names_exist():
    for name in NAMES["attributes"]:
        operator.attrgetter(name)(dkmer)
    sketch = dkmer.SetMin({1: 10, 2: 1}, rows=2, columns=8, seed=3)
    assert (sketch.rows, sketch.columns, sketch.seed) == (2, 8, 3)
    counting_filter = dkmer.CountBF(10, hashes=3, counter_bits=4)
    assert (counting_filter.hashes, counting_filter.counter_bits) == (3, 4)
    assert dkmer.BloomFilter(10, 0.25).hashes == 2


def test_errors_are_caught_as_they_were():
    for name, bases in NAMES["errors"].items():
        assert set(bases) <= {base.__name__ for base in getattr(dkmer, name).__mro__}, name


def test_commands_have_the_flags_and_the_choices_that_they_had():
    context = click.Context(dkmer_command)
    for name, flags in NAMES["commands"].items():
        options = dkmer_command.get_command(context, name).get_params(context)
        now = {flag: option for option in options for flag in option.opts}
        for flag, choices in flags.items():
            if name != "sketch" and flag.strip("-").replace("-", "_") in OF_SKETCH_ALONE:
                continue
            assert flag in now, name
            for choice in choices:
                now[flag].type.convert(choice, now[flag], context)
