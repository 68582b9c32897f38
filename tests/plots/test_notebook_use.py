"""Summaries, pictures, sparse matrices, and the shell's completion."""

import importlib.util
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

import dkmer
from dkmer.cli.commands import dkmer_command
from dkmer.counts.spectra import valley_and_peak
from dkmer.engine import progress
from tests import plain
from tests.conftest import PLAIN_ENVIRONMENT
from tests.plain import dna, mutated

pytestmark = pytest.mark.filterwarnings(
    "ignore:1 empty", "ignore:left 1 empty", "ignore:no k-mer is shared"
)
GENOME, ODD = dna(3000), "<img src=x> & $\\nope$ 日本"
SAMPLES = {
    ODD: GENOME,
    "far": dna(3000, 1),
    "near": mutated(GENOME, 9),
    "empty": "",
    "half": GENOME[:1500],
}


@pytest.fixture(scope="module")
def genomes():
    return dkmer.sketch(SAMPLES, scaled=1)


class Text(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_summaries_show_names_as_text(genomes, here):
    table = dkmer.count({"a": GENOME * 2}, "<b>.zarr")
    shown = {
        genomes: f"{ODD}2,970",
        genomes.compare(metric="jaccard"): f"near{ODD}",
        genomes.compare(metric="jaccard", threshold=0.6): f"{ODD}near",
        genomes.search({"q": GENOME}): f"q{ODD}2,970",
        table: "<b>.zarr",
        table.compress(method="csf"): "arbitrary",
    }
    for result, text in shown.items():
        page = Text(result)
        assert text in page.text
        assert not page.tags & {"img", "b"}


def test_sparse_matrices_have_the_values_of_the_dense_ones(genomes):
    result = genomes.compare()
    dense = result.matrix("containment").fillna(0).to_numpy() * (1 - np.eye(5))
    assert (result.to_sparse("containment").toarray() == dense).all()
    assert result.to_sparse("jaccard", threshold=0.6).nnz == 2
    found = genomes.search({"q": GENOME[:1500]})
    assert (found.to_sparse().toarray() == found.matrix().fillna(0).to_numpy()).all()


def texts_in(figure):
    assert figure._repr_png_().startswith(b"\x89PNG")
    return [one.get_text() for one in figure.findobj(lambda artist: hasattr(artist, "get_text"))]


def test_a_heat_map_puts_related_samples_together(genomes):
    figure = genomes.plot(metric="jaccard")
    names = [one.get_text() for one in figure.axes[1].get_yticklabels()]
    assert abs(names.index(ODD) - names.index("near")) == 1
    wanted = genomes.compare().matrix("jaccard").loc[names, names].fillna(0).to_numpy()
    assert (figure.axes[1].images[0].get_array().filled(0) == wanted).all()
    assert ODD in texts_in(figure)
    assert "q" in texts_in(genomes.search({"q": GENOME}).plot())


def test_a_tree_and_a_breakdown(genomes, cli, here):
    assert {f" {ODD}", " far"} < set(texts_in(genomes.plot(kind="tree")))
    query = {"mix": [GENOME, GENOME, SAMPLES["far"], dna(3000, 2)]}
    genomes.gather(query, "found.csv", threshold_bp=0)
    assert {ODD, "50.0%, 100% of the genome", "25.0%"} < set(texts_in(dkmer.plot("found.csv")))
    assert cli("plot", "found.csv", "-o", "found.svg")[0] == 0
    assert b"<svg" in (here / "found.svg").read_bytes()


def test_spectra_of_reads_and_of_genomes_are_told_apart():
    reads = dkmer.count({"a": plain.reads(dna(20_000), 6000)}, k=21)
    valley, peak = valley_and_peak(reads._table.spectrum)
    assert 2 <= valley <= 10
    assert peak == pytest.approx(6000 * 80 / 20_000 * 0.93, abs=2)
    assert f"coverage peak: {peak}" in texts_in(reads.plot())
    genome = dkmer.count({"a": GENOME + GENOME[:100] * 7}, k=21)
    assert genome.plot().axes[0].get_yscale() == "log"
    assert {"this map", "setmin"} < set(texts_in(genome.compress().plot(table=genome)))


def test_mistakes_with_pictures(cli, here, monkeypatch):
    dkmer.count({"a": GENOME}, "t.zarr").compress("m.zarr", method="csf")
    (here / "t.tsv").write_text("f_unique_weighted\n1\n")
    for arguments, message in {
        "t.zarr -o a.jpeg": "ends in .png",
        "t.zarr -o a.png --kind tree": "choose the kind from spectrum",
        "m.zarr -o a.png": "--table",
        "t.tsv -o a.png": "neither a store nor",
    }.items():
        assert message in cli("plot", *arguments.split())[2]
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert "pip install matplotlib" in cli("plot", "t.zarr", "-o", "a.png")[2]
    assert not list(here.glob("a.[pj]*"))


def test_progress_in_a_notebook_shows_and_then_goes(monkeypatch):
    shown = []

    class Notebook:
        kernel, HTML, update = None, str, shown.append

        def get_ipython(self):
            return self

    notebook = Notebook()
    notebook.display = Notebook()
    notebook.display.display = lambda *_, **__: notebook
    monkeypatch.setitem(sys.modules, "IPython", notebook)
    monkeypatch.setattr(progress, "_DELAY", 0)
    with progress.progress("Reading", 2, quiet=False) as advance:
        advance()
    assert shown == ['Reading <progress value="1" max="2"></progress>', ""]


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("dkmer ga", "plain,gather"),
        ("dkmer compare --metric br", "plain,bray-curtis"),
        ("dkmer tree g", "file,g"),
    ],
)
def test_the_shell_is_offered_commands_metrics_and_files(line, offered):
    asked = {
        "_DKMER_COMPLETE": "bash_complete",
        "COMP_WORDS": line,
        "COMP_CWORD": str(line.count(" ")),
    }
    output = subprocess.check_output(
        [sys.executable, "-m", "dkmer"], env=PLAIN_ENVIRONMENT | asked, text=True
    )
    assert output.split() == [offered]


def test_help_has_an_example_that_parses_for_each_command():
    for name, command in dkmer_command.commands.items():
        _, _, own, *arguments = command.epilog.split()
        assert (own, command.make_context(name, arguments).args) == (name, [])
