"""Each alignment with its contigs, places and edits: as a frame, as PAF and as a dot plot."""

import gzip
import io
import random
from pathlib import Path

import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer.alignment import aligner
from tests.alignment.plain import cut, edited, replay, shuffled
from tests.plain import dna, mutated, reverse_complement

FIXTURES = Path(__file__).parents[1] / "store/fixtures"
pytestmark = pytest.mark.filterwarnings("ignore:too few sampled")
PAF_COLUMNS = [
    "query_contig", "query_length", "query_start", "query_end", "strand", "match_contig",
    "match_length", "match_start", "match_end", "equal", "columns",
]  # fmt: skip
TAGS = {"qs": "query", "tn": "match", "sn": "snps", "in": "indels", "un": "uncalled", "cg": "cigar"}


def frame_of(paf):
    rows = []
    for line in paf.splitlines():
        fields = line.split("\t")
        row = dict(zip(PAF_COLUMNS, fields, strict=False)) | {"uncalled": ""}
        row |= {TAGS[tag[:2]]: tag[5:] for tag in fields[12:] if tag[:2] in TAGS}
        texts = ("query", "match", "query_contig", "match_contig", "strand", "uncalled", "cigar")
        rows.append({name: one if name in texts else int(one) for name, one in row.items()})
    return pandas.DataFrame(rows)


def paf_of(comparison):
    stream = io.StringIO()
    comparison.write(stream, format="paf")
    return stream.getvalue()


def write(path, contigs):
    path.write_text("".join(f">{name} a description\n{bases}\n" for name, bases in contigs.items()))
    return path


def drafted(genome, seed, snps):
    """Contigs with SNPs, indels, an inversion, and gaps of every kind."""
    generator = random.Random(seed)
    letters = list(edited(genome, snps, 12, seed, spacing=7))
    letters[5000:5090] = reverse_complement("".join(letters[5000:5090]))
    for length in (1, 1, 1, 2, 7, 20, 21, 300):
        start = generator.randrange(len(letters) - length)
        letters[start : start + generator.choice([length, 3])] = generator.choice("NnRY") * length
    contigs = shuffled(cut("".join(letters).upper().translate({82: "N", 89: "N"}), 2900), seed)
    return {f"c{number}": "N" * (number % 3) + one for number, one in enumerate(["", *contigs])}


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1 << 30),
    snps=st.sampled_from([0, 30, 600, 1100]),
    threads=st.integers(1, 2),
)
def test_the_edits_of_paf_give_the_other_genome_and_the_counts(
    seed, snps, threads, tmp_path_factory
):
    folder = tmp_path_factory.mktemp("paf")
    repeat = dna(500, seed)
    genome = "".join(dna(2500, seed + part + 1) + mutated(repeat, part, part) for part in range(4))
    samples = {name: drafted(genome, seed + number, snps) for number, name in enumerate("abc")}
    for name, contigs in samples.items():
        write(folder / f"{name}.fa", contigs)
    comparison = dkmer.compare(folder, sensitive=True, threads=threads)
    rows = frame_of(paf_of(comparison))
    assert rows.to_dict("list") == comparison.alignments().to_dict("list")
    pairs = comparison.pairs()
    assert len(pairs) == 3
    for pair in pairs.itertuples():
        own = rows[(rows["query"] == pair.query) & (rows["match"] == pair.match)]
        for row in own.itertuples():
            query = samples[row.query][row.query_contig]
            found, indels = replay(row, query, samples[row.match][row.match_contig])
            assert (len(found), indels) == (row.snps, row.indels)
        assert (own["snps"].sum(), own["indels"].sum()) == (pair.snps, pair.indels)
        assert own["equal"].sum() / own["columns"].sum() == pair.aligned_ani
        for side in ("query", "match"):
            spans = own[[f"{side}_contig", f"{side}_start", f"{side}_end"]].to_numpy().tolist()
            places = [(name, one) for name, start, end in spans for one in range(start, end)]
            assert len(set(places)) == len(places)
            bases = sum(len(one.replace("N", "")) for one in samples[getattr(pair, side)].values())
            # The fraction also has the short ends by which two alignments overlapped.
            assert -20 <= getattr(pair, f"{side}_aligned") * bases - len(places) <= 1500


def test_a_snp_is_listed_at_its_place_among_ns(here):
    genome = dna(9000)
    changed = genome[:7000] + "ACGT".replace(genome[7000], "")[0] + genome[7001:]
    write(
        here / "a.fa", {"tiny": "ACGT", "chr": "N" * 50 + genome[:3000] + "N" * 70 + genome[3070:]}
    )
    write(here / "b.fa", {"other": reverse_complement(changed)})
    rows = dkmer.compare(["b.fa", "a.fa"], align=True, scaled=1).alignments()
    assert rows.loc[:, "query_contig":].to_numpy().tolist() == [
        [
            "other",
            9000,
            0,
            5930,
            "-",
            "chr",
            9050,
            3120,
            9050,
            5929,
            5930,
            1,
            0,
            "",
            "3930=1X1999=",
        ],
        ["other", 9000, 6000, 9000, "-", "chr", 9050, 50, 3050, 3000, 3000, 0, 0, "", "3000="],
    ]


