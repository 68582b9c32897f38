"""Aligned values against MUMmer's, on real assemblies."""

import gzip
from pathlib import Path

import numpy as np
import pandas
import pytest

import dkmer
from tests import plain
from tests.alignment.plain import cut, edited, shuffled

EXAMPLES = Path("/usr/share/doc/ragout/examples")
needs_examples = pytest.mark.skipif(not EXAMPLES.exists(), reason="needs ragout-examples")


def reference(name):
    (path,) = EXAMPLES.glob(f"*/references/{name}.fasta.gz")
    return path


def test_ani_and_aligned_fractions_are_close_to_anim(public_data):
    folder = public_data("ani")
    truth = pandas.read_csv(folder / "truth.tsv", sep="\t").query("set == 'granulosum'")
    found = dkmer.compare(folder / "granulosum", align=True).pairs()
    both = truth.merge(found, left_on=["a", "b"], right_on=["query", "match"])
    errors = (both["aligned_ani"] - both["anim"]).abs()
    assert (len(both), errors.mean() < 0.001, errors.max() < 0.004) == (len(truth), True, True)
    fractions = both[["query_aligned", "match_aligned"]].to_numpy()
    assert np.abs(fractions - both[["a_aligned", "b_aligned"]].to_numpy()).mean() < 0.008


def test_distant_genomes_are_close_to_anib(public_data):
    folder = public_data("ani")
    truth = pandas.read_csv(folder / "anib.tsv", sep="\t").query("anib < 0.9")
    files = [*folder.glob("blochmannia/*.fa.gz"), *folder.glob("distant/*.fa.gz")]
    found = dkmer.compare(sorted(files), sensitive=True).pairs()
    both = truth.merge(found, left_on=["a", "b"], right_on=["query", "match"])
    errors = (both["aligned_ani"] - both["anib"]).abs()
    assert len(both) == truth["b"].str.startswith("GCF").sum()
    assert (errors.mean() < 0.004, errors.max() < 0.015) == (True, True)


@needs_examples
@pytest.mark.parametrize(
    ("first", "second", "flanked", "total"),
    [
        ("MG1655-K12", "DH1", 244, 255),
        ("USA300_FPR3757", "COL", 762, 1815),
        ("H1", "O1_biovar", 161, 205),
    ],
)
def test_snps_are_about_those_of_dnadiff(first, second, flanked, total):
    """The numbers are dnadiff's GSNPs, which have 20 equal bases on each side, and all its SNPs."""
    (snps,) = dkmer.compare([reference(first), reference(second)], align=True).pairs()["snps"]
    assert 0.9 * flanked <= snps <= 1.1 * total


@needs_examples
def test_snps_planted_among_indels_inversions_and_contig_breaks_are_found():
    ((_, genome),) = plain.parse(gzip.decompress(reference("N315").read_bytes()).decode())

    def snps_of(copy):
        pieces = [
            plain.reverse_complement(one) if n % 3 == 1 else one
            for n, one in enumerate(cut(copy, 70_001))
        ]
        samples = {"genome": genome, "copy": shuffled(cut("".join(pieces), 50_000))}
        return dkmer.compare(samples, align=True).pairs()["snps"].item()

    assert snps_of(genome) == 0
    assert snps_of(edited(genome, 0, 200, spacing=1000, longest=900)) == 0
    assert 980 <= snps_of(edited(genome, 1000, 200)) <= 1000
