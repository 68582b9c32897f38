"""Seeing what is in a store, taking from it, and what other programs make of its names."""

import io
import itertools
import shutil
from pathlib import Path

import fsspec
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dkmer
from dkmer import DkmerWarning, OptionError
from tests import plain
from tests.plain import dna, mutated
from tests.sequences.writers import save

pytestmark = [pytest.mark.filterwarnings("ignore:too few"), pytest.mark.usefixtures("here")]
GENOME = dna(600)
GENOMES = {name: mutated(GENOME, 3 * seed, seed) for seed, name in enumerate("abc")}
SHEET = (
    'sample,fasta,host,length,=x\na,a.fa,$^$ <b>,007,=1+1\nb,b.fa,_pig,-3.5,"x,\ny"\nc,c.fa,,NA,\n'
)


@pytest.fixture
def store():
    save({f"{name}.fa": genome for name, genome in GENOMES.items()} | {"sheet": SHEET.encode()})
    return dkmer.sketch(None, "s.zarr", samples="sheet", scaled=1)


def plain_n50(lengths):
    ordered = sorted(lengths, reverse=True)
    halves = zip(ordered, itertools.accumulate(ordered), strict=True)
    return next(length for length, so_far in halves if 2 * so_far >= sum(lengths))


@given(
    files=st.lists(
        st.lists(st.text("ACGTN", max_size=150), min_size=1, max_size=6), min_size=1, max_size=2
    ),
    write=st.sampled_from([plain.fasta, plain.fastq]),
    chunk_size=st.sampled_from([40, 200, 10**6]),
)
@pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
def test_lengths_are_the_same_for_any_chunks(files, write, chunk_size, monkeypatch):
    monkeypatch.setattr("dkmer.sequences.lengths._MOST_WAITING", 2)
    paths = [Path(f"{number}.txt") for number in range(len(files))]
    save(
        {path.name: write(records, 25).encode() for path, records in zip(paths, files, strict=True)}
    )
    lengths = [len(record) for records in files for record in records]
    options = {"k": 5, "chunk_size": chunk_size}
    columns = ["length", "records", "n50"]
    pooled = dkmer.sketch({"a": paths}, **options).samples()[columns].values.tolist()
    assert pooled == [[sum(lengths), len(lengths), plain_n50(lengths)]]
    apart = dkmer.sketch(paths, per_record=True, **options).samples()[columns].values.tolist()
    assert apart == [[length, 1, length] for length in lengths]


def test_metadata_stays_text(store, cli):
    frame = store.samples()
    assert list(frame) == [
        "name",
        "files",
        "length",
        "records",
        "n50",
        "kmers",
        "host",
        "length#2",
        "=x",
    ]
    assert frame["length#2"].tolist() == ["007", "-3.5", "NA"]
    assert frame["host"].isna().tolist() == [False, False, True]
    assert cli("samples", "s.zarr")[1].splitlines() == [
        "name\tfiles\tlength\trecords\tn50\tkmers\thost\tlength#2\t_=x",
        "a\ta.fa\t600\t1\t600\t570\t$^$ <b>\t007\t_=1+1",
        "b\tb.fa\t600\t1\t600\t570\t_pig\t-3.5\tx,_y",
        "c\tc.fa\t600\t1\t600\t570\tNA\tNA\tNA",
    ]


def test_details_go_wherever_the_samples_do(store):
    frame = store.samples()
    assert store.compare("c.zarr").samples().equals(frame)
    grown = dkmer.sketch({"d": ["ACGT", GENOME]}, "s.zarr", append=True)
    merged = dkmer.merge([grown.select(["d", "b"]), store], "m.zarr").samples()
    assert merged["host"].fillna("").tolist() == ["", "_pig", "$^$ <b>", ""]
    assert merged["length"].tolist() == [604, 600, 600, 600]
    assert dkmer.verify("m.zarr") == []


def test_what_an_older_store_did_not_keep_is_missing(cli):
    shutil.copytree(Path(__file__).parents[1] / "store/fixtures/v1-collection-k31.zarr", "old.zarr")
    save({"new.fa": GENOME})
    dkmer.sketch("new.fa", "old.zarr", append=True)
    rows = [line.split("\t")[1:5] for line in cli("samples", "old.zarr")[1].splitlines()]
    assert (rows[1], rows[-1]) == (["NA"] * 4, ["new.fa", "600", "1", "600"])


@pytest.mark.parametrize(
    "text",
    [
        "c\na\n",
        "\ufeffc\r\n\r\n# why\r\na",
        "name\nc\na\n",
        '"c",\n"a",\n',
        "host;Sample\nx;c\ny;a\n",
        "c\t1\na\t2\n",
    ],
)
def test_select_reads_names_as_people_save_them(text, store):
    save({"names": text.encode()})
    assert store.select(from_file="names").names == ["c", "a"]


