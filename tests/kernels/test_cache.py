"""What a new process compiles, and what it takes from the cache."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numba
import pytest

import dkmer
from dkmer.kernels import cache
from tests.conftest import PLAIN_ENVIRONMENT
from tests.kernels import needs_quick_loader

FACTS = """
from collections import namedtuple
FACTOR = 2
Pair = namedtuple("Pair", "left right")
"""
KERNEL = """
from dkmer.facts import FACTOR
from dkmer.kernels.intrinsics import count_ones
from dkmer.kernels.jit import kernel, step

@step
def scaled(number):
    return FACTOR * count_ones(number)

@kernel
def probe(pair):
    return scaled(pair.left)
"""
SCRIPT = """
import sys
from dkmer.facts import Pair
from dkmer.probe import probe
{before}
result = probe(Pair(left=7, right=1))
(version,) = probe.versions.values()
if type(version).__name__ == "MachineCode":
    print(result, "compiled" if "numba" in sys.modules else "loaded", "quick")
else:
    print(result, "loaded" if version._dispatcher.stats.cache_hits else "compiled", "plain")
"""
# Without this right, root is held to the modes of files like anyone else.
_WITHOUT_RIGHTS = ["setpriv", "--bounding-set=-dac_override,-dac_read_search", "--inh-caps=-all"]
UNPRIVILEGED = _WITHOUT_RIGHTS * (os.getuid() == 0)


class Outcome(NamedTuple):
    result: int
    origin: str
    path: str
    messages: str = ""


def run(before="", **environment):
    """Call the kernel in a process of its own."""
    places = {"DKMER_CACHE_DIR": "cache", "XDG_CACHE_HOME": os.path.abspath("home")}
    done = subprocess.run(
        [*UNPRIVILEGED, sys.executable, "-B", "-c", SCRIPT.format(before=before)],
        env=PLAIN_ENVIRONMENT | places | environment, capture_output=True, text=True,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    result, origin, path = done.stdout.split()
    return Outcome(int(result), origin, path, done.stderr)


@pytest.fixture(autouse=True)
def package(here):
    """A copy of dkmer's lowest layers, with a kernel that takes its facts from another file."""
    source = Path(dkmer.__file__).parent
    shutil.copytree(source / "kernels", "dkmer/kernels", ignore=shutil.ignore_patterns("__py*"))
    shutil.copy(source / "errors.py", "dkmer")
    Path("dkmer/__init__.py").touch()
    Path("dkmer/facts.py").write_text(FACTS)
    Path("dkmer/probe.py").write_text(KERNEL)


@pytest.fixture(params=[pytest.param("quick", marks=needs_quick_loader), "plain"])
def path(request, monkeypatch):
    if request.param == "plain":
        monkeypatch.setitem(PLAIN_ENVIRONMENT, "DKMER_QUICK_LOADER", "0")
    return request.param


def test_a_kernel_is_compiled_only_until_the_cache_has_a_whole_entry(path):
    assert run() == Outcome(6, "compiled", path)
    assert run() == Outcome(6, "loaded", path)
    (entry,) = Path("cache").rglob("*.o")
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    entry.write_bytes(content)
    assert run() == Outcome(6, "compiled", path)
    assert run() == Outcome(6, "loaded", path)


def test_a_change_in_a_file_without_kernels_recompiles(path):
    assert run().result == 6
    Path("dkmer/facts.py").write_text(FACTS.replace("2", "5"))
    assert run() == Outcome(15, "compiled", path)
    Path("dkmer/facts.py").write_text(FACTS.replace("left right", "right left"))
    assert run() == Outcome(6, "compiled", path)


def test_an_edit_to_what_a_kernel_does_not_read_compiles_nothing(path):
    run()
    Path("dkmer/facts.py").write_text(FACTS + "OTHER = 3")
    assert run() == Outcome(6, "loaded", path)


def test_a_change_to_the_compiler_recompiles():
    run()
    with open("dkmer/kernels/compiler/intrinsics.py", "a") as file:
        file.write("OTHER = 3")
    assert run().origin == "compiled"


def test_a_process_that_outlives_an_edit_leaves_no_stale_code():
    assert run(f"open('dkmer/facts.py', 'w').write({FACTS.replace('2', '5')!r})").result == 6
    assert run().result == 15


def test_another_version_of_numba_has_another_folder(here, monkeypatch):
    monkeypatch.setenv("DKMER_CACHE_DIR", "cache")
    first = cache._folders.__wrapped__()
    Path("numba").mkdir()
    Path("numba/__init__.py").touch()
    monkeypatch.delitem(sys.modules, "numba")
    monkeypatch.syspath_prepend(here)
    shutil.copy(numba._version.__file__, "numba")
    assert cache._folders.__wrapped__() == first
    Path("numba/_version.py").write_text("version = '9.9.9'")
    assert cache._folders.__wrapped__() != first


