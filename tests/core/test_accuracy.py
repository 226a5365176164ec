import dataclasses
import json
import pickle

import numpy as np
import pytest
from pycbc.events.ranking import newsnr
from scipy import integrate, optimize, stats

from pycbc_chi2acc import Accuracy, InputError
from pycbc_chi2acc.core import chisq, noise
from pycbc_chi2acc.population.estimates import volume_kept


def accuracy(error=0.01, p=16, snr=20, mismatch=0.002, weights=None, **more):
    return Accuracy(
        snr=snr,
        mismatch=mismatch,
        bin_edges=np.arange(80, 81 + p),
        delta_f=0.25,
        bin_weights=np.full(p, 1 / p) if weights is None else weights,
        amplitude_error=np.zeros(p),
        phase_error=error * (-1.0) ** np.arange(p),
        time_shift=0.0,
        phase_shift=0.0,
        **more,
    )


def mean_newsnr(snr, dof, excess):
    law = stats.ncx2(dof, dof * excess, scale=1 / dof)
    ends = law.ppf(1e-12), law.isf(1e-12)
    return integrate.quad(lambda x: newsnr(snr, x) * law.pdf(x), *ends, points=[1], limit=200)[0]


def test_reweighted_snr_is_pycbcs():
    values = np.array([0.2, 1, 2, 50])
    np.testing.assert_allclose(chisq.reweighted_snr(10, values), newsnr(np.full(4, 10), values))


def test_a_perfect_model_gives_equation_7():
    result = accuracy(error=0, mismatch=0)
    assert (result.expected_chisq_r, result.chisq_r_std) == pytest.approx((1, 15**-0.5))
    assert result.critical_snr == result.newsnr_ceiling == np.inf
    assert result.volume_fraction() == 1


@pytest.mark.parametrize("dof", [2, 30, 494, 19998])
@pytest.mark.parametrize("excess", [1e-9, 0.2, 5, 400, 1e5])
def test_fixed_nodes_agree_with_adaptive_quadrature(dof, excess):
    expected = mean_newsnr(1, dof, min(excess, 1e7 / dof))
    assert noise.mean_reweighting(dof, min(excess, 1e7 / dof)) == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("error", [1e-4, 3e-3, 0.02, 0.045])
def test_volume_fraction_follows_its_definition(error):
    result = accuracy(error)
    per_snr = result.search_chisq_r / result.snr**2
    clean, real = (
        optimize.brentq(lambda snr, k=k: mean_newsnr(snr, 30, k * snr**2) - 8, 8, 500)
        for k in (1e-14, per_snr)
    )
    assert result.volume_fraction() == pytest.approx((0.998 * clean / real) ** 3, rel=1e-4)


def test_no_volume_is_kept_below_the_ceiling():
    result = accuracy(0.06)
    assert result.at_snr(1e5).expected_newsnr == pytest.approx(result.newsnr_ceiling, rel=1e-5)
    assert result.newsnr_ceiling < 8
    assert result.volume_fraction() == 0 < result.volume_fraction(threshold=4)


def test_the_standards_turn_where_the_paper_says():
    result = accuracy()
    assert result.at_snr(0.999 * result.critical_snr).meets_chisq_standard
    assert not result.at_snr(1.001 * result.critical_snr).meets_chisq_standard
    limit = 1 - 1.01**-0.5  # Eq. 11, a little below ε_max itself
    assert accuracy(mismatch=limit - 1e-6).meets_detection_standard
    assert not accuracy(mismatch=limit + 1e-6).meets_detection_standard


def test_unequal_bins_are_flagged_and_their_exact_spread_is_right():
    weights = np.r_[np.zeros(4), np.full(11, 1 / 16), 5 / 16]
    draws = np.random.default_rng(1).normal(size=(200_000, 16, 2)) @ [1, 1j] * np.sqrt(weights)
    draws += 6 * weights
    chisq_r = 16 * np.sum(abs(draws - draws.mean(axis=1, keepdims=True)) ** 2, axis=1) / 30
    result = accuracy(error=0, snr=6, weights=weights)
    assert result.expected_chisq_r == pytest.approx(chisq_r.mean(), rel=3e-3)
    assert noise.exact_std(6, weights, weights) == pytest.approx(chisq_r.std(), rel=1e-2)
    assert result.noise_is_approximate
    assert "rough" in str(result)
    assert not accuracy().noise_is_approximate


def test_it_is_frozen_and_travels():
    result = accuracy(error=0, template_params={"mass1": np.float32(3)}, notes=("<b>x</b>",))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.snr = 3
    with pytest.raises(ValueError, match="read-only"):
        result.phase_error[0] = 1
    with pytest.raises(TypeError):
        result.template_params["mass1"] = 1
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["critical_snr"] is None
    assert "&lt;b&gt;x" in result._repr_html_()


@pytest.mark.parametrize("snr", [0, -1, np.nan, "loud"])
def test_a_bad_snr_is_refused(snr):
    with pytest.raises(InputError, match="snr"):
        accuracy().at_snr(snr)


def test_the_volumes_error_is_the_scatter_between_samples():
    rng = np.random.default_rng(2)
    volumes = [
        volume_kept(rng.uniform(0.5, 0.9, 200), rng.uniform(0, 0.02, 200), rng.uniform(1, 2, 200))
        for _ in range(500)
    ]
    for values, errors in np.transpose(volumes, (1, 2, 0)):
        assert errors.mean() == pytest.approx(values.std(), rel=0.1)
    total, mismatch, from_chisq = volumes[0]
    assert total.value == pytest.approx(mismatch.value * from_chisq.value)
