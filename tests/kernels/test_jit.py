"""Compiling kernels, caching their code, and calling that from Python."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest

from dkmer.kernels import intrinsics
from dkmer.kernels.jit import kernel, step
from dkmer.kernels.sorting import sort_first_rows, sorting_space
from tests.kernels import needs_quick_loader


def test_these_tests_check_bounds():
    with pytest.raises(IndexError):
        sort_first_rows(np.zeros((2, 1), np.uint64), 3, 0, *sorting_space(3, 1))


def test_intrinsics_check_bounds_too():
    @kernel
    def word(data, at):
        return intrinsics.word_at(data, at)

    data = np.eye(1, 9, 1, np.uint8)[0]
    assert word(data, 1) == 1
    for at in (-1, 2):
        with pytest.raises(IndexError):
            word(data, at)


def test_a_step_can_have_defaults_and_named_arguments():
    @step
    def scaled(number, factor=2):
        return number * factor

    assert kernel(lambda number: scaled(number) + scaled(number, factor=10))(3) == 36


def test_an_array_of_another_type_never_reaches_the_code_for_the_first():
    @kernel
    def second(values):
        return values[1]

    numbers = np.array([1, -2, 3, 4])
    frozen = np.frombuffer(numbers.tobytes(), np.int64)
    arrays = [numbers, frozen, numbers[::2], *map(numbers.astype, ["u8", "i4", "f8", "?"])]
    assert [second(array) for array in arrays] == [array[1] for array in arrays]
    assert len(second.versions) == len(arrays)
    with pytest.raises(Exception, match=">i8"):
        second(numbers.astype(">i8"))


def test_numbers_keep_their_types():
    same = kernel(lambda number: number)
    numbers = [-3, 2**63, np.int64(4), np.uint64(5), 6, True, np.False_, 0.5, np.uint8(200)]
    assert [same(number) for number in numbers] == numbers
    assert len(same.versions) == 5


class Span(NamedTuple):
    values: np.ndarray
    bounds: tuple[int, int]


def test_a_call_leaves_no_reference_to_its_arguments():
    @kernel
    def ends(span):
        return span.values[span.bounds[0], 0], span.values[span.bounds[1], 1]

    arrays = [np.arange(6).reshape(3, 2), np.arange(6.0).reshape(3, 2)]
    results = [ends(Span(array, (0, 2))) for array in arrays]
    before = list(map(sys.getrefcount, arrays))
    # The second array is refused by the first's code before its own takes it.
    results += [ends(Span(array, (0, 2))) for array in arrays]
    assert results == [(0, 5)] * 4
    assert list(map(sys.getrefcount, arrays)) == before


def test_threads_compile_a_kernel_once_and_run_it_together():
    @kernel
    def total(values):
        result = 0
        for value in values:
            result += value
        return result

    barrier = threading.Barrier(4)

    def call(size):
        barrier.wait()
        return total(np.arange(size))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(call, range(1, 5))) == [0, 1, 3, 6]
    assert len(total.versions) == 1


@needs_quick_loader
def test_a_kernel_that_needs_numba_to_run_is_refused():
    with pytest.raises(TypeError, match="needs Numba's"):
        kernel(lambda: np.random.random())()  # noqa: NPY002
