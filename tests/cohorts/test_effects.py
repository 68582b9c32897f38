"""The effects of changes against whole proteins, and the formats that genes come in."""

import io
import random
import shutil
import subprocess
from pathlib import Path

import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqFeature import SeqFeature, SimpleLocation
from Bio.SeqRecord import SeqRecord
from Bio.SeqUtils import seq3
from hypothesis import given
from hypothesis import strategies as st

import dkmer
from dkmer.cohorts.effects import Annotator, Change
from tests.alignment.plain import edited
from tests.assembly.test_unitigs import sequenced, write_reads
from tests.plain import dna, mutated, reverse_complement

pytestmark = pytest.mark.filterwarnings("ignore::Bio.BiopythonWarning")
LENGTH = 6000
GENES = {
    "plus": (SimpleLocation(600, 1200, 1), 11),
    "minus": (SimpleLocation(1500, 2100, -1), 11),
    "spliced": (SimpleLocation(3000, 3301, -1) + SimpleLocation(2500, 2799, -1), 11),
    "mycoplasmal": (SimpleLocation(4000, 4600, 1), 4),
    "origin": (SimpleLocation(5800, LENGTH, 1) + SimpleLocation(0, 400, 1), 11),
}


def genome():
    """Each gene has a start codon, no stop within it, and one at its end."""
    generator = random.Random(0)
    bases = list(dna(LENGTH))
    for location, _ in GENES.values():
        codons = [
            one
            for one in (dna(3, generator.random()) for _ in range(300))
            if one[:2] not in ("TA", "TG")
        ]
        for site, base in zip(location, "ATGTGG" + "".join(codons[:197]) + "TAA", strict=True):
            bases[site] = base if location.strand > 0 else reverse_complement(base)
    return "".join(bases)


GENOME = genome()


def write_reference(path):
    if path.suffix == ".gff":
        lines = ["##gff-version 3"]
        for name, (location, code) in GENES.items():
            spans = (
                [(5800, LENGTH + 400)]
                if name == "origin"
                else [(one.start, one.end) for one in location.parts]
            )
            facts = f"ID={name};gene={name};product=a%3B b;transl_table={code}"
            strand = "+" if location.strand > 0 else "-"
            lines += [
                f"c\t.\tCDS\t{start + 1}\t{stop}\t.\t{strand}\t0\t{facts}" for start, stop in spans
            ]
        path.write_text("\n".join([*lines, "##FASTA", ">c", GENOME, ""]))
        return path
    record = SeqRecord(Seq(GENOME), "c", "c", annotations={"molecule_type": "DNA"})
    for name, (location, code) in GENES.items():
        facts = {"gene": [name], "product": ["a; b"], "transl_table": [code]}
        record.features.append(SeqFeature(location, "CDS", qualifiers=facts))
    SeqIO.write(record, path, path.suffix[1:])
    return path


