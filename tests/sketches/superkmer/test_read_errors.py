"""The reads of an isolate lose their errors, and all else keeps every k-mer."""

import random
from pathlib import Path

import pytest

import dkmer
from tests import plain
from tests.plain import dna
from tests.profiles.reads import fastq, reads_of

pytestmark = pytest.mark.usefixtures("here")
GENOME = dna(6000)
ISOLATE = reads_of(GENOME, 30, error_rate=0.005)


def held(reads, **options):
    """The sketch of some reads, with every k-mer sampled."""
    Path("reads.fq").write_text(fastq(reads))
    return plain.sketches_in(dkmer.sketch("reads.fq", scaled=1, **options))["reads"]


@pytest.mark.parametrize(("coverage", "error_rate"), [(15, 0.002), (15, 0.01), (200, 0.005)])
def test_an_isolate_keeps_its_genome_and_little_else(coverage, error_rate):
    found = held(reads_of(GENOME, coverage, error_rate=error_rate)).keys()
    true = plain.kmers([GENOME], 31)
    assert len(found & true) > 0.95 * len(true)
    assert len(found - true) < 0.01 * len(true)


def test_it_is_a_min_count_that_depends_on_the_reads_alone(cluster):
    found = held(ISOLATE, abundance=True)
    least = min(found.values())
    assert least > 1
    assert found == plain.sketch(ISOLATE, min_count=least)
    shuffled = random.Random(0).sample(ISOLATE, len(ISOLATE))
    for options in {"chunk_size": 9000}, {"scheduler": cluster.scheduler_address}:
        assert held(shuffled, **options).keys() == found.keys()


@pytest.mark.parametrize(
    "others", [[(6000, 3)], [(40_000, 0.5)], [(6000, 10), (6000, 2), (9000, 1)]]
)
def test_a_metagenome_keeps_all(others):
    reads = list(ISOLATE)
    for seed, (length, coverage) in enumerate(others, 1):
        reads += reads_of(dna(length, seed), coverage, error_rate=0.005, seed=seed)
    assert held(reads) == held(reads, min_count=1)


def test_each_sample_is_judged_alone_and_assemblies_are_untouched():
    Path("deep.fq").write_text(fastq(ISOLATE))
    Path("shallow.fq").write_text(fastq(ISOLATE[:80]))
    # These genomes together have the spectrum of an isolate.
    Path("strains.fa").write_text(plain.fasta([plain.mutated(GENOME, 9, n) for n in range(30)]))
    files = ["deep.fq", "shallow.fq", "strains.fa"]
    default, whole = (dkmer.sketch(files, scaled=1, min_count=n).sizes for n in (None, 1))
    assert (default < whole).tolist() == [True, False, False]


def test_short_reads_in_fasta_are_reads_too():
    Path("reads.fa").write_text(plain.fasta(reads_of(GENOME, 100, 60, 0.002)))
    assert dkmer.sketch("reads.fa", scaled=1).sizes[0] <= len(GENOME)


@pytest.mark.parametrize("min_count", [None, 1])
def test_a_store_remembers_its_choice(min_count):
    dkmer.sketch({"genome": GENOME}, "first.zarr", scaled=1, min_count=min_count)
    dkmer.merge(["first.zarr"], "store.zarr")
    wanted = len(held(ISOLATE, min_count=min_count))
    for name in "ab":
        Path(f"{name}.fq").write_text(fastq(ISOLATE))
        assert dkmer.sketch(f"{name}.fq", "store.zarr", append=True).sizes[-1] == wanted


def test_gather_keeps_all_of_its_query():
    everything = len(held(ISOLATE, min_count=1))
    found = dkmer.sketch({"genome": GENOME}).gather("reads.fq", threshold_bp=0)
    assert found["query_bp"].tolist() == [everything]
