"""The kernels' compiled code on disk. No fault of the cache can fail a job.

A folder is named by all that the code depends on, so that it never holds stale code.
A file is named by its kernel and the types of its arguments. It holds a SHA-256, and then the code.
"""

import contextlib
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

_CHECKSUM_BYTES = 32
_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_IMPORTED_AT = time.time()
# These variables change what is compiled, or how it is kept.
_SETTINGS = (
    "DKMER_QUICK_LOADER", "NUMBA_BOUNDSCHECK", "NUMBA_CACHE_LOCATOR_CLASSES", "NUMBA_CPU_FEATURES",
    "NUMBA_CPU_NAME", "NUMBA_DEBUGINFO", "NUMBA_ENABLE_AVX", "NUMBA_LOOP_VECTORIZE", "NUMBA_OPT",
    "NUMBA_SLP_VECTORIZE",
)  # fmt: skip


def read(kernel: str, signature: str | None = None) -> list[bytes]:
    """The code of each whole version of a kernel, or only of that with this signature."""
    start = f"{kernel}-{'' if signature is None else _short_digest(signature)}"
    paths = [path for folder in _folders_for(kernel) for path in _code_files(folder, start)]
    versions = []
    for path in reversed(paths):  # Those of the writable folder come first, as they are newest.
        with contextlib.suppress(OSError):
            content = path.read_bytes() if _is_trusted(path) else b""
            code = content[_CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() == content[:_CHECKSUM_BYTES]:
                versions.append(code)
    return versions


def _code_files(folder: Path, start: str) -> list[Path]:
    """A pattern would say the same, but compiling one for each kernel is slow."""
    try:
        names = os.listdir(folder)
    except OSError:
        return []
    return [
        folder / name for name in sorted(names) if name.startswith(start) and name.endswith(".o")
    ]


def write(kernel: str, signature: str, code: bytes) -> None:
    """Keep a version of a kernel. Many processes may do so at once."""
    folders = _folders_for(kernel)
    if not folders or _source_has_changed():
        return
    path = folders[-1] / f"{kernel}-{_short_digest(signature)}.o"
    draft = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        draft.touch(mode=0o644)
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()


@functools.cache
def source_digest() -> str:
    """Tells this dkmer from any other, whatever their version numbers say."""
    digest = hashlib.sha256()
    for path in _source_files():
        with open(path, "rb") as file:
            digest.update(os.fsencode(path.removeprefix(_PACKAGE)) + file.read())
    return digest.hexdigest()


@functools.cache
def _source_files() -> list[str]:
    paths = (f"{folder}/{name}" for folder, _, names in os.walk(_PACKAGE) for name in names)
    return sorted(path for path in paths if path.endswith(".py"))


def _source_has_changed() -> bool:
    """After an edit or an upgrade, the files no longer describe the modules in this process."""
    try:
        return any(_IMPORTED_AT < os.stat(path).st_ctime <= time.time() for path in _source_files())
    except OSError:
        return True


def _short_digest(facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:20]


def _numba_version() -> bytes:
    """The file that states it, since importing Numba or reading its metadata would be slow."""
    spec = importlib.util.find_spec("numba")
    path = Path(spec.origin).with_name("_version.py") if spec and spec.origin else None
    return path.read_bytes() if path and path.exists() else b""


def _folders_for(kernel: str) -> list[Path]:
    # A folder is named by dkmer's source, so a change in anyone else's would go unnoticed.
    return _folders() if kernel.startswith("dkmer.") else []


@functools.cache
def _folders() -> list[Path]:
    """The folders to load from. Only the last can be writable."""
    import llvmlite.binding
    import numpy

    if _source_has_changed():
        return []
    facts = (
        source_digest(),  # A kernel can take a constant or a tuple's layout from any file.
        # Code for a processor that is named outright serves on any machine that has its features.
        os.environ.get("NUMBA_CPU_NAME") or llvmlite.binding.get_host_cpu_name(),
        os.environ.get("NUMBA_CPU_FEATURES", llvmlite.binding.get_host_cpu_features().flatten()),
        (_numba_version(), llvmlite.__version__, numpy.__version__, sys.implementation.cache_tag),
        [os.environ.get(name) for name in _SETTINGS],
    )
    folders = []
    for root in _roots():
        folder = root / _short_digest(facts)
        with contextlib.suppress(OSError):
            if _is_trusted(_made(root)) and _is_trusted(_made(folder)):
                folders.append(folder)
                if os.access(folder, os.W_OK):
                    break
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
    warn(
        f"not loading compiled code from {path}, which other users can write; "
        "close it to them, or set DKMER_CACHE_DIR to a folder of your own"
    )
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
