"""The operations that Numba has no way to write, for kernels to call.

The modules of `compiler` define and explain them. These names stand for them, so that a kernel's
module can be imported without Numba.
"""

from dkmer.kernels.jit import Intrinsic

bit_length = Intrinsic("bit_length")
bytes_up_to = Intrinsic("bytes_up_to")
copy_words = Intrinsic("copy_words")
count_ones = Intrinsic("count_ones")
differ_from_previous = Intrinsic("differ_from_previous")
encode_bases = Intrinsic("encode_bases")
multiply_high = Intrinsic("multiply_high")
prefetch = Intrinsic("prefetch")
reverse_bytes = Intrinsic("reverse_bytes")
rotate_left = Intrinsic("rotate_left")
trailing_zeros = Intrinsic("trailing_zeros")
word_at = Intrinsic("word_at")

# These compare packed bases.
compare_words = Intrinsic("compare_words")
three_equal = Intrinsic("three_equal")
two_of_seven_equal = Intrinsic("two_of_seven_equal")

# These work on vectors of bytes.
add_bytes = Intrinsic("add_bytes")
bytes_of = Intrinsic("bytes_of")
lanes_down = Intrinsic("lanes_down")
lanes_up = Intrinsic("lanes_up")
least_bytes = Intrinsic("least_bytes")
store_bytes = Intrinsic("store_bytes")
where_bases = Intrinsic("where_bases")

# These work on vectors of uint64.
choose_by_order = Intrinsic("choose_by_order")
lanes_up_to = Intrinsic("lanes_up_to")
vector_at = Intrinsic("vector_at")
vector_of = Intrinsic("vector_of")

# These work on vectors of int16, which choose_by_order takes too.
add_shorts = Intrinsic("add_shorts")
look_up_lanes = Intrinsic("look_up_lanes")
ones_in_lanes = Intrinsic("ones_in_lanes")
shorts_at = Intrinsic("shorts_at")
store_shorts = Intrinsic("store_shorts")

# These work on wide words.
add_bits = Intrinsic("add_bits")
append_bit = Intrinsic("append_bit")
load_wide = Intrinsic("load_wide")
store_wide = Intrinsic("store_wide")
wide_zero = Intrinsic("wide_zero")
