"""The structures on their own, against plain versions."""

import math
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dkmer import BCSF, CSF, BloomFilter, CountMin, InputError, MaxMin, OptionError, SetMin
from dkmer.countmaps.structures import ribbon
from dkmer.countmaps.structures.spectrum import Spectrum

INTEGERS = st.integers(-(2**63), 2**63 - 1) | st.integers(-3, 3)
KEYS = st.integers(0, 2**64 - 1)
MAPS = st.dictionaries(KEYS, st.integers(-70, 70) | st.just(1) | INTEGERS, max_size=150)
GOLDEN = 0x9E3779B97F4A7C15


def mix(word):
    word %= 2**64
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    return word ^ word >> 31


def cells(sketch, key):
    """A key's cells, as docs/format.md gives them."""
    hashed = mix(key + (sketch.seed + 1) * GOLDEN)
    return [
        (r, (mix(hashed + r * GOLDEN) >> 32) * sketch.columns >> 32) for r in range(sketch.rows)
    ]


def saved(structure):
    return type(structure)._from_arrays(*structure._arrays())


def by_rarity(pairs):
    supports = Counter(pairs.values())
    return sorted(supports, key=lambda label: (supports[label], -label)) or [0]


def in_overlapping_parts(kind, pairs, **size):
    """One part is merged in, and one added after the sketch has been asked."""
    keys, labels = list(pairs), list(pairs.values())
    first, second = (kind(Counter(labels), **size) for _ in range(2))
    first.add(keys[:60], labels[:60])
    second.add(keys[30:90], labels[30:90])
    first.merge(second)
    first.query(keys)
    first.add(keys[80:], labels[80:])
    return first


@given(MAPS, st.integers(1, 6), st.integers(1, 40), st.integers(0, 9))
def test_set_min_and_max_min_equal_plain_ones(pairs, rows, columns, seed):
    size = {"rows": rows, "columns": columns, "seed": seed}
    order = by_rarity(pairs)
    set_min, max_min = (in_overlapping_parts(kind, pairs, **size) for kind in (SetMin, MaxMin))
    sets = defaultdict(lambda: {len(order) - 1})
    for key, label in pairs.items():
        for cell in cells(set_min, key):
            sets[cell].add(order.index(label))
    keys = [*pairs, 12345]
    sets_by_key = [[sets[cell] for cell in cells(set_min, key)] for key in keys]
    rarest_shared = [order[min(set.intersection(*key_sets))] for key_sets in sets_by_key]
    commonest_of_rarest = [order[max(map(min, key_sets))] for key_sets in sets_by_key]
    for sketch in (set_min, saved(set_min)):
        assert sketch.query(keys).tolist() == rarest_shared
    for sketch in (max_min, saved(max_min)):
        assert sketch.query(keys).tolist() == commonest_of_rarest
    whole = SetMin(Counter(pairs.values()), **size)
    whole.add(list(pairs), list(pairs.values()))
    assert [a.tolist() for a in whole._arrays()] == [a.tolist() for a in set_min._arrays()]


@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(0, 2**62) | st.integers(0, 5))),
    st.booleans(),
)
def test_count_min_equals_a_plain_one(updates, conservative):
    sketch = CountMin({2: 9}, rows=3, columns=7)
    sums = Counter()
    sketch.add([key for key, _ in updates], [n for _, n in updates], conservative=conservative)
    for key, count in updates:
        if count == 2:  # The commonest count is left out.
            continue
        least = min(sums[cell] for cell in cells(sketch, key))
        for cell in cells(sketch, key):
            sums[cell] = max(sums[cell], least + count) if conservative else sums[cell] + count
    least = [min(sums[cell] for cell in cells(sketch, key)) for key in range(31)]
    assert saved(sketch).query(range(31)).tolist() == [min(n, 2**63 - 1) or 2 for n in least]
    sketch.merge(sketch)
    assert sketch.query(range(31)).tolist() == [min(2 * n, 2**63 - 1) or 2 for n in least]


