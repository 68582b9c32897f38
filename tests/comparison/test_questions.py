"""search, gather, cluster and tree."""

import itertools
import statistics

import dendropy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer import OptionError, StoreError
from dkmer.comparison import text as comparisons
from dkmer.sketches.bucketed import segments as sketches
from dkmer.sketches.bucketed.segments import BucketReader
from dkmer.store import arrays
from tests import plain
from tests.plain import dna, mutated, related_samples

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
GENOME = dna(3000)


@settings(max_examples=40)
@given(
    related_samples(most=6), st.sampled_from(["superkmer", "fracminhash", "iblt"]),
    st.sampled_from(plain.UNWEIGHTED + plain.WEIGHTED), st.sampled_from([None, 0.3]),
    st.sampled_from([None, 1]), st.booleans(),
)  # fmt: skip
def test_search_is_a_corner_of_all_against_all(samples, method, metric, threshold, top, stored):
    metric = "ani" if method == "iblt" and metric in plain.WEIGHTED else metric
    options = {"method": method, "k": 21, "scaled": 2, "abundance": metric in plain.WEIGHTED}
    queries = {f"q{name}": samples[name] for name in list(samples)[::2]}
    asked = dkmer.sketch(queries, **options) if stored else queries
    store, whole = dkmer.sketch(samples, **options), dkmer.compare(queries | samples, **options)
    wanted = whole.matrix(metric).loc[list(queries), list(samples)]
    assert store.search(asked).matrix(metric).equals(wanted)

    sign, shared, rows = 1 if metric in ("mash", "bray-curtis") else -1, whole.matrix() > 0, []
    for query, row in wanted.iterrows():
        near = [name for name in samples if shared.loc[query, name]]
        near = [name for name in near if threshold is None or sign * row[name] <= sign * threshold]
        rows += [(query, x) for x in sorted(near, key=lambda x: (sign * row[x], x))[:top]]
    found = store.search(asked, metric=metric, threshold=threshold, top=top).pairs()
    assert list(zip(found["query"], found["match"], strict=True)) == rows


def test_search_reads_only_the_blocks_of_its_queries(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "_CHUNK_BYTES", 1 << 14)
    letters = np.frombuffer(b"ACGT", np.uint8)[
        np.random.default_rng(0).integers(0, 4, (4, 400_000))
    ]
    samples = {f"s{n}": row.tobytes() for n, row in enumerate(letters)}
    store = dkmer.sketch(samples, tmp_path / "s.zarr", scaled=1)
    decoded, decode = [], sketches.decode
    monkeypatch.setattr(
        sketches, "decode", lambda *x: decoded.append(len(x[0].blocks)) or decode(*x)
    )
    for length, most in ((50, 0.25), (400_000, 3)):
        decoded.clear()
        found = store.search({"q": samples["s2"][:length]}, tmp_path / f"{length}.zarr", threads=1)
        assert plain.counts_in(found.pairs()) == [("q", "s2", length - 30, length - 30, 399_970)]
        assert (found.queries, found.names) == (["q"], store.names)
        assert sum(decoded) < most * len(BucketReader(store._sketches).extent())


def test_search_from_the_command_line(cli, here):
    for name, records in {"a": [GENOME], "b": [GENOME[:1000]], "c": [dna(500, 1)]}.items():
        (here / f"{name}.fa").write_text(plain.fasta(records))
    cli("sketch", "a.fa", "b.fa", "c.fa", "-o", "s.zarr", "--scaled", 1)
    status, output, _ = cli(
        "search", "s.zarr", "b.fa", "--format", "matrix", "--metric", "containment"
    )
    assert (status, output) == (0, "name\ta\tb\tc\nb\t1\t1\t0\n")
    assert [line[:4] for line in cli("search", "s.zarr", "b.fa")[1].splitlines()[1:]] == [
        "b\tb\t",
        "b\ta\t",
    ]
    assert cli("search", "s.zarr", "b.fa", "--format", "phylip")[0] == 2
    assert "with k 31, not 21" in cli("search", "s.zarr", "b.fa", "-k", 21)[2]


