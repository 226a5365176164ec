"""Each private name of a library still means what we take it to mean."""

import argparse

import lalsimulation
import numpy as np
import pycbc
import pytest
from gwpy.timeseries import TimeSeries
from pycbc.detector import Detector
from pycbc.fft import backend_cpu
from pycbc.waveform import get_td_waveform

from pycbc_chi2acc import InputError, Search, survey
from pycbc_chi2acc.adapters import internals
from pycbc_chi2acc.search.search import detector_of


def test_lal_number():
    assert internals.lal_number("IMRPhenomD") == lalsimulation.IMRPhenomD
    assert internals.lal_number("SPAtmplt") is None


def test_is_converted_to_time(monkeypatch):
    from pycbc.waveform import waveform

    monkeypatch.setitem(waveform.cpu_td, "plugin", lambda **params: None)
    assert not internals.is_converted_to_time("plugin")
    assert all(map(internals.is_converted_to_time, ["IMRPhenomD", "TaylorF2", "SPAtmplt"]))


def test_actions_of():
    parser = argparse.ArgumentParser(add_help=False)
    added = [parser.add_argument("--b"), parser.add_argument_group().add_argument("--a")]
    assert internals.actions_of(parser) == added


def test_has_explicit_index():
    assert internals.has_explicit_index(TimeSeries([1.0, 2, 3], times=[0, 1, 3]))
    assert not internals.has_explicit_index(TimeSeries([1.0, 2, 3], dt=1))


def test_releases_compare_as_numbers():
    assert internals.release("2.9.dev3") < internals.release("v2.10.0") == (2, 10)
    assert internals.release("0.0a9284") > (2, 11)
    with pytest.raises(InputError, match=r"an option needs PyCBC 2\.11"):
        internals.require_truncation_keyword("no_such_keyword", "an option")


def test_features_are_told_without_the_version(monkeypatch):
    version = internals.pycbc.__version__
    monkeypatch.setattr(internals.pycbc, "__version__", "0.0a9284")
    assert internals.tapers_injections() == internals.tapers_injections(version)
    assert internals.keeps_lals_time_series(None) == internals.keeps_lals_time_series(version)
    internals.require_truncation_keyword("trunc_method", "an option")


def test_library_versions_without_lals_metadata(monkeypatch):
    def version(name, installed=internals.metadata.version):
        return installed("absent-package" if name == "lalsuite" else name)

    monkeypatch.setattr(internals.metadata, "version", version)
    versions = internals.library_versions()
    assert versions["pycbc"] == pycbc.__version__
    assert lalsimulation.__version__ in versions["lalsuite"]


def test_tapered():
    wave = get_td_waveform(approximant="TaylorT4", mass1=9, mass2=9, f_lower=40, delta_t=1 / 2048)[
        0
    ]
    ratio = internals.tapered(wave, "start").numpy() / wave.numpy()
    assert ratio[0] == 0
    assert (ratio[len(ratio) // 2 :] == 1).all()


@pytest.mark.parametrize("approximant", ["IMRPhenomPv2", "IMRPhenomXPHM", "IMRPhenomTPHM"])
def test_injection_start(approximant):
    binary = {"mass1": 40, "mass2": 20, "spin1x": 0.6, "inclination": 1, "f_lower": 20}
    start = internals.injection_start(approximant, binary)
    unset, explicit = (
        get_td_waveform(approximant=approximant, delta_t=1 / 1024, f_ref=f_ref, **binary)[0].numpy()
        for f_ref in (0, start)
    )
    np.testing.assert_allclose(explicit, unset, atol=1e-6 * abs(unset).max())


def test_coordinate_functions():
    assert "cartesian_to_spherical_rho" in internals.coordinate_functions()
    assert not any("lisa" in name for name in internals.coordinate_functions())


def test_a_study_runs_where_lal_has_no_metadata(monkeypatch, short):
    """As on conda-forge."""
    known = internals.metadata.Distribution.from_name
    hidden = lambda name: known(name.replace("lalsuite", "no-such-package"))  # noqa: E731
    monkeypatch.setattr(internals.metadata.Distribution, "from_name", hidden)
    table = survey("IMRPhenomD", "IMRPhenomD", {"mass1": [30], "mass2": 20}, short)
    assert table.meta["versions"]["lalsuite"] == f"lalsimulation {lalsimulation.__version__}"


def test_a_detector_has_pycbcs_own_sidereal_time():
    ours, theirs = internals.detector_model("V1"), Detector("V1")
    for time in 1e9, 1.4e9:
        assert ours.gmst_estimate(time) == pytest.approx(theirs.gmst_estimate(time), abs=1e-9)


def test_a_searchs_psd_does_not_rest_on_pycbcs_choice_of_fft(monkeypatch):
    """With FFTW, one search could get PSDs that differ in a last digit, and so two identities."""

    def psd():
        return detector_of(Search("O4", segment_length=8, psd_inverse_length=2)).psd.numpy()

    expected = psd()
    monkeypatch.setitem(backend_cpu._adict, "unusable", None)
    monkeypatch.setattr(backend_cpu, "_alist", [*backend_cpu._alist, "unusable"])
    monkeypatch.setattr(backend_cpu, "cpu_backend", "unusable")
    np.testing.assert_array_equal(psd(), expected)
    assert backend_cpu.get_backend() is None
