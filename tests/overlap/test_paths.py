"""Clades, panels, bins, rounds and shortlists decide only how fast a comparison is.

Each test shrinks the limits at which they set in, and holds the result to plain Python's.
"""

import contextlib
import random
import warnings
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer.clusters import greedy
from dkmer.comparison.columns import COLUMNS, MAX_ANI, OfCounts, metric_named
from dkmer.comparison.selection import Selection
from dkmer.comparison.shortlist import Sizes, shortlist
from dkmer.engine.threads import ThreadRunner
from dkmer.kernels.lanes import WIDE_BITS
from dkmer.overlap.clades import Clades
from dkmer.overlap.class_table import merge_equal
from dkmer.overlap.grouping import group
from dkmer.overlap.panels import Panel
from dkmer.overlap.rows import MINIMA, PRODUCTS, SHARED, Rows
from dkmer.overlap.sums.class_matrix import class_matrix
from dkmer.overlap.sums.rows_of_panels import add_panel
from dkmer.overlap.terms import ColourClasses
from dkmer.sketches.bucketed.search import SearchSource
from dkmer.sketches.bucketed.segments import BucketReader
from dkmer.store.samples import SampleTable
from tests import plain
from tests.plain import dna, mutated

LIMITS = st.fixed_dictionaries(
    {
        "clades.SMALLEST_CLADE": st.just(3),
        "panels._LEAST_TERMS": st.sampled_from([1, 1, 4, 10**6]),
        "panels._PANEL_CLASSES": st.sampled_from([7, 1 << 14]),
        "bins._SMALL_MATRIX": st.sampled_from([0, 10**9]),
        "bins._LARGE": st.sampled_from([4, 14, 10**6]),
        "bins._RUN": st.sampled_from([1, 8]),
        "sums.partial_rows._PIECE_ENTRIES": st.sampled_from([40, 10**6]),
        "class_table._MERGED_CLASSES": st.sampled_from([9, 10**5]),
        "colour_classes._BATCH_WORDS": st.sampled_from([500, 1 << 22]),
    }
)
EVERY_PATH = {
    "panels._LEAST_TERMS": 3,
    "bins._SMALL_MATRIX": 0,
    "bins._LARGE": 40,
}


@contextlib.contextmanager
def with_limits(limits):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        for name, value in limits.items():
            patch.setattr(f"dkmer.overlap.{name}", value)
        yield patch


def recombining(seed, sizes, length=260):
    """Species that swap pieces and share a gene, in broken assemblies with repeats."""
    generator = random.Random(seed)
    samples = []
    for number, size in enumerate(sizes):
        genomes = [dna(length, seed + number) + dna(70, 999)]
        while len(genomes) < size:
            child = mutated(generator.choice(genomes), 1, generator.randrange(10**6))
            at = generator.randrange(length)
            genomes.append(child[:at] + generator.choice(genomes)[at : at + 80] + child[at + 80 :])
        for genome in genomes:
            cut, repeat = generator.randrange(length), generator.randrange(length)
            repeats = [genome[repeat : repeat + 70]] * generator.choice([0, 0, 1, 3])
            samples.append([genome[:cut], genome[cut:], *repeats])
    generator.shuffle(samples)
    return {f"g{number}": records for number, records in enumerate(samples)}


def plain_matrices(samples, k, abundance):
    counts = [plain.counts(records, k) for records in samples.values()]
    kmers = sorted(set().union(*counts))
    table = np.array([[sample.get(kmer, 0) for kmer in kmers] for sample in counts])
    has = (table > 0).astype(int)
    if not abundance:
        return {SHARED: has @ has.T}
    minima = np.minimum(table[:, None], table[None]).sum(axis=2)
    return {SHARED: has @ has.T, MINIMA: minima, PRODUCTS: table @ table.T}


