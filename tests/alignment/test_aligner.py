"""The aligner against dynamic programming, and on genomes whose differences are known."""

import random
from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dkmer
from dkmer.alignment import aligner, measures
from dkmer.alignment.blocks import BLOCK
from dkmer.alignment.extending.bands import Band, Costs, cost_at, fill_band, new_cells, trace_back
from dkmer.alignment.extending.gaps import Range, align_range
from dkmer.alignment.measures import AlignedValues
from dkmer.alignment.rounds import Buffers
from dkmer.alignment.stacks import Stack
from dkmer.alignment.tiles import aligner_of
from dkmer.alignment.words import Sequences
from dkmer.engine.schedulers import running
from dkmer.genomes.building import read_genomes
from dkmer.inputs.finding import find_samples
from dkmer.kernels.jit import kernel
from tests.alignment.plain import cut, edited, least_cost, shuffled
from tests.plain import dna, mutated, reverse_complement

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
Values = namedtuple("Values", ["aligned_ani", "query_aligned", "match_aligned", "snps", "indels"])
SEEDS = st.integers(0, 1 << 30)


def counts_of(first, second):
    """The aligner's counts, without a screen; and the bases of the two genomes."""
    with running({"threads": 1}) as runner:
        files = find_samples({"first": first, "second": second}, {})
        genomes = read_genomes(files, runner.scratch(), runner).genomes
        counts = aligner_of(genomes, np.arange(2), aligner.Aim()).align(
            np.array([0]), np.array([1])
        )
    return counts, genomes.bases


def aligned(first, second):
    counts, bases = counts_of(first, second)
    values = AlignedValues.of(counts, bases[:1], bases[1:])
    return Values(*(one.item() for one in values[: len(Values._fields)]))


MARGIN = 320


def packed(sequence):
    """Both strands, with margins, as the aligner lays a genome out."""
    strand = ("A" * MARGIN + sequence).ljust(1024, "A")
    codes = np.array(["ACGT".index(base) for base in strand + reverse_complement(strand)], np.uint8)
    return (codes.reshape(-1, 4) << np.array([0, 2, 4, 6], np.uint8)).sum(axis=1, dtype=np.uint8)


def pair_of(first, second):
    return Sequences(packed(first), packed(second), np.empty(0, np.uint8), np.empty(0, np.uint8))


def cost_of_blocks(blocks, first, second, costs=(1, 1, 1)):
    """The cost of a stack of blocks, which must be a true alignment of all of two sequences."""
    cost = query_end = match_end = 0
    rows = blocks.rows[: blocks.height[0]].tolist()
    for query, match, length, mismatches in [
        *rows,
        (MARGIN + len(first), MARGIN + len(second), 0, 0),
    ]:
        query, match = query - MARGIN, match - MARGIN
        facing = zip(first[query:][:length], second[match:][:length], strict=True)
        assert mismatches == sum(a != b for a, b in facing)
        gaps = query - query_end, match - match_end
        assert min(gaps) >= 0
        cost += costs[0] * mismatches + sum(costs[1] + costs[2] * gap for gap in gaps if gap)
        query_end, match_end = query + length, match + length
    return cost


def new_blocks():
    return Stack(np.empty(300, BLOCK), np.zeros(1, np.int64))


@st.composite
def short_pairs(draw):
    """Unrelated, repetitive, or a few edits apart."""
    texts = st.text(draw(st.sampled_from(["ACGT", "AC"])), min_size=1, max_size=60)
    first = draw(texts)
    if draw(st.booleans()):
        return first, draw(texts)
    second = first
    for _ in range(draw(st.integers(0, 4))):
        start = draw(st.integers(0, len(second)))
        second = (
            second[:start]
            + draw(st.text("ACGT", max_size=5))
            + second[start + draw(st.integers(0, 5)) :]
        )
    return first, second or "A"


@kernel
def call_align_range(arguments):
    """Python cannot call a step of a kernel directly."""
    align_range(*arguments)


