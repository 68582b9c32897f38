"""Jobs that are killed, interrupted, run at once, or run where they cannot write."""

import glob
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

import dkmer
from dkmer.engine.journal import Journal
from dkmer.engine.reading import ReadTask
from dkmer.store.draft import Draft
from tests import plain
from tests.conftest import PLAIN_ENVIRONMENT
from tests.faults.conftest import GENOME, GENOMES, Child

SMALL = ["--chunk-size", 3000]
JOBS = {
    "sketch": ["sketch", "g", "--scaled", 1, "-o", "out.zarr", "--force", *SMALL],
    "append": ["sketch", "g", "-o", "out.zarr", "--append", *SMALL],
    "sequences": ["sketch", "g", "--scaled", 1, "--sequences", "-o", "out.zarr", *SMALL],
    "align": ["compare", "g", "--scaled", 1, "--align", "-o", "out.zarr", *SMALL],
    "snps": ["snps", "g", "-o", "out.zarr", "--append", *SMALL],
    "count": ["count", "g", "-o", "out.zarr", "--scratch", "scratch", *SMALL],
    "compare": ["compare", "old.zarr", "g/g5.fa", "-o", "out.zarr", *SMALL],
}


def content(store):
    if not os.path.exists(f"{store}/zarr.json"):
        with pytest.raises(dkmer.StoreError):
            dkmer.open(store)
        return None
    assert dkmer.verify(store) == []
    opened = dkmer.open(store)
    if isinstance(opened, dkmer.CountTable):
        return plain.dumped(opened)
    if isinstance(opened, dkmer.Cohort):
        return opened.compare(mask_recombination=True).pairs().values.tolist()
    if opened.info().get("sequences") or opened.info().get("aligned"):
        return dkmer.compare(opened, align=True).pairs().values.tolist()
    return plain.counts_in(dkmer.compare(opened).pairs())


def strays():
    """What is neither a manifest nor named by one."""
    manifest = dkmer.open("out.zarr")._store.manifest
    named = {path for array in manifest.arrays() for path in array.objects}
    named |= {"zarr.json", *(f"{group}/zarr.json" for group in manifest.groups())}
    files = {
        str(path.relative_to("out.zarr")) for path in Path("out.zarr").rglob("*") if path.is_file()
    }
    return (files - named) | set(Path().glob("scratch/*"))


@pytest.mark.parametrize("job", JOBS)
def test_a_job_killed_at_any_moment_leaves_a_whole_store_and_then_completes(job, genomes, cli):
    make = dkmer.snps if job == "snps" else partial(dkmer.sketch, scaled=1)
    make(genomes[:2], "old.zarr")

    def prepare():
        shutil.rmtree("out.zarr", ignore_errors=True)
        if job in ("sketch", "append", "snps"):
            shutil.copytree("old.zarr", "out.zarr")

    prepare()
    before = content("out.zarr")
    status, _, changes = Child(JOBS[job]).result()
    after, seen = content("out.zarr"), []
    assert (status, strays(), after == before) == (0, set(), False)
    moments = random.Random(job).sample(
        range(1, changes - 3), int(os.getenv("DKMER_TEST_KILLS", 7))
    )
    for moment in [*moments, changes - 3]:
        prepare()
        assert Child(JOBS[job], at=moment).result()[0] == -signal.SIGKILL
        seen.append(content("out.zarr"))
        assert seen[-1] in (before, after)
        status, _, messages = cli(*JOBS[job])
        assert status == 0 or (seen[-1] == after and "already exists" in messages)
        assert (content("out.zarr"), strays()) == (after, set())
    assert before in seen
    assert after in seen


def interrupted(job, after):
    """Run a job until so many tasks have finished."""
    note, notes = Journal.note, []

    def note_or_stop(*arguments):
        if len(notes) > after:
            raise KeyboardInterrupt
        notes.append(note(*arguments))

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Journal, "note", note_or_stop)
        job(threads=1)


@pytest.mark.parametrize("function", [dkmer.sketch, dkmer.count, dkmer.compare])
def test_finished_tasks_are_not_repeated_whatever_the_threads(function, genomes, read):
    options = {"chunk_size": 3000} | ({} if function is dkmer.count else {"scaled": 1})
    function(genomes, "whole.zarr", **options)
    every, job = len(read), partial(function, genomes, "out.zarr", **options)
    interrupted(job, after=5)
    finished = set(read[every:][:5])
    read.clear()
    job(threads=3, memory="1GB")
    assert (len(read), finished & set(read)) == (every - 5, set())
    assert (content("out.zarr"), strays()) == (content("whole.zarr"), set())


