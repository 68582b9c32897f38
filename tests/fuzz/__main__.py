"""python -m tests.fuzz TARGET FOLDER [libFuzzer's options]: fuzz one parser, with bounds checks."""

import contextlib
import os
import sys
import warnings
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import atheris

# Numba cannot compile instrumented code, so a module with kernels gives no coverage.
PACKAGE = Path(__file__).parents[2] / "dkmer"
COMPILED = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in PACKAGE.rglob("*.py")
    if "@kernel" in path.read_text() or "@step" in path.read_text() or "kernels" in path.parts
]
with atheris.instrument_imports(include=["dkmer"], exclude=COMPILED):
    import dkmer
    from tests.fuzz import targets

    dkmer.open, dkmer.sketch  # noqa: B018 - imported on first use

target, folder = getattr(targets, sys.argv[1]), Path(sys.argv[2]).resolve()
(folder / "corpus").mkdir(parents=True, exist_ok=True)
os.chdir(folder)
warnings.simplefilter("ignore", dkmer.DkmerWarning)
for number, seed in enumerate(targets.SEEDS[target]()):
    Path("corpus", f"seed-{number}").write_bytes(seed)


def one_input(data):
    with contextlib.suppress(dkmer.DkmerError):
        target(data)


atheris.Setup([sys.argv[0], "corpus", *sys.argv[3:]], one_input)
atheris.Fuzz()
