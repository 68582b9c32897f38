"""The files that other programs write, and the frames that stand in for tables."""

import io
import stat
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pytest

import dkmer
from dkmer.formats.lineages import lineages_in_files
from dkmer.formats.quality import QualityReport
from dkmer.inputs.pairing import find_mates
from dkmer.sequences.sources import Source
from tests import plain
from tests.profiles.reads import changed
from tests.sequences import writers

GENOME = plain.dna(5000)
FASTA = plain.fasta([GENOME])


@pytest.mark.parametrize(
    ("first", "second", "sample"),
    [
        ("x_R1_val_1", "x_R2_val_2", "x_val"),
        ("x_1_val_1", "x_2_val_2", "x_val"),
        ("x_L001_R1_001_val_1", "x_L001_R2_001_val_2", "x_val"),
        ("x_R1_kneaddata_paired_1", "x_R1_kneaddata_paired_2", "x_kneaddata_paired"),
        ("x_1.clean_1", "x_2.clean_2", "x.clean"),
        ("x_F", "x_R", "x"),
        ("x_fwd", "x_rev", "x"),
        ("x_forward_paired", "x_reverse_paired", "x_paired"),
        ("x.pair1.truncated", "x.pair2.truncated", "x.truncated"),
        ("x_1P", "x_2P", "x"),
        ("mouse_1_day_1", "mouse_2_day_2", None),
        ("x_F", "y_R", None),
    ],
)
def test_mates_are_found_as_trimmers_name_them(first, second, sample):
    files = [Source(name, f"{name}.fq.gz", 0) for name in (first, second)]
    assert find_mates(files, by_names_alone=True) == ({sample: [0, 1]} if sample else {})


@pytest.mark.parametrize(
    "text",
    [
        "contig_id,checkv_quality,completeness,contamination\na,High-quality,97,2",
        "Name,Completeness_Specific,Contamination\na,97,2",
        "Name,Completeness_General,Contamination,Completeness_Specific,Completeness_Model_Used\n"
        "a,50,2,97,Neural Network (Specific Model)",
        "Name,Completeness_General,Contamination,Completeness_Specific,Completeness_Model_Used\n"
        "a,97,2,50,Gradient Boost (General Model)",
        "Input_file,Dataset,Complete,Single,Duplicated\na.fa,bacteria_odb10,97,95,2",
        "bins,total_length,percent_completion,percent_redundancy\na,5000,97,2",
        "bin,SCG_completeness,SCG_redundancy\na,97,2",
        "accession,checkm2_completeness,checkm2_contamination\na,97,2",
    ],
)
def test_the_reports_of_other_tools_are_read(text, here):
    Path("report").write_text(text.replace(",", "\t"))
    assert QualityReport("report").values(["a"], [None]).tolist() == [[97, 2]]


def test_a_virus_of_unknown_completeness_comes_last(here):
    Path("r").write_text(
        "contig_id,checkv_quality,completeness,contamination\na,Not-determined,NA,0"
    )
    with pytest.warns(dkmer.DkmerWarning, match="completeness of a is unknown"):
        assert QualityReport("r").values(["a"], [None]).tolist() == [[0, 0]]


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_long_table_of_lineages_is_read_in_parts(ending, here, monkeypatch):
    monkeypatch.setattr("dkmer.inputs.table_reader._PART_BYTES", 1000)
    rows = [f',g{number},"a, b",d__B;p__{number},{"x" * 200}' for number in range(12_000)]
    rows += [",g11000,,d__A;p__P,"]
    Path("t").write_text(ending.join([",accession,note,gtdb_taxonomy,more", *rows]), newline="")
    found = lineages_in_files(["t"], {number: [f"g{number}"] for number in range(11_000)})
    assert [one.text for one in found.values()] == [f"d__B;p__{one}" for one in range(11_000)]
    with pytest.raises(dkmer.InputError, match=r"line 11,002 and at t, line 12,002"):
        lineages_in_files(["t"], {0: ["g11000"]})


@pytest.mark.parametrize("write", [writers.sam, writers.bam])
def test_reads_without_bases_are_passed_over_with_one_warning(write, here):
    Path("reads").write_bytes(write(["GATTACA", "", "GA==ACA", ""] * 20))
    with pytest.warns(dkmer.DkmerWarning, match="^reads: passed over the reads") as caught:
        assert plain.dumped(dkmer.count("reads", k=7, chunk_size=900)) == {"GATTACA": 20}
    assert len(caught) == 1


@pytest.mark.parametrize("link", ["L\t1\t+\t2\t+\t10M", "E\t*\t1+\t2+\t40\t50$\t0\t10\t*"])
def test_links_that_lose_kmers_get_a_warning(link, here):
    Path("g.gfa").write_text(f"S\t1\t{GENOME[:50]}\nS\t2\t{GENOME[40:90]}\n{link}\n")
    assert dkmer.count("g.gfa", k=11).total == 80
    with pytest.warns(dkmer.DkmerWarning, match="overlap by under 11 bases"):
        assert dkmer.count("g.gfa", k=12).total == 78


