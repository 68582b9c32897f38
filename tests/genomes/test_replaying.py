"""Sketches of packed genomes equal those of their files."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dkmer
from tests import plain

METHODS = [{"scaled": 1, "abundance": True}, {"method": "fracminhash", "scaled": 2}]


@given(plain.related_samples(most=4), st.sampled_from(METHODS), st.sampled_from([1, 7, 1 << 19]))
def test_runs_are_replayed_whole_in_batches_of_any_size(samples, method, batch):
    with warnings.catch_warnings(action="ignore"), pytest.MonkeyPatch.context() as patch:
        patch.setattr("dkmer.genomes.replaying._BATCH_BASES", batch)
        packed, direct = (
            dkmer.sketch(samples, k=9, sequences=one, **method) for one in (True, False)
        )
        assert packed.samples().equals(direct.samples())
        for name in samples:
            assert np.array_equal(packed.dump(name), direct.dump(name))


def test_syncmers_go_on_across_batches(monkeypatch):
    monkeypatch.setattr("dkmer.genomes.replaying._BATCH_BASES", 100)
    genome = plain.dna(3000)
    pair = {"a": genome, "b": plain.mutated(genome, 5)}
    options = {"method": "iblt", "keys": "kmers"}
    packed, direct = (dkmer.sketch(pair, sequences=one, **options) for one in (True, False))
    assert packed.diff("a", "b").equals(direct.diff("a", "b"))
