"""The kernels' compiled code on disk. No fault of the cache can fail a job.

A folder is named by the compiler, the libraries and the processor. A file is named by its kernel,
and by a digest of all that the kernel reads and of its arguments' types. So no code is ever stale,
and an edit leaves the other kernels as they are. A file holds a SHA-256, and then the code.
"""

import contextlib
import fcntl
import functools
import grp
import hashlib
import importlib.util
import os
import pwd
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from dkmer.errors import warn
from dkmer.kernels.fingerprints import digest_of
from dkmer.kernels.loading import ENTRY

_CHECKSUM_BYTES = 32
_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_COMPILER = f"{_PACKAGE}/kernels/compiler"
_IMPORTED_AT = time.time()
_PAUSE = 0.05  # seconds
_MOST_ATTEMPTS = 2400  # So a process that was stopped holds up others for two minutes.
_HEAD_START = 20  # pauses
_waits = [0]  # After it has had to wait once, a process leaves the others a head start.
# These variables change what is compiled, or how it is kept.
_SETTINGS = (
    "DKMER_QUICK_LOADER", "NUMBA_BOUNDSCHECK", "NUMBA_CACHE_LOCATOR_CLASSES", "NUMBA_CPU_FEATURES",
    "NUMBA_CPU_NAME", "NUMBA_DEBUGINFO", "NUMBA_ENABLE_AVX", "NUMBA_LOOP_VECTORIZE", "NUMBA_OPT",
    "NUMBA_SLP_VECTORIZE",
)  # fmt: skip


def read(name: str) -> bytes | None:
    """The code that is kept whole under a name, if any is."""
    for folder in reversed(_folders()):  # That of the writable folder is the newest.
        path = folder / f"{name}.o"
        try:
            content = path.read_bytes() if _is_trusted(path) else b""
        except OSError as error:
            if isinstance(error, PermissionError):
                warn(f"not loading some compiled code from {folder}: {error.strerror}")
            continue
        code = content[_CHECKSUM_BYTES:]
        if hashlib.sha256(code).digest() == content[:_CHECKSUM_BYTES]:
            return code
    return None


def write(name: str, code: bytes) -> None:
    """Keep a version of a kernel. Many processes may do so at once."""
    if not _folders() or _compiler_has_changed():
        return
    path = _folders()[-1] / f"{name}.o"
    draft = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        draft.touch(mode=0o644)
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(path)
    except OSError:
        _remove(draft)


@contextlib.contextmanager
def turn_to_compile(name: str) -> Iterator[bytes | None]:
    """Wait while another process compiles a kernel, and yield its code if it then is there.

    One that has imported Numba goes first. The lock only saves work, so nothing rests on it.
    """
    code = None
    with contextlib.ExitStack() as closing:
        with contextlib.suppress(OSError, IndexError):
            lock = closing.enter_context(open(_folders()[-1] / f"{name}.lock", "a"))
            closing.callback(_remove, lock.name)
            for attempt in range(_MOST_ATTEMPTS):
                if attempt >= _waits[0] * ("numba" not in sys.modules):
                    with contextlib.suppress(BlockingIOError):
                        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        code = read(name) if attempt else None
                        break
                _waits[0] = _HEAD_START
                time.sleep(_PAUSE)
                if code := read(name):
                    break
        yield code


def _remove(path: str | Path) -> None:
    with contextlib.suppress(OSError):
        os.unlink(path)


@functools.cache
def source_digest(folder: str = _PACKAGE) -> str:
    """Tells this dkmer, or this part of it, from any other, whatever their version numbers say."""
    digest = hashlib.sha256()
    for path in _source_files(folder):
        with open(path, "rb") as file:
            digest.update(os.fsencode(path.removeprefix(_PACKAGE)) + file.read())
    return digest.hexdigest()


def _source_files(top: str) -> list[str]:
    paths = (f"{folder}/{name}" for folder, _, names in os.walk(top) for name in names)
    return sorted(path for path in paths if path.endswith(".py"))


def _compiler_has_changed() -> bool:
    """The compiler is imported late, and after an upgrade is not the one that named the folder."""
    try:
        times = [os.stat(path).st_ctime for path in _source_files(_COMPILER)]
    except OSError:
        return True
    return any(_IMPORTED_AT < changed <= time.time() for changed in times)


def _numba_version() -> bytes:
    """The file that states it, since importing Numba or reading its metadata would be slow."""
    spec = importlib.util.find_spec("numba")
    path = Path(spec.origin).with_name("_version.py") if spec and spec.origin else None
    return path.read_bytes() if path and path.exists() else b""


@functools.cache
def _folders() -> list[Path]:
    """The folders to load from. Only the last can be writable."""
    import llvmlite.binding
    import numpy

    if _compiler_has_changed():
        return []
    facts = (
        (source_digest(_COMPILER), ENTRY),
        # Code for a processor that is named outright serves on any machine that has its features.
        os.environ.get("NUMBA_CPU_NAME") or llvmlite.binding.get_host_cpu_name(),
        os.environ.get("NUMBA_CPU_FEATURES", llvmlite.binding.get_host_cpu_features().flatten()),
        (_numba_version(), llvmlite.__version__, numpy.__version__, sys.implementation.cache_tag),
        [os.environ.get(name) for name in _SETTINGS],
    )
    folders = []
    for root in _roots():
        folder = root / digest_of(facts)
        try:
            if _is_trusted(_made(root)) and _is_trusted(_made(folder)):
                os.scandir(folder).close()
                folders.append(folder)
                if os.access(folder, os.W_OK):
                    break
        except OSError as error:
            if os.path.isdir(root) and not all(
                os.access(one, os.R_OK | os.X_OK) for one in (root, folder) if os.path.lexists(one)
            ):
                warn(f"not loading compiled code from {error.filename}: {error.strerror}")
    return folders


def _made(folder: Path) -> Path:
    folder.mkdir(mode=0o755, parents=True, exist_ok=True)
    return folder


def _is_trusted(path: Path) -> bool:
    """Whether only this user, root or the owner of dkmer's files can write there. Warns if not."""
    status = path.stat()
    is_shared = status.st_mode & stat.S_IWOTH or _can_others_in_group_write(status)
    if status.st_uid in (os.getuid(), 0, os.stat(__file__).st_uid) and not is_shared:
        return True
    cause = "other users can write; close it to them, or" if is_shared else "another user owns;"
    advice = "set DKMER_CACHE_DIR to a folder of your own"
    warn(f"not loading compiled code from {path}, which {cause} {advice}")
    return False


def _can_others_in_group_write(status: os.stat_result) -> bool:
    """Many systems give each user a group of the same name, and let that write all new files."""
    if not status.st_mode & stat.S_IWGRP:
        return False
    with contextlib.suppress(KeyError):
        return grp.getgrgid(status.st_gid).gr_name != pwd.getpwuid(status.st_uid).pw_name
    return True


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("DKMER_CACHE_DIR"):
        yield Path(chosen)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home):
        yield Path(home, "dkmer")
    with contextlib.suppress(OSError):
        # The cache holds code, so in a shared folder it must be ours and closed to others.
        private = Path(tempfile.gettempdir(), f"dkmer-cache-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
            yield private
