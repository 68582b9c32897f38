"""Abundances, FracMinHash and decycling; and appending, merging and selecting."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer import InputError, OptionError, StoreError
from dkmer.overlap import all_against_all as compare
from dkmer.sketches.bucketed.segments import BucketReader
from dkmer.sketches.superkmer.scheme import SuperkmerScheme
from tests import plain
from tests.plain import dna, mutated, related_samples

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
METHODS = st.sampled_from(["superkmer", "fracminhash"])
K = st.sampled_from([1, 4, 8, 16, 21, 31, 32, 33, 48, 64])
GENOME = dna(3000)
FAMILY = {f"g{n}": [mutated(GENOME, 3 * n, n), GENOME[: 100 * n]] for n in range(6)} | {"none": []}
KINDS = [
    {"scaled": 3},
    {"scaled": 3, "abundance": True, "decycling": True},
    {"method": "fracminhash", "scaled": 3, "abundance": True},
    {"method": "iblt", "max_diff": 500},
]


def abbreviate(*names):
    return {name: FAMILY[name] for name in names}


def objects_in(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


@given(
    related_samples(), METHODS, K, st.sampled_from([1, 3]), st.booleans(), st.integers(1, 3),
    st.sampled_from([None, 40]),
)  # fmt: skip
def test_sketches_equal_the_plain_ones(samples, method, k, scaled, abundance, least, chunk):
    options = {"method": method, "k": k, "scaled": scaled, "min_count": least}
    made = dkmer.sketch(samples, abundance=abundance, chunk_size=chunk, **options)
    wanted = {name: plain.sketch(records, **options) for name, records in samples.items()}
    assert plain.sketches_in(made) == {
        name: one if abundance else dict.fromkeys(one) for name, one in wanted.items()
    }
    sets = {name: set(one) for name, one in wanted.items()}
    assert plain.counts_in(made.compare().pairs()) == plain.pairs(sets)


def test_fracminhash_of_a_sequence_longer_than_a_tile():
    records = [dna(80_000), dna(31, 1), dna(4126, 2)]
    made = dkmer.sketch({"a": records}, method="fracminhash", scaled=1, abundance=True)
    assert plain.sketches_in(made) == {"a": plain.sketch(records, "fracminhash")}


def assert_weighted(result, counts):
    for metric in plain.WEIGHTED:
        wanted = [[plain.weighted(metric, a, b) for b in counts.values()] for a in counts.values()]
        np.testing.assert_allclose(result.matrix(metric), wanted, atol=1e-9)
    frame = result.pairs("bray-curtis")
    assert plain.counts_in(frame) == plain.pairs({name: set(one) for name, one in counts.items()})
    pairs = zip(frame["query"], frame["match"], strict=True)
    wanted = [plain.weighted("bray-curtis", counts[a], counts[b]) for a, b in pairs]
    assert frame["bray_curtis"].tolist() == pytest.approx(wanted)


@settings(max_examples=30)
@given(related_samples(), METHODS, K, st.sampled_from([0, 256]))
def test_weighted_metrics_equal_the_plain_ones(samples, method, k, few):
    counts = {name: plain.counts(records, k) for name, records in samples.items()}
    tables = {name: dkmer.count({name: records}, k=k) for name, records in samples.items()}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compare, "_FEW_SAMPLES", few)
        assert_weighted(
            dkmer.compare(samples, method=method, k=k, scaled=1, abundance=True), counts
        )
        assert_weighted(dkmer.compare(tables), counts)


def test_weighted_metrics_within_clades_and_from_a_stored_comparison(tmp_path, monkeypatch):
    samples = {
        f"s{n}": [mutated(GENOME[:250], n % 2, n)] + [GENOME[n : n + 50]] * (n % 4)
        for n in range(70)
    }
    made = dkmer.sketch(samples, scaled=1, abundance=True)
    assert len(compare.guess_clades(BucketReader(made._sketches)).members) > 35
    made.compare(tmp_path / "c.zarr")
    counts = {name: plain.counts(records, 31) for name, records in samples.items()}
    assert_weighted(dkmer.open(tmp_path / "c.zarr"), counts)
    monkeypatch.setattr(compare, "_FEW_SAMPLES", 0)
    assert made.compare().pairs("angular").equals(dkmer.open(tmp_path / "c.zarr").pairs("angular"))
    close = made.compare(tmp_path / "t.zarr", metric="angular", threshold=0.7, top=2).pairs()
    assert close.equals(made.compare().pairs("angular", threshold=0.7, top=2))
    assert close["angular"].min() >= 0.7


def test_counts_too_large_to_multiply_are_refused_and_the_rest_is_exact(here):
    for name, count in (("a", 2**40), ("b", 2**41)):
        (here / name).write_text(f"AAAC\t{count}\nACCC\t1\n")
        dkmer.import_(name, f"{name}.zarr")
    result = dkmer.compare(["a.zarr", "b.zarr"], "both.zarr")
    assert result.matrix("weighted-jaccard").loc["a", "b"] == (2**40 + 1) / (2**41 + 1)
    with pytest.raises(StoreError, match="too large for angular"):
        result.matrix("angular")


def test_maps_stand_in_for_their_tables():
    samples = abbreviate("g0", "g3", "g5")
    tables = {name: dkmer.count({name: records}) for name, records in samples.items()}
    exact, everything = dkmer.compare(tables).matrix("weighted-jaccard"), dkmer.count(samples)
    for method, error in (("amb", 1e-3), ("setmin", 0.02)):
        maps = {name: one.compress(method=method, presence=1e-4) for name, one in tables.items()}
        found = dkmer.compare(maps, kmers=everything).matrix("weighted-jaccard")
        np.testing.assert_allclose(found, exact, atol=error)
    with pytest.raises(OptionError, match="--kmers"):
        dkmer.compare(maps)
    with pytest.raises(StoreError, match=r"has only .* k-mers of g3"):
        dkmer.compare(maps, kmers=tables["g0"])
    with pytest.raises(StoreError, match="--presence"):
        dkmer.compare([tables["g0"].compress()], kmers=everything)
    with pytest.raises(StoreError, match=r"\(k 31\) with .* \(k 21\)"):
        dkmer.compare([tables["g0"], dkmer.count(samples, k=21)])


def test_a_weighted_metric_sketches_files_with_abundances_and_refuses_a_store_without():
    assert "angular" in dkmer.compare(FAMILY, metric="angular").pairs()
    flat = dkmer.sketch(FAMILY)
    for ask in (lambda: flat.compare(metric="angular"), lambda: flat.compare().matrix("angular")):
        with pytest.raises(StoreError, match="--abundance"):
            ask()


def test_decycling_keeps_the_kmers_that_hold_a_small_member():
    records, scheme = (
        [GENOME, plain.reverse_complement(GENOME[:500])],
        SuperkmerScheme(21, 11, 4, False, True),
    )
    small = {
        mmer
        for mmer in plain.occurrences(plain.kmers(records, 21), 11)
        if plain.is_decycling(mmer) and plain.mmer_hash(mmer) < scheme.threshold
    }
    wanted = {x for x in plain.kmers(records, 21) if any(x[i : i + 11] in small for i in range(11))}
    made = dkmer.sketch({"a": records}, k=21, m=11, scaled=4, decycling=True, chunk_size=300)
    assert set(made.dump()) == wanted


@pytest.mark.parametrize(
    ("k", "m", "scaled"),
    [(31, 15, 1), (31, 15, 2), (31, 15, 100), (17, 15, 2), (17, 15, 10), (63, 12, 10)],
)
def test_decycling_keeps_the_fraction(k, m, scaled):
    letters = np.frombuffer(b"ACGT", np.uint8)[
        np.random.default_rng(0).integers(0, 4, 80_000 * scaled + 10**6)
    ]
    made = dkmer.sketch({"a": letters.tobytes()}, k=k, m=m, scaled=scaled, decycling=True)
    assert made.sizes[0] * scaled / len(letters) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("options", KINDS)
def test_appending_merging_and_sketching_at_once_agree(options, tmp_path):
    store, whole = tmp_path / "s.zarr", dkmer.sketch(FAMILY, **options)
    dkmer.sketch(abbreviate("g0", "g1"), store, append=True, **options)
    before = objects_in(store)
    dkmer.sketch(abbreviate("g1", "g2"), store, append=True)
    grown = dkmer.sketch(FAMILY, store, append=True, **options)
    del before[store / "zarr.json"]
    assert before.items() <= objects_in(store).items()
    assert grown.info()["segments"] == 3

    before = objects_in(store)
    assert dkmer.sketch(FAMILY, store, append=True).names == list(FAMILY)
    with pytest.raises(InputError, match="1 name already in use: g1"):
        dkmer.sketch({"new": GENOME, "g1": FAMILY["g2"]}, store, append=True)
    with pytest.raises(StoreError, match="with k 31, not 21"):
        dkmer.sketch({"new": GENOME}, store, append=True, k=21)
    assert objects_in(store) == before

    halves = [
        dkmer.sketch(abbreviate(*names), **options)
        for names in (list(FAMILY)[:4], list(FAMILY)[2:])
    ]
    metric = "angular" if whole.abundance else "ani"
    wanted = whole.compare().pairs(metric)
    assert grown.compare().pairs(metric).equals(wanted)
    for merged in (dkmer.merge(halves), dkmer.merge(store, store, force=True)):
        assert merged.compare().pairs(metric).equals(wanted)
        assert (merged.names, merged.info()["segments"]) == (list(FAMILY), 1)
    assert len(list(store.iterdir())) == 2

    names = ["g5", "none", "g0", "g1"]
    selected = dkmer.compare([halves[1].select(names[:2]), halves[0].select(names[2:])])
    assert selected.matrix(metric).equals(whole.compare().matrix(metric).loc[names, names])
    assert dkmer.merge(whole.select(names)).compare().pairs().equals(selected.pairs())


def test_a_name_is_known_by_its_kmers_not_by_their_number(tmp_path):
    dkmer.sketch({"a": dna(200)}, tmp_path, scaled=1)
    assert len(dkmer.sketch({"a": plain.reverse_complement(dna(200))}, tmp_path, append=True)) == 1
    with pytest.raises(InputError, match="other content"):
        dkmer.sketch({"a": dna(200, 1)}, tmp_path, append=True)


@settings(max_examples=25)
@given(related_samples(), METHODS, st.integers(1, 4), st.integers(1, 4), st.booleans())
def test_stores_compare_at_the_coarser_scaled(samples, method, first, second, abundance):
    others = {f"{name}'": records for name, records in samples.items()}
    options = {"method": method, "k": 21, "abundance": abundance}
    stores = [
        dkmer.sketch(samples, scaled=first, **options),
        dkmer.sketch(others, scaled=second, **options),
    ]
    direct = dkmer.sketch(samples | others, scaled=max(first, second), **options)
    assert dkmer.compare(stores).pairs().equals(direct.compare().pairs())
    assert plain.sketches_in(dkmer.merge(stores)) == plain.sketches_in(direct)


def test_what_cannot_be_joined_is_refused(tmp_path):
    flat, counted = (
        dkmer.sketch(FAMILY, tmp_path, scaled=2),
        dkmer.sketch(FAMILY, scaled=2, abundance=True),
    )
    assert not dkmer.compare([flat, counted]).abundance
    refusals = {
        "which has abundances": lambda: dkmer.merge([flat, counted]),
        "would lose k-mers": lambda: dkmer.merge(tmp_path, tmp_path, scaled=5, force=True),
        "already exists": lambda: dkmer.merge(tmp_path, tmp_path),
        "scaled 2, not 1": lambda: dkmer.compare(flat, scaled=1),
        "decycling True": lambda: dkmer.compare([flat, dkmer.sketch(FAMILY, decycling=True)]),
        "too low for the decycling": lambda: dkmer.compare(
            [dkmer.sketch(FAMILY, scaled=n, decycling=True) for n in (1, 5)]
        ),
        "is a count table": lambda: dkmer.merge([flat, dkmer.count(FAMILY)]),
        "did you mean g1": lambda: flat.select(["g1x"]),
        "only once": lambda: flat.select(["g1", "g1"]),
    }
    for message, refused in refusals.items():
        with pytest.raises(dkmer.DkmerError, match=message):
            refused()