@pytest.mark.parametrize(
    "function", [partial(dkmer.sketch, sequences=True), partial(dkmer.compare, align=True)]
)
def test_genomes_that_were_packed_are_not_read_again(function, genomes, read):
    function(genomes, "whole.zarr", scaled=1, chunk_size=3000)
    every, job = len(read), partial(function, genomes, "out.zarr", scaled=1, chunk_size=3000)
    interrupted(job, after=3)
    read.clear()
    job()
    assert len(read) <= every - 3
    assert (content("out.zarr"), strays()) == (content("whole.zarr"), set())


def _answers(result):
    if isinstance(result, dkmer.CountMap):
        # A manifest's size varies with the digits of its checksum.
        facts = result.info() | {"path": None, "bytes": None}
        return facts, result.query([GENOME[at : at + 31] for at in range(3000)]).tolist()
    return plain.dumped(result) if isinstance(result, dkmer.CountTable) else result.sizes.tolist()


@pytest.mark.parametrize("job", ["amb", "setmin", "classify", "counts", "signatures", "merge"])
def test_the_other_jobs_resume_too(job, genomes, monkeypatch):
    monkeypatch.setattr("dkmer.counts.building._RANGE_BYTES", 20_000)
    table = dkmer.count(genomes, "table.zarr")
    table.export("counts.txt")
    dkmer.sketch(genomes, method="fracminhash", scaled=1).export("signatures.zip")
    function = {
        "amb": partial(table.compress, method="amb", presence=0.01),
        "setmin": partial(table.compress, method="setmin"),
        "classify": partial(dkmer.classify, genomes, threshold=2, fpp=1e-9),
        "counts": partial(dkmer.import_, ["counts.txt"] * 2),
        "signatures": partial(dkmer.import_, "signatures.zip"),
        "merge": partial(dkmer.merge, [table, table]),
    }[job]
    noted, note = [], Journal.note
    monkeypatch.setattr(Journal, "note", lambda *x: note(*x) or noted.append(x[1]))
    wanted = _answers(function("whole.zarr", threads=1))
    every = len(noted)
    commit = Draft.commit
    monkeypatch.setattr(Draft, "commit", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        function("out.zarr", threads=1)
    monkeypatch.setattr(Draft, "commit", commit)
    noted.clear()
    assert _answers(function("out.zarr")) == wanted
    assert (every > 1, noted, list(Path().rglob(".dkmer*"))) == (True, ["plan"], [])


def test_a_comparison_of_a_store_resumes_after_its_grouping(genomes, monkeypatch):
    store = dkmer.sketch(genomes, "s.zarr", scaled=1)
    interrupted(partial(store.compare, "out.zarr"), after=1)
    with monkeypatch.context() as patch:
        patch.setattr(
            "dkmer.overlap.grouping._classes_in_range",
            lambda *_: pytest.fail("grouped again"),
        )
        dkmer.open("s.zarr").compare("out.zarr")
    assert content("out.zarr") == content("s.zarr")


@pytest.mark.parametrize("job", [dkmer.compare, partial(dkmer.cluster, threshold=0.99)])
def test_a_job_that_writes_text_does_not_align_again(job, genomes, read, monkeypatch):
    job = partial(job, genomes, align=True, scaled=1)
    job("whole.tsv")
    assert len(read) == len(genomes), "each file is read once"
    with monkeypatch.context() as patch:
        patch.setattr("dkmer.formats.output.Output.write", press_ctrl_c)
        with pytest.raises(KeyboardInterrupt):
            job("out.tsv")
    read.clear()
    monkeypatch.setattr("dkmer.alignment.aligner.Aligner.align", press_ctrl_c)
    job("out.tsv")
    assert (Path("out.tsv").read_text(), read) == (Path("whole.tsv").read_text(), [])
    assert glob.glob(".dkmer*") == []


def test_a_job_that_writes_text_starts_over_with_other_options(genomes):
    job = partial(dkmer.compare, genomes, "out.tsv", chunk_size=3000, scaled=1)
    interrupted(job, after=3)
    with pytest.warns(dkmer.DkmerWarning, match="have changed, so it starts over"):
        job(top=1)
    assert glob.glob(".dkmer*") == []


def test_a_comparison_outlives_the_journal_of_its_text(genomes):
    job = partial(dkmer.compare, genomes, "out.tsv", scaled=1, align=True, force=True)
    first = job()
    job()
    assert len(first.pairs()) == 15
    del first
    assert glob.glob(".dkmer*") == []


def press_ctrl_c(*arguments):
    raise KeyboardInterrupt


def test_a_changed_input_and_damaged_scratch_data_are_noticed(genomes, here):
    job = partial(dkmer.count, genomes, "out.zarr", chunk_size=3000, force=True)
    interrupted(job, after=5)
    status = os.stat(genomes[0])
    (here / genomes[0]).write_text(plain.fasta([plain.dna(len(GENOME), 5), ""]))
    os.utime(genomes[0], ns=(status.st_atime_ns, status.st_mtime_ns))
    assert os.path.getsize(genomes[0]) == status.st_size
    wanted = plain.dumped(dkmer.count(genomes))
    with pytest.warns(dkmer.DkmerWarning, match="have changed, so it starts over"):
        assert plain.dumped(job()) == wanted
    interrupted(job, after=5)
    for path in [
        *here.glob("out.zarr/.dkmer-scratch-*/partial-*"),
        *here.glob("out.zarr/.*/done-*"),
    ][1:6]:
        path.write_bytes(bytes(path.stat().st_size))
    assert (plain.dumped(job()), strays()) == (wanted, set())


def test_an_input_that_changes_while_it_is_read_is_refused(genomes, monkeypatch):
    call = ReadTask.__call__
    monkeypatch.setattr(ReadTask, "__call__", lambda *x: os.utime(genomes[1], (0, 0)) or call(*x))
    with pytest.raises(dkmer.InputError, match=r"g1\.fa: it changed while"):
        dkmer.sketch(genomes, "out.zarr")
    assert not os.path.exists("out.zarr")


def test_ctrl_c_gives_one_message_and_the_job_goes_on_later(genomes, cli):
    status, messages, _ = Child(
        [*JOBS["sketch"], "--threads", 1], at=25, ending=signal.SIGINT
    ).result()
    assert (status, messages) == (130, "dkmer: interrupted; the same command goes on from here\n")
    assert (cli(*JOBS["sketch"])[0], strays()) == (0, set())


def test_of_appends_at_once_each_lands_or_is_refused_and_readers_see_whole_versions(genomes):
    sets = {name: plain.kmers(records, 31) for name, records in GENOMES.items()}
    dkmer.sketch(genomes[:2], "out.zarr", scaled=1)
    children = {
        name: Child(["sketch", f"g/{name}.fa", "-o", "out.zarr", "--append"])
        for name in list(sets)[2:]
    }
    while any(child.process.is_alive() for child in children.values()):
        store = dkmer.open("out.zarr")
        assert plain.counts_in(store.compare().pairs()) == plain.pairs(
            {x: sets[x] for x in store.names}
        )
    results = {name: child.result()[:2] for name, child in children.items()}
    landed = {name for name, (status, _) in results.items() if status == 0}
    assert landed
    assert set(dkmer.open("out.zarr").names) == {"g0", "g1", *landed}
    for name in results.keys() - landed:
        assert (results[name][0], "another job is writing" in results[name][1]) == (1, True)
    assert strays() == set()


def test_a_second_writer_is_refused_at_once(genomes, cli, command):
    first = command("sketch", "-", "-o", "out.zarr", "--scaled", 1)
    while not list(Path().glob("out.zarr/*/zarr.json")):
        assert first.poll() is None
        time.sleep(0.05)
    assert "another job is writing out.zarr" in cli(*JOBS["sketch"])[2]
    first.communicate(Path(genomes[0]).read_bytes())
    assert dkmer.open("out.zarr").names == ["stdin"]


def fill_disk_at(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.mark.parametrize(("job", "size"), [("append", 20), ("sketch", 3000), ("count", 30_000)])
def test_a_full_disk_gives_one_message_and_costs_nothing(job, size, genomes, cli):
    if job != "count":
        dkmer.sketch(genomes[:2], "out.zarr", scaled=1)
    before = content("out.zarr")
    status, messages, _ = Child(JOBS[job], before=partial(fill_disk_at, size)).result()
    assert (status, messages.count("\n"), content("out.zarr")) == (1, 1, before)
    assert "cannot write" in messages
    assert "file too large" in messages
    assert (cli(*JOBS[job])[0], strays()) == (0, set())


@pytest.mark.parametrize("output", ["/dev/full", "/proc/pairs.tsv", "/proc/a/pairs.zarr"])
def test_an_unwritable_output_gives_one_message(output, genomes, cli):
    status, _, messages = cli("compare", "g", "--scaled", 1, "-o", output)
    assert (status, messages.count("\n"), f"cannot write {output}: " in messages) == (1, 1, True)


def test_it_runs_from_a_read_only_install_with_no_home(here):
    dkmer.count({"a": GENOME}, "install/table.zarr")
    shutil.copytree(
        Path(dkmer.__file__).parent, "install/dkmer", ignore=shutil.ignore_patterns("__py*")
    )
    (here / "temporary").mkdir()
    subprocess.run(["chmod", "-R", "a-w", "install"], check=True)
    unprivileged = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] * (
        os.getuid() == 0
    )
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "DKMER_CACHE_DIR"], str(here / "install"))
    before = sorted(Path("install").rglob("*"))
    done = subprocess.run(
        [*unprivileged, sys.executable, "-m", "dkmer", "query", "table.zarr", GENOME[:31], "-q"],
        cwd="install", env=PLAIN_ENVIRONMENT | places | {"TMPDIR": str(here / "temporary")},
        capture_output=True, text=True,
    )  # fmt: skip
    subprocess.run(["chmod", "-R", "u+w", "install"], check=True)
    assert (done.stdout, done.stderr) == (f"{GENOME[:31]}\t1\n", "")
    assert sorted(Path("install").rglob("*")) == before


