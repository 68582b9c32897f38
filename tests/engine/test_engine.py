"""Results do not depend on how the work is cut up, or on where it runs."""

import gzip
import os
import pickle
import threading
import time
import tracemalloc

import numpy as np
import pytest
from distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer.engine import options, shuffle
from dkmer.engine.distributed import tasks
from dkmer.engine.planning import split_by_cost
from dkmer.engine.schedulers import running
from dkmer.sketches.bucketed import building as sketch
from tests import plain
from tests.plain import bgzf, dna, fasta, fastq, mutated
from tests.sequences.test_reader import cut_long_fasta_lines

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
GENOME = dna(30_000)
GENOMES = {f"g{n}": [mutated(GENOME, 100 * n, n), dna(500, n)] for n in range(5)}
SETS = {name: plain.kmers(records, 31) for name, records in GENOMES.items()}
WRITERS = [
    lambda records: fasta(records).encode(),
    lambda records: fasta(records, 10**6).encode(),
    lambda records: fastq(records, 50, quality="@A+").encode(),
    lambda records: bgzf(fasta(records).encode()),
    lambda records: gzip.compress(fastq(records).encode()),
]


def save(folder, samples, first_writer=0):
    for number, (name, records) in enumerate(samples.items(), first_writer):
        (folder / f"{name}.fa").write_bytes(WRITERS[number % len(WRITERS)](records))
    return [folder / f"{name}.fa" for name in samples]


@settings(max_examples=25)
@given(
    samples=plain.related_samples(3),
    k=st.sampled_from([5, 21, 33]),
    chunk_size=st.sampled_from([3, 17, 200, None]),
    threads=st.integers(1, 4),
    writer=st.integers(0, 4),
    random=st.randoms(),
)
def test_any_chunk_size_threads_and_order(
    samples, k, chunk_size, threads, writer, random, tmp_path
):
    names = random.sample(list(samples), len(samples))
    samples = {name: [record[:200] for record in samples[name]] for name in names}
    with pytest.MonkeyPatch.context() as patch:
        cut_long_fasta_lines(patch)
        paths = save(tmp_path, samples, writer)
        sketched = dkmer.sketch(paths, k=k, scaled=1, chunk_size=chunk_size, threads=threads)
    sets = {name: plain.kmers(records, k) for name, records in samples.items()}
    assert dict(zip(sketched.names, sketched.sizes, strict=True)) == {
        n: len(s) for n, s in sets.items()
    }
    assert plain.counts_in(sketched.compare(threads=threads).pairs()) == plain.pairs(sets)


@pytest.mark.parametrize("chunk_size", [5, 64, None])
@pytest.mark.parametrize("writer", range(len(WRITERS)))
def test_each_record_is_a_sample_however_it_is_cut(writer, chunk_size, tmp_path):
    records = [GENOME[:300], "", GENOME[100:350], "ACGT", GENOME[200:400]]
    paths = save(tmp_path, {"a": records, "empty": [], "b": records[:1]}, writer)
    sketched = dkmer.sketch(paths, per_record=True, scaled=1, chunk_size=chunk_size)
    names = ["a/r0", "r1", "r2", "r3", "r4", "empty", "b/r0"]
    assert sketched.names == names
    sets = [plain.kmers([record], 31) for record in [*records, "", records[0]]]
    assert [set(sketched.dump(name)) for name in names] == sets


@pytest.mark.parametrize("per_record", [False, True])
def test_a_file_that_cannot_be_cut_is_read_whole(per_record, tmp_path):
    (tmp_path / "a.fa").write_text(f">a {dna(200_000, 5)}\n{GENOME}\n")
    sketched = dkmer.sketch(tmp_path / "a.fa", scaled=1, chunk_size=9000, per_record=per_record)
    assert sketched.names == ["a"]
    assert set(sketched.dump()) == plain.kmers([GENOME], 31)


@pytest.mark.parametrize("chunk_size", [100, None])
def test_an_error_has_the_same_place_however_the_file_is_cut(chunk_size, tmp_path):
    (tmp_path / "a.fa").write_text(fasta([GENOME[:600], GENOME[:600] + "E"]))
    with pytest.raises(dkmer.InputError, match=r"a\.fa: record 2, line 23: 'E'"):
        dkmer.sketch(tmp_path / "a.fa", chunk_size=chunk_size)


@pytest.mark.parametrize("chunk_size", [9000, None])
@pytest.mark.parametrize("per_record", [False, True])
def test_nothing_of_a_skipped_file_is_kept(per_record, chunk_size, tmp_path):
    paths = save(tmp_path, {name: records[:1] for name, records in GENOMES.items()})
    paths[1].write_text(fasta([GENOME * 20] * 3) + ">p\nPEPTIDE\n")  # fails in its second block
    options = {"per_record": per_record, "chunk_size": chunk_size, "skip_bad": True}
    with pytest.warns(dkmer.DkmerWarning, match="left out g1 .*protein"):
        sketched = dkmer.sketch(paths, scaled=1, **options)
    suffix = "/r0" if per_record else ""
    sets = {n + suffix: plain.kmers(records[:1], 31) for n, records in GENOMES.items() if n != "g1"}
    assert plain.counts_in(sketched.compare().pairs()) == plain.pairs(sets)
    with pytest.raises(dkmer.InputError, match="every input is bad"):
        dkmer.sketch(paths[1], **options)


