import compileall
import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

# S3 is a server on loopback or nothing. Without keys, s3fs would ask a cloud's metadata address.
for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
    del os.environ[name]
os.environ.update(
    AWS_ACCESS_KEY_ID="test", AWS_SECRET_ACCESS_KEY="test", AWS_DEFAULT_REGION="us-east-1",
    AWS_ENDPOINT_URL="http://127.0.0.1:9", AWS_EC2_METADATA_DISABLED="true", AWS_MAX_ATTEMPTS="1",
)  # fmt: skip
# A result that the journal cannot keep is an error, also in commands and on workers.
os.environ["DKMER_TEST_STRICT_JOURNAL"] = "1"
# Kernels run with bounds checks in this process, and as users run them in the `command` fixture.
PLAIN_ENVIRONMENT = dict(os.environ)
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")

# A background job may start with these ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=50, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.register_profile(
    "long", settings.get_profile("quick"), derandomize=False, max_examples=2000
)
settings.load_profile("quick")


def pytest_sessionstart():
    """Hundreds of tests start a process, and where bytecode is not kept each would compile it."""
    compileall.compile_dir(Path(__file__).parents[1] / "dkmer", quiet=2)


@pytest.fixture(scope="session", autouse=True)
def no_kernel_is_compiled_twice():
    """A second signature, as from a read-only or sliced array, would stall a user's job."""
    from dkmer.kernels.jit import Kernel

    yield
    modules = [module for name, module in sys.modules.items() if name.startswith("dkmer.")]
    twice = {
        name
        for module in modules
        for name, one in vars(module).items()
        if isinstance(one, Kernel) and len(one.versions) > 1
    }
    assert not twice


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(here, capfd):
    """Run a command line in this process. Returns its status, output and messages."""
    from dkmer.cli.exits import run

    def call(*arguments):
        capfd.readouterr()
        status = run([str(argument) for argument in arguments])
        return status, *capfd.readouterr()

    return call


@pytest.fixture
def command(here):
    """Start `dkmer` in a process of its own."""

    def start(*arguments, environment=None, **options):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        return subprocess.Popen(
            [sys.executable, "-m", "dkmer", *map(str, arguments)],
            env=PLAIN_ENVIRONMENT | (environment or {}),
            **pipes | options,
        )

    return start


@pytest.fixture
def measured(command):
    """Run a command with little output. Returns that, and its peak memory once nothing compiles."""

    def run(*arguments, **options):
        for _ in range(2):
            process, peak, compiled = command(*arguments, **options), 0, False
            while process.poll() is None:
                with contextlib.suppress(OSError), open(f"/proc/{process.pid}/status") as status:
                    peak = max([peak, *(int(x.split()[1]) for x in status if "VmHWM" in x)])
                    compiled |= "/numba/" in Path(f"/proc/{process.pid}/maps").read_text()
                time.sleep(0.02)
            output, errors = process.communicate()
            assert (process.returncode, peak > 0) == (0, True), errors
            if not compiled:
                break
        return output, peak * 1024

    if not os.path.exists("/proc/self/status"):
        pytest.skip("needs Linux to measure memory")
    from tests.kernels import HAS_QUICK_LOADER

    if not HAS_QUICK_LOADER:
        pytest.skip("the budget does not cover Numba, which the plain path imports")
    return run


@pytest.fixture(scope="session")
def cluster():
    """Two worker processes on loopback."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, protocol="tcp://",
        host="127.0.0.1", dashboard_address="127.0.0.1:0",
    ) as started:  # fmt: skip
        yield started


@pytest.fixture
def public_data():
    """A folder of public test data that is not in this repository, or skip."""

    def find(name):
        root = os.environ.get("DKMER_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")
        if not Path(root, name).exists():
            pytest.skip(f"$DKMER_TEST_DATA has no {name}")
        return Path(root, name)

    return find
