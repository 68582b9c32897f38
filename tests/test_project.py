"""The rules of the code, and the examples in the manual."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dkmer
from tests.plain import dna, mutated, parse
from tests.profiles.reads import fastq, reads_of

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]


CASE = dna(3000)
OTHER_CASE = mutated(CASE, 2)
# What each command in the manual must print or write, by how the command starts. The two cases have
# 2,980 21-mers and 2,970 31-mers each, and each mutation changes k of those.
EXPECTED = {
    "classify": r"(\d+) of the \1 trustworthy k-mers are not.*\n.*listed \1 trustworthy",
    "cluster genomes/": r"\nbeta\t2\tbeta\t1\t1\nbeta_98\t2\tbeta\t0\.98\t1\n",
    "cluster": r"alpha_99\t1\talpha.*\n(.*\n)*beta\t(\d)\t(\w+)\nbeta_98\t\2\t\3\n",
    "compare a-map.zarr": r"a-map\tb-map\t2970\t3032\t2970\t.*\t0\.(49|50)\d*\n",
    "compare a.zarr": r"a\t0\t0.33333333\n",
    "compare cases.zarr": r"case1\tcase2\t2908\t2970\t2970\t",
    "compare genomes/ --align": r"\nbeta\tbeta_98\t.*\t0\.98\t1\t1\t20000\t0\n",
    "compare genomes/": r"\nbeta\tbeta_98\t.*\t0\.9(79|80)\d*\t[\d.]+\n",
    "compress": r"bits a k-mer, in \S+; .*a k-mer that was not counted gets",
    "count a.fq.gz": r"3,032 distinct 31-mers, with counts that add up to 5,940",
    "count b.fq.gz": r"2,970 distinct 31-mers, with counts that add up to 2,970",
    "count c": r"2,970 distinct 31-mers",
    "count genome.fa": r"3,022 distinct 21-mers",
    "count reads.fq.gz -o reads.zarr -k 21": r"3,022 distinct 21-mers",
    "count reads.fq.gz -o reads.zarr": r"3,032 distinct 31-mers",
    "count reads.fq.gz -o solid.zarr": r": 0 distinct 21-mers",
    "diff": r"^(case1\t[ACGT]{31}\n){62}(case2\t[ACGT]{31}\n){62}",
    "evaluate": r'"total_error": 0, .* "distinct": 3022',
    "export": r"6 signatures",
    "gather": r"\nmetagenome.beta.0.*\n(?!metagenome)",
    "histo": r"^1 84\n2 2938\n",
    "import": r"6 samples, k=31, scaled=1000",
    "intersect": r"2,908 distinct 31-mers",
    "merge a.zarr": r"3,032 distinct 31-mers, with counts that add up to 8,910",
    "merge index.zarr": r"6 samples, k=31, scaled=100",
    "plot": r"^.PNG",
    "profile": r"^query.*\ngut\tbeta\t(1|0\.99\d*)\t0\.9[67]\d*\t0\.[56]\d*\t1\t1.*\n(?!gut)",
    "query markers.zarr": r"^(\w+\t0\n)+(\w+\t1\n){31}(\w+\t0\n)+dkmer",
    "query": rf"^{CASE[:21]}\t2\n{CASE[1:22]}\t2\n",
    "search cases.zarr": r"\ngenome\tcase1\t2970\t3032\t2970\t",
    "search kept.zarr": r"\t100.00\t100.00\t100.00\tbeta\tisolate\n",
    "search": r"^query.*\nisolate\tbeta\t.*\t1\t0\nisolate\tbeta_98\t",
    "sketch cases.fa": r"sketched 2 samples, 5,940 sampled k-mers",
    "sketch genomes/": r"sketched 6 samples",
    "subtract": r": 31 distinct 31-mers",
    "tree": r"\(beta(:[\d.e-]+),'beta_98'(:[\d.e-]+)\)|\('beta_98':[\d.e-]+,beta:",
}


def test_imports_follow_the_layout():
    linter = Path(sys.executable).with_name("lint-imports")
    done = subprocess.run([linter, "--no-cache"], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def examples(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def genomes(here):
    """The files that the manual names: the demo's genomes, and two cases two mutations apart."""
    dkmer.demo("genomes")
    for path in (here / "genomes").glob("*.fa"):
        path.rename(path.with_suffix(".fa.gz"))
    for name in ("isolate.fa", "metagenome.fq.gz"):
        shutil.copy("genomes/beta.fa.gz", name)
    for name in ("cases.fa", "genome.fa", "reads.fq.gz", "a.fq.gz"):
        (here / name).write_text(f">case1\n{CASE}\n>case2\n{OTHER_CASE}\n")
    (here / "b.fq.gz").write_text(f">case1\n{CASE}\n")
    rows = [f"{path.name},90,1\n" for path in (here / "genomes").glob("*.fa.gz")]
    (here / "report.tsv").write_text("".join(["genome,completeness,contamination\n", *rows]))
    control = CASE[:40] + CASE[40].translate(str.maketrans("ACGT", "CGTA")) + CASE[41:]
    for name, genome in (("case1", CASE), ("case2", OTHER_CASE), ("control", control)):
        (here / f"{name}.fa").write_text(f">{name}\n{genome}\n")
    ((_, beta),) = parse((here / "isolate.fa").read_text())
    (here / "gut.fq.gz").write_text(fastq(reads_of(beta, 0.6)))
    (here / "lineages.csv").write_text("ident,superkingdom,genus\nbeta,Bacteria,Beta\n")
    (here / "gene.fa").write_text(f">gene\n{CASE[:22]}\n")


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples_run(page, genomes):
    names = {}
    exec("\n".join(examples(page, "python")), names)
    assert names["result"].matrix("ani").loc["alpha", "alpha_99"] == pytest.approx(0.99, abs=0.002)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "dkmer " in "".join(examples(page, "sh"))]
)
def test_commands_in_the_manual_give_the_right_results(page, genomes, cli, here):
    lines = [line for block in examples(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("dkmer")]
    assert commands
    for words in commands:
        arguments = []
        for word in words:
            arguments += sorted(here.glob(word)) if "*" in word else [word]
        status, output, messages = cli(*arguments)
        assert status == 0, messages
        if "-o" in words and (written := here / words[words.index("-o") + 1]).is_file():
            output = written.read_text("latin-1")
        start = next(start for start in EXPECTED if " ".join(words).startswith(start))
        assert re.search(EXPECTED[start], output + messages), (words, output[:999], messages)


def test_links_in_the_manual_lead_somewhere():
    for page in [*PAGES, "deploy/README.md"]:
        for path, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text()
        ):
            target = (ROOT / page).parent / path if path else ROOT / page
            assert target.exists(), (page, path)
            heading = f"(?im)^#+ {anchor.replace('-', '.')}$"
            assert not anchor or re.search(heading, target.read_text().replace("`", "")), anchor
