"""`snps` on every kind of reads, and on samples whose differences could hide."""

import io
import random
import re
from pathlib import Path

import pytest

import dkmer
from tests.alignment.plain import edited
from tests.assembly.test_unitigs import sequenced, write_reads
from tests.plain import dna, mutated, reverse_complement
from tests.sequences import writers

REFERENCE = dna(30_000, 7)
ISOLATE = edited(REFERENCE, 20, 0, spacing=700)
ADAPTER = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCACATCACGATCTCGTATGCCGTCTTCTGCTTG" + "G" * 90


def noisy(reads, rate, seed=0):
    generator = random.Random(seed)

    def copied(base):
        if generator.random() >= rate:
            return base
        return generator.choice(["", base + generator.choice("ACGT"), generator.choice("ACGT")])

    return ["".join(map(copied, read)) for read in reads]


def long_reads(genome, rate, seed=0):
    return noisy(sequenced(genome, 40, seed, length=3000, errors=0), rate, seed)


def amplicons(genome):
    """Each has the reference's bases in its primers, and a depth of its own."""
    generator = random.Random(0)
    reads = []
    for start in range(0, len(genome) - 400, 300):
        stop = start + 400
        bases = REFERENCE[start : start + 24] + genome[start + 24 : stop - 24]
        bases += REFERENCE[stop - 24 : stop]
        reads += [bases[:250], reverse_complement(bases)[:250]] * generator.choice([25, 60, 200])
    return reads


def on_one_strand(reads):
    """A methylated motif is misread in most reads that have it."""
    generator = random.Random(0)
    return [
        re.sub("GAAGA", lambda _: generator.choice(["GAAGA", "GGAGA", "GGAGA"]), one)
        for one in reads
    ]


def with_adapters(genome):
    generator = random.Random(0)
    return [(one[: generator.randint(50, 150)] + ADAPTER)[:150] for one in sequenced(genome, 50)]


KINDS = {
    "short": lambda: sequenced(ISOLATE, 30),
    "shallow": lambda: sequenced(ISOLATE, 12),
    "adapters": lambda: with_adapters(ISOLATE),
    "amplicons": lambda: amplicons(ISOLATE),
    "long": lambda: long_reads(ISOLATE, 0.06),
    "methylated": lambda: on_one_strand(long_reads(ISOLATE, 0.02)),
    "a tenth of the reference": lambda: sequenced(ISOLATE, 90) + sequenced(REFERENCE, 10, 1),
}


def cohort_of(reads, **others):
    samples = {"a": REFERENCE, "r": write_reads("r.fq", reads), **others}
    return dkmer.snps(samples, reference="a")


def records_of(cohort, **options):
    stream = io.StringIO()
    cohort.export(stream, **options)
    return [line.split("\t") for line in stream.getvalue().splitlines() if line[0] != "#"]


@pytest.mark.parametrize("kind", KINDS)
def test_reads_have_the_snps_of_their_assembly(here, kind):
    cohort = cohort_of(KINDS[kind](), assembly=ISOLATE)
    distances = cohort.compare().matrix()["r"]
    assert (distances["assembly"], distances["a"] >= 19) == (0, True)
    assert set(cohort.samples()["status"]) == {"ok"}


def test_a_snp_under_a_primer_is_called_from_the_next_amplicon(here):
    genome = REFERENCE[:3010] + mutated(REFERENCE[3010], 1) + REFERENCE[3011:]
    assert cohort_of(amplicons(genome)).diff("a", "r")["position"].tolist() == [3011]


def test_calls_do_not_depend_on_order_format_or_chunks(here):
    reads = sequenced(edited(REFERENCE, 20, 10), 20)
    wanted = records_of(cohort_of(reads), indels=True)
    Path("r.bam").write_bytes(writers.bam(reads))
    for path, run in (
        (write_reads("s.fq", reads[::-1]), {"chunk_size": 50_000, "threads": 2}),
        (Path("r.bam"), {"threads": 1}),
    ):
        cohort = dkmer.snps({"a": REFERENCE, "r": path}, reference="a", **run)
        assert records_of(cohort, indels=True) == wanted


def test_the_vcf_has_the_reads_of_each_allele(here):
    site = 9000
    other = mutated(REFERENCE[site], 1)
    reads = [REFERENCE[start : start + 100] for start in range(0, 29_900, 5)]
    reads += [
        REFERENCE[start:site] + other + REFERENCE[site + 1 : start + 100]
        for start in range(site - 90, site - 10)
    ]
    reads[::2] = map(reverse_complement, reads[::2])
    (record,) = records_of(cohort_of(reads))
    assert record[1:5] + record[8:] == [
        "9001",
        ".",
        REFERENCE[site],
        other,
        "GT:DP:AD",
        "0",
        "1:98:18,80",
    ]


