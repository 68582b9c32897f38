import gzip
import io
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer.engine import shuffle
from dkmer.sequences import reader
from dkmer.sketches.iblt import building, comparing
from dkmer.sketches.iblt.segments import read_tables
from tests import plain
from tests.engine.test_engine import save
from tests.plain import dna, extended_syncmers, mutated, reverse_complement, syncmers

pytestmark = pytest.mark.filterwarnings("ignore:.*(empty sample|no syncmer):dkmer.DkmerWarning")
GENOME = dna(12_000)
OUTBREAK = {f"case{n}": [mutated(GENOME, n, n)] for n in range(20)}
K_AND_Z = st.integers(1, 64).flatmap(lambda k: st.tuples(st.just(k), st.integers(1, min(k, 16))))


def iblts(samples, *output, **options):
    return dkmer.sketch(samples, *output, method="iblt", **options)


def tables(collection):
    return [array.tolist() for array in read_tables(collection._sketches, (0, len(collection)))]


def sides(collection, first, second):
    frame = collection.diff(first, second)
    assert not frame.duplicated().any()
    return [set(frame["kmer"][frame["name"] == name]) for name in (first, second)]


@given(plain.related_samples(), K_AND_Z, st.sampled_from([0, 5]))
def test_syncmers_compare_and_differ_as_plain_sets(samples, k_and_z, checksum_bits):
    k, z = k_and_z
    sets = {name: set(syncmers(records, k, z)) for name, records in samples.items()}
    sketched = iblts(samples | {"none": ""}, k=k, z=z, max_diff=9000, checksum_bits=checksum_bits)
    assert plain.counts_in(sketched.compare().pairs()) == plain.pairs(sets)
    for name in [*sets][1:]:
        assert sides(sketched, "s0", name) == [sets["s0"] - sets[name], sets[name] - sets["s0"]]
    assert sides(sketched, "s0", "none") == [sets["s0"], set()]


@given(plain.related_samples(3), K_AND_Z, st.sampled_from([11, 1 << 20]))
def test_with_extended_syncmers_no_differing_kmer_is_missed(samples, k_and_z, block):
    k, z = k_and_z
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "BLOCK_SIZE", block)
        sketched = iblts(samples | {"none": ""}, k=k, z=z, keys="kmers", max_diff=9000)
    sets = {name: plain.kmers(records, k) for name, records in samples.items()} | {"none": set()}
    keys = {name: extended_syncmers(samples.get(name, []), k, z) for name in sets}
    assert sketched.sizes.tolist() == [len(one) for one in sets.values()]
    for name in [*sets][1:]:
        ours, theirs = sides(sketched, "s0", name)
        assert sets["s0"] - sets[name] <= ours <= sets["s0"]
        assert sets[name] - sets["s0"] <= theirs <= sets[name]
        alone = keys["s0"] - keys[name], keys[name] - keys["s0"]
        a, b = (plain.kmers([bases for bases, _ in some], k) for some in alone)
        assert [ours, theirs] == [a - b, b - a]


def test_differences_at_ends_beside_n_and_in_records_without_a_syncmer():
    bare = next(r for seed in range(1, 99) if not syncmers([r := dna(36, seed)], 31, 8))
    first = [GENOME[:3000], GENOME[4000:5000] + "N" + GENOME[5001:6000], bare]
    second = ["A" + GENOME[1:2999] + "C", GENOME[4000:4999] + "AN" + GENOME[5001:6000]]
    sketched = iblts({"a": first, "b": second}, keys="kmers")
    a, b = plain.kmers(first, 31), plain.kmers(second, 31)
    assert plain.kmers([bare], 31) < a - b
    assert sides(sketched, "a", "b") == [a - b, b - a]
    assert plain.counts_in(sketched.compare().pairs()) == plain.pairs({"a": a, "b": b})


def test_without_repeats_extended_syncmers_add_no_kmer():
    samples = {f"n{n}": [GENOME[:n] + "N" + GENOME[n + 1 : 500]] for n in range(200, 240)}
    sketched, whole = (
        iblts(samples | {"whole": GENOME[:500]}, keys="kmers"),
        plain.kmers([GENOME[:500]], 31),
    )
    for name, records in samples.items():
        assert sides(sketched, "whole", name) == [whole - plain.kmers(records, 31), set()]


def test_a_sample_without_a_syncmer_gets_a_warning():
    with pytest.warns(dkmer.DkmerWarning, match="no syncmer is kept of short"):
        iblts({"short": GENOME[:40], "long": GENOME}, scaled=100)


