"""Which samples are clustered, and in which order they may become representatives."""

from typing import cast

import numpy as np

from dkmer.errors import OptionError, warn
from dkmer.formats.quality import QualityReport
from dkmer.inputs.names import naming_path
from dkmer.kernels.jit import Array
from dkmer.options import ClusterOptions, flag_name
from dkmer.store.details import N50
from dkmer.store.samples import SampleTable

_CONTAMINATION_WEIGHT = 5


class Ranking:
    def __init__(self, options: ClusterOptions) -> None:
        for name in {"min_completeness", "max_contamination"} & options.keys():
            value = cast(float, options.get(name))
            if "quality" not in options:
                raise OptionError(f"--{flag_name(name)} needs --quality")
            if not 0 <= value <= (100 if name == "min_completeness" else np.inf):
                raise OptionError(f"{flag_name(name)} must be a percentage, not {value}")
        if 0 < (options.get("min_completeness") or 0) <= 1:
            raise OptionError("--min-completeness is in percent, so write 50 for a half")
        self._options = options
        self._report = QualityReport(options["quality"]) if "quality" in options else None

    def of(self, samples: SampleTable) -> tuple[Array, Array | None]:
        """The ids of the samples that pass, from the best down; and the quality of all, if known.

        Without a report the largest is the best. Ties go by the higher N50, and then by name.
        """
        if self._report is None:
            return np.lexsort([samples.name_ranks, -samples.sizes * samples.scaled(1)]), None
        details = samples.details()
        paths = [naming_path(own[0].location) if own else None for own in details.files]
        quality = self._report.values(samples.names, paths)
        completeness, contamination = quality.T
        # Rounding makes scores that are equal on paper equal as floats, so that the N50 decides.
        scores = np.round(completeness - _CONTAMINATION_WEIGHT * contamination, 9)
        order = np.lexsort([samples.name_ranks, -details.extents[:, N50], -scores])
        passes = completeness >= self._options.get("min_completeness", 0)
        passes &= contamination <= self._options.get("max_contamination", np.inf)
        if not passes.any():
            warn("no genome passes the filters of quality")
        return order[passes[order]], quality
