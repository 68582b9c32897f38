import subprocess
import sys

import numpy as np
import pytest

from dkmer.kernels import jit
from dkmer.kernels.sorting import sort_first_rows, sorting_space
from tests.conftest import PLAIN_ENVIRONMENT

SCRIPT = """
import numpy as np
from dkmer.sequences.decoding import _count_word as kernel
print(kernel(np.frombuffer(b"abcdabcd", np.uint8), *b"abcd"), sum(kernel.stats.cache_hits.values()))
"""


def run(cache):
    environment = PLAIN_ENVIRONMENT | {"DKMER_CACHE_DIR": str(cache)}
    return subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)


def test_the_cache_is_used_and_a_damaged_entry_is_compiled_again(tmp_path):
    assert run(tmp_path) == "2 0\n"
    assert run(tmp_path) == "2 1\n"
    (entry,) = tmp_path.rglob("*.nbc")
    entry.write_bytes(entry.read_bytes()[:100])
    assert run(tmp_path) == "2 0\n"


def test_with_nowhere_to_write_there_is_no_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(jit, "_cache_roots", lambda: [tmp_path / "file" / "below"])
    assert jit._cache_folder.__wrapped__() is None


def test_these_tests_check_bounds():
    with pytest.raises(IndexError):
        sort_first_rows(np.zeros((2, 1), np.uint64), 3, *sorting_space(3, 1))
