"""What fuzzing has found, and a check that its targets still run."""

import contextlib
import json

import pytest

import dkmer
from dkmer.store.manifest import Manifest
from tests.fuzz import targets

pytestmark = pytest.mark.filterwarnings("ignore::dkmer.DkmerWarning")


def manifest_with(name, old, new):
    store = targets.FIXTURES / name
    text = json.dumps(Manifest.read(str(store)).fields)
    assert old in text
    return bytes([targets.STORES.index(store)]) + text.replace(old, new).encode()


@pytest.mark.parametrize("target", targets.SEEDS, ids=lambda target: target.__name__)
def test_seeds_and_their_halves(target, here):
    for seed in targets.SEEDS[target]():
        for data in (seed, seed[: len(seed) // 2]):
            with contextlib.suppress(dkmer.DkmerError):
                assert target(data) is None


@pytest.mark.parametrize(
    ("target", "data", "message"),
    [
        (targets.sheets, b"x,~\0a", "binary data"),
        (
            targets.manifests,
            manifest_with("v1-comparison.zarr", '"chunk_rows": 4', '"chunk_rows": 0'),
            "damaged",
        ),
        (
            targets.manifests,
            manifest_with("v1-comparison.zarr", '"path": "', '"path": "../'),
            "no path within",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_once_crashed_is_refused(target, data, message, here):
    with pytest.raises(dkmer.DkmerError, match=message):
        target(data)


@pytest.mark.parametrize(
    "form",
    [
        ["record", "dkmer.store.scratch", "Spilled", "./note", "i8,(", ["tuple", 1], 0],
        ["record", "dkmer.store.scratch", "Spilled", "/dev/zero", "u1", ["tuple", 0], 0],
        ["record", "dkmer.store.scratch", "make_private", "made"],
        ["record", "os", "mkdir", "made"],
    ],
)
def test_a_forged_note_is_passed_over_and_runs_nothing(form, here):
    targets.notes(json.dumps(form).encode() + b"\n")
    assert targets.Journal(targets.Scratch(None, 0, "."), ".").recall("note") is None
    assert not (here / "made").exists()