@pytest.fixture(scope="module", params=["gb", "embl", "gff"])
def annotator(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("genes")
    dkmer.snps(
        {"a": GENOME}, folder / "c.zarr", reference=write_reference(folder / f"r.{request.param}")
    )
    return Annotator(dkmer.open(folder / "c.zarr")._cohort.reference)


def protein(name, bases):
    location, code = GENES[name]
    return [seq3(acid) for acid in location.extract(Seq(bases)).translate(code)]


@given(st.sampled_from([*GENES]), st.integers(3, 596), st.integers(0, 9))
def test_a_snp_changes_what_the_whole_protein_shows(annotator, name, offset, seed):
    site = [*GENES[name][0]][offset]
    base = mutated(GENOME[site], 1, seed)
    (effect,) = annotator.effects(Change(site, GENOME[site], base))
    old = protein(name, GENOME)[offset // 3]
    new = protein(name, GENOME[:site] + base + GENOME[site + 1 :])[offset // 3]
    term = (
        "stop_gained"
        if new == "Ter"
        else "synonymous_variant"
        if new == old
        else "missense_variant"
    )
    assert (effect.gene.name, effect.gene.product, effect.term) == (name, "a; b", term)
    assert effect.in_protein == f"p.{old}{offset // 3 + 1}{new.replace('Ter', '*')}"


@pytest.mark.parametrize(
    ("site", "lost", "new", "term", "change"),
    [
        (601, 1, "C", "start_lost", "p.Met1?"),
        (605, 1, "A", "stop_gained", "p.Trp2*"),
        (4005, 1, "A", "synonymous_variant", "p.Trp2Trp"),
        (1197, 1, "C", "stop_lost", "p.Ter200Glnext*?"),
        (1199, 1, "G", "stop_retained_variant", "p.Ter200Ter"),
        (603, 0, "C", "frameshift_variant", "p.Trp2fs"),
        (603, 0, "CCC", "conservative_inframe_insertion", "p.Met1_Trp2insPro"),
        (2097, 0, "GGG", "conservative_inframe_insertion", "p.Met1_Trp2insPro"),
        (2094, 3, "", "conservative_inframe_deletion", "p.Trp2del"),
        (1300, 2, "", "intergenic_region", ""),
    ],
)
def test_effects_are_named_as_snpeff_names_them(annotator, site, lost, new, term, change):
    (effect,) = annotator.effects(Change(site, GENOME[site : site + lost], new))
    assert (effect.term, effect.in_protein) == (term, change)


def test_diff_and_the_vcf_name_the_genes(here, cli):
    changed = GENOME[:605] + "A" + GENOME[606:2094] + GENOME[2097:]
    dkmer.snps({"a": GENOME, "b": changed}, "c.zarr", reference=write_reference(Path("r.gb")))
    _, output, summary = cli("diff", "c.zarr", "a", "b")
    assert output.splitlines()[1:] == ["c\t606\tG\tG\tA\t0\tplus\ta; b\tstop_gained\tp.Trp2*"]
    assert "a and b differ at 1 site" in summary
    assert cli("diff", "c.zarr", "a", "b", "--indels")[1].endswith("\tp.Trp2del\n")
    assert "is not for a cohort" in cli("diff", "c.zarr", "a", "b", "--shared")[2]
    note = "ANN=A|stop_gained|HIGH|plus|plus|transcript|plus|protein_coding||c.6G>A|p.Trp2*|||||\t"
    assert note in cli("export", "c.zarr")[1]


def test_features_that_cannot_be_read_cost_only_the_genes(here):
    text = write_reference(Path("r.gff")).read_text()
    Path("r.gff").write_text(text.replace("\t601\t", "\tx\t"))
    with pytest.warns(dkmer.DkmerWarning, match="r.gff: its features cannot be read"):
        cohort = dkmer.snps({"a": GENOME, "b": edited(GENOME, 2, 0)}, reference="r.gff")
    assert cohort.diff("a", "b").shape == (2, 6)


@pytest.mark.skipif(not shutil.which("bcftools"), reason="needs bcftools")
def test_bcftools_moves_no_indel_of_an_assembled_reference(here):
    bases = "".join(dna(150, seed) + dna(1 + seed % 3, seed) * 6 for seed in range(100))
    reads = {
        f"s{seed}": write_reads(f"{seed}.fq", sequenced(edited(bases, 5, 30, seed, 81), 30, seed))
        for seed in range(3)
    }
    cohort = dkmer.snps(reads)
    cohort.export("r.fa", format="reference")
    count = cohort.export("x.vcf", indels=True)
    line = "bcftools norm --check-ref e -f r.fa x.vcf"
    done = subprocess.run(line.split(), check=True, capture_output=True, text=True)
    assert count > 60
    assert f"{count}/0/0/0" in done.stderr
    assert "[W::" not in done.stderr


def test_an_alignment_comes_with_its_constant_sites_and_the_names_of_the_tree(here):
    samples = {"case 1": GENOME, "case_2": edited(GENOME, 3, 0), "c(3)": edited(GENOME, 4, 0, 1)}
    cohort = dkmer.snps(samples, reference="case 1")
    cohort.export("x.fasta")
    whole = io.StringIO()
    cohort.export(whole, all_sites=True)
    columns = [{*one} - {"N"} for one in zip(*whole.getvalue().split()[1::2], strict=True)]
    assert (
        Path("x.fasta.fconst").read_text()
        == ",".join(str(columns.count({base})) for base in "ACGT") + "\n"
    )
    assert all(f"{name[1:]}:" in cohort.tree() for name in Path("x.fasta").read_text().split()[::2])


def test_a_file_of_constant_sites_is_replaced_only_by_force(here):
    cohort = dkmer.snps({"a": GENOME, "b": edited(GENOME, 3, 0)}, reference="a")
    Path("x.fasta.fconst").write_text("mine")
    with pytest.raises(dkmer.StoreError, match=r"x\.fasta\.fconst"):
        cohort.export("x.fasta")
    assert (Path("x.fasta.fconst").read_text(), Path("x.fasta").exists()) == ("mine", False)
    assert cohort.export("x.fasta", force=True) == 3