@kernel
def call_band(pair, band, lengths, blocks):
    fill_band(pair, band, (lengths[0] + lengths[1]) // 2 + 1)
    cost = cost_at(band, lengths[0], lengths[1])
    if cost < 255:
        trace_back(pair, band, lengths[0], lengths[1], blocks)
    return cost


@given(st.lists(short_pairs(), min_size=5, max_size=5))
def test_a_range_is_aligned_at_the_least_cost(pairs):
    for first, second in pairs:
        span = Range(MARGIN, MARGIN, len(first), len(second))
        blocks = new_blocks()
        call_align_range((pair_of(first, second), span, True, new_cells(), blocks))
        assert cost_of_blocks(blocks, first, second) == least_cost(first, second)


@given(short_pairs(), st.integers(-31, 0), st.sampled_from([(1, 1, 1), (5, 5, 3), (9, 0, 4)]))
def test_a_band_has_the_least_costs_within_it(pair, half_of_lowest, costs):
    lowest = 2 * half_of_lowest
    band = Band(MARGIN, MARGIN, lowest, Costs(*costs), new_cells())
    blocks = new_blocks()
    cost = call_band(pair_of(*pair), band, tuple(map(len, pair)), blocks)
    assert cost == min(least_cost(*pair, range(lowest, lowest + 64), costs), 255)
    assert cost == 255 or cost_of_blocks(blocks, *pair, costs) == cost


def cost_of(counts):
    costly = "UNEQUAL", "INDELS", "INDEL_BASES"
    return sum(counts[0, getattr(measures, name)] for name in costly)


@given(SEEDS, st.integers(0, 5), st.integers(0, 3))
def test_whole_sequences_are_aligned_at_the_least_cost(seed, snps, indels):
    first = dna(900, seed)
    second = edited(first, snps, indels, seed, spacing=80)
    counts, _ = counts_of(first, second)
    assert cost_of(counts) == least_cost(first, second, range(-26, 27))
    assert counts[0, measures.QUERY_ALIGNED] == len(first)


@pytest.mark.parametrize("seed", range(4))
def test_crowded_differences_cost_little_more_than_the_least(seed):
    middle = dna(2000, seed)
    changed = mutated(edited(middle, 0, 20, seed, spacing=15, longest=4), 100, seed)
    first, second = (dna(100, 98) + one + dna(100, 99) for one in (middle, changed))
    counts, _ = counts_of(first, second)
    assert counts[0, measures.QUERY_ALIGNED] == len(first)
    assert 1 <= cost_of(counts) / least_cost(first, second, range(-30, 31)) <= 1.05


@pytest.mark.parametrize("apart", [8, 12, 20, 45])
def test_an_insertion_and_a_deletion_close_together_are_no_snps(apart):
    for seed in range(10):
        first = dna(2000, seed)
        site = 1000 + 3 * seed
        second = first[:site] + "G" + first[site : site + apart] + first[site + apart + 1 :]
        assert cost_of(counts_of(first, second)[0]) == least_cost(
            first[900:1200], second[900:1200], range(-4, 5)
        )


@pytest.mark.parametrize("length", [1, 4, 5, 6, 31, 62, 63])
def test_an_indel_of_any_length_is_crossed_in_divergent_sequence(length):
    first = dna(60_000)
    changed = mutated(first, 3000)
    pieces = [changed[start + length : start + 1001] for start in range(1001, 59_000, 1001)]
    counts, _ = counts_of(first, changed[:1001] + "".join(pieces))
    assert counts[0, measures.INDEL_BASES] == pytest.approx(length * len(pieces), rel=0.04)


def test_dense_indels_between_divergent_genomes_are_not_taken_for_mismatches():
    """Once a pair is known to be divergent, a second indel in a range needs a hint to be tried."""
    first = dna(200_000)
    second = edited(mutated(first, 8000), 0, 2000, spacing=12, longest=1)
    assert aligned(first, second).aligned_ani == pytest.approx(1 - 10_000 / 201_000, abs=0.0023)


def with_repeats(seed):
    """Contigs with copies of one repeat, a tandem repeat, and gaps both short and long."""
    repeat = dna(700, seed + 1)
    parts = [mutated(repeat, number, number) + dna(1500, seed + 2 + number) for number in range(6)]
    return [
        parts[0] + "N" * 7 + parts[1],
        parts[2] + dna(9, seed) * 40 + parts[3],
        parts[4] + "N" * 99 + parts[5],
        "ACGT",
    ]


@given(SEEDS)
def test_values_do_not_depend_on_query_strand_or_contig_order(seed):
    first = with_repeats(seed)
    second = cut(edited("".join(first).replace("N", ""), 300, 20, seed, spacing=20), 3100)
    counts, _ = counts_of(first, second)
    assert counts[0, measures.PAIRED] > 12_000
    turned, _ = counts_of(shuffled(second, seed), shuffled(first, seed))
    assert measures.mirrored(turned).tolist() == counts.tolist()


@given(SEEDS)
def test_a_genome_and_its_shuffled_contigs_have_no_differences(seed):
    genome = with_repeats(seed)
    found = aligned(genome, shuffled([piece for one in genome for piece in cut(one, 1300)], seed))
    assert (found.aligned_ani, found.snps, found.indels) == (1, 0, 0)
    assert found.query_aligned > 0.95


@pytest.mark.parametrize("origin", [700, 2500, 4200])
def test_a_plasmid_can_be_cut_anywhere(origin):
    plasmid = dna(5000)
    other = edited(plasmid, 50, 0)
    found = aligned(plasmid, reverse_complement(other[origin + 20 :] + other[: origin + 20]))
    assert found.snps == pytest.approx(50, abs=1)
    assert found.query_aligned > 0.999


def test_a_repeat_counts_once():
    repeat = dna(3000, 1)
    found = aligned([dna(3000, 2) + repeat], [repeat, repeat, mutated(repeat, 30), repeat])
    assert found == (1, 0.5, 0.25, 0, 0)


def test_contigs_that_overlap_a_little_are_aligned_whole():
    genome = dna(9000)
    contigs = [genome[:3127], genome[3000:6141], genome[6000:]]
    assert aligned(genome, shuffled(contigs)) == (1, 1, 1, 0, 0)


def test_a_tandem_duplication_counts_once():
    genome = dna(9000)
    assert aligned(genome, genome[:6000] + genome[3000:]) == (1, 1, 0.75, 0, 0)


def test_other_letters_are_neither_equal_nor_different():
    genome = dna(4000)
    found = aligned(
        genome, genome[:1000] + "NRY" + genome[1003:2000] + "N" * 500 + genome[2500:].lower()
    )
    assert found == (1, 3497 / 4000, 1, 0, 0)


def test_each_base_of_an_indel_is_a_difference():
    genome = dna(4000)
    assert aligned(genome, genome[:2000] + genome[2030:]) == (3970 / 4000, 1, 1, 0, 1)


@pytest.mark.parametrize("second", [[], ["N" * 100], ["ACGTAC"], [dna(4000, 1)]])
def test_nothing_aligns_to_what_is_empty_or_unrelated(second):
    assert not counts_of(dna(4000), second)[0].any()


@pytest.mark.parametrize("unit", ["A", "AC", "GATTACA", dna(171, 5)])
def test_a_long_tandem_repeat_is_crossed_with_few_blocks(unit, monkeypatch):
    """Work that grew with the square of its length would overflow the buffers again and again."""
    capacities = []
    make = Buffers.of
    monkeypatch.setattr(Buffers, "of", lambda *given: capacities.append(given[-1]) or make(*given))
    genome = dna(2000, 1) + unit * (1_000_000 // len(unit)) + dna(2000, 2)
    found = aligned(genome, edited(genome, 200, 0))
    assert (found.query_aligned, found.aligned_ani) == (1, pytest.approx(0.9998, abs=2e-5))
    assert max(capacities) <= 1 << 16


def test_buffers_grow_when_a_pair_needs_it(monkeypatch):
    genome = dna(200_000)
    other = shuffled(cut(edited(genome, 1000, 1000), 500))
    wanted = aligned(genome, other)
    monkeypatch.setattr(aligner, "_FIRST_CAPACITY", 4)
    assert aligned(genome, other) == wanted


def test_two_random_halves_of_a_genome_are_identical():
    genome = dna(1_000_000)
    halves = {
        str(seed): shuffled(
            random.Random(seed).sample(cut(genome[7000 * seed :], 20_000), 25), seed
        )
        for seed in range(2)
    }
    (pair,) = dkmer.compare(halves, align=True).pairs().itertuples()
    assert (pair.aligned_ani, pair.mash > 0.01) == (1, True)
