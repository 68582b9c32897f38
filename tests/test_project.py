"""The rules of the code, and the examples in the manual."""

import ast
import re
import shlex
from pathlib import Path

import pytest

import dkmer
from tests.plain import dna, mutated

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
LAYERS = [
    "errors",
    "limits",
    "kernels",
    "structures",
    "sequences",
    "store",
    "formats",
    "jobs",
    "",
    "cli",
]


def layer_of(module):
    top = [*module.split("."), ""][1]
    return LAYERS.index({"__main__": "cli"}.get(top, top if top in LAYERS else ""))


def test_imports_point_down_the_layers():
    for path in (ROOT / "dkmer").rglob("*.py"):
        own = layer_of(".".join(path.relative_to(ROOT).with_suffix("").parts))
        for node in ast.walk(ast.parse(path.read_text())):
            names = [node.module] if isinstance(node, ast.ImportFrom) else []
            names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in names:
                assert not name.startswith("dkmer") or layer_of(name) <= own, (path, name)
                assert not name.startswith("zarr") or LAYERS[own] == "store", path
                assert not name.startswith(("dask", "distributed")) or own >= LAYERS.index("jobs")


def examples(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def genomes(here):
    dkmer.demo("genomes")
    for path in (here / "genomes").glob("*.fa"):
        path.with_suffix(".fa.gz").write_bytes(path.read_bytes())
        path.unlink()
    genome = dna(3000)
    cases = f">case1\n{genome}\n>case2\n{mutated(genome, 2)}\n"
    for name in (
        "outbreak.fa",
        "cases.fa",
        "genome.fa",
        "gene.fa",
        "reads.fq.gz",
        "a.fq.gz",
        "b.fq.gz",
    ):
        (here / name).write_text(cases)
    for name in ("isolate.fa", "metagenome.fq.gz"):
        (here / name).write_bytes((here / "genomes/beta.fa.gz").read_bytes())


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples_run(page, genomes):
    names = {}
    exec("\n".join(examples(page, "python")), names)
    assert names["result"].matrix("ani").loc["alpha", "alpha_99"] == pytest.approx(0.99, abs=0.002)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "dkmer " in "".join(examples(page, "sh"))]
)
def test_commands_in_the_manual_run(page, genomes, cli, here):
    lines = [line for block in examples(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("dkmer")]
    assert commands
    for words in commands:
        arguments = [one for word in words for one in (here.glob(word) if "*" in word else [word])]
        assert cli(*arguments)[0] == 0


def test_links_in_the_manual_lead_somewhere():
    for page in [*PAGES, "deploy/README.md"]:
        for path, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text()
        ):
            target = (ROOT / page).parent / path if path else ROOT / page
            assert target.exists(), (page, path)
            heading = f"(?im)^#+ {anchor.replace('-', '.')}$"
            assert not anchor or re.search(heading, target.read_text()), (page, anchor)
