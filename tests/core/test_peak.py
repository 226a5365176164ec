import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pycbc_chi2acc.core.peak import Correlation, phasors

FREQUENCIES = 20 + np.arange(1500) / 4


def brute_force(terms, oversampling=256):
    return abs(np.fft.ifft(terms, oversampling * len(terms), norm="forward")).max()


@given(st.integers(0, 10**6))
def test_finds_the_global_peak_of_noise(seed):
    terms = np.random.default_rng(seed).normal(size=(1500, 2)) @ [1, 1j]
    correlation = Correlation(terms, 80, 0.25)
    found = abs(correlation.at(correlation.peak()).sum())
    assert brute_force(terms) * (1 - 1e-12) <= found < brute_force(terms) * (1 + 1e-4)


def test_prefers_a_higher_peak_between_samples_to_a_lower_one_on_a_sample():
    step = 4 / 3000
    terms = sum(
        height * np.exp(-2j * np.pi * FREQUENCIES * time)
        for height, time in [(1.0, 100 * step), (1.02, 700.5 * step)]
    )
    assert Correlation(terms, 80, 0.25).peak() == pytest.approx(700.5 * step, abs=1e-5)


def test_a_window_excludes_a_louder_peak_and_may_wrap():
    terms = np.exp(-2j * np.pi * FREQUENCIES * 1.0) + 0.5 * np.exp(2j * np.pi * FREQUENCIES * 0.25)
    assert Correlation(terms, 80, 0.25).peak((3.5, 4.2)) == pytest.approx(-0.25, abs=1e-5)


@given(st.floats(-100, 100), st.integers(0, 5000), st.integers(1, 2000))
def test_phasors_are_the_exponential(time, kmin, count):
    expected = np.exp(2j * np.pi * time * (kmin + np.arange(count)) / 8)
    np.testing.assert_allclose(phasors(time, kmin, count, 1 / 8), expected, atol=1e-9)
