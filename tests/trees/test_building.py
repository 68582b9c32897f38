"""Trees of collections and comparisons."""

import itertools

import dendropy
import pytest

import dkmer
from dkmer import StoreError
from tests.plain import dna, mutated

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
GENOME = dna(3000)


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
    distances = 1 - store.compare().matrix()
    for a, b in itertools.combinations(names, 2):
        assert along(taxa[a], taxa[b]) == pytest.approx(distances.loc[a, b], abs=0.002)
        is_twin = names.index(a) // 2 == names.index(b) // 2
        assert (along.path_edge_count(taxa[a], taxa[b]) == 2) == is_twin
    assert store.select(["a b"]).tree() == "('a b':0);\n"
    assert store.select(names[:2]).tree(metric="ani").count(":0.00") == 2
    store.compare("c.zarr")
    assert cli("tree", "c.zarr")[1] == text
    assert (
        cli("cluster", "c.zarr", "--threshold", 0.99)[1].splitlines()[0]
        == "name\tcluster\trepresentative\trule"
    )
    with pytest.raises(StoreError, match="lacks some pairs"):
        store.compare(top=1).tree()


def test_a_stray_match_does_not_pull_a_sample_from_its_twin():
    other = dna(3000, 1)
    samples = {"twin": GENOME, "stray": [GENOME, other[:33]], "far": mutated(GENOME, 40)}
    samples |= {"cousin": mutated(GENOME, 40, 1), "x": other, "y": mutated(other, 5)}
    with pytest.warns(dkmer.DkmerWarning, match="no k-mer is shared within 6 pairs"):
        tree = dendropy.Tree.get(
            data=dkmer.sketch(samples, scaled=1).tree(metric="mash"), schema="newick"
        )
    taxa = [tree.taxon_namespace.get_taxon(name) for name in ("twin", "stray")]
    assert tree.phylogenetic_distance_matrix()(*taxa) < 0.05
