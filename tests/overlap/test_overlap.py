import contextlib
import random
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dkmer
from dkmer.comparison.columns import metric_named
from dkmer.engine.threads import ThreadRunner
from dkmer.overlap.clade_guessing import guess_clades
from dkmer.overlap.clades import Clades
from dkmer.overlap.colour_classes import colour_classes
from dkmer.overlap.grouping import group
from dkmer.overlap.sums.class_matrix import class_matrix
from dkmer.overlap.terms import HEADER_WORDS
from dkmer.sketches.bucketed.search import SearchSource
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


def classes_of(sketched, clades):
    buckets = BucketReader(sketched._sketches).buckets(0, 2**32)
    return list(colour_classes(buckets, sketched._scheme, clades))


def test_each_clonal_species_is_counted_by_who_lacks_a_kmer(species):
    sketched, shared = species
    clades = guess_clades(BucketReader(sketched._sketches))
    # The loner that has the gene shares nothing else, so it joins the largest species.
    assert sorted(clades.sizes) == [20, 50, 71]
    with_clades, without = (
        sum(len(classes.stream) for classes in classes_of(sketched, choice))
        for choice in (clades, Clades.none(len(sketched)))
    )
    assert with_clades < without / 3
    containment = sketched.compare().matrix("containment").to_numpy()
    assert (containment == shared / shared.diagonal()[:, None]).all()


def test_a_diverse_species_is_one_clade_and_a_chimera_joins_no_two():
    founders = [mutated(dna(3000, 0), 30, seed) for seed in range(4)]
    genomes = [mutated(founders[seed % 4], 3, seed) for seed in range(100)]
    genomes += [mutated(dna(3000, 1), 3, seed) for seed in range(60)]
    genomes.append(genomes[0] + genomes[-1])
    sketched = dkmer.sketch({f"g{n}": genome for n, genome in enumerate(genomes)}, scaled=1)
    of_sample = guess_clades(BucketReader(sketched._sketches)).of_sample
    assert len(set(of_sample[:100])) == len(set(of_sample[100:160])) == 1
    assert {of_sample[0], of_sample[100]} == {0, 1}


def diverse_species(seed, sizes, changes, least_kept):
    """Each genome is part of a copy of its species' founder, with changes of its own."""
    generator = random.Random(seed)
    species = [number for number, size in enumerate(sizes) for _ in range(size)]
    generator.shuffle(species)
    genomes = {}
    for n, number in enumerate(species):
        copy = mutated(
            dna(10_000, 10 * seed + number), generator.randint(*changes), 1000 * seed + n
        )
        cut = generator.randrange(len(copy))
        kept = int(len(copy) * generator.uniform(least_kept, 1))
        genomes[f"g{n}"] = (copy[cut:] + copy[:cut])[:kept]
    with warnings.catch_warnings(action="ignore"):
        return dkmer.sketch(genomes, scaled=5), np.array(species)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("sizes", "changes", "least_kept"),
    [
        ([40], (30, 200), 1),
        ([300], (30, 200), 1),
        ([200], (200, 500), 1),
        ([200], (30, 200), 0.3),
        ([150, 80, 40], (30, 200), 1),
    ],
    ids=["few", "many", "wide", "incomplete", "mixed"],
)
def test_a_species_whose_genomes_each_have_their_own_changes_is_one_clade(
    seed, sizes, changes, least_kept, monkeypatch
):
    monkeypatch.setattr("dkmer.overlap.clade_guessing._PIECE_VOTES", 1000)
    sketched, species = diverse_species(seed, sizes, changes, least_kept)
    clades = guess_clades(BucketReader(sketched._sketches))
    assert len(clades.sizes) == len(sizes)
    for clade in range(len(sizes)):
        (number,) = set(species[clades.members_of(clade)])
        assert clades.sizes[clade] >= 0.97 * sizes[number]


@pytest.mark.parametrize(("size", "queries"), [(60, 0), (300, 0), (300, 100)])
def test_nearly_all_the_pairs_of_a_diverse_species_are_summed_from_panels(size, queries):
    sketched, _ = diverse_species(0, [size], (30, 200), 1)
    source = BucketReader(sketched._sketches)
    if queries:
        sides = sketched.names[:queries], sketched.names[queries:]
        source = SearchSource(*(sketched.select(side)._sketches for side in sides))
    with contextlib.closing(ThreadRunner({"quiet": True})) as runner:
        grouped = group(source, runner, queries)
        matrix = class_matrix(grouped, sketched._sketches.samples.totals, runner)
        shared = matrix.rows(0, queries or size, 10**9).values.sum()
        assert sum(additions(batch.read().stream) for batch in matrix.parts.batches) < shared / 30


def test_small_dense_samples_have_their_clade_among_large_coarse_ones():
    generator = np.random.default_rng(0)
    letters = np.frombuffer(b"ACGT", np.uint8)
    large = letters[generator.integers(0, 4, 2_000_000)].tobytes()
    genomes = {f"large{n}": large for n in range(40)}
    genomes |= {f"small{n}": mutated(dna(3000, 1), 30, n) for n in range(40)}
    sketched = dkmer.sketch(genomes)
    assert sorted(guess_clades(BucketReader(sketched._sketches)).sizes) == [40, 40]


def additions(stream):
    """How many pairs of terms some classes have."""
    position = total = 0
    while position < len(stream):
        _, rows, columns = stream[position : position + HEADER_WORDS].tolist()
        total += rows * (columns or rows)
        position += HEADER_WORDS + rows + columns
    return total


def test_more_classes_than_one_table_or_batch_holds(monkeypatch):
    monkeypatch.setattr("dkmer.overlap.colour_classes._BATCH_WORDS", 1 << 20)
    generator = np.random.default_rng(0)
    has = generator.random((24, 200_000)) < 0.5
    kmers = np.frombuffer(b"ACGT", np.uint8)[generator.integers(0, 4, (200_000, 32))].copy()
    kmers[:, -1] = ord("N")
    sketched = dkmer.sketch({f"s{n}": kmers[row].tobytes() for n, row in enumerate(has)}, scaled=1)
    assert len(classes_of(sketched, Clades.none(24))) > 1
    shared = has.astype(float) @ has.T
    assert (sketched.compare().matrix("containment") == shared / has.sum(1)[:, None]).all(axis=None)


@pytest.mark.parametrize("name", plain.UNWEIGHTED)
@given(a=st.sets(st.integers(0, 9)), b=st.sets(st.integers(0, 9)), k=st.integers(1, 64))
def test_metrics_follow_their_definitions(name, a, b, k):
    value = metric_named(name).formula.at(*(np.array([len(one)]) for one in (a & b, a, b)), k)
    assert value[0] == pytest.approx(plain.metric(name, a, b, k), nan_ok=True)


@given(plain.related_samples(most=5), st.sampled_from([(5, 2), (12, 3), (31, 15), (36, 4)]))
def test_both_ways_of_finding_chains_give_the_plain_counts(samples, k_and_m):
    with warnings.catch_warnings(action="ignore"), pytest.MonkeyPatch.context() as patch:
        sketched = dkmer.sketch(samples, k=k_and_m[0], m=k_and_m[1], scaled=1)
        wanted = plain.pairs({name: plain.kmers(x, k_and_m[0]) for name, x in samples.items()})
        for narrow in (0, 2, 10**6):
            patch.setattr("dkmer.overlap.chains._NARROW", narrow)
            assert plain.counts_in(sketched.compare().pairs()) == wanted
