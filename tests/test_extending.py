"""A new sketch method and a new column need no change to any module of dkmer."""

import zlib
from dataclasses import dataclass
from functools import partial

import dendropy
import numpy as np
import pytest

import dkmer
from dkmer.comparison import columns, sketched
from dkmer.comparison.pairs import Column, Source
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
    columns.register(Column("dice", columns.OfCounts(dice), "intersection", "if chosen"))
    for name, genome in GENOMES.items():
        (here / f"{name}.fa").write_text(plain.fasta([genome]))
    yield
    del registry.METHODS["words"], columns.COLUMNS[-1]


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


class Lengths(Source):
    """Measures the shorter and the longer length of each pair."""

    names = ("shorter", "longer")

    def __init__(self, queries, sketches):
        tables = [one.samples for one in (queries, sketches) if one is not None]
        self._lengths = np.concatenate([table.details().extents[:, 0] for table in tables])

    def measure(self, pairs, name):
        both = self._lengths[pairs.query], self._lengths[pairs.match]
        return {"shorter": np.minimum(*both), "longer": np.maximum(*both)}


@pytest.fixture
def sized(here, monkeypatch):
    """Genomes of which each is the start of the next, and a column of their lengths' ratio."""
    ratio = Column("size-ratio", lambda pairs: pairs["shorter"] / pairs["longer"], "shorter")
    monkeypatch.setattr(columns, "COLUMNS", [*columns.COLUMNS, ratio])
    monkeypatch.setattr(sketched, "SOURCE_MAKERS", [*sketched.SOURCE_MAKERS, Lengths])
    genomes = {"a": GENOME[:1000], "b": GENOME[:1250], "c": GENOME[:2500], "d": GENOME[:2700]}
    return dkmer.sketch(genomes, "s.zarr", scaled=1, sequences=True)


def test_a_new_column_is_in_text_stores_and_frames(sized, cli, monkeypatch):
    ratios = [0.8, 0.4, 1000 / 2700, 0.5, 1250 / 2700, 2500 / 2700]
    header, first, *_ = cli("compare", "s.zarr")[1].splitlines()
    assert (header.split()[-1], first.split()[-1]) == ("size_ratio", "0.8")
    assert sized.compare().pairs()["size_ratio"].tolist() == ratios
    assert sized.compare(align=True).pairs()["size_ratio"].tolist() == ratios
    assert sized.search({"q": GENOME[:2600]}, metric="size-ratio", top=1).pairs()["match"][0] == "d"
    sized.compare("c.zarr")
    monkeypatch.setattr(Lengths, "measure", lambda *_: pytest.fail("the store has it"))
    stored = dkmer.open("c.zarr")
    assert stored.pairs()["size_ratio"].tolist() == ratios
    assert stored.matrix("size_ratio").loc["c"].tolist() == [0.4, 0.5, 1, 2500 / 2700]
    assert stored.pairs("size-ratio", threshold=0.75)["match"].tolist() == ["b", "d"]


@pytest.mark.parametrize("linkage", ["greedy", "single", "complete"])
def test_a_new_column_is_in_clusters(sized, linkage):
    clusters = sized.cluster(metric="size-ratio", threshold=0.75, linkage=linkage)
    assert clusters["representative"].tolist() == ["b", "b", "d", "d"]
    assert clusters["size_ratio"].tolist() == [0.8, 1, 2500 / 2700, 1]


def test_a_new_column_is_in_trees_and_pages(sized):
    tree = dendropy.Tree.get(data=sized.tree(metric="size-ratio"), schema="newick")
    a, b = map(tree.taxon_namespace.get_taxon, "ab")
    assert tree.phylogenetic_distance_matrix().distance(a, b) == pytest.approx(0.2)
    assert "4 genomes, by size ratio" in sized.explore(metric="size-ratio").html
