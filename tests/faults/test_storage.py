"""Storage that falters: S3, web servers and file systems."""

import builtins
import errno
import gzip
import inspect
import itertools
import os
import random
import zipfile
from functools import partial

import botocore
import numpy as np
import pytest
from fsspec.implementations.http import HTTPFileSystem

import dkmer
from dkmer.messages import reason
from dkmer.store import uploads
from dkmer.store.files import files_at
from dkmer.transport import fetching, retrying
from dkmer.transport.fetching import opened
from dkmer.transport.urls import file_system
from dkmer.transport.web import WebFileSystem
from tests import plain
from tests.faults.conftest import GENOME, GENOMES
from tests.faults.servers import Server, files_in

SETS = {name: plain.kmers(records, 31) for name, records in GENOMES.items()}


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(retrying, "_FIRST_PAUSE", 0.001)


@pytest.fixture
def server(s3, s3_server):
    s3_server.reset()
    yield s3_server
    s3_server.reset()


def now_and_then(share, faults):
    chance = random.Random(1)
    return lambda method, path: chance.choice(faults) if chance.random() < share else None


def pairs_of(collection):
    return plain.counts_in(collection.compare().pairs())


def test_a_tenth_of_requests_to_s3_fail_and_nothing_is_lost(server, s3, genomes, cli):
    server.fault = now_and_then(0.1, [500, 503, 504, 429, "cut"])
    run = {"chunk_size": 3000, "scratch": "s3://bucket/scratch"}
    store = "s3://bucket/flaky.zarr"
    dkmer.sketch([f"s3://bucket/{path}" for path in genomes[:2]], store, scaled=1, **run)
    sketched = dkmer.sketch("s3://bucket/g", store, append=True, skip_bad=True, **run)
    assert (pairs_of(sketched), dkmer.verify(store)) == (plain.pairs(SETS), [])
    counted = dkmer.count("s3://bucket/g", "s3://bucket/table.zarr", skip_bad=True)
    assert plain.dumped(counted) == plain.dumped(dkmer.count(genomes))
    assert cli("compare", store, "-o", "s3://bucket/pairs.tsv")[0] == 0
    assert server.faults > 30
    server.reset()
    assert s3.cat("bucket/pairs.tsv").decode() == cli("compare", store)[1]
    assert s3.find("bucket/scratch") == []


@pytest.mark.parametrize("method", ["GET", "HEAD"])
def test_an_outage_is_never_skipped_and_keeps_what_was_done(
    method, server, here, read, monkeypatch
):
    monkeypatch.setenv("DKMER_STORAGE_WAIT", "0.05")
    server.fault = lambda *request: 503 if request == (method, "/bucket/g/g5.fa") else None
    options = {"scaled": 1, "skip_bad": True, "chunk_size": 20_000, "threads": 1}
    job = partial(dkmer.sketch, "s3://bucket/g", "out.zarr", **options)
    with pytest.raises(dkmer.TransportError, match=r"g5\.fa: its storage kept failing"):
        job()
    failed = {chunk.source.label for chunk in read[:-1]} - {"s3://bucket/g/g5.fa"}
    assert bool(failed) == (method == "GET")
    server.reset()
    read.clear()
    assert pairs_of(job()) == plain.pairs(SETS)
    assert not failed & {chunk.source.label for chunk in read}


@pytest.mark.parametrize("form", ["fasta", "unwrapped", "fastq", "bgzf", "gzip"])
def test_an_input_on_s3_is_fetched_about_once(form, server, s3):
    codes = np.random.default_rng(0).integers(0, 4, 12_000_000, np.uint8)
    letters = np.frombuffer(b"ACGT", np.uint8)[codes].tobytes()
    lines = [letters[at : at + 100] for at in range(0, len(letters), 100)]
    data = b">a\n" + (b"" if form == "unwrapped" else b"\n").join(lines) + b"\n"
    if form == "fastq":
        data = b"".join(b"@r\n%s\n+\n%s\n" % (line, b"I" * 100) for line in lines)
    elif form in ("bgzf", "gzip"):
        data = plain.bgzf(data, 60_000) if form == "bgzf" else gzip.compress(data, 1)
    s3.pipe("bucket/large", data)
    server.reset()
    (size,) = dkmer.sketch("s3://bucket/large", threads=2).sizes
    assert size > 50_000
    assert len(data) <= server.sent <= 1.2 * len(data)


