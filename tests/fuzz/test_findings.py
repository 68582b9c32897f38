"""What fuzzing has found, and a check that its targets still run."""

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


def is_accepted(target, data):
    """A target refuses data with a DkmerError. Any other error fails the test."""
    try:
        target(data)
    except dkmer.DkmerError:
        return False
    return True


def recalled():
    """The value of the note that `targets.notes` has just written."""
    return targets.Journal(targets.Scratch(None, 0, "."), ".").recall("note")


@pytest.mark.parametrize(
    "target",
    [target for target in targets.SEEDS if target is not targets.sheets],
    ids=lambda target: target.__name__,
)
def test_every_seed_is_accepted(target, here):
    seeds = list(targets.SEEDS[target]())
    assert seeds
    assert [seed for seed in seeds if not is_accepted(target, seed)] == []


def test_each_seed_of_sheets_is_a_sample_sheet_or_a_list(here):
    sheet, file_list, excel_sheet = targets.SEEDS[targets.sheets]()
    assert is_accepted(targets.sheets, sheet)
    assert is_accepted(targets.sheets, excel_sheet)
    assert not is_accepted(targets.sheets, file_list)  # Its rows have no names.
    assert targets.read_list("input") == ["a.fa"]


@pytest.mark.parametrize("target", targets.SEEDS, ids=lambda target: target.__name__)
def test_a_cut_seed_is_accepted_or_refused_and_never_crashes(target, here):
    cut_seeds = [
        seed[: len(seed) * eighths // 8]
        for seed in targets.SEEDS[target]()
        for eighths in range(1, 8)
    ]
    accepted = [is_accepted(target, data) for data in cut_seeds]
    if target in (
        targets.signatures,
        targets.manifests,
        targets.details,
    ):  # JSON and zips show every cut.
        assert not any(accepted)
    elif target in (targets.blocks, targets.notes):  # These targets pass over damage themselves.
        assert all(accepted)
    else:  # Text that is cut at a good place is still valid.
        assert set(accepted) == {True, False}


def test_a_note_is_recalled_only_if_it_is_whole(here):
    (seed,) = targets.SEEDS[targets.notes]()
    targets.notes(seed)
    assert recalled()[0][:2] == (1, b"x")
    for length in range(len(seed)):
        targets.notes(seed[:length])
        assert recalled() is None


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


SPILLED = ["record", "dkmer.store.scratch", "Spilled", ["path", "dtype", "shape", "checksum"]]


@pytest.mark.parametrize(
    "form",
    [
        [*SPILLED, "./note", "i8,(", ["tuple", 1], 0],
        [*SPILLED, "/dev/zero", "u1", ["tuple", 0], 0],
        ["record", "dkmer.store.scratch", "make_private", ["folder"], "made"],
        ["record", "os", "mkdir", ["path"], "made"],
    ],
)
def test_a_forged_note_is_passed_over_and_runs_nothing(form, here):
    targets.notes(json.dumps(form).encode() + b"\n")
    assert recalled() is None
    assert not (here / "made").exists()
