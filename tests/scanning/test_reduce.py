"""`scan` and `reduce`, against plain Python."""

import functools
import io
import operator
import tarfile
from collections import Counter
from pathlib import Path

import numba
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer.engine.threads import ThreadRunner
from tests import plain

pytestmark = pytest.mark.filterwarnings("ignore:.*empty sample")
GENOMES = {"a": [plain.dna(3000) * 2], "b": [plain.dna(900, 1), "ACGTN" + plain.dna(70, 2)]}


def plain_counts(records, k, forward=False, scaled=1):
    kmers = [one[at : at + k] for one in records for at in range(len(one) - k + 1)]
    kmers = [kmer for kmer in kmers if set(kmer) <= set("ACGT")]
    kmers = kmers if forward else [min(one, plain.reverse_complement(one)) for one in kmers]
    hashes = dkmer.hash_kmers(dkmer.encode(kmers, forward=True)).tolist()
    return Counter(one for one, value in zip(kmers, hashes, strict=True) if value < 2**64 // scaled)


def counted(k, kmers, counts=None):
    letters = dkmer.decode(kmers, k).tolist()
    return Counter(letters if counts is None else dict(zip(letters, counts.tolist(), strict=True)))


def disjoint_union(one, other):
    assert not one.keys() & other.keys()
    return one + other


def saved(samples, folder):
    for name, records in samples.items():
        Path(folder, f"{name}.fa").write_text(plain.fasta(records))
    return [Path(folder, f"{name}.fa") for name in samples]


@settings(max_examples=40)
@given(
    samples=plain.related_samples(3),
    k=st.one_of(st.sampled_from([1, 31, 32, 33, 64]), st.integers(1, 64)),
    options=st.fixed_dictionaries({"forward": st.booleans(), "scaled": st.sampled_from([1, 3])}),
    distinct=st.booleans(),
    per_sample=st.booleans(),
    chunk_size=st.sampled_from([40, 300, None]),
    most_at_once=st.sampled_from([2, 1 << 23]),
)
def test_reduce_and_scan_equal_plain_python(
    tmp_path_factory, samples, k, options, distinct, per_sample, chunk_size, most_at_once
):
    samples = {name: [one.upper() for one in records] for name, records in samples.items()}
    files = saved(samples, tmp_path_factory.mktemp("inputs"))
    wanted = {name: plain_counts(records, k, **options) for name, records in samples.items()}
    build, merge = functools.partial(counted, k), disjoint_union if distinct else operator.add
    options |= {"k": k, "chunk_size": chunk_size}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dkmer.scanning.distinct._MOST_AT_ONCE", most_at_once)
        patch.setattr("dkmer.scanning.distinct._BATCH_KMERS", 100)
        patch.setattr("dkmer.scanning.reducing._PARTS_AT_A_TIME", 2)
        found = dkmer.reduce(
            files, build, merge, distinct=distinct, per_sample=per_sample, **options
        )
    assert found == (wanted if per_sample else sum(wanted.values(), Counter()))
    scanned = {name: Counter() for name in samples}
    for batch in dkmer.scan(files, skip_bad=distinct, **options).compute(scheduler="threads"):
        scanned[batch.sample] += build(batch.kmers)
    assert scanned == wanted


@pytest.mark.parametrize("distinct", [False, True])
def test_records_tars_and_bad_files_give_their_samples(distinct, here):
    text = "".join(f">{name}\n{records[0]}\n" for name, records in GENOMES.items()).encode()
    with tarfile.open("g.tar", "w") as tar:
        entry = tarfile.TarInfo("g.fa")
        entry.size = len(text)
        tar.addfile(entry, io.BytesIO(text))
    Path("bad.fa").write_text(f">x\n{plain.dna(500)}\n>y\nPROTEIN\n")
    options = {"k": 21, "per_record": True, "skip_bad": True}
    build = functools.partial(counted, 21)
    with pytest.warns(dkmer.DkmerWarning, match="left out bad"):
        found = dkmer.reduce(["g.tar", "bad.fa"], build, operator.add, distinct=distinct, **options)
    assert found == {name: plain_counts(records[:1], 21) for name, records in GENOMES.items()}
    sizes = dkmer.scan("g.tar", **options).map(lambda batch: (batch.sample, len(batch.kmers)))
    assert sizes.compute(scheduler="threads") == [("a", 5980), ("b", 880)]


def test_a_scan_reads_nothing_until_it_is_computed(here):
    Path("bad.fa").write_text(">x\nPROTEIN\n")
    bag = dkmer.scan("bad.fa")
    with pytest.raises(dkmer.InputError, match=r"bad\.fa: .*protein"):
        bag.compute(scheduler="threads")


@pytest.mark.parametrize("distinct", [False, True])
def test_a_task_that_runs_twice_counts_once(distinct, here, monkeypatch):
    def twice(runner, label, function, items, *others, **options):
        each(
            runner,
            label,
            lambda item: (function(item), function(item))[1],
            items,
            *others,
            **options,
        )

    def build(kmers, counts=1):
        return np.array([(dkmer.hash_kmers(kmers) * np.uint64(counts)).sum()])

    files, each = saved(GENOMES, here), ThreadRunner.each
    wanted = dkmer.reduce(files, build, operator.add)
    monkeypatch.setattr(ThreadRunner, "each", twice)
    assert dkmer.reduce(files, build, operator.iadd, distinct=distinct, chunk_size=100) == wanted


@pytest.mark.parametrize("distinct", [False, True])
def test_local_functions_classes_and_kernels_work_on_a_cluster(distinct, cluster, here):
    class Total:
        def __init__(self, kmers, counts=None):
            self.value = int(odd(kmers, np.ones(len(kmers), int) if counts is None else counts))

        def merge(self, other):
            self.value += other.value

    @numba.njit
    def odd(kmers, counts):
        total = 0
        for place in range(len(kmers)):
            total += counts[place] if kmers[place] & np.uint64(1) else 0
        return total

    run = {"scheduler": cluster.scheduler_address, "chunk_size": 1000}
    found = dkmer.reduce(saved(GENOMES, here), Total, Total.merge, distinct=distinct, **run)
    for name, records in GENOMES.items():
        wanted = sum(count for one, count in plain_counts(records, 31).items() if one[-1] in "CT")
        assert (type(found[name]), found[name].value) == (Total, wanted)
    with cluster.get_client() as client:
        sizes = dkmer.scan(GENOMES).map(lambda batch: len(batch.kmers)).sum()
        assert client.compute(sizes).result() == 5970 + 870 + 40


@pytest.mark.parametrize("is_remote", [False, True])
@pytest.mark.parametrize("per_sample", [False, True])
def test_an_error_comes_back_with_its_traceback_and_sample(is_remote, per_sample, cluster):
    def fussy(kmers):
        return 1 // (len(kmers) > 1000)

    run = {"scheduler": cluster.scheduler_address if is_remote else None, "per_sample": per_sample}
    with pytest.raises(dkmer.DkmerError, match=r"(?s)build failed for b:.*in fussy.*ZeroDivision"):
        dkmer.reduce(GENOMES, fussy, operator.add, **run)
    with pytest.raises(dkmer.DkmerError, match=r"(?s)pickling the result failed for a:.*generator"):
        dkmer.reduce(GENOMES, lambda kmers: (one for one in kmers), operator.add, **run)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float32])
