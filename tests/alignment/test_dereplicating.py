"""Dereplication by alignment and by quality."""

import random
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import dkmer
from dkmer import InputError, OptionError, StoreError
from dkmer.alignment.aligner import Aligner
from tests.alignment import plain as plain_alignment
from tests.alignment.plain import cut, edited, shuffled
from tests.plain import dna, fasta, mutated

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
GENOME = dna(20_000)
REPORTS = {
    "CheckM2": "Name\tCompleteness\tContamination\tCompleteness_Model_Used\n"
    "clean\t97.5\t0.4\tNeural Network (Specific Model)\ndirty.1\t99.9\t31.2\tGradient Boost\n",
    "CheckM": "Bin Id\tMarker lineage\t# genomes\tCompleteness\tContamination\t"
    "Strain heterogeneity\ndirty.1\tk__Bacteria (UID203)\t5449\t99.9\t131.2\t0.00\n"
    "clean\troot (UID1)\t5656\t97.5\t0.4\t0.00\n",
    "CheckM's printed table": "[2024-01-01 10:00:00] INFO: CheckM v1.2.2\n-----------\n"
    "  Bin Id    Marker lineage         0   Completeness   Contamination  \n-----------\n"
    "  clean     k__Bacteria (UID203)   3       97.50          0.40      \n"
    "  dirty.1   root (UID1)            0       99.90          31.20     \n-----------\n",
    "dRep": "genome,completeness,contamination\nclean.fa,97.5,0.4\n"
    "bins/dirty.1.fa.gz,99.9,31.2\nx,,\n",
    "a spreadsheet": '\ufeffBins;;\r\n;;\r\n"Genome";"Completeness (%)";"Contamination (%)"\r\n'
    '"clean";97,5%;0,4%\r\ndirty.1 ;99,9%;31,2%\r\n;;\r\n',
}


def chosen(frame):
    return dict(zip(frame["name"], frame["representative"], strict=True))


def descendants(count, seed):
    """Genomes on a random tree, some of them incomplete, and two strangers."""
    generator = random.Random(seed)
    genomes = [dna(2000, seed)]
    for number in range(count):
        genomes.append(mutated(generator.choice(genomes), generator.randrange(16), seed + number))
    genomes = [one[: generator.choice([1200, 2000, 2000])] for one in genomes]
    return {f"g{number:02}": one for number, one in enumerate([*genomes, dna(2000, -1), "N"])}