@pytest.mark.parametrize("reads", [sequenced, lambda genome, _: long_reads(genome, 0.02)])
def test_reads_and_an_assembly_have_the_same_indels(here, reads):
    genome = edited(REFERENCE, 5, 20, spacing=500, longest=20)
    records = records_of(
        cohort_of(reads(genome, 40), assembly=reverse_complement(genome)), indels=True
    )
    rebuilt = REFERENCE
    for _, position, _, old, new, *_ in reversed(records):
        assert rebuilt.startswith(old, int(position) - 1)
        rebuilt = rebuilt[: int(position) - 1] + new + rebuilt[int(position) - 1 + len(old) :]
    assert rebuilt == genome
    genotypes = ["".join(cell[0] for cell in record[9:]) for record in records]
    assert set(genotypes) <= {"011", "0.1"}
    assert genotypes.count("011") >= 20


def test_an_even_mixture_joins_one_cluster_and_links_none(here):
    with pytest.warns(dkmer.DkmerWarning, match="mixtures of strains, .*: r"):
        cohort = cohort_of(sequenced(ISOLATE, 40) + sequenced(REFERENCE, 40, 1), b=ISOLATE)
    row = cohort.samples().iloc[1]
    assert (row["status"], row["mixed"], row["minor"]) == (
        "mixed",
        20,
        pytest.approx(0.45, abs=0.05),
    )
    assert "20" in [text.get_text() for text in cohort.plot(kind="network").axes[0].texts]
    cohort.compare("d.zarr")
    for source in (cohort, "d.zarr"):
        first, mixed, second = dkmer.cluster(source, threshold=10)["cluster"]
        assert first != second
        assert mixed in (first, second)


@pytest.mark.parametrize(
    ("cause", "reads"),
    [
        ("too little depth", lambda: sequenced(ISOLATE, 2)),
        ("another species", lambda: sequenced(dna(30_000, 1), 20)),
        ("a metagenome", lambda: sequenced(ISOLATE, 10) + sequenced(dna(90_000, 1), 10)),
    ],
)
@pytest.mark.filterwarnings("ignore:under half")
def test_poor_reads_are_named_with_the_cause(here, cause, reads):
    with pytest.warns(dkmer.DkmerWarning, match=f"r \\({cause}"):
        cohort_of(reads())


def test_reads_from_a_copy_that_the_reference_lacks_give_no_snp(here):
    repeat = dna(1500, 3)
    copy = repeat[:700] + mutated(repeat[700], 1) + repeat[701:]
    flanks = [dna(3000, seed) for seed in range(10, 13)]
    reference = flanks[0] + repeat + flanks[1] + copy + flanks[2]
    swapped = flanks[0] + copy + flanks[1] + repeat + flanks[2]
    samples = {"a": reference, "b": swapped, "r": write_reads("r.fq", sequenced(swapped, 40))}
    assert dkmer.snps(samples, reference="a").compare().matrix().loc["b", "r"] == 0


def test_another_segment_a_doubled_plasmid_and_runs_all_count():
    segments = [dna(2000, seed) for seed in range(4)]
    runs = segments[0]
    for site in (400, 900, 1400):
        changed = runs[site : site + 4].translate(str.maketrans("ACGT", "CGTA"))
        runs = runs[:site] + changed + runs[site + 4 :]
    samples = {
        "a": segments,
        "reassorted": [*segments[:3], edited(segments[3], 120, 0, spacing=12)],
        "doubled": [*segments[:3], *[edited(segments[3], 5, 0, spacing=200)] * 2],
        "runs": [runs, *segments[1:]],
    }
    distances = dkmer.snps(samples, reference="a").compare().matrix()["a"]
    assert 110 <= distances["reassorted"] <= 120
    assert (distances["doubled"], 3 <= distances["runs"] <= 12) == (5, True)


def test_partial_genomes_link_no_outbreaks():
    samples = {
        "a": REFERENCE,
        "b": ISOLATE,
        "a part": REFERENCE[:17_000],
        "b part": ISOLATE[13_000:],
    }
    comparison = dkmer.snps(samples, reference="a").compare()
    assert comparison.matrix().isna().sum().tolist() == [0, 0, 1, 1]
    for threshold in (5, 14):
        assert comparison.cluster(threshold=threshold)["cluster"].tolist() == [1, 2, 1, 2]
