"""Simulations and strain from elsewhere, against LAL's own sums of the same modes."""

import dataclasses
import pickle
import shutil

import h5py
import lal
import lalsimulation
import numpy as np
import pytest
from pycbc.noise import noise_from_psd
from pycbc.psd import aLIGOZeroDetHighPower
from pycbc.waveform import get_td_waveform

from pycbc_chi2acc import InputError, Search, Waveform, compare, delta_chisq, load_psd, survey
from pycbc_chi2acc.cli.main import main
from pycbc_chi2acc.io.polarizations import read_series

SEARCH = Search("aLIGOZeroDetHighPower", segment_length=4, sample_rate=1024, chisq_bins=8)
#: A band in which every mode of a simulation from 12 Hz is complete.
LATE = dataclasses.replace(SEARCH, low_frequency_cutoff=36)
AS_IT_IS = {"maximize": "time-phase"}
BINARY = {"mass1": 45, "mass2": 15, "spin1z": 0.3}
VIEW = {"inclination": 1.1, "coa_phase": 0.7, "polarization": 0.3, "distance": 900}
NR = "nr/q1.2_base_96_format2_DERIVED.h5"


@pytest.fixture(scope="module")
def modes():
    """The times and the modes of IMRPhenomTHM from 12 Hz, in geometric units."""
    masses, spins = (45 * lal.MSUN_SI, 15 * lal.MSUN_SI), (0, 0, 0.3, 0, 0, 0)
    model = 12, 12, 60 * lal.MRSUN_SI, None, 5, lalsimulation.IMRPhenomTHM
    node, found = lalsimulation.SimInspiralChooseTDModes(0, 1 / 4096, *masses, *spins, *model), {}
    while node:
        found[node.l, node.m], node = node.mode.data.data.copy(), node.next
    return np.arange(len(found[2, 2])) / 4096 / (60 * lal.MTSUN_SI), found


@pytest.fixture(scope="module")
def simulation(modes):
    positive = {mode: values for mode, values in modes[1].items() if mode[1] > 0}
    return Waveform.from_modes(modes[0], positive, q=3, spin1z=0.3)


@pytest.mark.parametrize("options", [{}, {"mode_array": [(2, 2), (2, -2), (3, 3)]}])
def test_modes_sum_to_lals_waveform(simulation, options):
    params = {"mtotal": 60, "f_ref": 12, **VIEW, **options}
    result = compare(simulation, "IMRPhenomTHM", params, LATE, **AS_IT_IS)
    own = compare(
        "IMRPhenomTHM", "IMRPhenomD", BINARY | VIEW | options | {"f_ref": 12}, LATE, **AS_IT_IS
    )
    assert result.mismatch < 2e-5
    assert result.optimal_snr == pytest.approx(own.optimal_snr, rel=3e-3)
    assert any("opposite m" in note for note in result.notes)


def test_a_survey_over_the_total_mass_has_the_band_in_columns(simulation):
    again = pickle.loads(pickle.dumps(simulation))
    table = survey(again, "IMRPhenomTHM", {"mtotal": [30, 90]}, SEARCH, **AS_IT_IS)
    assert table["mass1"].tolist() == pytest.approx([22.5, 67.5])
    assert max(table["mismatch"]) < 1e-4
    assert 24 < table["compared_f_lower"][0] < 36
    assert (table["compared_f_lower"][1], table["compared_f_upper"][1]) == (20, 512)


def test_as_a_template_it_is_fitted_over_its_mass(simulation):
    source = Waveform("IMRPhenomTHM", f_ref=12)
    same = compare(source, simulation, {"mtotal": 60, **VIEW}, LATE, **AS_IT_IS)
    assert same.mismatch < 2e-5
    (row,) = survey(source, simulation, {"mtotal": 60, **VIEW}, LATE, **AS_IT_IS)
    assert row["mismatch"] == pytest.approx(same.mismatch, rel=1e-3)

    heavier = Waveform("IMRPhenomTHM", mass1=46.5, mass2=15.5)
    fit = compare(heavier, simulation, BINARY, SEARCH).template_params
    assert (fit["mass1"], fit["mass2"], fit["spin1z"]) == pytest.approx((46.5, 15.5, 0.3), rel=1e-3)
    other = compare("IMRPhenomD", simulation, BINARY | {"spin1z": 0}, SEARCH, **AS_IT_IS)
    assert any("does not take the signal's spin1z" in note for note in other.notes)


