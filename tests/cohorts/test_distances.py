"""A cohort's distances and genotypes against a plain alignment of its samples' letters."""

import io
import itertools
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import minimum_spanning_tree

import dkmer
from dkmer.cohorts import genotypes, sample_arrays
from dkmer.cohorts.calls import Calls, CallSet
from dkmer.cohorts.evidence import EvidenceSet
from dkmer.cohorts.reference import Reference
from dkmer.cohorts.regions import Regions
from dkmer.cohorts.stored_cohort import COHORT, FACTS, StoredCohort
from dkmer.engine.schedulers import running
from dkmer.engine.stores import Store
from dkmer.store.samples import SampleTable
from dkmer.store.scratch import Scratch
from dkmer.trees.spanning import spanning_forest
from tests.plain import dna, mutated

pytestmark = pytest.mark.filterwarnings("ignore:under half")


def cohort_of(reference, rows, mask=()):
    """A cohort whose samples have these letters, with N where they are not called."""
    codes = np.array([["ACGTN".index(letter) for letter in row] for row in [reference, *rows]])
    own, codes = codes[0], np.where(codes[0] == 4, 4, codes[1:])
    samples, sites = np.nonzero(codes == 4)
    uncalled = Regions.of(samples << 32 | sites, (samples << 32 | sites) + 1)
    samples, sites = np.nonzero(codes != own)
    found = Calls.of(len(rows), (samples << 32 | sites) << 2 | codes[samples, sites] & 3, uncalled)
    mask = np.array(mask, int)
    sizes = np.delete(codes != 4, mask, axis=1).sum(axis=1)
    genomes = dkmer.sketch({"r": reference}, sequences=True, scaled=1)._sketches.genomes
    content = StoredCohort(
        Reference.of("r", genomes, 0),
        Regions.of(mask, mask + 1),
        SampleTable.of_sizes([f"s{number:02}" for number in range(len(rows))], sizes),
        np.zeros((len(rows), len(FACTS)), int),
        CallSet.written(found, len(reference), Scratch(None, 1 << 30), 0),
        EvidenceSet.none(len(rows), len(reference)),
    )
    return dkmer.Cohort(Store(COHORT, content))


def blanked(row, start, length):
    return row[:start] + "N" * len(row[start : start + length]) + row[start + length :]


def plain_rows(reference, rows, mask, core):
    """The letters that count. A sample that has failed has none."""
    is_open = [letter != "N" and site not in mask for site, letter in enumerate(reference)]

    def only(row, are_used):
        return "".join(one if used else "N" for one, used in zip(row, are_used, strict=True))

    rows = [only(row, is_open) for row in rows]
    rows = [row if 2 * (len(row) - row.count("N")) >= sum(is_open) else None for row in rows]
    usable = [row for row in rows if row]
    shares = [1 - column.count("N") / len(column) for column in zip(*usable, strict=True)]
    return [row and only(row, [share >= (core or 0) - 1e-9 for share in shares]) for row in rows]


def plain_pair(first, second, sites):
    """A pair that is compared on under half of the sites has no distance."""
    both = [pair for pair in zip(first or "", second or "", strict=False) if "N" not in pair]
    return sum(one != other for one, other in both) if 2 * len(both) >= sites else -1, len(both)


@st.composite
def cohorts(draw):
    generator = random.Random(draw(st.integers(0, 1 << 30)))
    reference = blanked(dna(200, generator.random()), 90, generator.randrange(5))
    rows = [mutated(reference.replace("N", "A"), generator.randrange(30), generator.random())]
    for _ in range(draw(st.integers(1, 9))):
        rows.append(mutated(generator.choice(rows), generator.randrange(25), generator.random()))
    for number in generator.choices(range(1, len(rows)), k=2 * len(rows)):
        start = generator.choice([0, 180, generator.randrange(200)])
        rows[number] = blanked(rows[number], start, generator.choice([1, 20, 20, 90]))
    mask = generator.sample(range(200), draw(st.sampled_from([0, 10])))
    return reference, rows, mask, draw(st.sampled_from([None, 0.5, 0.75]))


@given(cohorts(), st.sampled_from([1, 3, 512]))
def test_distances_are_those_of_the_plain_alignment(given, batch):
    reference, rows, mask, core = given
    letters = plain_rows(reference, rows, mask, core)
    pairs = list(itertools.combinations(letters, 2))
    if core:
        sites = sum({*column} != {"N"} for column in zip(*filter(None, letters), strict=True))
    else:
        sites = sum(letter != "N" and site not in mask for site, letter in enumerate(reference))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sample_arrays, "_MOST_IN_A_BATCH", batch)
        patch.setattr("dkmer.cohorts.comparing._ROWS_A_BLOCK", 1)
        comparison = cohort_of(reference, rows, mask).compare(core=core, mask_recombination=False)
        found = comparison.pairs()[["snps", "compared"]].fillna(-1)
        matrix = comparison.matrix().fillna(-1).to_numpy()
    assert list(found.itertuples(index=False)) == [plain_pair(*pair, sites) for pair in pairs]
    assert matrix[np.triu_indices(len(rows), 1)].tolist() == found["snps"].tolist()
    assert (matrix == matrix.T).all()


