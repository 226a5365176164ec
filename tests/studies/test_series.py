"""`delta_chisq`. D is IMRPhenomD at 30+30 M☉, on steps of 0.25 Hz."""

import gwpy.frequencyseries
import gwpy.timeseries
import numpy as np
import pycbc.noise
import pycbc.psd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pycbc import DYN_RANGE_FAC
from pycbc.events.ranking import newsnr
from pycbc.filter import highpass, matched_filter, sigma
from pycbc.types import FrequencySeries
from pycbc.vetoes import power_chisq, power_chisq_bins
from pycbc.waveform import get_fd_waveform, get_td_waveform
from scipy import stats

from pycbc_chi2acc import InputError, Notice, delta_chisq, delta_chisq_from_errors, load_psd

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:pycbc")


def model(approximant="IMRPhenomD", delta_f=0.25, **params):
    params = {"mass1": 30, "mass2": 30, "distance": 1000} | params
    made, _ = get_fd_waveform(
        approximant=approximant, delta_f=delta_f, f_lower=20, f_final=1024, **params
    )
    made.resize(int(1024 / delta_f) + 1)
    return made


def design(delta_f=0.25, f_lower=20):
    return pycbc.psd.aLIGOZeroDetHighPower(int(1024 / delta_f) + 1, delta_f, f_lower)


def delayed(series, time, phase=0):
    return series * np.exp(1j * phase - 2j * np.pi * time * series.sample_frequencies.numpy())


D, PSD = model(), design()
OTHER = model("IMRPhenomXHM", mass1=36, mass2=24, inclination=1, spin1z=0.2)
BASE = delta_chisq(D, OTHER, 16, PSD, 20)


def test_a_perfect_model_has_only_the_chisq_of_unequal_bins():
    result = delta_chisq(D, D, 16, PSD, 20, snr=20)
    assert result.delta_chisq_r < 1e-12
    assert result.search_chisq_r == pytest.approx(3.2e-3, abs=5e-5)


def test_half_a_sample_of_delay_is_no_error():
    result = delta_chisq(D, delayed(D, 1 / 4096, 0.3), 16, PSD, 20)
    assert result.mismatch < 1e-10
    assert (result.time_shift, result.phase_shift) == pytest.approx((1 / 4096, 0.3), rel=1e-7)


@pytest.mark.parametrize("num_bins", [2, 16, 50])
def test_it_is_pycbcs_chisq_where_the_peak_is_on_a_sample(num_bins):
    signal = delayed(OTHER, 100 / 2048 - BASE.time_shift)
    result = delta_chisq(D, signal, num_bins, PSD, 20)
    chisq = power_chisq(D, signal, num_bins, PSD, 20)
    assert result.search_chisq_r == pytest.approx(chisq[100] / result.dof, rel=1e-7)
    assert result.snr == pytest.approx(abs(matched_filter(D, signal, PSD, 20)).max(), rel=1e-9)
    assert result.optimal_snr == pytest.approx(sigma(signal, PSD, 20), rel=1e-9)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("band", [(20, None), (33.3, 400.1)])
def test_the_edges_are_pycbcs_in_the_precision_given(single, band):
    template = model(delta_f=1 / 64, mass1=10, mass2=1.4) * DYN_RANGE_FAC
    psd = design(1 / 64) * DYN_RANGE_FAC**2
    if single:
        template, psd = template.astype(np.complex64), psd.astype(np.float32)
    result = delta_chisq(template, template, 100, psd, *band)
    assert list(result.bin_edges) == list(power_chisq_bins(template, 100, psd, *band))
    assert result.delta_chisq_r < 1e-20  # the sums are in double all the same


@given(st.floats(-1.9, 1.9), st.floats(-3, 3), st.floats(-8, 8), st.floats(-3, 3))
def test_time_phase_and_units_change_nothing(time, phase, log_template, log_units):
    signal = delayed(OTHER, time, phase) * 10**log_units
    result = delta_chisq(D * 10**log_template, signal, 16, PSD * 100**log_units, 20)
    for name in "snr", "mismatch", "delta_chisq_r", "search_chisq_r":
        assert getattr(result, name) == pytest.approx(getattr(BASE, name), rel=1e-7)
    assert result.time_shift == pytest.approx(BASE.time_shift + time, abs=1e-9)


