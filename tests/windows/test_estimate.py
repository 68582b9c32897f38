"""The estimate is near the truth, or else is NA, and has a stand-in where one is needed."""

import io

import dendropy
import numpy as np
import pandas
import pytest

import dkmer

LETTERS = np.frombuffer(b"ACGT", np.uint8)
GENE = 1000


def genes(count, seed=0):
    return np.random.default_rng(seed).integers(0, 4, (count, GENE), np.uint8)


def diverged(bases, rates, seed=0):
    """Each gene has its own rate."""
    random = np.random.default_rng(seed)
    is_changed = random.random(bases.shape) < np.reshape(rates, (-1, 1))
    return (bases + is_changed * random.integers(1, 4, bases.shape, np.uint8)) % 4


def contigs(bases):
    return [LETTERS[gene].tobytes() for gene in bases]


def test_the_estimate_falls_steadily_and_completeness_does_not_move_it():
    genome = genes(1500)
    unevenness = np.random.default_rng(1).gamma(4, 1 / 4, len(genome))
    rates = [0, 0.002, 0.01, 0.02, 0.04, 0.06, 0.12]
    copies = {
        f"{rate} {share}": contigs(diverged(genome, rate * unevenness)[: int(share * len(genome))])
        for rate in rates
        for share in (0.3, 0.6, 1)
    }
    found = dkmer.search(dkmer.sketch(copies, scaled=10), {"q": contigs(genome)}).pairs()
    ani, shares = (
        found.set_index("match").loc[list(copies), one].to_numpy().reshape(-1, 3)
        for one in ("ani", "query_aligned")
    )
    assert np.isnan(ani[-1]).all()
    assert (np.diff(ani[:-1], axis=0) < 0).all()
    assert np.abs(1 - ani[:-1] - np.c_[rates[:-1]]).max() < 0.008
    assert np.abs(shares[:-1] - [0.3, 0.6, 1]).max() < 0.08


@pytest.mark.parametrize("k", [21, 31, 51])
@pytest.mark.parametrize("scaled", [1, 3, 10])
def test_dense_sketches_and_other_lengths_are_not_biased(k, scaled):
    genome = genes(200 * scaled).reshape(1, -1)
    pair = {"a": contigs(genome), "b": contigs(diverged(genome, 0.04))}
    found = dkmer.compare(pair, k=k, scaled=scaled).pairs().iloc[0]
    assert found["ani"] == pytest.approx(0.96, abs=0.003)
    assert found["query_aligned"] > 0.92


@pytest.fixture(scope="module")
def genomes():
    """Two strains, another genus with a few conserved genes, and a stranger with an island."""
    genome = genes(600)
    samples = {
        "a": genome,
        "strain": diverged(genome, 0.02),
        "genus": diverged(genome, np.where(np.arange(600) % 20, 0.22, 0.02)),
        "island": np.concatenate([genes(560, 1), genome[1:41]]),
    }
    return dkmer.sketch(
        {name: contigs(one) for name, one in samples.items()}, scaled=20, sequences=True
    )


def test_what_cannot_be_trusted_is_na_and_the_summary_counts_it(genomes, cli):
    pairs = genomes.compare().pairs().set_index(["query", "match"])
    assert pairs["ani"].dropna().index.tolist() == [("a", "strain")]
    assert pairs.loc[("a", "island"), "query_aligned"] == pytest.approx(40 / 600, abs=0.02)
    assert genomes.compare(min_aligned=0.03).matrix().loc["a", "island"] == 1
    dkmer.merge(genomes, "s.zarr")
    for format in ("pairs", "matrix"):
        assert "ani is NA for 5 pairs" in cli("compare", "s.zarr", "--format", format)[2]


@pytest.mark.filterwarnings("ignore:too few sampled")
def test_a_few_windows_tell_too_little():
    genome = genes(3)
    found = dkmer.compare(
        {"a": contigs(genome), "b": contigs(diverged(genome, 0.02))}, scaled=10
    ).pairs()
    assert found["shared"].gt(0).all()
    assert found["ani"].isna().tolist() == [True]


def test_trees_and_phylip_have_a_distance_for_every_pair(genomes):
    text = io.StringIO()
    genomes.compare(text, format="phylip")
    rows = pandas.read_csv(
        io.StringIO(text.getvalue()), sep="\t", skiprows=1, header=None, index_col=0
    )
    assert rows.iloc[0, 1] == pytest.approx(1 - genomes.compare().matrix().iloc[0, 1])
    assert ((rows.iloc[2:, :2] >= 0.09) & (rows.iloc[2:, :2] < 0.3)).all(axis=None)
    tree = dendropy.Tree.get(data=genomes.tree(), schema="newick")
    a, strain = map(tree.taxon_namespace.get_taxon, ["a", "strain"])
    assert tree.phylogenetic_distance_matrix().distance(a, strain) == pytest.approx(0.02, abs=0.004)


def test_a_top_is_filled_up_by_kmers(genomes):
    nearest = genomes.compare(top=2).pairs().query("query == 'a'")
    assert nearest["match"].tolist() == ["strain", "island"]


def test_a_threshold_below_the_estimate_aligns_or_is_refused(genomes):
    samples = {"a": contigs(genes(100)), "b": contigs(diverged(genes(100), 0.15))}
    assert dkmer.compare(samples, threshold=0.8).pairs()["ani"].tolist() == pytest.approx(
        [0.85], abs=0.005
    )
    assert dkmer.cluster(samples, threshold=0.8)["cluster"].tolist() == [1, 1]
    with pytest.raises(dkmer.OptionError, match=r"estimated only from 0\.91"):
        genomes.compare().pairs(threshold=0.8)


def test_hopeless_pairs_are_not_aligned(monkeypatch):
    from dkmer.alignment.aligner import Aligner

    genome = genes(600)
    samples = {
        "a": genome,
        "strain": diverged(genome, 0.01),
        "species": diverged(genome, 0.08, 1),
        "stranger": np.concatenate([genes(595, 1), genome[:5]]),
    }
    store = dkmer.sketch(
        {name: contigs(one) for name, one in samples.items()}, scaled=20, sequences=True
    )
    aligned, align = [], Aligner.align
    monkeypatch.setattr(Aligner, "align", lambda *given: aligned.extend(given[1]) or align(*given))
    assert (len(store.compare(align=True).pairs()), len(aligned)) == (3, 3)
    aligned.clear()
    assert store.cluster(align=True, threshold=0.98)["cluster"].nunique() == 3
    assert len(aligned) == 1


@pytest.mark.parametrize("options", [{"method": "fracminhash"}, {"k": 17}])
def test_without_windows_the_ani_is_from_kmers_and_the_summary_says_so(options, cli):
    dkmer.sketch({"a": contigs(genes(60)), "b": contigs(genes(30))}, "s.zarr", scaled=2, **options)
    _, output, summary = cli("compare", "s.zarr")
    pair = pandas.read_csv(io.StringIO(output), sep="\t").iloc[0]
    k = options.get("k", 31)
    assert pair["ani"] == pytest.approx((pair["query_containment"] ** (1 / k) + 1) / 2)
    assert "too low for incomplete genomes" in summary