@settings(max_examples=40)
@given(
    related_samples(most=6), st.sampled_from(["superkmer", "fracminhash"]), st.sampled_from([0, 41])
)
def test_gather_equals_the_plain_one(samples, method, threshold):
    options = {"method": method, "k": 11, "scaled": 2}
    records = [record for some in samples.values() for record in some]
    queries = {"all": [*records, dna(50, 1000)], "half": records[::2]}
    genomes = {name: plain.sketch(records, **options).keys() for name, records in samples.items()}
    frame = dkmer.sketch(samples, **options).gather(queries, threshold_bp=threshold)
    for query, records in queries.items():
        counts, rows = plain.sketch(records, **options), frame[frame["query_name"] == query]
        wanted = plain.gather(counts, genomes, max((threshold + 1) // 2, 1))
        assert rows["name"].tolist() == [name for name, _, _ in wanted]
        for row, (name, shared, taken) in zip(rows.itertuples(), wanted, strict=True):
            assert (row.intersect_bp, row.unique_intersect_bp) == (2 * shared, 2 * len(taken))
            assert row.f_match == len(taken) / len(genomes[name])
            assert row.f_unique_weighted == sum(taken) / sum(counts.values())
            assert (row.average_abund, row.median_abund, row.std_abund) == pytest.approx(
                (statistics.mean(taken), statistics.median(taken), statistics.pstdev(taken))
            )


def test_ties_in_gather_go_to_the_smaller_genome_and_then_by_name(cli, here):
    store = dkmer.sketch({"a": GENOME, "c": GENOME[:900], "b, x": GENOME[:900]}, "s.zarr", scaled=1)
    (here / "q.fa").write_text(plain.fasta([GENOME[:800]]))
    assert store.gather("q.fa", "found.csv", threshold_bp=0)["name"].tolist() == ["b, x"]
    assert (here / "found.csv").read_text().splitlines()[1].startswith('q,"b, x",0,770,770,1,')
    status, output, messages = cli("gather", "s.zarr", "q.fa")
    assert (status, len(output.splitlines()), "--threshold-bp" in messages) == (0, 1, True)


@settings(max_examples=30)
@given(related_samples(most=8), st.sampled_from([("ani", 0.97), ("jaccard", 0.3), ("mash", 0.02)]))
def test_samples_go_with_the_closest_representative(samples, choice):
    (metric, threshold), sign = choice, -1 if choice[0] == "mash" else 1
    store = dkmer.sketch(samples, k=15, scaled=1)
    closeness = sign * store.compare().matrix(metric)
    sizes, leaders = dict(zip(store.names, store.sizes, strict=True)), []
    for name in sorted(samples, key=lambda name: (-sizes[name], name)):
        if not (closeness.loc[name, leaders] >= sign * threshold).any():
            leaders.append(name)
    frame = store.cluster(threshold=threshold, metric=metric)
    wanted = [x if x in leaders else closeness.loc[x, leaders].idxmax() for x in samples]
    assert frame["representative"].tolist() == wanted
    assert frame["cluster"].tolist() == [list(dict.fromkeys(wanted)).index(x) + 1 for x in wanted]


def test_another_library_reads_the_tree(cli):
    names = ["it's", "a b", "a_b", "(x,y):1;", "[é]", 'say "x"']
    twins = [mutated(GENOME, 60, seed // 2) for seed in range(6)]
    samples = {name: mutated(twins[n], 5, 10 + n) for n, name in enumerate(names)}
    store = dkmer.sketch(samples | {"empty": ""}, "s.zarr", scaled=1)
    status, text, messages = cli("tree", "s.zarr")
    assert (status, "empty sample out of the tree" in messages) == (0, True)
    tree = dendropy.Tree.get(data=text, schema="newick")
    taxa, along = (
        {one.label: one for one in tree.taxon_namespace},
        tree.phylogenetic_distance_matrix(),
    )
    assert sorted(taxa) == sorted(names)
    mash = store.compare().matrix("mash")
    for a, b in itertools.combinations(names, 2):
        assert along(taxa[a], taxa[b]) == pytest.approx(mash.loc[a, b], abs=0.002)
        is_twin = names.index(a) // 2 == names.index(b) // 2
        assert (along.path_edge_count(taxa[a], taxa[b]) == 2) == is_twin
    assert store.select(["a b"]).tree() == "('a b':0);\n"
    assert store.select(names[:2]).tree(metric="ani").count(":0.00") == 2
    store.compare("c.zarr")
    assert cli("tree", "c.zarr")[1] == text
    assert (
        cli("cluster", "c.zarr", "--threshold", 0.99)[1].splitlines()[0]
        == "name\tcluster\trepresentative"
    )
    with pytest.raises(StoreError, match="lacks some pairs"):
        store.compare(top=1).tree()


def test_a_matrix_too_large_to_read_is_refused_before_any_work(monkeypatch, here):
    samples = {f"s{n}": GENOME for n in range(4)}
    store = dkmer.sketch(samples)
    monkeypatch.setattr(comparisons, "MATRIX_CELLS", 15)
    monkeypatch.setattr(dkmer.engine.runner.Runner, "each", None)
    for given_as in (store, samples):
        with pytest.raises(OptionError, match=r"4 by 4 .* --format pairs"):
            dkmer.compare(given_as, "out.tsv", format="matrix")
    assert not list(here.iterdir())


def test_a_stray_match_does_not_pull_a_sample_from_its_twin():
    other = dna(3000, 1)
    samples = {"twin": GENOME, "stray": [GENOME, other[:33]], "far": mutated(GENOME, 40)}
    samples |= {"cousin": mutated(GENOME, 40, 1), "x": other, "y": mutated(other, 5)}
    with pytest.warns(dkmer.DkmerWarning, match="no k-mer is shared within 6 pairs"):
        tree = dendropy.Tree.get(data=dkmer.sketch(samples, scaled=1).tree(), schema="newick")
    taxa = [tree.taxon_namespace.get_taxon(name) for name in ("twin", "stray")]
    assert tree.phylogenetic_distance_matrix()(*taxa) < 0.05
