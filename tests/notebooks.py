"""python -m tests.notebooks FOLDER: run every notebook, and leave it with its outputs in FOLDER."""

import os
import sys
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    for path in sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        kernel = AsyncKernelManager(transport="ipc", ip=str(folder / "kernel"))
        client = NotebookClient(notebook, km=kernel, timeout=600)
        client.execute(cwd=folder, env=os.environ | {"TMPDIR": str(folder)}, cleanup_kc=True)
        nbformat.write(notebook, folder / path.name)
        print(path.name, "ran")  # noqa: T201