def test_code_for_a_named_processor_serves_on_another_machine(path, monkeypatch):
    for name in ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"):
        monkeypatch.delitem(PLAIN_ENVIRONMENT, name, raising=False)
    elsewhere = "import llvmlite.binding as llvm; llvm.get_host_cpu_name = lambda: 'generic'"
    named = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    run(**named)
    assert run(elsewhere, **named) == Outcome(6, "loaded", path)
    run()
    assert run(elsewhere) == Outcome(6, "compiled", path)


def test_a_read_only_cache_is_used(path):
    run()
    subprocess.run(["chmod", "-R", "a-w", "cache"], check=True)
    assert run() == Outcome(6, "loaded", path)


def test_what_a_read_only_cache_lacks_is_kept_in_the_next():
    run()
    next(Path("cache").rglob("*.o")).unlink()
    subprocess.run(["chmod", "-R", "a-w", "cache"], check=True)
    assert [run().origin, run().origin] == ["compiled", "loaded"]


@pytest.mark.parametrize("pattern", ["cache", "cache/*", "cache/*/*.o"])
def test_a_cache_that_others_can_write_is_not_loaded_from(here, pattern):
    run()
    next(here.glob(pattern)).chmod(0o757)
    outcome = run()
    assert (outcome.origin, outcome.messages.count("other users can write")) == ("compiled", 1)


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give a folder away")
@pytest.mark.parametrize(
    ("owner", "group", "mode", "cause"),
    [(4321, 0, 0o755, "another user owns"), (0, 4321, 0o775, "other users can write")],
)
def test_nor_is_that_of_another_user_or_group(owner, group, mode, cause):
    os.mkdir("cache")
    os.chmod("cache", mode)
    os.chown("cache", owner, group)
    with pytest.warns(dkmer.DkmerWarning, match=cause):
        assert not cache._is_trusted(Path("cache"))


@pytest.mark.parametrize("pattern", ["cache", "cache/*", "cache/*/*.o"])
@needs_quick_loader
def test_a_cache_that_cannot_be_read_gets_a_warning(here, pattern):
    run()
    next(here.glob(pattern)).chmod(0)
    outcome = run()
    assert (outcome.origin, "Permission denied" in outcome.messages) == ("compiled", True)


@needs_quick_loader
def test_processes_that_start_together_compile_once():
    with ThreadPoolExecutor(3) as pool:
        outcomes = [*pool.map(run, [""] * 3)]
    assert sorted(one.origin for one in outcomes) == ["compiled", "loaded", "loaded"]
    assert not [*Path("cache").rglob("*.lock")]


@needs_quick_loader
@pytest.mark.parametrize("path", ["quick", "plain"])
def test_a_later_numba_serves_if_it_passes_the_check(path):
    if path == "plain":
        Path("dkmer/kernels/check.py").write_text("import os; os._exit(11)")
    assert run("import dkmer.kernels.jit; dkmer.kernels.jit.TESTED_NUMBA = (0, 1)").path == path


def test_a_generous_umask_does_not_open_the_cache():
    run("import os; os.umask(0)")
    outcome = run()
    assert (outcome.origin, outcome.messages) == ("loaded", "")


def test_with_nowhere_to_write_there_is_no_cache(monkeypatch):
    monkeypatch.setattr(cache, "_roots", lambda: [Path("dkmer/facts.py/below")])
    assert cache._folders.__wrapped__() == []


@pytest.mark.parametrize(
    "change",
    [
        "import numba; numba.__version__ = '0.67.0'",
        "sys.modules['dkmer.kernels.compiler.entry'] = None",
        "from dkmer.kernels.loading import MachineCode; MachineCode.call = lambda *_: 0",
    ],
    ids=["earlier Numba", "loader cannot be imported", "loader gives a wrong answer"],
)
@needs_quick_loader
def test_the_plain_path_takes_over(change):
    assert run(change) == Outcome(6, "compiled", "plain")


def test_with_numba_turned_off_the_message_says_what_to_do(command):
    shutil.rmtree("dkmer")
    Path("a.fa").write_text(">a\n" + "ACGGT" * 20)
    environment = {"NUMBA_DISABLE_JIT": "1", "DKMER_CACHE_DIR": "cache"}
    process = command("count", "a.fa", "-o", "a.zarr", "-q", environment=environment, text=True)
    _, messages = process.communicate()
    assert (process.returncode, messages.count("\n")) == (1, 1)
    assert "unset NUMBA_DISABLE_JIT" in messages
