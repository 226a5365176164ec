"""Templates and their bins against ``FilterBank``, over approximants, columns and options."""

import argparse

import h5py
import numpy as np
import pycbc.psd
import pytest
from pycbc import DYN_RANGE_FAC, waveform
from pycbc.types import Array
from pycbc.vetoes import SingleDetPowerChisq
from pycbc.waveform import FilterBank, compress

from pycbc_chi2acc import InputError, Notice, Search, Waveform, compare, verify_bank
from pycbc_chi2acc.adapters.internals import release
from pycbc_chi2acc.base.isolation import isolated
from pycbc_chi2acc.search.bank import open_bank
from pycbc_chi2acc.search.search import detector_of
from pycbc_chi2acc.waveforms.approximant import Approximant
from pycbc_chi2acc.waveforms.rules import ModelRule

PSD, SECONDS, CUTOFF = "aLIGOZeroDetHighPower", 16, 30
SIZE = 1024 * SECONDS + 1
BINARY = {"mass1": 10.0, "mass2": 3.0, "spin1z": 0.0, "spin2z": 0.0}
IN_FREQUENCY = [
    name
    for name in sorted({*waveform.fd_approximants(), *waveform.filter_approximants()})
    if name != "ExternalPython" and Approximant.named(name).domain == "frequency"
]


def search_of(**options):
    grid = {"segment_length": SECONDS, "low_frequency_cutoff": CUTOFF, "chisq_bins": 16}
    return Search(PSD, **grid | options)


def pycbcs_psd(*words):
    parser = argparse.ArgumentParser()
    pycbc.psd.insert_psd_option_group(parser)
    options = parser.parse_args(["--psd-model", PSD, *map(str, words)])
    return pycbc.psd.from_cli(options, SIZE, 1 / SECONDS, CUTOFF, None, DYN_RANGE_FAC, "single")


def production(path, name, **options):
    """Return the first template as pycbc_inspiral makes it, and its edges."""
    options = {"low_frequency_cutoff": CUTOFF, "phase_order": -1} | options
    template = FilterBank(path, SIZE, 1 / SECONDS, np.complex64, approximant=name, **options)[0]
    with np.errstate(all="ignore"):
        template.sigmasq(psd := pycbcs_psd())
        edges = SingleDetPowerChisq("16").cached_chisq_bins(template, psd)
    return template.numpy(), list(edges)


def assert_is_the_searchs(theirs, path, name, **options):
    search = search_of(**options)
    ours = open_bank(path, None, search_of(approximant=name, **options))
    ours = ours.template(0, detector_of(search))
    np.testing.assert_allclose(ours.values[ours.band], theirs[0][ours.band], rtol=1e-6, atol=1e-20)
    assert list(ours.edges(16)) == theirs[1]


@pytest.fixture
def bank(write_hdf):
    return lambda **more: write_hdf(**{name: [value] for name, value in (BINARY | more).items()})


@pytest.mark.parametrize("name", IN_FREQUENCY)
def test_every_approximant_is_the_searchs_or_is_refused(bank, name):
    def attempt():
        try:
            values, edges = production(path, name)
        except Exception as error:
            raise InputError(str(error)) from None
        if not (np.isfinite(values).all() and np.diff(edges).all()):
            raise InputError("no template, or one that is all spikes")
        return values, edges

    # LAL's models of neutron stars accept nothing else.
    binary = BINARY | ({"mass2": 1.4, "lambda2": 400.0} if "NSBH" in name else {})
    path, traits = bank(**binary), Approximant.named(name).traits
    try:
        theirs = isolated(attempt, name) if traits.crashes or traits.needs_data else attempt()
    except InputError:
        with pytest.raises(InputError, match=name):
            open_bank(path, name, search_of()).template(0, detector_of(search_of())).edges(16)
        return
    assert_is_the_searchs(theirs, path, name)
    if binary == BINARY:
        result = compare("IMRPhenomD", name, BINARY, search_of(), maximize="time-phase")
        assert list(result.bin_edges) == theirs[1]


