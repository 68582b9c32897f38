"""Whatever a release offered still works: its names, its arguments, its flags and its output."""

import functools
import json
import re

import pytest

import dkmer
from tests.releases import record

RELEASES = sorted(record.FOLDER.glob("*.json"))
ADDED_COLUMNS = {
    "release-1": ("max_ani", "max_containment", "query_md5", "query_filename"),
    "release-2": ("snps",),
}
ADDED_WARNING = re.compile(r"dkmer: warning: \S+ was sketched without --min-count.*\n")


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
        assert taken == arguments or is_widened, command
        flags = {one["spellings"][-1]: one for one in now[command] if one["kind"] == "option"}
        for old in options:
            if old["kind"] == "option":
                new = flags.pop(old["spellings"][-1])
                assert set(old["choices"]) <= set(new["choices"]), (command, old)
                assert new | {"choices": old["choices"]} == old, command
        assert not [flag for flag, new in flags.items() if new["required"]], command


def offers_more(old, new):
    """Whether two outcomes differ only in that a message lists further choices."""
    lists_choices = "choose from" in old[-1]
    return lists_choices and old[:-1] == new[:-1] and new[-1].startswith(old[-1].strip() + ", ")


def without_added_columns(columns, text):
    """A table may have gained columns at its end."""
    header = text.partition("\n")[0]
    added = re.search(rf"(?:([\t,])(?:{'|'.join(columns)}))+$", header)
    if not added:
        return text
    count = added[0].count(added[1])
    return "".join(f"{line.rsplit(added[1], count)[0]}\n" for line in text.splitlines())


def without_empty_samples(line, status, output, messages):
    """PHYLIP had NA for an empty sample, which no program reads. It is now left out."""
    if "phylip" not in line or "\nempty\tNA" not in output:
        return [line, status, output, messages]
    _, *rows = (row.split("\t") for row in output.splitlines())
    kept = [[cell for cell in row if cell != "NA"] for row in rows if row[0] != "empty"]
    output = f"{len(kept)}\n" + "".join("\t".join(row) + "\n" for row in kept)
    warning = "dkmer: warning: left 1 empty sample out of the matrix: empty\n"
    return [line, status, output, warning + messages]


def test_commands_print_what_they_did(release, here):
    record.write_inputs()
    as_then = functools.partial(without_added_columns, ADDED_COLUMNS[release["name"]])
    changed = []
    for recorded in release["outputs"]:
        old = without_empty_samples(*recorded)
        new = [old[0], *record.outcome(old[0], as_then)]
        new[-1] = ADDED_WARNING.sub("", new[-1])
        if old != new and not offers_more(old, new):
            changed.append((old, new))
    assert not changed, "\n".join(f"was {old}\nis  {new}" for old, new in changed)


def test_structures_keep_the_attributes_of_their_instances():
    sketch = dkmer.SetMin({1: 10, 2: 1}, rows=2, columns=8, seed=3)
    assert (sketch.rows, sketch.columns, sketch.seed) == (2, 8, 3)
    counting_filter = dkmer.CountBF(10, hashes=3, counter_bits=4)
    assert (counting_filter.hashes, counting_filter.counter_bits) == (3, 4)
    assert dkmer.BloomFilter(10, 0.25).hashes == 2
