"""`python -m tests.notebooks` runs every notebook. With `--save` it keeps their new outputs."""

import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient


def run(notebook, folder):
    # The kernel talks over sockets in the folder, and not over the network.
    kernel = AsyncKernelManager(transport="ipc", ip=f"{folder}/kernel")
    client = NotebookClient(notebook, km=kernel, timeout=600, record_timing=False)
    client.execute(cwd=folder, env=os.environ | {"TMPDIR": folder}, cleanup_kc=True)


def tidy(notebook, folder):
    """Drop what the progress bars leave behind, and the name of the temporary folder."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [
                one for one in cell.outputs if one.get("data", {}).get("text/html") != ""
            ]
    return re.sub(rf"{re.escape(folder)}/\w+/", "work/", nbformat.writes(notebook)) + "\n"


if __name__ == "__main__":
    for path in sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            run(notebook, folder)
        if "--save" in sys.argv:
            path.write_text(tidy(notebook, folder))
        print(path.name, "ran")  # noqa: T201
