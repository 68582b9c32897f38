"""Which samples of a collection a metagenome is made of."""

import statistics

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from tests import plain
from tests.plain import dna, related_samples

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
GENOME = dna(3000)


@settings(max_examples=40)
@given(
    related_samples(most=6), st.sampled_from(["superkmer", "fracminhash"]), st.sampled_from([0, 41])
)
def test_gather_equals_the_plain_one(samples, method, threshold):
    options = {"method": method, "k": 11, "scaled": 2}
    records = [record for some in samples.values() for record in some]
    queries = {"all": [*records, dna(50, 1000)], "half": records[::2]}
    genomes = {name: plain.sketch(records, **options).keys() for name, records in samples.items()}
    frame = dkmer.sketch(samples, **options).gather(queries, threshold_bp=threshold)
    for query, records in queries.items():
        counts, rows = plain.sketch(records, **options), frame[frame["query_name"] == query]
        wanted = plain.gather(counts, genomes, max((threshold + 1) // 2, 1))
        assert rows["name"].tolist() == [name for name, _, _ in wanted]
        for row, (name, shared, taken) in zip(rows.itertuples(), wanted, strict=True):
            assert (row.intersect_bp, row.unique_intersect_bp) == (2 * shared, 2 * len(taken))
            assert row.f_match == len(taken) / len(genomes[name])
            assert row.f_unique_weighted == sum(taken) / sum(counts.values())
            assert (row.average_abund, row.median_abund, row.std_abund) == pytest.approx(
                (statistics.mean(taken), statistics.median(taken), statistics.pstdev(taken))
            )


def test_ties_in_gather_go_to_the_smaller_genome_and_then_by_name(cli, here):
    store = dkmer.sketch({"a": GENOME, "c": GENOME[:900], "b, x": GENOME[:900]}, "s.zarr", scaled=1)
    (here / "q.fa").write_text(plain.fasta([GENOME[:800]]))
    assert store.gather("q.fa", "found.csv", threshold_bp=0)["name"].tolist() == ["b, x"]
    assert (here / "found.csv").read_text().splitlines()[1].startswith('q,"b, x",0,770,770,1,')
    assert store.gather("q.fa")["name"].tolist() == ["b, x"]
    status, output, messages = cli("gather", "s.zarr", "q.fa", "--threshold-bp", 800)
    assert (status, len(output.splitlines()), "--threshold-bp" in messages) == (0, 1, True)
