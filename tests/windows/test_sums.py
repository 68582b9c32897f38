"""The sums of windows equal the plain ones, however the work is cut up and whatever is dropped."""

import itertools
import random

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import dkmer
from dkmer.comparison.columns import WINDOW_SUMS
from dkmer.engine.schedulers import running
from tests.plain import dna, mutated, reverse_complement
from tests.windows import plain

pytestmark = pytest.mark.filterwarnings("ignore:too few sampled")


def relatives(seed, count, length=3000):
    """Parts of one genome at many distances, with diverged repeats, indels and contigs."""
    chance = random.Random(seed)
    repeat = dna(150, seed + 1)
    genome = dna(length, seed) + "".join(
        mutated(repeat, 4, copy) + dna(40, copy) for copy in range(4)
    )
    samples = {}
    for number in range(count):
        own = mutated(
            genome, int(len(genome) * chance.choice([0, 0.002, 0.01, 0.03, 0.08])), number
        )
        cut, gap, start = (chance.randrange(len(own) // 2) for _ in range(3))
        own = own[start * (number % 3 == 0) :]
        samples[f"s{number}"] = [own[:cut], own[cut : cut + gap] + own[cut + gap + 2 :]]
    return samples


def sums_of(comparison):
    with running({}) as runner:
        pairs = comparison._comparison.all_wanted(WINDOW_SUMS, runner)
    names = comparison._comparison.samples.names
    rows = pairs.table(WINDOW_SUMS).tolist()
    return {(names[query], names[match]): sums for query, match, *sums in rows}


@settings(max_examples=20)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(31, 15), (21, 15), (25, 12), (51, 15), (64, 16)]),
    st.sampled_from([1, 4]),
    st.sampled_from([2, 30]),
)
def test_sums_are_the_plain_ones(seed, k_and_m, scaled, count):
    """Two samples take the narrow kernel, and thirty the wide one."""
    k, m = k_and_m
    collection = dkmer.sketch(relatives(seed, count), k=k, m=m, scaled=scaled)
    windows = plain.windows_in(collection)
    found = sums_of(collection.compare())
    assume(found)
    assert found == {(a, b): plain.sums(windows[a], windows[b], k, m) for a, b in found}


def test_a_repeat_with_many_copies_is_passed_over():
    unit = dna(47)
    many = "".join(dna(12, copy) + unit[12:] + dna(3, copy) for copy in range(200))
    collection = dkmer.sketch({"a": many, "b": many[:2000], "c": unit}, scaled=1)
    windows = plain.windows_in(collection)
    assert max(map(len, windows["a"].values())) > 63
    found = sums_of(collection.compare())
    assert found == {(a, b): plain.sums(windows[a], windows[b], 31, 15) for a, b in found}


@pytest.fixture(scope="module")
def crowd():
    """More samples than a group has lanes."""
    return relatives(5, 80, 6000)


@pytest.fixture(scope="module")
def matrix(crowd):
    return dkmer.compare(crowd, scaled=3).matrix()


def test_a_pairs_ani_depends_on_nothing_but_the_pair(crowd, matrix):
    assert np.array_equal(matrix, matrix.T, equal_nan=True)
    for a, b in itertools.islice(itertools.combinations(crowd, 2), 0, 400, 40):
        turned = [reverse_complement(contig) for contig in reversed(crowd[b])]
        alone = dkmer.compare({b: turned, a: crowd[a]}, scaled=3, chunk_size=500).matrix()
        assert np.array_equal(alone.loc[a, b], matrix.loc[a, b], equal_nan=True)


def test_searches_stores_and_abundances_give_the_same(crowd, matrix, here):
    names = list(crowd)
    store = dkmer.sketch(dict(list(crowd.items())[:30]), "s.zarr", scaled=3, abundance=True)
    store = dkmer.sketch(dict(list(crowd.items())[30:]), "s.zarr", append=True)
    assert_frame_equal(store.compare("c.zarr").matrix(), matrix)
    found = store.search({name: crowd[name] for name in names[::9]}).matrix()
    assert_frame_equal(found, matrix.loc[names[::9]])


def test_little_memory_and_a_cluster_give_the_same(crowd, matrix, cluster, monkeypatch):
    on_cluster = dkmer.compare(crowd, scaled=3, scheduler=cluster.scheduler_address)
    assert_frame_equal(on_cluster.matrix(), matrix)
    monkeypatch.setattr("dkmer.windows.sorting._PART_BYTES", 5000)
    monkeypatch.setattr("dkmer.comparison.windowed.MATCH_BYTES", 10**6)
    assert_frame_equal(dkmer.compare(crowd, scaled=3, memory="300MB").matrix(), matrix)


@settings(max_examples=25)
@given(st.one_of(st.none(), st.floats(0.91, 1)), st.sampled_from([None, 1, 3, 70]), st.booleans())
def test_dropping_pairs_early_changes_nothing(crowd, threshold, top, is_exactly_a_value):
    comparison = dkmer.compare(crowd, scaled=1)
    if threshold and is_exactly_a_value:
        values = comparison.pairs()["ani"].dropna()
        threshold = values.iloc[(values - threshold).abs().argmin()]
    found = comparison.pairs(threshold=threshold, top=top)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dkmer.comparison.windowed.Windows.narrow", lambda _, pairs, __: pairs)
        assert_frame_equal(found, comparison.pairs(threshold=threshold, top=top))


def test_most_pairs_beyond_a_threshold_are_dropped(crowd):
    comparison = dkmer.compare(crowd, scaled=1, threshold=0.999)._comparison
    with running({}) as runner:
        comparison.plan(runner)
    pairs = comparison.rows((0, 80), 1 << 28)
    assert len(comparison.narrowed(pairs, pairs.match > pairs.query)) < len(pairs) / 10
