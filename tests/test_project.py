"""The rules of the code, and the examples in the manual."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import dkmer
from tests import manual

ROOT = Path(__file__).parents[1]
MOST_MODULES = 20
DECIMAL = re.compile(r"\d+\.\d{6,}")


def test_imports_follow_the_layout():
    linter = Path(sys.executable).with_name("lint-imports")
    done = subprocess.run([linter, "--no-cache"], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_a_folder_can_be_taken_in_at_a_glance():
    modules = Counter(
        str(path.parent.relative_to(ROOT))
        for path in (ROOT / "dkmer").rglob("*.py")
        if path.name != "__init__.py"
    )
    assert modules["dkmer/api"] > 0
    assert {folder: count for folder, count in modules.items() if count > MOST_MODULES} == {}


def test_the_architecture_page_names_every_package():
    page = (manual.DOCS / "architecture.md").read_text()
    rows = [line.split("|")[1] for line in page.splitlines() if line.startswith("| `")]
    packages = {path.parent.name for path in (ROOT / "dkmer").glob("*/__init__.py")}
    assert packages - set(re.findall(r"`(\w+)`", "".join(rows))) == set()


def test_the_citation_is_of_this_version():
    assert f"\nversion: {dkmer.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def examples(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.stem)
def test_commands_print_what_the_manual_shows(page, tmp_path):
    """The last digits of an estimate can depend on the processor."""
    shown = page.read_text()
    printed, folder = manual.rerun(page, tmp_path)
    assert DECIMAL.sub("N", printed).split() == DECIMAL.sub("N", shown).split()
    numbers = [list(map(float, DECIMAL.findall(text))) for text in (printed, shown)]
    assert numbers[0] == pytest.approx(numbers[1], rel=1e-6)
    for name in manual.pictures_in(page):
        assert (folder / name).read_bytes().startswith(b"\x89PNG")


def test_the_examples_give_what_was_simulated(here):
    """The manual's output is rewritten by a script, so this holds it to the truth."""
    dkmer.demo(here, examples=True)
    names = {}
    exec("\n".join(examples("docs/python.md", "python")), names)
    assert names["matrix"].loc["alpha", "alpha_99"] == pytest.approx(0.99, abs=0.002)
    assert names["identities"].loc["bin.1", "bin.2"] == 1
    assert set(names["clusters"]["representative"]) == {"bin.1", "bin.5", "bin.6"}
    assert names["hits"].loc[0, ["match", "ani"]].tolist() == [
        "alpha_99",
        pytest.approx(0.995, 1e-3),
    ]
    assert names["of_pigs"].names == ["alpha_99", "alpha_95"]
    assert names["profiles"]["coverage"].tolist() == pytest.approx([6, 2, 4, 0.2], rel=0.1)
    assert names["unexplained"] == pytest.approx({"gut": 0.2, "skin": 0}, abs=0.05)
    snps = dkmer.compare("outbreak", metric="snps").matrix("snps")
    assert snps.loc["case1"].tolist() == [0, 2, 5, 4, 100]
    assert names["distances"].loc["case1"].tolist() == [0, 2, 5, 4, 100, 12, 8]


def test_the_manuals_own_sketches_are_right(here, monkeypatch):
    dkmer.demo("playground", examples=True)
    monkeypatch.chdir("playground")
    names = {}
    for block in re.findall(
        r"(?s)```python\n(.*?)```", (manual.DOCS / "own-sketch.md").read_text()
    ):
        exec(block, names)
    exact = dkmer.sketch(names["genomes"], scaled=1)
    assert list(names["sizes"].values()) == pytest.approx(list(exact.sizes), rel=0.03)
    assert names["jaccard"] == pytest.approx(exact.compare().matrix("jaccard").to_numpy(), abs=0.03)
    assert len(names["lost"]) == 2 * 31
    assert names["tetranucleotides"].sum() == dkmer.count(names["genomes"], k=4).total


def test_the_readmes_examples_run(here, cli):
    dkmer.demo("playground", examples=True)
    (here / "playground/bins").rename("genomes")
    (here / "playground/new/isolate.fa").rename("isolate.fa")
    (here / "playground/queries/genes.fa").rename("genes.fa")
    (here / "playground/outbreak").rename("isolates")
    (here / "playground/reads").rename("reads")
    lines = "".join(examples("README.md", "sh")).splitlines()
    commands = [line.partition("#")[0].split()[1:] for line in lines if line.startswith("dkmer")]
    assert commands
    for words in commands:
        status, _, messages = cli(*words)
        assert (status, "warning" in messages) == (0, False), messages
    names = {}
    exec("\n".join(examples("README.md", "python")), names)
    assert names["matrix"].loc["bin.1", "bin.2"] == 1


def anchors_in(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text().lower())
    return {re.sub(r"[^\w\- ]", "", heading).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(manual.DOCS.glob("*.md"))], ids=lambda page: page.stem
)
def test_links_in_the_manual_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_in(target), (path, anchor)
