"""A tree as Newick text."""

import re
from collections.abc import Sequence

_BARE = re.compile(r"[A-Za-z0-9.+|/#-]+")  # An unquoted underscore would be read as a space.


def newick(
    children: Sequence[Sequence[int]], lengths: Sequence[float], names: Sequence[str]
) -> str:
    """The text of a tree whose first nodes are the leaves, and whose last is the root."""
    pieces = []
    waiting: list[int | str] = [";\n", len(children) - 1]  # This stack has nodes and plain text.
    while waiting:
        item = waiting.pop()
        if isinstance(item, str):
            pieces.append(item)
        elif item < len(names):
            name = names[item]
            pieces.append(name if _BARE.fullmatch(name) else "'" + name.replace("'", "''") + "'")
        else:
            pieces.append("(")
            ending = ")"
            for child in reversed(children[item]):
                # Adding 0.0 turns -0.0 into 0.0.
                waiting += [f":{lengths[child] + 0.0:.8g}{ending}", child]
                ending = ","
    return "".join(pieces)