@settings(max_examples=60)
@given(
    seed=st.integers(0, 999),
    limits=LIMITS,
    scheme=st.sampled_from(
        [{"k": 9, "m": 4}, {"k": 31}, {"k": 64, "m": 15}, {"k": 21, "method": "fracminhash"}]
    ),
    abundance=st.booleans(),
    queries=st.sampled_from([0, 0, 1, 15]),
    memory=st.sampled_from([1, 10**9]),
    data=st.data(),
)
def test_every_path_gives_the_plain_matrix(seed, limits, scheme, abundance, queries, memory, data):
    samples = recombining(seed, [20, 11, 4, 1])
    names = list(samples)
    wanted = plain_matrices(samples, scheme["k"], abundance)
    # The clades are the true species, with any number of samples put in a wrong one.
    generator = np.random.default_rng(seed)
    labels = (wanted[SHARED] > wanted[SHARED].diagonal()[:, None] // 3).argmax(axis=1)
    is_misled = generator.random(len(names)) < data.draw(st.sampled_from([0, 0.2, 1]))
    labels[is_misled] = generator.choice(labels, is_misled.sum())
    first = data.draw(st.integers(0, (queries or len(names)) - 1))
    stop = data.draw(st.integers(first + 1, queries or len(names)))
    first_column = data.draw(st.sampled_from([0, first]))

    with with_limits(limits) as patch, contextlib.closing(ThreadRunner({"quiet": True})) as runner:
        patch.setattr("dkmer.overlap.grouping.guess_clades", lambda _: Clades.from_labels(labels))
        sketched = dkmer.sketch(samples, scaled=1, abundance=abundance, **scheme)
        source = BucketReader(sketched._sketches)
        if queries:
            sides = sketched.select(names[:queries]), sketched.select(names[queries:])
            source = SearchSource(*(side._sketches for side in sides))
        grouped = group(source, runner, queries, clade_terms=data.draw(st.booleans()))
        matrix = class_matrix(grouped, sketched._sketches.samples.totals, runner)
        for weighting, values in wanted.items():
            values[:, : max(queries, first_column)] = 0
            rows = matrix.rows(first, stop, memory, weighting, first_column)
            expected = Rows.of(first, values[first:stop])
            assert [field.tolist() for field in rows[1:]] == [
                field.tolist() for field in expected[1:]
            ]
            assert (np.diff(rows.offsets) <= matrix.entries[first:stop]).all()


@given(
    seed=st.integers(0, 999),
    members=st.sampled_from([1, 255, 256, 700]),
    classes=st.sampled_from([1, 16, 300]),
    heaviest=st.sampled_from([1, 9, 2**31 - 1]),
    density=st.sampled_from([0.05, 0.5, 1]),
    data=st.data(),
)
def test_a_panel_sums_as_a_matrix_product(seed, members, classes, heaviest, density, data):
    generator = np.random.default_rng(seed)
    width = -(-members // WIDE_BITS) * WIDE_BITS
    bits = (generator.random((classes, width)) < density) & (np.arange(width) < members)
    weights = generator.integers(1, heaviest, classes, endpoint=True)
    is_inverted = generator.random(classes) < 0.3
    tiles = np.packbits(bits, axis=1, bitorder="little").view(np.uint64).reshape(classes, -1, 4)
    biases = -(weights * is_inverted) @ bits[:, :members]
    panel = Panel(0, tiles.swapaxes(0, 1).copy(), weights, biases, int(weights @ is_inverted))
    first = data.draw(st.integers(0, members - 1))
    stop = data.draw(st.integers(first + 1, members))
    column = data.draw(st.sampled_from([0, first]))
    sums = np.zeros((stop - first, width), np.int64)
    add_panel(panel, first, column, sums)
    has = bits[:, :members] ^ is_inverted[:, None]
    assert (sums[:, column:members] == (has.T[first:stop] * weights) @ has[:, column:]).all()


@settings(max_examples=150)
@given(
    seed=st.integers(0, 999),
    metric=st.sampled_from([one for one in COLUMNS if isinstance(one.formula, OfCounts)]),
    threshold=st.sampled_from([None, 0, 0.02, 0.25, 0.5, 0.99, 1]),
    top=st.sampled_from([None, 1, 5, 500]),
    k=st.sampled_from([1, 3, 31]),
    sizes=st.sampled_from([(8, 9), (2000, 2100), (10, 10**5)]),
    skew=st.sampled_from([0.1, 1, 30]),
)
def test_a_shortlist_has_every_wanted_pair(seed, metric, threshold, top, k, sizes, skew):
    generator = np.random.default_rng(seed)
    sizes = generator.integers(*sizes, 200)
    most = np.minimum(sizes[:4, None], sizes)
    block = Rows.of(0, np.ceil(most * generator.random(most.shape) ** skew).astype(np.int64))
    selection = Selection(metric, threshold, top)
    rows = block.row_numbers()

    def wanted(entries):
        entries = entries[rows[entries] != block.columns[entries]]
        matches = block.columns[entries].astype(np.int64)
        values = metric.formula.at(block.values[entries], sizes[rows[entries]], sizes[matches], k)
        return entries[selection.closest_first(rows[entries], values, matches)].tolist()

    listed = shortlist(block, selection, sizes_of(sizes), k, 0)
    assert wanted(listed) == wanted(np.arange(len(rows)))


def test_equal_classes_merge_unless_their_weight_would_overflow():
    heavy = 2**31 - 2
    rows_and_columns = [[5, 1, 1, 7, 8], [6, 1, 1, 8, 7]]
    given = [[1, 2, 0, 7, 8], *rows_and_columns, [2, 2, 0, 8, 7], [heavy, 2, 0, 7, 8]]
    merged = merge_equal(
        [ColourClasses(np.array(one, np.int32), np.empty(0, np.int64)) for one in given]
    )
    assert merged.stream.reshape(-1, 5).tolist() == [[3, 2, 0, 7, 8], *rows_and_columns, given[-1]]


def sizes_of(sizes):
    return Sizes.of(SampleTable.of_sizes([""] * len(sizes), sizes), 0)


def test_a_shortlist_is_short():
    block = Rows.of(0, np.arange(1, 1001)[None])
    for selection in Selection(MAX_ANI, top=5), Selection(metric_named("jaccard"), 0.99):
        assert 5 <= len(shortlist(block, selection, sizes_of(np.full(1000, 1000)), 31, 0)) <= 10


@pytest.fixture(scope="module")
def mixed():
    samples = recombining(0, [70, 30, 5, 1], length=600)
    return dkmer.sketch(samples, k=21, scaled=1, abundance=True)


def test_every_command_gives_the_same_on_every_path(mixed, tmp_path):
    sketched = mixed
    queries = dict(list(recombining(0, [90], length=600).items())[:30])

    def results(name):
        stored = sketched.compare(tmp_path / name, metric="bray-curtis")
        return [
            stored.pairs(),
            sketched.compare(metric="ani", top=3).pairs(),
            sketched.compare(metric="containment", threshold=0.8).pairs(),
            sketched.search(queries, metric="angular").pairs(),
            sketched.cluster(threshold=0.99),
            sketched.gather(queries, threshold_bp=0),
        ]

    plainly = results("plain.zarr")
    with with_limits(EVERY_PATH | {"all_against_all._FEW_SAMPLES": 0}) as patch:
        patch.setattr("dkmer.comparison.pair_set.split_by_cost", small_blocks)
        patch.setattr("dkmer.profiles.cover._BYTES_A_WORD", 10**6)
        for frame, wanted in zip(results("paths.zarr"), plainly, strict=True):
            assert len(frame)
            assert frame.equals(wanted)


def small_blocks(costs, *_):
    return [(first, min(first + 3, len(costs))) for first in range(0, len(costs), 3)]


def test_the_limits_of_these_tests_do_reach_panels_and_both_kinds_of_bin(mixed):
    sketches = mixed._sketches
    with with_limits(EVERY_PATH), contextlib.closing(ThreadRunner({"quiet": True})) as runner:
        matrix = class_matrix(
            group(BucketReader(sketches), runner), sketches.samples.totals, runner
        )
    assert all(matrix.parts)


def test_cluster_works_out_few_rows_where_few_samples_are_representatives(mixed, monkeypatch):

    calls = Counter()
    find = greedy._find_neighbours
    monkeypatch.setattr("dkmer.comparison.pair_set.split_by_cost", small_blocks)
    monkeypatch.setattr(
        greedy, "_find_neighbours", lambda *args: calls.update(["block"]) or find(*args)
    )
    assert (
        mixed.cluster(metric="max-ani", threshold=0.7, threads=1)["representative"].nunique() == 1
    )
    assert calls["block"] == 1
