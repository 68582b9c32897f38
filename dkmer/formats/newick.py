"""A tree as Newick text."""

import re
from collections.abc import Sequence
from typing import Any

_BARE = re.compile(r"[A-Za-z0-9.+|/#-]+")  # an underscore would be read as a space


def newick(tree: Any, names: Sequence[str]) -> str:
    """Of a TreeNode whose leaves are named by their number."""
    texts: list[str] = []
    for node in tree.postorder():
        if count := len(node.children):
            texts[-count:] = [f"({','.join(texts[-count:])})"]
        else:
            name = names[int(node.name)]
            texts.append(name if _BARE.fullmatch(name) else "'" + name.replace("'", "''") + "'")
        if node is not tree:
            texts[-1] += f":{node.length + 0.0:.8g}"
    return texts[0] + ";\n"
