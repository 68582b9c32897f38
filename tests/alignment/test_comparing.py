"""Aligned comparisons and searches: their values, their formats, and their stores."""

import contextlib
import io
import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import dkmer
from dkmer import InputError, StoreError
from tests import plain
from tests.alignment.plain import cut, edited, shuffled
from tests.plain import dna, mutated

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
GENOME = dna(20_000)
SAMPLES = {
    "whole": [GENOME],
    "mutant": shuffled(cut(edited(GENOME, 100, 0), 5013)),
    "half": [GENOME[:6000] + "N" * 50 + GENOME[6050:10_050]],
    "stranger": [dna(20_000, 1)],
    "carrier": [dna(18_000, 2), GENOME[18_000:]],
    "empty": ["N" * 10],
}
ALIGNED = ["aligned_ani", "query_aligned", "match_aligned", "snps", "indels"]


@pytest.fixture
def folder(here):
    Path("g").mkdir()
    for name, records in SAMPLES.items():
        Path(f"g/{name}.fa").write_text(plain.fasta(records))
    return [f"g/{name}.fa" for name in SAMPLES]


@pytest.fixture(scope="module")
def collection():
    return dkmer.sketch(SAMPLES, scaled=5, sequences=True)


@pytest.fixture(scope="module")
def comparison(collection):
    return collection.compare(align=True)


def by_pair(frame):
    return {(row.query, row.match): tuple(row)[-5:] for row in frame.itertuples()}


def test_the_new_columns_follow_the_released_ones(collection, comparison):
    found = comparison.pairs()
    by_kmers = collection.compare().pairs().loc[:, :"mash"]
    assert list(found) == [*by_kmers, *ALIGNED]
    by_kmers = by_kmers.merge(found[["query", "match"]]).assign(ani=found["aligned_ani"])
    assert_frame_equal(found[list(by_kmers)], by_kmers)
    assert list(by_pair(found)) == [("whole", "mutant"), ("whole", "half"), ("mutant", "half")]
    assert by_pair(found)["whole", "mutant"] == (0.995, 1, 1, 100, 0)
    assert by_pair(found)["whole", "half"] == (1, 0.5, 1, 0, 0)


def test_the_screen_and_the_aligned_fraction_choose_the_pairs(collection):
    def listed(**options):
        return set(by_pair(collection.compare(align=True, **options).pairs()))

    assert listed(min_aligned=0.05) - listed() == {("whole", "carrier"), ("mutant", "carrier")}
    assert listed(screen=0.999) == {("whole", "half")}
    assert listed(threshold=0.999) == listed(metric="snps", threshold=3) == {("whole", "half")}
    assert ("whole", "half") in listed(metric="aligned-fraction", threshold=0.9)


def test_a_matrix_has_no_value_for_a_pair_that_did_not_align(comparison):
    matrix = comparison.matrix()
    assert matrix.loc["whole"].tolist() == pytest.approx([1, 0.995, 1, *[np.nan] * 3], nan_ok=True)
    assert np.isnan(matrix.loc["empty", "empty"])
    fractions = comparison.matrix("aligned-fraction")
    assert (fractions.loc["whole", "half"], fractions.loc["half", "whole"]) == (0.5, 1)
    assert comparison.matrix("jaccard").loc["whole", "carrier"] > 0
    np.testing.assert_array_equal(comparison.to_dask("snps").compute(), comparison.matrix("snps"))
    assert comparison.to_sparse("aligned-fraction")[2, 0] == 1


def test_a_search_gives_the_values_of_a_comparison(collection, comparison):
    found = collection.search({"q": SAMPLES["half"]}, align=True).pairs()
    assert found["match"].tolist() == ["half", "whole", "mutant"]
    ani, of_query, of_match, snps, indels = by_pair(comparison.pairs())["mutant", "half"]
    assert by_pair(found)["q", "mutant"] == (ani, of_match, of_query, snps, indels)
    closest = collection.search(collection.select("mutant"), metric="snps", top=2).pairs()
    assert closest["match"].tolist() == ["mutant", "half"]


@pytest.mark.parametrize("options", [{"chunk_size": 1500}, {"threads": 1}, {"scheduler": None}])
def test_values_do_not_depend_on_chunks_or_scheduler(options, folder, comparison, request):
    if "scheduler" in options:
        options = {"scheduler": request.getfixturevalue("cluster").scheduler_address}
    found = dkmer.compare(folder, align=True, scaled=5, **options).pairs()
    assert_frame_equal(found, comparison.pairs())