def test_a_zip_may_lack_its_flag_for_names_and_have_links(here):
    link = zipfile.ZipInfo("link.fa")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("cafXX.fa", FASTA)
        archive.writestr(link, "other.fa")
    Path("a.zip").write_bytes(Path("a.zip").read_bytes().replace(b"cafXX", "café".encode()))
    with pytest.warns(dkmer.DkmerWarning, match="passed over 1 link in the archive: link.fa"):
        assert dkmer.sketch("a.zip", scaled=1).names == ["café"]
    with pytest.raises(dkmer.InputError, match="it is a link"):
        dkmer.sketch("zip://link.fa::a.zip")


def test_a_tar_of_the_oldest_kind_is_read(here):
    entry = tarfile.TarInfo("old.fa")
    entry.size = len(FASTA)
    header = bytearray(entry.tobuf(tarfile.USTAR_FORMAT)[:257].ljust(512, b"\0"))
    header[148:157] = b" " * 8 + b"\0"
    header[148:155] = b"%06o\0" % sum(header)
    Path("a.tar").write_bytes(header + FASTA.encode().ljust(10_240 - 512, b"\0"))
    assert dkmer.sketch("a.tar", scaled=1).names == ["old"]


@pytest.fixture
def files(here):
    Path("a.fa").write_text(f">first of two\n{GENOME[:3000]}\n>second x\n{GENOME[3000:]}\n")
    Path("b.fa").write_text(f">=only\n{changed(GENOME, 0.002)}\n")
    return ["a.fa", "b.fa"]


def test_skanis_names_are_the_titles_of_the_first_contigs(files):
    comparison = dkmer.compare(files, scaled=1, align=True)
    dkmer.compare(files, "pairs", scaled=1, format="skani")
    assert Path("pairs").read_text().splitlines()[1].split("\t")[5:] == ["_=only", "first of two"]
    assert set(comparison.alignments()["query_contig"]) == {"first", "second"}


def test_a_frame_serves_as_any_table(files):
    sheet = pandas.DataFrame({"sample": ["007", "b"], "fasta": files, "ward": ["north", None]})
    store = dkmer.sketch(samples=sheet, output="s.zarr", scaled=1, sequences=True)
    assert store.samples()["ward"].tolist()[0] == "north"
    assert dkmer.sketch(from_file=sheet[["fasta"]], scaled=1).names == ["a", "b"]
    assert store.select(from_file=sheet[1:]).names == ["b"]
    for names in (sheet["sample"][1:], np.array(["b"]), iter("b"), {"b"}):
        assert store.select(names).names == ["b"]
    quality = pandas.DataFrame({"completeness": [50, 99.5], "contamination": 0}, ["007", "b"])
    first = store.cluster("c.tsv", threshold=0.95, quality=quality)
    assert first["representative"].tolist() == ["b", "b"]
    again = store.cluster("c.tsv", threshold=0.95, previous=first.assign(cluster=5), force=True)
    assert again["cluster"].tolist() == [5, 5]
    taxonomy = pandas.DataFrame({"ident": ["007", "b"], "genus": ["A", "B"]})
    store.search("a.fa", "found.tsv", taxonomy=taxonomy)
    assert ";B" in Path("found.tsv").read_text()
    mask = pandas.DataFrame([["first", 0, 3000], ["second", 0, 1000]])
    masked, whole = (dkmer.snps(store, reference="007", mask=one) for one in (mask, None))
    assert masked.compare().matrix().iloc[0, 1] < whole.compare().matrix().iloc[0, 1]
    with pytest.raises(dkmer.InputError, match="the data frame given as a quality report: no line"):
        store.cluster(threshold=0.95, quality=sheet)
    with pytest.raises(dkmer.InputError, match="as a path or a data frame, not dict"):
        store.cluster(threshold=0.95, quality={"b": 1})


def test_a_metric_may_be_spelt_as_its_column(files):
    comparison = dkmer.compare(files, scaled=1, align=True)
    for column, metric in {
        "aligned_ani": "aligned-ani",
        "query_aligned": "aligned-fraction",
    }.items():
        assert comparison.matrix(column).equals(comparison.matrix(metric))


def test_info_of_reads_has_the_genomes_size_and_their_depth():
    genome = plain.dna(20_000)
    facts = dkmer.count({"r": plain.reads(genome, 6000)}, k=21).info()
    assert facts["genome_size"] == pytest.approx(20_000, rel=0.05)
    assert facts["kmer_depth"] == pytest.approx(facts["total"] / 20_000, rel=0.3)
    assert "genome_size" not in dkmer.count({"g": genome}).info()


def test_a_stored_matrix_is_verified(files):
    dkmer.matrix(dkmer.sketch(files, scaled=1), "m.zarr")
    assert dkmer.verify("m.zarr") == []
    with pytest.raises(dkmer.StoreError, match="is a matrix"):
        dkmer.open("m.zarr")
    Path("m.zarr/kmer/c.0").unlink()
    with io.FileIO("m.zarr/counts/c.0.0", "r+") as file:
        file.write(b"x")
    faults = ["counts/c.0.0 has changed", "kmer/c.0 is missing"]
    assert dkmer.verify("m.zarr") == faults