@given(
    st.dictionaries(st.integers(1, 99), st.integers(1, 10**6), min_size=2, max_size=9),
    st.sampled_from([0.1, 0.001]),
)
def test_dimensions_follow_algorithm_1(supports, epsilon):
    order = sorted(supports, key=lambda label: (supports[label], -label))

    def error(rows, columns):
        return sum(
            supports[label]
            * abs(rarer - label)
            * (1 - math.exp(-supports[rarer] / columns)) ** rows
            for place, label in enumerate(order)
            for rarer in order[:place]
        )

    allowed = epsilon * sum(label * keys for label, keys in supports.items())
    rows = 1
    columns = math.ceil(1.44 * supports[order[-2]])
    while error(rows, columns) > allowed:
        rows += 1
    cells = rows * columns
    while rows and error(rows, math.ceil(cells / rows)) < allowed:
        rows -= 1
    sketch = SetMin(supports, epsilon)
    assert (sketch.rows, sketch.columns) == (rows + 1, math.ceil(cells / (rows + 1)))
    assert sketch.expected_error() == pytest.approx(error(sketch.rows, sketch.columns))


def test_sketches_refuse_what_does_not_fit():
    sketch = SetMin({1: 9, 2: 1}, rows=2, columns=5)
    with pytest.raises(InputError, match="label 3 is not in the spectrum"):
        sketch.add([1], [3])
    with pytest.raises(InputError, match="2 keys but 1 labels"):
        sketch.add([1, 2], [1])
    with pytest.raises(InputError, match="must be integers"):
        sketch.add([1], [1.5])
    for keys in ([1, "a"], [1.5, 2.5]):
        with pytest.raises(InputError, match="keys must be"):
            sketch.query(keys)
    with pytest.raises(OptionError, match="give rows and columns"):
        CountMin({})
    for name, value in {"rows": 3, "columns": 6, "seed": 1}.items():
        with pytest.raises(OptionError, match=name):
            sketch.merge(SetMin({1: 9, 2: 1}, **{"rows": 2, "columns": 5, name: value}))
    with pytest.raises(OptionError, match="labels"):
        sketch.merge(SetMin({1: 1, 2: 9}, rows=2, columns=5))
    with pytest.raises(OptionError, match="epsilon"):
        Spectrum({1: 1}).dimensions(0)


@pytest.mark.parametrize("kind", [CSF, BCSF])
@given(
    st.dictionaries(KEYS, INTEGERS)
    | st.dictionaries(st.text("ACGTé", max_size=40), INTEGERS)
    | st.builds(lambda n, rare: dict.fromkeys(range(n), 7) | rare, st.integers(0, 3000), MAPS)
)
def test_a_static_function_returns_every_value(kind, pairs):
    function = kind(list(pairs), list(pairs.values()))
    assert saved(function).query(list(pairs)).tolist() == list(pairs.values())
    for key in list(pairs)[:3]:  # A string that is asked alone is padded less.
        assert function.query([key]).tolist() == [pairs[key]]


def test_static_functions_are_near_their_codes_length():
    keys = np.arange(200_000)
    generator = np.random.default_rng(0)
    values = generator.geometric(0.5, len(keys))  # Entropy and Huffman code are both two bits.
    assert CSF(keys, values).bits < 2 * 1.07 * len(keys)
    assert BCSF(keys, values).bits == CSF(keys, values).bits
    assert BCSF(keys, generator.random(len(keys)) < 0.01).bits < 0.125 * len(keys)


def test_a_construction_that_fails_tries_another_seed(monkeypatch):
    slots_for = ribbon.slots_for
    monkeypatch.setattr(ribbon, "slots_for", lambda n, seed=0: slots_for(n * (0.9 + seed / 40)))
    values = np.arange(3000) % 5
    function = CSF(range(3000), values)
    assert function._seed >= 3
    assert (saved(function).query(range(3000)) == values).all()


def test_a_key_cannot_have_two_values():
    assert CSF([1, 1, 2], [5, 5, 6]).query([1, 2]).tolist() == [5, 6]
    for kind in (CSF, BCSF):
        with pytest.raises(InputError, match="comes twice"):
            kind([1, *range(1, 500)], [6] + [5] * 499)


@pytest.mark.parametrize("fpr", [0.7, 0.1, 0.001])
def test_a_bloom_filter_keeps_its_rate(fpr):
    filters = [BloomFilter(20_000, fpr) for _ in range(2)]
    for half, filter in enumerate(filters):
        filter.add(np.arange(half, 20_000, 2))
    filters[0].merge(filters[1])
    present = saved(filters[0]).query(np.arange(1_020_000))
    assert present[:20_000].all()
    assert present[20_000:].mean() == pytest.approx(fpr, rel=0.15)