def test_values_do_not_depend_on_the_tiles(monkeypatch):
    ancestors = [dna(3000, family) for family in range(3)]
    samples = {f"s{n}": edited(ancestors[n % 3], n, 2, n) for n in range(30)}
    wanted = dkmer.compare(samples, align=True, scaled=1).pairs()
    assert len(wanted) == 3 * 45
    monkeypatch.setattr("dkmer.alignment.tiles._SMALLEST_GROUP", 1)
    monkeypatch.setattr("dkmer.alignment.tiles._LARGEST_GROUP", 250_000)
    monkeypatch.setattr("dkmer.comparison.aligning._BLOCK_ENTRIES", 25)
    assert_frame_equal(dkmer.compare(samples, align=True, scaled=1).pairs(), wanted)


def test_every_format(folder, cli):
    def lines(*options):
        status, output, messages = cli("compare", *folder[:4], "--scaled", 5, *options)
        assert status == 0, messages
        return [line.split("\t") for line in output.splitlines()]

    assert lines("--format", "skani")[:3] == [
        [
            "Ref_file",
            "Query_file",
            "ANI",
            "Align_fraction_ref",
            "Align_fraction_query",
            "Ref_name",
            "Query_name",
        ],
        ["g/mutant.fa", "g/whole.fa", "99.50", "100.00", "100.00", "r0 a title", "r0 a title"],
        ["g/half.fa", "g/whole.fa", "100.00", "100.00", "50.00", "r0 a title", "r0 a title"],
    ]
    assert lines("--align", "--format", "matrix")[1] == ["whole", "1", "0.995", "1", "NA"]
    assert lines("--metric", "snps", "--format", "phylip")[1] == ["whole", "0", "100", "0", "NA"]
    assert [line[:2] for line in lines("--align", "--format", "mash", "--threshold", 1)] == [
        ["whole", "half"]
    ]


@pytest.mark.parametrize("options", [{}, {"threshold": 0.999}, {"metric": "snps", "top": 1}])
def test_a_stored_comparison_gives_the_same(options, collection, here):
    wanted = collection.compare(align=True, **options)
    collection.compare("c.zarr", align=True, **options)
    stored = dkmer.open("c.zarr")
    assert_frame_equal(stored.pairs(), wanted.pairs())
    assert (stored.info()["screen"], dkmer.verify("c.zarr")) == (0.8, [])
    texts = io.StringIO(), io.StringIO()
    wanted.write(texts[0], format="skani")
    dkmer.compare("c.zarr", texts[1], format="skani")
    assert texts[0].getvalue() == texts[1].getvalue()
    with pytest.raises(StoreError, match=r"aligned with screen 0\.8, not 0\.9"):
        dkmer.compare("c.zarr", align=True, screen=0.9)


def test_a_tree_and_the_figures(collection, comparison):
    related = collection.select(["whole", "mutant", "half"])
    assert "mutant:" in related.tree(metric="snps")
    with pytest.warns(dkmer.DkmerWarning) as warnings:
        comparison.tree(metric="max-aligned-fraction")
    assert any("7 pairs did not align" in str(one.message) for one in warnings)
    heat_map = collection.plot(metric="snps").axes[1]
    assert {"0", "100"} <= {text.get_text() for text in heat_map.texts}
    points = comparison.plot(kind="aligned").axes[0].collections[0].get_offsets()
    assert points[:2].tolist() == [[0.995, 1], [1, 1]]
    assert "aligned_ani" in comparison._repr_html_()


def test_what_cannot_be_aligned_says_how_it_could(folder, cli):
    dkmer.sketch(folder, "plain.zarr").compare("c.zarr")
    dkmer.sketch({"a": GENOME, "b": GENOME}, "unknown.zarr")
    dkmer.count(folder[0], "t.zarr")
    Path("reads.fq").write_text(plain.fastq(plain.reads(GENOME, 50)))
    Path("reads.fa").write_text(plain.fasta(plain.reads(dna(1_000_000), 10_000)))
    for line, message in {
        "compare unknown.zarr --align": "nor knows a file of; give the sequence files",
        "sketch g -o plain.zarr --append --sequences": "plain.zarr keeps no sequences",
        "compare c.zarr --format skani": "c.zarr lacks; compare with --align",
        "plot c.zarr --kind aligned -o x.png": "c.zarr lacks; compare with --align",
        "compare t.zarr t.zarr --align": "counts cannot be aligned",
        "compare g --screen 0.5": "screen needs --align",
        "compare g -k 17 --min-aligned 0.5": "min-aligned needs --align",
        "compare plain.zarr --threshold 0.8 --no-align": "estimated only from 0.91 up",
        "compare g --align --screen 800": "screen must be",
        "sketch reads.fq -o r.zarr --sequences": "reads.fq: .*too little depth",
        "compare g reads.fa --align": "reads.fa: .*only an isolate can be aligned",
    }.items():
        status, _, messages = cli(*line.split())
        assert status != 0
        assert re.search(message, messages), (line, messages)