@pytest.mark.parametrize(
    "name", ["SPAtmplt", "TaylorF2", "TaylorF2Ecc", "IMRPhenomD", "IMRPhenomXPHM", "IMRPhenomHM"]
)
@pytest.mark.parametrize(
    "columns",
    [
        {"polarization": 0.6, "inclination": 1.0, "coa_phase": 2.0, "distance": 40.0},
        {"phase_order": 4, "spin1z": 0.5},
        {"f_lower": 33.3, "f_ref": 50.0, "f_final": 300.3, "long_asc_nodes": 0.3},
        {"f_lower": 33.3, "f_final": 5000.0, "inclination": 1.0},
    ],
)
def test_every_column_acts_as_in_the_search(bank, name, columns):
    path = bank(**columns)
    cutoff = None if "f_lower" in columns else CUTOFF
    assert_is_the_searchs(production(path, name, low_frequency_cutoff=cutoff), path, name)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("SPAtmplt", {"spin_order": 3, "spin1z": 0.5, "lambda2": 500.0}),
        ("TaylorF2", {"spin_order": 3, "spin1z": 0.5, "lambda2": 500.0, "tidal_order": 10}),
        ("TaylorF2", {"amplitude_order": 2}),
        ("TaylorF2", {"spin_order": 0, "spin1z": 0.5, "lambda2": 500.0, "tidal_order": 0}),
        ("SPAtmplt", {"spin_order": 0, "spin1z": 0.5}),
        ("TaylorF2RedSpinTidal", {"amplitude_order": 0}),
        ("TaylorF2Ecc", {"eccentricity": 0.1, "f_final": 0.0}),
        ("IMRPhenomXAS", {"dchi3": 0.1}),
        ("IMRPhenomXPHM", {"spin1x": 0.5, "spin2y": 0.3, "inclination": 1.0}),
        ("IMRPhenomPv2_NRTidal", {"spin1x": 0.5, "lambda2": 500.0, "dquad_mon2": 3.0}),
    ],
)
def test_a_models_own_physics_acts_as_in_the_search(bank, name, columns):
    assert_is_the_searchs(production(path := bank(**columns), name), path, name)


@pytest.mark.parametrize("name", ["SPAtmplt", "TaylorF2", "IMRPhenomD"])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"order": 4}, {"phase_order": 4}),
        ({"max_template_length": 2}, {"max_template_length": 2}),
    ],
)
def test_the_searchs_options_shape_its_templates(bank, name, ours, theirs):
    expected = production(path := bank(phase_order=6), name, **theirs)
    assert_is_the_searchs(expected, path, name, **ours)
    result = compare("IMRPhenomD", name, BINARY, search_of(**ours), maximize="time-phase")
    assert list(result.bin_edges) == expected[1]
    [row] = verify_bank("IMRPhenomD", path, [BINARY], search_of(**ours), template=name)
    assert result.mismatch == pytest.approx(row["mismatch"], abs=1e-6)


def test_cells_that_do_not_reach_a_template_are_named(bank):
    path = bank(polarization=0.5, phase_order=-1, lambda2=300.0)
    [row] = verify_bank("IMRPhenomD", path, [BINARY], search_of(), template="IMRPhenomD", snr=9)
    assert row["notes"] == (
        "the bank's polarization is not used, as in the search | "
        "IMRPhenomD does not model the bank's lambda2"
    )


def test_a_start_below_the_band_still_defines_the_spins(bank):
    path = bank(spin1x=0.6, inclination=1.0, f_lower=22.0)
    theirs, _ = production(path, "IMRPhenomXPHM", low_frequency_cutoff=None)
    ours = open_bank(path, "IMRPhenomXPHM", search_of()).template(0, detector_of(search_of()))
    np.testing.assert_array_equal(ours.values[ours.band], theirs[ours.band])


def test_a_length_that_pycbc_cannot_estimate_is_refused():
    with pytest.raises(InputError, match="length of IMRPhenomXAS"):
        compare("IMRPhenomD", "IMRPhenomXAS", BINARY, search_of(max_template_length=2))


@pytest.mark.parametrize("taper", [None, "start"])
def test_a_time_domain_template_has_only_the_searchs_taper(bank, taper, monkeypatch):
    if release() >= (2, 10):  # whose FilterBank calls a function that has become a method
        method = lambda series, where, **_: series.taper_timeseries(where)  # noqa: E731
        monkeypatch.setattr(waveform.utils, "taper_timeseries", method, raising=False)
    path = bank(mass1=30.0, mass2=20.0)
    theirs = production(path, "SEOBNRv4_opt", taper=taper)
    assert_is_the_searchs(theirs, path, "SEOBNRv4_opt", taper_template=taper)


@pytest.mark.parametrize("method", [None, "quadratic"])
def test_compressed_templates(bank, method):
    path = bank(template_hash=7)
    with pytest.warns(Notice, match="this bank has none"):
        open_bank(path, "IMRPhenomD", search_of(use_compressed_waveforms=True))
    plain = production(path, "IMRPhenomD")
    points = np.geomspace(CUTOFF, 1024, 300)
    chirp = waveform.get_fd_waveform_sequence(
        approximant="IMRPhenomD", **BINARY, sample_points=Array(points), distance=1 / DYN_RANGE_FAC
    )[0].numpy()
    arrays = np.float32([points, abs(chirp), np.unwrap(np.angle(chirp))])
    details = {"interpolation": "inline_linear", "tolerance": 1, "mismatch": 0}
    with h5py.File(path, "a") as file:
        file.attrs["parameters"] = [*BINARY, "template_hash"]
        stored = compress.CompressedWaveform(*arrays, **details, precision="single")
        stored.compression_factor = 1
        stored.write_to_hdf(file, 7)
    theirs = production(path, "IMRPhenomD", waveform_decompression_method=method)
    assert not np.allclose(theirs[0], plain[0], rtol=1e-3, atol=0)
    options = {"use_compressed_waveforms": True, "waveform_decompression_method": method}
    assert_is_the_searchs(theirs, path, "IMRPhenomD", **options)
    assert_is_the_searchs(plain, path, "IMRPhenomD")