@given(st.floats(0.01, 100))
def test_it_grows_as_the_square_of_the_snr(factor):
    louder = delta_chisq(D, OTHER * factor, 16, PSD, 20)
    assert louder.delta_chisq_r == pytest.approx(factor**2 * BASE.delta_chisq_r)
    assert louder.delta_chisq_r == pytest.approx(BASE.at_snr(louder.snr).delta_chisq_r)
    assert louder.critical_snr == pytest.approx(BASE.critical_snr)


@given(st.integers(0, 10**6), st.integers(2, 40), st.floats(0.001, 2))
def test_errors_sum_to_zero_and_obey_cauchy_schwarz(seed, p, size):
    knots = np.geomspace(20, 1024, 12)
    amplitude, phase = np.random.default_rng(seed).normal(0, size, (2, 12))
    result = delta_chisq_from_errors(
        D,
        lambda f: np.interp(f, knots, amplitude),
        lambda f: np.interp(f, knots, phase),
        p,
        PSD,
        20,
    )
    assert abs(result.amplitude_error.sum()) + abs(result.phase_error.sum()) < 1e-12
    lost = result.optimal_snr**2 - result.snr**2
    assert result.delta_chisq_r <= p * result.bin_weights.max() * lost / result.dof


def test_a_step_in_amplitude_has_its_closed_form():
    perfect = delta_chisq(D, D, 16, PSD, 20)
    step = 0.1 * (D.sample_frequencies.numpy() >= perfect.bin_frequencies[8])
    w = perfect.bin_weights
    kept = w * np.exp(-0.1 * (np.arange(16) >= 8))
    for error in step, FrequencySeries(step, 0.25):
        result = delta_chisq_from_errors(D, error, 0, 16, PSD, 20, snr=20)
        np.testing.assert_allclose(result.amplitude_error, w - kept / kept.sum(), atol=1e-12)
    assert result.amplitude_error[-1] > 0


def test_a_phase_error_keeps_its_sign_and_a_linear_one_is_a_delay():
    bump = delta_chisq_from_errors(D, 0, lambda f: 0.01 * (abs(f - 60) < 10), 16, PSD, 20)
    assert bump.phase_error[np.searchsorted(bump.bin_frequencies, 60) - 1] > 0
    linear = delta_chisq_from_errors(D, 0.2, lambda f: 1 + 2 * np.pi * f * 0.01, 16, PSD, 20)
    assert linear.delta_chisq_r < 1e-12
    assert linear.time_shift == pytest.approx(0.01)


@pytest.mark.parametrize("error", [np.zeros(7), 1j, np.nan, FrequencySeries(np.zeros(9), 1)])
def test_a_bad_error_curve_is_refused(error):
    with pytest.raises(InputError, match="phase_error"):
        delta_chisq_from_errors(D, 0, error, 16, PSD, 20)


def cropped(series):
    return gwpy.frequencyseries.FrequencySeries.from_pycbc(series).crop(10)


@pytest.mark.parametrize(
    ("form", "psd_form"),
    [
        (cropped, cropped),
        (FrequencySeries.lal, FrequencySeries.lal),
        (FrequencySeries.to_timeseries, None),
        (lambda h: h.to_timeseries().lal(), None),
        (lambda h: gwpy.timeseries.TimeSeries.from_pycbc(h.to_timeseries()), None),
        (lambda h: h.astype(np.complex64), None),
        (lambda h: h.to_timeseries().astype(np.float32), None),
        (lambda h: h, lambda _: design(1 / 16)),
    ],
)
def test_every_kind_of_series_gives_the_same(form, psd_form):
    result = delta_chisq(form(D), form(OTHER), 16, psd_form(PSD) if psd_form else PSD, 20)
    assert result.delta_chisq_r == pytest.approx(BASE.delta_chisq_r, rel=1e-5)
    assert result.snr == pytest.approx(BASE.snr, rel=1e-5)
    assert list(result.bin_edges) == list(BASE.bin_edges)


def test_a_coarse_psd_is_interpolated_without_a_ramp_to_its_zeros():
    result = delta_chisq(D, OTHER, 16, design(1), 20)
    assert result.delta_chisq_r == pytest.approx(BASE.delta_chisq_r, rel=2e-2)
    assert result.snr == pytest.approx(BASE.snr, rel=1e-4)
    assert result.bin_edges[-1] == 4096


def test_time_series_of_unequal_length_and_rate_are_padded():
    slow, fast = (
        get_td_waveform(
            approximant="IMRPhenomT", mass1=30, mass2=30, f_lower=low, delta_t=1 / rate
        )[0].taper_timeseries("start")
        for low, rate in [(10, 2048), (9, 4096)]
    )
    result = delta_chisq(slow, fast, 16, PSD, 20, snr=20)
    assert result.mismatch < 1e-5
    assert result.delta_f == 1 / fast.duration