def test_a_store_describes_its_genomes(folder, cli):
    table = dkmer.sketch(folder, "s.zarr", sequences=True).samples()
    assert table["files"].tolist() == list(folder)
    assert table["length"].tolist() == [20_000, 20_000, 10_050, 20_000, 20_000, 10]
    assert table["records"].tolist() == [1, 4, 1, 1, 2, 1]
    assert table["n50"].tolist() == [20_000, 5013, 10_050, 20_000, 18_000, 10]
    assert re.search("sequences +True", cli("info", "s.zarr")[1])


def test_a_store_takes_little_more_than_two_bits_a_base(here):
    dkmer.sketch({"a": cut(dna(2_000_000), 20_000)}, "s.zarr", sequences=True)
    assert 8 * sum(path.stat().st_size for path in here.rglob("*") if path.is_file()) < 2.2 * 2e6


def test_appending_merging_and_selecting_keep_the_genomes(folder, comparison):
    wanted = comparison.pairs()
    dkmer.sketch(folder[:2], "s.zarr", scaled=5, sequences=True)
    grown = dkmer.sketch(folder[1:], "s.zarr", append=True)
    halves = [grown.select(list(SAMPLES)[:3]), dkmer.sketch(folder[2:], scaled=5, sequences=True)]
    for made in (dkmer.merge(halves, "m.zarr"), dkmer.merge("s.zarr", "s.zarr", force=True)):
        assert_frame_equal(made.compare(align=True).pairs(), wanted)
        assert (made.sequences, made.samples()["files"].tolist()) == (True, list(folder))
    assert dkmer.verify("s.zarr") == dkmer.verify("m.zarr") == []
    with pytest.raises(StoreError, match="which keeps its sequences"):
        dkmer.merge(["m.zarr", dkmer.sketch({"x": GENOME}, scaled=5)])


def test_an_appended_store_aligns_across_its_segments(folder, comparison):
    dkmer.sketch(folder[:2], "s.zarr", scaled=5, sequences=True)
    assert_frame_equal(
        dkmer.sketch(folder, "s.zarr", append=True).compare(align=True).pairs(), comparison.pairs()
    )


def test_another_genome_with_the_same_sketch_is_not_taken_for_the_first(here):
    dkmer.sketch({"a": GENOME}, "s.zarr", sequences=True)
    with pytest.raises(InputError, match="other content"):
        dkmer.sketch({"a": [GENOME, "ACGT"]}, "s.zarr", append=True)


def test_damaged_bases_are_noticed(folder):
    dkmer.sketch(folder, "s.zarr", scaled=5, sequences=True)
    path = max(Path("s.zarr").glob("*/bases-*/c*"), key=lambda one: one.stat().st_size)
    data = bytearray(path.read_bytes())
    data[100] ^= 1
    path.write_bytes(data)
    assert "bases-" in dkmer.verify("s.zarr")[0]
    with pytest.raises(StoreError, match="damaged"):
        dkmer.compare("s.zarr", align=True)


def test_records_sheets_pipes_and_bad_files(folder, command):
    Path("sheet.csv").write_text("both,g/half.fa,g/stranger.fa\nwhole,g/whole.fa\n")
    assert by_pair(dkmer.compare(samples="sheet.csv", align=True, scaled=5).pairs()) == {
        ("both", "whole"): (1, 1 / 3, 0.5, 0, 0)
    }
    Path("many.fa").write_text(plain.fasta([GENOME, edited(GENOME, 7, 0), GENOME[:9000]]))
    Path("bad.fa").write_text(">protein\n" + "MEEPQ" * 50)
    found = dkmer.compare(
        ["bad.fa", "many.fa"], align=True, scaled=5, per_record=True, skip_bad=True
    )
    assert list(by_pair(found.pairs())) == list(itertools.combinations(found.names, 2))
    assert found.pairs()["snps"][0] == 7
    piped = command("compare", "-", "g/whole.fa", "--align", "--scaled", 5)
    output, _ = piped.communicate(Path("g/mutant.fa").read_bytes())
    assert output.split()[-2:] == [b"100", b"0"]


def test_a_genome_too_large_for_all_the_threads_gets_fewer(monkeypatch):
    samples = {"a": dna(300_000), "b": mutated(dna(300_000), 30)}
    for size, fits in ((100_000_000, True), (300_000_000, False)):
        monkeypatch.setattr(
            "dkmer.alignment.tiles.seeded_bytes", lambda _, size=size: np.full(2, size)
        )
        with (
            contextlib.nullcontext() if fits else pytest.raises(dkmer.OptionError, match="--memory")
        ):
            found = dkmer.compare(samples, align=True, memory="500MB", threads=4)
            assert found.pairs()["snps"].tolist() == [30]
