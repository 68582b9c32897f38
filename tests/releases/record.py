"""Record what a release offers, so that `test_releases.py` can hold later code to it.

List the command lines in NAME.txt. Then, with the release installed, run
`python -m tests.releases.record NAME COMMIT` from an empty folder. A record is made once, when its
release is, and is never made again. `allowances.py` lists what later code may print differently.
"""

import contextlib
import gzip
import hashlib
import inspect
import io
import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import dkmer
from dkmer.cli.commands import dkmer_command
from dkmer.cli.exits import run
from tests import plain

FOLDER = Path(__file__).parent
FIXTURES = FOLDER.parent / "store" / "fixtures"
RESULT_CLASSES = ("Cohort", "Collection", "Comparison", "CountMap", "CountTable")
LONGEST_TEXT = 1500


class Outcome(NamedTuple):
    status: int
    output: str
    messages: str

    def shortened(self):
        """As a record keeps it: a long output is its start and a digest."""
        if len(self.output) <= LONGEST_TEXT:
            return self
        digest = hashlib.sha256(self.output.encode()).hexdigest()
        return self._replace(output=f"{self.output[:200]}... sha256 {digest}")


def interface():
    """Every public name with its parameters, and every command with its options."""
    python = {}
    for name in dkmer.__all__:
        value = getattr(dkmer, name)
        if inspect.isclass(value):
            python |= _members(name, value)
        else:
            python[name] = _parameters(value)
    commands = {
        name: [_option(option) for option in command.params]
        for name, command in dkmer_command.commands.items()
    }
    return {"python": python, "commands": commands}


def _members(name, kind):
    if issubclass(kind, BaseException):
        return {name: {"bases": sorted(base.__name__ for base in kind.__mro__[1:])}}
    # Only dkmer makes results, so their constructors are no part of the interface.
    members = {name: {} if name in RESULT_CLASSES else _parameters(kind)}
    for attribute in dir(kind):
        if not attribute.startswith("_") or attribute == "__len__":
            member = getattr(kind, attribute)
            members[f"{name}.{attribute}"] = _parameters(member) if callable(member) else {}
    return members


def _parameters(function):
    return {
        "parameters": [
            [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
            for one in inspect.signature(function).parameters.values()
        ]
    }


def _option(option):
    default = option.default if isinstance(option.default, str | int | float) else None
    return {
        "spellings": option.opts,
        "kind": option.param_type_name,
        "values": option.nargs,
        "is_flag": getattr(option, "is_flag", False),
        "required": option.required,
        "default": default or None,
        "choices": list(getattr(option.type, "choices", [])),
    }


def write_inputs():
    """Put the stored fixtures and a few sequence files in the current folder."""
    for store in FIXTURES.glob("*.zarr"):
        shutil.copytree(store, store.name)
    genome = plain.dna(1200)
    records = {
        "first": [genome, "A" * 80, "ACG" * 40],
        "close": [plain.mutated(genome, 4, 1)],
        "far": [plain.mutated(genome, 30, 2), plain.dna(200, 5)],
        "other": [plain.dna(900, 3)],
    }
    os.mkdir("g")
    for name, sequences in records.items():
        Path(f"g/{name}.fa").write_text(plain.fasta(sequences))
    reads = plain.fastq(plain.reads(genome, 150))
    Path("reads.fq.gz").write_bytes(gzip.compress(reads.encode(), mtime=0))
    Path("gene.fa").write_text(plain.fasta([genome[100:170]]))
    Path("list.txt").write_text("g/first.fa\ng/far.fa\n")
    Path("sheet.csv").write_text("sample,r1,r2\nboth,g/first.fa,g/other.fa\none,g/close.fa,\n")
    Path("protein.fa").write_text(">p\nMEEPQ\n")


def outcome(line):
    """Run a command line. `cat FILE` shows a file that an earlier one wrote."""
    words = shlex.split(line)
    if words[0] == "cat":
        path = Path(words[1])
        return Outcome(0, path.read_text(), "") if path.exists() else Outcome(1, "", "no such file")
    output = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    messages = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(messages):
        status = run(words)
    printed = output.buffer.getvalue().decode()
    return Outcome(status, _portable(printed), _portable(messages.getvalue()))


def _portable(text):
    """Without the folder, the time taken, and the sizes that depend on Zarr's version."""
    text = text.replace(os.getcwd() + os.sep, "")
    text = re.sub(r" \([\d.]+ s\)$", "", text, flags=re.MULTILINE)
    text = re.sub(r"[\d,]+ bytes, [\d.e+]+ bits", "N bytes, N bits", text)
    return re.sub(r'((?:bytes|bits_per_kmer)"?:? +)\d[\d,.]*\d', r"\1N", text)


def command_lines(release):
    lines = (FOLDER / f"{release}.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


if __name__ == "__main__":
    write_inputs()
    outputs = [[line, *outcome(line).shortened()] for line in command_lines(sys.argv[1])]
    record = {"release": {"commit": sys.argv[2]}} | interface() | {"outputs": outputs}
    with open(FOLDER / f"{sys.argv[1]}.json", "x") as file:
        sections = []
        for title, section in record.items():
            if isinstance(section, dict):
                rows = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in section.items()]
                sections.append(f'"{title}": {{\n' + ",\n".join(rows) + "\n}")
            else:
                sections.append(f'"{title}": [\n' + ",\n".join(map(json.dumps, section)) + "\n]")
        file.write("{\n" + ",\n".join(sections) + "\n}\n")
