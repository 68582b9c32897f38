"""The kernels of profiles, against sets of k-mers."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dkmer
from dkmer.engine.schedulers import running
from dkmer.inputs.finding import find_samples
from dkmer.kernels.blocks import HASHES
from dkmer.profiles import tallies
from dkmer.profiles.read_sets import sketch_read_sets
from dkmer.sketches.bucketed.segments import BucketReader
from tests import plain
from tests.profiles.plain import window_columns
from tests.profiles.reads import changed, fastq, reads_of
from tests.windows.plain import sums, windows_in

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
EDGES = np.array([1, 2, 4])


def tally_of(reads, genomes, places, scores):
    read_buckets, genome_buckets = (
        BucketReader(one._sketches).buckets(0, HASHES) for one in (reads, genomes)
    )
    own = tallies.Reads(np.ascontiguousarray(read_buckets.rows), read_buckets.abundances())
    contest = tallies.Contest(np.array(places), np.array(scores, float), EDGES)
    is_touched = np.zeros(len(genome_buckets.rows), bool)
    return tallies.tally(own, genome_buckets, contest, reads._sketches.scheme, is_touched)


def canonical_counts(records, k):
    kmers = (one[at : at + k] for one in records for at in range(len(one) - k + 1))
    valid = (kmer for kmer in kmers if set(kmer) <= set("ACGT"))
    return Counter(min(kmer, plain.reverse_complement(kmer)) for kmer in valid)


@given(
    samples=plain.related_samples(4),
    k=st.sampled_from([5, 15, 21, 31, 50, 64]),
    method=st.sampled_from(["superkmer", "fracminhash"]),
    is_contested=st.booleans(),
    abundance=st.booleans(),
    random=st.randoms(),
)
def test_tallies_equal_those_of_sets(samples, k, method, is_contested, abundance, random):
    options = {"k": k, "scaled": 1, "method": method}
    records = [record for own in samples.values() for record in own]
    reads = [one[random.randrange(len(one) + 1) :] for one in random.choices(records or [""], k=6)]
    names = random.sample(list(samples), random.randint(1, len(samples)))
    places = [names.index(name) if name in names else -1 for name in samples]
    scores = [0.2**place for place in range(len(names))]
    table = tally_of(
        dkmer.sketch({"reads": reads}, abundance=True, **options),
        dkmer.sketch(samples, abundance=abundance, **options),
        places,
        scores if is_contested else [],
    )
    depths, owners = canonical_counts(reads, k), {}
    for place, name in enumerate(names):
        wanted = Counter()
        for kmer, copies in canonical_counts(samples[name], k).items():
            owner = owners.setdefault(kmer, place) if is_contested else place
            if depths[kmer] and owner != place:
                wanted[tallies.LOST] += place - owner == 1
            elif depths[kmer] and abundance and copies > 1:
                wanted[tallies.REPEATED] += 1
            elif depths[kmer]:
                wanted[tallies.HISTOGRAM + sum(depths[kmer] >= EDGES) - 1] += 1
        columns = [tallies.LOST, tallies.REPEATED, *range(tallies.HISTOGRAM, table.shape[1])]
        assert table[place, columns].tolist() == [wanted[column] for column in columns]


@pytest.mark.parametrize(("k", "m", "scaled"), [(31, 15, 10), (21, 13, 1), (51, 15, 3)])
@pytest.mark.parametrize("is_contested", [False, True])
def test_windows_equal_the_plain_ones(k, m, scaled, is_contested):
    options = {"k": k, "m": m, "scaled": scaled}
    genome = plain.dna(9000)
    genome += changed(genome[:1000], 0.05)
    strain = "".join(changed(genome[at : at + 199], 0.04, at) for at in range(0, 10_000, 200))
    reads = reads_of(strain, 1, error_rate=0.01) + reads_of(strain[:2000], 20, error_rate=0.01)
    reads = dkmer.sketch({"r": reads}, abundance=True, min_count=1, **options)
    genomes = dkmer.sketch({"a": genome, "b": changed(genome, 0.03, 1)}, **options)
    table = tally_of(reads, genomes, [0, 1], [1, 0.5] if is_contested else [])
    wanted = window_columns(reads, genomes, is_contested)
    assert wanted[:, tallies.MISMATCHES : tallies.UNCONFIRMED].sum(axis=0).all()
    columns = slice(tallies.BASES, tallies.HISTOGRAM)
    assert table[:, columns].tolist() == wanted[:, columns].tolist()


def test_one_read_of_a_whole_genome_has_the_sums_of_compare():
    genome = plain.dna(20_000)
    both = {"a": genome, "b": changed(genome[:9000] + genome[9001:], 0.06)}
    reads = dkmer.sketch({"b": both["b"]}, scaled=10, abundance=True)
    (row,) = tally_of(reads, dkmer.sketch({"a": genome}, scaled=10), [0], [])
    _, *wanted = sums(*windows_in(dkmer.sketch(both, scaled=10)).values(), 31, 15)
    assert row[[tallies.BASES, tallies.MISMATCHES]].tolist() == wanted


def sketched_reads(inputs, method="superkmer", **run):
    like = dkmer.sketch({"a": "A"}, scaled=3, abundance=True, method=method)._sketches.scheme
    with running(run) as runner:
        return sketch_read_sets(find_samples(inputs, {}), like, runner)


def content(sketches):
    buckets = BucketReader(sketches).buckets(0, HASHES)
    return buckets.scanned().tolist()


@pytest.mark.parametrize("method", ["superkmer", "fracminhash"])
@pytest.mark.parametrize("chunk_size", [900, None])
def test_duplicates_and_mates_count_once_however_files_are_cut(
    method, chunk_size, here, monkeypatch
):
    if chunk_size:
        monkeypatch.setattr("dkmer.sequences.reader.BLOCK_SIZE", 333)
    genome = plain.dna(6000)
    # These overlap, and no two start or end at one place.
    fragments = [genome[at : at + 120] for at in range(0, 5800, 70)]
    mates = [plain.reverse_complement(one) for one in fragments]
    names = [f"r{number}/{mate}" for number in range(len(mates)) for mate in (1, 2)]
    texts = {
        "duplicated": fastq(fragments + fragments[::3]),
        "first": fastq(fragments),
        "second": fastq(mates),
        "interleaved": fastq(
            [one for pair in zip(fragments, mates, strict=True) for one in pair], names
        ),
    }
    for name, text in texts.items():
        (here / name).write_text(text)
    wanted = dkmer.sketch({"a": fragments}, scaled=3, abundance=True, method=method)._sketches
    assert wanted.samples.totals[0, 1] > wanted.samples.sizes[0]
    for files in (["first"], ["duplicated"], ["first", "second"], ["interleaved"]):
        found = sketched_reads({"a": [here / one for one in files]}, method, chunk_size=chunk_size)
        assert content(found.sketches) == content(wanted), files


@pytest.mark.parametrize("rate", [0.002, 0.01])
def test_the_error_rate_is_measured_or_else_taken_from_qualities(rate, here):
    genome = plain.dna(60_000)
    for name, coverage in (("deep", 12), ("shallow", 0.3)):
        (here / name).write_text(fastq(reads_of(genome, coverage, 300, rate), quality="I"))
    deep, shallow = sketched_reads(["deep", "shallow"]).error_rates
    assert (deep, shallow) == (pytest.approx(rate, rel=0.15), pytest.approx(1e-4, rel=1e-3))
