"""A tree as Newick text."""

import re
from collections.abc import Sequence

from dkmer.inputs.names import plain_labels

NEEDS_QUOTES = r"""[\s()\[\]:;,'"]"""
_BARE = re.compile(r"[A-Za-z0-9.+|/#-]+")  # An unquoted underscore would be read as a space.


def newick(
    children: Sequence[Sequence[int]],
    lengths: Sequence[float],
    names: Sequence[str],
    bare_names: bool = False,
) -> str:
    """The text of a tree whose first nodes are the leaves, and whose last is the root."""
    labels = plain_labels(names, NEEDS_QUOTES, "the tree") if bare_names else [*map(_quoted, names)]
    pieces = []
    waiting: list[int | str] = [";\n", len(children) - 1]  # This stack has nodes and plain text.
    while waiting:
        item = waiting.pop()
        if isinstance(item, str):
            pieces.append(item)
        elif item < len(names):
            pieces.append(labels[item])
        else:
            pieces.append("(")
            ending = ")"
            for child in reversed(children[item]):
                # Adding 0.0 turns -0.0 into 0.0.
                waiting += [f":{lengths[child] + 0.0:.8g}{ending}", child]
                ending = ","
    return "".join(pieces)


def _quoted(name: str) -> str:
    return name if _BARE.fullmatch(name) else "'" + name.replace("'", "''") + "'"
