"""Files as other programs write them, and names that other programs cannot take."""

from pathlib import Path

import pytest

import dkmer
from dkmer.formats.bed import BedFile
from dkmer.formats.lineages import Lineage
from tests.plain import dna, fasta, mutated
from tests.sequences import writers

COLI = "Pseudomonadota;Gammaproteobacteria;Enterobacterales;Enterobacteriaceae;"
COLI += "Escherichia;Escherichia coli"
CEREUS = "Bacillota;Bacilli;Bacillales;Bacillaceae;Bacillus;{}Bacillus cereus;Bacillus cereus E33L"
YEAST = "Ascomycota;{}Saccharomycetes;Saccharomycetales;Saccharomycetaceae;"
YEAST += "Saccharomyces;Saccharomyces cerevisiae"
PHAGE = "Uroviricota;Caudoviricetes;{}Straboviridae;{}Tequatrovirus;Tequatrovirus T4"


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (f"Bacteria;{COLI}", f"Bacteria;{COLI}"),
        (f"cellular organisms; Bacteria; Pseudomonadati; {COLI}", f"Bacteria;{COLI}"),
        (
            "Bacteria;Terrabacteria group;" + CEREUS.format("Bacillus cereus group;"),
            "Bacteria;" + CEREUS.format(""),
        ),
        (
            "Eukaryota;Opisthokonta;Fungi;Dikarya;"
            + YEAST.format("saccharomyceta;Saccharomycotina;"),
            "Eukaryota;" + YEAST.format(""),
        ),
        (
            "Viruses;Duplodnaviria;Heunggongvirae;" + PHAGE.format("", "Tevenvirinae;"),
            "Viruses;" + PHAGE.format(";", ""),
        ),
        (
            "d__Bacteria;k__Bacillati;p__Bacillota;g__Bacillus",
            "d__Bacteria;p__Bacillota;;;;g__Bacillus",
        ),
    ],
)
def test_ncbis_further_levels_take_no_rank(text, wanted):
    assert Lineage.of_text(text).text == wanted


@pytest.mark.parametrize(
    ("locus", "version", "name"),
    [
        ("NODE_1_length_900_cov_3.5900 bp", "", "NODE_1_length_900_cov_3.5"),
        ("pUC 900 bp", ".", "pUC"),
    ],
)
def test_a_contig_of_prokka_or_snapgene_has_its_own_name(here, locus, version, name):
    sequence = writers.genbank([dna(900)]).decode().rpartition("\nORIGIN")[2]
    features = "FEATURES             Location/Qualifiers\n     source          1..900"
    Path("a.gbk").write_text(
        f"LOCUS       {locus} DNA linear\nVERSION     {version}\n{features}\nORIGIN{sequence}"
    )
    assert dkmer.locate("a.gbk", {"gene": dna(900)[100:400]})["contig"].tolist() == [name]


def test_names_cannot_break_a_tree_or_run_in_a_spreadsheet(here, cli):
    Path("a (1),b.fa").write_text(f">=c\n{dna(900)}\n")
    Path("c:d;.fa").write_text(fasta([mutated(dna(900), 5)]))
    lines = cli("compare", ".", "--format", "phylip")[1].splitlines()
    assert [line.split()[0] for line in lines[1:]] == ["a__1__b", "c_d_"]
    assert "\t_=c\t" in cli("locate", "a (1),b.fa", "c:d;.fa")[1]


def test_places_as_r_and_pandas_write_them_are_whole_numbers(here):
    Path("m.bed").write_text("c\t1e+04\t1.25e+04\nc\t1000.0\t2000.0\n")
    assert [row[2:] for row in BedFile("m.bed").rows] == [(10_000, 12_500), (1000, 2000)]
    Path("m.bed").write_text("c\t1.000\t2.000\n")
    with pytest.raises(dkmer.InputError, match="whole numbers"):
        BedFile("m.bed")


def test_an_append_takes_a_heading_in_another_case_as_the_same(here):
    for name, heading in (("a", "ward"), ("b", "Ward")):
        Path(f"{name}.fa").write_text(fasta([dna(900, name)]))
        Path("s.csv").write_text(f"sample,fasta,{heading}\n{name},{name}.fa,{name}1\n")
        store = dkmer.sketch("s.csv", "s.zarr", append=True)
    assert store.samples().filter(regex="(?i)ward").to_dict("list") == {"ward": ["a1", "b1"]}
