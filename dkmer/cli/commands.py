"""The `dkmer` command. Each subcommand passes its options, by name, to what it stands for."""

from typing import Any

import click

import dkmer
from dkmer.cli import collections, counts, stores
from dkmer.cli.console import DEBUG

SECTIONS = {
    "Start here": [
        collections.compare,
        collections.cluster,
        collections.search,
        collections.snps,
        collections.profile,
        collections.locate,
        stores.plot,
    ],
    "Collections": [
        collections.sketch,
        collections.tree,
        collections.gather,
        collections.diff,
        collections.samples,
        collections.select,
        collections.demo,
    ],
    "Counts": [
        counts.count,
        counts.histo,
        counts.query,
        counts.intersect,
        counts.subtract,
        counts.matrix,
        counts.classify,
        counts.compress,
        counts.evaluate,
    ],
    "Stores": [
        stores.info,
        stores.verify,
        stores.dump,
        stores.merge,
        stores.import_,
        stores.export,
    ],
}

# What other tools call a job, and the command that does it here.
_COUNTERPARTS = {
    "dist": "search",
    "triangle": "compare",
    "screen": "gather",
    "paste": "merge",
    "dereplicate": "cluster",
    "derep": "cluster",
    "index": "sketch",
    "histogram": "histo",
}


class _Sectioned(click.Group):
    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] in _COUNTERPARTS and not ctx.resilient_parsing:
            ctx.fail(f"No such command {args[0]!r}. In dkmer, that is {_COUNTERPARTS[args[0]]!r}.")
        return super().resolve_command(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """The commands come before the options."""
        self.format_commands(ctx, formatter)
        click.Command.format_options(self, ctx, formatter)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(f"{one.name:9}", one.get_short_help_str(80)) for one in commands]
                )


@click.group(
    cls=_Sectioned,
    params=[DEBUG],
    commands=[command for commands in SECTIONS.values() for command in commands],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(dkmer.__version__, prog_name="dkmer")
def dkmer_command() -> None:
    """Compare genome collections, trace outbreaks, and count k-mers.

    \b
    Try it:          dkmer demo
    All against all: dkmer compare genomes/ -o pairs.tsv
    Each command:    dkmer compare --help
    Tab completion:  eval "$(_DKMER_COMPLETE=bash_source dkmer)"   (or zsh_source, fish_source)
    """