@settings(max_examples=15)
@given(st.integers(2, 1 << 30), st.sampled_from([3, 60, 1 << 20]), st.sampled_from([1, 1 << 27]))
def test_clusters_are_those_of_taking_the_genomes_in_turn(seed, front, group_bytes):
    collection = dkmer.sketch(descendants(20, seed), scaled=1, sequences=True)
    comparison = collection.compare(align=True)
    values = comparison.matrix().stack()
    sizes = dict(zip(collection.names, collection.sizes, strict=True))
    order = sorted(sizes, key=lambda name: (-sizes[name], name))
    wanted = plain_alignment.representatives(order, dict(values[values >= 0.994]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dkmer.clusters.links._FRONT_ENTRIES", front)
        patch.setattr("dkmer.alignment.tiles._LARGEST_GROUP", group_bytes + 250_000)
        found = collection.cluster(threshold=0.994, align=True)
    assert chosen(found) == wanted
    assert_frame_equal(comparison.cluster(threshold=0.994, align=True), found)
    for row in found[found["name"] != found["representative"]].itertuples():
        assert row.aligned_ani == values[row.name, row.representative]


def test_genomes_are_aligned_only_to_representatives(monkeypatch):
    aligned = []
    align = Aligner.align
    monkeypatch.setattr(
        Aligner, "align", lambda self, a, b: aligned.append(len(a)) or align(self, a, b)
    )
    found = dkmer.cluster(
        {f"g{n}": mutated(GENOME, 5, n) for n in range(40)}, threshold=0.99, align=True
    )
    assert (found["cluster"].max(), sum(aligned)) == (1, 39)


def test_a_shared_plasmid_makes_no_cluster_and_half_a_genome_does():
    plasmid = dna(2000, 1)
    samples = {
        "host": [GENOME, plasmid],
        "other host": [dna(19_000, 2), plasmid],
        "half": shuffled(random.Random(0).sample(cut(GENOME, 2000), 5)),
    }
    found = dkmer.cluster(samples, threshold=0.99, align=True, scaled=5)
    assert found.drop(columns="rule").values.tolist() == [
        ["host", 1, "host", 1, 1], ["other host", 2, "other host", 1, 1], ["half", 1, "host", 1, 1],
    ]  # fmt: skip
    comparison = dkmer.compare(samples, align=True, scaled=5, min_aligned=0.05)
    assert comparison.cluster(threshold=0.99, min_aligned=0.05)["cluster"].max() == 1
    assert_frame_equal(comparison.cluster(threshold=0.99, align=True, min_aligned=0.15), found)
    with pytest.raises(StoreError, match=r"min-aligned 0\.05, not 0\.01"):
        comparison.cluster(threshold=0.99, align=True, min_aligned=0.01)


def test_clusters_by_snps():
    samples = {"a": GENOME, "b": edited(GENOME, 10, 0), "c": edited(GENOME, 11, 0, seed=1)}
    found = dkmer.cluster(samples, threshold=10, metric="snps", scaled=1)
    snps = dkmer.compare(samples, metric="snps", scaled=1).matrix("snps")
    assert found["snps"].tolist() == [
        snps.loc[*pair] for pair in found[["name", "representative"]].values
    ]
    assert found["cluster"].tolist() == [1, 1, 2]


@pytest.fixture
def bins(here):
    Path("bins").mkdir()
    Path("bins/clean.fa").write_text(fasta([GENOME]))
    Path("bins/dirty.1.fa").write_text(fasta([mutated(GENOME, 9), dna(6000, 1)]))
    return {"inputs": "bins", "threshold": 0.95, "scaled": 5}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("kind", REPORTS)
def test_quality_picks_the_clean_genome(kind, encoding, bins, cli):
    Path("report").write_bytes(REPORTS[kind].encode(encoding))
    assert set(dkmer.cluster(**bins, align=True)["representative"]) == {"dirty.1"}
    line = "cluster bins --align --threshold 0.95 --quality report --representatives kept.txt"
    status, output, _ = cli(*line.split(), "--scaled", 5)
    assert (status, Path("kept.txt").read_text()) == (0, "bins/clean.fa\n")
    assert output.splitlines()[2].split("\t")[:4] == ["dirty.1", "1", "clean", "0.99955"]


def test_ditto_marks_in_a_report_do_not_join_its_rows(bins):
    rows = 'clean,95,0,"\ndirty.1,95,9,"\n'
    Path("q.csv").write_text(f"genome,completeness,contamination,note\n{rows}")
    assert set(dkmer.cluster(**bins, quality="q.csv")["representative"]) == {"clean"}


def test_equal_quality_goes_to_the_higher_n50_and_then_the_name(here):
    samples = {"c": [GENOME], "a": cut(GENOME, 5000), "b": [GENOME]}
    Path("q.csv").write_text("genome,completeness,contamination\na,90.1,0.02\nb,95,1\nc,90,0\n")
    found = dkmer.cluster(samples, threshold=0.95, quality="q.csv", scaled=5)
    assert set(found["representative"]) == {"b"}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("clean,90,1", r"q\.csv: it has no row for 1 genome: dirty\.1"),
        ("clean,90,1\ndirty.1,NA,1", "line 3: the completeness 'NA' is not a percentage"),
        ("clean,90,1\ndirty.1,120,1", "line 3: the completeness '120'"),
        ("clean,90,1\ndirty.1,90,1\nclean.fa,80,1", "clean could be on any of the lines 2, 4"),
    ],
)
def test_a_report_that_does_not_fit_is_refused(rows, message, bins):
    Path("q.csv").write_text(f"genome,completeness,contamination\n{rows}\n")
    with pytest.raises(InputError, match=message):
        dkmer.cluster(**bins, output="out.tsv", quality="q.csv")
    assert not Path("out.tsv").exists()


def test_options_that_cannot_be_followed_are_refused(bins):
    with pytest.raises(InputError, match="this is sequence, not a quality report"):
        dkmer.cluster(**bins, quality="bins/clean.fa")
    with pytest.raises(OptionError, match="jaccard comes from k-mers"):
        dkmer.cluster(**bins, align=True, metric="jaccard")
    with pytest.raises(OptionError, match="an output each"):
        dkmer.cluster(**bins, output="x", representatives="./x")
    with pytest.raises(OptionError, match="no such file of its own"):
        dkmer.cluster(**bins, per_record=True, representatives="x")
    with pytest.raises(OptionError, match="no such file of its own"):
        dkmer.sketch({"a": "ACGT" * 9}, scaled=1).cluster(threshold=0.95, representatives="x")
    with pytest.raises(dkmer.DkmerError, match=r"clean\.fa"):
        dkmer.cluster(**bins, representatives="bins/clean.fa", force=True)


def test_a_store_lists_files_that_can_be_found_from_elsewhere(bins, here, monkeypatch):
    dkmer.sketch("bins", "s.zarr", scaled=5, sequences=True)
    monkeypatch.chdir("bins")
    dkmer.cluster("../s.zarr", threshold=0.95, representatives="../kept.txt")
    assert (here / "kept.txt").read_text() == f"{here}/bins/dirty.1.fa\n"
