"""Distant genomes: the sensitive stage against a plain local alignment, and what is made of it."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer.alignment import aligner
from tests.alignment.plain import best_local_score, cut, edited, score_of_cigar, shuffled
from tests.plain import dna, mutated, reverse_complement


def diverged(genome, rate, seed=0):
    """A copy whose genes change at rates of their own, most in third bases; and its identity."""
    generator = np.random.default_rng(seed)
    codes = np.array(["ACGT".index(base) for base in genome])
    by_gene = np.repeat(generator.uniform(0.7, 1.3, len(codes) // 900 + 1), 900)[: len(codes)]
    by_place = np.resize([0.7, 0.5, 1.8], len(codes))
    is_changed = generator.random(len(codes)) < rate * by_gene * by_place
    codes = (codes + is_changed * generator.integers(1, 4, len(codes))) % 4
    return "".join(np.array(list("ACGT"))[codes]), 1 - is_changed.mean()


def pair_of(first, second, **options):
    (found,) = dkmer.compare({"a": first, "b": second}, **options).pairs().itertuples()
    return found


@settings(max_examples=25)
@given(st.integers(0, 1 << 30), st.integers(60, 90), st.integers(0, 4))
def test_an_alignment_scores_nearly_as_well_as_the_best(seed, snps, indels):
    gene = dna(420, seed)
    copy = edited(mutated(gene, snps, seed), 0, indels, seed, spacing=60, longest=9)
    # The exact start lets any pair pass the screen, and gives it a seed.
    first = dna(40, seed + 1) + dna(30, seed + 2) + gene + dna(40, seed + 3)
    second = dna(40, seed + 4) + dna(30, seed + 2) + copy + dna(40, seed + 5)
    (cigar,) = dkmer.compare({"a": first, "b": second}, sensitive=True).alignments()["cigar"]
    assert 0 <= best_local_score(first, second) - score_of_cigar(cigar) <= 20


def test_ani_falls_steadily_with_no_step_where_the_stages_meet():
    genome = dna(150_000)
    rates = [0.01, 0.05, *np.arange(0.08, 0.135, 0.005), 0.16, 0.2, 0.24, 0.28]
    copies, identities = zip(*(diverged(genome, rate) for rate in rates), strict=True)
    store = dkmer.sketch(dict(enumerate(copies)), k=19, scaled=5, sequences=True)
    found = store.search({"q": genome}, sensitive=True).matrix("aligned-ani").to_numpy()[0]
    assert (np.diff(found) < 0).all()
    assert found[:-2] == pytest.approx(identities[:-2], abs=0.001)
    assert found[-2:] == pytest.approx(identities[-2:], abs=0.006)


@pytest.mark.parametrize("rate", [0.02, 0.1, 0.16, 0.24])
def test_going_straight_to_the_sensitive_stage_changes_nothing(rate, monkeypatch):
    genome = dna(60_000)
    copy, _ = diverged(genome, rate)
    found = pair_of(genome, copy, sensitive=True)
    monkeypatch.setattr(aligner, "_FEW_SEEDS", 0)
    assert pair_of(genome, copy, sensitive=True) == found


def test_each_stage_has_a_share_between_the_two_yardsticks():
    """The fast stage misses the divergent genes, so its identity is above the sensitive one's."""
    parts = [dna(2000, seed) for seed in range(60)]
    errors = []
    for changes in range(100, 190, 10):
        counts = [
            560 if number % 6 == 0 else changes + 150 * (number % 3 == 1) for number in range(60)
        ]
        copy = [mutated(part, count) for part, count in zip(parts, counts, strict=True)]
        found = pair_of(parts, copy, align=True, scaled=5)
        errors.append(found.aligned_ani - (1 - sum(counts) / 120_000))
    assert errors[0] > 0.03 > errors[1] > errors[2] > 0.012 > errors[-1] > 0


def test_a_pair_has_one_value_with_or_without_sensitive_and_in_any_order():
    genome = dna(120_000)
    copy, identity = diverged(genome, 0.16)
    found = pair_of(genome, cut(copy, 9000), align=True, scaled=5)
    turned = pair_of(shuffled(cut(copy, 9000)), reverse_complement(genome), sensitive=True)
    assert found.aligned_ani == turned.aligned_ani == pytest.approx(identity, abs=0.001)
    assert (found.query_aligned, found.snps) == (turned.match_aligned, turned.snps)


def test_a_shared_plasmid_does_not_hide_that_two_genomes_are_distant():
    genome = dna(300_000)
    plasmid = dna(40_000, 1)
    copy, identity = diverged(genome, 0.18)
    found = pair_of([genome, plasmid], [copy, plasmid], align=True)
    assert found.aligned_ani == pytest.approx((30 * identity + 4) / 34, abs=0.002)


