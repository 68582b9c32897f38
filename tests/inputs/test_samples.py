import gzip
from pathlib import Path

import pytest

from dkmer import DkmerWarning, InputError, OptionError
from dkmer.inputs.finding import find_samples
from dkmer.inputs.names import file_names, numbered, record_names, safe_names


def touch(*paths, content=b">a\nACGT\n"):
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def found(inputs=None, from_file=None, sheet=None):
    samples = find_samples(inputs, {"from_file": from_file, "samples": sheet}).samples
    return {sample.name: [source.label for source in sample.sources] for sample in samples}


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        ("x/a.fa b.FASTQ.GZ GCF_1.2_v3.fna.xz c.txt .fa", "a b GCF_1.2_v3 c.txt .fa"),
        ("/d/a/contigs.fa /d/b/contigs.fa.gz /d/b/x.fa", "a/contigs b/contigs x"),
        ("/d/a/out/c.fa /d/b/out/c.fa", "a/out/c b/out/c"),
        ("/d/a.fa /d/a.fq", "a.fa a.fq"),
        ("/d/a.fa /d/./a.fa", "a a"),
        ("s3://bucket/a.fa.gz?version=2", "a"),
    ],
)
def test_names_of_files(paths, names):
    assert file_names(paths.split()) == names.split()
    assert file_names(paths.split()[::-1]) == names.split()[::-1]


def test_names_of_records():
    assert record_names(["x", "y", "x", ""], ["a", "a", "b", "b"]) == ["a/x", "y", "b/x", "b"]
    # Only the records of one file get more of their titles.
    assert record_names(["c1 length=5", "c1 length=9"], ["a", "b"]) == ["a/c1", "b/c1"]
    titles = ["x y 1 z", "x  y 2 z", "x w 1", "x", "x w 1"]
    assert record_names(titles, ["a"] * 5) == ["x y 1", "x y 2", "x w", "x", "x w"]
    assert numbered(["a", "a", "a#2", "a"]) == ["a", "a#3", "a#2", "a#4"]


def test_unsafe_names_are_changed_once():
    with pytest.warns(DkmerWarning, match="changed 6 names"):
        safe = safe_names(["=1+1", "+a", "-a", "@a", "a\tb\x1b", "caf\udce9", "a=b, é"])
    assert safe == ["_=1+1", "_+a", "_-a", "_@a", "a_b_", "caf_", "a=b, é"]
    assert safe_names(safe) == safe


def test_a_folder_gives_its_sequence_files_whatever_they_are_called(here):
    touch("g/b.fa", "g/deep/a.fq", "g/.hidden.fa", "g/proteins.faa", "g/old.zarr/zarr.json")
    touch("g/odd", content=gzip.compress(b">a\nACGT\n"))
    touch("g/README", "g/broken.fa", content=b"hello")
    (here / "g/loop").symlink_to(here / "g")
    with pytest.warns(DkmerWarning, match="2 files of other kinds: README, proteins.faa"):
        assert list(found("g")) == ["b", "broken", "a", "odd"]


def test_a_url_can_be_a_file_or_a_folder(here):
    touch("g/a.fa", "g/deep/b.fa")
    assert list(found([f"file://{here}/g/a.fa"])) == ["a"]
    assert list(found(f"file://{here}/g")) == ["a", "b"]


@pytest.mark.parametrize(
    ("inputs", "error", "message"),
    [
        ("nowhere.fa", InputError, "nowhere.fa: no such file"),
        ("file:///nowhere.fa", InputError, "nowhere.fa: no such file"),
        ("nonsense://a.fa", InputError, "nonsense"),
        (".", InputError, "no FASTA or FASTQ files"),
        ([], OptionError, "no input"),
        (["-", "-"], OptionError, "only once"),
        ({"a": 5}, InputError, "not int"),
    ],
)
def test_inputs_that_are_refused(inputs, error, message, here):
    with pytest.raises(error, match=message):
        found(inputs)


