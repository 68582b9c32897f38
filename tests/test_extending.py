"""A new sketch method and a new metric need no change to any module of dkmer."""

import zlib
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import dkmer
from dkmer.comparison import metrics
from dkmer.engine.shuffle import build_partials, merge_partitions, order_by_hash
from dkmer.overlap.matrix import DenseMatrix
from dkmer.sketches import registry
from dkmer.sketches.method import SketchMethod
from dkmer.sketches.sketch_set import SketchSet
from dkmer.store.samples import SampleTable
from tests import plain

GENOME = plain.dna(3000)
GENOMES = {"a": GENOME, "b": plain.mutated(GENOME, 30), "c": GENOME[:1000], "d": plain.dna(900, 1)}


@dataclass(frozen=True)
class WordSegment:
    """Rows of a word and the sample that has it."""

    sample_count: int
    parts: list

    def record(self, draft):
        return {"parts": [part.record() for part in self.parts]}


@dataclass(frozen=True)
class Words(SketchMethod):
    """Every k-mer as it is written, by its CRC-32."""

    method = "words"
    scaled = 1
    abundance = False

    k: int = 12

    def build(self, files, options, writer, runner):
        with runner.scratch() as scratch:
            read, partials = build_partials(files, self.k, self._scan, scratch, runner)
            results = merge_partitions("Merging", partials, _distinct_words, 16, 4, runner)
        sets = [set() for _ in read.names]
        for result in results:
            for sample, words in result.items():
                sets[sample] |= words
        return self._write(read.names, sets, writer)

    def load_segment(self, manifest, record):
        parts = [manifest.array(part) for part in record["parts"]]
        return WordSegment(record["kmers"]["shape"][0], parts)

    def merge(self, sketches, writer, runner):
        return self._write(sketches.samples.names, _sets_of(sketches), writer)

    def digests(self, sketches, runner):
        return np.array([sum(words) for words in _sets_of(sketches)], np.uint64)

    def compare(self, sketches, runner):
        sets = _sets_of(sketches)
        return DenseMatrix(np.array([[[len(a & b) for b in sets] for a in sets]]))

    def _scan(self, batches, memory):
        for runs in batches:
            sequences = np.split(runs.codes[: runs.ends[-1]], runs.ends[:-1])
            rows = [
                (zlib.crc32(codes[at : at + self.k]) << 32, sample)
                for codes, sample in zip(sequences, runs.sample_ids.tolist(), strict=True)
                for at in range(len(codes) - self.k + 1)
            ]
            rows = np.array(rows, np.uint64)
            yield order_by_hash(rows, rows[:, 0], 8)

    def _write(self, names, sets, writer):
        rows = [(word, sample) for sample, words in enumerate(sets) for word in sorted(words)]
        segment = WordSegment(len(names), [writer.put("words", np.array(rows, np.int64))])
        samples = SampleTable.of_sizes(names, np.array([len(words) for words in sets]))
        return SketchSet.of_segments(self, samples, [segment])


def _distinct_words(partition, pieces):
    words = {}
    for piece in pieces:
        for word, local_id in piece.rows.tolist():
            words.setdefault(int(piece.sample_ids[local_id]), set()).add(word >> 32)
    return words


def _sets_of(sketches):
    sets = []
    for segment in sketches.segments:
        words, samples = segment.parts[0].read().T
        sets += [set(words[samples == sample].tolist()) for sample in range(segment.sample_count)]
    return [sets[position] for position in sketches.positions]


def interrupt(*arguments):
    raise KeyboardInterrupt


def dice(shared, query, match, k):
    return 2 * shared / (query + match)


def plain_dice(a, b):
    a, b = (set(plain.occurrences([GENOMES[name]], 14)) for name in (a, b))
    return 2 * len(a & b) / (len(a) + len(b))


@pytest.fixture
def toys(here):
    registry.register(Words)
    metrics.register(metrics.Metric("dice", dice))
    for name, genome in GENOMES.items():
        (here / f"{name}.fa").write_text(plain.fasta([genome]))
    yield
    del registry.METHODS["words"], metrics.METRICS["dice"]


def test_a_new_method_sketches_appends_and_compares_by_a_new_metric(toys):
    dkmer.sketch(["a.fa", "b.fa"], "s.zarr", method="words", k=14)
    dkmer.sketch(["b.fa", "c.fa"], "s.zarr", append=True)
    store = dkmer.open("s.zarr")
    assert (store.method, store.k, store.names) == ("words", 14, ["a", "b", "c"])
    assert dkmer.verify("s.zarr") == []
    with pytest.raises(dkmer.InputError, match="other content"):
        dkmer.sketch({"a": GENOMES["b"]}, "s.zarr", append=True)
    with pytest.raises(dkmer.OptionError, match="m is no option of the method words"):
        dkmer.sketch("a.fa", method="words", m=5)

    dkmer.compare(["s.zarr", "d.fa"], "c.zarr", metric="dice")
    result = dkmer.open("c.zarr")
    wanted = [[plain_dice(a, b) for b in GENOMES] for a in GENOMES]
    assert result.matrix().to_numpy().tolist() == wanted
    assert result.pairs()["dice"].tolist() == [wanted[0][1], wanted[0][2], wanted[1][2]]
    assert store.search("c.fa", metric="dice", top=2).pairs()["match"].tolist() == ["c", "a"]
    clusters = dkmer.merge(store).cluster(threshold=0.8, metric="dice")
    assert clusters["cluster"].tolist() == [1, 1, 2]


def test_a_new_method_resumes(toys, monkeypatch):
    files = [f"{name}.fa" for name in GENOMES]
    whole = dkmer.sketch(files, method="words")
    job = partial(dkmer.sketch, files, "s.zarr", method="words")
    with monkeypatch.context() as patch:
        patch.setattr(Words, "_write", interrupt)
        with pytest.raises(KeyboardInterrupt):
            job()
    monkeypatch.setattr(Words, "_scan", lambda *_: pytest.fail("read again"))
    monkeypatch.setattr(f"{__name__}._distinct_words", lambda *_: pytest.fail("merged again"))
    assert job().compare().pairs().equals(whole.compare().pairs())
