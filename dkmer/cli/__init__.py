"""Options in, text out. The only place that prints or exits."""

from dkmer.cli.exits import main

__all__ = ["main"]
