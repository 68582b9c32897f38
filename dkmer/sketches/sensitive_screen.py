"""The sketches by which `--sensitive` finds the pairs to align, from an identity of 0.70 up.

Of the 19-mers of two such genomes, one in a thousand is shared. A shorter k would have unrelated
bacteria share nearly as many by chance.
"""

from collections.abc import Callable

import numpy as np

from dkmer.errors import warn
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.options import SketchOptions
from dkmer.sketches.method import Sketches, SketchMethod
from dkmer.sketches.registry import choose_method

_K = 19
_LONGEST_K = 21
_KMERS = 8000  # that even the smallest genome should have in its sketch
_MOST_SCALED = 100
_LEEWAY = 4  # A scaled of up to this many times the suited one gets no warning.
_MOST_KMERS = 2 * 10**9  # One tiny genome does not make all the sketches together larger than this.
_MISSES = "the screen can miss distant pairs"


def sensitive_method(options: SketchOptions) -> Callable[[GenomeSet], SketchMethod]:
    """How to sketch some genomes. Whatever the user has chosen stays as it is."""
    k = options.get("k") or _K
    given = options.get("scaled")
    options = options | {"k": k}
    choose_method(options)  # Wrong options are refused before anything is read.
    if k > _LONGEST_K:
        warn(f"with -k {k}, {_MISSES}; to reach 0.70, leave -k out")

    def suited_to(genomes: GenomeSet) -> SketchMethod:
        scaled = _suited_scaled(genomes)
        if given and given > _LEEWAY * scaled:
            warn(f"with --scaled {given}, {_MISSES}; to reach 0.70, leave --scaled out")
        return choose_method(options | {"scaled": given or scaled})

    return suited_to


def _suited_scaled(genomes: GenomeSet) -> int:
    bases = genomes.bases[genomes.bases > 0]
    for_smallest = bases.min(initial=_KMERS * _MOST_SCALED) // _KMERS
    return int(np.clip(max(for_smallest, bases.sum() // _MOST_KMERS), 1, _MOST_SCALED))


def is_sensitive_enough(sketches: Sketches) -> bool:
    """Whether a store's own sketches can be the screen."""
    has_enough = sketches.scheme.adaptive or _LEEWAY * sketches.samples.sizes.min() >= _KMERS
    return sketches.scheme.k <= _LONGEST_K and bool(has_enough or sketches.scheme.scaled == 1)