SHEET = "one,a.fq,b.fq\ncafé,c d.fa\n"
SHEETS = {
    "commas": SHEET,
    "semicolons": SHEET.replace(",", ";"),
    "tabs": SHEET.replace(",", "\t"),
    "a header": "sample,fastq_1,fastq_2\n" + SHEET,
    "a title and a header": "My isolates,,\n,,\nName,R1,R2\n" + SHEET,
    "Excel's UTF-8": "\ufeff" + SHEET.replace(".fa\n", ".fa,\n,,\n").replace("\n", "\r\n"),
    "Excel's hint": "sep=;\n" + SHEET.replace(",", ";"),
    "Notepad's Unicode": SHEET.replace(",", "\t").encode("utf-16"),
    "quotes and spaces": '"one", "a.fq" , b.fq\n"café","c d.fa"',
    "an empty first column": ",one,a.fq,b.fq\n,café,c d.fa\n",
    "comments and CR": ("# made by hand, today\n" + SHEET).replace("\n", "\r"),
}


@pytest.mark.parametrize("spelling", SHEETS)
@pytest.mark.filterwarnings("ignore:.*(no header|other files of these names)")
def test_sample_sheets(spelling, here):
    text = SHEETS[spelling]
    touch("a.fq", "run/a.fq", "run/b.fq", "run/c d.fa")
    touch("run/sheet", content=text.encode() if isinstance(text, str) else text)
    assert found(sheet="run/sheet") == {"one": ["a.fq", "run/b.fq"], "café": ["run/c d.fa"]}


def test_what_a_sheet_passes_over_is_reported(here):
    touch("a.fq", "b.fq", "reads/c.fq")
    touch("sheet", content=b"sample,reads,strandedness\none,a.fq,auto\n# two,b.fq,auto\n")
    with pytest.warns(DkmerWarning) as caught:
        assert found(sheet="sheet") == {"one": ["a.fq"]}
    assert "# were passed over: 3" in str(caught[0].message)
    assert len(caught) == 1


def test_a_sheet_in_a_code_page_is_read_with_a_warning(here):
    touch("a.fq", "b.fq", "c d.fa")
    touch("sheet", content=f"name,r1,r2\n{SHEET}".encode("cp1252"))
    with pytest.warns(DkmerWarning, match="read as cp1252"):
        assert list(found(sheet="sheet")) == ["one", "café"]


@pytest.mark.parametrize(
    "text", ["a.fa\nb,c.fa\n", "path\r\na.fa\r\n\r\nb,c.fa", "a.fa;b,c.fa", 'a.fa\n"b,c.fa"\n']
)
def test_lists(text, here):
    touch("a.fa", "b,c.fa")
    touch("list", content=text.encode())
    assert list(found(from_file="list")) == ["a", "b,c"]


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("sheet", "sample,reads.fq\nb,a.fa", "line 1: 'reads.fq': no such file"),
        ("sheet", "x,typo\nb,a.fa", "line 1: 'typo': no such file"),
        ("sheet", "sample1,genome1\nb,a.fa", "line 1: 'genome1': no such file"),
        ("sheet", "sample,file\nS1,TBD\nS2,no reads\nS3,a.fa", "line 2: 'TBD': no such file"),
        ("sheet", "S1,genome\nb,a.fa", "line 1: 'genome': no such file; if this line is a header"),
        ("sheet", "a.fa,sheet\n", "line 1: a row needs a name"),
        ("from_file", "strain_A\na.fa\n", "line 1: 'strain_A': no such file"),
        ("sheet", "a.fa\n", "line 1: a row needs a name"),
        ("sheet", "x,a.fa\ny,\n", "line 2: a row needs a name"),
        ("sheet", "y,\nx,a.fa\n", "line 1: a row needs a name"),
        ("sheet", "name,file\n", "names no files"),
        ("sheet", "PK\x03\x04", "save it as CSV"),
        ("from_file", "genome.fa\na.fa\n", "line 1: 'genome.fa': no such file"),
        ("from_file", "genome_7\na.fa\n", "line 1: 'genome_7': no such file"),
        ("from_file", ">a\nACGT\n", "this is sequence"),
    ],
)
def test_no_row_of_a_sheet_is_dropped_silently(option, text, message, here):
    touch("a.fa")
    touch("sheet", content=text.encode())
    with pytest.raises(InputError, match=message):
        found(**{option: "sheet"})
