"""A kernel's fingerprint changes with all that it reads, and with nothing else."""

import subprocess
import sys
from types import ModuleType

import numpy as np
import pytest

from dkmer.kernels.fingerprints import of_argument

FACTS = "import numpy as np; LIMIT = 4; UNREAD = 1"
SOURCE = """
from collections import namedtuple
import numpy as np
from dkmer.kernels.intrinsics import count_ones as measure
from dkmer.kernels.jit import kernel, large_step, step

TABLE = np.arange(5000, dtype=np.int64)
RECORD = np.dtype([("first", "i4"), ("second", "i4")])
MASKS = (np.uint64(1), np.uint64(2))
Pair = namedtuple("Pair", "left right", defaults=[7])

def scaler(factor):
    return step(lambda number: number * factor)

scaled = scaler(3)

@step
def inner(number, shift=1):
    return Pair(TABLE[number] << shift).left + facts.LIMIT

@kernel
def outer(numbers):
    local = lambda: MASKS[0] + 11
    return inner(measure(numbers[0])) + scaled(local()) + numbers.view(RECORD)[0].first
"""


def fingerprint(old="", new=""):
    assert old in FACTS + SOURCE
    facts = ModuleType("dkmer.facts")
    exec(FACTS.replace(old, new), vars(facts))
    names = {"facts": facts, "__name__": "dkmer.probe"}
    exec(SOURCE.replace(old, new), names)
    return names["outer"].fingerprint


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<< shift", ">> shift"),
        ("shift=1", "shift=2"),
        ("+ 11", "+ 11.0"),
        ("LIMIT = 4", "LIMIT = 5"),
        ("LIMIT = 4", "LIMIT = np.uint64(4)"),
        ("dtype=np.int64)", "dtype=np.int64); TABLE[2500] = 0"),
        ("dtype=np.int64", "dtype=np.uint64"),
        ('("first", "i4"), ("second", "i4")', '("second", "i4"), ("first", "i4")'),
        ("np.uint64(1)", "np.uint64(3)"),
        ("left right", "right left"),
        ("defaults=[7]", "defaults=[8]"),
        ("scaler(3)", "scaler(4)"),
        ("count_ones as", "bit_length as"),
        ("@step", "@large_step"),
    ],
)
def test_a_change_to_what_is_read_is_noticed(old, new):
    assert fingerprint(old, new) != fingerprint()


@pytest.mark.parametrize(
    ("old", "new"), [("UNREAD = 1", "UNREAD = 2"), ("@kernel", "# A comment.\n\n@kernel")]
)
def test_any_other_change_is_not(old, new):
    assert fingerprint(old, new) == fingerprint()


def test_numbers_of_one_type_are_one_kind_of_argument():
    assert of_argument((3, True, 0.5)) == of_argument((np.int64(4), np.False_, np.float64(2)))
    assert of_argument(3) != of_argument(np.uint64(3)) == of_argument(2**63)


EVERY_FINGERPRINT = """
import importlib, pkgutil, dkmer
from dkmer.kernels.jit import Kernel
for found in pkgutil.walk_packages(dkmer.__path__, "dkmer."):
    if "@kernel" in open(found.module_finder.find_spec(found.name).origin).read():
        kernels = vars(importlib.import_module(found.name)).values()
        print(*[one.fingerprint for one in kernels if isinstance(one, Kernel)], sep="\\n")
"""


def test_every_process_gives_a_kernel_the_same_fingerprint():
    """One that held an address, or the order of a set, would be compiled by every job."""
    command = [sys.executable, "-c", EVERY_FINGERPRINT]
    first, second = (subprocess.check_output(command, text=True) for _ in range(2))
    assert first == second
    assert len(first.splitlines()) > 100