def test_a_small_object_takes_one_request_and_a_large_one_survives_faults(server, s3, monkeypatch):
    url = "s3://bucket/object"
    files_at(url).write(url, [b"ab", np.frombuffer(b"cd", np.uint8).data])
    assert ([*server.requests], s3.cat(url)) == ([("PUT", "/bucket/object")], b"abcd")
    monkeypatch.setattr(uploads, "_PART_BYTES", 5 << 20)
    data = random.Random(0).randbytes(11 << 20)
    faults = itertools.cycle([503, None])
    server.fault = lambda *_: next(faults)
    files_at(url).write(url, [data[:100], data[100:]])
    assert server.faults == 5
    server.reset()
    assert s3.cat(url) == data


def test_an_object_that_changes_while_it_is_read_is_refused(server, s3, monkeypatch):
    s3.pipe("bucket/changing.fa", f">a\n{GENOME}\n".encode())
    read_range = fetching.read_range

    def changing(*arguments):
        s3.pipe("bucket/changing.fa", f">a\n{GENOME[::-1]}\n".encode())
        return read_range(*arguments)

    monkeypatch.setattr(fetching, "read_range", changing)
    with pytest.raises(dkmer.InputError, match="it changed while"):
        dkmer.sketch("s3://bucket/changing.fa")


def test_listings_are_not_remembered(s3):
    for scheme in ("s3", "s3a"):
        folder = f"{scheme}://bucket/listed-{scheme}"
        s3.pipe(f"{folder}/a", b"")
        assert files_at(folder).names_in(folder) == ["a"]
        s3.pipe(f"{folder}/b", b"")
        assert files_at(folder).names_in(folder) == ["a", "b"]
        assert not file_system(folder)[0].dircache.use_listings_cache


def test_a_commit_that_cannot_be_conditional_brings_a_warning(s3, here, monkeypatch):
    with pytest.warns(dkmer.DkmerWarning, match="only on file systems and on S3"):
        dkmer.count({"a": GENOME}, f"local://{here}/other.zarr")
    monkeypatch.setattr(botocore, "__version__", "1.35.36")
    with pytest.warns(dkmer.DkmerWarning, match="upgrade aiobotocore"):
        dkmer.count({"a": GENOME}, "s3://bucket/old.zarr")


