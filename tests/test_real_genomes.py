"""Against KMC and Simka, on the bacterial genomes in Debian's ragout-examples."""

import gzip
import os
import random
import shutil
import subprocess
from pathlib import Path

import pandas
import pytest

import dkmer
from tests import plain

WHOLE = os.getenv("DKMER_TEST_WHOLE")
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
    folder, lines = tmp_path_factory.mktemp("real"), None if WHOLE else 4300
    for name, path in zip("ab", GENOMES, strict=True):
        text = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
        (folder / f"{name}.fa").write_bytes(b"".join(text[:lines]))
    return [folder / "a.fa", folder / "b.fa"]


@pytest.mark.parametrize("k", [15, 21, 31, 32, 33, 63, 64] if WHOLE else [31, 33, 64])
def test_sets_and_their_intersection_equal_those_of_kmc(k, genomes, here):
    sizes = [len(kmc_lines(kmc(path.stem, path, k))) for path in genomes]
    run("kmc_tools", "simple", "a", "b", "intersect", "both")
    shared = [line[:k] for line in kmc_lines("both")]
    sketched = dkmer.sketch(genomes, k=k, scaled=1)
    assert list(sketched.compare().pairs().iloc[0, 2:5]) == [len(shared), *sizes]
    sketched.diff("a", "b", shared=True, output="shared")
    assert sorted(Path("shared").read_bytes().split()) == shared


@pytest.mark.parametrize("k", [12, 31, 64])
def test_set_operations_equal_those_of_kmc_tools(k, genomes, here):
    tables = [dkmer.count(path, k=k) for path in genomes]
    for path in genomes:
        kmc(path.stem, path, k)
    for function, operation in ((dkmer.intersect, "intersect"), (dkmer.subtract, "kmers_subtract")):
        for least, most in ((1, 1000), (2, 3)):
            run("kmc_tools", "simple", "a", "b", operation, "out", f"-ci{least}", f"-cx{most}")
            function(tables, min_count=least, max_count=most).export("ours.txt", force=True)
            assert sorted(Path("ours.txt").read_bytes().splitlines()) == kmc_lines("out")


@pytest.mark.parametrize("k", [4, 21, 28, 31, 32, 55, 64] if WHOLE else [4, 32, 55])
def test_tables_equal_those_of_kmc(k, genomes, here):
    ((_, genome),) = plain.parse(genomes[0].read_text())
    Path("reads.fq").write_text(plain.fastq(plain.reads(genome[:20_000], 3000, 150)))
    for path, kind in ((genomes[0], "-fm"), ("reads.fq", "-fq")):
        dkmer.count(path, k=k).export("ours.txt", force=True)
        assert sorted(Path("ours.txt").read_bytes().splitlines()) == kmc_lines(
            kmc("a", path, k, kind)
        )
    assert plain.dumped(dkmer.import_("a.txt")) == plain.dumped(dkmer.count("reads.fq", k=k))


@pytest.mark.skipif(not shutil.which("simka"), reason="needs simka")
def test_bray_curtis_equals_that_of_simka(genomes, here):
    sequences = [plain.parse(path.read_text())[0][1][:30_000] for path in genomes]
    files = [here / f"r{n}.fq" for n in range(3)]
    for n, path in enumerate(files):
        path.write_text(plain.fastq(plain.reads(sequences[n % 2], 1500 * (n + 1), seed=n)))
    Path("list").write_text("".join(f"{path.stem}: {path}\n" for path in files))
    options = "-kmer-size 21 -abundance-min 0 -max-reads -1 -nb-cores 1 -max-memory 2000"
    run("simka", "-in", "list", "-out", "out", "-out-tmp", "tmp", *options.split())
    theirs = pandas.read_csv("out/mat_abundance_braycurtis.csv.gz", sep=";", index_col=0)
    tables = [dkmer.count(path, f"{path.stem}.zarr", k=21) for path in files]
    for ours in (
        dkmer.compare(tables),
        dkmer.compare(files, k=21, scaled=1, min_count=1, abundance=True),
    ):
        pandas.testing.assert_frame_equal(ours.matrix("bray-curtis"), theirs, atol=1e-6)


@pytest.fixture(scope="module")
def species():
    """Whole genomes of four species, sketched, and their files."""
    paths = sorted(GENOMES[0].parents[2].glob("*/references/*.fasta.gz"))
    files = {f"{path.parts[-3]}/{path.name}": path for path in paths}
    return dkmer.sketch(files), files


def test_clusters_are_the_species(species):
    frame = species[0].cluster(threshold=0.92)
    assert frame["cluster"].tolist() == list(pandas.factorize(frame["name"].str[:6])[0] + 1)
    assert frame["cluster"].max() == 4


def test_gather_finds_a_mixture(species):
    store, files = species
    names = [next(name for name in files if name.startswith(one)) for one in ("H.P", "S.A", "V.C")]
    reads, shares = [], {}
    for name, count in zip(names, (60_000, 30_000, 10_000), strict=True):
        genome = "".join(
            one for _, one in plain.parse(gzip.decompress(files[name].read_bytes()).decode())
        )
        starts = random.Random(0).choices(range(len(genome) - 150), k=count)
        reads += [genome[start : start + 150] for start in starts]
        shares[name] = count / 100_000
    found = store.gather({"mixture": reads})
    assert dict(zip(found["name"], found["f_unique_weighted"], strict=True)) == pytest.approx(
        shares, abs=0.03
    )
