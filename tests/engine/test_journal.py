"""Whatever a task returns comes back from the journal as it was, or else the task runs again."""

import enum
import os
import pickle
import subprocess
import sys
from collections import Counter, OrderedDict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dkmer.engine.distributed.tasks import Outcome as Pair
from dkmer.engine.encoding import decode, digest_of, encode
from dkmer.engine.journal import Journal
from dkmer.store.arrays import ZarrArray
from dkmer.store.scratch import InMemory as Box
from dkmer.store.scratch import Scratch, checksum_of


class ForeignPair(NamedTuple):
    left: Any
    right: Any


@dataclass(frozen=True)
class ForeignBox:
    content: Any
    label: str = field(default="", compare=False)


class Level(enum.IntEnum):
    LOW = 1


def local_record():
    @dataclass
    class Local:
        number: int

    return Local(1)


@pytest.fixture
def journal(tmp_path):
    (tmp_path / "store" / "group").mkdir(parents=True)
    with Scratch(str(tmp_path), 0) as scratch:
        yield Journal(scratch, str(tmp_path / "store"))


def forge(journal, data):
    Path(journal.scratch.folder(), "forged").write_bytes(b"%08x" % checksum_of(data) + data)
    return journal.recall("forged")


RESULTS = [
    None, True, 1, 1.0, float("nan"), 2**70, "1", "\udc80\n", b"1", bytearray(b"1"),
    [], (), {}, set(), frozenset(), Counter(), range(0), range(9, 1, -2),
    [1, 2], (1, 2), {1, 2}, frozenset({1, 2}), {1: 2}, {"1": 2}, Counter({1: 2}), Pair(1, 2),
    {"z": 1, "a": [Counter(b=-1)], (1, b"x"): None, Pair(1, frozenset({2})): {3}},
    Box(1), Box(Pair(np.arange(3), {4: Box(5)})),
    np.int64(1), np.uint64(2**64 - 1), np.float64(1), np.array(1), np.array([1]),
    np.empty((0, 3)), np.arange(6).reshape(2, 3).T, np.ones(2, [("a", "u1"), ("b", "f8", (2,))]),
]  # fmt: skip


@pytest.mark.parametrize("result", RESULTS, ids=lambda result: type(result).__name__)
def test_a_result_comes_back_with_its_types_and_order(result, journal):
    assert journal.once("stage", lambda _: result, 0) is result
    recalled = journal.once("stage", lambda _: pytest.fail("it ran again"), 0)
    assert type(recalled) is type(result)
    assert repr(recalled) == repr(result)


KEYS = st.none() | st.booleans() | st.integers() | st.text() | st.binary()
VALUES = st.recursive(
    KEYS | st.sets(KEYS) | st.frozensets(st.tuples(KEYS)),
    lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner) | st.builds(Pair, inner, inner),
)


@given(VALUES)
def test_any_nesting_comes_back_with_the_same_digest(value):
    decoded, _ = decode(encode(value))
    assert decoded == value
    assert digest_of(decoded) == digest_of(value)


@pytest.mark.parametrize(
    "make",
    [
        object,
        local_record,
        OrderedDict,
        lambda: Level.LOW,
        lambda: {ForeignBox(1)},
        lambda: ForeignPair(1, 2),
        lambda: Scratch(None, 0, "folder"),
        lambda: np.array([None]),
        lambda: [Pair(1, len)],
    ],
)
def test_a_result_that_cannot_be_encoded_fails_a_test_and_is_made_again_for_users(
    make, journal, monkeypatch
):
    with pytest.raises(pickle.PickleError):
        journal.once("stage", lambda _: make(), 0)
    monkeypatch.delenv("DKMER_TEST_STRICT_JOURNAL")
    items = []
    for _ in range(2):
        journal.once("stage", lambda item: items.append(item) or make(), 0)
    assert items == [0, 0]
    assert journal.finished() == 0


@pytest.mark.parametrize(
    ("module", "name"),
    [("os", "mkdir"), ("dkmer.store.local", "os.mkdir"), ("dkmer.store.scratch", "make_private")],
)
def test_recalling_calls_no_function(module, name, journal, tmp_path):
    call = f"\x80\x04c{module}\n{name}\n(V{tmp_path}/made\ntR.".encode("latin-1")
    assert forge(journal, call) is None
    assert not (tmp_path / "made").exists()
    pickle.loads(call)
    assert (tmp_path / "made").exists()


def test_recalling_makes_only_known_types_and_imports_nothing(journal, monkeypatch):
    note = pickle.dumps(Pair(1, 2))
    assert forge(journal, note) == Pair(1, 2)
    assert forge(journal, pickle.dumps(ForeignPair(1, 2))) is None
    assert forge(journal, pickle.dumps(np.array([None]))) is None
    monkeypatch.delitem(sys.modules, "dkmer.simulation", raising=False)
    assert forge(journal, b"cdkmer.simulation\nanything\n.") is None
    assert "dkmer.simulation" not in sys.modules


@pytest.mark.parametrize("wrap", [lambda stored: [stored], lambda stored: {"key": Pair(0, stored)}])
def test_stored_arrays_are_checked_wherever_they_are(wrap, journal, tmp_path):
    values = np.arange(5)
    spilled = journal.scratch.put("values", values)
    in_store = ZarrArray.write(journal.store, "group/values", values)
    for stored, path in [
        (spilled, spilled.path),
        (in_store, f"{journal.store}/{in_store.objects[1]}"),
    ]:
        journal.note("note", wrap(stored))
        assert journal.recall("note") == wrap(stored)
        Path(path).write_bytes(bytes(os.path.getsize(path)))
        assert journal.recall("note") is None
    (tmp_path / "group").mkdir()
    with Scratch(str(tmp_path), 0) as other:
        for foreign in (other.put("a", values), ZarrArray.write(str(tmp_path), "group/a", values)):
            journal.note("note", wrap(foreign))
            assert journal.recall("note") is None


def test_digests_tell_values_and_types_apart():
    values = [
        *RESULTS,
        Level.LOW,
        local_record(),
        ForeignBox(1),
        ForeignPair(1, 2),
        OrderedDict(),
        ["tuple", 1, 2],
    ]
    assert len({digest_of(value) for value in values}) == len(values)


def test_a_digest_depends_neither_on_order_nor_on_the_process():
    assert digest_of({"a": b"1", "b": b"2"}) == digest_of({"b": b"2", "a": b"1"})
    assert digest_of(ForeignBox(1, "one label")) == digest_of(ForeignBox(1, "another"))
    value = "[set('abcdefgh'), dict.fromkeys({b'x', b'y', 'z', None}), {frozenset('ijkl'), 1}]"
    script = f"from dkmer.engine.encoding import digest_of; print(digest_of({value}))"
    for seed in ("1", "2"):
        environment = os.environ | {"PYTHONHASHSEED": seed}
        printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
        assert printed.decode().strip() == digest_of(eval(value))