def test_a_window_may_end_with_a_waveform_that_starts_abruptly():
    made, _ = get_td_waveform(
        approximant="IMRPhenomT", mass1=30, mass2=30, f_lower=20, delta_t=1 / 2048
    )
    result = delta_chisq(made, made, 16, PSD, 20, time_window=np.array([-0.05, 0.05]))
    assert result.mismatch < 1e-12


def test_a_series_that_wraps_is_never_padded():
    result = delta_chisq(D.to_timeseries(), OTHER.to_timeseries(), 16, design(1 / 16), 20)
    assert result.delta_chisq_r == pytest.approx(BASE.delta_chisq_r)
    with pytest.raises(InputError, match="wraps around its 4 s"):
        delta_chisq(model(delta_f=1 / 8), OTHER.to_timeseries(), 16, PSD, 20)


def test_an_error_may_take_one_frequency_at_a_time():
    one, many = (
        delta_chisq_from_errors(D, 0, step, 16, PSD, 20).mismatch
        for step in (lambda f: 0.1 if f > 100 else 0.0, lambda f: 0.1 * (f > 100))
    )
    assert one == many


def test_nothing_given_is_changed():
    given = [D.copy(), OTHER.to_timeseries(), design()]
    copies = [series.copy() for series in given]
    delta_chisq(given[0], given[1], 16, given[2], 20, time_window=(-4, 0))
    assert given == copies


def test_a_list_of_bins_equals_separate_calls():
    results = delta_chisq(D, OTHER, [8, 16], PSD, 20)
    assert [r.to_dict() for r in results] == [
        delta_chisq(D, OTHER, p, PSD, 20).to_dict() for p in (8, 16)
    ]


@pytest.mark.parametrize("cutoff", [20, None])
def test_a_psd_must_cover_the_template(cutoff):
    assert delta_chisq(D, OTHER, 16, PSD, cutoff).delta_chisq_r == BASE.delta_chisq_r
    with pytest.raises(InputError, match="20–30 Hz"):
        delta_chisq(D, D, 16, design(f_lower=30), cutoff)


@pytest.mark.parametrize("value", [0, np.nan, -1e-46])
def test_one_bad_value_in_band_is_named(value):
    psd = PSD.copy()
    psd[240] = value
    with pytest.raises(InputError, match=r"60–60\.25 Hz"):
        delta_chisq(D, D, 16, psd, 20)


def test_infinity_is_a_notch():
    psd = PSD.copy()
    psd[240] = np.inf
    assert 0.99 < delta_chisq(D, OTHER, 16, psd, 20).snr / BASE.snr < 1


def test_a_short_psd_narrows_the_band_and_says_so():
    with pytest.warns(Notice, match="512 Hz"):
        result = delta_chisq(D, OTHER, 16, PSD[:2049], 20, 1024)
    assert result.bin_frequencies[-1] == 512.25
    assert "narrowed" in result.notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"num_bins": 1}, "'1'"),
        ({"num_bins": 2.5}, "2.5"),
        ({"num_bins": "O3"}, "masses"),
        ({"num_bins": 10**7}, "10,000"),
        ({"psd": PSD**0.5}, "ASD"),
        ({"psd": PSD.astype(np.float32)}, "DYN_RANGE_FAC"),
        ({"psd": PSD * DYN_RANGE_FAC**2}, "units"),
        ({"psd": D}, "real"),
        ({"signal": D * 0}, "signal is zero"),
        ({"signal": D * np.nan}, "not finite"),
        ({"signal": D.numpy()}, "ndarray"),
        ({"signal": model(delta_f=0.5)}, "delta_f"),
        ({"signal": model(delta_f=1 / 8).to_timeseries()}, "8 s"),
        ({"low_frequency_cutoff": 2000}, "2000"),
        ({"time_window": (5, 6)}, "time_window"),
    ],
)
def test_bad_input_is_named(changes, message):
    given = {"template": D, "signal": D, "num_bins": 16, "psd": PSD, "low_frequency_cutoff": 20}
    with pytest.raises(InputError, match=message):
        delta_chisq(**given | changes)


def test_a_grid_too_coarse_for_the_bins_is_refused():
    heavy = model(mass1=100, mass2=100, delta_f=1)
    with pytest.raises(InputError, match=r"too coarse for 128 bins.*longer segment"):
        delta_chisq(heavy, heavy, 128, design(1), 20)