@pytest.mark.parametrize(
    "options",
    [
        {"psd_low_frequency_cutoff": 12},
        {"psd_low_frequency_cutoff": 40},
        {"psd_low_frequency_cutoff": 12, "psd_inverse_length": 2},
        {"psd_inverse_length": 2, "invpsd_trunc_which_spectrum": "invpsd"},
        {"psd_inverse_length": 2, "invpsd_trunc_low_freq_fill_value": "fmin"},
    ],
)
def test_the_psds_options(options):
    if release() < (2, 11):
        if "psd_low_frequency_cutoff" in options:
            pytest.skip("this PyCBC has no such option to compare with")
        with pytest.raises(InputError, match=r"needs PyCBC 2\.11"):
            search_of(**options)
        return
    theirs = pycbcs_psd(*(f"--{k.replace('_', '-')}={value}" for k, value in options.items()))
    ours = detector_of(search_of(**options))
    np.testing.assert_array_equal(ours.psd.numpy()[ours.band], theirs.numpy()[ours.band])


@pytest.mark.parametrize(
    "rule",
    [
        "'SPAtmplt' if (params.mass1 + params.mass2) < 4 else 'IMRPhenomD'",
        '"TaylorF2" if 1 < params.mass1 < 2 and not params.mass2 > 1.3 else "IMRPhenomD"',
        "'SPAtmplt' if params.mass1 < 2 else ('TaylorF2' if params.mass2 > 5 else 'SEOBNRv4')",
        "'IMRPhenomD'",
    ],
)
def test_o1s_form_of_the_rule_chooses_as_python_would(rule):
    masses = {"mass1": np.array([1.4, 1.5, 9, 30]), "mass2": np.array([1.2, 1.4, 2, 20])}
    rows = [argparse.Namespace(mass1=a, mass2=b) for a, b in zip(*masses.values(), strict=True)]
    ours = ModelRule(rule)
    chosen = [ours.models[index].name for index in ours.choose(masses)]
    assert chosen == [eval(rule, {"params": row}) for row in rows]


@pytest.mark.parametrize("rest", ["open('x') else 'TaylorF2'", "1 else exit()", "params.mass1 <"])
def test_o1s_form_is_not_evaluated(rest):
    with pytest.raises(InputError):
        ModelRule(f"'SPAtmplt' if {rest}")


def test_a_signal_need_only_fit_from_where_its_template_starts(write_hdf):
    """At 10 Hz it outlasts the segment, which a template from 25 Hz cannot tell."""
    binary = {"mass1": 4.0, "mass2": 3.0, "spin1z": 0.0, "spin2z": 0.0}
    path = write_hdf(f_lower=[25.0], **{name: [value] for name, value in binary.items()})
    short, long = (Search(PSD, low_frequency_cutoff=10, segment_length=n) for n in (32, 256))
    rows = [
        verify_bank("IMRPhenomXAS", path, [binary], search, template="IMRPhenomD", snr=20)[0]
        for search in (short, long)
    ]
    late = Waveform("IMRPhenomD", f_lower=25)
    single = compare("IMRPhenomXAS", late, binary, short, snr=20, maximize="time-phase")
    for name in "mismatch", "delta_chisq_r":
        assert rows[0][name] == pytest.approx(rows[1][name], rel=0.01)
        assert getattr(single, name) == pytest.approx(rows[1][name], rel=0.01)
    with pytest.raises(InputError, match="set segment_length to"):
        compare("IMRPhenomXAS", "IMRPhenomD", {"mass1": 1.4, "mass2": 1.4}, short)
    nearly = Search(PSD, low_frequency_cutoff=10, segment_length=128)
    result = compare("IMRPhenomXAS", "IMRPhenomD", binary, nearly, maximize="time-phase")
    assert any("starts at 13 Hz to fit the segment" in note for note in result.notes)


def test_options_that_need_a_bank_are_named_without_one():
    search = search_of(use_compressed_waveforms=True, taper_template="start")
    result = compare("IMRPhenomD", "IMRPhenomT", BINARY, search, snr=9, maximize="time-phase")
    assert len([note for note in result.notes if "only a bank" in note]) == 1
    assert len([note for note in result.notes if "only to a bank" in note]) == 1