@pytest.mark.parametrize(
    ("limit", "arguments", "message"),
    [
        (
            "sequences.reader.NAME_BYTES",
            "compare long.fa --per-record",
            "first word, can have 5 bytes",
        ),
        ("limits.SAMPLES", "compare g --per-record", "can have 5 samples"),
        ("limits.SAMPLES", "compare g", "can have 5 samples"),
        (
            "inputs.table_reader.SHEET_BYTES",
            "compare --from-file list",
            "a list can have 5 bytes",
        ),
        ("formats.sourmash.reading.SIGNATURE_BYTES", "compare a.sig", "can hold 5 bytes"),
    ],
)
def test_limits(limit, arguments, message, genomes, cli, here, monkeypatch):
    for name, text in {"long.fa": ">" + "x" * 2**21, "list": genomes[0], "a.sig": "[" * 9}.items():
        (here / name).write_text(text)
    monkeypatch.setattr(f"dkmer.{limit}", 5)
    status, _, messages = cli(*arguments.split(), "--scaled", 1)
    assert (status > 0, messages.count("\n"), message in messages) == (True, 1, True)


def test_what_a_killed_job_left_of_a_text_file_goes_with_the_next(genomes, cli, here):
    dkmer.sketch("g", "g/s.zarr", scaled=1)
    arguments = "compare", "g/s.zarr", "-o", "pairs.tsv"
    assert Child(arguments, at=1).result()[0] == -signal.SIGKILL
    assert [path.name[:7] for path in here.iterdir() if path.is_file()] == [".dkmer-"]
    assert cli(*arguments)[0] == 0
    assert sorted(os.listdir()) == ["g", "pairs.tsv"]


