"""`intersect` and `subtract`, against dictionaries."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dkmer
from tests import plain

GENOME = plain.dna(100_000)


def plain_result(function, first, *others, least=1, most=None):
    if function is dkmer.intersect:
        counts = {kmer: min(one.get(kmer, 0) for one in (first, *others)) for kmer in first}
    else:
        counts = {kmer: n for kmer, n in first.items() if not any(kmer in one for one in others)}
    return {kmer: count for kmer, count in counts.items() if least <= count <= (most or count)}


@pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
@given(
    function=st.sampled_from([dkmer.intersect, dkmer.subtract]),
    samples=plain.related_samples(4).filter(lambda samples: len(samples) > 1),
    k=st.sampled_from([1, 3, 15, 31, 32, 33, 64]),
    forward=st.booleans(),
    least=st.integers(1, 3),
    more=st.none() | st.integers(0, 3),
)
def test_results_equal_the_plain_ones(function, samples, k, forward, least, more):
    tables = [dkmer.count({"a": records}, k=k, forward=forward) for records in samples.values()]
    most = None if more is None else least + more
    result = function(tables, min_count=least, max_count=most)
    wanted = plain_result(function, *map(plain.dumped, tables), least=least, most=most)
    assert (plain.dumped(result), result.total) == (wanted, sum(wanted.values()))


@pytest.mark.parametrize("function", [dkmer.intersect, dkmer.subtract])
def test_many_ranges_and_a_cluster_change_nothing(function, cluster, here, monkeypatch):
    monkeypatch.setattr("dkmer.counts.building._RANGE_BYTES", 50_000)
    samples = [[GENOME[:60_000]] * 2, [GENOME[30_000:], plain.dna(50_000, 1)], [GENOME[:50_000]]]
    tables = [dkmer.count({"a": one}, f"{n}.zarr") for n, one in enumerate(samples)]
    for some in (tables, tables[:2]):
        wanted = plain_result(function, *map(plain.dumped, some))
        for run in ({"threads": 3}, {"scheduler": cluster.scheduler_address}):
            result = function(some, "out.zarr", force=True, **run)
            assert (plain.dumped(result), dkmer.verify("out.zarr")) == (wanted, [])
            assert result.query(list(wanted)[:50]).tolist() == list(wanted.values())[:50]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("intersect a.zarr", 2, "two or more"),
        ("subtract a.zarr k21.zarr", 1, "k21.zarr (k 21); count them alike"),
        ("intersect a.zarr forward.zarr", 1, "forward.zarr (forward True)"),
        ("intersect a.zarr a.zarr --min-count 3 --max-count 2", 2, "max-count must be"),
        ("subtract a.zarr cut.zarr", 0, "fewer than 2 times, so those are not subtracted"),
        ("intersect a.zarr cut.zarr", 0, "fewer than 2 times, so the result lacks them too"),
    ],
)
def test_tables_that_do_not_go_together_are_named(arguments, status, message, cli):
    options = {"a": {}, "k21": {"k": 21}, "forward": {"forward": True}, "cut": {"min_count": 2}}
    for name, own in options.items():
        dkmer.count({"a": GENOME[:100]}, f"{name}.zarr", **own)
    result, _, messages = cli(*arguments.split(), "-o", "out.zarr")
    assert (result, message in messages) == (status, True)
