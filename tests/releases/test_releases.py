"""Whatever a release offered still works: its names, its arguments, its flags and its output."""

import json

import pytest

import dkmer
from tests.releases import allowances, record

RELEASES = sorted(record.FOLDER.glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text()) | {"name": request.param.stem}


def is_as_lenient(old, new):
    """Whether a parameter is as it was, or has only gained a default."""
    return old == new or old == (new[0], None)


def breaks_in_signature(old, new):
    """The ways in which a call that suited the old parameters could fail with the new ones."""
    new_by_name = {name: (kind, default) for name, kind, default in new}
    old_names = {name for name, _, _ in old}
    breaks = []
    for place, (name, kind, default) in enumerate(old):
        if kind == "VAR_KEYWORD":
            if new[-1][1] != kind:
                breaks.append(f"**{name} is gone")
        elif name not in new_by_name or not is_as_lenient((kind, default), new_by_name[name]):
            breaks.append(f"{name} is gone, or has another kind or default")
        elif kind != "KEYWORD_ONLY" and new[place][0] != name:
            breaks.append(f"{name} has moved")
    for name, kind, default in new:
        if name not in old_names and default is None and kind != "VAR_KEYWORD":
            breaks.append(f"{name} is new and required")
    return breaks


@pytest.mark.parametrize(
    ("new", "is_broken"),
    [
        ([["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "KEYWORD_ONLY", "2"]], False),
        ([["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "KEYWORD_ONLY", None]], True),
        ([["b", "POSITIONAL_OR_KEYWORD", "2"], ["a", "POSITIONAL_OR_KEYWORD", "1"]], True),
        ([["a", "POSITIONAL_OR_KEYWORD", "2"]], True),
        ([["a", "KEYWORD_ONLY", "1"]], True),
        ([], True),
    ],
)
def test_a_signature_may_gain_only_optional_parameters(new, is_broken):
    assert bool(breaks_in_signature([["a", "POSITIONAL_OR_KEYWORD", "1"]], new)) == is_broken


def test_names_and_signatures_are_kept(release):
    now = record.interface()["python"]
    for name, old in release["python"].items():
        assert now[name].keys() == old.keys(), name
        assert set(old.get("bases", [])) <= set(now[name].get("bases", [])), name
        if "parameters" in old:
            assert breaks_in_signature(old["parameters"], now[name]["parameters"]) == [], name


def test_commands_and_flags_are_kept(release):
    now = record.interface()["commands"]
    for command, options in release["commands"].items():
        arguments = [one for one in options if one["kind"] == "argument"]
        taken = [one for one in now[command] if one["kind"] == "argument"]
        # One argument may become any number of them.
        is_widened = len(arguments) == 1 and [one["values"] for one in taken] == [-1]
        # Any number of further arguments may follow, none included.
        is_extended = taken[:-1] == arguments != [] and taken[-1]["values"] == -1
        assert taken == arguments or is_widened or (is_extended and not taken[-1]["required"])
        flags = {one["spellings"][-1]: one for one in now[command] if one["kind"] == "option"}
        for old in options:
            if old["kind"] == "option":
                new = flags.pop(old["spellings"][-1])
                assert set(old["choices"]) <= set(new["choices"]), (command, old)
                assert new | {"choices": old["choices"]} == old, command
        assert not [flag for flag, new in flags.items() if new["required"]], command


def is_allowed(old, new, granted):
    for allowance in granted:
        old, new = allowance.edit(old, new)
    return old.shortened() == new.shortened()


def test_commands_print_what_they_did(release, here):
    record.write_inputs()
    changed = []
    needless = [one for one in allowances.ALLOWANCES if release["name"] in one.releases]
    for line, *recorded in release["outputs"]:
        old = record.Outcome(*recorded)
        new = record.outcome(line)
        granted = [one for one in allowances.ALLOWANCES if one.covers(release["name"], line)]
        if not is_allowed(old, new, granted):
            changed.append(f"{line}\nwas {old}\nis  {new.shortened()}")
        for allowance in granted:
            others = [one for one in granted if one is not allowance]
            if allowance in needless and not is_allowed(old, new, others):
                needless.remove(allowance)
    assert not changed, "\n".join(changed)
    assert [allowance.reason for allowance in needless] == []


@pytest.mark.parametrize(
    ("edit", "allowed", "refused"),
    [
        (allowances.without_columns("snps"), "name,snps\ng1,8\n", "name,snps\ng2,7\n"),
        (allowances.without_numbers, "name,snps\ng1,0.5\n", "name,snps\ng2,7\n"),
        (allowances.with_added_columns("x"), "name,snps,x\ng1,7,0\n", "name,snps,x\ng1,8,0\n"),
        (allowances.printing("none\n"), "none\n", "name,snps\ng1,7\n"),
    ],
)
def test_an_allowance_lets_only_its_own_change_pass(edit, allowed, refused):
    old = record.Outcome(0, "name,snps\ng1,7\n", "")
    granted = [allowances.Allowance("A reason.", [], "", edit)]
    assert is_allowed(old, old._replace(output=allowed), granted)
    assert not is_allowed(old, old._replace(output=refused), granted)


def test_structures_keep_the_attributes_of_their_instances():
    sketch = dkmer.SetMin({1: 10, 2: 1}, rows=2, columns=8, seed=3)
    assert (sketch.rows, sketch.columns, sketch.seed) == (2, 8, 3)
    counting_filter = dkmer.CountBF(10, hashes=3, counter_bits=4)
    assert (counting_filter.hashes, counting_filter.counter_bits) == (3, 4)
    assert dkmer.BloomFilter(10, 0.25).hashes == 2
