import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dkmer
from dkmer.overlap.layout import KEY, SCANNED_FLANKS, flank_words, kmer_counts
from dkmer.sketches.bucketed import codec
from dkmer.sketches.bucketed.segments import BucketReader
from dkmer.sketches.superkmer.scheme import SuperkmerScheme
from tests import plain
from tests.plain import dna, reverse_complement

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
LENGTHS = [15, 21, 31, 32, 33, 63, 64]


def check_against_plain(samples, k, m=None, scaled=1, **options):
    """Hold a sketch's sizes, k-mers and shared counts equal to those of the plain version."""
    sketched = dkmer.sketch(samples, k=k, m=m, scaled=scaled, **options)
    sets = {name: plain.kmers(records, k, sketched.m, scaled) for name, records in samples.items()}
    assert sketched.sizes.tolist() == [len(kmers) for kmers in sets.values()]
    for name, kmers in sets.items():
        assert sorted(sketched.dump(name)) == sorted(kmers)
    assert plain.counts_in(sketched.compare().pairs()) == plain.pairs(sets)


def buckets_of(collection):
    return BucketReader(collection._sketches).buckets(0, 2**32)


@pytest.mark.parametrize("k", LENGTHS)
def test_at_scaled_1_every_count_is_exact(k):
    genome = dna(40_000)  # This is more than two tiles of the scan.
    homopolymers = [base * 200 for base in "ACGT"]
    tandem_repeats = [dna(n, n) * 60 for n in (2, 3, 5, 16, 17, 40)]
    repeats = homopolymers + tandem_repeats
    samples = {
        "genome": [genome],
        "other strand": [reverse_complement(genome)],
        "mutant": [plain.mutated(genome, 300)],
        "reads": [genome[i : i + 100] for i in range(0, 3000, 7)],
        "homopolymers": homopolymers,
        "short records": [genome[n : n + k + n % 5] for n in range(0, 30_000, 9)],
        "tandem repeats": tandem_repeats,
        "repeats in a genome": [genome[:99].join(repeats)],
        "and their other strand": [reverse_complement(genome[:99].join(repeats))],
        "hairpin": [genome[:500] + reverse_complement(genome[:500])],
    }
    check_against_plain(samples, k)


@given(plain.related_samples(), st.integers(1, 64), st.integers(1, 16), st.sampled_from([1, 2, 9]))
def test_any_k_m_and_scaled(samples, k, m, scaled):
    check_against_plain(samples, k, min(m, k), scaled)


@given(plain.related_samples(), st.sampled_from(LENGTHS), st.integers(2, 6))
def test_minimizers_that_come_twice_in_a_kmer(samples, k, m):
    check_against_plain(samples, k, m)


def test_the_default_scheme_keeps_the_kmers_that_hold_a_small_mmer():
    genome = dna(60_000)
    check_against_plain({"a": [genome], "b": [plain.mutated(genome, 600)]}, 31, scaled=100)


@given(plain.related_samples(1), st.sampled_from([(21, 15), (31, 4), (64, 7)]), st.randoms())
def test_super_kmers_depend_on_the_set_of_kmers_alone(samples, k_and_m, random):
    k, m = k_and_m
    apart = [*plain.kmers(samples["s0"], k)]
    random.shuffle(apart)
    both = buckets_of(dkmer.sketch({"whole": samples["s0"], "apart": apart}, k=k, m=m, scaled=1))
    assert both.colours.tolist() == [0, 1] * len(both.rows)


