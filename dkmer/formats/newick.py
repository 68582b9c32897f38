"""Trees of samples, and their Newick text."""

import re
from collections.abc import Sequence
from typing import Any

from dkmer.kernels.jit import Array

_BARE = re.compile(r"[A-Za-z0-9.+|/#-]+")  # an underscore would be read as a space


def neighbour_joining(distances: Array) -> Any:
    """Saitou and Nei's unrooted tree, as scikit-bio's TreeNode. A leaf's name is its number."""
    from skbio import DistanceMatrix, TreeNode
    from skbio.tree import nj

    if len(distances) < 3:
        half = float(distances.max()) / 2
        return TreeNode(children=[TreeNode(str(n), half) for n in range(len(distances))])
    numbers = [str(number) for number in range(len(distances))]
    return nj(DistanceMatrix(distances, numbers, validate=False), inplace=True)


def newick(tree: Any, names: Sequence[str]) -> str:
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