@pytest.fixture
def genomes(here):
    genome = dna(30_000)
    for seed, name in enumerate("abc"):
        pieces = cut(edited(genome, 50, 5, seed), 10_000 + 100 * seed)
        write(here / f"{name}.fa", {f"{name}|é{number}": one for number, one in enumerate(pieces)})
    return ["a.fa", "b.fa", "c.fa"]


def test_stores_keep_the_names_of_contigs(genomes, cli):
    wanted = cli("compare", *genomes, "--format", "paf")[1]
    assert (
        frame_of(wanted)["match_contig"]
        .isin(["b|é0", "b|é1", "b|é2", "c|é0", "c|é1", "c|é2"])
        .all()
    )
    for name in genomes:
        assert cli("sketch", name, "--sequences", "-o", "grown.zarr", "--append")[0] == 0
    assert cli("merge", "grown.zarr", "-o", "merged.zarr")[0] == 0
    for store in ("grown.zarr", "merged.zarr"):
        assert cli("compare", store, "--format", "paf")[1] == wanted
    found = frame_of(cli("search", "merged.zarr", "a.fa", "--format", "paf", "--top", 1)[1])
    assert found["cigar"].str.fullmatch(r"\d+=").all()
    assert found["query_contig"].tolist() == found["match_contig"].tolist()


@pytest.mark.parametrize("per_record", [False, True])
def test_names_stay_with_their_contigs_after_files_that_end_in_a_title(here, per_record):
    genome = dna(5000)
    (here / "a.fa").write_text(f">first\n{genome}\n>empty")
    (here / "b.fa.gz").write_bytes(gzip.compress(b">" + dna(9_000_000).encode(), 1)[:-999])
    (here / "c.fa").write_text(f">\tsecond word\r\n{genome}\r\n")
    with pytest.warns(dkmer.DkmerWarning):
        found = dkmer.compare(
            here, align=True, scaled=1, skip_bad=True, per_record=per_record, threads=1
        )
    assert found.alignments()[["query_contig", "match_contig"]].to_numpy().tolist() == [
        ["first", "second"]
    ]


def test_a_sample_of_several_files_has_the_names_of_all(genomes):
    found = dkmer.compare({"two": [Path("a.fa"), Path("b.fa")], "one": Path("b.fa")}, align=True)
    assert found.alignments()["query_contig"].tolist() == ["b|é0", "b|é1", "b|é2"]


def test_the_contigs_of_an_older_store_are_numbered_with_a_warning():
    comparison = dkmer.compare(FIXTURES / "v3-sequences.zarr", align=True)
    with pytest.warns(dkmer.DkmerWarning, match="numbered from 1"):
        rows = comparison.alignments()
    assert rows["query_contig"].str.fullmatch("[1-9]").all()
    assert rows["snps"].sum() == comparison.pairs()["snps"].sum()


def test_a_stored_comparison_says_that_it_has_no_places(genomes, cli):
    assert cli("compare", *genomes, "--align", "-o", "pairs.zarr")[0] == 0
    status, output, message = cli("compare", "pairs.zarr", "--format", "paf")
    assert (status, output, "pairs.zarr" in message, "--sequences" in message) == (
        1,
        "",
        True,
        True,
    )
    with pytest.raises(dkmer.StoreError, match="--align"):
        dkmer.compare(genomes).alignments()


def test_without_a_pair_there_are_no_rows():
    comparison = dkmer.compare({"a": dna(5000, 1), "b": dna(5000, 2)}, align=True, scaled=1)
    assert (paf_of(comparison), comparison.alignments().shape) == ("", (0, 17))


def test_edits_that_outgrow_their_buffer_are_all_listed(genomes, monkeypatch):
    wanted = paf_of(dkmer.compare(genomes, align=True))
    monkeypatch.setattr(aligner, "_FIRST_CAPACITY", 4)
    assert paf_of(dkmer.compare(genomes, align=True)) == wanted


def test_a_dot_plot_draws_an_inversion_downwards(here, cli):
    genome = dna(30_000)
    write(here / "a.fa", {"x": genome})
    write(here / "b$^.fa", {"y": genome[:10_000] + reverse_complement(genome[10_000:])})
    same, opposite = dkmer.plot(["a.fa", "b$^.fa"], kind="dot").axes[0].collections
    assert same.get_segments()[0].ravel() == pytest.approx([0, 0, 10_000, 10_000], abs=9)
    assert opposite.get_segments()[0].ravel() == pytest.approx([1e4, 3e4, 3e4, 1e4], abs=9)
    write(here / "c.fa", {"z": dna(9000, 1)})
    assert cli("sketch", ".", "--sequences", "-o", "all.zarr")[0] == 0
    assert cli("plot", "all.zarr", "a", "b$^", "--kind", "dot", "-o", "dot.png")[0] == 0
    assert "two genomes, not 3" in cli("plot", "all.zarr", "--kind", "dot", "-o", "x.png")[2]
    assert "do not align" in cli("plot", "a.fa", "c.fa", "--kind", "dot", "-o", "x.png")[2]
