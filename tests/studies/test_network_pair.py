"""`compare` and `survey` with a `Network`, and the other forms of an `Accuracy`."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from pycbc.filter import optimized_match, sigma
from pycbc.noise import noise_from_psd
from pycbc.psd import from_string
from pycbc.waveform import get_fd_waveform
from scipy import optimize

from pycbc_chi2acc import (
    InputError,
    Network,
    Search,
    compare,
    delta_chisq,
    delta_chisq_from_errors,
    plot,
    summarize,
    survey,
)

MODELS = {"H1": "aLIGOZeroDetHighPower", "V1": "AdvVirgo"}
SETTINGS = {"segment_length": 4, "chisq_bins": 8}
NETWORK = Network({ifo: Search(model, **SETTINGS) for ifo, model in MODELS.items()})
BINARY = {"mass1": 45, "mass2": 12, "inclination": 1.1}
PSDS = {ifo: from_string(model, 4097, 0.25, 15) for ifo, model in MODELS.items()}
PSD = PSDS["H1"]


def made(approximant="IMRPhenomD", **binary):
    plus, _ = get_fd_waveform(approximant=approximant, **binary, delta_f=0.25, f_lower=20)
    plus.resize(len(PSD))
    return plus


TEMPLATE = made(**BINARY)


def test_the_shared_template_is_the_best_for_the_network():
    result = compare("IMRPhenomXHM", "IMRPhenomD", BINARY, NETWORK, fit=["mchirp", "q"], snr=30)
    signal = made("IMRPhenomXHM", **BINARY)
    powers = np.array([sigma(signal, psd, 20) ** 2 for psd in PSDS.values()])

    def mismatch(masses):
        template = made(mass1=masses[0], mass2=masses[1])
        matches = [optimized_match(signal, template, psd, 20)[0] for psd in PSDS.values()]
        return 1 - np.sqrt(np.average(np.square(matches), weights=powers))

    masses = [result.template_params[name] for name in ("mass1", "mass2")]
    assert result.network_mismatch == pytest.approx(mismatch(masses), rel=1e-3)
    best = optimize.minimize(mismatch, masses, method="Nelder-Mead", options={"maxfev": 50})
    assert result.network_mismatch < 1.002 * best.fun

    each = result.detectors.values()
    assert all(own.template_params == result.template_params for own in each)
    assert result.network_snr == pytest.approx(30)
    assert result.delta_chisq_r == max(own.delta_chisq_r for own in each)
    assert result.at_snr(0.99 * result.network_critical_snr).meets_chisq_standard
    assert not result.at_snr(1.01 * result.network_critical_snr).meets_chisq_standard
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert "V1" in str(result)


def test_each_detector_has_its_own_response():
    sky = BINARY | {"ra": 1.0, "dec": 0.3, "tc": 1e9, "distance": 500}
    result = compare("IMRPhenomXHM", "IMRPhenomD", sky, NETWORK, maximize="time-phase")
    for ifo, model in MODELS.items():
        search = Search(model, **SETTINGS, ifo=ifo)
        alone = compare("IMRPhenomXHM", "IMRPhenomD", sky, search, maximize="time-phase")
        assert result.detectors[ifo].to_dict() == alone.to_dict() | {"conditions": {}}
    exact = compare("IMRPhenomXHM", "IMRPhenomXHM", sky, NETWORK, maximize="orientation")
    assert exact.mismatch < 1e-10


def test_a_survey_has_each_detector():
    result = compare("IMRPhenomXHM", "IMRPhenomD", BINARY, NETWORK, maximize="time-phase")
    # At this SNR the worse detector has just failed, for the second row.
    snr = 1.01 * result.network_critical_snr
    points = BINARY | {"inclination": [0.2, 1.1]}
    table = survey("IMRPhenomXHM", "IMRPhenomD", points, NETWORK, snr=snr, maximize="time-phase")
    in_virgo = result.at_snr(snr).detectors["V1"]
    assert table["V1_delta_chisq_r"][1] == pytest.approx(in_virgo.delta_chisq_r)
    assert table["H1_meets_chisq_standard"][1] != table["V1_meets_chisq_standard"][1]
    assert table["meets_chisq_standard"].tolist() == [True, False]
    summary = summarize(table)
    assert summary.meets_chisq_standard == 0.5
    assert "H1 V1 share a template" in str(summary)


@pytest.mark.parametrize("search", [NETWORK, NETWORK.searches["H1"]], ids=["network", "search"])
def test_a_callable_gets_its_own_parameter(search):
    def model(mass1, mass2, lambda0, delta_f, f_lower):
        return made(mass1=mass1, mass2=mass2, spin1z=lambda0)

    options = {"maximize": "time-phase", "snr": 20}
    result = compare(
        model, "IMRPhenomD", BINARY | {"inclination": 0, "lambda0": 0.3}, search, **options
    )
    matches = [
        optimized_match(made(**BINARY, spin1z=0.3), TEMPLATE, psd, 20)[0] for psd in PSDS.values()
    ]
    assert result.mismatch == pytest.approx(1 - min(matches[: 1 + (search is NETWORK)]), rel=0.01)


@pytest.mark.parametrize("in_frequency", [False, True])
def test_data_shows_only_what_was_measured(in_frequency):
    data = noise_from_psd(8192, 1 / 2048, PSD, seed=1) + (TEMPLATE / 900).to_timeseries().numpy()
    result = delta_chisq(TEMPLATE, data.to_frequencyseries() if in_frequency else data, 8, PSD, 20)
    for shown in str(result), result._repr_html_(), str(result.at_snr(50)):
        assert f"{result.search_chisq_r:.3g} on 8 bins" in shown
        assert "measure_event" in shown
        assert "standard" not in shown
    assert result.mismatch > 0.5
    assert not plot.chisq_vs_snr(result, ax=Figure().subplots()).lines
    assert "σ" in plot.bin_errors(result, ax=Figure().subplots()).get_ylabel()
    assert "χ² standard" in str(delta_chisq(TEMPLATE, made("IMRPhenomXHM", **BINARY), 8, PSD, 20))


def envelope(width):
    frequencies = np.geomspace(5, 5000, 300)
    magnitude = 1 + 0.05 * np.sin(2 * np.log(frequencies))
    phase = 0.04 * np.cos(3 * np.log(frequencies))
    edges = [magnitude - width, phase - width, magnitude + width, phase + width]
    return np.transpose([frequencies, magnitude, phase, *edges])


def test_an_envelope_gives_its_median_and_a_spread(tmp_path):
    table = envelope(0.03)
    np.savetxt(path := tmp_path / "V1.txt", table, header="Frequency Median Mag Phase (Rad) ...")
    rest = 8, PSD, 20
    result = delta_chisq_from_errors(TEMPLATE, path, None, *rest, snr=20)
    known, magnitude, phase = table.T[:3]
    at = TEMPLATE.sample_frequencies.numpy()
    signal = TEMPLATE * np.interp(at, known, magnitude) * np.exp(1j * np.interp(at, known, phase))
    direct = delta_chisq(TEMPLATE, signal, *rest, snr=20)
    pairs = (known, -np.log(magnitude)), (known, -phase)
    for found in result, delta_chisq_from_errors(TEMPLATE, *pairs, *rest, snr=20):
        np.testing.assert_allclose(found.phase_error, direct.phase_error, atol=1e-6)
        np.testing.assert_allclose(found.amplitude_error, direct.amplitude_error, atol=1e-6)

    # The scatter adds to the median's error in quadrature, and is bounded by its own power.
    added = result.delta_chisq_r_draws.mean() - result.delta_chisq_r
    whole = 20**2 * 2 * 0.03**2 / 14
    assert 0.25 * whole < added < whole
    again = delta_chisq_from_errors(
        TEMPLATE, table, table, *rest, snr=40, num_draws=5, correction_type="template"
    )
    assert again.delta_chisq_r_draws == pytest.approx(result.at_snr(40).delta_chisq_r_draws[:5])
    assert "90% of 200 draws" in str(result)
    with pytest.raises(InputError, match="num_draws is 1000000000"):
        delta_chisq_from_errors(TEMPLATE, table, table, *rest, num_draws=10**9)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (envelope(0.03)[:100], "covers"),
        (envelope(0.03)[::-1], "do not rise"),
        (envelope(0.03)[:, [0, 2, 1, 4, 3, 6, 5]], "factors near 1"),
        (([10, 2000], [0.1, 0.2, 0.3]), "2 frequencies and 3 values"),
    ],
)
def test_a_bad_envelope_is_named(error, message):
    with pytest.raises(InputError, match=message):
        delta_chisq_from_errors(TEMPLATE, error, 0, 8, PSD, 20, snr=20)