@settings(max_examples=25)
@given(
    samples=plain.related_samples(2),
    keys=st.sampled_from(["syncmers", "kmers"]),
    chunk_size=st.sampled_from([9, 100]),
    writer=st.integers(0, 4),
    random=st.randoms(),
)
def test_a_table_is_the_same_however_the_sample_comes(
    samples, keys, chunk_size, writer, random, tmp_path
):
    samples = {name: [record[:200] for record in records] for name, records in samples.items()}
    turned = {
        name: [
            random.choice([one, reverse_complement(one)])
            for one in random.sample(2 * r, 2 * len(r))
        ]
        for name, r in samples.items()
    }
    options = {"k": 15, "keys": keys, "max_diff": 20}
    paths = save(tmp_path, turned, writer)
    assert tables(iblts(paths, chunk_size=chunk_size, **options)) == tables(
        iblts(samples, **options)
    )


def test_many_tasks_parts_and_tiles_change_nothing(monkeypatch, tmp_path):
    whole, sets = iblts(OUTBREAK), {name: set(syncmers(r, 31, 8)) for name, r in OUTBREAK.items()}
    monkeypatch.setattr(shuffle, "_SMALL_PARTITION", 50_000)
    monkeypatch.setattr(building, "_TASK_KEYS", 1000)
    monkeypatch.setattr("dkmer.sketches.iblt.segments._BLOCK_BYTES", 150_000)
    monkeypatch.setattr(comparing, "_TILE_BYTES", 300_000)
    iblts(dict(list(OUTBREAK.items())[:13]), tmp_path / "a")
    assert len(list(tmp_path.glob("a/*/part-*"))) > 3
    assert tables(dkmer.open(tmp_path / "a")) == [one[:13] for one in tables(whole)]
    rest = save(tmp_path, dict(list(OUTBREAK.items())[13:]))
    result = dkmer.compare([tmp_path / "a", *rest])
    result.write(tmp_path / "c.zarr")
    assert len(result._comparison.related._matrix.ranges) > 2
    assert plain.counts_in(result.pairs()) == plain.pairs(sets)
    wanted = [[plain.metric("containment", a, b, 31) for b in sets.values()] for a in sets.values()]
    assert dkmer.open(tmp_path / "c.zarr").matrix("containment").to_numpy().tolist() == wanted


def test_a_cluster_gives_the_same(cluster, tmp_path):
    local = iblts(OUTBREAK, keys="kmers")
    with Client(cluster):
        remote = iblts(OUTBREAK, tmp_path / "s.zarr", keys="kmers", chunk_size=50_000)
        pairs = remote.compare().pairs()
    assert tables(remote) == tables(local)
    assert pairs.equals(local.compare().pairs())


def test_min_count_drops_the_errors_of_reads():
    reads = plain.reads(GENOME, 4000)
    solid = {kmer for kmer, count in syncmers(reads, 31, 8).items() if count >= 3}
    sketched = iblts({"reads": reads}, min_count=3, max_diff=100, chunk_size=100_000)
    result = dkmer.compare([sketched, iblts({"genome": GENOME}, max_diff=100)])
    sets = {"reads": solid, "genome": set(syncmers([GENOME], 31, 8))}
    assert plain.counts_in(result.pairs()) == plain.pairs(sets)


def test_scaled_keeps_a_share_of_the_syncmers():
    every = set(syncmers([GENOME], 15, 4))
    kept, _ = sides(iblts({"a": GENOME, "none": ""}, k=15, scaled=4), "a", "none")
    assert kept < every
    assert len(kept) == pytest.approx(len(every) / 4, rel=0.15)


def test_syncmer_jaccard_has_no_bias():
    errors = []
    for batch in range(10):
        samples = {}
        for seed in range(20 * batch, 20 * batch + 20):
            samples |= {f"a{seed}": dna(3000, seed), f"b{seed}": mutated(dna(3000, seed), 30, seed)}
        jaccard = iblts(samples, k=15, z=4).compare().matrix()
        for a, b in zip([*samples][::2], [*samples][1::2], strict=True):
            exact = plain.metric("jaccard", *(plain.kmers([samples[n]], 15) for n in (a, b)), 15)
            errors.append(jaccard.loc[a, b] - exact)
    assert abs(np.mean(errors)) < 3 * np.std(errors) / math.sqrt(len(errors)) < 0.004


