"""What a search adds to its pairs: lineages, and messages about queries that found little."""

import csv
import re

import pytest

import dkmer
from dkmer import DkmerWarning, InputError, OptionError
from dkmer.comparison.pair_set import PairSet
from dkmer.formats.lineages import lineages_in_files
from tests import plain
from tests.plain import dna

GENOMES = {"007": dna(20_000, 1), "b": dna(20_000, 2), "c": dna(20_000, 3)}
QUERIES = {
    "whole": GENOMES["b"],
    "stranger": dna(20_000, 4),
    "distant": dna(20_000, 5) + GENOMES["c"][:45],
    "gene": GENOMES["c"][:45],
    "mixed": GENOMES["007"] + GENOMES["b"][:9000] + GENOMES["c"][:45],
}
OPTIONS = {"method": "fracminhash", "scaled": 3}


@pytest.fixture
def store(here):
    for name, sequence in QUERIES.items():
        (here / f"{name}.fa").write_text(plain.fasta([sequence]))
    (here / "species.tsv").write_text('007\t=E. coli, "K-12"\nb\t0123\nc\tC d\n')
    return dkmer.sketch(GENOMES, "s.zarr", sequences=True, **OPTIONS)


def test_each_match_gets_its_lineage_as_text(store, here):
    found = store.search("mixed.fa", "out.csv", taxonomy="species.tsv", metric="max-ani")
    wanted = [["match", "lineage"], ["007", '_=E. coli, "K-12"'], ["b", "0123"], ["c", "C d"]]
    rows = csv.reader((here / "out.csv").read_text().splitlines())
    assert [[row[1], row[-1]] for row in rows] == wanted
    frame = found.pairs()
    assert [list(frame.columns[[1, -1]]), *frame.iloc[:, [1, -1]].values.tolist()] == wanted


def test_lineages_come_from_several_files_and_a_missing_one_is_named(store, cli, here):
    (here / "one.csv").write_text("ident,superkingdom,phylum\n007,Bacteria,P\n")
    (here / "two.tsv").write_text("c\td__Archaea;p__Q\n")
    line = "search s.zarr mixed.fa --taxonomy one.csv --taxonomy two.tsv"
    _, output, messages = cli(*line.split())
    lineages = [row.split("\t")[-1] for row in output.splitlines()]
    assert lineages == ["lineage", "Bacteria;P", "NA", "d__Archaea;p__Q"]
    assert "no lineage for 1 genome: b\n" in messages


@pytest.mark.parametrize(
    ("output", "format", "message"),
    [
        *(("out", name, "no column for") for name in ("matrix", "mash", "skani", "paf")),
        ("out.zarr", "pairs", "cannot hold the lineages"),
    ],
)
def test_an_output_without_room_for_lineages_is_refused(output, format, message, store, here):
    found = store.search("whole.fa", taxonomy="species.tsv", align=True)
    with pytest.raises(OptionError, match=message):
        found.write(output, format=format)
    (here / "whole.fa").write_text("@reading this would be another error\nACGT\n")
    with pytest.raises(OptionError, match=message):
        store.search("whole.fa", output, format=format, taxonomy="species.tsv")


def test_the_lineages_are_not_overwritten(store, cli):
    line = "search s.zarr whole.fa --taxonomy species.tsv -o species.tsv --force"
    assert "is also an input" in cli(*line.split())[2]


@pytest.mark.parametrize(
    "text",
    [
        "a\tE. coli, K-12\nb\tB c\n",
        "a;E. coli, K-12\nb;B c\n",
        'Strains, by me, in May\nIsolate,Organism,\na,"E. coli, K-12",\nb,B c,\nc,,\n',
    ],
)
def test_two_columns_are_a_name_and_a_species(text, here):
    (here / "table").write_text(text)
    found = lineages_in_files(["table"], {0: ["a"], 1: ["b"], 2: ["c"]})
    assert [one.text for one in found.values()] == [";;;;;;E. coli, K-12", ";;;;;;B c"]


@pytest.mark.parametrize("text", ["a\nb\n", "a,98.5\nb,97\n", "a,B c\nb,E. coli, K-12\n"])
def test_other_tables_are_not_taken_for_species(text, here):
    (here / "table").write_text(text)
    with pytest.raises(InputError, match="two columns, of a name and a species"):
        lineages_in_files(["table"], {0: ["a"]})


@pytest.mark.parametrize(
    ("options", "unmatched"),
    [
        ("", "stranger"),
        ("--metric jaccard --threshold 0.9", "stranger, mixed"),
        ("--metric jaccard --threshold 0.9 -o out.zarr", "stranger, mixed"),
        ("--format paf --metric aligned-fraction --threshold 0.9", "stranger, mixed"),
        ("--format matrix", None),
    ],
)
def test_the_summary_names_the_queries_that_found_nothing(options, unmatched, store, cli):
    messages = cli("search", "s.zarr", "stranger.fa", "whole.fa", "mixed.fa", *options.split())[2]
    summary = re.fullmatch(
        r"dkmer: searched .*?(?:; found nothing for ([^;]*).*)? \(\S+ s\)\n", messages
    )
    assert summary[1] == unmatched


def test_doubtful_queries_get_one_warning_which_costs_no_pass(store, cli, monkeypatch):
    rows, find = [], PairSet.wanted
    monkeypatch.setattr(
        PairSet, "wanted", lambda *given: rows.extend(range(*given[1])) or find(*given)
    )
    short, doubtful, _ = cli("search", "s.zarr", *(f"{one}.fa" for one in QUERIES))[2].splitlines()
    assert re.search(r"in 1 sample \(gene\); .* `dkmer locate`$", short)
    assert re.search("fewer than 10 shared k-mers.* for distant, gene$", doubtful)
    assert sorted(rows) == list(range(len(QUERIES)))


def test_a_result_warns_once_when_its_pairs_are_listed(store):
    found = store.search("distant.fa")
    with pytest.warns(DkmerWarning, match="rests on .* for distant$"):
        found.pairs()
    found.pairs()  # The tests make any other warning an error.


def test_without_sampling_a_query_that_is_found_whole_is_not_doubtful():
    queries = {"whole": GENOMES["c"][:35], "part": GENOMES["c"][:35] + dna(100, 5)}
    with pytest.warns(DkmerWarning, match="rests on .* for part$"):
        dkmer.sketch(GENOMES, method="fracminhash", scaled=1).search(queries).pairs()


def test_an_aligned_ani_does_not_rest_on_k_mers(store):
    island = list(GENOMES["c"][:3000])
    island[45::25] = ["C" if base == "A" else "A" for base in island[45::25]]
    pairs = store.search({"island": "".join(island)}, align=True, screen=0.5).pairs()
    assert pairs["shared"].item() < 10


def test_only_the_short_queries_get_a_warning(store):
    with pytest.warns(DkmerWarning, match=r"\(whole\); .* a lower --scaled"):
        store.search("whole.fa", scaled=1000)
    with pytest.warns(DkmerWarning, match=r"in 1 sample \(gene\)"):
        dkmer.sketch(GENOMES, **OPTIONS).search([store, "gene.fa", "whole.fa"])


def test_messages_stay_short_with_thousands_of_queries(store, cli, here):
    (here / "genes.fa").write_text(plain.fasta([dna(60, seed) for seed in range(10, 2010)]))
    messages = cli("search", "s.zarr", "genes.fa", "--per-record")[2]
    assert "in 2,000 samples" in messages
    assert "and 1,995 more" in messages
    assert len(messages) < 500
