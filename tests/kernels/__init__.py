import os
from importlib.metadata import version

import pytest

from dkmer.kernels.jit import TESTED_NUMBA

_IS_WANTED = os.environ.get("DKMER_QUICK_LOADER") != "0"
HAS_QUICK_LOADER = _IS_WANTED and tuple(map(int, version("numba").split(".")[:2])) >= TESTED_NUMBA
needs_quick_loader = pytest.mark.skipif(
    not HAS_QUICK_LOADER, reason="the quick loader is turned off, or this Numba is too old"
)
