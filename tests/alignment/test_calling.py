"""No SNP and no indel that is not there: in scaffolds, repeats and inversions."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.alignment.plain import edited, shuffled
from tests.alignment.test_aligner import SEEDS, aligned
from tests.plain import dna, mutated, reverse_complement


def pieces(sequence, count, seed):
    ends = sorted(random.Random(seed).sample(range(1, len(sequence)), count))
    return shuffled([sequence[a:b] for a, b in zip([0, *ends], [*ends, None], strict=True)], seed)


def repetitive(seed):
    """Copies of a gene, and tandem arrays whose units differ a little."""
    gene = dna(1200, seed)
    parts = []
    for number, unit in enumerate([9, 24, 75, 190, 400] * 2):
        own = seed + 100 * number
        units = [
            mutated(dna(unit, own + 1), unit // 40 + copy % 2, copy) for copy in range(1600 // unit)
        ]
        parts += [dna(3000, own + 2), mutated(gene, 5, own), dna(3000, own + 3), *units]
    return "".join([*parts, dna(3000, seed + 4)])


@given(SEEDS, st.integers(2, 100), st.integers(-40, 60))
def test_a_scaffolds_gap_is_a_break_between_contigs(seed, run, missing):
    """The gap stands for so many missing bases. If those are negative, its flanks overlap."""
    genome = dna(6000, seed)
    contigs = [genome[start : start + 1000 - missing] for start in range(0, 6000, 1000)]
    found = aligned(genome, ("N" * run).join(contigs))
    assert (found.aligned_ani, found.snps, found.indels) == (1, 0, 0)
    assert found.query_aligned == pytest.approx(aligned(genome, contigs).query_aligned, abs=0.002)


@pytest.mark.parametrize("run", [1, 2, 20])
def test_a_snp_beside_ns_that_stand_for_bases_is_called(run):
    genome = dna(4000)
    changed = "ACGT".replace(genome[2000 + run], "")[0]
    assert aligned(genome, genome[:2000] + "N" * run + changed + genome[2001 + run :]).snps == 1


@given(SEEDS, st.integers(1, 30), st.integers(1, 9))
def test_an_n_just_after_an_indel_makes_no_snps(seed, apart, length):
    genome = dna(3000, seed)
    rest = genome[1500 + length :]
    found = aligned(genome, genome[:1500] + rest[:apart] + "N" + rest[apart + 1 :])
    assert (found.snps, found.indels) == (0, 1)


@given(SEEDS, st.integers(21, 250))
def test_an_inversion_is_not_aligned_through(seed, length):
    genome = dna(4000, seed)
    inverted = reverse_complement(genome[2000 : 2000 + length])
    found = aligned(genome, genome[:2000] + inverted + genome[2000 + length :])
    assert (found.snps, found.aligned_ani > 0.998) == (0, True)


@pytest.mark.parametrize("seed", range(12))
def test_exact_pieces_of_a_repetitive_genome_have_no_differences(seed):
    genome = repetitive(seed)
    first, second = (pieces(genome, 70, own) for own in (seed, seed + 99))
    for found in (aligned(genome, first), aligned(first, second)):
        assert (found.snps, found.indels, found.query_aligned > 0.95) == (0, 0, True)


@pytest.mark.parametrize("seed", range(12))
def test_long_indels_in_repeats_make_no_snps(seed):
    genome = repetitive(seed)
    generator = random.Random(seed)
    starts = range(generator.randrange(2000), len(genome), 2000)
    other = "".join(genome[start + generator.randint(1, 1000) : start + 2000] for start in starts)
    assert aligned(genome, other).snps == 0


@pytest.mark.parametrize("seed", range(4))
def test_snps_in_repeats_are_called_where_their_flanks_place_them(seed):
    genome = repetitive(seed)
    assert aligned(genome, edited(genome, 200, 0, seed)).snps >= 195


def test_copies_of_a_repeat_that_each_genome_has_only_one_of_are_not_compared():
    shared = dna(200_000)
    gene = dna(3000, 1)
    first = [shared, dna(3000, 2) + gene + dna(3000, 3)]
    second = [edited(shared, 10, 0), dna(3000, 4) + mutated(gene, 40) + dna(3000, 5)]
    assert aligned(first, second).snps == 10


def test_a_contig_within_an_imported_stretch_keeps_its_snps():
    shared = dna(200_000)
    imported = dna(8000, 1)
    assert aligned([shared + imported], [shared, edited(imported, 80, 0)]).snps == 80
