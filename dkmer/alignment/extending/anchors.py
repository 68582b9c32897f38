"""Find where an alignment can go on after windows that match badly.

An *anchor* is a window that matches well, on the same diagonal or on one that is *shifted* by an
indel. A shift is rated as ``cost << 6 | shift``, so that the least rating is the best.
"""

from numpy import uint64

from dkmer.alignment.extending.gaps import Range
from dkmer.alignment.words import WINDOW, Sequences, bases_at, differences, whole_word_at
from dkmer.kernels.intrinsics import count_ones, trailing_zeros, two_of_seven_equal
from dkmer.kernels.jit import Array, large_step, step

LONGEST_INDEL = 63
HALF_WINDOW = WINDOW // 2

_NEAR_SHIFTS = 32 - WINDOW + 1  # These all lie in one word.
_BASES_A_MISMATCH = 4  # An anchor with one mismatch less is worth an indel this much longer.
_NO_ANCHOR = 1 << 20
_CONVINCING = 5 * _BASES_A_MISMATCH << 6  # Below this rating, no far shift is looked for.
_BYTES_IN_REACH = (1 << LONGEST_INDEL // 4 + 2) - 1


@large_step
def range_to_anchor(pair: Sequences, rest: Range, lead: int, reach: int, allowed: int) -> Range:
    """The start of `rest`, up to the middle of the nearest anchor; or an empty range without one.

    The anchor starts after `lead` bases, and within `reach` more. It has at most `allowed`
    mismatches.
    """
    for attempt in range(reach // HALF_WINDOW + 1):
        offset = lead + attempt * HALF_WINDOW
        query_spare = min(rest.query_length - offset - WINDOW, LONGEST_INDEL)
        match_spare = min(rest.match_length - offset - WINDOW, LONGEST_INDEL)
        if query_spare < 0 or match_spare < 0:
            break
        query = rest.query + offset
        match = rest.match + offset
        query_bases = whole_word_at(pair.query, query)
        match_bases = whole_word_at(pair.match, match)
        in_match = _best_near_shift(query_bases, match_bases, match_spare, allowed)
        in_query = _best_near_shift(match_bases, query_bases, query_spare, allowed)
        # Far shifts cost the most, so after the first two attempts every other one leaves them out.
        if min(in_match, in_query) >= _CONVINCING and (attempt < 2 or attempt % 2 == 1):
            far = _best_far_shift(query_bases, pair.match, match, match_spare, allowed)
            in_match = min(in_match, far)
            far = _best_far_shift(match_bases, pair.query, query, query_spare, allowed)
            in_query = min(in_query, far)
        if min(in_match, in_query) < _NO_ANCHOR:
            middle = offset + HALF_WINDOW
            if in_match <= in_query:
                return Range(rest.query, rest.match, middle, middle + (in_match & LONGEST_INDEL))
            return Range(rest.query, rest.match, middle + (in_query & LONGEST_INDEL), middle)
    return Range(rest.query, rest.match, 0, 0)


@step
def _rating(window: uint64, bases: uint64, shift: int, most: int, allowed: int) -> int:
    mismatches = count_ones(differences(window, bases))
    rating = (_BASES_A_MISMATCH * mismatches + shift) << 6 | shift
    return rating if (mismatches <= allowed) & (shift <= most) else _NO_ANCHOR


@step
def _best_near_shift(window: uint64, bases: uint64, most: int, allowed: int) -> int:
    best = _NO_ANCHOR
    for shift in range(_NEAR_SHIFTS):
        best = min(best, _rating(window, bases >> uint64(2 * shift), shift, most, allowed))
    return best


@step
def _best_far_shift(window: uint64, packed: Array, position: int, most: int, allowed: int) -> int:
    """Only the shifts at which two whole bytes are equal are rated, and vector lanes find those.

    An anchor with up to five mismatches always has two such bytes, and most others do.
    """
    best = _NO_ANCHOR
    first_byte = (position >> 2) + 1
    for phase in range(4):
        hits = two_of_seven_equal(packed, first_byte, window >> uint64(2 * phase))
        hits &= _BYTES_IN_REACH
        while hits:
            shift = max(4 * (first_byte + trailing_zeros(hits)) - phase - position, 0)
            bases = bases_at(packed, position + shift)
            best = min(best, _rating(window, bases, shift, most, allowed))
            hits &= hits - 1
    return best
