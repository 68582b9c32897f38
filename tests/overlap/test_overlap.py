import random
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dkmer
from dkmer.comparison.metrics import METRICS
from dkmer.overlap.clades import Clades, find_clades
from dkmer.overlap.colour_classes import ColourClassFinder
from dkmer.overlap.rows import shared_rows
from dkmer.sketches.bucketed.segments import BucketReader
from tests import plain
from tests.plain import dna, mutated

K = 21


@pytest.fixture(scope="module")
def species():
    """Three clonal species in mixed order, a gene that most share, and some loners."""
    generator, genomes = random.Random(0), []
    for number, size in enumerate([70, 50, 20, 1, 1]):
        tree = [dna(1500, number) + dna(60, 99) * (number < 4)]
        for seed in range(size - 1):
            tree.append(mutated(generator.choice(tree), 1, seed))
        genomes += tree
    generator.shuffle(genomes)
    sets = [plain.kmers([genome], K) for genome in genomes]
    sketched = dkmer.sketch({f"g{n}": genome for n, genome in enumerate(genomes)}, k=K, scaled=1)
    return sketched, np.array([[len(a & b) for b in sets] for a in sets])


def groups_of(sketched, clades, ranges=1):
    sketches, cuts = sketched._sketches, sketched._scheme.cuts(ranges)
    grouper = ColourClassFinder(sketches.scheme, clades)
    buckets = (BucketReader(sketches).buckets(*cuts[i : i + 2]) for i in range(ranges))
    return [groups for some in buckets for groups in grouper.classes(some)], grouper.most_matches()


@given(st.integers(0, 99), st.integers(1, 5), st.sampled_from([1, 10**9]), st.data())
def test_any_clades_blocks_and_rounds_give_the_same_counts(species, seed, ranges, terms, data):
    sketched, shared = species
    samples, generator = len(sketched), np.random.default_rng(seed)
    leaders = find_clades(BucketReader(sketched._sketches).buckets(0, 2**32), samples).of_sample + 1
    misled = generator.random(samples) < data.draw(st.sampled_from([0, 0.1, 1]))
    leaders[misled] = generator.integers(0, data.draw(st.integers(1, 9)), misled.sum())
    clades = Clades.from_leaders(np.array([list(leaders).index(leader) for leader in leaders]))
    batches, most = groups_of(sketched, clades, ranges)
    assert (np.count_nonzero(shared, axis=1) <= most + 1).all()
    first = data.draw(st.integers(0, samples - 1))
    stop = data.draw(st.integers(first + 1, samples))
    entries = np.count_nonzero(shared[first:stop])
    rows = shared_rows(batches, clades, first, sketched.sizes[first:stop], entries, terms)
    assert len(rows.values) == entries
    assert rows.dense(samples).tolist() == shared[first:stop].tolist()


def test_each_clonal_species_is_counted_by_who_lacks_a_kmer(species):
    sketched, shared = species
    clades = find_clades(BucketReader(sketched._sketches).buckets(0, 2**32), len(sketched))
    assert sorted(np.diff(clades.offsets)) == [20, 50, 70]
    additions = [
        sum((np.diff(groups.offsets) ** 2).sum() for groups in groups_of(sketched, choice)[0])
        for choice in (clades, Clades.from_leaders(np.arange(len(sketched))))
    ]
    assert additions[0] < additions[1] / 10
    containment = sketched.compare().matrix("containment").to_numpy()
    assert (containment == shared / shared.diagonal()[:, None]).all()


def test_more_groups_than_one_batch_holds():
    generator = np.random.default_rng(0)
    has = generator.random((24, 200_000)) < 0.5
    kmers = np.frombuffer(b"ACGT", np.uint8)[generator.integers(0, 4, (200_000, 32))].copy()
    kmers[:, -1] = ord("N")
    sketched = dkmer.sketch({f"s{n}": kmers[row].tobytes() for n, row in enumerate(has)}, scaled=1)
    clades = Clades.from_leaders(np.arange(24))
    batches, _ = groups_of(sketched, clades)
    assert len(batches) > 1
    rows = shared_rows(batches, clades, 0, sketched.sizes, 24 * 24, 10**9)
    assert (rows.dense(24) == has.astype(float) @ has.T).all()


@pytest.mark.parametrize("name", plain.UNWEIGHTED)
@given(a=st.sets(st.integers(0, 9)), b=st.sets(st.integers(0, 9)), k=st.integers(1, 64))
def test_metrics_follow_their_definitions(name, a, b, k):
    value = METRICS[name](*(np.array([len(one)]) for one in (a & b, a, b)), k)
    assert value[0] == pytest.approx(plain.metric(name, a, b, k), nan_ok=True)


@given(plain.related_samples(most=5), st.sampled_from([(5, 2), (12, 3), (31, 15), (36, 4)]))
def test_both_ways_of_finding_chains_give_the_plain_counts(samples, k_and_m):
    with warnings.catch_warnings(action="ignore"), pytest.MonkeyPatch.context() as patch:
        sketched = dkmer.sketch(samples, k=k_and_m[0], m=k_and_m[1], scaled=1)
        wanted = plain.pairs({name: plain.kmers(x, k_and_m[0]) for name, x in samples.items()})
        for narrow in (0, 2, 10**6):
            patch.setattr("dkmer.overlap.chains._NARROW", narrow)
            assert plain.counts_in(sketched.compare().pairs()) == wanted
