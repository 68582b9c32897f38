"""Unitigs against a plain walk, and reads wherever assemblies are aligned."""

import random
import tarfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer.assembly import assembling
from dkmer.assembly.graph import spell_unitigs
from tests import plain
from tests.alignment.plain import edited
from tests.plain import dna, mutated, reverse_complement

GENOME = dna(20_000)


def sequenced(genome, depth, seed=0, length=150, errors=0.002):
    generator = random.Random(seed)
    reads = []
    for _ in range(int(depth * len(genome) / length)):
        start = generator.randrange(1 - length, len(genome))
        read = genome[max(start, 0) : start + length]
        changes = int(errors * len(read) + generator.random())
        read = mutated(read, changes, generator.random()) if changes else read
        reads.append(reverse_complement(read) if generator.random() < 0.5 else read)
    return reads


def write_reads(path, reads):
    Path(path).write_text(plain.fastq(reads))
    return Path(path)


def plain_unitigs(counts, depth):
    """The unitigs that have two ends, each on its alphabetically smaller strand."""
    counts = {kmer: count for kmer, count in counts.items() if count >= 2}
    counts |= {reverse_complement(kmer): count for kmer, count in counts.items()}
    least = max(3, int(depth) // 5)

    def rivals(kmer):
        """The counts of the k-mers that end in the same k - 1 bases."""
        return sorted(counts[one] for base in "ACGT" if (one := base + kmer[1:]) in counts)

    def leads(kmer):
        *_, second, best = 0, *rivals(kmer)
        return counts[kmer] == best >= least and 5 * second <= best and second < 0.4 * depth

    def following(kmer):
        others = [one for base in "ACGT" if (one := kmer[1:] + base) in counts]
        return next((one for one in others if leads(kmer) and leads(reverse_complement(one))), None)

    def is_contested(kmer):
        return len(rivals(kmer)) > 1 and not leads(kmer)

    found = set()
    for first in (one for one in counts if counts[one] >= least):
        if following(reverse_complement(first)):
            continue
        path = [first]
        while kmer := following(path[-1]):
            path.append(kmer)
        ends = reverse_complement(first), path[-1]
        length = len(path) + len(first) - 1
        is_arm = all(map(is_contested, ends)) and length <= 1000
        is_arm = is_arm and sum(sum(rivals(end)) for end in ends) / 2 < 1.4 * depth
        if not is_arm and length >= 130 and sum(map(counts.get, path)) / len(path) >= depth / 4:
            text = first + "".join(kmer[-1] for kmer in path[1:])
            found.add(min(text, reverse_complement(text)))
    return found


@settings(max_examples=20)
@given(st.integers(0, 1 << 30), st.sampled_from([21, 31, 33, 55, 63]), st.integers(0, 12))
def test_unitigs_are_those_of_a_plain_walk(seed, k, other_depth):
    repeat = dna(300, seed + 1)
    genome = dna(700, seed) + repeat + dna(400, seed + 2) + mutated(repeat, 1) + dna(500, seed + 3)
    reads = sequenced(genome, 30, seed, errors=0.005)
    reads += sequenced(mutated(genome, 6, seed), other_depth, seed + 1)
    depth = (30 + other_depth) * (151 - k) / 150 * 0.995**k
    table = dkmer.count({"a": reads}, k=k)._store.content
    lines = spell_unitigs(table, depth).text.tobytes().decode().splitlines()[1::2]
    assert len(lines) > 1
    assert sorted(min(one, reverse_complement(one)) for one in lines) == sorted(
        plain_unitigs(plain.counts(reads, k), depth)
    )


def test_a_circle_is_spelt_once():
    table = dkmer.count({"a": [GENOME[:3000] + GENOME[:30]] * 20}, k=31)._store.content
    (unitig,) = spell_unitigs(table, 20).text.tobytes().decode().splitlines()[1::2]
    assert len(unitig) == 3030
    assert any(one in 3 * GENOME[:3000] for one in (unitig, reverse_complement(unitig)))


@pytest.mark.parametrize(
    ("depth", "length", "errors"), [(40, 150, 0.002), (16, 100, 0.002), (40, 3000, 0.01)]
)
def test_reads_are_aligned_as_their_genome_is(here, depth, length, errors):
    reads = write_reads(
        "r.fq", sequenced(edited(GENOME, 20, 3, spacing=300), depth, 0, length, errors)
    )
    (pair,) = dkmer.compare({"a": GENOME, "r": reads}, align=True, scaled=1).pairs().itertuples()
    assert (20 - (depth < 20) <= pair.snps <= 20, pair.indels) == (True, 3)
    assert (pair.query_aligned > 0.99, pair.ani > 0.998) == (True, True)


def test_a_store_keeps_the_unitigs_of_reads_under_their_own_files(here, cli):
    reads = sequenced(GENOME, 30)
    write_reads("x_R1.fq", reads[::2])
    write_reads("x_R2.fq", reads[1::2])
    Path("y.fa").write_text(plain.fasta(sequenced(mutated(GENOME, 5), 90)))
    with tarfile.open("x.tar", "w") as tar:
        tar.add("x_R1.fq", "t_R1.fq")
        tar.add("x_R2.fq", "t_R2.fq")
    line = "sketch x_R1.fq x_R2.fq y.fa x.tar --paired --sequences --scaled 1 -o s.zarr --append"
    assert cli(*line.split(), "--chunk-size", 200_000)[0] == 0
    store = dkmer.open("s.zarr")
    assert store.samples()["files"].tolist()[:2] == ["x_R1.fq;x_R2.fq", "y.fa"]
    assert store.compare(metric="snps").matrix().loc["x"].tolist() == [0, 5, 0]
    assert "added 0 samples" in cli(*line.split())[2]
    assert store.search("y.fa", metric="snps", top=1).pairs()["match"].tolist() == ["y"]
    assert store.cluster(metric="snps", threshold=1)["cluster"].tolist() == [1, 2, 1]
    assert len(dkmer.locate("y.fa", {"gene": GENOME[5000:6000]})) == 1


UNTRUSTED = {
    "too little depth": lambda: sequenced(GENOME, 3),
    "of errors": lambda: sequenced(GENOME, 40, length=3000, errors=0.05),
    "a mixture of strains": lambda: sequenced(GENOME, 20) + sequenced(mutated(GENOME, 200), 20, 1),
    "a metagenome": lambda: [
        read
        for depth in (15, 35, 80, 180, 200)
        for read in sequenced(dna(300_000 // depth, depth), depth)
    ],
}


@pytest.mark.parametrize("cause", UNTRUSTED)
def test_reads_that_cannot_be_trusted_are_refused_or_left_out(here, cause):
    samples = {"a": GENOME, "r": write_reads("r.fq", UNTRUSTED[cause]()), "b": GENOME}
    with pytest.raises(dkmer.InputError, match=f"r.fq: .*{cause}"):
        dkmer.compare(samples, align=True, scaled=1)
    with pytest.warns(dkmer.DkmerWarning, match=f"left out r .*{cause}"):
        assert dkmer.compare(samples, align=True, scaled=1, skip_bad=True).names == ["a", "b"]


def test_an_assembly_whose_contigs_are_as_short_as_reads_is_aligned_with_a_warning(here):
    genome = dna(2_100_000, 3)
    Path("a.fa").write_text(plain.fasta([genome[at : at + 200] for at in range(0, 2_100_000, 200)]))
    with pytest.warns(dkmer.DkmerWarning, match="taken as assemblies.*: short"):
        pairs = dkmer.compare({"whole": genome, "short": Path("a.fa")}, align=True).pairs()
    assert pairs[["aligned_ani", "snps"]].values.tolist() == [[1, 0]]
    Path("thin.fa").write_text(plain.fasta(sequenced(genome, 1)))
    with pytest.raises(dkmer.InputError, match="too little depth"):
        dkmer.compare({"whole": genome, "thin": Path("thin.fa")}, align=True)


def test_the_bubbles_of_a_second_strain_are_counted(here):
    reads = sequenced(GENOME, 40) + sequenced(edited(GENOME, 12, 0, spacing=900), 25, 1)
    with pytest.warns(dkmer.DkmerWarning, match=r"mixture of strains: r \(1[2-4]\)"):
        pairs = dkmer.compare({"r": write_reads("r.fq", reads), "a": GENOME}, align=True).pairs()
    assert pairs["snps"].tolist() == [0]


def test_the_bubbles_within_repeats_are_no_mixture(here):
    families = [dna(1000, seed) for seed in range(1, 5)]
    copies = [mutated(family, 3, seed) for family in families for seed in range(4)]
    genome = GENOME + "".join(copy + dna(300, 9 + number) for number, copy in enumerate(copies))
    samples = {"r": write_reads("r.fq", sequenced(genome, 40)), "a": genome}
    assert dkmer.compare(samples, align=True).pairs()["snps"].tolist() == [0]


def test_a_second_organism_gets_a_warning(here):
    reads = write_reads("r.fq", sequenced(GENOME, 60) + sequenced(dna(20_000, 1), 18))
    with pytest.warns(dkmer.DkmerWarning, match="mixture of organisms or a metagenome: r"):
        dkmer.sketch({"r": reads}, sequences=True, scaled=1)


def test_damaged_reads_and_reads_per_record_are_refused(here):
    Path("r.fq").write_text(plain.fastq(sequenced(GENOME, 20))[:-200])
    with pytest.raises(dkmer.InputError, match=r"r\.fq: record"):
        dkmer.snps("r.fq")
    with pytest.raises(dkmer.InputError, match="leave out --per-record"):
        dkmer.snps("r.fq", per_record=True)


def test_a_large_graph_gets_fewer_threads_and_then_a_refusal(here, monkeypatch):
    reads = {"r": write_reads("r.fq", sequenced(GENOME, 20))}
    monkeypatch.setattr(assembling, "graph_bytes", lambda *_: 900_000_000)
    assert len(dkmer.snps(reads, memory="2GB", threads=4)) == 1
    with pytest.raises(dkmer.OptionError, match="assembling r takes 1,029 MB"):
        dkmer.snps(reads, memory="1GB")
