"""The kernels' object code on disk. No fault of the cache can fail a job.

A file is named by its kernel and the types of its arguments. It holds a SHA-256, and then the code.
"""

import contextlib
import functools
import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

_CHECKSUM_BYTES = 32
# These variables change the code that Numba makes.
_NUMBA_SETTINGS = (
    "NUMBA_BOUNDSCHECK", "NUMBA_CPU_FEATURES", "NUMBA_CPU_NAME", "NUMBA_DEBUGINFO",
    "NUMBA_ENABLE_AVX", "NUMBA_LOOP_VECTORIZE", "NUMBA_OPT", "NUMBA_SLP_VECTORIZE",
)  # fmt: skip


def read(kernel: str) -> list[bytes]:
    """The object code of each whole version of a kernel."""
    folder = _folder_for(kernel)
    if folder is None:
        return []
    versions = []
    for path in sorted(folder.glob(f"{kernel}-*.o")):
        with contextlib.suppress(OSError):
            content = path.read_bytes()
            code = content[_CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() == content[:_CHECKSUM_BYTES]:
                versions.append(code)
    return versions


def write(kernel: str, signature: str, code: bytes) -> None:
    """Keep a version of a kernel. Many processes may do so at once."""
    folder = _folder_for(kernel)
    if folder is None:
        return
    path = folder / f"{kernel}-{hashlib.sha256(signature.encode()).hexdigest()[:12]}.o"
    draft = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()


@functools.cache
def source_digest(kernels_only: bool = False) -> str:
    """Tells this dkmer from any other, whatever their version numbers say."""
    package = os.path.dirname(os.path.dirname(__file__))
    digest = hashlib.sha256()
    for folder, _, names in sorted(os.walk(package)):
        is_of_kernels = folder.startswith(os.path.dirname(__file__))
        for name in sorted(name for name in names if name.endswith(".py")):
            with open(os.path.join(folder, name), "rb") as file:
                source = file.read()
            if is_of_kernels or not kernels_only or b"@kernel" in source or b"@step" in source:
                digest.update(source)
    return digest.hexdigest()


def _folder_for(kernel: str) -> Path | None:
    # The folder is named by dkmer's source, so a change in anyone else's would go unnoticed.
    return _folder() if kernel.startswith("dkmer.") else None


@functools.cache
def _folder() -> Path | None:
    """A writable folder that is named by all that the machine code depends on."""
    import llvmlite.binding

    settings = sorted(item for item in os.environ.items() if item[0] in _NUMBA_SETTINGS)
    facts = (
        source_digest(kernels_only=True),
        llvmlite.binding.get_host_cpu_name(),
        llvmlite.binding.get_host_cpu_features().flatten(),
        llvmlite.__version__,
        sys.implementation.cache_tag,
        settings,
    )
    name = hashlib.sha256(repr(facts).encode()).hexdigest()[:20]
    for root in _roots():
        with contextlib.suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            if os.access(root / name, os.W_OK):
                return root / name
    return None


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("DKMER_CACHE_DIR"):
        yield Path(chosen)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home):
        yield Path(home, "dkmer")
    with contextlib.suppress(OSError, AttributeError):
        # The cache holds code, so in a shared folder it must be ours and closed to others.
        private = Path(tempfile.gettempdir(), f"dkmer-cache-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
            yield private
