"""Complete a public docstring with the parameters that many functions share."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from dkmer.options import AlignOptions, ClusterOptions, CohortOptions, InputOptions, SketchOptions

_Function = TypeVar("_Function", bound=Callable[..., Any])

_SHARED = {
    "inputs": "Sequence files, folders and URLs, one or many. Or a mapping from each sample's name "
    "to its sequences (str or bytes) or its files (Path).",
    "queries": "Sequence files, which are sketched as this collection was; sourmash signatures; or "
    "collections. A mapping names sequences, as for `dkmer.sketch`.",
    "output": 'Where to write the text: a path, an open file, or "-" for standard output. A name '
    "that ends in .csv is comma-separated, and one that ends in .gz is compressed.",
    "force": "Replace the output if it exists. The old one stays until the new one is complete.",
    "format": "How the comparison is written: pairs, matrix, phylip, mash, skani or paf.",
    "metric": "What a matrix holds, and what `threshold` and `top` go by: jaccard, containment, "
    "max-containment, ani, max-ani or mash; with abundances also weighted-jaccard, bray-curtis or "
    "angular; by alignment aligned-ani, aligned-fraction, max-aligned-fraction, snps or "
    "total-ani. The default is the comparison's own, or else jaccard; for the phylip and mash "
    "formats it is mash, and with alignment it is aligned-ani.",
    "threshold": "Keep only the pairs at least this close: from 0 to 1, or a number of SNPs.",
    "bare_names": "Write the names without quotes, with _ for any character that would need them.",
    "kind": "For a collection or a comparison, heatmap (the default); tree; aligned, which "
    "draws each pair's aligned ANI against its aligned fraction; dot, which draws the alignments "
    "of two genomes; network, which is the minimum spanning tree by SNPs; histogram; or "
    "ordination. A cohort has all but aligned and dot. For a count table, spectrum (the default), "
    "loglog, or maps, which builds several maps and draws their errors against their size.",
    "query": "For a collection, draw what `gather` finds in this metagenome.",
    "table": "For a count map, the table that it was made from.",
    "color_by": "The column of metadata by which to colour the samples.",
    "range": "The lowest and the highest value of a heat map's colours, or of a histogram.",
    "ax": "Draw on these Matplotlib axes, and not on a new figure.",
    "top": "Keep only this many of each sample's closest matches.",
    **{name: option.help for name, option in SketchOptions.declared().items()},
    **{name: option.help for name, option in AlignOptions.declared().items()},
    **{name: option.help for name, option in CohortOptions.declared().items()},
    **{name: option.help for name, option in ClusterOptions.declared().items()},
    **{name: option.help for name, option in InputOptions.declared().items()},
}
_RUN = {
    "**run": "Where the job runs and what it may use: any of the keywords that follow.",
    "threads": "How many threads to use. The default is every core that the process is allowed.",
    "memory": 'The memory budget, such as "4GB". On a cluster it is that of each worker.',
    "scratch": "A folder for data that does not fit in memory. Every worker must see it.",
    "scheduler": 'The address of a Dask scheduler, or "threads" to ignore an active Client.',
    "scheduler_file": "The file that a Dask scheduler wrote, instead of its address.",
    "chunk_size": "How much text one task reads. By default it follows from the input.",
    "quiet": "Show no progress bar.",
}
_AFTER_ARGS = re.compile(r"\n\n(?=(?:Returns|Raises|Example):\n)|\Z")
_WIDTH = 88


def documented(function: _Function) -> _Function:
    """Add to `Args:` an entry for each parameter that the docstring itself does not explain."""
    if function.__doc__ is None:  # Python was run with -OO.
        return function
    text = inspect.cleandoc(function.__doc__)
    head, tail = _AFTER_ARGS.split(text, maxsplit=1)
    summary, _, arguments = head.partition("\n\nArgs:\n")
    own = {
        entry[1]: entry[0] for entry in re.finditer(r"(?m)^    (\w+): .*(?:\n {8}.*)*", arguments)
    }
    entries = []
    for name in inspect.signature(function).parameters:
        if name in own:
            entries.append(own[name])
        elif name == "run":
            entries += [_entry(keyword, help) for keyword, help in _RUN.items()]
        elif name != "self":
            entries.append(_entry(name, _SHARED[name]))
    function.__doc__ = "\n\n".join([summary, "\n".join(["Args:", *entries]), tail])
    return function


def documented_as(original: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Give a method the docstring of one that does the same, with any further parameters."""

    def decorate(function: _Function) -> _Function:
        function.__doc__ = original.__doc__
        return documented(function)

    return decorate


@functools.cache
def _entry(name: str, help: str) -> str:
    return textwrap.fill(
        f"{name}: {help}", _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8
    )
