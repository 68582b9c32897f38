"""Sequence types of genomes that were made of known alleles."""

from pathlib import Path

import pytest

import dkmer
from tests.genes.test_locate import write
from tests.plain import dna, mutated, reverse_complement

LOCI = {
    name: [mutated(dna(450, seed), 4, number) for number in range(3)]
    for seed, name in enumerate(["abc", "def_A"])
}
PROFILES = "ST\tabc\tdef_A\tclonal_complex\n1\t1\t1\t5\n7\t2\t3\t5\n"


@pytest.fixture
def scheme(here):
    Path("scheme").mkdir()
    for name, alleles in LOCI.items():
        write(f"scheme/{name}.tfa", {f"{name}_{n}": one for n, one in enumerate(alleles, 1)})
    Path("scheme/profiles.txt").write_text(PROFILES)
    return "scheme"


def genome(*genes):
    return "".join(dna(1000, 10 + seed) + gene for seed, gene in enumerate(genes))


def test_each_kind_of_allele_and_type(scheme):
    first, second = LOCI.values()
    genomes = {
        "known": genome(first[1], reverse_complement(second[2]), mutated(second[0], 70)),
        "new profile": genome(first[1], second[0]),
        "new allele": genome(first[0], second[0][:-1] + mutated(second[0][-1], 1)),
        "cut": genome(first[0], second[1][:300]),
        "two": genome(first[0], first[2], second[0]),
        "with Ns": genome(first[0][:9] + "N" + first[0][10:], second[0]),
        "lacking": genome(first[0]),
        "other": dna(3000, 99),
    }
    with pytest.warns(dkmer.DkmerWarning, match="as in another species, in other$"):
        found = dkmer.locate(genomes, scheme)
    assert found.columns.tolist() == ["name", "st", "abc", "def_A"]
    assert [" ".join(row[1:]) for row in found.fillna("NA").to_numpy()] == [
        "7 2 3", "new 2 1", "NA 1 ~1", "NA 1 2?", "NA 1,3 1", "NA 1? 1", "NA 1 NA", "NA NA NA",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PROFILES.replace("clonal_complex", "ghi"), "has the locus ghi, and no allele"),
        (PROFILES.replace("\t3\t", "\t\t"), "line 3: a profile is its type"),
        (PROFILES + "8\t2\t3\t5\n", "line 4: the types 7 and 8 have the same alleles"),
        ("ST\tabc\n1\t1\n", "has no column for the locus def_A"),
        ("ST\tabc\tdef_A\n", "has no profile"),
        ("", "a table of profiles starts with the heading ST"),
    ],
)
def test_a_damaged_scheme_gets_a_message(scheme, text, message):
    Path("scheme/profiles.txt").write_text(text)
    with pytest.raises(dkmer.InputError, match=f"profiles.txt:? {message}"):
        dkmer.locate({"a": dna(999)}, scheme)


def test_the_command_prints_types_or_with_all_the_copies(scheme, cli):
    write("a.fa", {"c": genome(*(alleles[0] for alleles in LOCI.values()))})
    _, output, summary = cli("locate", "a.fa", scheme)
    assert (output, "warning" in summary) == ("name\tst\tabc\tdef_A\na\t1\t1\t1\n", False)
    assert cli("locate", "a.fa", scheme, "--all")[1].count("\n") == 7