@pytest.mark.parametrize("keys", ["syncmers", "kmers"])
def test_a_mutation_rate_sizes_the_table(keys):
    sketched = iblts({"a": GENOME, "b": mutated(GENOME, 60)}, k=21, mutation_rate=0.005, keys=keys)
    of_equation = 4 * 21 * len(GENOME) * 0.005 / (21 - 5 + 1)
    assert sketched.info()["max_diff"] == pytest.approx(
        of_equation * (29 / 21 if keys == "kmers" else 1), rel=0.1
    )
    assert sketched.compare().pairs()["ani"][0] == pytest.approx(0.995, abs=0.001)


def test_a_pair_that_is_too_different_never_gets_a_number(tmp_path):
    samples = {"a": GENOME, "near": mutated(GENOME, 2), "far": mutated(GENOME, 200)}
    sketched = iblts(samples, max_diff=100)
    with pytest.warns(dkmer.DkmerWarning, match="NA: 2 of 3 pairs") as caught:
        result = sketched.compare(tmp_path / "c.zarr")
    assert len(caught) == 1
    for one in (result, dkmer.open(tmp_path / "c.zarr")):
        assert one.pairs().isna().sum(axis=1).tolist() == [0, 6, 6]
        for metric in ("mash", "containment", "max-ani"):
            assert one.matrix(metric).isna().to_numpy().tolist() == [
                [0, 0, 1],
                [0, 0, 1],
                [1, 1, 0],
            ]
            assert "far" not in one.pairs(metric, top=2)[["query", "match"]].to_numpy()
        assert len(one.pairs("mash", threshold=1)) == len(one.pairs(threshold=0)) == 1
        for format, missing in {"pairs": 12, "matrix": 4, "phylip": 4, "mash": 8}.items():
            one.write(text := io.StringIO(), format=format)
            assert text.getvalue().count("NA") == missing
    with pytest.raises(dkmer.TooDifferentError, match=r"a and far .*--max-diff"):
        sketched.diff("a", "far")
    advised = int(re.search(r"--max-diff (\d+)", str(caught[0].message))[1])
    assert advised < 2 * len(iblts(samples, max_diff=advised).diff("near", "far"))


def test_iblt_commands(cli, here):
    Path("cases.fa").write_text(plain.fasta([GENOME, mutated(GENOME, 1), dna(12_000, 1)]))
    options = "--method", "iblt", "--per-record", "--keys", "kmers", "-k", 15, "--max-diff", 50
    assert cli("sketch", "cases.fa", "-o", "s.zarr", *options)[0] == 0
    status, output, errors = cli("compare", "s.zarr")
    assert (status, output.count("NA"), errors.count("would probably do")) == (0, 12, 1)
    assert Counter(cli("diff", "s.zarr", "r0", "r1")[1].split()[::2]) == {"r0": 15, "r1": 15}
    assert '"method": "iblt"' in cli("info", "s.zarr", "--json")[1]
    cli("sketch", "cases.fa", "-o", "other.zarr", "--scaled", 1, "-k", 15)
    for arguments, status, message in [
        ("diff s.zarr r0 r2", 1, "too different"),
        ("diff s.zarr r0 r1 --shared", 2, "only differences"),
        ("dump s.zarr --sample r0", 2, "use diff"),
        ("compare s.zarr other.zarr", 1, "method superkmer"),
        ("sketch cases.fa -o s.zarr --append --max-diff 60", 1, "max_diff 50, not 60"),
        ("sketch cases.fa -o x.zarr --max-diff 5", 2, "no option of the method superkmer"),
        ("sketch cases.fa -o x.zarr --method iblt -m 5", 2, "no option of the method iblt"),
        (
            "sketch cases.fa -o x.zarr --method iblt --max-diff 5 --mutation-rate 0.1",
            2,
            "set already",
        ),
        ("sketch cases.fa -o x.zarr --method iblt -z 32", 2, "z must be"),
        ("sketch cases.fa -o x.zarr --method iblt --keys kmers --scaled 2", 2, "no --scaled"),
        ("sketch cases.fa -o x.zarr --method iblt --keys kmers --min-count 2", 2, "assemblies"),
        (
            "sketch cases.fa -o x.zarr --method iblt --max-diff 9999999 --memory 300MB",
            2,
            "lower --max-diff",
        ),
    ]:
        got, _, errors = cli(*arguments.split())
        assert (got, errors.count("\n"), message in errors) == (status, 1, True), errors


def test_extended_syncmers_can_come_from_a_pipe(command):
    text = gzip.compress(plain.fasta([GENOME, GENOME[:-5]]).encode())
    options = "--per-record", "--method", "iblt", "--keys", "kmers"
    command("sketch", "-", "-o", "s.zarr", *options).communicate(text)
    pair = dkmer.compare("s.zarr").pairs().iloc[0, :5].tolist()
    assert pair == ["r0", "r1", 11965, 11970, 11965]
