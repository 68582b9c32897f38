"""Linkages against SciPy's, nested clusters, and numbers that last."""

import random
from pathlib import Path
from typing import get_args

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

import dkmer
from dkmer.alignment.aligner import Aligner
from dkmer.formats.cluster_table import ClusterTable
from dkmer.options import Linkage
from tests.alignment.plain import representatives
from tests.plain import dna, mutated

FAR = 1e9


def family(count, seed, most_changes=16, length=1500):
    generator = random.Random(seed)
    genomes = [dna(length, seed)]
    for number in range(count - 1):
        changes = generator.randrange(most_changes)
        genomes.append(mutated(generator.choice(genomes), changes, seed + number))
    return genomes


def named(genomes):
    return {f"g{number:02}": genome for number, genome in enumerate(genomes)}


def groups_of(frame, column="cluster"):
    return {frozenset(names) for _, names in frame.groupby(column)["name"]}


def scipy_groups(distances, method, limit):
    joins = linkage(squareform(distances.fillna(FAR).to_numpy(), checks=False), method)
    labels = fcluster(joins, limit, "distance")
    return groups_of(pandas.DataFrame({"name": distances.index, "cluster": labels}))


def small_blocks(costs, *_):
    return [(start, min(start + 3, len(costs))) for start in range(0, len(costs), 3)]


@settings(max_examples=30)
@given(
    st.integers(2, 1 << 30),
    st.sampled_from(get_args(Linkage)[1:]),
    st.sampled_from([("mash", 0.00613), ("ani", 0.99013), ("jaccard", 0.013)]),
)
def test_linkages_by_kmers_give_scipys_clusters(seed, method, measure):
    metric, threshold = measure
    genomes = family(14, seed) + family(6, seed + 99)
    # Halves share nothing with each other, and unequal lengths leave no ties.
    genomes += [genomes[0][:700], genomes[0][800:]]
    samples = named(one[: len(one) - 7 * number] for number, one in enumerate(genomes))
    comparison = dkmer.compare(samples, scaled=1)
    values = comparison.matrix(metric).where(comparison.matrix("jaccard") > 0)
    distances, limit = (values, threshold) if metric == "mash" else (1 - values, 1 - threshold)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dkmer.comparison.pair_set.split_by_cost", small_blocks)
        found = comparison.cluster(
            metric=metric, threshold=threshold, linkage=method, min_aligned=0.15
        )
    assert groups_of(found) == scipy_groups(distances, method, limit)
    sizes = dict(zip(comparison.names, comparison.sizes, strict=True))
    for head, names in found.groupby("representative")["name"]:
        assert head == min(names, key=lambda name: (-sizes[name], name))


