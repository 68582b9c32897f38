import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dkmer import IBLT, InputError, OptionError, TooDifferentError
from dkmer.sketches.iblt import peeling


def table_of(keys, *shape, **options):
    table = IBLT(*shape, **options)
    table.insert(keys)
    return table


def distinct(count, bits, seed):
    generator = np.random.default_rng(seed)
    keys = (int.from_bytes(generator.bytes(bits // 8 + 1)) % 2**bits for _ in range(count))
    return list(dict.fromkeys([0, 2**bits - 1, *keys]))[:count]


@settings(max_examples=300)
@given(
    max_diff=st.sampled_from([1, 10, 100]),
    load=st.floats(0, 3) | st.sampled_from([10, 30]),
    split=st.floats(0, 1),
    bits=st.sampled_from([1, 7, 30, 62, 64, 65, 200]),
    checksum_bits=st.sampled_from([0, 0, 1, 32]),
    slices=st.integers(3, 7),
    seed=st.integers(0, 999),
)
def test_a_difference_is_right_or_refused(max_diff, load, split, bits, checksum_bits, slices, seed):
    differing = round((max_diff + 20) * load)
    keys = distinct(differing + 200, bits, seed)
    only, common = keys[:differing], keys[differing:]
    middle = round(split * len(only))
    first, second = only[:middle], only[middle:]
    shape = {"key_bits": bits, "checksum_bits": checksum_bits, "slices": slices}
    ours = table_of(first, max_diff, **shape)
    theirs = table_of(second + common, max_diff, **shape)
    ours.merge(table_of(common, max_diff, **shape))
    ours.subtract(IBLT.from_bytes(theirs.to_bytes()))
    assert ours.size == len(first) - len(second)
    try:
        assert ours.peel() == (sorted(first), sorted(second))
    except TooDifferentError:
        assert len(only) > 1


@pytest.mark.parametrize("max_diff", [1, 5, 30, 200, 2000])
def test_a_full_table_of_light_cells_peels_99_times_in_100(max_diff, monkeypatch):
    cancellations = []
    cancel = peeling._cancel

    def watched(*arguments):
        cancellations.append(1)
        return cancel(*arguments)

    monkeypatch.setattr(peeling, "_cancel", watched)
    failures = 0
    for keys in np.random.default_rng(0).integers(0, 2**62, (400, max_diff)):
        table = table_of(keys[::2], max_diff)
        table.delete(keys[1::2])
        try:
            assert table.peel() == (sorted(keys[::2].tolist()), sorted(keys[1::2].tolist()))
        except TooDifferentError:
            failures += 1
    assert failures <= 4
    assert cancellations or max_diff < 30  # False keys were met, and did no harm.


def test_the_fingerprint_alone_refuses_a_wrong_list():
    table = table_of([1, 2, 3], 10)
    table._table.fingerprints[0] += np.uint64(1)
    with pytest.raises(TooDifferentError):
        table.peel()


def test_a_key_inserted_twice_is_refused():
    with pytest.raises(TooDifferentError):
        table_of([5, 5, 6], 10).peel()


def test_two_sites_find_the_samples_that_they_do_not_share():
    sketches = [np.random.default_rng(n).bytes(8 * 50) for n in range(1000)]
    here, there = table_of(sketches[:995], 20, 3200), table_of(sketches[3:], 20, 3200)
    message = there.to_bytes()
    assert len(message) < len(b"".join(sketches)) / 10
    here.subtract(IBLT.from_bytes(message))
    assert here.peel(bytes) == (sorted(sketches[:3]), sorted(sketches[995:]))
    with pytest.raises(InputError, match="damaged"):
        IBLT.from_bytes(message[:99] + bytes([message[99] ^ 1]) + message[100:])


@pytest.mark.parametrize(
    "keys", [[256], [-1], np.array([256]), np.array([-1]), [b"ab"], ["a"], [1.0]]
)
def test_a_key_that_does_not_fit_is_refused(keys):
    with pytest.raises(InputError, match="keys must be"):
        IBLT(5, 8).insert(keys)


@pytest.mark.parametrize("other", [{"max_diff": 99}, {"key_bits": 9}, {"checksum_bits": 1}])
def test_tables_that_differ_refuse_to_subtract(other):
    with pytest.raises(OptionError, match=next(iter(other)).replace("max_diff", "cells")):
        IBLT(5).subtract(IBLT(**{"max_diff": 5} | other))