@pytest.mark.parametrize(
    ("change", "params", "message"),
    [
        (lambda t, h: (t * 3e-4, h), {"q": 3}, "units of the mass"),
        (lambda t, h: (t, h * 1e-21), {"q": 3}, "r h / M"),
        (lambda t, h: (t, h.conj()), {"q": 3}, "conjugate"),
        (lambda t, h: (t, h.real), {"q": 3}, "complex"),
        (lambda t, h: (t[::20], h[::20]), {"q": 3}, "finely"),
        (lambda t, h: (t, h), {}, "mass ratio"),
        (lambda t, h: (t, h), {"q": 3, "spin1x": 0.4}, r"add \[\(2, -2\)\]"),
        (lambda t, h: (t, h), {"q": 3, "spin1zz": 0.4}, "spin1z"),
    ],
)
def test_modes_that_would_mislead(modes, change, params, message):
    times, dominant = change(modes[0], modes[1][2, 2])
    with pytest.raises(InputError, match=message):
        Waveform.from_modes(times, {(2, 2): dominant}, **params)


def test_what_a_simulation_has_not_is_refused(simulation):
    for more, message in ({"mode_array": "43"}, "no mode"), ({"lambda1": 300}, "lambda1"):
        with pytest.raises(InputError, match=message):
            compare(simulation, "IMRPhenomD", {"mtotal": 60} | more, SEARCH)


@pytest.mark.parametrize("options", [{}, {"mode_array": "22 2-2 33"}])
def test_an_early_lvcnr_file_gives_what_lal_gives_for_a_later(data, tmp_path, options):
    early = shutil.copyfile(data / NR, tmp_path / "early.h5")
    with h5py.File(early, "a") as file:
        del file["Omega-vs-time"], file.attrs["Format"]
        for group in file.values():
            group.move("X", "knots")
            group.move("Y", "data")
    ours, lals = (Waveform(path, **options) for path in (early, data / NR))
    result = compare(ours, lals, {"mtotal": 90, **VIEW}, SEARCH, **AS_IT_IS)
    assert result.mismatch < 1e-5
    reverse = compare(lals, ours, {"mtotal": 90, **VIEW}, SEARCH, **AS_IT_IS)
    assert result.snr == pytest.approx(reverse.snr, rel=1e-3)
    assert abs(result.phase_shift) < 0.01
    with pytest.raises(InputError, match="leave out f_ref"):
        compare(ours, "IMRPhenomD", {"mtotal": 90, "f_ref": 30}, SEARCH)


def test_an_lvcnr_file_over_a_range_of_masses(data, capsys):
    flags = "--psd-model aLIGOZeroDetHighPower --segment-length 4 --maximize time-phase"
    words = (
        f"survey --template-approximant IMRPhenomXP --params mtotal:70:100 --num-points 2 {flags}"
    )
    assert main([*words.split(), "--signal-approximant", str(data / NR)]) == 0
    assert "2, of which 0 failed" in capsys.readouterr().out


def test_a_mode_in_a_file_is_led_to_from_modes(data):
    path = data / "failing/sxs_22_mode.h5"
    with pytest.raises(InputError, match="choose column from h22,"):
        Waveform(path)
    for column in "h22", "h22_zeroecc":
        with pytest.raises(InputError, match="from_modes"):
            Waveform(path, column=column)
    with h5py.File(path) as file:
        circular = Waveform.from_modes(file["t_zeroecc"], {(2, 2): file["h22_zeroecc"]}, q=1)
    assert compare(circular, "IMRPhenomXAS", {"mtotal": 60}, SEARCH, **AS_IT_IS).mismatch < 2e-3


def test_two_rows_with_a_rate_are_the_polarizations(tmp_path):
    waves = get_td_waveform(approximant="IMRPhenomT", **BINARY, f_lower=15, delta_t=1 / 2048)
    with h5py.File(tmp_path / "t.hdf5", "w") as file:
        file["template"] = np.float32(waves)
        file.create_group("meta").attrs["fs"] = 2048
    for found, expected in zip(read_series(tmp_path / "t.hdf5"), waves, strict=True):
        assert found.delta_t == expected.delta_t
        np.testing.assert_array_equal(found.numpy(), np.float32(expected))
    np.savetxt(tmp_path / "t.txt", np.transpose(waves))
    with pytest.raises(InputError, match="add the times"):
        read_series(tmp_path / "t.txt")


