"""Whatever a task returns comes back from the journal as it was, or else the task runs again."""

import enum
import json
import os
import subprocess
import sys
import types
from collections import Counter, OrderedDict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dkmer.engine.encoding import UnencodableError, decode, encode
from dkmer.engine.journal import Journal, digest_of
from dkmer.store.arrays import ZarrArray
from dkmer.store.scratch import Scratch, checksum_of

CALLS = []
"""The methods of the classes below add their names here."""


class Pair(NamedTuple):
    left: Any
    right: Any


class WatchedPair(Pair):
    def __new__(cls, *fields):
        CALLS.append("__new__")
        return super().__new__(cls, *fields)


@dataclass(frozen=True)
class Box:
    content: Any

    @dataclass(frozen=True, slots=True)
    class Slotted:
        content: Any

    @cached_property
    def text(self):
        return str(self.content)


@dataclass
class WatchedBox:
    content: Any

    def __post_init__(self):
        CALLS.append("__post_init__")

    def __setattr__(self, name, value):
        CALLS.append("__setattr__")
        super().__setattr__(name, value)

    def __hash__(self):
        CALLS.append("__hash__")
        return 0


@dataclass
class WithDestructor:
    def __del__(self):
        pass


@dataclass
class WithMoreThanFields:
    number: int

    def __post_init__(self):
        self.double = 2 * self.number


class Level(enum.IntEnum):
    LOW = 1


def local_record():
    @dataclass
    class Local:
        number: int

    return Local(1)


def list_that_holds_itself():
    items = []
    items.append(items)
    return items


@pytest.fixture
def journal(tmp_path):
    (tmp_path / "store" / "group").mkdir(parents=True)
    with Scratch(str(tmp_path), 0) as scratch:
        yield Journal(scratch, str(tmp_path / "store"))


def forge(journal, form):
    data = json.dumps(form).encode() + b"\n"
    Path(journal.scratch.folder(), "forged").write_bytes(b"%08x" % checksum_of(data) + data)
    return journal.recall("forged")


RESULTS = [
    None, True, 1, 1.0, float("nan"), 2**70, "1", "\udc80\n", b"1", bytearray(b"1"),
    [], (), {}, set(), frozenset(), Counter(), range(0), range(9, 1, -2),
    [1, 2], (1, 2), {1, 2}, frozenset({1, 2}), {1: 2}, {"1": 2}, Counter({1: 2}), Pair(1, 2),
    {"z": 1, "a": [Counter(b=-1)], (1, b"x"): None, Pair(1, frozenset({2})): {3}},
    Box(1), Box.Slotted(1), Box(Pair(np.arange(3), {4: Box(5)})), urlsplit("s3://bucket/key"),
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
    decoded = decode(encode(value), lambda _: None)
    assert decoded == value
    assert digest_of(decoded) == digest_of(value)


def test_a_cached_property_is_made_anew(journal):
    box = Box(1)
    assert box.text == "1"
    journal.note("box", box)
    assert journal.recall("box").text == "1"


@pytest.mark.parametrize(
    "make",
    [
        object,
        local_record,
        list_that_holds_itself,
        OrderedDict,
        WithDestructor,
        lambda: WithMoreThanFields(1),
        lambda: Level.LOW,
        lambda: {Box(1)},
        lambda: np.array([None]),
        lambda: [Pair(1, len)],
    ],
)
def test_a_result_that_cannot_be_encoded_fails_a_test_and_is_made_again_for_users(
    make, journal, monkeypatch
):
    with pytest.raises(UnencodableError):
        journal.once("stage", lambda _: make(), 0)
    monkeypatch.delenv("DKMER_TEST_STRICT_JOURNAL")
    items = []
    for _ in range(2):
        journal.once("stage", lambda item: items.append(item) or make(), 0)
    assert items == [0, 0]
    assert journal.finished() == 0


def test_recalling_runs_no_code_of_a_class(journal):
    journal.note("records", [WatchedPair(1, 2), WatchedBox(3)])
    CALLS.clear()
    pair, box = journal.recall("records")
    assert (type(pair), pair, type(box), box.content) == (WatchedPair, (1, 2), WatchedBox, 3)
    box_form = ["record", __name__, "WatchedBox", ["content"], 3]
    assert forge(journal, box_form).content == 3
    assert forge(journal, ["set", ["tuple", box_form]]) is None
    assert forge(journal, ["dict", [box_form, 1]]) is None
    assert forge(journal, ["record", __name__, "WithDestructor", []]) is None
    assert CALLS == []


def test_recalling_imports_nothing(journal, tmp_path, monkeypatch):
    (tmp_path / "not_imported.py").write_text(f"from {__name__} import Pair")
    monkeypatch.syspath_prepend(tmp_path)
    lazy = types.ModuleType("lazy")
    lazy.__getattr__ = lambda name: Pair
    monkeypatch.setitem(sys.modules, "lazy", lazy)
    assert forge(journal, ["record", __name__, "Pair", ["left", "right"], 1, 2]) == Pair(1, 2)
    for module in ("not_imported", "lazy"):
        assert forge(journal, ["record", module, "Pair", ["left", "right"], 1, 2]) is None
    assert "not_imported" not in sys.modules


def test_a_note_of_a_class_whose_fields_have_changed_is_passed_over(journal):
    assert forge(journal, ["record", __name__, "Pair", ["right", "left"], 1, 2]) is None
    assert forge(journal, ["record", __name__, "Pair", ["left", "right"], 1]) is None


@pytest.mark.parametrize("wrap", [Box, Box.Slotted, lambda stored: {"key": Pair(0, stored)}])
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
    values = [*RESULTS, Level.LOW, local_record(), {Box(1)}, OrderedDict(), ["tuple", 1, 2]]
    assert len({digest_of(value) for value in values}) == len(values)


def test_a_digest_depends_neither_on_order_nor_on_the_process():
    assert digest_of({"a": b"1", "b": b"2"}) == digest_of({"b": b"2", "a": b"1"})
    value = "[set('abcdefgh'), dict.fromkeys({b'x', b'y', 'z', None}), {frozenset('ijkl'), 1}]"
    script = f"from dkmer.engine.journal import digest_of; print(digest_of({value}))"
    for seed in ("1", "2"):
        environment = os.environ | {"PYTHONHASHSEED": seed}
        printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
        assert printed.decode().strip() == digest_of(eval(value))