@pytest.mark.parametrize("k", [31, 63])
@pytest.mark.parametrize("scaled", [1, 2, 10, 100])
def test_random_sequence_follows_the_paper(k, scaled):
    length = 300_000 * scaled
    bases = np.frombuffer(b"ACGT", np.uint8)[np.random.default_rng(1).integers(0, 4, length, "u1")]
    sketched = dkmer.sketch({"random": bases.tobytes()}, k=k, scaled=scaled)
    # The names f, w and p are the paper's.
    f = 1 / scaled  # the fraction of k-mers that are kept
    w = k - 15 + 1  # the m-mers in a k-mer
    p = 1 - (1 - f) ** (1 / w)  # the fraction of m-mers that are small
    kmers_in_row = kmer_counts(buckets_of(sketched).rows[:, KEY], w)
    # Property 10 says that a fraction f of the k-mers is kept.
    assert kmers_in_row.sum() / length == pytest.approx(f, rel=0.03)
    # Theorems 12 and 13 are approximations, so the exact values are checked too (docs/method.md).
    density = len(kmers_in_row) / kmers_in_row.sum()
    factor = 2 * (f + (1 - f) * math.log(1 - f)) / f**2 if f < 1 else 2
    assert density == pytest.approx(factor / (w + 1), rel=0.07 + 1 / w)
    starts = 2 * (1 - (1 - p) ** (w + 1)) / (w + 1) - p * (1 - f)
    assert density == pytest.approx(starts / f, rel=0.01)
    maximal = np.mean(kmers_in_row == w)
    theorem = ((1 - 1 / w) * f / (1 + f)) ** 2 + (1 - f * (1 - 2 / w)) / (1 + f)
    assert -0.01 < maximal - theorem < (0.015 if scaled in (1, 100) else 0.13)
    exact = (1 - (1 - p) ** (2 * w - 1)) / (2 * w - 1) / starts
    assert maximal == pytest.approx(exact, abs=0.01)


def test_short_repeats_are_no_likelier_to_be_sampled():
    units = [a + b + c for a in "ACGT" for b in ["", *"ACGT"] for c in ["", *"ACGT"]]
    sketched = dkmer.sketch({"repeats": [unit * 100 for unit in units]}, scaled=20)
    assert sketched.sizes[0] <= len(plain.kmers([unit * 100 for unit in units], 31)) // 10
    assert dkmer.sketch({"homopolymers": ["A" * 99, "C" * 99]}, scaled=2).sizes[0] == 0


def test_a_maximal_super_kmer_costs_its_flanks_and_little_more():
    segment = dkmer.sketch({"a": dna(2_000_000)})._sketches.segments[0].blocks
    bits = 64 * sum(len(part.read()) for part in segment.parts)
    assert bits / segment.table[:, codec.SUPERKMERS].sum() < 64 + 18


@given(
    st.sampled_from([(1, 1), (16, 16), (31, 15), (32, 15), (64, 1)]),
    st.sampled_from([1, 2, 1000, 2**31 - 1]),
    st.sampled_from([1, 50, 2**32]),
    st.sampled_from([0, 1, 40, 40_000]),
)
def test_blocks_decode_to_what_was_encoded(k_and_m, samples, hashes, count):
    k, m = k_and_m
    scheme = SuperkmerScheme(k, m, scaled=1)
    random = np.random.default_rng(count)
    # Nine sparse flanks, so that rows repeat and some are written as edits to others.
    flanks = np.zeros((9, 64 * flank_words(scheme)), np.uint8)
    flanks[:, : 4 * (scheme.window - 1)] = random.random((9, 4 * (scheme.window - 1))) < 0.1
    rows = np.zeros((count, SCANNED_FLANKS + flank_words(scheme)), np.uint64)
    rows[:, KEY] = (2**32 - 1 - random.integers(0, hashes, count, np.uint64)) << np.uint64(32)
    rows[:, KEY] |= random.integers(0, samples, count, np.uint64)
    packed_flanks = np.packbits(flanks, 1, "little").view(np.uint64)
    rows[:, SCANNED_FLANKS:] = packed_flanks[random.integers(0, 9, count)]
    wanted = sorted({tuple(row) for row in rows.tolist()})
    rows = np.array(wanted, np.uint64).reshape(-1, rows.shape[1])
    decoded = codec.decode(codec.encode(rows, scheme, samples), scheme, samples)
    colours = decoded.colours.tolist()
    assert wanted == sorted(
        (key | colour, 0, *row_flanks)
        for (key, *row_flanks), start, stop in zip(
            decoded.rows.tolist(), decoded.starts, decoded.stops, strict=True
        )
        for colour in colours[start:stop]
    )


@pytest.mark.parametrize(
    "options", [{"k": 0}, {"k": 65}, {"k": 2.5}, {"m": 17}, {"k": 9, "m": 10}, {"scaled": 0}]
)
def test_parameters_out_of_range_are_refused(options):
    with pytest.raises(dkmer.OptionError, match=list(options)[-1]):
        dkmer.sketch({"a": "ACGT"}, **options)
