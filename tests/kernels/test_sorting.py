import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dkmer.kernels.sorting import sort_rows


@given(
    st.sampled_from([0, 1, 2, 12, 13, 100, 5000]),
    st.lists(
        st.sampled_from([0, 1, 0xFF, 1 << 63, 1 << 63 | 1, 2**64 - 1]), min_size=1, max_size=5
    ),
    st.sampled_from([0, 1, 9, 32, 64]),
    st.integers(0, 99),
)
def test_rows_sort_as_tuples_do(count, masks, ordered_bits, seed):
    rows = np.random.default_rng(seed).integers(0, 2**64, (count, len(masks)), np.uint64)
    rows &= np.array(masks, np.uint64)
    expected = sorted(rows.tolist())
    if ordered_bits:
        rows = rows[np.argsort(rows[:, 0] >> np.uint64(64 - ordered_bits), kind="stable")]
    sort_rows(rows, ordered_bits)
    assert rows.tolist() == expected
