"""What real libraries do to reads: uneven depth, mates far apart, duplicates and adapters."""

import random
import shutil
import subprocess
import tarfile
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer.sequences.chunks import Chunk
from dkmer.sequences.reader import Reader
from dkmer.sequences.sources import Source
from dkmer.sequences.studying import SOUND_SCALE
from tests import plain
from tests.profiles.reads import GENOMES, changed, fastq, reads_of

GENOME = GENOMES["a"]


@pytest.fixture(scope="module")
def store():
    return dkmer.sketch(GENOMES, scaled=5)


def studied(text, k):
    """The mark of each run, and the share of the k-mers that the qualities call sound."""
    reader = Reader(k, per_record=False, studies_reads=True)
    runs = reader.read(Chunk(Source("reads", "reads", len(text), data=text.encode())), 0)
    marks = [mark for one in runs for mark in one.records[int(one.continues) :].tolist()]
    probed, sound = reader.qualities
    return marks, sound / SOUND_SCALE / probed if probed else None


@settings(max_examples=30)
@given(st.randoms(use_true_random=True), st.integers(7, 400), st.sampled_from([5, 31, 64]))
def test_names_and_qualities_are_studied_alike_however_the_text_is_cut(chance, block, k):
    stems = [f"run:{chance.randrange(10**9)}x" for _ in range(5)]
    names = [stem + ending for stem in stems for ending in ("/1", ".2 more words", "\t2:N", "/3")]
    reads = [plain.dna(chance.randint(k, 150), seed) for seed in range(len(names))]
    scores = [chance.choice([2, 10, 20, 40]) for _ in names]
    text = "".join(
        fastq([read], [name], chr(33 + score))
        for read, name, score in zip(reads, names, scores, strict=True)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dkmer.sequences.reader.BLOCK_SIZE", block)
        marks, share = studied(text, k)
    assert (marks, share) == studied(text, k)
    assert marks[::4] == marks[1::4] == marks[2::4]
    assert len({*marks}) == 2 * len(stems)
    kmers = [(len(read) - k + 1) * (score > 2) for read, score in zip(reads, scores, strict=True)]
    chances = [(1 - 10 ** (-score / 10)) ** k for score in scores]
    assert share == pytest.approx(np.average(chances, weights=kmers), abs=1e-5)


def test_errors_that_lie_together_spoil_fewer_kmers():
    quality = "+" * 20 + "I" * 130
    text = "".join(f"@r{number}\n{GENOME[:150]}\n+\n{quality}\n" for number in range(3000))
    chances = [1 - 10 ** ((33 - ord(one)) / 10) for one in quality]
    wanted = np.mean([np.prod(chances[at : at + 31]) for at in range(120)])
    assert studied(text, 31)[1] == pytest.approx(wanted, abs=0.01)


def test_one_set_of_reads_gives_one_profile_in_any_form(store, here):
    chance = random.Random(0)
    starts = [chance.randrange(len(GENOME) - 200) for _ in range(500)]
    fragments = [(start, GENOME[start : start + chance.randint(160, 200)]) for start in starts]
    fragments += fragments[::5]
    first, second, lines = [], [], []
    for number, (start, bases) in enumerate(fragments):
        left, right = (changed(one, 0.002, chance.random()) for one in (bases[:150], bases[-150:]))
        quality = "I" * 140 + "5" * 10
        first.append(f"@r{number}/1\n{left}\n+\n{quality}\n")
        second.append(f"@r{number}/2\n{plain.reverse_complement(right)}\n+\n{quality}\n")
        for flag, place, read, own in (
            (99, start, left, quality),
            (147, start + len(bases) - 150, right, quality[::-1]),
        ):
            line = f"r{number}\t{flag}\tc\t{place + 1}\t60\t150M\t*\t0\t0\t{read}\t{own}\n"
            lines.append((place, line))
    texts = {
        "s_R1.fq": first,
        "s_R2.fq": second,
        "joined.fq": first + second,
        "interleaved.fq": [one for pair in zip(first, second, strict=True) for one in pair],
        "shuffled.fq": chance.sample(first + second, 2 * len(first)),
        "sorted.sam": ["@SQ\tSN:c\tLN:200000\n", *(line for _, line in sorted(lines))],
    }
    for name, text in texts.items():
        Path(name).write_text("".join(text))
    with tarfile.open("s.tar", "w") as tar:
        tar.add("s_R1.fq")
        tar.add("s_R2.fq")
    forms = list(texts)[2:]
    if shutil.which("samtools"):
        for name, options in {"by_name.bam": ["-n"], "by_place.bam": []}.items():
            subprocess.run(["samtools", "sort", *options, "-o", name, "sorted.sam"], check=True)
            forms.append(name)
    wanted = store.profile(["s_R1.fq", "s_R2.fq"], paired=True).iloc[:, 1:]
    assert wanted["coverage"].tolist() == pytest.approx([500 * 180 / 200_000], rel=0.12)
    assert wanted["ani"][0] > 0.998
    assert store.profile("s.tar", paired=True).iloc[:, 1:].equals(wanted)
    for form in forms:
        assert store.profile(form, chunk_size=50_000).iloc[:, 1:].equals(wanted), form


def test_reads_that_all_have_one_name_are_no_mates(store, here):
    reads = reads_of(GENOME, 3)
    Path("same.fq").write_text(fastq(reads, ["read"] * len(reads)))
    assert store.profile("same.fq")["coverage"][0] == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("coverage", [0.3, 1, 4, 15])
@pytest.mark.parametrize("spread", [0.5, 1])
def test_uneven_depth_is_no_divergence(store, coverage, spread):
    chance = random.Random(1)
    windows = range(0, len(GENOME) - 500, 500)
    depths = [chance.lognormvariate(0, spread) for _ in windows]
    chosen = chance.choices(windows, depths, k=round(coverage * len(GENOME) / 150))
    starts = [window + chance.randrange(500) for window in chosen]
    found = store.profile({"r": [GENOME[at : at + 150] for at in starts]}, error_rate=0)
    assert found["ani"][0] > (0.995 if coverage >= 1 else 0.993)
    assert 0.85 * coverage < found["coverage"][0] <= 1.001 * coverage


@pytest.mark.parametrize("coverage", [1.5, 10])
def test_the_reads_of_what_a_genome_lacks_are_unexplained(store, coverage):
    strain = changed(GENOME[:140_000], 0.005) + plain.dna(60_000, 77)
    found = store.profile({"r": reads_of(strain, coverage)}, error_rate=0)
    assert found["coverage"][0] == pytest.approx(coverage, rel=0.12)
    assert found.attrs["unexplained"]["r"] == pytest.approx(0.3, abs=0.08)


def test_adapters_are_neither_errors_nor_more_than_their_share(store, here):
    adapter = plain.dna(60, 78)
    through = [
        (read[: 70 + number % 20] + changed(adapter, 0.03, number) + "G" * 20)[:150]
        for number, read in enumerate(reads_of(plain.dna(50_000, 79), 1))
    ]
    Path("r.fq").write_text(fastq(reads_of(GENOME, 1) + through, quality="I"))
    found = store.profile("r.fq")
    assert found["coverage"][0] == pytest.approx(1, rel=0.1)
    assert found.attrs["unexplained"]["r"] == pytest.approx(0.2, abs=0.08)


def patchy(rates):
    """The genome, with its genes of 1 kbp changed at each of the rates in turn."""
    genes = (GENOME[at : at + 1000] for at in range(0, len(GENOME), 1000))
    return "".join(changed(gene, rates[n % len(rates)], n) for n, gene in enumerate(genes))


@pytest.mark.parametrize(("coverage", "error_rate"), [(2, 0), (2, 0.01), (12, 0.01)])
def test_fast_genes_count_in_the_ani_and_errors_do_not(store, coverage, error_rate):
    reads = {"r": reads_of(patchy([0.005, 0.075]), coverage, error_rate=error_rate)}
    # The truth is 0.96, and containment alone gives 0.976.
    assert store.profile(reads, error_rate=error_rate)["ani"][0] == pytest.approx(0.962, abs=0.005)


def test_a_genome_is_listed_unless_it_is_clearly_below_the_least_ani(store):
    reads = {"r": reads_of(patchy([0.005, 0.075]), 3)}
    (ani,) = store.profile(reads, error_rate=0)["ani"]
    assert store.profile(reads, error_rate=0, min_ani=ani + 0.001)["ani"].tolist() == [ani]
    with pytest.warns(dkmer.DkmerWarning, match="just below --min-ani"):
        assert store.profile(reads, error_rate=0, min_ani=ani + 0.008).empty


def test_an_abundant_sister_species_does_not_lower_the_ani(store):
    reads = reads_of(changed(GENOME, 0.01), 1) + reads_of(changed(GENOME, 0.12, 1), 15)
    assert store.profile({"r": reads}, error_rate=0)["ani"][0] == pytest.approx(0.99, abs=0.004)


def test_a_narrow_miss_is_mentioned(store):
    reads = {"r": reads_of(changed(GENOME, 0.054), 5)}
    with pytest.warns(dkmer.DkmerWarning, match=r"r: just below --min-ani 0.95.*: a at 0\.94"):
        assert store.profile(reads, error_rate=0).empty


def test_every_taxon_has_a_number_of_its_own_in_every_report(store, here):
    lineages = {"a": "d__Bacteria;Same;Same;O;F;G;one", "b": "d__Bacteria;P;C;O;F;G;two"}
    lineages |= {"c": "Unclassified Bacteria", "d": "Unclassified"}
    taxonomy = pandas.DataFrame({"classification": lineages})
    reads = {name: reads_of(GENOMES[name], 2) for name in "abc"}
    samples = {"both": reads["a"] + reads["b"] + reads["c"], "one": reads["b"]}
    store.profile(samples, "k", taxonomy=taxonomy, format="kreport", error_rate=0)
    both, one = (
        [line.split("\t") for line in Path(f"k/{name}.kreport").read_text().splitlines()]
        for name in samples
    )
    assert len({row[4] for row in both}) == len(both) == 2 + 1 + 6 + 6
    assert {tuple(row[3:]) for row in one} < {tuple(row[3:]) for row in both}
    assert float(both[2][0]) == pytest.approx(100, abs=8)
    store.profile({"r": samples["both"]}, "c", taxonomy=taxonomy, format="cami", error_rate=0)
    ids = [line.split("\t")[0] for line in Path("c").read_text().splitlines()[4:-1]]
    assert (len(set(ids)), len(ids), "two" in ids) == (13, 13, True)
    with pytest.warns(dkmer.DkmerWarning, match="no lineage for 1 genome: d"):
        store.profile({"r": reads_of(GENOMES["d"], 2)}, taxonomy=taxonomy, error_rate=0)
