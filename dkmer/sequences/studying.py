"""The parser's steps for studying reads: a hash of each name, and a probe of each quality.

Mates have one name, wherever they are in their files. The probe is one k-mer of each read, at a
place that the name decides, so that the sums do not depend on the order of the reads either.
"""

from typing import Any

import numpy as np
from numpy import int64, uint64

from dkmer.kernels.arithmetic import power
from dkmer.kernels.jit import Array, step

FIELDS = (
    "name_hash",  # It is of the read's name so far, but for the last two bytes.
    "name_tail",  # These are those two bytes.
    "probe_start",  # Where the probed k-mer lies in this read.
    "probe_stop",
    "chance",  # That it has no error, as a fixed-point number.
    "probed",  # How many k-mers the probed reads have had.
    "sound",  # How many of those have no error, times SOUND_SCALE.
)
"""These are part of the parser's state."""

_CHANCE_BITS, _SOUND_BITS = 30, 20
SOUND_SCALE = 1 << _SOUND_BITS
_PHRED_ZERO = 33
_LOWEST_QUALITY = 3  # Illumina writes 2 for "do not use", which is no probability.
_SCORES = np.arange(256) - _PHRED_ZERO
_IS_RIGHT = np.where(_SCORES < _LOWEST_QUALITY, 0, 1 - power(10, -_SCORES / 10))
_CHANCES = np.rint(_IS_RIGHT * (1 << _CHANCE_BITS)).astype(int64)
"""For each character of a quality, the chance that its base is right."""
_IS_BEFORE_MATE = np.isin(np.arange(256), list(b"/._-"))
_SPACE, _ONE, _TWO = b" 12"
_MULTIPLIER = 0x5851F42D4C957F2D


@step
def hash_name(state: Any, text: Array, at: int) -> int:
    """Take in a name, up to a blank or the end of the text. Returns where it stopped."""
    hashed, tail = state.name_hash, state.name_tail
    while at < len(text) and text[uint64(at)] > _SPACE:
        hashed = (hashed + (tail >> 8)) * _MULTIPLIER
        tail = (tail & 255) << 8 | int64(text[uint64(at)])
        at += 1
    state.name_hash = hashed
    state.name_tail = tail
    return at


@step
def end_name(state: Any) -> None:
    """Mark the read's runs by its name, without an ending such as /1. No name gives 0."""
    last = state.name_tail & 255
    is_mate = _IS_BEFORE_MATE[state.name_tail >> 8] and (last == _ONE or last == _TWO)
    hashed = state.name_hash
    if not is_mate:
        hashed = (hashed + (state.name_tail >> 8)) * _MULTIPLIER
        hashed = (hashed + last) * _MULTIPLIER
    hashed = (hashed ^ hashed >> 29) * _MULTIPLIER
    state.run_mark = hashed ^ (hashed >> 32 & 0xFFFFFFFF)


@step
def place_probe(state: Any, k: int) -> None:
    kmers = state.letters - k + 1
    state.probe_start = (state.run_mark & 0xFFFF) * kmers >> 16
    state.probe_stop = state.probe_start + k if kmers > 0 else 0
    state.chance = 1 << _CHANCE_BITS


@step
def probe(state: Any, text: Array, start: int, stop: int) -> None:
    """Take in the next characters of a quality. A k-mer with an unusable one is left out."""
    if state.quality >= state.probe_stop:
        return
    origin = start - state.quality
    chance = state.chance
    for at in range(max(start, origin + state.probe_start), min(stop, origin + state.probe_stop)):
        chance = chance * _CHANCES[text[uint64(at)]] >> _CHANCE_BITS
    state.chance = chance
    if stop >= origin + state.probe_stop and chance:
        kmers = state.letters - (state.probe_stop - state.probe_start) + 1
        state.probed += kmers
        state.sound += kmers * (chance >> _CHANCE_BITS - _SOUND_BITS)