@pytest.mark.parametrize("length", [3000, 40_000, 1_200_000])
def test_sensitive_needs_no_other_option_at_any_size(length):
    genome = dna(length)
    copy, identity = diverged(genome, 0.22)
    shared = dna(length // 30, 2)
    samples = {"a": [genome, shared], "b": copy, "unrelated": [dna(length, 1), shared]}
    (found,) = dkmer.compare(samples, sensitive=True).pairs().itertuples()
    assert (found.match, found.aligned_ani) == ("b", pytest.approx(identity, abs=0.004))


def test_the_summary_points_to_sensitive(here, cli):
    genome = dna(300_000)
    (here / "a.fa").write_text(f">a\n{genome}\n")
    (here / "b.fa").write_text(f">b\n{genome[:9000]}{diverged(genome[9000:], 0.27)[0]}\n")
    assert (
        "1 pair passed the screen but did not align, and --sensitive"
        in cli("compare", ".", "--align")[2]
    )
    assert ": 1 aligned pair (" in cli("compare", ".", "--sensitive")[2]


def test_a_threshold_spares_the_sensitive_stage(monkeypatch):
    genome = dna(200_000)
    samples = {"a": genome, "b": diverged(genome, 0.14)[0]}
    calls = []
    seed = aligner.spaced_seeds
    monkeypatch.setattr(aligner, "spaced_seeds", lambda *given: calls.append(1) or seed(*given))
    assert dkmer.compare(samples, align=True, threshold=0.95).pairs().empty
    assert dkmer.compare(samples, metric="snps", threshold=100).pairs().empty
    assert len(dkmer.cluster(samples, align=True, threshold=0.95)["cluster"].unique()) == 2
    assert not calls
    assert len(dkmer.compare(samples, align=True, threshold=0.8).pairs()) == len(calls) == 1


def test_spaced_seeds_in_several_batches_change_nothing(monkeypatch):
    samples = {str(seed): diverged(dna(20_000), 0.1, seed)[0] for seed in range(6)}
    wanted = dkmer.compare(samples, sensitive=True)
    monkeypatch.setattr(aligner, "_FEWEST_SPACED", 1)
    found = dkmer.compare(samples, sensitive=True)
    assert found.pairs().equals(wanted.pairs())
    assert found.alignments().equals(wanted.alignments())


@pytest.mark.parametrize("rate", [0.02, 0.2])
def test_total_ani_counts_each_copy_of_a_repeat_and_nothing_that_is_unaligned(rate):
    genome = dna(30_000)
    copy, identity = diverged(genome, rate)
    repeat = copy[:3000]
    other = (
        copy[:9000]
        + reverse_complement(copy[9000:20_000])
        + dna(6000, 1)
        + 2 * repeat
        + copy[20_000:]
    )
    wanted = identity * (30_000 + 36_000) / (30_000 + 42_000)
    assert pair_of(genome, other, metric="total-ani").total_ani == pytest.approx(wanted, abs=0.003)


@pytest.fixture
def phages(here):
    """Two genera, each of two species, each of two genomes."""
    records = []
    for number in range(8):
        species = diverged(dna(20_000, number // 4), 0.08, number // 2)[0]
        records.append(f">p{number}\n{diverged(species, 0.01, number + 9)[0]}\n")
    (here / "phages.fa").write_text("".join(records))
    return "phages.fa"


def test_total_ani_draws_species_and_genera_and_can_be_stored(phages, cli):
    assert cli("compare", phages, "--per-record", "--sensitive", "-o", "p.zarr")[0] == 0
    stored = dkmer.open("p.zarr")
    for threshold, size in ((0.95, 2), (0.7, 4)):
        for source in (stored, phages):
            options = {} if source is stored else {"per_record": True}
            found = dkmer.cluster(source, metric="total-ani", threshold=threshold, **options)
            assert found["cluster"].tolist() == [number // size + 1 for number in range(8)]
            assert found["total_ani"].min() >= threshold
    matrix = stored.matrix("total-ani")
    assert (matrix.loc["p0", "p0"], np.isnan(matrix.loc["p0", "p7"])) == (1, True)
    assert cli("tree", "p.zarr", "--metric", "total-ani")[0] == 0
    assert cli("plot", "p.zarr", "--metric", "total-ani", "-o", "p.png")[0] == 0


def test_a_comparison_that_was_not_sensitive_has_no_total_ani(phages):
    aligned = dkmer.compare(phages, per_record=True, align=True, scaled=1)
    assert "total_ani" not in aligned.pairs()
    with pytest.raises(dkmer.StoreError, match="--sensitive"):
        aligned.matrix("total-ani")


@pytest.mark.filterwarnings("ignore:too few sampled")
@pytest.mark.parametrize("options", [{}, {"sequences": True}, {"k": 19, "scaled": 30}])
def test_any_store_gives_what_its_files_give(options, phages):
    store = dkmer.sketch(phages, per_record=True, **options)
    wanted = dkmer.compare(phages, sensitive=True).pairs()
    assert wanted["ani"].min() < 0.85
    assert store.compare(sensitive=True).pairs().equals(wanted)


def test_both_aligned_keeps_a_plasmid_apart_from_one_that_holds_it():
    small = dna(9000)
    samples = {"small": small, "large": dna(60_000, 1) + small + dna(60_000, 2)}
    options = {"align": True, "scaled": 1}
    stored = dkmer.compare(samples, **options)
    for both_aligned in (False, True):
        found = dkmer.cluster(samples, min_aligned=0.15, both_aligned=both_aligned, **options)
        later = stored.cluster(min_aligned=0.15, align=True, both_aligned=both_aligned)
        assert found["cluster"].max() == later["cluster"].max() == 1 + both_aligned
    assert dkmer.compare(samples, both_aligned=True, **options).pairs().empty


@pytest.mark.parametrize("rate", [0.01, 0.04, 0.08])
@pytest.mark.parametrize("is_copied", [False, True])
def test_total_ani_has_short_inversions_and_copies(rate, is_copied):
    generator = random.Random(1)
    genome = dna(30_000, 5)
    pieces = []
    equal = 0
    for start in range(0, len(genome), 600):
        length = generator.randint(40, 140)
        source = generator.randrange(29_000) if is_copied else start + 600 - length
        kept = genome[start : start + 600 - length * (not is_copied)]
        changes = round(rate * len(kept))
        pieces += [
            mutated(kept, changes, start),
            reverse_complement(genome[source : source + length]),
        ]
        equal += 2 * (len(kept) - changes) + length * (2 - is_copied)
    other = "".join(pieces)
    (found,) = dkmer.compare({"a": genome, "b": other}, metric="total-ani").pairs()["total_ani"]
    assert found == pytest.approx(equal / (len(genome) + len(other)), abs=0.003)
