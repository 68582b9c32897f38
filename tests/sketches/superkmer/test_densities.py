"""Each sample has the density that its size needs, and a pair is compared at the coarser."""

import gzip
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer.sketches import mixed_inputs
from dkmer.sketches.superkmer import scheme
from dkmer.store.manifest import Manifest
from tests import plain
from tests.plain import dna, mutated
from tests.profiles.reads import fastq, reads_of

pytestmark = [pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")]
FEW = (1200, 600, 300, 100, 0)  # With these steps, samples of a few motifs reach every level.

HOST = dna(400_000, 1)
PHAGE = dna(40_000, 2)
GENOMES = {
    "phage": PHAGE,
    "host": HOST,
    "half": mutated(HOST[:210_000], 1000),
    "tiny": HOST[5000:20_000],
    "phage_98": mutated(PHAGE, 800),
    "island": HOST[:80_000],
}
SCALED = {"phage": 3, "host": 100, "half": 30, "tiny": 1, "phage_98": 3, "island": 10}


def some(*names):
    return {name: GENOMES[name] for name in names}


def counts(comparison):
    return plain.counts_in(comparison.pairs())


@pytest.fixture(scope="module")
def mixed():
    return dkmer.sketch(GENOMES)


@pytest.fixture(scope="module")
def uniform():
    """The genomes at each density, by the path that the other tests hold to the plain version."""
    return {scaled: dkmer.sketch(GENOMES, scaled=scaled) for scaled in set(SCALED.values())}


@pytest.fixture(scope="module")
def expected(uniform):
    """The counts of each pair that is related at the coarser of its densities."""
    found = [
        pair
        for scaled, sketches in uniform.items()
        for pair in counts(sketches.compare())
        if scaled == max(SCALED[pair[0]], SCALED[pair[1]])
    ]
    return sorted(found, key=lambda pair: [list(GENOMES).index(name) for name in pair[:2]])


@settings(max_examples=25)
@given(plain.related_samples(), st.sampled_from([7, 100, 10**6]), st.booleans())
def test_sketches_and_pairs_equal_the_plain_ones(tmp_path_factory, samples, chunk_size, abundance):
    folder = tmp_path_factory.mktemp("samples")
    for name, records in samples.items():
        (folder / f"{name}.fa").write_text(plain.fasta(records))
    files = sorted(folder.iterdir())
    with mock.patch.object(scheme, "_LEAST_KMERS", FEW):
        sketched = dkmer.sketch(files, k=21, chunk_size=chunk_size, abundance=abundance)
    own = {name: plain.own_scaled(records, 21, FEW) for name, records in samples.items()}
    for name, held in plain.sketches_in(sketched).items():
        wanted = plain.sketch(samples[name], k=21, scaled=own[name])
        assert held == (wanted if abundance else dict.fromkeys(wanted))
    pairs = []
    for place, first in enumerate(own):
        for second in list(own)[place + 1 :]:
            scaled = max(own[first], own[second])
            pairs += plain.pairs(
                {n: plain.kmers(samples[n], 21, 15, scaled) for n in (first, second)}
            )
    assert counts(sketched.compare(metric="jaccard")) == pairs


def test_each_sample_has_the_density_of_its_size(mixed, uniform, expected):
    assert mixed.samples()["scaled"].tolist() == list(SCALED.values())
    for name, scaled in SCALED.items():
        assert np.array_equal(mixed.dump(name), uniform[scaled].dump(name))
    assert counts(mixed.compare()) == expected
    assert len(expected) == 7


@pytest.mark.parametrize(("kmers", "scaled"), [(19_999, 1), (20_000, 3), (380_000, 100)])
def test_only_whole_kmers_count_towards_a_density(kmers, scaled):
    records = [HOST[: kmers - 1000 + 30], "N" * 50_000, PHAGE[:1030], "ACGT"]
    assert dkmer.sketch({"a": records}).scaled == scaled


@pytest.mark.parametrize("way", ["chunks", "gzip", "cluster", "sequences"])
def test_a_density_does_not_depend_on_how_a_sample_is_read(here, request, expected, way):
    text = "".join(f">{name}\n{genome}\n" for name, genome in GENOMES.items()).encode()
    Path("all.fa").write_bytes(gzip.compress(text, 1) if way == "gzip" else text)
    options = {"chunk_size": 30_000, "sequences": way == "sequences"}
    if way == "cluster":
        options["scheduler"] = request.getfixturevalue("cluster").scheduler_address
    assert counts(dkmer.sketch("all.fa", per_record=True, **options).compare()) == expected


def test_appending_merging_selecting_and_storing_keep_the_densities(here, expected):
    names = list(GENOMES)
    for name in names:
        grown = dkmer.sketch(some(name), "grown.zarr", append=True)
    parts = [dkmer.sketch(some(*names[:2])), dkmer.sketch(some(*names[1:]))]
    merged = dkmer.merge(parts, "merged.zarr")
    merged.compare(output="pairs.zarr")
    for result in grown.compare(), merged.compare(), dkmer.open("pairs.zarr"):
        assert counts(result) == expected
    kept = {"half", "tiny"}
    selected = grown.select(sorted(kept), output="selected.zarr")
    assert counts(selected.compare()) == [pair for pair in expected if {*pair[:2]} == kept]


def test_scaled_insists_on_one_density(mixed, uniform):
    for scaled in 100, 150:
        wanted = counts(dkmer.compare(GENOMES, scaled=scaled))
        assert counts(dkmer.compare(mixed, scaled=scaled)) == wanted
    small = mixed.select(["phage", "phage_98"])
    assert counts(dkmer.compare(small, scaled=10)) == counts(uniform[10].compare())[:1]
    with pytest.raises(dkmer.StoreError, match="scaled 100, not 10"):
        dkmer.compare(mixed, scaled=10)


def test_a_store_of_one_density_joins_one_of_several(mixed, uniform, expected):
    merged = dkmer.merge([mixed.select(list(GENOMES)[:-1]), uniform[10].select(["island"])])
    assert counts(merged.compare()) == expected
    assert dkmer.merge([uniform[100], mixed]).names == list(GENOMES)
    with pytest.raises(dkmer.InputError, match="other content"):
        dkmer.merge([uniform[100], dkmer.sketch({"phage": GENOMES["phage_98"]})])


def test_an_append_keeps_a_density_that_was_insisted_on(here):
    dkmer.sketch(some("host"), "one.zarr", scaled=100)
    assert "scaled" not in dkmer.sketch(some("phage"), "one.zarr", append=True).samples()
    dkmer.sketch(some("phage"), "own.zarr")
    grown = dkmer.sketch(some("phage", "phage_98"), "own.zarr", append=True, scaled=100)
    assert grown.samples()["scaled"].tolist() == [3, 100]


@pytest.mark.parametrize(("scaled", "of_phage"), [(100, 3), (30, 30)])
def test_an_old_store_takes_denser_samples_if_it_has_the_default(here, uniform, scaled, of_phage):
    fields = dict(dkmer.sketch(some("host"), "old.zarr", scaled=scaled)._store.manifest.fields)
    del fields["adaptive"]  # Stores from before format version 5 lack it.
    Path("old.zarr/zarr.json").write_bytes(Manifest.of("old.zarr", "collection", fields).text)
    grown = dkmer.sketch(some("host", "phage"), "old.zarr", append=True)
    assert grown.sizes.tolist() == [uniform[scaled].sizes[1], uniform[of_phage].sizes[0]]


@pytest.mark.parametrize("metric", ["jaccard", "containment", "mash"])
def test_thresholds_and_tops_lose_no_pair(metric):
    genome = dna(3000)
    pieces = {f"s{n}": mutated(genome[: 60 + 21 * n], n % 4, n) for n in range(90)}
    with mock.patch.object(scheme, "_LEAST_KMERS", FEW):
        sketched = dkmer.sketch(pieces, k=17)
    values = sketched.compare(metric=metric).matrix().to_numpy(copy=True)
    assert not np.isnan(values).any()
    sign, threshold = (-1, 0.02) if metric == "mash" else (1, 0.6)
    closeness = sign * values
    np.fill_diagonal(closeness, -np.inf)
    close = np.triu(np.maximum(closeness, closeness.T) >= sign * threshold)
    assert len(sketched.compare(metric=metric, threshold=threshold).pairs()) == close.sum() > 0
    top = sketched.compare(metric=metric, top=2).pairs()
    found = top["query_containment" if metric == "containment" else metric]
    for name, own in found.groupby(top["query"]):
        best = np.sort(closeness[sketched.names.index(name)])[::-1]
        assert (sign * own).tolist() == best[: len(own)].tolist()


def test_diff_and_matrix_go_by_the_coarsest_density(mixed, uniform):
    assert mixed.diff("half", "island").equals(uniform[30].diff("half", "island"))
    assert np.array_equal(dkmer.matrix(mixed).compute(), dkmer.matrix(uniform[100]).compute())


def test_the_largest_represents_its_cluster_though_it_has_fewer_sampled_kmers(mixed):
    table = dkmer.cluster(mixed.select(["tiny", "host"]), metric="max-containment", threshold=0.9)
    assert table["representative"].tolist() == ["host", "host"]


def test_a_query_is_sketched_as_densely_as_the_store_needs(mixed, uniform):
    def found(store, name, **options):
        return counts(store.search({"q": GENOMES[name]}, **options))[0][2:]

    for query, match, scaled in ("host", "tiny", 1), ("tiny", "host", 100), ("host", "island", 10):
        assert found(mixed.select([match]), query) == found(uniform[scaled].select([match]), query)
    with mock.patch.object(mixed_inputs, "_MOST_QUERY_KMERS", 50_000):
        assert found(mixed.select(["tiny"]), "host") == found(uniform[10].select(["tiny"]), "host")


def test_gather_takes_each_query_at_the_coarsest_density_of_its_matches(mixed, uniform):
    queries = {"viral": [PHAGE, dna(400_000, 3)], "both": [HOST, PHAGE]}
    found = mixed.gather(queries, threshold_bp=5000)
    assert found["name"].tolist() == ["phage", "host", "phage"]
    for name, scaled in ("viral", 3), ("both", 100):
        wanted = uniform[scaled].gather({name: queries[name]}, threshold_bp=5000)
        assert found[found["query_name"] == name].reset_index(drop=True).equals(wanted)


def test_a_profile_weighs_genomes_of_different_densities_alike(here, mixed):
    Path("reads.fq").write_text(fastq(reads_of(HOST, 4) + reads_of(PHAGE, 12, seed=1)))
    found = mixed.select(["phage", "host", "half"]).profile("reads.fq").set_index("name")
    assert found.index.tolist() == ["phage", "host"]  # The denser relative loses to the host.
    assert found["taxonomic_abundance"].tolist() == pytest.approx([0.75, 0.25], abs=0.03)
    assert found["sequence_abundance"].tolist() == pytest.approx([3 / 13, 10 / 13], abs=0.04)


def test_stored_reads_can_be_denser_than_the_genomes_of_a_profile(uniform):
    reads = {"reads": reads_of(PHAGE, 3)}
    genomes = uniform[30].select(["phage", "host"])
    dense, alike = (dkmer.sketch(reads, abundance=True, scaled=scaled) for scaled in (None, 30))
    assert dense.scaled == 10
    assert genomes.profile(dense).equals(genomes.profile(alike))


def test_decycling_stops_at_the_densest_level_that_it_can_serve():
    sketched = dkmer.sketch(some("tiny", "host"), decycling=True)
    assert sketched.samples()["scaled"].tolist() == [3, 100]
    wanted = dkmer.sketch(some("tiny", "host"), decycling=True, scaled=100).compare()
    assert counts(sketched.compare()) == counts(wanted)