def test_spilling_and_many_partitions_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("dkmer.engine.threads._MOST_HELD", 0)
    monkeypatch.setattr(sketch, "PARTIAL_BYTES", 24_000)
    monkeypatch.setattr(shuffle, "_SMALL_PARTITION", 24_000)
    scratch = tmp_path / "scratch"
    sketched = dkmer.sketch(save(tmp_path, GENOMES), scaled=1, scratch=scratch)
    assert len(list(scratch.glob("*/part-*"))) > 10
    assert not list(scratch.glob("*/partial-*"))
    assert plain.counts_in(sketched.compare(scratch=scratch).pairs()) == plain.pairs(SETS)
    del sketched
    assert not os.listdir(scratch)


def test_measured_memory_stays_within_the_budget(measured, here):
    bases = np.frombuffer(b"ACGT", np.uint8)[
        np.random.default_rng(0).integers(0, 4, 30_000_000, "u1")
    ]
    (here / "a.fa").write_bytes(b">a\n" + bases.tobytes())
    (here / "b.fa").write_bytes(b">b\n" + bases[:10_000_000].tobytes())
    output, peak = measured(
        "compare", "a.fa", "b.fa", "--scaled", 1, "--memory", "300MB", "--threads", 8
    )
    assert b"a\tb\t9999970\t29999970\t9999970\t" in output
    assert peak < 300e6


@given(st.lists(st.integers(0, 100), min_size=1), st.integers(1, 300), st.integers(1, 4))
def test_ranges_cover_everything_and_fit(costs, most, workers):
    ranges = split_by_cost(np.array(costs), most, workers, least=10)
    assert [n for first, stop in ranges for n in range(first, stop)] == list(range(len(costs)))
    assert all(sum(costs[first : stop - 1]) <= most for first, stop in ranges)


def test_results_come_in_order_and_few_wait():
    started, seen, lock = [], [], threading.Lock()

    def work(number):
        with lock:
            started.append(number - len(seen))
        time.sleep(0.02 * (number % 7 == 0))
        return number

    with running({"threads": 3}) as threads:
        threads.each("", work, range(40), seen.append, ahead=4)
    assert seen == list(range(40))
    assert max(started) < 4


def test_a_stage_of_many_tasks_takes_little_memory():
    with running({"threads": 2}) as threads:
        threads.map("", abs, [0])  # This imports Dask.
        tracemalloc.start()
        try:
            results = threads.map("", abs, range(3000))
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert (results, peak < 60e6) == (list(range(3000)), True)


@pytest.mark.parametrize(
    ("text", "size"), [("4GB", 4 * 10**9), ("1.5 GiB", 3 << 29), ("500m", 5 * 10**8), (7, 7)]
)
def test_sizes(text, size):
    assert options.parse_size(text, "memory") == size


class TestCluster:
    def test_the_active_client_gives_the_same_result(self, cluster, tmp_path):
        paths = save(tmp_path, GENOMES)
        local = dkmer.sketch(GENOMES, scaled=1)
        matrix, difference = local.compare().matrix("ani"), local.diff("g0", "g1")
        with Client(cluster) as client:
            before = client.run(lambda dask_worker: dask_worker.state.executed_count)
            stored = dkmer.sketch(paths, tmp_path / "s.zarr", scaled=1, chunk_size=4000)
            for sketched in (stored, local, dkmer.sketch(GENOMES, scaled=1, chunk_size=9000)):
                result = sketched.compare()
                assert plain.counts_in(result.pairs()) == plain.pairs(SETS)
                assert result.matrix("ani").equals(matrix)
                assert (result.to_dask("ani").compute() == matrix.to_numpy()).all()
                assert sketched.diff("g0", "g1").equals(difference)
            result.write(tmp_path / "c.zarr")
            after = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert len(after) == 2
        assert all(after[worker] > before[worker] for worker in after)
        assert dkmer.open(tmp_path / "c.zarr").matrix("ani").equals(matrix)

    def test_commands_take_a_scheduler(self, cluster, command, cli, here):
        save(here, GENOMES)
        arguments = "compare", "g1.fa", "g3.fa", "-", "--scaled", 3, "--scratch", "scratch"
        outputs = [
            command(*arguments, *where).communicate(fasta([GENOME]).encode())
            for where in ([], ["--scheduler", cluster.scheduler_address])
        ]
        assert outputs[0][0].count(b"\n") == 4
        assert outputs[0][0] == outputs[1][0]
        assert os.listdir("scratch") == []
        (here / "g0.fa").write_text(">p\nPEPTIDE\n")
        (here / "scheduler.json").write_text(f'{{"address": "{cluster.scheduler_address}"}}')
        status, _, message = cli(
            "sketch", "g0.fa", "-o", "s.zarr", "--scheduler-file", "scheduler.json"
        )
        assert (status, message.count("\n")) == (1, 1)
        assert "g0.fa: record 1, line 2" in message
        assert not (here / "s.zarr").exists()


@pytest.mark.parametrize(("setting", "is_changed"), [(None, False), ("0", False), ("1", True)])
def test_a_workers_allocator_is_changed_only_on_request(setting, is_changed, monkeypatch):
    changes = []
    monkeypatch.setattr(tasks, "reuse_memory", lambda: changes.append(True))
    monkeypatch.delenv("DKMER_REUSE_MEMORY", raising=False)
    if setting:
        monkeypatch.setenv("DKMER_REUSE_MEMORY", setting)
    function = tasks.Shared(pickle.dumps(abs), tasks.Needs("stage", tasks.identity(), ()))
    assert function(pickle.dumps(-1)).result == 1
    assert bool(changes) == is_changed
