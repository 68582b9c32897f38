import csv
import gzip
import io
import math
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import dkmer
from dkmer.comparison import pair_set as report
from tests import plain
from tests.plain import dna, mutated

K = 19
"""It leaves no windows, so every column follows from the sets of k-mers."""
GENOME = dna(3000)
SAMPLES = {
    "whole": [GENOME],
    'a "close", one': [mutated(GENOME, 10)],
    "half é": [GENOME[:1500]],
    "empty": [],
    "twin": [GENOME],
    "far": [mutated(GENOME, 200), dna(900, 2)],
    "alone": [dna(500, 1)],
}
SETS = {name: plain.kmers(records, K) for name, records in SAMPLES.items()}


def value(metric, a, b):
    return plain.metric(metric, SETS[a], SETS[b], K)


def square(metric):
    return np.array([[value(metric, a, b) for b in SETS] for a in SETS])


def text_of(result, **options):
    stream = io.StringIO()
    result.write(stream, **options)
    return stream.getvalue()


@pytest.fixture(scope="module")
def genomes():
    with pytest.warns(dkmer.DkmerWarning, match="1 empty sample .*no record has 19 A, C, G or T"):
        return dkmer.sketch(SAMPLES, k=K, scaled=1)


@pytest.fixture(params=["computed", "stored"])
def compare(request, genomes, tmp_path, monkeypatch):
    """`compare`, from sketches or from a stored comparison, a few rows at a time."""
    split_by_cost = report.split_by_cost
    monkeypatch.setattr(report, "split_by_cost", lambda costs, *_: split_by_cost(costs, 12, 1, 1))
    if request.param == "computed":
        return genomes.compare
    genomes.compare(tmp_path / "all.zarr")
    return lambda *output, **options: dkmer.compare(tmp_path / "all.zarr", *output, **options)


def test_pairs(compare):
    frame = compare().pairs()
    assert plain.counts_in(frame) == plain.pairs(SETS)
    for _, row in frame.iterrows():
        a, b = row["query"], row["match"]
        assert row.iloc[5:].to_dict() == pytest.approx(
            {name: value(name, a, b) for name in ("jaccard", "ani", "mash")}
            | {"query_containment": value("containment", a, b)}
            | {"match_containment": value("containment", b, a)}
        )


@pytest.mark.parametrize("name", ["p.tsv", "p.csv", "p.tsv.gz", "p.CSV.gz"])
def test_pairs_as_text(name, compare, tmp_path):
    frame = compare(tmp_path / name).pairs()
    read = pd.read_csv(tmp_path / name, sep="," if "csv" in name.lower() else "\t")
    pd.testing.assert_frame_equal(read, frame, rtol=1e-7)


@pytest.mark.parametrize("metric", plain.UNWEIGHTED)
def test_matrices(metric, compare):
    frame = compare().matrix(metric)
    assert list(frame.index) == list(frame.columns) == list(SAMPLES)
    np.testing.assert_allclose(frame, square(metric), atol=1e-15)
    np.testing.assert_array_equal(compare().to_dask(metric).compute(), frame)
    header, *rows = csv.reader(
        text_of(compare(metric=metric), format="matrix").splitlines(), "excel-tab"
    )
    assert header == ["name", *SAMPLES] == ["name", *(row[0] for row in rows)]
    assert rows[3][1:] == ["NA"] * len(SAMPLES)
    numbers = [[float(cell.replace("NA", "nan")) for cell in row[1:]] for row in rows]
    np.testing.assert_allclose(numbers, square(metric), rtol=1e-7, atol=1e-15)


@pytest.mark.filterwarnings("ignore:left 1 empty sample")
def test_phylip(compare):
    count, *rows = map(str.split, text_of(compare(metric="mash"), format="phylip").splitlines())
    assert count == ["6"]
    kept = [place for place, name in enumerate(SAMPLES) if name != "empty"]
    assert [row[0] for row in rows] == [re.sub('[ ",]', "_", [*SAMPLES][place]) for place in kept]
    numbers = [[float(cell) for cell in row[1:]] for row in rows]
    np.testing.assert_allclose(
        numbers, np.array(square("mash"))[np.ix_(kept, kept)], rtol=1e-7, atol=1e-15
    )
    _, first, *_ = text_of(compare(metric="jaccard"), format="phylip").splitlines()
    assert float(first.split()[2]) == pytest.approx(1 - square("jaccard")[0][1])


def test_mash_columns():
    sets = {name: plain.kmers([dna(300, seed)], 7) for seed, name in enumerate("ab")}
    result = dkmer.compare({name: dna(300, seed) for seed, name in enumerate("ab")}, k=7, scaled=1)
    a, b, distance, p_value, fraction = text_of(result, format="mash").split()
    shared, union = len(sets["a"] & sets["b"]), len(sets["a"] | sets["b"])
    assert (a, b, fraction) == ("a", "b", f"{shared}/{union}")
    assert float(distance) == pytest.approx(plain.metric("mash", *sets.values(), 7))
    x, y = (len(one) / (len(one) + 4**7) for one in sets.values())
    assert float(p_value) == pytest.approx(binom.sf(shared - 1, union, x * y / (x + y - x * y)))


