"""Queries against a collection, and the limit on a matrix as text."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkmer
from dkmer import OptionError
from dkmer.comparison import text as comparisons
from dkmer.sketches.bucketed import segments as sketches
from dkmer.sketches.bucketed.segments import BucketReader
from dkmer.store import arrays
from tests import plain
from tests.plain import dna, related_samples

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")
GENOME = dna(3000)


@settings(max_examples=40)
@given(
    related_samples(most=6), st.sampled_from(["superkmer", "fracminhash", "iblt"]),
    st.sampled_from(plain.UNWEIGHTED + plain.WEIGHTED), st.sampled_from([None, 0.5]),
    st.sampled_from([None, 1]), st.booleans(),
)  # fmt: skip
def test_search_is_a_corner_of_all_against_all(samples, method, metric, threshold, top, stored):
    metric = "ani" if method == "iblt" and metric in plain.WEIGHTED else metric
    options = {"method": method, "k": 19, "scaled": 2, "abundance": metric in plain.WEIGHTED}
    queries = {f"q{name}": samples[name] for name in list(samples)[::2]}
    asked = dkmer.sketch(queries, **options) if stored else queries
    store, whole = dkmer.sketch(samples, **options), dkmer.compare(queries | samples, **options)
    wanted = whole.matrix(metric).loc[list(queries), list(samples)]
    assert store.search(asked).matrix(metric).equals(wanted)

    sign, shared, rows = (
        1 if metric in ("mash", "bray-curtis") else -1,
        whole.matrix("jaccard") > 0,
        [],
    )
    for query, row in wanted.iterrows():
        near = [name for name in samples if shared.loc[query, name]]
        near = [name for name in near if threshold is None or sign * row[name] <= sign * threshold]
        rows += [(query, x) for x in sorted(near, key=lambda x: (sign * row[x], x))[:top]]
    found = store.search(asked, metric=metric, threshold=threshold, top=top).pairs()
    assert list(zip(found["query"], found["match"], strict=True)) == rows


def test_search_reads_only_the_blocks_of_its_queries(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "_CHUNK_BYTES", 1 << 14)
    letters = np.frombuffer(b"ACGT", np.uint8)[
        np.random.default_rng(0).integers(0, 4, (4, 400_000))
    ]
    samples = {f"s{n}": row.tobytes() for n, row in enumerate(letters)}
    store = dkmer.sketch(samples, tmp_path / "s.zarr", scaled=1)
    decoded, decode = [], sketches.decode
    monkeypatch.setattr(
        sketches, "decode", lambda *x: decoded.append(len(x[0].blocks)) or decode(*x)
    )
    for length, most in ((50, 0.25), (400_000, 3)):
        decoded.clear()
        found = store.search({"q": samples["s2"][:length]}, tmp_path / f"{length}.zarr", threads=1)
        assert plain.counts_in(found.pairs()) == [("q", "s2", length - 30, length - 30, 399_970)]
        assert (found.queries, found.names) == (["q"], store.names)
        assert sum(decoded) < most * len(BucketReader(store._sketches).extent())


def test_search_from_the_command_line(cli, here):
    for name, records in {"a": [GENOME], "b": [GENOME[:1000]], "c": [dna(500, 1)]}.items():
        (here / f"{name}.fa").write_text(plain.fasta(records))
    cli("sketch", "a.fa", "b.fa", "c.fa", "-o", "s.zarr", "--scaled", 1)
    status, output, _ = cli(
        "search", "s.zarr", "b.fa", "--format", "matrix", "--metric", "containment"
    )
    assert (status, output) == (0, "name\ta\tb\tc\nb\t1\t1\t0\n")
    assert [line[:4] for line in cli("search", "s.zarr", "b.fa")[1].splitlines()[1:]] == [
        "b\tb\t",
        "b\ta\t",
    ]
    assert cli("search", "s.zarr", "b.fa", "--format", "phylip")[0] == 2
    assert "with k 31, not 21" in cli("search", "s.zarr", "b.fa", "-k", 21)[2]


def test_a_matrix_too_large_to_read_is_refused_before_any_work(monkeypatch, here):
    samples = {f"s{n}": GENOME for n in range(4)}
    store = dkmer.sketch(samples)
    monkeypatch.setattr(comparisons, "MATRIX_CELLS", 15)
    monkeypatch.setattr(dkmer.engine.runner.Runner, "each", None)
    for given_as in (store, samples):
        with pytest.raises(OptionError, match=r"4 by 4 .* --format pairs"):
            dkmer.compare(given_as, "out.tsv", format="matrix")
    assert not list(here.iterdir())
