"""Two jobs write one store, on a file system where `flock` succeeds but keeps nobody out."""

import contextlib
import fcntl
import itertools
import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest
import xarray

import dkmer
from dkmer.store.draft import Draft
from dkmer.store.files import files_at
from tests import plain

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
SAMPLES = {name: plain.dna(60 + seed, seed) for seed, name in enumerate("abc")}


@pytest.fixture(autouse=True)
def _like_gpfs(here, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(os, "fsync", lambda _: time.sleep(0.0005))


def sketch(name, store="s.zarr", **options):
    return dkmer.sketch({name: SAMPLES[name]}, store, scaled=1, threads=1, **options)


def lands(job):
    """Whether a job succeeds. If it does not, it must blame the other job."""
    try:
        job()
    except dkmer.StoreError as error:
        if "another job is writing" not in str(error):
            raise
        return False
    return True


def names_in(store="s.zarr"):
    assert dkmer.verify(store, threads=1) == []
    return dkmer.open(store).names


@pytest.mark.parametrize(
    ("options", "tries"), [({"append": True}, 100), ({"force": True}, 10), ({}, 10)], ids=str
)
def test_of_two_commits_at_one_moment_exactly_one_lands(options, tries, monkeypatch):
    sketch("a", "first.zarr")
    commit, both_ready = Draft.commit, threading.Barrier(2, timeout=60)

    def commit_together(*arguments):
        both_ready.wait()
        commit(*arguments)

    monkeypatch.setattr(Draft, "commit", commit_together)
    for attempt in range(tries):
        store = f"{attempt}.zarr"
        if options:
            shutil.copytree("first.zarr", store)
        jobs = [partial(sketch, name, store, **options) for name in "bc"]
        with ThreadPoolExecutor(2) as pool:
            landed = [name for name, did in zip("bc", pool.map(lands, jobs), strict=True) if did]
        assert names_in(store) == ["a"] * ("append" in options) + landed
        assert len(landed) == 1
        assert not [*Path(store).glob(".*")]


def at_each_step(prepare, job, intruder, monkeypatch):
    """Run `job` again and again, with all of `intruder` before each of its changes in turn.

    After each run this yields whether the job has landed, and whether the intruder has.
    """
    steps_left = 0
    intrusions = []

    def preceded(change):
        def call(*arguments, **options):
            nonlocal steps_left
            steps_left -= 1
            if steps_left == 0:
                intrusions.append(lands(intruder))
            return change(*arguments, **options)

        return call

    monkeypatch.setattr(os, "fsync", lambda _: None)
    for name in ("replace", "rename", "listdir", "remove"):
        monkeypatch.setattr(os, name, preceded(getattr(os, name)))
    monkeypatch.setattr(type(files_at(".")), "move", staticmethod(os.rename))
    for step in itertools.count(1):
        shutil.rmtree("s.zarr", ignore_errors=True)
        prepare()
        steps_left = step
        has_landed = lands(job)
        steps_left = 0
        if not intrusions:
            return
        yield has_landed, intrusions.pop()


def test_an_append_at_any_step_of_another_loses_nothing(monkeypatch):
    jobs = [partial(sketch, name, append=True) for name in "bc"]
    outcomes = set()
    for landed in at_each_step(partial(sketch, "a"), *jobs, monkeypatch):
        assert set(names_in()) == {"a", *itertools.compress("bc", landed)}
        outcomes.add(landed)
    assert outcomes == {(False, True), (True, True)}


def sketch_file():
    """A job that reads a file can resume, so two runs of it share a journal and a group."""
    return dkmer.sketch("b.fa", "s.zarr", scaled=1, threads=1, force=True)


def test_the_same_command_at_any_step_of_itself_leaves_a_whole_store(monkeypatch):
    Path("b.fa").write_text(plain.fasta([SAMPLES["b"]]))
    for landed in at_each_step(partial(sketch, "a"), sketch_file, sketch_file, monkeypatch):
        assert (any(landed), names_in()) == (True, ["b"])


def test_a_run_that_gives_up_leaves_the_group_that_another_is_committing(monkeypatch):
    Path("b.fa").write_text(plain.fasta([SAMPLES["b"]]))
    sketch("a")
    swap = type(files_at(".")).swap
    first_waits, second_commits = threading.Event(), threading.Event()

    def give_up(*_):
        first_waits.set()
        assert second_commits.wait(60)
        raise dkmer.OptionError("this run stops")

    def swap_after_the_first_has_ended(*arguments):
        second_commits.set()
        assert isinstance(first.exception(), dkmer.OptionError)
        swap(*arguments)

    with ThreadPoolExecutor(1) as pool:
        with monkeypatch.context() as patch:
            patch.setattr(Draft, "commit", give_up)
            first = pool.submit(sketch_file)
            assert first_waits.wait(60)
        monkeypatch.setattr(type(files_at(".")), "swap", swap_after_the_first_has_ended)
        sketch_file()
    assert names_in() == ["b"]


def test_a_matrix_at_any_step_of_another_is_never_mixed_with_it(monkeypatch):
    tables = {name: dkmer.count({name: SAMPLES[name]}) for name in "abc"}
    prepare, *jobs = (
        partial(dkmer.matrix, {name: table}, "s.zarr", force=True, threads=1)
        for name, table in tables.items()
    )
    winners = set()
    for landed in at_each_step(prepare, *jobs, monkeypatch):
        assert dkmer.verify("s.zarr", threads=1) == []
        ((name, counts),) = xarray.open_zarr("s.zarr")["counts"].to_pandas().to_dict().items()
        assert counts == plain.dumped(tables[name])
        assert name in itertools.compress("bc", landed)
        winners.add(name)
    assert winners == {"b", "c"}


def test_of_two_text_files_at_once_one_is_refused():
    files = files_at("a.tsv")
    with contextlib.ExitStack() as first:
        first.enter_context(files.writing("a.tsv")).write(b"first")
        with files.writing("a.tsv") as second:
            second.write(b"second")
        with pytest.raises(OSError, match="another job is writing"):
            first.close()
    assert (os.listdir(), Path("a.tsv").read_text()) == (["a.tsv"], "second")
