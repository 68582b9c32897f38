from pathlib import Path

import numpy as np
import pytest

import dkmer
from dkmer.countmaps import classify
from tests import plain
from tests.plain import dna

pytestmark = pytest.mark.filterwarnings("ignore:.*crowded:dkmer.DkmerWarning")
READS = plain.reads(dna(20_000), 3000)
COUNTS = plain.counts(READS, 21)


@pytest.mark.parametrize(
    ("k", "options"),
    [
        (21, {}),
        (55, {"threshold": 2, "counter_bits": 2, "hashes": 1, "fpp": 0.5}),
        (3, {"hashes": 5}),
    ],
)
def test_classify_lists_each_kmer_once_and_loses_no_trustworthy_one(k, options, here, monkeypatch):
    monkeypatch.setattr(classify, "_SHARD_BITS", 50_000)
    counts = plain.counts(READS, k)
    threshold = options.get("threshold", 5)
    dkmer.classify({"reads": READS}, "out", k=k, **options)
    distinct, trusted, others = (
        Path(f"out/{name}.txt").read_text().split() for name in classify.LISTS
    )
    assert sorted(distinct) == sorted(trusted + others) == sorted(counts)
    assert all(counts[kmer] <= threshold for kmer in others)
    filter = dkmer.open("out/filter.zarr")
    estimates = filter.query(distinct)
    largest = 2 ** options.get("counter_bits", 8) - 1
    assert (estimates >= np.minimum([counts[kmer] for kmer in distinct], largest)).all()
    assert np.array(distinct)[estimates > threshold].tolist() == trusted
    truly = sum(number > threshold for number in counts.values())
    assert filter.info()["falsely_trusted"] == len(trusted) - truly
    if not options:
        assert 0 <= (len(trusted) - truly) / sum(counts.values()) <= 0.001


def test_the_filter_is_the_one_that_each_occurrence_would_build(here):
    made = dkmer.classify({"reads": READS}, "out", k=21)
    direct = dkmer.CountBF(sum(COUNTS.values()))
    direct.add([kmer for kmer, number in COUNTS.items() for _ in range(number)])
    assert (made._map.layers[0].shards[0]._cells == direct._cells).all()