@pytest.mark.parametrize("top", [None, 1, 2, 99])
@pytest.mark.parametrize("metric", plain.UNWEIGHTED)
def test_threshold_and_top(metric, top, compare, tmp_path):
    sign, threshold = (1, 0.01) if metric == "mash" else (-1, 0.99 if "ani" in metric else 0.6)

    def passes(a, b):
        return SETS[a] & SETS[b] and a != b and sign * value(metric, a, b) <= sign * threshold

    def closest(a):
        matches = [b for b in SETS if passes(a, b)]
        return sorted(matches, key=lambda b: (round(sign * value(metric, a, b), 12), b))[:top]

    wanted = [(a, b) for a, b, *_ in plain.pairs(SETS) if passes(a, b) or passes(b, a)]
    assert 0 < len(wanted) < len(plain.pairs(SETS))
    if top:
        wanted = [(a, b) for a in SETS for b in closest(a)]
    result = compare(tmp_path / "some.zarr", metric=metric, threshold=threshold, top=top)
    again = compare().pairs(metric, threshold=threshold, top=top)
    for frame in (result.pairs(), again, dkmer.open(tmp_path / "some.zarr").pairs()):
        assert [pair[:2] for pair in plain.counts_in(frame)] == wanted


def test_pairs_that_were_left_out_never_pass_for_zero(genomes, tmp_path):
    genomes.compare(tmp_path / "some.zarr", threshold=np.float32(0.95), top=np.int64(2))
    stored = dkmer.open(tmp_path / "some.zarr")
    for ask in (stored.matrix, stored.to_dask, lambda: stored.pairs(threshold=0.1)):
        with pytest.raises(dkmer.OptionError, match="threshold"):
            ask()


def test_no_pairs_at_all(tmp_path):
    with pytest.warns(dkmer.DkmerWarning, match="empty sample"):
        result = dkmer.sketch({"a": "", "b": "ACGT"}, tmp_path / "s.zarr").compare(
            tmp_path / "c.zarr"
        )
    for one in (result, dkmer.open(tmp_path / "c.zarr"), dkmer.compare(tmp_path / "s.zarr", top=1)):
        assert one.pairs().shape == (0, 12)
        assert text_of(one).count("\n") == 1
    assert math.isnan(result.matrix().loc["a", "a"])
    assert dkmer.open(tmp_path / "s.zarr").dump("a", output=tmp_path / "a.gz") == 0
    assert gzip.decompress((tmp_path / "a.gz").read_bytes()) == b""


@pytest.mark.parametrize("other", list(SAMPLES))
def test_diff(other, genomes):
    a, b = SETS["far"], SETS[other]
    wanted = sorted([("far", kmer) for kmer in a - b] + [(other, kmer) for kmer in b - a])
    assert sorted(genomes.diff("far", other).itertuples(index=False)) == wanted
    assert sorted(genomes.diff("far", other, shared=True)["kmer"]) == sorted(a & b)
    stream = io.StringIO()
    assert genomes.diff("far", other, output=stream) == len(wanted)
    assert sorted(map(tuple, csv.reader(stream.getvalue().splitlines(), "excel-tab"))) == wanted


def test_diff_has_one_order_however_the_work_is_cut():
    sketched = dkmer.sketch({"a": dna(200_000, 1), "b": dna(200_000, 2)}, scaled=1)
    texts = [io.BytesIO(), io.BytesIO()]
    for threads, text in zip((1, 3), texts, strict=True):
        sketched.diff("a", "b", output=text, threads=threads)
    assert texts[0].getvalue() == texts[1].getvalue()


def test_stores_and_files_compare_together(tmp_path):
    names = [name for name in SAMPLES if name != "empty"]
    for store, some in (("a", names[:2]), ("b", names[2:4])):
        dkmer.sketch({name: SAMPLES[name] for name in some}, tmp_path / store, k=K, scaled=1)
    for name in names[4:]:
        (tmp_path / f"{name}.fa").write_text(plain.fasta(SAMPLES[name]))
    result = dkmer.compare([tmp_path / name for name in ("a", "b", "far.fa", "alone.fa")])
    assert plain.counts_in(result.pairs()) == plain.pairs(SETS)


@pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
@pytest.mark.parametrize("name", ["k", "m"])
def test_sketches_that_differ_refuse_to_compare(name, genomes):
    other = dkmer.sketch({"a": GENOME}, **{"k": K, "scaled": 1, name: 16})
    with pytest.raises(dkmer.StoreError, match=f"{name} 16"):
        dkmer.compare([genomes, other])
    with pytest.raises(dkmer.StoreError, match=r"with k .*not 16"):
        dkmer.compare(genomes, k=16)


def test_small_samples_get_one_warning_only_if_their_density_is_insisted_on():
    samples = {name: dna(30_000, seed) for seed, name in enumerate("abc")}
    with pytest.warns(dkmer.DkmerWarning, match="in 3 samples .*a lower --scaled") as caught:
        dkmer.sketch(samples, scaled=100)
    assert [warning.filename for warning in caught] == [__file__]
    dkmer.sketch(samples)


def test_a_mistyped_keyword_is_refused():
    with pytest.raises(TypeError, match="scale"):
        dkmer.sketch({"a": GENOME}, scale=1)


def test_results_can_be_pickled():
    """A user's own Dask tasks may take results as arguments."""
    samples = {"a": "GATTACAGGT", "b": "GATTACACCA"}
    genomes = dkmer.sketch(samples, k=5, scaled=1)
    made = [genomes, genomes.compare(), dkmer.count(samples, k=5)]
    collection, comparison, table = pickle.loads(pickle.dumps(made))
    assert collection.compare().pairs()["shared"].tolist() == [3]
    assert dkmer.cluster(comparison, threshold=0.5)["cluster"].tolist() == [1, 1]
    assert dkmer.merge([table, table]).total == 2 * table.total