def test_arrays_go_to_a_store_that_xarray_opens(dtype, here):
    def build(kmers):
        return np.bincount(kmers.astype(int), minlength=16).reshape(4, 4).astype(dtype)

    options = {"k": 2, "output": "r.zarr"}
    found = dkmer.reduce(GENOMES | {"empty": ""}, build, operator.add, **options)
    stored = xarray.open_zarr("r.zarr")["result"]
    assert (stored.dtype, stored["sample"].values.tolist()) == (dtype, ["a", "b", "empty"])
    assert np.array_equal(stored, list(found.values()))
    assert dkmer.verify("r.zarr") == []
    with pytest.raises(dkmer.StoreError, match="already exists"):
        dkmer.reduce(GENOMES, build, operator.add, **options)
    with pytest.raises(dkmer.OptionError, match="one shape; b gave uint64"):
        dkmer.reduce(GENOMES, np.copy, np.append, force=True, **options)
    assert np.array_equal(xarray.open_zarr("r.zarr")["result"], list(found.values()))


def test_the_public_structures_are_built_in_a_few_lines(here):
    files = saved(GENOMES, here)[:1]
    counts = plain_counts(GENOMES["a"], 31)
    keys = dkmer.encode(list(counts))

    def built(new, add, distinct):
        def build(*batch):
            add(part := new(), *batch)
            return part

        options = {"distinct": distinct, "per_sample": False, "chunk_size": 1000}
        return dkmer.reduce(files, build, type(new()).merge, **options)

    assert built(lambda: dkmer.BloomFilter(4000), dkmer.BloomFilter.add, False).query(keys).all()
    size = {"rows": 4, "columns": 1 << 17}
    count_min = built(lambda: dkmer.CountMin({}, **size), lambda one, keys: one.add(keys, 1), False)
    set_min = built(lambda: dkmer.SetMin(Counter(counts.values()), **size), dkmer.SetMin.add, True)
    assert count_min.query(keys).tolist() == set_min.query(keys).tolist() == list(counts.values())
    table = built(lambda: dkmer.IBLT(10), lambda one, keys, _: one.insert(keys), True)
    table.delete(keys[1:])
    assert table.peel()[0] == keys[:1].tolist()


def test_numbers_and_hashes_are_the_same_in_every_release():
    assert dkmer.encode(["ACGT", "TTTG"]).tolist() == [0b00011011, 0b01000000]
    assert dkmer.encode("C" + "A" * 31 + "G", forward=True).tolist() == [[2, 1]]
    assert dkmer.hash_kmers([0]).tolist() == [0xE220A8397B1DCDAF]  # SplitMix64's first number
    for wrong in (lambda: dkmer.decode([16], 2), lambda: dkmer.hash_kmers(["ACGT"])):
        with pytest.raises(dkmer.InputError, match="numbers"):
            wrong()
