"""The aligner against the truth, on simulated genomes with repeats, indels and contig breaks.

Each limit is the largest error over the seeds, rounded up. Lower it when the aligner gets better.
"""

from typing import NamedTuple

import numpy as np
import pytest

import dkmer
from tests.alignment.simulation import is_within, make_genome, make_relative

SEEDS = range(3)
LENGTH = 300_000
EVENTS = {"lost": (12_000, 3000), "gained": (20_000, 8000), "inversions": (40_000, 2000)}


class Limits(NamedTuple):
    """How far each value may be from the truth."""

    ani: float
    aligned: float
    snps_too_few: int
    indels: int


# A tenth of these genomes is repeats. What cannot be told there or beside an indel is not called.
COMPLETE = {
    0.9999: Limits(ani=1e-8, aligned=2e-5, snps_too_few=1, indels=0),
    0.999: Limits(ani=1e-7, aligned=1e-5, snps_too_few=4, indels=1),
    0.99: Limits(ani=1.2e-5, aligned=1e-5, snps_too_few=85, indels=11),
    0.97: Limits(ani=6e-5, aligned=3e-5, snps_too_few=20, indels=0),
    0.95: Limits(ani=1.6e-4, aligned=5e-5, snps_too_few=45, indels=0),
    0.9: Limits(ani=5.5e-4, aligned=6e-5, snps_too_few=160, indels=2),
}
# Where the contigs of two drafts overlap by only a little, nothing aligns.
DRAFTS = {
    0.9999: Limits(ani=4e-6, aligned=5e-4, snps_too_few=1, indels=0),
    0.999: Limits(ani=2.5e-5, aligned=1.7e-3, snps_too_few=8, indels=1),
    0.99: Limits(ani=7e-5, aligned=1.6e-3, snps_too_few=175, indels=21),
    0.97: Limits(ani=2.1e-4, aligned=1.4e-3, snps_too_few=140, indels=25),
    0.95: Limits(ani=4e-4, aligned=7.5e-3, snps_too_few=150, indels=32),
    0.9: Limits(ani=1.15e-3, aligned=3.3e-2, snps_too_few=970, indels=110),
}


def aligned(query, match):
    pairs = dkmer.compare({"query": query, "match": match}, align=True, scaled=20).pairs()
    (found,) = pairs.itertuples()
    return found


def check(found, truth, limits):
    assert found.aligned_ani == pytest.approx(truth.ani, abs=limits.ani)
    assert found.query_aligned == pytest.approx(truth.genome_aligned, abs=limits.aligned)
    assert found.match_aligned == pytest.approx(truth.relative_aligned, abs=limits.aligned)
    assert -limits.snps_too_few <= found.snps - len(truth.snps) <= 0
    assert found.indels == pytest.approx(truth.indels, abs=limits.indels)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("identity", COMPLETE)
def test_complete_genomes(identity, seed):
    genome = make_genome(seed, LENGTH)
    relative = make_relative(genome, seed, identity, **EVENTS)
    check(aligned(genome.contigs(), relative.contigs), relative, COMPLETE[identity])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("identity", DRAFTS)
def test_drafts_that_break_at_different_places(identity, seed):
    genome = make_genome(seed, LENGTH)
    relative = make_relative(genome, seed, identity, **EVENTS, breaks=60)
    contigs = genome.contigs(breaks=range(7001, LENGTH, 7001))
    check(aligned(contigs, relative.contigs), relative, DRAFTS[identity])


@pytest.mark.parametrize("seed", SEEDS)
def test_two_incomplete_copies_of_one_genome(seed):
    """They do not differ. Different copies of a repeat align, but their mismatches are no SNPs."""
    contigs = np.array(make_genome(seed, LENGTH).contigs(breaks=range(5000, LENGTH, 5000)))
    in_query, in_match = np.random.default_rng(seed).random((2, len(contigs))) < 0.6
    shared = np.sum(in_query & in_match)
    found = aligned(contigs[in_query].tolist(), contigs[in_match].tolist())
    assert found.aligned_ani == pytest.approx(1, abs=9e-4)
    assert found.query_aligned == pytest.approx(shared / in_query.sum(), abs=0.045)
    assert found.match_aligned == pytest.approx(shared / in_match.sum(), abs=0.045)
    assert found.snps == 0
    assert found.indels == 0


def test_the_simulation_reports_what_it_planted():
    genome = make_genome(0, LENGTH)
    relative = make_relative(genome, 0, 0.95, **EVENTS, breaks=60)
    (text,) = genome.contigs()
    snps = []
    for contig, origins in zip(relative.contigs, relative.origins, strict=True):
        is_old = origins >= 0
        places = origins[is_old]
        bases = np.array(list(contig))[is_old]
        # Places that run backwards are on the other strand. A step of more than 30 is a jump.
        steps = np.diff(places)
        before = np.append(steps[:1], steps)
        after = np.append(steps, steps[-1:])
        is_reversed = np.where(abs(after) <= 30, after, before) < 0
        bases[is_reversed] = ["TGCA"["ACGT".index(base)] for base in bases[is_reversed]]
        snps += [place for place, base in zip(places, bases, strict=True) if text[place] != base]
    assert sorted(snps) == relative.snps.tolist()
    origins = np.concatenate(relative.origins)
    is_gone = is_within(np.arange(LENGTH), np.concatenate([relative.lost, relative.deletions]))
    assert np.array_equal(np.sort(origins[origins >= 0]), np.flatnonzero(~is_gone))
    assert np.sum(origins < 0) == relative.insertions[:, 1].sum() + sum(EVENTS["gained"])
    assert relative.ani == pytest.approx(0.95, abs=0.001)