def test_noise_does_what_is_predicted(reference):
    draws, psd = 3000, design(f_lower=10)
    template = model(mass1=15, mass2=15)
    signal = model("IMRPhenomXHM", mass1=15.5, mass2=14.56, inclination=1)
    clean = delta_chisq(template, signal, 8, psd, 20)
    signal = delayed(signal, -clean.time_shift) * (30 / clean.snr)
    result = clean.at_snr(30)

    def make():
        noises = (pycbc.noise.frequency_noise_from_psd(psd, seed) for seed in range(draws))
        chisqs = [power_chisq(template, signal + noise, 8, psd, 20)[0] for noise in noises]
        np.save("chisqs.npy", np.float32(chisqs))

    chisq_r = np.load(reference("chisq-in-noise", make) / "chisqs.npy") / result.dof
    assert 0.2 < result.search_chisq_r < 2  # so that a perfect model's figures would fail

    def agrees(values, predicted):
        return abs(np.mean(values) - predicted) < 3.5 * stats.sem(values)

    assert agrees(chisq_r, result.expected_chisq_r)
    assert agrees((chisq_r - chisq_r.mean()) ** 2, result.chisq_r_std**2)
    assert agrees(chisq_r > 2.2, result.false_dismissal(2.2))
    assert agrees(newsnr(np.full(draws, 30), chisq_r), result.expected_newsnr)


def test_gw150914_is_found_as_pycbc_finds_it(data):
    path, event = data / "strain/H-H1_LOSC_4_V2-1126259446-32.hdf5", 1126259462.42
    raw = gwpy.timeseries.TimeSeries.read(path, format="hdf5.gwosc")
    strain = highpass(raw.to_pycbc(), 15).crop(2, 2)
    psd = pycbc.psd.interpolate(strain.psd(4), strain.delta_f)
    psd = pycbc.psd.inverse_spectrum_truncation(
        psd, 4 * 4096, low_frequency_cutoff=15, trunc_method="hann"
    )
    template, _ = get_fd_waveform(
        approximant="IMRPhenomD", mass1=38, mass2=33, f_lower=20, delta_f=strain.delta_f
    )
    template.resize(len(psd))
    window = event - 0.1, event + 0.1

    result = delta_chisq(template, strain, 16, psd, 20, time_window=window)
    snr = abs(matched_filter(template, strain, psd, 20).time_slice(*window))
    chisq = power_chisq(template, strain, 16, psd, 20).time_slice(*window)
    assert result.snr == pytest.approx(snr.max(), rel=1e-3)
    assert result.search_chisq_r == pytest.approx(chisq[int(np.argmax(snr.numpy()))] / 30, abs=0.01)
    assert result.snr == pytest.approx(19, abs=1)
    assert result.search_chisq_r == pytest.approx(1, abs=0.5)

    template, _ = get_fd_waveform(
        approximant="IMRPhenomD", mass1=38, mass2=33, f_lower=20, delta_f=1 / 32
    )
    unconditioned = delta_chisq(template, raw, 16, load_psd(raw), 20, time_window=window)
    assert unconditioned.snr == pytest.approx(result.snr, rel=0.03)
    assert unconditioned.search_chisq_r == pytest.approx(result.search_chisq_r, abs=0.2)
    assert "peak is at 1126259462.42" in unconditioned.notes[0]

    for cut in np.random.default_rng(0).integers(1, 9000, (12, 2)):
        cropped = delta_chisq(
            template, raw[cut[0] : -cut[1]], 16, load_psd(raw), 20, time_window=window
        )
        assert cropped.search_chisq_r == pytest.approx(unconditioned.search_chisq_r, abs=0.02)

    with pytest.raises(InputError, match="from an end of the strain"):
        delta_chisq(template, raw.crop(end=event + 0.5), 16, load_psd(raw), 20, time_window=window)
    with pytest.raises(InputError, match="single periodogram"):
        load_psd(raw.psd())


def test_a_single_periodogram_is_refused():
    noise = 1e-22 * np.random.default_rng(0).normal(size=32 * 2048)
    strain = gwpy.timeseries.TimeSeries(noise, sample_rate=2048)
    for psd in (strain.psd(), strain.psd().to_pycbc()):
        with pytest.raises(InputError, match="single periodogram"):
            delta_chisq(D, OTHER, 4, psd, 20, snr=20)
    assert delta_chisq(D, OTHER, 4, strain.psd(fftlength=4), 20, snr=20).snr == pytest.approx(20)