@settings(max_examples=15)
@given(
    st.integers(2, 1 << 30), st.sampled_from(get_args(Linkage)), st.sampled_from([3, 60, 1 << 20])
)
def test_every_source_of_alignments_gives_the_same_in_any_order(seed, method, front):
    samples = named(family(16, seed, 9, 3000) + family(3, seed + 99, 9, 3000))
    options = {"metric": "snps", "threshold": [12, 5], "linkage": method}
    collection = dkmer.sketch(samples, scaled=1, sequences=True)
    comparison = collection.compare(align=True)
    wanted = comparison.cluster(**options)
    shuffled = collection.select(random.Random(seed).sample(list(samples), len(samples)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dkmer.clusters.links._FRONT_ENTRIES", front)
        assert collection.cluster(**options).equals(wanted)
        found = shuffled.cluster(**options, threads=3)
    columns = ["name", "representative_12", "representative_5", "snps"]
    assert found[columns].sort_values("name", ignore_index=True).equals(wanted[columns])
    snps = comparison.matrix("snps")
    pairs = zip(wanted["name"], wanted["representative_12"], strict=True)
    assert wanted["snps"].tolist() == [snps.loc[pair] for pair in pairs]
    assert (wanted.groupby("cluster_5")["cluster_12"].nunique() == 1).all()
    assert (
        wanted["code"] == wanted["cluster_12"].astype(str) + "." + wanted["cluster_5"].astype(str)
    ).all()
    if method in ("single", "complete"):  # With ties, too, these are SciPy's.
        assert groups_of(wanted, "cluster_5") == scipy_groups(snps, method, 5)
    if method == "greedy":
        sizes = dict(zip(collection.names, collection.sizes, strict=True))
        values = -snps.stack()
        for group in groups_of(wanted):
            order = sorted(group, key=lambda name: (-sizes[name], name))
            chosen = wanted.set_index("name")["representative_5"][order].to_dict()
            close = {pair: one for pair, one in values.items() if one >= -5 and {*pair} <= group}
            assert chosen == representatives(order, close)


def test_single_linkage_aligns_few_pairs_that_are_joined(monkeypatch):
    aligned = []
    align = Aligner.align
    monkeypatch.setattr(Aligner, "align", lambda *x: aligned.append(len(x[1])) or align(*x))
    monkeypatch.setattr("dkmer.clusters.links._FRONT_ENTRIES", 500)
    found = dkmer.cluster(
        named(family(99, 3, 3)), threshold=0.99, align=True, scaled=1, linkage="single"
    )
    assert (found["cluster"].max(), sum(aligned) < 250) == (1, True)


def test_a_linkage_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr("dkmer.clusters.agglomeration._BYTES_A_PAIR", 10**7)
    with pytest.raises(dkmer.OptionError, match="over 60 do not fit; raise --memory"):
        dkmer.cluster(
            named(family(20, 3)), threshold=0.9, scaled=1, linkage="average", memory="1GB"
        )


@pytest.fixture
def chain(here):
    """Each case is 8 SNPs from the next. The middle ones come in the second week."""
    genome = dna(9000)
    for number, week in enumerate([1, 1, 2, 2, 1, 1]):
        Path(f"week{week}").mkdir(exist_ok=True)
        Path(f"week{week}/c{number}.fa").write_text(f">c\n{genome}\n")
        start = 1400 * number + 100
        genome = genome[:start] + mutated(genome[start : start + 1300], 8) + genome[start + 1300 :]
    return ["--metric", "snps", "--scaled", 1, "--threshold", 10]


def test_new_cases_join_two_chains_and_the_lower_number_stays(chain, cli):
    options = [*chain, "--linkage", "single"]
    assert cli("cluster", "week1", *options, "-o", "one.csv")[0] == 0
    status, _, summary = cli(
        "cluster", "week1", "week2", *options, "--previous", "one.csv", "-o", "two.tsv"
    )
    assert (status, "2 new samples; the clusters 1 and 2 are now 1" in summary) == (0, True)
    table = pandas.read_table("two.tsv")
    assert (table.columns[-1], set(table["cluster"])) == ("previous", {1})
    assert table["previous"].fillna(0).tolist() == [1, 1, 2, 2, 0, 0]
    assert (
        dkmer.cluster(["week1", "week2"], threshold=10, metric="snps", linkage="greedy")[
            "cluster"
        ].max()
        == 3
    )
    assert dkmer.snps(["week1", "week2"]).cluster(threshold=10)["cluster"].max() == 1


@settings(max_examples=16)
@given(
    st.integers(2, 1 << 30),
    st.sampled_from(get_args(Linkage)),
    st.sampled_from(["kmers", "aligned", "stored", "cohort"]),
)
def test_over_ten_weeks_no_number_changes_its_meaning(tmp_path_factory, seed, method, source):
    genomes = named(family(30, seed, 10, 3000))
    names = random.Random(seed).sample(list(genomes), 30)
    whole = dkmer.sketch(genomes, scaled=1, sequences=True)
    whole = dkmer.snps(whole, reference="g00") if source == "cohort" else whole
    thresholds = [0.997, 0.9985] if source == "kmers" else [9, 4]
    options = {"threshold": thresholds, "linkage": method} | (
        {} if source == "kmers" else {"metric": "snps"}
    )
    folder = tmp_path_factory.mktemp("weeks")
    columns = [f"cluster_{one}" for one in thresholds]
    earlier = None
    used = {column: set() for column in columns}
    for week in range(10):
        samples = whole.select(names[: 3 * week + 3])
        samples = samples.compare(align=True) if source == "stored" else samples
        previous = folder / f"{week - 1}.tsv" if week else None
        found = dkmer.cluster(samples, folder / f"{week}.tsv", previous=previous, **options)
        for column in columns:
            now = found.set_index("name")[column]
            before = earlier.set_index("name")[column] if week else now[:0]
            assert (now[before.index] == before.groupby(now).transform("min")).all()
            assert (now[before.index].groupby(before).nunique() == 1).all()
            assert not (set(now) - set(before)) & used[column]
            assert method == "single" or now[before.index].equals(before)
            used[column] |= set(now)
        if week and method == "greedy":
            assert found.loc[: len(earlier) - 1, :"representative"].equals(
                earlier.loc[:, :"representative"]
            )
        assert (found.groupby(columns[1])[columns[0]].nunique() == 1).all()
        earlier = found
    if method == "single":
        at_once = dkmer.cluster(whole, **options)
        assert all(groups_of(found, one) == groups_of(at_once, one) for one in columns)
    elif source != "kmers" and method != "average":
        assert (found["snps"] <= 9).all()


@pytest.fixture
def earlier(here):
    """Clusters of 007 with 008, and of two single genomes."""
    first = dna(3000)
    samples = {
        "007": first,
        "008": mutated(first, 15)[:2990],
        "b": mutated(first, 120, 1)[:2980],
        "c": dna(900, 2),
    }
    dkmer.cluster(samples, "old.tsv", threshold=0.99, scaled=1)
    return samples | {"new": mutated(first, 3)[:2950]}


def again(samples, **options):
    options = {"threshold": 0.99, "scaled": 1, "previous": "old.tsv", "linkage": "greedy"} | options
    return dkmer.cluster(samples, **options)


def test_a_table_that_a_spreadsheet_saved_serves(earlier):
    heading = '\ufeffWeek 1;;\r\n"Name";"Cluster";"Representative"\r\n'
    text = heading + "c;3,0;c\r\n7;1;7\r\n8;1;7\r\nb;2;b\r\n;;\r\n"
    Path("old.tsv").write_text(text, newline="")
    with pytest.warns(dkmer.DkmerWarning, match="it took 7 for 007, 8 for 008"):
        found = again(earlier)
    assert found["cluster"].tolist() == [1, 1, 2, 3, 1]
    assert found["representative"].tolist() == ["007", "007", "b", "c", "007"]


def test_a_name_whose_accent_was_saved_apart_keeps_its_number(here):
    Path("old.tsv").write_text("name,cluster,representative\nMu\u0308ller,7,Mu\u0308ller\n")
    with pytest.warns(dkmer.DkmerWarning, match="seems to have changed"):
        assert again({"Müller": dna(300)})["cluster"].tolist() == [7]


def test_headings_that_were_retyped_as_words_keep_their_values(here):
    Path("old.tsv").write_text("Name,Cluster,Aligned ANI\na,1,0.98\nb,1,n/a\n")
    found = ClusterTable("old.tsv").numbers("aligned_ani")
    assert found.tolist() == pytest.approx([0.98, np.nan], nan_ok=True)


def test_a_row_that_has_lost_its_name_gets_a_warning(earlier):
    Path("old.tsv").write_text("name,cluster,representative\nb,2,b\n,3,\n")
    with pytest.warns(dkmer.DkmerWarning, match="a cluster but no name.*: 3$"):
        again(earlier)


def test_samples_that_have_gone_are_named_and_their_numbers_are_not_used_again(earlier):
    del earlier["007"], earlier["c"]
    with pytest.warns(dkmer.DkmerWarning, match="2 samples of old.tsv went missing.*: 007, c"):
        found = again(earlier, output="next.tsv")
    assert found[["cluster", "representative"]].to_numpy().tolist() == [
        [1, "008"],
        [2, "b"],
        [1, "008"],
    ]
    assert again(earlier | {"d": dna(900, 3)}, previous="next.tsv")["cluster"].iloc[-1] == 4


@pytest.mark.parametrize(
    "options",
    [
        {"threshold": 0.991},
        {"threshold": [0.99, 0.9]},
        {"metric": "jaccard"},
        {"align": False},
        {"linkage": "single"},
    ],
)
def test_a_table_of_another_rule_is_refused(earlier, options):
    with pytest.raises(
        dkmer.InputError, match=r"is of another .* made greedy by aligned-ani at 0\.99;"
    ):
        again(earlier, **options)


def test_a_table_without_its_rule_serves_once_the_user_states_it(earlier):
    Path("old.tsv").write_text("name\tcluster\trepresentative\n007\t5\t007\nb\t2\tb\n")
    with pytest.raises(dkmer.InputError, match=r"old.tsv has no column rule.*--linkage greedy"):
        again(earlier, linkage=None)
    found = again(earlier)
    assert found["cluster"].tolist() == [5, 5, 2, 6, 5]
    assert set(found["rule"]) == {"greedy by aligned-ani at 0.99"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name\tkmers\nb\t2\n", "no line has the headings"),
        ("name,cluster\nb,1\n", "no column representative"),
        ("name,cluster,representative\nb,1,b\nb,2,b\n", "several rows for b"),
        ("name,cluster,representative\nb,one,b\n", "line 2: 'one' is no number"),
        ('name,cluster,representative\nb,"1,000",b\n', "line 2: '1,000' is no number"),
        ("name,cluster,representative\nb,1,c\nc,2,b\n", "line 2: .* do not go together"),
        ("name,cluster,representative\nx,1,x\n", "none of these samples"),
    ],
)
def test_a_table_that_cannot_serve_is_refused(earlier, text, cause):
    Path("old.tsv").write_text(text)
    with pytest.raises(dkmer.InputError, match=f"old.tsv: .*{cause}"):
        again(earlier)


@pytest.mark.parametrize("method", get_args(Linkage))
def test_a_genome_that_fails_a_filter_is_in_no_cluster_and_links_nothing(chain, cli, method):
    rows = "".join(f"c{number},{50 if number == 2 else 99},{number}\n" for number in range(6))
    Path("q.csv").write_text("genome,completeness,contamination\n" + rows)
    filters = "--quality", "q.csv", "--min-completeness", 90, "--max-contamination", 4
    line = "cluster", "week1", "week2", *chain, *filters, "--linkage", method
    status, _, summary = cli(*line, "-o", "c.tsv", "--representatives", "keep.txt")
    assert (status, "4 samples in 2 clusters" in summary, "2 failed the filters" in summary) == (
        0,
        True,
        True,
    )
    assert "c2\tNA\tNA\tNA\tNA\tNA\t50\t2" in Path("c.tsv").read_text()
    assert Path("keep.txt").read_text().split() == ["week1/c0.fa", "week2/c3.fa"]
    status, output, messages = cli(*line, "--previous", "c.tsv")
    assert (status, "warning" in messages, output.count("\tNA\n")) == (0, False, 2)
    figure = dkmer.plot("c.tsv", "c.png")
    assert [axes.get_xlabel().split()[0] for axes in figure.axes] == [
        "samples", "snps", "completeness,", "contamination,",
    ]  # fmt: skip
    assert sorted(figure.axes[1].collections[0].get_offsets()[:, 0]) == [8, 8]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_completeness": 90}, "needs --quality"),
        ({"threshold": "0.9;0.95"}, "several with commas"),
        ({"threshold": [0.9, 0.9]}, "only once"),
        ({"threshold": "0,95"}, "threshold must be"),
        ({"linkage": "ward"}, "unknown linkage"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(dkmer.OptionError, match=message):
        dkmer.cluster({"a": dna(99)}, **{"threshold": 0.9} | options)


def test_a_frame_of_clusters_is_drawn_with_its_largest_first():
    frame = pandas.DataFrame(
        {"name": [*"abc"], "cluster": [1, 2, 2], "representative": ["a", "$b$", "$b$"]}
    )
    (bars,) = dkmer.plot(frame).axes
    assert [one.get_text() for one in bars.get_yticklabels()] == ["2: $b$", "1: a"]
    assert np.array_equal([one.get_width() for one in bars.patches], [2, 1])


@pytest.mark.parametrize("command", [["cluster", "--threshold", 3], ["tree"]])
def test_a_stored_comparison_goes_by_its_own_metric(chain, cli, command):
    assert cli("compare", "week1", *chain[:4], "-o", "s.zarr")[0] == 0
    _, output, messages = cli(*command, "s.zarr")
    assert "by snps" in messages
    assert output == cli(*command, "s.zarr", "--metric", "snps")[1]
