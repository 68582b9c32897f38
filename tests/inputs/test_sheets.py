"""Sample sheets, by their headings."""

import warnings

import pytest

import dkmer
from dkmer import DkmerWarning, InputError
from dkmer.inputs.file_tables import read_list
from dkmer.inputs.sample_sheets import read_samples
from tests.plain import dna
from tests.sequences.writers import save

ONE_EACH = {"a": ["a.fa"], "b": ["b.fa"]}
SHEETS = {
    "a reference": (
        "sample,fasta,reference\na,a.fa,ref.fa\nb,b.fa,ref.fa",
        ONE_EACH,
        "'reference' were kept as metadata",
    ),
    "nf-core's genome": (
        "sample,fastq_1,genome\na,a.fa,ref.fa\nb,b.fa,ref.fa",
        ONE_EACH,
        "'genome' were",
    ),
    "a value that is a folder": ("sample,fasta,country\na,a.fa,UK\nb,b.fa,UK", ONE_EACH, ""),
    "a date": ("sample,fasta,collected\na,a.fa,03/04/2021\nb,b.fa,05/04/2021", ONE_EACH, ""),
    "an accession": ("sample,fasta,accession\na,a.fa,GCF_1.1\nb,b.fa,GCF_2.1", ONE_EACH, ""),
    "counts under words for files": (
        "ID,Assembly,Path,Reads,contigs,long\na,GCF_1.1,a.fa,100,7,-3.5\nb,GCF_2.1,b.fa,9,1,4",
        ONE_EACH,
        "",
    ),
    "another order": ("FASTA;Isolate\na.fa;a\nb.fa;b", ONE_EACH, ""),
    "the best of several names": ("patient,id,sample,file\np,1,a,a.fa\np,2,b,b.fa", ONE_EACH, ""),
    "a genome as the name": ("genome,path\na,a.fa\nb,b.fa", ONE_EACH, ""),
    "a genome as the file": ("name,genome,reference\na,a.fa,x\nb,b.fa,y", ONE_EACH, ""),
    "a header in a comment": ("#sample\tfasta\tnote\na\ta.fa\tUK\nb\tb.fa\t", ONE_EACH, ""),
    "pandas's index": (",sample,fasta\n0,a,a.fa\n1,b,b.fa", ONE_EACH, ""),
    "a title of two cells": ("Project,Foo\nsample,fasta\na,a.fa\nb,b.fa", ONE_EACH, ""),
    "a cell of two lines": ('sample,note,fasta\na,"x,\ny",a.fa\nb,"5"" disk",b.fa', ONE_EACH, ""),
    "no file": ("sample,r1,r2,r2\na,a.fa,NA,.\nb,-,b.fa,", ONE_EACH, ""),
    "lanes": (
        "sample,lane,fastq_1\na,1,a.fa\nb,1,b.fa\na,2,ref.fa",
        {**ONE_EACH, "a": ["a.fa", "ref.fa"]},
        "",
    ),
    "one heading for many": (
        "sample,files\na,a.fa,ref.fa\nb,b.fa",
        {**ONE_EACH, "a": ["a.fa", "ref.fa"]},
        "",
    ),
    "a folder on purpose": ("sample,reads\na,UK", {"a": ["UK"]}, ""),
    "no heading of names": (
        "barcode,fasta\na,a.fa\nb,b.fa",
        ONE_EACH,
        "named by the column 'barcode'",
    ),
    "no names at all": ("fasta,country\na.fa,UK\nb.fa,UK", ONE_EACH, "named by their first files"),
    "no heading of files": (
        "sample,data,country\na,a.fa,UK\nb,b.fa,UK",
        ONE_EACH,
        "read as files: data",
    ),
    "a heading that is also a folder": ("sample,genomes\na,a.fa\nb,b.fa", ONE_EACH, ""),
    "folders": ("sample,country,folder\na,ES,UK", {"a": ["UK"]}, ""),
    "a sample called run": ("run,UK/\nb,b.fa", {"run": ["UK/"], "b": ["b.fa"]}, ""),
    "no header": ("a,a.fa\nb,b.fa", ONE_EACH, ""),
    "no header and two files": (
        "a,a.fa,b.fa",
        {"a": ["a.fa", "b.fa"]},
        "as files: column 2, column 3",
    ),
    "a file in every sample": (
        "sample,r1,fasta\na,a.fa,ref.fa\nb,b.fa,ref.fa",
        {"a": ["a.fa", "ref.fa"], "b": ["b.fa", "ref.fa"]},
        "every sample includes ref.fa",
    ),
}


