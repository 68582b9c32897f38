"""Dereplication by a metric of k-mers."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from tests.plain import related_samples

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")


@settings(max_examples=30)
@given(related_samples(most=8), st.sampled_from([("ani", 0.97), ("jaccard", 0.3), ("mash", 0.02)]))
def test_samples_go_with_the_closest_representative(samples, choice):
    (metric, threshold), sign = choice, -1 if choice[0] == "mash" else 1
    store = dkmer.sketch(samples, k=15, scaled=1)
    closeness = sign * store.compare().matrix(metric)
    sizes, leaders = dict(zip(store.names, store.sizes, strict=True)), []
    for name in sorted(samples, key=lambda name: (-sizes[name], name)):
        if not (closeness.loc[name, leaders] >= sign * threshold).any():
            leaders.append(name)
    frame = store.cluster(threshold=threshold, metric=metric)
    wanted = [x if x in leaders else closeness.loc[x, leaders].idxmax() for x in samples]
    assert frame["representative"].tolist() == wanted
    assert frame["cluster"].tolist() == [list(dict.fromkeys(wanted)).index(x) + 1 for x in wanted]
