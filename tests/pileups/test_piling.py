"""Pileups against a plain one, which is told where each read belongs."""

import random
from collections import Counter

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dkmer.engine.schedulers import running
from dkmer.inputs.finding import find_samples
from dkmer.pileups import events
from dkmer.pileups.events import END_MARGIN
from dkmer.pileups.indels import Indel
from dkmer.pileups.piling import Pileup, StoredTarget, pile_up
from dkmer.pileups.target import PADDING, Target
from tests import plain
from tests.plain import dna, mutated, reverse_complement

GENOME = dna(4000)
TARGET = Target.of(np.array([*map("ACGT".index, GENOME)], np.uint8), np.array([0, len(GENOME)]))


def plain_pileup(placed):
    """The depth of each site, and how many reads of each strand have each other base there."""
    depths, others = [0] * len(GENOME), Counter()
    for start, read, strand in placed:
        for offset in range(END_MARGIN, len(read) - END_MARGIN):
            depths[start + offset] += 1
            if read[offset] != GENOME[start + offset]:
                others[start + offset, read[offset], strand] += 1
    return depths, others


def piled(path, **run):
    with running(run) as runner, runner.scratch() as scratch:
        sample = find_samples(str(path), {}).samples[0]
        partials, _ = pile_up(sample, StoredTarget.put(TARGET, scratch), scratch, runner)
        pileup = Pileup.of(partials, 4 * len(TARGET.packed))
    both = np.cumsum(pileup.steps)[:-1]
    others = Counter()
    for word, count in pileup.events.tolist():
        assert word >> events.KIND_SHIFT & 3 == events.MISMATCH
        others[(word >> events.POSITION_SHIFT) - PADDING, "ACGT"[word >> 1 & 3], word & 1] += count
    return (both + both[::-1])[PADDING : PADDING + len(GENOME)].tolist(), others


def placed_reads(seed, length, count=60):
    """Their errors lie apart, and not at the ends, so that each read has one best alignment."""
    generator = random.Random(seed)
    placed = []
    for _ in range(count):
        start = generator.randrange(len(GENOME) - length)
        read = list(GENOME[start : start + length])
        places = range(generator.randrange(8, 20), length - 8, 30)
        for place in generator.sample(places, generator.randrange(len(places) + 1)):
            read[place] = mutated(read[place], 1, generator.random())
        placed.append((start, "".join(read), generator.randrange(2)))
    return placed


def write(path, placed):
    path.write_text(
        plain.fastq([reverse_complement(read) if strand else read for _, read, strand in placed])
    )
    return path


@settings(max_examples=25)
@given(st.integers(0, 1 << 30), st.sampled_from([75, 150, 1500]), st.sampled_from([None, 997]))
def test_a_pileup_is_the_plain_one(tmp_path_factory, seed, length, chunk_size):
    placed = placed_reads(seed, length)
    path = write(tmp_path_factory.mktemp("reads") / "r.fq", placed)
    assert piled(path, chunk_size=chunk_size, threads=2) == plain_pileup(placed)


def test_a_cluster_adds_the_same_chunks(tmp_path, cluster):
    placed = placed_reads(1, 150, 300)
    run = {"scheduler": cluster.scheduler_address, "chunk_size": 5000}
    assert piled(write(tmp_path / "r.fq", placed), **run) == plain_pileup(placed)


@given(st.text("AC", min_size=12, max_size=30), st.text("AC", max_size=4), st.data())
def test_an_indel_moves_to_the_first_place_that_gives_the_same_bases(text, inserted, data):
    def applied(place, new):
        return bases[:place] + new + bases[place + deleted :]

    bases, inserted = text.encode(), inserted.encode()
    deleted = 0 if inserted else data.draw(st.integers(1, 4))
    place = data.draw(st.integers(1, len(bases) - 5))
    wanted = applied(place, inserted)
    places = [
        at
        for at in range(1, len(bases) - deleted + 1)
        if applied(at, wanted[at : at + len(inserted)]) == wanted
    ]
    found, end = Indel(place, deleted, inserted).with_tract(lambda low, high: bases[low:high], 1)
    assert (found.place, end) == (places[0], places[-1] + deleted)
    assert applied(found.place, found.inserted) == wanted
