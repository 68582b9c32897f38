"""Against KMC, on the bacterial genomes in Debian's ragout-examples."""

import gzip
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import dkmer
from tests import plain

GENOMES = sorted(Path("/usr/share/doc/ragout/examples/H.Pylori/references").glob("*.fasta.gz"))[:2]


pytestmark = pytest.mark.skipif(
    not GENOMES or not shutil.which("kmc"), reason="needs kmc and ragout-examples"
)


def run(*arguments):
    subprocess.run(list(map(str, arguments)), check=True, capture_output=True)


def kmc(name, path, k, kind="-fm"):
    run("kmc", f"-k{k}", "-ci1", "-cs4000000000", kind, "-m2", "-r", "-n64", path, name, ".")
    return name


def kmc_lines(name):
    run("kmc_tools", "transform", name, "dump", "-s", f"{name}.txt")
    return Path(f"{name}.txt").read_bytes().splitlines()


@pytest.fixture(scope="module")
def genomes(tmp_path_factory):
    """The first 300 kbp of two strains. $DKMER_TEST_WHOLE takes all of them."""
    folder, lines = tmp_path_factory.mktemp("real"), None if os.getenv("DKMER_TEST_WHOLE") else 4300
    for name, path in zip("ab", GENOMES, strict=True):
        text = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
        (folder / f"{name}.fa").write_bytes(b"".join(text[:lines]))
    return [folder / "a.fa", folder / "b.fa"]


@pytest.mark.parametrize("k", [15, 21, 31, 32, 33, 63, 64])
def test_sets_and_their_intersection_equal_those_of_kmc(k, genomes, here):
    sizes = [len(kmc_lines(kmc(path.stem, path, k))) for path in genomes]
    run("kmc_tools", "simple", "a", "b", "intersect", "both")
    shared = [line[:k] for line in kmc_lines("both")]
    sketched = dkmer.sketch(genomes, k=k, scaled=1)
    assert list(sketched.compare().pairs().iloc[0, 2:5]) == [len(shared), *sizes]
    sketched.diff("a", "b", shared=True, output="shared")
    assert sorted(Path("shared").read_bytes().split()) == shared


@pytest.mark.parametrize("k", [4, 21, 28, 31, 32, 55, 64])
def test_tables_equal_those_of_kmc(k, genomes, here):
    ((_, genome),) = plain.parse(genomes[0].read_text())
    Path("reads.fq").write_text(plain.fastq(plain.reads(genome[:20_000], 3000, 150)))
    for path, kind in ((genomes[0], "-fm"), ("reads.fq", "-fq")):
        dkmer.count(path, k=k).export("ours.txt", force=True)
        assert sorted(Path("ours.txt").read_bytes().splitlines()) == kmc_lines(
            kmc("a", path, k, kind)
        )
    assert plain.dumped(dkmer.import_("a.txt")) == plain.dumped(dkmer.count("reads.fq", k=k))