@pytest.mark.parametrize("options", [{"sequences": True}, {"method": "iblt"}])
def test_select_stores_some_samples_even_in_place(options, cli):
    whole = dkmer.sketch(GENOMES, "s.zarr", scaled=1, **options).compare(
        align="sequences" in options
    )
    wanted = whole.pairs().query("query == 'a' and match == 'c'").reset_index(drop=True)
    assert cli("select", "s.zarr", "b", "--exclude", "-o", "s.zarr")[0] == 1
    assert cli("select", "s.zarr", "bb", "--exclude", "-o", "t.zarr")[0] == 1
    assert cli("select", "s.zarr", *"abc", "--exclude", "-o", "t.zarr")[0] == 2
    assert cli("select", "s.zarr", "b", "--exclude", "-o", "s.zarr", "--force")[0] == 0
    assert dkmer.open("s.zarr").compare(align="sequences" in options).pairs().equals(wanted)
    assert dkmer.verify("s.zarr") == []


@pytest.mark.parametrize("kind", ["heatmap", "tree"])
def test_figures_are_coloured_by_metadata(kind, store):
    (legend,) = store.plot("figure.svg", kind=kind, color_by="Host").legends
    assert [text.get_text() for text in legend.get_texts()] == ["$^$ <b>", "_pig", "no value"]
    assert len({patch.get_facecolor() for patch in legend.get_patches()}) == 3
    with pytest.raises(OptionError, match="no column 'country'; they have 'host'"):
        store.plot(kind=kind, color_by="country")


def test_phylip_keeps_real_names_and_leaves_out_empty_samples():
    samples = {"iso 1": GENOMES["a"], "empty": "", "iso_1": GENOMES["b"]}
    with pytest.warns(DkmerWarning) as caught:
        dkmer.compare(samples, text := io.StringIO(), format="phylip", scaled=1)
    rows = [line.split() for line in text.getvalue().splitlines()]
    assert [(row[0], len(row)) for row in rows] == [("2", 1), ("iso_1#2", 3), ("iso_1", 3)]
    messages = " ".join(str(warning.message) for warning in caught)
    assert "left 1 empty sample out" in messages
    assert "'iso 1' is iso_1#2" in messages


def test_a_tree_can_have_bare_names(cli):
    dkmer.sketch(
        dict(zip(["a_1", "a (1)", "c"], GENOMES.values(), strict=True)), "s.zarr", scaled=1
    )
    assert "'a_1'" in cli("tree", "s.zarr")[1]
    bare = cli("tree", "s.zarr", "--bare-names")[1]
    assert ("'" in bare, "a_1:" in bare, "a__1_:" in bare) == (False, True, True)


@pytest.mark.parametrize("metric", [None, "jaccard", "ani"])
@pytest.mark.filterwarnings("ignore:.*is a similarity")
def test_a_stored_comparison_remembers_its_metric(metric):
    made = dkmer.compare(GENOMES, metric=metric, scaled=1)
    made.write(before := io.StringIO(), format="phylip")
    made.write("c.zarr")
    dkmer.open("c.zarr").write(after := io.StringIO(), format="phylip")
    assert before.getvalue() == after.getvalue()


@pytest.mark.parametrize("metric", ["max-ani", "max-containment"])
def test_the_column_that_a_threshold_goes_by_is_printed(metric):
    text = io.StringIO()
    dkmer.compare(
        {"a": GENOME, "half": GENOME[:300]}, text, metric=metric, threshold=0.99, scaled=1
    )
    table = pandas.read_csv(io.StringIO(text.getvalue()), sep="\t")
    assert (table.columns[10], table.iloc[0, 10]) == (metric.replace("-", "_"), 1)


@pytest.mark.parametrize(
    "name", ["http_run.zarr", "a::b.zarr", "httpdata", "run[1].zarr", "memory://run[1].zarr"]
)
def test_a_stores_name_is_neither_an_address_nor_a_pattern(name):
    neighbour = dkmer.sketch(GENOMES, name.replace("[1]", "1") + "1", scaled=1)
    for samples in (GENOMES, {"a": GENOME, "b": GENOME}):
        dkmer.sketch(samples, name, scaled=1, force=True)
    assert dkmer.compare(name).pairs()["jaccard"].tolist() == [1]
    files = fsspec.filesystem("memory" if "://" in name else "file")
    assert sum("segment-" in path for path in files.ls(name, detail=False)) == 1
    assert len(neighbour.compare().pairs()) == 3


def test_an_alignments_gaps_are_reported():
    save({"aligned.fa": GENOME[:300] + "---" + GENOME[300:]})
    for function in (dkmer.sketch, dkmer.count):
        with pytest.warns(DkmerWarning, match="aligned.fa: the k-mers across the gaps"):
            function("aligned.fa")