def exported(cohort, **options):
    stream = io.StringIO()
    cohort.export(stream, **options)
    return stream.getvalue().splitlines()


@settings(max_examples=30)
@given(cohorts(), st.sampled_from([64, 1 << 24]))
def test_each_export_has_the_letters_of_the_plain_alignment(given, cells):
    reference, rows, mask, core = given
    wanted = plain_rows(reference, rows, mask, core)
    usable = [row for row in wanted if row]
    columns = list(zip(*(row or "N" * 200 for row in wanted), strict=True))
    cohort = cohort_of(reference, rows, mask)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(genotypes, "_MOST_CELLS", cells)
        assert exported(cohort, all_sites=True, core=core)[1::2] == usable
        if variable := [site for site in range(200) if len({*columns[site]} - {"N"}) > 1]:
            lines = exported(cohort, format="fasta", core=core)[1::2]
            assert lines == ["".join(row[site] for site in variable) for row in usable]
        records = [line.split("\t") for line in exported(cohort, core=core) if line[0] != "#"]
        dataset = cohort.dataset(core=core).compute()
    sites = [site for site in range(200) if {*columns[site]} - {"N", reference[site]}]
    assert [(int(one[1]) - 1, one[3]) for one in records] == [(at, reference[at]) for at in sites]
    assert (dataset["variant_position"] - 1).values.tolist() == sites
    for row, (site, record) in enumerate(zip(sites, records, strict=True)):
        alleles = [record[3], *record[4].split(",")]
        assert (
            tuple("N" if one == "." else alleles[int(one)] for one in record[9:]) == columns[site]
        )
        alleles = [*dataset["variant_allele"].values[row], "N"]
        assert (
            tuple(alleles[one] for one in dataset["call_genotype"].values[row, :, 0])
            == columns[site]
        )


@settings(max_examples=20)
@given(cohorts())
def test_the_spanning_forest_is_as_short_as_that_of_the_whole_matrix(given):
    comparison = cohort_of(
        given[0], [row.replace("N", "A") for row in given[1]], given[2]
    ).compare()
    wanted = minimum_spanning_tree(np.triu(comparison.matrix().fillna(-1) + 1, 1))
    with running({"threads": 2}) as runner:
        forest = spanning_forest(comparison._comparison, runner)
    assert sorted(forest.lengths + 1) == sorted(wanted.data)
    tree = forest.rooted_at_centres(len(comparison))
    below = tree.parents >= 0
    assert below.sum() == len(forest.lengths)
    assert (2 * tree.sizes[below] <= len(comparison)).all()


GENOME = dna(300_000)


def with_import(genome, start, length=3000, snps=30):
    return genome[:start] + mutated(genome[start : start + length], snps) + genome[start + length :]


def test_an_import_counts_once_and_only_in_the_pairs_that_differ_by_it():
    parent = mutated(GENOME, 5, 1)
    imported = with_import(parent, 100_000)
    rows = [GENOME, parent, mutated(GENOME, 8, 2), imported, mutated(imported, 3, 3)]
    cohort = cohort_of(GENOME, rows)
    whole = cohort.compare(mask_recombination=False).pairs()
    masked = cohort.compare().pairs()
    is_across = (whole["query"] < "s03") & (whole["match"] >= "s03")
    assert (whole["snps"] - masked["snps"]).tolist() == (29 * is_across).tolist()
    assert masked["imported"].tolist() == (29 * is_across).tolist()
    assert cohort.diff("s01", "s04")["imported"].sum() == 30
    alone = cohort.select(["s04", "s01"]).compare().pairs()
    assert alone["snps"].tolist() == [4]
    lines = exported(cohort, all_sites=True, mask_recombination=True)[1::2]
    assert [2500 < line.count("N") <= 3000 for line in lines] == [False] * 3 + [True] * 2
    assert len(exported(cohort, format="fasta", mask_recombination=True)[1]) == 16


@pytest.mark.parametrize("snps", [10, 300, 3000])
def test_snps_that_fall_at_random_are_not_masked(snps):
    cohort = cohort_of(GENOME, [mutated(GENOME, snps, seed) for seed in range(8)])
    assert cohort.compare(mask_recombination=False).pairs().equals(cohort.compare().pairs())


def test_many_imports_do_not_hide_each_other():
    copy = mutated(GENOME, 20)
    sites = [site for site in range(len(copy)) if copy[site] != GENOME[site]]
    well_outside = sum(4200 < (site - 10_000) % 15_000 < 13_800 for site in sites)
    for start in range(10_000, 300_000, 15_000):
        copy = with_import(copy, start)
    (snps,) = cohort_of(GENOME, [GENOME, copy]).compare().pairs()["snps"]
    assert 5 < well_outside <= snps - 20 <= 20


def test_over_a_twentieth_of_the_genome_is_no_import():
    cohort = cohort_of(GENOME, [GENOME, with_import(GENOME, 50_000, 20_000, 200)])
    assert cohort.compare().pairs()[["snps", "imported"]].values.tolist() == [[200, 0]]
