"""A tree as Newick text."""

import re
from collections.abc import Sequence
from typing import Any

_BARE = re.compile(r"[A-Za-z0-9.+|/#-]+")  # An unquoted underscore would be read as a space.


def newick(tree: Any, names: Sequence[str]) -> str:
    """The text of a TreeNode whose leaves are named by their places in `names`."""
    texts: list[str] = []  # This is a stack of the subtrees that await their parent.
    for node in tree.postorder():
        if count := len(node.children):
            texts[-count:] = [f"({','.join(texts[-count:])})"]
        else:
            name = names[int(node.name)]
            texts.append(name if _BARE.fullmatch(name) else "'" + name.replace("'", "''") + "'")
        if node is not tree:
            texts[-1] += f":{node.length + 0.0:.8g}"  # Adding 0.0 turns -0.0 into 0.0.
    return texts[0] + ";\n"