def test_a_long_step_suits_only_a_low_band(tmp_path):
    times = np.arange(2000.0)
    np.savetxt(tmp_path / "h.txt", np.c_[times, 1e-18 * np.sin(times**2 / 4000)])
    with pytest.raises(InputError, match="a sample every 1 s"):
        compare(tmp_path / "h.txt", "IMRPhenomD", BINARY, SEARCH)


def test_gwoscs_template(data):
    binary = {"mass1": 41.743, "mass2": 29.237, "spin1z": 0.355, "spin2z": -0.769}
    path = data / "failing/tutorial_template.hdf5"
    assert compare(path, "SEOBNRv2", binary, SEARCH, **AS_IT_IS).mismatch < 2e-3


def test_scaled_strain_needs_an_snr(tmp_path):
    strain, _ = get_td_waveform(approximant="IMRPhenomT", **BINARY, f_lower=15, delta_t=1 / 2048)
    expected = compare(strain, "IMRPhenomD", BINARY, SEARCH, snr=20, **AS_IT_IS)
    for study in compare, survey:
        with pytest.raises(InputError, match="--snr"):
            study(strain * 1e21, "IMRPhenomD", BINARY, SEARCH, **AS_IT_IS)
    found = compare(strain * 1e21, "IMRPhenomD", BINARY, SEARCH, snr=20, **AS_IT_IS)
    assert found.delta_chisq_r == pytest.approx(expected.delta_chisq_r)


def test_the_scaled_strain_of_a_tutorial(data, tmp_path):
    path, binary = data / "failing/scaled_strain.txt", {"mass1": 39, "mass2": 32}
    np.savetxt(tmp_path / "h.txt", np.loadtxt(path) * [1, 1e-21])
    with pytest.raises(InputError, match="--snr"):
        compare(path, "IMRPhenomD", binary, SEARCH)
    found, expected = (
        compare(p, "IMRPhenomD", binary, SEARCH, snr=20) for p in (path, tmp_path / "h.txt")
    )
    assert found.delta_chisq_r == pytest.approx(expected.delta_chisq_r, rel=1e-3)


def test_noise_is_no_waveform():
    noise = noise_from_psd(8192, 1 / 1024, aLIGOZeroDetHighPower(2049, 0.25, 15), seed=0)
    with pytest.raises(InputError, match="detector's data"):
        compare(noise, "IMRPhenomD", BINARY, SEARCH)
    slow = get_td_waveform(approximant="TaylorT4", mass1=1.4, mass2=1.4, f_lower=60, delta_t=2**-12)
    assert Waveform(slow[0][:8192])


@pytest.mark.parametrize("name", ["H-H1_LOSC_4_V2-1126259446-32", "L-L1_LOSC_4_V2-1135136334-32"])
def test_raw_data_need_a_window(data, name):
    path = data / f"strain/{name}.hdf5"
    with pytest.raises(InputError, match="time_window"):
        compare(path, "IMRPhenomD", BINARY, SEARCH)
    template, _ = get_td_waveform(approximant="IMRPhenomT", **BINARY, f_lower=15, delta_t=1 / 4096)
    inputs = template, read_series(path)[0], 8, load_psd(path), 20
    with pytest.raises(InputError, match="time_window"):
        delta_chisq(*inputs)
    middle = float(inputs[1].start_time) + 16
    assert delta_chisq(*inputs, time_window=(middle, middle + 1)).snr < 30


@pytest.mark.parametrize(
    ("signal", "template"), [("IMRPhenomXHM", "IMRPhenomD"), ("IMRPhenomXAS", "IMRPhenomT")]
)
def test_lisas_band_is_the_same_problem_at_another_scale(signal, template):
    def fitted(scale):
        psd = aLIGOZeroDetHighPower(8193, 1 / 16, 10).numpy()
        search = Search(
            (np.arange(8193) / 16 / scale, psd),
            low_frequency_cutoff=20 / scale,
            segment_length=16 * scale,
            sample_rate=1024 / scale,
            chisq_bins=8,
        )
        binary = {"mass1": 30 * scale, "mass2": 15 * scale, "inclination": 1}
        return compare(signal, template, binary, search, snr=20)

    ground, space = fitted(1), fitted(2**16)
    assert space.converged
    assert space.mismatch == pytest.approx(ground.mismatch, rel=1e-3)
    assert space.delta_chisq_r == pytest.approx(ground.delta_chisq_r, rel=0.01)
