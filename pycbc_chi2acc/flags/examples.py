"""The example that ends each command's help. The tests run them in the order of ``COMMANDS``."""

_MODELS = "--signal-approximant IMRPhenomXHM --template-approximant IMRPhenomD"
_NOISE = "--psd-model aLIGOZeroDetHighPower --segment-length 8"
_RANGES = "--params mass1:30:60 mass2:10:20 inclination:0:1.5"
_SEARCH = "--config-files search.ini --bank-file bank.hdf"
_FILTER = "--filter-low-frequency-cutoff 20 --filter-sample-rate 2048"
_MATCH = "--psd-model aLIGOZeroDetHighPower --match-file match.dat"
_PAIR = ["pycbc_chi2acc pair", _MODELS, "--params mass1:30 mass2:8 inclination:1 --snr 30", _NOISE]

#: Each command's lines.
EXAMPLES = {
    "pycbc_chi2acc": _PAIR,
    "pycbc_chi2acc pair": _PAIR,
    "pycbc_chi2acc survey": [
        "pycbc_chi2acc survey",
        _MODELS,
        f"{_RANGES} --num-points 4",
        f"{_NOISE} --snr 20",
        "--output-file survey.hdf",
    ],
    "pycbc_chi2acc faithfulness": [
        "pycbc_chi2acc faithfulness",
        _MODELS,
        f"{_RANGES} --num-points 2",
        _NOISE,
    ],
    "pycbc_chi2acc bias": [
        "pycbc_chi2acc bias",
        _MODELS,
        f"{_RANGES} --num-points 2",
        f"{_NOISE} --snr 20",
        "--fit mchirp q chi_eff",
    ],
    "pycbc_chi2acc bank": [
        f"pycbc_chi2acc bank {_SEARCH}",
        "--ifo H1 --param-file injections.hdf --snr 12 --output-file fits.hdf",
    ],
    "pycbc_chi2acc forecast": [
        f"pycbc_chi2acc forecast {_SEARCH}",
        "--injection-file injections.hdf --stat-threshold 9",
        "--output-file forecast.hdf",
    ],
    "pycbc_chi2acc audit": [
        f"pycbc_chi2acc audit {_SEARCH}",
        "--injection-file injections.hdf --trigger-file H1-merged.hdf",
        "--output-file audit.hdf",
    ],
    "pycbc_chi2acc dag": [
        "pycbc_chi2acc dag --num-shards 20 survey",
        _MODELS,
        f"{_RANGES} --num-points 10000",
        f"{_NOISE} --snr 20",
        "--output-file large.hdf",
    ],
    "pycbc_chi2acc merge": ["pycbc_chi2acc merge survey.hdf --output-file survey.csv"],
    "pycbc_chi2acc report": ["pycbc_chi2acc report survey.hdf --output-file survey.html"],
    "pycbc_chi2acc_faithsim": [
        "pycbc_chi2acc_faithsim --param-file bank.hdf",
        "--waveform1-approximant IMRPhenomXAS --waveform2-approximant IMRPhenomD",
        _FILTER,
        "--filter-waveform-length 8",
        _MATCH,
    ],
    "pycbc_chi2acc_banksim": [
        "pycbc_chi2acc_banksim --signal-file injections.hdf --template-file bank.hdf",
        "--signal-approximant IMRPhenomXPHM --template-approximant IMRPhenomD",
        _FILTER,
        "--filter-signal-length 8",
        _MATCH,
    ],
    "pycbc_chi2acc_banksim_skymax": [
        "pycbc_chi2acc_banksim_skymax --sky-maximization-method hom",
        "--signal-file injections.hdf --template-file bank.hdf",
        "--signal-approximant IMRPhenomXPHM --template-approximant IMRPhenomXHM",
        _FILTER,
        "--filter-signal-length 8 --mchirp-window 0.05",
        _MATCH,
    ],
}


def example_of(prog: str) -> str:
    """Return the last paragraph of a command's help."""
    return "example:\n  " + " \\\n    ".join(EXAMPLES[prog]) if prog in EXAMPLES else ""
