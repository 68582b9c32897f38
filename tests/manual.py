"""Run the `console` blocks of the manual.

`python -m tests.manual` writes what they print and draw into the pages.
"""

import contextlib
import os
import pty
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import dkmer

DOCS = Path(__file__).parents[1] / "docs"
_BLOCK = re.compile(r"(?<=```console\n).*?(?=```)", re.DOTALL)
PAGES = sorted(path for path in DOCS.glob("*.md") if _BLOCK.search(path.read_text()))


def on_a_terminal(arguments, **options):
    """Run a program whose standard output is a terminal, as `subprocess.run` would."""
    reader, writer = pty.openpty()
    with subprocess.Popen(arguments, stdout=writer, stderr=subprocess.PIPE, **options) as process:
        os.close(writer)
        shown = b""
        with contextlib.suppress(OSError):  # A terminal ends with an error, where a pipe is empty.
            while text := os.read(reader, 1 << 16):
                shown += text
        os.close(reader)
        messages = process.stderr.read().decode()
    output = shown.decode().replace("\r\n", "\n")
    return subprocess.CompletedProcess(arguments, process.returncode, output, messages)


class Shell:
    """Runs a page's commands in turn, in a folder."""

    def __init__(self, folder):
        self.folder = folder

    def printed_by(self, command):
        """The warnings, the output with its columns lined up, and the summary without its time."""
        if command.startswith("cd "):
            self.folder /= command.removeprefix("cd ")
            return []
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        done = on_a_terminal(
            ["bash", "-e", "-o", "pipefail", "-c", command],
            cwd=self.folder,
            env=os.environ | {"PATH": path, "LC_ALL": "C.UTF-8"},
        )
        assert done.returncode == 0, (command, done.stderr)
        messages = done.stderr.replace(f"{self.folder}/", "")
        messages = re.sub(r"(?m) \([\d.]+ s\)$", "", messages).splitlines()
        return [*messages[:-1], *_lined_up(done.stdout), *messages[-1:]]

    def block(self, match):
        commands = re.findall(r"(?m)^\$ (.*)", match[0])
        lines = [line for one in commands for line in (f"$ {one}", *self.printed_by(one))]
        return "".join(f"{line}\n" for line in lines)


def _lined_up(text):
    rows = [line.split("\t") for line in text.splitlines()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def rerun(page, folder):
    """The page with fresh output, and the folder in which its commands ended."""
    text = page.read_text()
    if "$ dkmer demo" not in text:
        dkmer.demo(folder, examples=True)
    shell = Shell(folder)
    return _BLOCK.sub(shell.block, text), shell.folder


def pictures_in(page):
    return re.findall(r"\]\(images/(\S+)\)", page.read_text())


if __name__ == "__main__":
    for page in PAGES:
        with tempfile.TemporaryDirectory() as temporary:
            text, folder = rerun(page, Path(temporary))
            page.write_text(text)
            for name in pictures_in(page):
                shutil.copy(folder / name, DOCS / "images" / name)
