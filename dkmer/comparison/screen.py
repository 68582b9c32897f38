"""Which pairs are aligned, and which of those count as aligned."""

import dataclasses
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dkmer.checks import check_ani, check_fraction
from dkmer.comparison.columns import (
    ALIGNED_ANI,
    ALIGNER_COUNTS,
    ANI,
    ESTIMATED_ANI,
    LOWEST_ESTIMATE,
    MAX_ANI,
    aligned_values,
    estimates_of,
    is_estimated,
    needs_alignment,
    needs_sensitive,
    sizes_of,
)
from dkmer.comparison.pairs import Block, Column, Coverage
from dkmer.comparison.selection import Selection, check_reaches, threshold_for
from dkmer.errors import OptionError, StoreError
from dkmer.kernels.jit import Array
from dkmer.messages import chose
from dkmer.options import (
    DEFAULT_MIN_ALIGNED,
    DEFAULT_SCREEN,
    SENSITIVE_SCREEN,
    AlignOptions,
    flag_name,
    only,
    without,
)
from dkmer.sketches.mixed_inputs import Inputs
from dkmer.sketches.scheme import Scheme
from dkmer.windows.model import model_of

# A pair is spared only if its estimate misses by far more than any estimate was seen to be off.
_ERRORS = 4
_BIAS = 0.02
_SHARE_FACTOR = 3
_TELLING_KMERS = 300


class Means(NamedTuple):
    """What a job's inputs allow."""

    has_windows: bool = False
    has_sequences: bool = False

    @classmethod
    def of(cls, method: Scheme, inputs: Inputs) -> "Means":
        return cls(model_of(method) is not None, not inputs.signatures)


@dataclass(frozen=True)
class Screen:
    screen: float
    """The least max-ani of a pair's sketches."""
    min_aligned: float
    """The least share of either genome that must align."""
    sensitive: bool = False
    both_aligned: bool = False

    @classmethod
    def of(
        cls,
        options: AlignOptions,
        metric: Column,
        means: Means,
        threshold: float | None = None,
    ) -> "Screen | None":
        """The screen that the options and a metric ask for, or None if nothing is to be aligned."""
        is_sensitive = bool(options.get("sensitive")) or needs_sensitive(metric)
        threshold = threshold_for(metric, threshold)
        is_ani = metric.name in (ANI.name, ALIGNED_ANI.name)
        if is_ani and means.has_windows and threshold is not None and threshold < LOWEST_ESTIMATE:
            if options.get("align") is False or not means.has_sequences:
                check_reaches(ESTIMATED_ANI, threshold)
            if not is_sensitive:
                chose(f"a threshold below {LOWEST_ESTIMATE} implies --sensitive")
            is_sensitive = True
        if not (options.get("align") or is_sensitive or needs_alignment(metric)):
            allowed = ["align", *Coverage._fields * means.has_windows]
            if given := without(only(AlignOptions, options), allowed):
                raise OptionError(f"--{flag_name(min(given))} needs --align")
            return None
        if options.get("align") is False:
            asking = "--sensitive" if options.get("sensitive") else f"the metric {metric.name}"
            raise OptionError(f"{asking} aligns, so it does not go with --no-align")
        asked: Any = options
        screen = asked.get("screen", SENSITIVE_SCREEN if is_sensitive else DEFAULT_SCREEN)
        return cls(
            check_ani("screen", screen, 0),
            check_fraction("min-aligned", asked.get("min_aligned", DEFAULT_MIN_ALIGNED)),
            is_sensitive,
            bool(options.get("both_aligned")),
        )

    @property
    def candidates(self) -> Selection:
        """The pairs to align."""
        return Selection(MAX_ANI, self.screen)

    def are_hopeful(self, selection: Selection, pairs: Block) -> Array:
        """Which candidates could align and be selected, as far as any windows tell."""
        if not is_estimated(pairs.schema.columns["ani"]):
            return np.ones(len(pairs), bool)
        found = estimates_of(pairs)
        are_hopeless = np.zeros(len(pairs), bool)
        if selection.metric.name == ALIGNED_ANI.name and selection.threshold:
            are_hopeless = found.identity + _ERRORS * found.error + _BIAS < selection.threshold
        if not self.sensitive:
            shares = Coverage(self.min_aligned / _SHARE_FACTOR, self.both_aligned)
            is_well_sampled = np.minimum(*sizes_of(pairs)) * shares.min_aligned >= _TELLING_KMERS
            are_hopeless |= is_well_sampled & ~shares.holds(found.query_share, found.match_share)
        return ~are_hopeless

    @property
    def counts(self) -> tuple[str, ...]:
        """Those of the aligner's counts that a pair keeps."""
        return ALIGNER_COUNTS if self.sensitive else ALIGNER_COUNTS[:-1]

    def record(self) -> dict[str, Any]:
        """What a store's manifest and `info` say of it."""
        return {name: one for name, one in dataclasses.asdict(self).items() if one is not False}

    def are_enough(self, pairs: Block) -> Array:
        """Which pairs count as aligned."""
        return aligned_values(pairs).are_enough(self.min_aligned, self.both_aligned)

    def check_matches(self, options: AlignOptions, label: str) -> None:
        """Refuse options that contradict the way in which the comparison `label` was aligned."""
        for name, stored in dataclasses.asdict(self).items():
            asked = options.get(name, stored)
            if asked != stored and stored is False:
                raise StoreError(f"{label} was aligned without --{flag_name(name)}")
            if asked != stored:
                raise StoreError(
                    f"{label} was aligned with {flag_name(name)} {stored}, not {asked}"
                )

    def made_stricter(self, options: AlignOptions) -> "Screen":
        """This screen, with whatever the options ask beyond it of a pair that was aligned."""
        asked = check_fraction("min-aligned", options.get("min_aligned") or 0)
        both_aligned = self.both_aligned or bool(options.get("both_aligned"))
        return replace(self, min_aligned=max(self.min_aligned, asked), both_aligned=both_aligned)