@pytest.mark.parametrize("kind", ["ranges", "plain", "unsized"])
def test_inputs_and_stores_on_a_web_server_that_falters(kind, genomes, here):
    dkmer.sketch(genomes, "s.zarr", scaled=1)
    dkmer.count({"a": plain.dna(100_000)}, "t.zarr")
    with zipfile.ZipFile("last.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(genomes[5], "g5.fa")
    with Server(files_in(here, kind)).running() as server:
        # Without a length, nothing shows that an answer was cut.
        server.fault = now_and_then(0.3, [502, 503] if kind == "unsized" else [502, 503, "cut"])
        paths = genomes if kind == "unsized" else [*genomes[:5], "last.zip"]
        urls = [f"{server.url}/{path}" for path in paths]
        sketched = dkmer.sketch(urls, scaled=1, chunk_size=1500, skip_bad=True)
        assert pairs_of(sketched) == plain.pairs(SETS)
        assert dkmer.verify(f"{server.url}/t.zarr") == []
        stored = dkmer.open(f"{server.url}/s.zarr")
        assert pairs_of(stored) == plain.pairs(SETS)
        assert stored.info()["bytes"] == dkmer.open("s.zarr").info()["bytes"]
        assert server.faults > 5


@pytest.mark.parametrize(
    ("status", "message"), [(403, "the server answered 403"), (404, "no such file")]
)
def test_a_refusal_is_named_and_not_tried_again(status, message, here):
    with Server(files_in(here, "plain")).running() as server:
        server.fault = lambda *_: status
        with pytest.raises(dkmer.InputError, match=rf"/a\.fa: {message}"):
            dkmer.sketch(f"{server.url}/a.fa")
    assert len(server.requests) == 1


@pytest.mark.parametrize(("status", "message"), [(403, "answered 403"), (410, "no such file")])
def test_a_refusal_of_a_stream_is_named(status, message, genomes, here):
    """The first request asks for the file's size, and the second is fsspec's own."""
    with Server(files_in(here, "plain")).running() as server:
        server.fault = lambda *_: status if len(server.requests) == 2 else None
        with pytest.raises(OSError) as caught, opened(f"{server.url}/{genomes[0]}"):  # noqa: PT011
            pass
    assert message in reason(caught.value)


def test_no_private_method_of_fsspec_is_overridden():
    inherited = set(vars(WebFileSystem)) & set(dir(HTTPFileSystem))
    methods = {name for name in inherited if inspect.isfunction(vars(WebFileSystem)[name])}
    assert {name for name in methods if name.startswith("_")} == {"__init__"}


class Faltering:
    """A file whose reads can fail. An input gives little at a time, so that they fail midway."""

    def __init__(self, file, fail):
        self._file, self._fail = file, fail

    def readinto(self, buffer):
        self._fail()
        return self._file.readinto(buffer[:1500] if self._file.name.endswith(".fa") else buffer)

    def __getattr__(self, name):
        return getattr(self._file, name)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()


@pytest.mark.parametrize("code", [errno.EIO, errno.ESTALE])
def test_a_file_system_that_falters_changes_nothing(code, genomes, here, monkeypatch):
    chance, failures, real_open = random.Random(code), [], open

    def fail():
        if chance.random() < 0.3:
            failures.append(code)
            raise OSError(code, os.strerror(code))

    def faltering(function):
        def call(path, *arguments, **options):
            if isinstance(path, int) or str(path).startswith((str(here), "g")):
                fail()
            return function(path, *arguments, **options)

        return call

    def open_faltering(path, mode="r", *arguments, **options):
        is_ours = str(path).startswith(str(here)) and mode in ("rb", "xb")
        if is_ours:
            fail()
        file = real_open(path, mode, *arguments, **options)
        return Faltering(file, fail) if is_ours else file

    with monkeypatch.context() as patch:
        patch.setattr(builtins, "open", open_faltering)
        for name in ("pread", "replace", "listdir"):
            patch.setattr(os, name, faltering(getattr(os, name)))
        sketched = dkmer.sketch("g", "out.zarr", scaled=1, skip_bad=True, chunk_size=3000)
        assert pairs_of(sketched) == plain.pairs(SETS)
    assert len(failures) > 20
    assert dkmer.verify("out.zarr") == []


def test_a_signed_url_keeps_its_escapes_also_after_a_redirect():
    signed = "/a%2Fb.fa?signature=x%2Fy%3D"

    def application(environ, start_response):
        status = {signed: "200 OK", "/moved.fa": "302 Found"}.get(
            environ["RAW_URI"], "403 Forbidden"
        )
        start_response(status, [("Location", signed)])
        return [plain.fasta([plain.dna(999)]).encode()]

    with Server(application).running() as server:
        for path in (signed, "/moved.fa"):
            assert dkmer.sketch(server.url + path).sizes.tolist() == [969]


def test_a_proxy_is_used(here, monkeypatch):
    (here / "a.fa").write_text(plain.fasta([plain.dna(999)]))
    with Server(files_in(here, "ranges")).running() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        assert dkmer.sketch("http://127.0.0.1:9/a.fa").sizes.tolist() == [969]
