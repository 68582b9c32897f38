from collections import Counter

import mmh3
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dkmer import CountBF, OptionError

PAIRS = st.lists(st.tuples(st.text("ACGTé", max_size=70), st.integers(0, 300)), max_size=90)


def places(filter, key):
    """A key's counters, by the paper's Algorithm 3."""
    hashes = (mmh3.hash64(key.encode(), seed, signed=False)[0] for seed in range(filter.hashes))
    sides = *filter.shape, 64 // filter.counter_bits
    return [tuple(value % side for side in sides) for value in hashes]


@given(PAIRS, PAIRS, st.integers(1, 4), st.sampled_from([1, 3, 5, 8, 13, 32]))
def test_merged_filters_equal_plain_saturating_counters(first, second, hashes, bits):
    filters = [CountBF(20, hashes=hashes, counter_bits=bits) for _ in range(2)]
    counters = Counter()
    for filter, pairs in zip(filters, (first, second), strict=True):
        filter.add([key for key, _ in pairs], [count for _, count in pairs])
        for key, count in pairs:
            for place in places(filter, key):
                counters[place] = min(counters[place] + count, 2**bits - 1)
    filters[0].merge(filters[1])
    keys = [key for key, _ in first + second] + ["absent"]
    wanted = [min(counters[place] for place in places(filters[0], key)) for key in keys]
    assert filters[0].query(keys).tolist() == wanted


def test_the_sides_are_the_primes_of_the_paper():
    # sqrt(14,377,588 / 128) is 335.1, and the primes go on 337, 347, 349, 353.
    assert CountBF(1_000_000, fpp=0.001).shape == (337, 353)


def test_the_number_of_items_may_be_a_float_but_not_negative():
    assert CountBF(1e6, fpp=0.001).shape == (337, 353)
    with pytest.raises(ValueError, match="items must be"):
        CountBF(-0.5)


@pytest.mark.parametrize("other", [{"items": 999}, {"hashes": 3}, {"counter_bits": 4}])
def test_filters_that_differ_refuse_to_merge(other):
    with pytest.raises(OptionError, match=next(iter(other)).replace("items", "shape")):
        CountBF(10).merge(CountBF(**{"items": 10} | other))
