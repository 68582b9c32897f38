"""Sphinx's settings. The sidebar and the references are added to the pages as they are read."""

import inspect
import re
from typing import Any

import click

import dkmer
from dkmer.cli.commands import SECTIONS, dkmer_command

project = "dkmer"
release = dkmer.__version__
copyright = "2026, the dkmer authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"dkmer {release}"
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"


def _contents(index: str) -> str:
    """The sidebar has the sections and the links of the first page."""
    text = ""
    for section in index.split("\n## ")[1:]:
        title = section.partition("\n")[0]
        pages = "\n".join(re.findall(r"\]\((\S+)\.md\)", section))
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{pages}\n```\n"
    return text


def _commands(_: str) -> str:
    parent = click.Context(dkmer_command, info_name="dkmer", terminal_width=88)
    text = ""
    for title, commands in SECTIONS.items():
        text += f"\n## {title}\n"
        for command in commands:
            usage = command.get_help(click.Context(command, parent, command.name))
            text += f"\n### {command.name}\n\n```text\n{usage}\n```\n"
    return text


def _section_of(value: Any) -> str:
    if not inspect.isclass(value):
        return "Functions"
    if issubclass(value, Exception):
        return "Errors"
    return "Results" if value.__module__.startswith("dkmer.api") else "Structures"


def _api(_: str) -> str:
    directives = {
        "Functions": ".. autofunction:: dkmer.{}",
        # Only dkmer makes results, so their constructors are not shown.
        "Results": ".. autoclass:: dkmer.{}()\n   :members:\n   :inherited-members:",
        "Structures": ".. autoclass:: dkmer.{}\n   :members:\n   :inherited-members:",
        "Errors": ".. autoexception:: dkmer.{}",
    }
    text = ""
    for title, directive in directives.items():
        names = [name for name in dkmer.__all__ if _section_of(getattr(dkmer, name)) == title]
        body = "\n\n".join(map(directive.format, names))
        text += f"\n## {title}\n\n```{{eval-rst}}\n{body}\n```\n"
    return text


_ADDITIONS = {"index": _contents, "command-reference": _commands, "api-reference": _api}


def _complete(app: Any, page: str, source: list[str]) -> None:
    if page in _ADDITIONS:
        source[0] += _ADDITIONS[page](source[0])


def setup(app: Any) -> None:
    app.connect("source-read", _complete)