def test_what_a_killed_job_left_of_a_matrix_goes_with_the_next(genomes, cli):
    dkmer.sketch(genomes, "s.zarr", scaled=1)
    arguments = "matrix", "s.zarr", "-o", "m.zarr", "--force"
    changes = Child(arguments).result()[2]
    for moment in (5, changes // 2, *range(changes - 24, changes - 8, 2)):
        assert Child(arguments, at=moment).result()[0] == -signal.SIGKILL
        assert list(Path().glob("m.zarr/matrix-*"))
        assert (cli(*arguments)[0], dkmer.verify("m.zarr")) == (0, [])
        assert sorted(os.listdir()) == ["g", "m.zarr", "s.zarr"]
        assert sorted(os.listdir("m.zarr")) == ["counts", "kmer", "sample", "zarr.json"]


@pytest.mark.parametrize("make", [partial(dkmer.sketch, scaled=1), dkmer.snps])
def test_a_select_in_place_that_is_killed_leaves_nothing_once_it_is_run_again(make, genomes, cli):
    make(genomes, "old.zarr")
    arguments = "select", "out.zarr", "g1", "--exclude", "-o", "out.zarr", "--force"
    shutil.copytree("old.zarr", "out.zarr")
    changes = Child(arguments).result()[2]
    was_done = []
    for moment in range(2, changes - 3, 5):
        shutil.rmtree("out.zarr")
        shutil.copytree("old.zarr", "out.zarr")
        assert Child(arguments, at=moment).result()[0] == -signal.SIGKILL
        was_done.append("g1" not in dkmer.open("out.zarr").names)
        assert cli(*arguments)[0] == was_done[-1]
        assert (len(dkmer.open("out.zarr")), strays()) == (5, set())
    assert set(was_done) == {False, True}


def test_a_damaged_input_store_is_not_said_to_go_on(genomes, cli, here):
    dkmer.sketch(genomes, "s.zarr", scaled=1, sequences=True)
    largest = max(here.glob("s.zarr/*/genomes*/c.*"), key=os.path.getsize)
    largest.write_bytes(bytes(largest.stat().st_size))
    status, _, messages = cli("compare", "s.zarr", "--align", "-o", "out.zarr")
    assert (status, "is damaged" in messages, "goes on" in messages) == (1, True, False)
