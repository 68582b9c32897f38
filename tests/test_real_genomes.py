"""Against KMC, on the bacterial genomes in Debian's ragout-examples."""

import shutil
import subprocess
from pathlib import Path

import pytest

import dkmer

GENOMES = sorted(Path("/usr/share/doc/ragout/examples/H.Pylori/references").glob("*.fasta.gz"))[:2]


def kmc_list(name):
    """The k-mers of a database, in alphabetical order."""
    dump = ["kmc_tools", "transform", name, "dump", "-s", "list"]
    subprocess.run(dump, check=True, capture_output=True)
    return Path("list").read_bytes().split()[::2]


@pytest.mark.skipif(not GENOMES or not shutil.which("kmc"), reason="needs kmc and ragout-examples")
@pytest.mark.parametrize("k", [15, 21, 31, 32, 33, 63, 64])
def test_sets_and_their_intersection_equal_those_of_kmc(k, here):
    for name, path in zip("ab", GENOMES, strict=True):
        count = ["kmc", f"-k{k}", "-ci1", "-fm", "-m2", "-r", "-n64", path, name, "."]
        subprocess.run(count, check=True, capture_output=True)
    intersect = ["kmc_tools", "simple", "a", "b", "intersect", "both"]
    subprocess.run(intersect, check=True, capture_output=True)
    shared, sketched = kmc_list("both"), dkmer.sketch(GENOMES, k=k, scaled=1)
    pair = sketched.compare().pairs().iloc[0]
    assert list(pair.iloc[2:5]) == [len(shared), len(kmc_list("a")), len(kmc_list("b"))]
    sketched.diff(*sketched.names, shared=True, output="shared")
    assert sorted(Path("shared").read_bytes().split()) == shared
