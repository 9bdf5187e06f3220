import numpy as np
import pytest
import scipy.fft

from qdg.compression import fft
from qdg.jit import kernel
from qdg.lanes import LANES, filled, get, load, put, scatter, store


def noise(*shape):
    parts = np.random.default_rng(1).normal(size=(*shape, 2)).astype(np.float32)
    return parts.view(np.complex64)[..., 0]


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize(
    "length", [64, 128, 192, 320, 4096, 8640, 57_600, 2**17, 2**20, 16, 6000, 448]
)
def test_it_agrees_with_scipy_in_double_precision(length, inverse):
    values = noise(3, length)
    expected = (scipy.fft.ifft if inverse else scipy.fft.fft)(values.astype(complex))
    result = fft.transform(values, inverse)
    assert result.dtype == np.complex64
    assert np.abs(result - expected).max() < 5e-6 * expected.std()


def test_values_that_are_strided_or_off_a_cache_line_are_transformed_alone():
    whole = noise(2 * 256 + 3)
    before = whole.copy()
    for part in (np.s_[1:513:2], np.s_[3:259]):
        np.testing.assert_allclose(
            fft.transform(whole[part]), scipy.fft.fft(before[part]), atol=1e-4
        )
    assert np.array_equal(whole[:3], before[:3]) and np.array_equal(whole[259:], before[259:])


def test_aligned_arrays_start_on_a_cache_line():
    arrays = [fft.aligned(3, count) for count in range(1, 40)]
    assert {each.ctypes.data % 64 for each in arrays} == {0}


def _arithmetic(values, factor, gain):
    one, other = load(values, 1), load(values, 1 + LANES)
    store(values, 3 * LANES, (one + other) * factor)
    scatter(values, 4 * LANES, 3, (one - other) * other * gain)


def test_compiled_lanes_do_what_their_python_says():
    compiled, plain = noise(7 * LANES).copy(), noise(7 * LANES).copy()
    kernel(_arithmetic)(compiled, np.complex64(2 - 3j), np.float32(0.5))
    _arithmetic(plain, np.complex64(2 - 3j), np.float32(0.5))
    np.testing.assert_allclose(compiled, plain, atol=1e-5)


def _real_arithmetic(table):
    one, other = get(table, 0, 2), get(table, 1, 0)
    put(table, 1, 1, (one + other) * filled(0.3) - one / other)


def test_compiled_real_lanes_do_what_their_python_says():
    compiled, plain = (np.random.default_rng(1).normal(size=(2, 3, LANES)) for _ in range(2))
    kernel(_real_arithmetic)(compiled)
    _real_arithmetic(plain)
    np.testing.assert_allclose(compiled, plain)
