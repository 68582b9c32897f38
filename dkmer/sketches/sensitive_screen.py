"""The sketches by which `--sensitive` finds the pairs to align, from an identity of 0.70 up.

Of the 19-mers of two such genomes, one in a thousand is shared. A shorter k would have unrelated
bacteria share nearly as many by chance.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dkmer.errors import warn
from dkmer.genomes.stored_genomes import GenomeSet
from dkmer.options import SketchOptions
from dkmer.sketches.method import SketchMethod
from dkmer.sketches.registry import choose_method

_K = 19
_LONGEST_K = 21
_KMERS = 8000  # that even the smallest genome should have in its sketch
_MOST_SCALED = 100
_MOST_KMERS = 2 * 10**9  # One tiny genome does not make all the sketches together larger than this.


def sensitive_method(options: SketchOptions) -> Callable[[GenomeSet], SketchMethod]:
    """How to sketch some genomes. Whatever the user has chosen stays as it is."""
    options = replace(options, k=options.k or _K)
    choose_method(options)  # Wrong options are refused before anything is read.

    def suited_to(genomes: GenomeSet) -> SketchMethod:
        bases = genomes.bases[genomes.bases > 0]
        for_smallest = bases.min(initial=_KMERS * _MOST_SCALED) // _KMERS
        scaled = np.clip(max(for_smallest, bases.sum() // _MOST_KMERS), 1, _MOST_SCALED)
        return choose_method(replace(options, scaled=options.scaled or int(scaled)))

    return suited_to


def warn_unless_sensitive(label: str, method: SketchMethod) -> None:
    """A store's own sketches are its screen."""
    if method.k > _LONGEST_K:
        warn(
            f"{label} was sketched with k={method.k}, so its screen can miss pairs below an ANI of "
            f"about 0.8; to reach 0.70, give the sequence files or sketch with -k {_K}"
        )
