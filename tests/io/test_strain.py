import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries as GwpySeries
from numpy.testing import assert_allclose, assert_array_equal
from pycbc import DYN_RANGE_FAC
from pycbc.types import TimeSeries

from pycbc_chi2acc.base.errors import InputError, Notice
from pycbc_chi2acc.io.polarizations import read_series
from pycbc_chi2acc.search.psd import read_curve

RATE, LEVEL, GPS = 256, 1e-46, 1126259446
NOISE = np.random.default_rng(1).normal(0, (LEVEL * RATE / 2) ** 0.5, 200 * RATE)
TIMES = GPS + np.arange(len(NOISE)) / RATE


def assert_is_white(curve):
    assert curve.frequencies[-1] == RATE / 2
    assert curve.values[8:].mean() / LEVEL == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "name",
    [
        "H-H1_LOSC_4_V2-1126259446-32.hdf5",
        "L-L1_LOSC_4_V2-1126259446-32.hdf5",
        "H-H1_LOSC_4_V2-1135136334-32.hdf5",
        "L-L1_LOSC_4_V2-1135136334-32.hdf5",
        "H-H1_LOSC_4_V2-1126259446-32.gwf",
        "L-L1_GWOSC_4KHZ_R1-1186741846-32.txt.gz",
    ],
)
def test_real_strain_gives_gwpys_median(data, name):
    path = data / "strain" / name
    if "txt" in name:
        strain = GwpySeries(np.loadtxt(path), sample_rate=4096)
    else:
        strain = GwpySeries.read(path.with_suffix(".hdf5"), format="hdf5.gwosc")
    expected = strain.psd(4, 2, method="median")
    curve = read_curve(path, kind="strain", ifo=name[2:4])
    assert_array_equal(curve.frequencies, expected.frequencies.value)
    assert_allclose(curve.values[1:-1], expected.value[1:-1], rtol=1e-6)


@pytest.mark.parametrize(
    "source",
    [
        GwpySeries(NOISE, t0=GPS, sample_rate=RATE),
        GwpySeries(NOISE, times=TIMES),
        TimeSeries(NOISE, delta_t=1 / RATE),
        TimeSeries(np.float32(NOISE), delta_t=1 / RATE),
        TimeSeries(np.float32(NOISE * DYN_RANGE_FAC), delta_t=1 / RATE),
        TimeSeries(NOISE, delta_t=1 / RATE).lal(),
        np.c_[np.round(TIMES, 3), NOISE],
    ],
)
def test_series_in_hand(source):
    assert_is_white(read_curve(source))


@pytest.mark.parametrize("padding", [np.nan, 0.0, None])
def test_gaps_are_left_out_and_named(padding):
    gap = (TIMES >= GPS + 40) & (TIMES < GPS + 130)
    if padding is None:
        source = np.c_[TIMES, NOISE][~gap]
    else:
        source = GwpySeries(np.where(gap, padding, NOISE), t0=GPS, sample_rate=RATE)
    with pytest.warns(Notice, match=f"{GPS + 40}.000 to {GPS + 130}.000 s"):
        assert_is_white(read_curve(source))


def test_too_little_strain():
    with pytest.raises(InputError, match="16 s or more"):
        read_curve(TimeSeries(NOISE[: 10 * RATE], delta_t=1 / RATE))


def test_real_simulation(data):
    path = data / "nr" / "GW150914_4_NR_waveform.txt"
    times, values = np.loadtxt(path).T
    plus, cross = read_series(path)
    assert cross is None
    assert plus.delta_t == 1 / 4096
    assert_array_equal(plus.numpy(), values)
    assert_allclose(plus.sample_times.numpy(), times, atol=2e-9)


def wave(times):
    return 1e-21 * np.exp(2j * np.pi * 60 * times)


T = np.arange(-1024, 100) / 4096
H = wave(T)


@pytest.mark.parametrize(
    ("header", "columns", "form"),
    [
        ("", (T, H.real, H.imag), "%.4f"),
        ("time h_cross h_plus", (T, H.imag, H.real), "%.17g"),
        ("t(ms) h+ hx", (1000 * T, H.real, H.imag), "%g"),
    ],
)
def test_polarizations_in_text(tmp_path, header, columns, form):
    np.savetxt(tmp_path / "h.txt", np.transpose(columns), [form, "%.17g", "%.17g"], header=header)
    plus, cross = read_series(tmp_path / "h.txt")
    assert (plus.delta_t, float(plus.start_time)) == (1 / 4096, -0.25)
    assert_array_equal(plus.numpy() + 1j * cross.numpy(), H)


def test_polarizations_in_hdf(tmp_path):
    TimeSeries(H.imag, delta_t=1 / 4096, epoch=-0.25).save(str(tmp_path / "a.hdf"), group="hc")
    TimeSeries(H.real, delta_t=1 / 4096, epoch=-0.25).save(str(tmp_path / "a.hdf"), group="hp")
    with h5py.File(tmp_path / "b.hdf", "w") as file:
        file.update(t=T, h=H.conj())
    for name in ("a.hdf", "b.hdf"):
        plus, cross = read_series(tmp_path / name)
        assert (plus.delta_t, float(plus.start_time)) == (1 / 4096, -0.25)
        assert_array_equal(plus.numpy() + 1j * cross.numpy(), H)


def test_adaptive_steps_are_resampled(tmp_path):
    times = np.cumsum(np.linspace(5e-4, 2e-4, 1000))
    np.savetxt(tmp_path / "h.txt", np.c_[times, wave(times).real])
    plus, _ = read_series(tmp_path / "h.txt")
    assert_allclose(plus.numpy(), wave(plus.sample_times.numpy()).real, atol=1e-26)


@pytest.mark.parametrize(
    ("header", "table", "message"),
    [
        ("", np.delete(np.c_[T, H.real], slice(500, 520), 0), "gaps"),
        ("", np.c_[T * 2048, 1e20 * H.real], "units of the mass"),
        ("t/M h", np.c_[T, H.real], "units of the mass"),
        ("", np.c_[T, np.where(T == 0, np.nan, H.real)], "row 1025"),
        ("t amplitude phase", np.c_[T, abs(H), np.angle(H)], "choose column"),
        ("freq h", np.c_[T + 1, H.real], "frequency series"),
    ],
    ids=range(6),
)
def test_unusable_simulations(tmp_path, header, table, message):
    np.savetxt(tmp_path / "h.txt", table, header=header)
    with pytest.raises(InputError, match=message):
        read_series(tmp_path / "h.txt")