@pytest.fixture(autouse=True)
def _files(here):
    save({name: dna(200, seed) for seed, name in enumerate(["a.fa", "b.fa", "ref.fa", "UK/c.fa"])})
    save({"genomes/d.fa": dna(200), "genome1/e.fa": dna(200)})


@pytest.mark.parametrize("sheet", SHEETS)
def test_columns_are_chosen_by_heading(sheet):
    text, wanted, warning = SHEETS[sheet]
    save({"sheet": text.encode()})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert {sample.name: sample.paths for sample in read_samples("sheet")} == wanted
    assert [warning in str(one.message) for one in caught] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,a.fa,UK\n", "line 1: 'UK' is a folder"),
        ("sample,note,fasta,country\na,x,a.fa,UK,Europe\n", "line 2: it has more cells than"),
        ("sample,fasta\na,a.fa\nb,NA\n", "line 3: a row needs a name and then its files"),
        ("sample,assembly\na,typo\n", "line 2: 'typo': no such file"),
        ("sample,UK\na,a.fa\n", "sheet: line 1: 'UK' could be a heading, or the file or folder"),
        ("sample,country,data\na,UK,genomes\n", "line 1: no heading says which column has the"),
    ],
)
@pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
def test_a_doubtful_row_is_refused(text, message):
    save({"sheet": text.encode()})
    with pytest.raises(InputError, match=message):
        read_samples("sheet")


def test_a_first_line_that_is_both_a_heading_and_a_folder_is_refused():
    save({"list": b"genomes\na.fa\n", "meant": b"./genomes\na.fa\n", "other": b"genome1\nUK\n"})
    with pytest.raises(InputError, match=r"list: line 1: 'genomes' could be .* write \./genomes"):
        read_list("list")
    assert read_list("meant") == ["./genomes", "a.fa"]
    assert read_list("other") == ["genome1", "UK"]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Zürich", "São Paulo"]),
        ("cp1252", ["37°C", "b"]),
        ("cp1252", ["Müller", "España"]),
        ("cp1251", ["Москва", "Казань"]),
    ],
)
def test_a_sheet_in_a_code_page_keeps_its_letters(encoding, names):
    save({"sheet": "sample,fasta\n{},a.fa\n{},b.fa\n".format(*names).encode(encoding)})
    with pytest.warns(DkmerWarning, match="sheet is not UTF-8"):
        assert [sample.name for sample in read_samples("sheet")] == names


def test_a_sheet_in_no_known_encoding_is_refused():
    save({"sheet": b"sample,fasta\n\x98\x81,a.fa\n"})
    with pytest.raises(InputError, match="sheet: its encoding is unknown; save it as UTF-8"):
        read_samples("sheet")


def test_a_list_with_a_header_has_only_its_files_read():
    save({"list": b"name,path,reference,country\na,a.fa,ref.fa,UK\n"})
    with pytest.warns(DkmerWarning, match="was passed over"):
        assert read_list("list") == ["a.fa"]


@pytest.mark.parametrize(
    ("option", "text"), [("from_file", "a.fa\ngone.fa\n"), ("samples", "a,a.fa\ngone,gone.fa\n")]
)
def test_skip_bad_leaves_out_a_missing_file(option, text):
    save({"sheet": text.encode()})
    with pytest.warns(DkmerWarning, match=r"left out gone \(gone.fa: no such file"):
        assert dkmer.sketch(**{option: "sheet"}, skip_bad=True, scaled=1).names == ["a"]


def test_a_file_that_is_in_a_sample_twice_is_read_once():
    save({"sheet": b"sample,r1,r2\ns,a.fa,./a.fa\n"})
    with pytest.warns(DkmerWarning, match="in the sample s twice"):
        assert dkmer.count(samples="sheet").query(dna(200, 0)[:31]).tolist() == [1]


def test_a_path_that_is_in_both_folders_is_reported():
    save({"run/a.fa": dna(99), "run/sheet": b"sample,fasta\na,a.fa\n"})
    with pytest.warns(DkmerWarning, match="those in the current folder were read: a.fa"):
        assert read_samples("run/sheet")[0].paths == ["a.fa"]
