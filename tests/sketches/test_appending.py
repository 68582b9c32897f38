"""An append knows the samples that a store has, whatever they would be called this time."""

import os
import shutil
from pathlib import Path

import pytest

import dkmer
from dkmer import DkmerWarning, InputError, StoreError
from dkmer.sequences.reader import Reader
from tests import plain
from tests.plain import dna
from tests.sequences.writers import save, tarred, zipped
from tests.store.test_store import SAMPLES

pytestmark = [pytest.mark.filterwarnings("ignore:too few"), pytest.mark.usefixtures("here")]
A, B, C = (dna(300, seed) for seed in range(3))


def append(inputs, **options):
    return dkmer.sketch(inputs, "s.zarr", append=True, scaled=1, **options).names


def records(**titles_by_file):
    for file, titles in titles_by_file.items():
        Path(file).write_text("".join(f">{title}\n{bases}\n" for title, bases in titles.items()))


@pytest.fixture
def reads(monkeypatch):
    """The labels of the files that are read."""
    labels = []
    read = Reader.read
    monkeypatch.setattr(
        Reader,
        "read",
        lambda self, chunk, *rest: labels.append(chunk.source.label) or read(self, chunk, *rest),
    )
    return labels


def test_a_known_file_is_not_read_again_and_keeps_its_name(reads):
    save({"bins/s1/bin.1.fa": A, "bins/s1/bin.2.fa": B})
    assert append("bins") == ["bin.1", "bin.2"]
    save({"bins/s2/bin.1.fa": C, "bins/s3/bin.1.fa": A})
    os.symlink("bins", "linked")
    os.chmod("bins/s1/bin.1.fa", 0o600)
    reads.clear()
    assert append("./linked/") == ["bin.1", "bin.2", "s2/bin.1", "s3/bin.1"]
    assert reads == ["./linked/s2/bin.1.fa", "./linked/s3/bin.1.fa"]
    assert (len(append("bins/s2")), len(reads)) == (4, 2)


@pytest.mark.parametrize("change", ["touched", "moved", "zipped", "tarred"])
def test_a_file_is_known_by_its_content_once_its_path_or_time_has_changed(change):
    files = {"bins/s1/bin.1.fa": A, "bins/s2/bin.1.fa": B}
    save(dict([*files.items()][:1]))
    append("bins")
    save(files | {"zipped": zipped(files), "tarred": tarred(files)})
    os.utime("bins/s1/bin.1.fa", (1, 1))
    shutil.copytree("bins", "moved")
    for _ in range(2):
        assert append("bins" if change == "touched" else change) == ["bin.1", "s2/bin.1"]


def test_a_store_that_kept_no_files_gains_no_duplicate():
    shutil.copytree(Path(__file__).parents[1] / "store/fixtures/v1-collection-k31.zarr", "s.zarr")
    save({"g/x/first.fa": SAMPLES["first"], "g/y/first.fa": C})
    before = dkmer.open("s.zarr").names
    assert dkmer.sketch("g", "s.zarr", append=True).names == [*before, "y/first"]


def test_a_file_that_has_changed_is_refused_under_any_name():
    save({"bins/s1/bin.1.fa": A})
    append("bins")
    save({"bins/s1/bin.1.fa": B + "A", "bins/s2/bin.1.fa": C})
    with pytest.raises(InputError, match=r"already in use: bin\.1; nothing was added.*--exclude"):
        append("bins")


def test_a_sheet_can_give_a_known_file_another_name_but_no_other_metadata():
    save(
        {
            "a.fa": A,
            "one": b"sample,fasta,host\nx,a.fa,pig\n",
            "two": b"sample,fasta,host\nx,a.fa,cow\ny,a.fa,\n",
        }
    )
    append(None, samples="one")
    assert append("a.fa") == ["x"]
    with pytest.warns(DkmerWarning, match="keeps its earlier metadata for x"):
        assert append(None, samples="two") == ["x", "y"]


def test_records_are_told_apart_by_as_much_of_their_titles_as_it_takes():
    records(one={"CoV/South Africa/1 x": A, "CoV/South Korea/1 x": B, "lone x": C})
    records(two={"CoV/South Africa/2 x": A, "lone x": C}, three={"lone y z": C})
    first = ["CoV/South Africa/1", "CoV/South Korea/1", "lone"]
    assert append("one", per_record=True) == first
    for _ in range(2):
        assert append("two", per_record=True) == [*first, "CoV/South Africa/2"]
        os.utime("two", (1, 1))
    assert append("three", per_record=True)[-1] == "lone y"
    assert dkmer.sketch("two", per_record=True, whole_title=True).names[0] == "CoV/South Africa/2 x"
    records(four={"lone x": A})
    with pytest.raises(InputError, match="give the records other titles"):
        append("four", per_record=True)


def test_a_record_goes_behind_its_files_name_as_it_would_in_one_run():
    records(one={"contig": A}, two={"contig": B})
    append("one", per_record=True)
    for _ in range(2):
        assert append(["one", "two"], per_record=True) == ["contig", "two/contig"]
        os.utime("two", (1, 1))


def test_reads_can_be_added_to_assemblies_with_a_warning():
    append({"genome": A})
    with pytest.raises(StoreError, match="min-count 1, not 2"):
        dkmer.compare("s.zarr", min_count=2)
    with pytest.warns(DkmerWarning, match="holds for the new samples only"):
        append({"reads": [A, A, B]}, min_count=2)
    assert dkmer.compare("s.zarr").pairs()["jaccard"].tolist() == [1]


def test_a_record_that_was_taken_out_can_come_back():
    records(one={"a": A, "b": B})
    append("one", per_record=True)
    dkmer.open("s.zarr").select("a", "s.zarr", exclude=True, force=True)
    assert append("one", per_record=True) == ["b", "a"]


@pytest.mark.parametrize("method", ["superkmer", "fracminhash", "iblt"])
def test_min_count_is_kept_shown_and_checked(method, cli):
    save({"a.fq": plain.fastq([A, A, B]).encode(), "b.fq": plain.fastq([A, A, C]).encode()})
    append("a.fq", min_count=2, method=method)
    append("b.fq")
    store = dkmer.open("s.zarr")
    assert (store.info()["min_count"], store.compare().pairs()["jaccard"].tolist()) == (2, [1])
    assert dkmer.merge(store.select("b")).info()["min_count"] == 2
    assert cli("compare", "s.zarr", "--min-count", 2)[0] == 0
    for call in (lambda: append("b.fq", min_count=3), lambda: dkmer.compare("s.zarr", min_count=3)):
        with pytest.raises(StoreError, match="min-count 2, not 3"):
            call()
    assert (
        "with --min-count 2, and the files without" in cli("search", "s.zarr", "s.zarr", "a.fq")[2]
    )
    with pytest.warns(DkmerWarning, match="differ in --min-count"):
        dkmer.merge([store, dkmer.sketch({"c": C}, method=method, scaled=1)])
